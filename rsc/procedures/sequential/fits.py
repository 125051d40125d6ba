"""Weighted least squares for many alternatives at once, and where each should be sampled (chapter 20).

Everything is in the design's whitened coordinates: `basis` is its (m, d) orthonormal matrix, and an
individual is a row of d numbers.
"""

from typing import NamedTuple

import numpy as np

_SPAN = 1e6  # the most between two of an alternative's weights, which keeps its equations well conditioned
_FEW = 12  # coefficients
_STEPS = 12  # toward the best allocation
_ANYWHERE = 0.02  # the interest in predictions that nobody has asked for
_EVEN = 0.004  # of the outputs, which each step spreads evenly


class LinearFits(NamedTuple):
    """Estimates of s alternatives' means."""

    coefficients: np.ndarray  # (s, d)
    covariances: np.ndarray  # (s, d, d)

    @classmethod
    def fit(
        cls, basis: np.ndarray, means: np.ndarray, variances: np.ndarray, guess: np.ndarray
    ) -> "LinearFits":
        """Fit (s, m) means that have these variances, weighting them by the inverse of a `guess` at those."""
        largest = np.maximum(guess.max(axis=1, keepdims=True), np.finfo(float).tiny)
        weighted = basis.T / np.maximum(guess / largest, 1 / _SPAN)[:, None]
        maps = np.linalg.solve(weighted @ basis, weighted)
        plain = means @ basis  # weighting only the residuals keeps a large level from costing digits
        coefficients = plain + (maps @ (means - plain @ basis.T)[..., None])[..., 0]
        return cls(coefficients, maps * variances[:, None] @ maps.swapaxes(1, 2))

    def means(self, individuals: np.ndarray) -> np.ndarray:
        return individuals @ self.coefficients.T

    def variances(self, individuals: np.ndarray) -> np.ndarray:
        """Return the (n, s) variances of the predictions."""
        s, d = self.coefficients.shape
        if d > _FEW:  # a table of every product would be too large
            return np.maximum([(individuals @ c * individuals).sum(axis=1) for c in self.covariances], 0).T
        products = (individuals[:, :, None] * individuals[:, None]).reshape(-1, d * d)
        return np.maximum(products @ self.covariances.reshape(s, -1).T, 0)


def allocation(
    basis: np.ndarray, variances: np.ndarray, individuals: np.ndarray, interest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (s, m) sample sizes that suit some predictions, and the (n, s) variances that they would give.

    `variances` are those of one output, and `interest` is the (s, n) weight of each individual for each
    alternative. Each step moves outputs toward the points at which one more would most lower the weighted
    variance. The sizes are in proportion to that variance's root, which is best between alternatives too.
    """
    m, d = basis.shape
    moments = np.array([individuals[w > 0].T * w[w > 0] @ individuals[w > 0] for w in interest])
    moments /= np.trace(moments, axis1=1, axis2=2)[:, None, None] + 1e-300
    moments += _ANYWHERE / d * np.eye(d)
    largest = variances.max(axis=1)
    variances = np.maximum(variances / largest[:, None], 1 / _SPAN)
    shares = np.sqrt(variances)
    for _ in range(_STEPS):
        influence = np.linalg.solve(basis.T * (shares / variances)[:, None] @ basis, basis.T[None])
        shares = shares * np.sqrt((influence * (moments @ influence)).sum(axis=1) / variances)
        shares = (1 - _EVEN) * shares / shares.sum(axis=1, keepdims=True) + _EVEN / m
    unit = LinearFits.fit(basis, shares, variances / shares, variances / shares)
    sizes = np.sqrt((moments * unit.covariances).sum(axis=(1, 2)))
    return shares * (sizes * largest**0.5)[:, None], unit.variances(individuals) * (largest**0.5 / sizes)
