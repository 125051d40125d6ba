"""A fitted kriging model: all that a learned policy needs to predict. See book/reference/saved-files.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rsc._validation import finite
from rsc.covariates.features import Features


@dataclass(frozen=True, eq=False)
class Scaler:
    """Puts the covariates on one scale, which is nearly linear in the bulk and logarithmic in the tails."""

    centers: np.ndarray
    spreads: np.ndarray
    categories: np.ndarray  # which covariates are categories

    @classmethod
    def of(cls, features: Features, encoded: np.ndarray) -> "Scaler":
        """Take the scales from a sample of the population."""
        low, middle, high = np.quantile(encoded, [0.25, 0.5, 0.75], axis=0)
        spreads = np.where(high > low, 2 * (high - low), 4 * encoded.std(axis=0))
        return cls(middle, np.where(spreads > 0, spreads, 1), _categories(features))

    def place(self, encoded: np.ndarray) -> np.ndarray:
        return np.where(self.categories, encoded, np.arcsinh((encoded - self.centers) / self.spreads))

    def distances(self, first: np.ndarray, second: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the distance between each two placed points. Any two categories are one unit apart."""
        numbers = ~self.categories
        squares = cdist((first / lengths)[:, numbers], (second / lengths)[:, numbers], "sqeuclidean")
        for j in np.flatnonzero(self.categories):
            squares += (first[:, j, None] != second[:, j]) / lengths[j] ** 2
        return np.sqrt(squares)


def correlation(distances: np.ndarray) -> np.ndarray:
    """Return Matern's correlation of smoothness 5/2, with its usual factor of root 5 left to the lengths."""
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


@dataclass(frozen=True, eq=False)
class Surface:
    """Some functions of the covariates: each is a constant, plus a weighted bump at every training point."""

    lengths: np.ndarray  # (p,)
    constants: np.ndarray  # (functions,)
    weights: np.ndarray  # (points, functions)


@dataclass(frozen=True, eq=False)
class Kriging:
    """An alternative's mean is the `level` of all of them, plus its own `contrast` with that level.

    It has the methods of a policy's `Linear` model.
    """

    features: Features
    space: Scaler
    points: np.ndarray  # encoded
    contrast: Surface
    level: Surface
    errors = None
    resolution = 160

    @property
    def width(self) -> int:
        return len(self.contrast.constants)

    def _at(self, surface: Surface, encoded: np.ndarray) -> np.ndarray:
        """Return the (functions, n) values of one of the two surfaces."""
        space, values = self.space, np.empty((len(encoded), len(surface.constants)))
        placed, step = space.place(self.points), max(2**16 // len(self.points), 1)
        for start in range(0, len(encoded), step):
            distances = space.distances(space.place(encoded[start : start + step]), placed, surface.lengths)
            values[start : start + step] = correlation(distances) @ surface.weights + surface.constants
        return values.T

    def means(self, encoded: np.ndarray) -> np.ndarray:
        return self._at(self.level, encoded) + self.contrasts(encoded)

    def contrasts(self, encoded: np.ndarray) -> np.ndarray:
        return self._at(self.contrast, encoded)

    def best(self, encoded: np.ndarray, minimize: bool) -> np.ndarray:
        return (self.contrasts(encoded) * (-1 if minimize else 1)).argmax(axis=0)

    def to_dict(self) -> dict[str, Any]:
        surfaces = {
            name: {part: values.tolist() for part, values in vars(surface).items()}
            for name, surface in (("contrast", self.contrast), ("level", self.level))
        }
        scales = {"centers": self.space.centers.tolist(), "spreads": self.space.spreads.tolist()}
        return {"kriging": {**scales, "points": self.points.tolist(), **surfaces}}

    @classmethod
    def from_dict(cls, content: dict[str, Any], features: Features, k: int) -> "Kriging":
        m, p = (points := features.saved_points("the points", content["points"])).shape

        def read(source: dict[str, Any], name: str, *shape: int) -> np.ndarray:
            values = finite(f"the {name}", source[name], shape)
            if name in ("spreads", "lengths") and (values <= 0).any():
                raise ValueError(f"the {name} must be positive")
            return values

        contrast, level = (
            Surface(read(part, "lengths", p), read(part, "constants", count), read(part, "weights", m, count))
            for part, count in ((content["contrast"], k), (content["level"], 1))
        )
        space = Scaler(read(content, "centers", p), read(content, "spreads", p), _categories(features))
        return cls(features, space, points, contrast, level)


def _categories(features: Features) -> np.ndarray:
    return np.array([bool(variable.levels) for variable in features.variables], dtype=bool)
