"""What a linear model leaves of the means, traced between the design points (chapter 23).

Nothing is known of its shape, so it is taken for a Brownian surface: the variance of the difference between
two points grows as their distance. Kriging then joins the design points by straight lines if there is one
covariate, and its error is largest halfway between them.

Notation: there are k alternatives, m distinct design points, and n individuals in `encoded`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rsc._validation import finite
from rsc.covariates.features import Features

_MOST_POINTS = 512  # that are interpolated, since the work grows as their cube


class Interpolation:
    """Ordinary kriging through the distinct points of a design. The variogram is a power of the distance."""

    def __init__(self, features: Features, design: np.ndarray, power: float = 1.0) -> None:
        self._power = power
        distinct, self._positions = np.unique(design, axis=0, return_inverse=True)
        self._kept = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_POINTS)).astype(int)
        self.points = distinct[self._kept]
        self._is_category = np.array([bool(variable.levels) for variable in features.variables], dtype=bool)
        self._origin = distinct.min(axis=0)
        ranges = np.ptp(distinct, axis=0)
        self._ranges = np.where(ranges > 0, ranges, 1)
        m = len(self.points)
        system = np.vstack([self._bordered_variogram(self.points), np.append(np.ones(m), 0)])
        self._inverse = np.linalg.pinv(system, hermitian=True)

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Turn a value for each row of the design into one for each of `points`. Repeats are averaged."""
        positions = self._positions.ravel()
        averages = np.bincount(positions, values) / np.bincount(positions)
        return averages[self._kept]

    def interpolate(self, values: np.ndarray, encoded: np.ndarray) -> np.ndarray:
        """Take (..., m) values at `points` to (..., n) values for the individuals."""
        return values @ self._inverse[:-1] @ self._bordered_variogram(encoded).T

    def variances(self, values: np.ndarray, encoded: np.ndarray) -> np.ndarray:
        """Return the variance of that interpolation's error, for a surface as rough as the m values are."""
        roughness = -values @ self._inverse[:-1, :-1] @ values / max(len(values) - 1, 1)
        variogram = self._bordered_variogram(encoded)
        return np.maximum(roughness * np.vecdot(variogram @ self._inverse, variogram), 0)

    def _bordered_variogram(self, encoded: np.ndarray) -> np.ndarray:
        """Return it as (n, m), and a column of ones. A number's range is 1 long, as is another category."""
        is_number = ~self._is_category
        individuals = (encoded - self._origin) / self._ranges
        points = (self.points - self._origin) / self._ranges
        squares = cdist(individuals[:, is_number], points[:, is_number], "sqeuclidean")
        for column in np.flatnonzero(self._is_category):
            squares += encoded[:, [column]] != self.points[:, column]
        return np.column_stack([squares ** (self._power / 2), np.ones(len(encoded))])


@dataclass(frozen=True, eq=False)
class SharedCurve:
    """What all the alternatives' means add to their planes. It moves predictions, and never a choice."""

    features: Features
    points: np.ndarray  # (m, p), encoded, distinct and sorted
    values: np.ndarray  # (m,)
    leftover: np.ndarray  # (k,), the mean square by which each alternative may still miss at those points

    @cached_property
    def _interpolation(self) -> Interpolation:
        return Interpolation(self.features, self.points)

    def at(self, encoded: np.ndarray) -> np.ndarray:
        """Return the curve's n values."""
        return self._interpolation.interpolate(self.values, encoded)

    def variances(self, encoded: np.ndarray) -> np.ndarray:
        """Return the (k, n) variances that the curve adds to the predictions."""
        return self.leftover[:, None] + self._interpolation.variances(self.values, encoded)

    def to_dict(self) -> dict[str, Any]:
        return {
            "points": self.points.tolist(),
            "values": self.values.tolist(),
            "leftover": self.leftover.tolist(),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any], features: Features, k: int) -> "SharedCurve":
        points = features.saved_points("the curve's points", content["points"])
        values = finite("the curve's values", content["values"], (len(points),))
        leftover = finite("the curve's leftover", content["leftover"], (k,))
        if not 0 < len(points) <= _MOST_POINTS or not np.array_equal(points, np.unique(points, axis=0)):
            raise ValueError(f"the curve must have 1 to {_MOST_POINTS} points, distinct and sorted")
        if leftover.min() < 0:
            raise ValueError("the curve holds a negative variance")
        return cls(features, points, values, leftover)
