"""Least squares on a fixed design."""

from functools import cached_property

import numpy as np
import pandas as pd

from rsc import _limits
from rsc._validation import listing
from rsc.covariates.features import Features, Points

_RANK_TOLERANCE = 1e-10  # the least singular value of the standardized design, relative to the greatest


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
    whitener: np.ndarray  # (d, d), W such that the leverage of x is |(x - center) @ W|^2
    orthonormal: np.ndarray  # (m, d), (design matrix - center) @ W

    def __init__(self, design: Points | None, features: Features) -> None:
        if design is None and not features.names:
            design = pd.DataFrame(index=[0])
        if design is None:
            raise ValueError("there are covariates, so a design is needed. See rsc.designs")
        self.features = features
        self.points = features.encode(design, "the design")
        m, d = len(self.points), len(features.columns)
        _limits.require(
            "numbers in a design's matrix", max(m, d) * d, f"a design of {m:,} points for {d:,} columns"
        )
        matrix = features.expand(self.points)
        self.m, self.d = matrix.shape
        if self.m == 0:
            raise ValueError("the design has no points")
        self.center = np.r_[0, matrix[:, 1:].mean(axis=0)]
        centered = matrix - self.center
        # A column that varies only by rounding error is constant.
        noise = 8 * np.finfo(float).eps * np.abs(matrix).max(axis=0)
        centered[:, 1:] *= np.ptp(matrix[:, 1:], axis=0) > noise[1:]
        scale = np.linalg.norm(centered, axis=0)
        scale[scale == 0] = 1
        left, singular, right = np.linalg.svd(centered / scale, full_matrices=self.m < self.d)
        rank = np.sum(singular > max(_RANK_TOLERANCE, (noise / scale).max()) * singular[0])
        if rank < self.d:
            raise ValueError(self._why_singular(right[rank:]))
        self.orthonormal = left
        self.whitener = right.T / singular / scale[:, None]

    def _why_singular(self, null_space: np.ndarray) -> str:
        involved = np.array(self.features.columns, dtype=object)[np.linalg.norm(null_space, axis=0) > 1e-6]
        if len(involved) == len(null_space):
            cause = f"it never varies {listing(involved)}"
        else:
            cause = f"the columns {listing(involved)} are linearly dependent"
        distinct = len(np.unique(self.points, axis=0))
        few = f". It has {distinct} distinct points, and {self.d} coefficients need {self.d} or more"
        fixed = [v.name for v in self.features.variables if v.low == v.high and v.name in involved]
        if fixed:
            return (
                f"the design is singular: {cause}. Everyone in the population has the same {listing(fixed)}, "
                "so drop it from the covariates or leave it out of basis"
            )
        return f"the design is singular: {cause}" + (few if distinct < self.d else "")

    def whiten(self, encoded: np.ndarray) -> np.ndarray:
        """Return (n, d) coordinates of encoded points, in which leverage is the squared length."""
        matrix = self.features.expand(encoded)
        matrix -= self.center
        return matrix @ self.whitener

    def leverage(self, encoded: np.ndarray) -> np.ndarray:
        """Return x'(X'X)^(-1)x at each encoded point."""
        whitened = self.whiten(encoded)
        return np.einsum("ij,ij->i", whitened, whitened)

    def weights(self, encoded: np.ndarray) -> np.ndarray:
        """Return the (n, m) weights a_j(x) that the prediction at x gives to the design points' means."""
        return self.whiten(encoded) @ self.orthonormal.T

    def fit(self, means: np.ndarray) -> np.ndarray:
        """Map (..., m) means to (..., d) centered coefficients."""
        level = means.mean(axis=-1, keepdims=True)
        flat = (means - level).reshape(-1, self.m) @ (self.orthonormal @ self.whitener.T)
        coefficients = flat.reshape(*means.shape[:-1], self.d)
        coefficients[..., :1] += level
        return coefficients

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Return what least squares leaves of each row of (n, m) means."""
        centered = means - means.mean(axis=-1, keepdims=True)
        centered -= centered @ self.orthonormal @ self.orthonormal.T
        return centered

    def lack_of_fit(self, means: np.ndarray) -> np.ndarray:
        """Return the sum of squared residuals of (..., m) means about their fitted plane."""
        residuals = self.residuals(means.reshape(-1, self.m))
        return np.einsum("ij,ij->i", residuals, residuals).reshape(means.shape[:-1])

    @cached_property
    def saturated(self) -> bool:
        """Whether the model fits any means, having a coefficient for each distinct point."""
        return len(np.unique(self.points, axis=0)) == self.d

    def untested(self) -> tuple[str, ...]:
        """Name the covariates in which the means could leave the model with no lack of fit on the design."""
        varying = [v for v in self.features.variables if v.low < v.high]
        if len(varying) > 1 and self.saturated:  # not even an interaction shows
            return tuple(v.name for v in varying)
        names = []
        for v, values in zip(self.features.variables, self.points.T, strict=True):
            levels = np.unique(values)
            has_more = v.high - v.low + 1 > len(levels) if v.whole or v.levels else v.low < v.high
            if (
                has_more
                and len(levels) <= self.d
                and self.lack_of_fit(1.0 * (values == levels[:, None])).max() < 1e-9
            ):
                names.append(v.name)
        return tuple(names)
