"""Stochastic kriging: from noisy averages at some points to a surface, and its own idea of its error.

The functions share one covariance, so the fit of a difference is the difference of the fits. Nothing here
bears on a certificate's validity: a poor fit only costs samples.
"""

import numpy as np
from scipy import linalg, optimize

from rsc.policy.kriging import Scaler, Surface, correlation

_MOST_TUNED = 320  # points from which the covariance is estimated: the last ones
_NEIGHBORS = 10  # whose sample variances are pooled with a point's own
_JITTER = 1e-9  # of the signal's variance, which keeps the covariance positive definite
_ITERATIONS = 20


class Fit:
    """Fits (m, functions) `means`, each an average of n outputs with these sums of `squares` on average.

    The covariance has a length for each covariate, the signal's variance, and a nugget for whatever is too
    rough to follow. Their logs are `tuning`, which a later fit can start from.
    """

    def __init__(
        self,
        space: Scaler,
        points: np.ndarray,
        means: np.ndarray,
        squares: np.ndarray,
        n: np.ndarray,
        *,
        delta: float,
        start: np.ndarray | None = None,
    ) -> None:
        self._space, self._placed, self._delta = space, space.place(points), delta
        p, origin = points.shape[1], means.mean(axis=0)
        values = (means - origin) / delta
        size = np.log(values.var() + 1)
        usual = np.r_[np.full(p, np.log(0.5 * max(p, 1) ** 0.5)), size, -4]
        start = usual if start is None else start
        self._noise = self._local_variances(squares, n, np.exp(start[:-2])) / delta**2
        noise, last = self._noise / n, slice(-_MOST_TUNED, None)
        gaps = np.abs(self._placed[last].T[:, :, None] - self._placed[last].T[:, None, :])
        gaps[space.categories] = gaps[space.categories] > 0
        self.tuning = optimize.minimize(
            _misfit,
            start,
            args=(gaps**2, values[last], noise[last], usual),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-6, 6)] * p + [(-4, size + 12), (-8, size)],
            options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-4},
        ).x
        lengths, (self._signal, nugget) = np.exp(self.tuning[:-2]), np.exp(self.tuning[-2:])
        covariance = self._signal * correlation(space.distances(self._placed, self._placed, lengths))
        covariance[np.diag_indices(len(n))] += noise + nugget + _JITTER * self._signal
        self._root = linalg.cholesky(covariance, lower=True)
        self._ones = linalg.solve_triangular(self._root, np.ones(len(n)), lower=True)
        whitened = linalg.solve_triangular(self._root, values, lower=True)
        constants = self._ones @ whitened / (self._ones @ self._ones)
        weights = linalg.solve_triangular(self._root.T, whitened - np.outer(self._ones, constants))
        self.surface = Surface(lengths, origin + delta * constants, delta * self._signal * weights.copy("C"))

    def _local_variances(self, squares: np.ndarray, n: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Pool nearby variances. Weights from a point's own would favor those that missed a long tail."""
        distances = self._space.distances(self._placed, self._placed, lengths)
        near = np.argpartition(distances, min(_NEIGHBORS, len(n) - 1), axis=1)[:, : _NEIGHBORS + 1]
        return squares[near].sum(axis=1) / (n[near] - 1).sum(axis=1) + 0.02 * squares.sum() / (n - 1).sum()

    def forecast(self, encoded: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the fitted values, their error's variance, and one output's, in units of delta."""
        distances = self._space.distances(self._space.place(encoded), self._placed, self.surface.lengths)
        correlations = correlation(distances)
        values = (correlations @ self.surface.weights + self.surface.constants) / self._delta
        known = linalg.solve_triangular(self._root, self._signal * correlations.T, lower=True)
        of_constant = (1 - self._ones @ known) ** 2 / (self._ones @ self._ones)
        errors = np.maximum(self._signal - np.square(known).sum(axis=0), 0) + of_constant
        return values, errors, self._noise[distances.argmin(axis=1)]


def _misfit(
    tuning: np.ndarray, gaps: np.ndarray, values: np.ndarray, noise: np.ndarray, usual: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return minus the restricted log likelihood, with a weak pull toward `usual`, and its gradient."""
    rates, (signal, nugget), (m, count) = np.exp(-2 * tuning[:-2]), np.exp(tuning[-2:]), values.shape
    distances = np.sqrt(np.tensordot(rates, gaps, 1))
    slopes = signal / 3 * np.exp(-distances)
    smooth = slopes * (3 + distances * (3 + distances))
    smooth[np.diag_indices(m)] *= 1 + _JITTER
    root = linalg.cholesky(smooth + np.diag(noise + nugget), lower=True, check_finite=False)
    inverse = linalg.lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums) / sums.sum()  # this takes out the unknown constant
    weights = inverse @ values
    misfit = (values * weights).sum() / count + 2 * np.log(root.diagonal()).sum() + np.log(sums.sum())
    inverse -= weights @ weights.T / count
    gradient = np.r_[
        rates * np.tensordot(gaps, inverse * slopes * (1 + distances)),
        (inverse * smooth).sum(),
        nugget * inverse.trace(),
    ]
    free, away = max(count - 1, 1), (tuning - usual) / 2  # contrasts add up to 0, so one of them is no news
    return (free * misfit + away @ away) / 2, (free * gradient + away) / 2
