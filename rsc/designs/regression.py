"""Least squares on a fixed design (chapter 4).

Notation
--------
m, p, d   the numbers of design points, of covariates, and of the model's columns
X         (m, d), the design matrix, whose first column is the intercept
x         (d,), the model's columns for one individual
V(x)      x'(X'X)^(-1)x, the leverage
a(x)      X(X'X)^(-1)x, the m weights that the prediction at x gives to the design points' means
"""

from functools import cached_property

import numpy as np
import pandas as pd

from rsc import _limits
from rsc._validation import listing
from rsc.covariates.features import Features, Points, Variable
from rsc.covariates.points import read_points

_RANK_TOLERANCE = 1e-10  # the least singular value of the standardized design, relative to the greatest
_ROUNDING = 8 * np.finfo(float).eps  # the relative error that computing a column may leave in it


class Regression:
    """The linear maps that a design defines: from means to coefficients, and from points to leverage.

    The columns are centered and scaled before they are factored, so nothing depends on a covariate's units
    or origin. Coefficients stay in *centered* form: the prediction at x is ``(x - center) @ coefficients``,
    where ``center`` is the design's mean row with a 0 for the intercept.
    """

    features: Features
    m: int
    d: int
    points: np.ndarray  # (m, p), the encoded design
    center: np.ndarray  # (d,)
    whitener: np.ndarray  # (d, d), W such that V(x) is |(x - center) @ W|^2
    orthonormal: np.ndarray  # (m, d), (X - center) @ W

    def __init__(self, design: Points | None, features: Features) -> None:
        if design is None:
            if features.names:
                raise ValueError("there are covariates, so a design is needed. See rsc.designs")
            design = pd.DataFrame(index=[0])
        self.features = features
        frame = read_points(design, features, "the design")
        self.points = features.encode(frame, "the design")
        self.m = len(self.points)
        self.d = len(features.columns)
        subject = f"a design of {self.m:,} points for {self.d:,} columns"
        _limits.require("numbers in a design's matrix", max(self.m, self.d) * self.d, subject)
        if self.m == 0:
            raise ValueError("the design has no points")

        matrix = features.expand(self.points)
        self.center = np.r_[0, matrix[:, 1:].mean(axis=0)]
        self.orthonormal, self.whitener = self._factor(matrix)

    def _factor(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `orthonormal` and `whitener`, or explain why the design matrix is singular."""
        centered = matrix - self.center
        rounding_error = _ROUNDING * np.abs(matrix).max(axis=0)
        constant = np.ptp(matrix, axis=0) <= rounding_error
        constant[0] = False  # the intercept is meant to be
        centered[:, constant] = 0
        scale = np.linalg.norm(centered, axis=0)
        scale[scale == 0] = 1

        left, singular_values, right = np.linalg.svd(centered / scale, full_matrices=self.m < self.d)
        tolerance = max(_RANK_TOLERANCE, (rounding_error / scale).max())
        rank = np.sum(singular_values > tolerance * singular_values[0])
        if rank < self.d:
            raise ValueError(self._why_singular(null_space=right[rank:]))
        return left, right.T / singular_values / scale[:, None]

    def _why_singular(self, null_space: np.ndarray) -> str:
        in_null_space = np.linalg.norm(null_space, axis=0) > 1e-6
        involved = [self.features.columns[column] for column in np.flatnonzero(in_null_space)]
        if len(involved) == len(null_space):
            message = f"the design is singular: it never varies {listing(involved)}"
        else:
            message = f"the design is singular: the columns {listing(involved)} are linearly dependent"

        constants = [variable.name for variable in self.features.variables if variable.low == variable.high]
        culprits = [name for name in constants if name in involved]
        distinct = self._count_distinct_points()
        if culprits:
            message += (
                f". Everyone in the population has the same {listing(culprits)}, "
                "so drop it from the covariates or leave it out of basis"
            )
        elif distinct < self.d:
            message += f". It has {distinct} distinct points, and {self.d} coefficients need {self.d} or more"
        return message

    def _count_distinct_points(self) -> int:
        return len(np.unique(self.points, axis=0))

    def whiten(self, encoded: np.ndarray) -> np.ndarray:
        """Return (n, d) coordinates of encoded points, in which leverage is the squared length."""
        matrix = self.features.expand(encoded)
        matrix -= self.center
        return matrix @ self.whitener

    def leverage(self, encoded: np.ndarray) -> np.ndarray:
        """Return V(x) at each encoded point."""
        whitened = self.whiten(encoded)
        return np.einsum("ij,ij->i", whitened, whitened)

    def weights(self, encoded: np.ndarray) -> np.ndarray:
        """Return a(x) at each encoded point, in an (n, m) array."""
        return self.whiten(encoded) @ self.orthonormal.T

    def fit(self, means: np.ndarray) -> np.ndarray:
        """Map (..., m) means to (..., d) centered coefficients."""
        # The overall level is set aside, so that a large one costs the slopes no precision.
        level = means.mean(axis=-1, keepdims=True)
        deviations = (means - level).reshape(-1, self.m)
        to_coefficients = self.orthonormal @ self.whitener.T
        coefficients = (deviations @ to_coefficients).reshape(*means.shape[:-1], self.d)
        coefficients[..., :1] += level
        return coefficients

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Return what least squares leaves of each row of (n, m) means."""
        residuals = means - means.mean(axis=-1, keepdims=True)
        residuals -= residuals @ self.orthonormal @ self.orthonormal.T
        return residuals

    def lack_of_fit(self, means: np.ndarray) -> np.ndarray:
        """Return the sum of squared residuals of (..., m) means about their fitted plane."""
        residuals = self.residuals(means.reshape(-1, self.m))
        sums_of_squares = np.einsum("ij,ij->i", residuals, residuals)
        return sums_of_squares.reshape(means.shape[:-1])

    @cached_property
    def saturated(self) -> bool:
        """Whether the model fits any means, having a coefficient for each distinct point."""
        return self._count_distinct_points() == self.d

    def untested(self) -> tuple[str, ...]:
        """Name the covariates in which the means could leave the model with no lack of fit on the design."""
        variables = self.features.variables
        varying = [variable.name for variable in variables if variable.low < variable.high]
        if len(varying) > 1 and self.saturated:  # not even an interaction shows
            return tuple(varying)
        names = []
        for position, variable in enumerate(variables):
            values = self.points[:, position]
            distinct = np.unique(values)
            if _takes_more_values(variable, len(distinct)) and self._fits_any_function(values, distinct):
                names.append(variable.name)
        return tuple(names)

    def _fits_any_function(self, values: np.ndarray, distinct: np.ndarray) -> bool:
        """Tell whether every function of one covariate is fitted exactly, given its m design values."""
        if len(distinct) > self.d:
            return False
        indicators = (values == distinct[:, None]).astype(float)
        return bool(self.lack_of_fit(indicators).max() < 1e-9)


def _takes_more_values(variable: Variable, count: int) -> bool:
    """Tell whether a covariate's range holds more than `count` values."""
    if variable.whole or variable.levels:
        return variable.high - variable.low + 1 > count
    return variable.low < variable.high
