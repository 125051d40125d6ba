"""The constant for the average target: solve E[ error(h / sqrt(V(X))) ] = alpha for h (chapter 6).

Notation
--------
X       a random individual
V       the leverage
error   the chance of a wrong selection, from an `ErrorCurve`
copy    one of the independent randomizations of a `quadrature` rule

A finite population is summed. For any other, the copies are given more points until they agree. The seeds
are fixed, so the answer is the same on every call.
"""

import numpy as np

from rsc import _frontend
from rsc.constants.error_curve import ErrorCurve
from rsc.constants.quadrature import COPIES, MonteCarlo, Rule, Sobol, points_per_cell
from rsc.covariates.populations import Observed, Population, Sampled
from rsc.covariates.weighted import list_individuals
from rsc.designs.regression import Regression

_FIRST_POINTS = 2048  # in each copy
_MOST_POINTS = 2**28  # in all the copies together
_MOST_UNBINNED = 2048  # leverages
_BIN_WIDTH = 1 / 512  # in log leverage. Binning moves h by less than 1e-5 of itself
_LARGEST_LOG = 600  # of a leverage over the least possible, so that its exponential is finite
_PILOT_ROUNDS = 6  # of the cross-entropy method
_DENSITY_CHECK_DRAWS = 2**13


def solve(
    curve: ErrorCurve, alpha: float, regression: Regression, population: Population, rtol: float
) -> float:
    """Return h. Its standard error is at most a quarter of `rtol` times h, or a warning says what it is."""
    listed = list_individuals(population)
    if listed is not None:
        points, probabilities = listed
        return _solve_finite(curve, alpha, regression.leverage(points), probabilities, regression.m)
    rule = rule_for(curve, alpha, regression, population)
    return refine(curve, alpha, regression, rule, rtol)


def rule_for(curve: ErrorCurve, alpha: float, regression: Regression, population: Population) -> Rule:
    """Return a source of weighted individuals, aimed if possible at those who account for the errors."""
    assert not isinstance(population, Observed)  # it can always be listed
    if isinstance(population, Sampled) and population.density is None:
        return MonteCarlo(population)
    rule = Sobol(population, alpha)
    _aim_at_errors(rule, curve, alpha, regression)
    return rule


def refine(curve: ErrorCurve, alpha: float, regression: Regression, rule: Rule, rtol: float) -> float:
    """Double the number of points until the copies agree on h."""
    histogram = _LeverageHistogram(regression.m, COPIES)
    n = 0  # points so far, in each cell of each copy
    more = points_per_cell(_FIRST_POINTS, rule)
    while True:
        for batch in rule.batches(more):
            histogram.add(batch.copy, regression.leverage(batch.points), batch.weights)
        n += more
        leverages, probabilities = histogram.distributions(n if rule.normalized else None)
        h, accuracy = _solve_copies(curve, alpha, leverages, probabilities)
        if accuracy <= rtol:
            break
        used = n * COPIES * rule.cells
        if _should_give_up(used, accuracy / rtol):
            _frontend.warn(
                f"h = {h:.5g} has a relative error of up to {accuracy:.1e} after {used:,} points, not "
                f"{rtol:.1e}. {rule.advice} a larger rtol to critical_constant, and its result as h"
            )
            break
        more = n

    if isinstance(rule.population, Sampled) and rule.population.density is not None:
        _check_against_sampler(curve, alpha, regression, rule.population, h * (1 + max(accuracy, rtol)))
    return h


def _solve_finite(
    curve: ErrorCurve, alpha: float, leverages: np.ndarray, probabilities: np.ndarray, m: int
) -> float:
    """Return h for a list of leverages. A long list is shortened first, by binning it."""
    if len(leverages) <= _MOST_UNBINNED:
        return curve.solve(alpha, leverages, probabilities)
    histogram = _LeverageHistogram(m, copies=1)
    histogram.add(0, leverages, probabilities)
    binned_leverages, binned_probabilities = histogram.distributions()
    return curve.solve(alpha, binned_leverages, binned_probabilities[0])


def _solve_copies(
    curve: ErrorCurve, alpha: float, leverages: np.ndarray, probabilities: np.ndarray
) -> tuple[float, float]:
    """Return h and four of its relative standard errors, given a row of probabilities for each copy."""
    pooled = probabilities.mean(axis=0)
    h = curve.solve(alpha, leverages, pooled)
    errors = curve.error(h / np.sqrt(leverages))
    errors_at_larger_h = curve.error(1.001 * h / np.sqrt(leverages))
    slope = pooled @ (errors - errors_at_larger_h) / 0.001
    error_of_each_copy = probabilities @ errors
    standard_error = error_of_each_copy.std(ddof=1) / np.sqrt(COPIES)
    return h, 4 * standard_error / slope


def _should_give_up(used: int, gain_needed: float) -> bool:
    """Tell whether the points have run out, or soon will without the error shrinking by `gain_needed`."""
    if used >= _MOST_POINTS:
        return True
    gain_of_random_points = np.sqrt(_MOST_POINTS / used)
    return used >= _MOST_POINTS / 16 and gain_needed > 2 * gain_of_random_points


def _check_against_sampler(
    curve: ErrorCurve, alpha: float, regression: Regression, population: Sampled, h: float
) -> None:
    """Refuse an h that came from the user's density, if it is plainly too small for the sampler's draws.

    The test has one side. A sample that misses the rare individuals who cause the errors has too low a mean,
    even if the density is right.
    """
    points = population.draw(_DENSITY_CHECK_DRAWS, np.random.default_rng(0))
    errors = curve.error(h / np.sqrt(regression.leverage(points)))
    standard_error = errors.std(ddof=1) / np.sqrt(len(errors))
    if errors.mean() > 1.001 * alpha + 6 * standard_error:  # the 0.1% allows for binning the leverages
        raise ValueError(
            "the density and the sampler describe different populations: the h that gives a chance of a "
            f"wrong selection of {alpha:.3g} under the density gives {errors.mean():.3g} under the sampler. "
            "Correct the density, which must be 0 wherever the sampler never draws, or leave it out"
        )


class _LeverageHistogram:
    """The distribution of the leverage in each copy, on a grid of its logarithm."""

    def __init__(self, m: int, copies: int) -> None:
        self._least_leverage = 1 / m  # at the center of the design
        self._mass = np.zeros((copies, 2))  # bins are added as they are needed

    def add(self, copy: int, leverages: np.ndarray, weights: np.ndarray) -> None:
        """Share each weight between the bins on either side of its leverage, the nearer getting more."""
        logs = np.log(leverages / self._least_leverage)
        place = np.clip(logs, 0, _LARGEST_LOG) / _BIN_WIDTH
        below = place.astype(int)
        missing = below.max() + 2 - self._mass.shape[1]
        if missing > 0:
            self._mass = np.pad(self._mass, [(0, 0), (0, missing)])

        bins = self._mass.shape[1]
        for_bin_above = (place - below) * weights
        self._mass[copy] += np.bincount(below, weights - for_bin_above, bins)
        self._mass[copy, 1:] += np.bincount(below, for_bin_above, bins - 1)

    def distributions(self, total: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the leverages of the bins in use, and their (copies, bins) probabilities.

        Each copy's weights are divided by `total`, or by their own sum if that is None.
        """
        if not self._mass.any(axis=1).all():
            raise ValueError("the density is zero almost everywhere within the bounds. Narrow the bounds")
        used = np.flatnonzero(self._mass.any(axis=0))
        leverages = self._least_leverage * np.exp(used * _BIN_WIDTH)
        if total is None:
            return leverages, self._mass[:, used] / self._mass.sum(axis=1, keepdims=True)
        return leverages, self._mass[:, used] / total


def _aim_at_errors(rule: Sobol, curve: ErrorCurve, alpha: float, regression: Regression) -> None:
    """If few individuals account for most errors, make the rule sample them more often.

    This is the cross-entropy method. In each round, a pilot sample shows where the wrong selections are.
    """
    for round_number in range(_PILOT_ROUNDS):
        first_round = round_number == 0
        size = _FIRST_POINTS if first_round else 1024 * max(rule.dimension, 8)
        n = max(size // rule.cells, 256)
        points, weights, scores = rule.pilot(n)
        if not weights.any():
            return
        leverages = regression.leverage(points)
        probabilities = weights / weights.sum()
        h = _solve_finite(curve, alpha, leverages, probabilities, regression.m)
        errors = probabilities * curve.error(h / np.sqrt(leverages))
        errors = errors.reshape(rule.cells, n).sum(axis=0)  # the cells share their normal scores

        errors_are_widespread = _effective_size(errors) > n / 8 and alpha >= 1e-3
        if first_round and errors_are_widespread:
            return
        rule.stretch = _stretch_toward(scores, errors)


def _stretch_toward(scores: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the matrix that gives normal scores the second moments that they have among wrong selections.

    `scores` has the shape (dimension, n), and `errors` (n,). A direction is stretched only if its variance is
    larger than noise would make it. None is shrunk, so the likelihood ratio is bounded.
    """
    dimension, n = scores.shape
    while _effective_size(errors) < min(n / 16, np.count_nonzero(errors) / 2):
        errors = errors**0.8  # too few points carry the errors for their moments to be trusted: even them out
    second_moments = (scores * errors / errors.sum()) @ scores.T
    variances, axes = np.linalg.eigh(second_moments)
    largest_by_chance = (1 + np.sqrt(dimension / _effective_size(errors))) ** 2
    variances = np.where(variances > largest_by_chance, variances, 1)
    return (axes * np.sqrt(variances)) @ axes.T


def _effective_size(weights: np.ndarray) -> float:
    """Return the number of equally weighted points that would give as precise a mean."""
    shares = weights / weights.sum()
    return float(1 / (shares**2).sum())
