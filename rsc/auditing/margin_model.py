"""What the individuals examined so far suggest about the next ones: their margins, and the noise in those.

A smooth model of the means tells the bettors how much to stake, and whom to leave alone. A wrong forecast
only costs samples. A checkpoint's jobs depend on these rules.
"""

from typing import NamedTuple

import numpy as np

from rsc.policy.kriging import Scaler, correlation

LANDMARKS = 128  # individuals from whom the model's terms are made
_MOST_TERMS, _MOST_COEFFICIENTS = 32, 768  # for one alternative, and for all
_LENGTH = 0.6  # of the kernel, for one covariate
_MISFITS = 0.1 * 2.0 ** np.arange(12)  # the sizes of the model's own error that are tried, in deltas
_WARY = 2.0  # the power of a misfit by which its prior chance falls
_SIGNAL = 3.0  # the means' prior variance, over the margins' mean square
_VARY = 3.0  # the prior standard deviation of the log of a variance
_KURTOSIS = 30  # replications that are taken to fix a variance to within its own size
_STEADY = 300  # replications beyond which one individual's variance gets no more weight


class MarginForecast(NamedTuple):
    """Arrays of (individuals, alternatives), in units of delta."""

    margins: np.ndarray
    errors: np.ndarray  # the variances of those forecasts, apart from the misfit
    noise: np.ndarray  # the variance of one replication's margin
    misfit: float


class MarginData(NamedTuple):
    """Individuals, what was forecast of them, and what they showed. The choice's column has n = 0."""

    terms: np.ndarray
    chosen: np.ndarray
    expected: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    margins: np.ndarray
    squares: np.ndarray


class MarginModel:
    """Bayesian regression of each alternative's mean on the leading eigenfunctions of a kernel."""

    def __init__(self, space: Scaler, landmarks: np.ndarray, k: int) -> None:
        self._space, self._landmarks, self._k = space, space.place(landmarks), k
        values, vectors = np.linalg.eigh(self._kernel(landmarks))
        count = min(int((values > 1e-9 * values[-1]).sum()), _MOST_TERMS)
        self._basis = (vectors / np.sqrt(np.abs(values) + 1e-300))[:, ::-1][:, :count]
        self._p = min(count, _MOST_COEFFICIENTS // k)
        self._seen: list[MarginData] = []

    def _kernel(self, encoded: np.ndarray) -> np.ndarray:
        lengths = np.full(encoded.shape[1], _LENGTH * encoded.shape[1] ** 0.5)
        return correlation(self._space.distances(self._space.place(encoded), self._landmarks, lengths))

    def terms(self, encoded: np.ndarray) -> np.ndarray:
        """Return the eigenfunctions' values for each individual."""
        return self._kernel(encoded) @ self._basis

    def add(self, examined: MarginData) -> None:
        self._seen.append(examined)

    def forecast(self, terms: np.ndarray, chosen: np.ndarray) -> MarginForecast:
        """Return the outlook for individuals with these terms and choices."""
        shape = len(chosen), self._k
        if not self._seen:
            return MarginForecast(np.ones(shape), np.full(shape, 1e6), np.zeros(shape), _MISFITS[0])
        seen = MarginData(*map(np.concatenate, zip(*self._seen, strict=True)))
        noise = _noise(seen, np.vstack([seen.terms, terms]), np.r_[seen.chosen, chosen])
        with np.errstate(divide="ignore"):
            spread = noise[: len(seen.n)] / seen.n
        misfit = _misfit(seen, spread)
        coefficients, covariance = self._fit(seen, 1 / (spread + misfit**2))
        terms, margins, errors = terms[:, : self._p], np.empty(shape), np.empty(shape)
        own = np.einsum("lalb->lab", covariance)
        for c in np.unique(chosen):
            x, cross = terms[chosen == c], covariance[:, :, c]
            margins[chosen == c] = 1 + x @ (coefficients[c] - coefficients).T
            errors[chosen == c] = ((x @ (own + own[c] - cross - cross.mT)) * x).sum(axis=2).T
        return MarginForecast(margins, np.maximum(errors, 0), noise[len(seen.n) :], misfit)

    def _fit(self, seen: MarginData, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (k, p) coefficients of the means, and their (k, p, k, p) covariance."""
        k, p, every = self._k, self._p, np.arange(self._k)
        precision, moments = np.zeros((k, p, k, p)), np.zeros((k, p))
        for c in np.unique(seen.chosen):  # each margin is 1, plus the choice's mean, less a rival's
            x, w, margins = (part[seen.chosen == c] for part in (seen.terms[:, :p], weights, seen.margins))
            grams, sums = x.T * w.T[:, None] @ x, (w * (margins - 1)).T @ x
            precision[every, :, every] += grams
            precision[c, :, c] += grams.sum(axis=0)
            precision[:, :, c] -= grams
            precision[c] -= grams.swapaxes(0, 1)
            moments -= sums
            moments[c] += sums.sum(axis=0)
        trust = np.minimum(weights, np.median(weights[weights > 0]))
        signal = _SIGNAL * (1 + np.average((seen.margins - 1) ** 2, weights=trust))
        matrix = precision.reshape(k * p, k * p)
        covariance = np.linalg.inv(matrix + np.eye(k * p) * max(1 / signal, 1e-10 * np.trace(matrix)))
        return (covariance @ moments.ravel()).reshape(k, p), covariance.reshape(k, p, k, p)


def _misfit(seen: MarginData, spread: np.ndarray) -> float:
    """Return the error of the model that best explains how its earlier forecasts of close contests fared."""
    close = (seen.n > 0) & (np.minimum(seen.expected, seen.margins) < 3)
    variances = (spread + seen.errors)[close] + _MISFITS[:, None] ** 2
    misses = (seen.margins - seen.expected)[close] ** 2
    surprise = (np.log(variances) + np.minimum(misses / variances, 25)).sum(axis=1) / 2
    return float(_MISFITS[(surprise + _WARY * np.log(_MISFITS)).argmin()])


def _noise(seen: MarginData, terms: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the variances of margins: a smooth factor for the individual, times one for the pair."""
    k = seen.n.shape[1]
    weights = np.clip(seen.n - 1, 0, _STEADY) / _KURTOSIS
    variances = seen.squares / np.maximum(seen.n - 1, 1) + 1e-6
    level = np.average(variances, weights=weights)
    coefficients = np.zeros(terms.shape[1])
    x, total = seen.terms, weights.mean(axis=1)
    inverse = np.linalg.inv(x.T * total @ x + np.eye(x.shape[1]) / _VARY**2)
    for _ in range(6):  # steps of a regression with a logarithmic link
        ratios = variances / (level * np.exp(x @ coefficients)[:, None])
        sums = np.ones((k, k, 2))
        np.add.at(sums, seen.chosen, np.dstack([weights * ratios, weights]))
        pairs = np.divide(*(sums + sums.swapaxes(0, 1)).T)
        surplus = (weights * np.minimum(ratios / pairs[seen.chosen] - 1, 5)).mean(axis=1)
        coefficients += inverse @ (x.T @ surplus - coefficients / _VARY**2)
    return level * np.exp(np.clip(terms @ coefficients, -10, 10))[:, None] * pairs[chosen]
