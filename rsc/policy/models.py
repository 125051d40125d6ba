"""The two models of the means that a policy can hold. Each takes (n, p) encoded individuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsc.covariates.features import Features
from rsc.policy.errors import Errors, Sampling
from rsc.policy.kriging import Kriging


@dataclass(frozen=True, eq=False)
class Linear:
    """The prediction at x is ``(x - center) @ coefficients``.

    Keeping the center apart keeps full precision for a covariate that is far from zero.
    """

    features: Features
    coefficients: np.ndarray  # (k, d)
    center: np.ndarray  # (d,)
    errors: Errors | None = None
    resolution = 500  # the points along each side of a map

    @property
    def width(self) -> int:
        """The numbers that each individual takes in the work below."""
        return max(self.coefficients.shape)

    @property
    def points(self) -> np.ndarray | None:
        """The individuals that were simulated, if they are known."""
        return self.errors.regression.points if isinstance(self.errors, Sampling) else None

    def means(self, encoded: np.ndarray) -> np.ndarray:
        """Return the (k, n) predictions."""
        matrix = self.features.expand(encoded)
        matrix -= self.center
        return self.coefficients @ matrix.T

    def contrasts(self, encoded: np.ndarray) -> np.ndarray:
        """Return the predictions, less anything that all the alternatives share."""
        return self.means(encoded)

    def best(self, encoded: np.ndarray, minimize: bool) -> np.ndarray:
        """Return the position of each individual's alternative."""
        means = self.means(encoded)
        best, k = means.min(axis=0) if minimize else means.max(axis=0), len(means)
        # The first alternative that ties with the best has the highest rank. This is quicker than argmax.
        ranks = np.arange(k, 0, -1, dtype=np.min_scalar_type(k))[:, None]
        return k - ((means == best) * ranks).max(axis=0)

    def to_dict(self) -> dict[str, Any]:
        return {"center": self.center.tolist(), "coefficients": self.coefficients.tolist()}


Model = Linear | Kriging


def batches(n: int, width: int) -> list[slice]:
    """Cut n individuals, of `width` numbers each, into parts that stay in the processor's cache."""
    step = max(2**16 // width, min(1024, 2**22 // width), 1)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]
