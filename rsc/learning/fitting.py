"""Stochastic kriging: from noisy averages at some points to a surface, and its own idea of its error.

Nothing here bears on a certificate's validity: a poor fit only costs samples.

Notation: there are m points and p covariates. Several functions are fitted with one covariance, so the fit of
a difference is the difference of the fits. That covariance has a length for each covariate, the variance of
the *signal*, and a *nugget* for whatever is too rough to follow. The logs of those p + 2 numbers are the
`tuning`.
"""

import numpy as np
from scipy import linalg, optimize

from rsc.policy.kriging import Scaler, Surface, correlation

_MOST_TUNED = 320  # points from which the covariance is estimated: the last ones
_NEIGHBORS = 10  # whose sample variances are pooled with a point's own
_OVERALL = 0.02  # the weight that a point's variance also gives to that of all the points
_JITTER = 1e-9  # of the signal's variance, which keeps the covariance positive definite
_ITERATIONS = 20


class Fit:
    """Fits (m, functions) `means`, each an average of n outputs with these sums of `squares` on average.

    A later fit can `start` from this one's `tuning`.
    """

    def __init__(
        self,
        scaler: Scaler,
        points: np.ndarray,
        means: np.ndarray,
        squares: np.ndarray,
        n: np.ndarray,
        *,
        delta: float,
        start: np.ndarray | None = None,
    ) -> None:
        self._scaler = scaler
        self._placed = scaler.place(points)
        self._delta = delta
        origin = means.mean(axis=0)
        values = (means - origin) / delta
        usual = _usual_tuning(points.shape[1], values)
        if start is None:
            start = usual
        self._noise = self._local_variances(squares, n, lengths=np.exp(start[:-2])) / delta**2
        self.tuning = self._tuned(values, self._noise / n, start, usual)

        lengths = np.exp(self.tuning[:-2])
        self._signal, nugget = np.exp(self.tuning[-2:])
        covariance = self._signal * correlation(scaler.distances(self._placed, self._placed, lengths))
        covariance[np.diag_indices(len(n))] += self._noise / n + nugget + _JITTER * self._signal
        self._root = linalg.cholesky(covariance, lower=True)
        self._ones = self._whitened(np.ones(len(n)))
        whitened = self._whitened(values)
        constants = self._ones @ whitened / (self._ones @ self._ones)
        weights = linalg.solve_triangular(self._root.T, whitened - np.outer(self._ones, constants))
        self.surface = Surface(lengths, origin + delta * constants, delta * self._signal * weights.copy("C"))

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._root, values, lower=True)

    def _local_variances(self, squares: np.ndarray, n: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Pool nearby variances. Weights from a point's own would favor those that missed a long tail."""
        distances = self._scaler.distances(self._placed, self._placed, lengths)
        near = np.argpartition(distances, min(_NEIGHBORS, len(n) - 1), axis=1)[:, : _NEIGHBORS + 1]
        local = squares[near].sum(axis=1) / (n[near] - 1).sum(axis=1)
        return local + _OVERALL * squares.sum() / (n - 1).sum()

    def _tuned(
        self, values: np.ndarray, noise: np.ndarray, start: np.ndarray, usual: np.ndarray
    ) -> np.ndarray:
        """Return the tuning that best explains the latest points."""
        latest = slice(-_MOST_TUNED, None)
        placed = self._placed[latest].T
        gaps = np.abs(placed[:, :, None] - placed[:, None, :])
        categories = self._scaler.categories
        gaps[categories] = gaps[categories] > 0
        size = usual[-2]
        found = optimize.minimize(
            misfit,
            start,
            args=(gaps**2, values[latest], noise[latest], usual),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-6, 6)] * len(placed) + [(-4, size + 12), (-8, size)],
            options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-4},
        )
        return found.x

    def forecast(self, encoded: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the fitted values, their error's variance, and one output's, in units of delta."""
        distances = self._scaler.distances(self._scaler.place(encoded), self._placed, self.surface.lengths)
        correlations = correlation(distances)
        values = (correlations @ self.surface.weights + self.surface.constants) / self._delta
        explained = self._whitened(self._signal * correlations.T)
        of_signal = np.maximum(self._signal - np.square(explained).sum(axis=0), 0)
        of_constant = (1 - self._ones @ explained) ** 2 / (self._ones @ self._ones)
        return values, of_signal + of_constant, self._noise[distances.argmin(axis=1)]


def _usual_tuning(p: int, values: np.ndarray) -> np.ndarray:
    lengths = np.full(p, np.log(0.5 * max(p, 1) ** 0.5))
    signal = np.log(values.var() + 1)
    return np.append(lengths, [signal, -4])


def misfit(
    tuning: np.ndarray, gaps: np.ndarray, values: np.ndarray, noise: np.ndarray, usual: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return minus the restricted log likelihood, with a weak pull toward `usual`, and its gradient.

    `gaps` holds the (p, m, m) squared distances along each covariate.
    """
    m, functions = values.shape
    rates = np.exp(-2 * tuning[:-2])
    signal, nugget = np.exp(tuning[-2:])
    distances = np.sqrt(np.tensordot(rates, gaps, 1))
    decay = signal / 3 * np.exp(-distances)
    smooth = decay * (3 + distances * (3 + distances))
    smooth[np.diag_indices(m)] *= 1 + _JITTER
    root = linalg.cholesky(smooth + np.diag(noise + nugget), lower=True, check_finite=False)
    inverse = linalg.lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums) / sums.sum()  # this takes out the unknown constant
    weights = inverse @ values
    deviance = (values * weights).sum() / functions + 2 * np.log(root.diagonal()).sum() + np.log(sums.sum())

    slope = inverse - weights @ weights.T / functions  # of the deviance, in the covariance
    by_lengths = rates * np.tensordot(gaps, slope * decay * (1 + distances))
    gradient = np.append(by_lengths, [(slope * smooth).sum(), nugget * slope.trace()])
    free = max(functions - 1, 1)  # contrasts add up to 0, so one of them is no news
    away = (tuning - usual) / 2
    return (free * deviance + away @ away) / 2, (free * gradient + away) / 2
