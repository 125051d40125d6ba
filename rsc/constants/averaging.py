"""Solve E[error(h / sqrt(leverage of X))] = alpha, to a stated accuracy, for any population.

A finite population is summed. Otherwise sixteen independent randomizations of one rule are refined until
they agree. The seeds are fixed, so the answer is the same on every call (chapter 6).
"""

import numpy as np

from rsc import _frontend
from rsc.constants.error_curve import ErrorCurve
from rsc.constants.quadrature import COPIES, Draws, Sobol
from rsc.covariates.populations import Independent, Observed, Population, Sampled
from rsc.covariates.weighted import list_individuals
from rsc.designs.regression import Regression

_MOST_POINTS = 2**28
_BIN = 1 / 512  # in log leverage. Binning moves h by less than 1e-5 of itself


def solve(
    curve: ErrorCurve, alpha: float, regression: Regression, population: Population, rtol: float
) -> float:
    """Return h. Its standard error is at most a quarter of `rtol` times h, or a warning says what it is."""
    if (listed := list_individuals(population)) is not None:
        leverages = regression.leverage(listed[0])
        return curve.solve(alpha, *_binned(leverages, listed[1], regression.m))
    assert not isinstance(population, Observed)
    return refine(curve, alpha, regression, rule_for(curve, alpha, regression, population), rtol)


def rule_for(
    curve: ErrorCurve, alpha: float, regression: Regression, population: Independent | Sampled
) -> Draws | Sobol:
    """Return a source of weighted individuals, aimed at those who account for the errors."""
    if isinstance(population, Sampled) and population.density is None:
        return Draws(population)
    rule = Sobol(population, alpha)
    _aim(rule, curve, alpha, regression)
    return rule


class _Histogram:
    """The law of the leverage, for each randomization. A point shares its weight between two bins."""

    def __init__(self, m: int, copies: int = COPIES) -> None:
        self._least = 1 / m  # the leverage at the center of the design
        self.mass = np.zeros((copies, 2))

    def add(self, copy: int, leverages: np.ndarray, weights: np.ndarray) -> None:
        place = np.clip(np.log(leverages / self._least), 0, 600) / _BIN
        below = place.astype(int)
        if (missing := below.max() + 2 - self.mass.shape[1]) > 0:
            self.mass = np.pad(self.mass, [(0, 0), (0, missing)])
        upper_share, size = (place - below) * weights, self.mass.shape[1]
        self.mass[copy] += np.bincount(below, weights - upper_share, size)
        self.mass[copy, 1:] += np.bincount(below, upper_share, size - 1)

    def each(self, total: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins in use and each copy's weights, which are divided by `total` or else their sum."""
        used = np.flatnonzero(self.mass.any(axis=0))
        if not self.mass.any(axis=1).all():
            raise ValueError("the density is zero almost everywhere within the bounds. Narrow the bounds")
        return self._least * np.exp(used * _BIN), self.mass[:, used] / (
            total or self.mass.sum(axis=1)[:, None]
        )


def _binned(leverages: np.ndarray, weights: np.ndarray, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Shorten a long list of leverages and their probabilities."""
    if len(leverages) <= 2048:
        return leverages, weights
    histogram = _Histogram(m, copies=1)
    histogram.add(0, leverages, weights)
    centers, masses = histogram.each()
    return centers, masses[0]


def _aim(rule: Sobol, curve: ErrorCurve, alpha: float, regression: Regression, rounds: int = 6) -> None:
    """If few individuals account for most errors, sample them more often (the cross-entropy method).

    The covariates' normal scores are stretched to the second moments that they have among wrong selections.
    No direction is shrunk, so the likelihood ratio is bounded.
    """
    q = rule.dimension
    for round_ in range(rounds):
        n = max((2048 if round_ == 0 else 1024 * max(q, 8)) // rule.cells, 256)
        points, weights, z = rule.pilot(n)
        if not weights.any():
            return
        leverages, weights = regression.leverage(points), weights / weights.sum()
        h = curve.solve(alpha, *_binned(leverages, weights, regression.m))
        blame = (weights * curve.error(h / np.sqrt(leverages))).reshape(rule.cells, n).sum(axis=0)
        if round_ == 0 and _effective_size(blame) > n / 8 and alpha >= 1e-3:
            return
        while _effective_size(blame) < min(n / 16, np.count_nonzero(blame) / 2):
            blame **= 0.8  # too few points carry the blame for their moments to be trusted
        variances, axes = np.linalg.eigh((z * blame / blame.sum()) @ z.T)
        noise = (1 + np.sqrt(q / _effective_size(blame))) ** 2
        rule.stretch = axes * np.sqrt(np.where(variances > noise, variances, 1)) @ axes.T


def _effective_size(weights: np.ndarray) -> float:
    return float(1 / ((weights / weights.sum()) ** 2).sum())


def refine(
    curve: ErrorCurve, alpha: float, regression: Regression, rule: Draws | Sobol, rtol: float
) -> float:
    """Double the number of points until the randomizations agree on h."""
    histogram, n = _Histogram(regression.m), 0
    while True:
        more = n or 2 ** int(np.log2(max(2048 / rule.cells, 64)))
        for copy, points, weights in rule.batches(more):
            histogram.add(copy, regression.leverage(points), weights)
        n += more
        leverages, weights = histogram.each(n if rule.normalized else None)
        pooled = weights.mean(axis=0)
        h = curve.solve(alpha, leverages, pooled)
        errors = curve.error(h / np.sqrt(leverages))
        slope = pooled @ (errors - curve.error(1.001 * h / np.sqrt(leverages))) / 0.001
        accuracy = 4 * (weights @ errors).std(ddof=1) / np.sqrt(COPIES) / slope
        if accuracy <= rtol:
            return h
        used = n * COPIES * rule.cells
        hopeless = used >= _MOST_POINTS / 16 and accuracy / rtol > 2 * np.sqrt(_MOST_POINTS / used)
        if hopeless or used >= _MOST_POINTS:
            _frontend.warn(
                f"h = {h:.5g} has a relative error of up to {accuracy:.1e} after {used:,} points, not "
                f"{rtol:.1e}. {rule.advice} a larger rtol to critical_constant, and its result as h"
            )
            return h
