"""The constant of exact+ and of the paired procedure for the average target (chapter 18).

An individual's chance of a wrong selection depends mostly on the leverage, and a little on the shape of the
prediction weights: how they are shared among the design points. So h is found in two steps.

1. Give everyone one typical shape. That leaves a curve in the leverage, which `averaging` solves.
2. Draw individuals in proportion to their errors under that curve, and solve again with their true errors.
   This is importance sampling, and it needs few draws because the ratio of the two errors is nearly constant.

Notation
--------
rough h   the result of the first step
copy      one of the independent randomizations, whose spread measures the accuracy
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsc import _frontend
from rsc.constants import averaging
from rsc.constants.error_curve import ErrorCurve
from rsc.constants.quadrature import COPIES, Rule, points_per_cell
from rsc.constants.student_sums import ErrorDistributions, StudentSum
from rsc.covariates.populations import Population
from rsc.covariates.weighted import list_individuals
from rsc.designs.regression import Regression

_SHAPE_DRAWS = 256  # individuals whose mean shape is taken as typical
_MOST_SUMMED = 4096  # up to this many individuals, everyone's true error is computed
_FIRST_DRAWS = 32  # individuals in each copy whose true errors are computed
_MOST_DRAWS = 2**12
_POOL_PER_DRAW = 64  # individuals to choose among, for each one that is drawn
_BLOCK = 2**17  # weights handled at once

# The shares of rtol that the two steps may use. Their errors add in squares, and 0.8^2 + 0.6^2 is 1.
_FIRST_SHARE = 0.8
_SECOND_SHARE = 0.6


def solve(sums: StudentSum, regression: Regression, population: Population, rtol: float) -> float:
    """Return h. Its standard error is at most a quarter of `rtol` times h, or a warning says what it is."""
    curve = _typical_curve(sums, regression, population)
    listed = list_individuals(population)
    if listed is None:
        rule = averaging.rule_for(curve, sums.alpha, regression, population)
        rough_h = averaging.refine(curve, sums.alpha, regression, rule, _FIRST_SHARE * rtol)
        return _Correction(sums, regression, curve, rough_h).solve(rule, rtol)

    points, probabilities = listed
    rough_h = averaging.solve(curve, sums.alpha, regression, population, rtol)
    if len(points) <= _MOST_SUMMED:
        return sums.distributions(regression.weights(points)).solve(probabilities, rough_h)
    correction = _Correction(sums, regression, curve, rough_h)
    everyone = correction.make_pool(points, probabilities)
    return correction.solve(everyone, rtol)


def _typical_curve(sums: StudentSum, regression: Regression, population: Population) -> ErrorCurve:
    """Tabulate the error of an individual whose sorted shares of the leverage are the population's mean."""
    points = population.draw(_SHAPE_DRAWS, np.random.default_rng(0))
    squares = np.sort(regression.weights(points) ** 2, axis=1)
    shares = squares / squares.sum(axis=1, keepdims=True)
    typical_weights = np.sqrt(shares.mean(axis=0, keepdims=True))
    typical = sums.distributions(typical_weights)

    def log_pcs(r: float) -> float:
        return float(np.log1p(-typical.error(r)[0]))

    return ErrorCurve(log_pcs, floor=1e-4 * sums.alpha)


class _Pool(NamedTuple):
    """Individuals to draw from, in order of shape, with the running total of their weighted errors."""

    points: np.ndarray
    cumulative_error: np.ndarray

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw one individual from each of n slices that hold equal parts of the total."""
        shares = (np.arange(n) + rng.random(n)) / n
        chosen = np.searchsorted(self.cumulative_error, shares * self.cumulative_error[-1])
        return self.points[chosen]


@dataclass(frozen=True)
class _Correction:
    """The second step, which starts from the typical curve and the rough h that it gave."""

    sums: StudentSum
    regression: Regression
    curve: ErrorCurve
    rough_h: float

    def solve(self, source: Rule | _Pool, rtol: float) -> float:
        """Draw more and more individuals from `source`, until the copies agree on h."""
        rng = np.random.default_rng(0)
        affordable = 4 * (2**24 // (_POOL_PER_DRAW * COPIES * self.regression.d))  # pools of 2^26 numbers
        most_draws = min(_MOST_DRAWS, max(affordable, _FIRST_DRAWS))
        draws = _FIRST_DRAWS
        h = self.rough_h
        while True:
            points = np.vstack([pool.draw(draws, rng) for pool in self._pools(source, draws)])
            distributions = self.sums.distributions(self.regression.weights(points))
            rough_errors = self.curve.error(self.rough_h / distributions.scales)
            importance = self.sums.alpha / rough_errors / len(points)
            h = distributions.solve(importance, h)

            accuracy = _accuracy(distributions, importance, h)
            allowed = _SECOND_SHARE * rtol
            if accuracy <= allowed:
                return h
            if draws >= most_draws:
                combined = np.hypot(accuracy, _FIRST_SHARE * rtol)
                _frontend.warn(
                    f"h = {h:.5g} has a relative error of up to {combined:.1e}, not {rtol:.1e}. "
                    "Pass a larger rtol to critical_constant, and its result as h"
                )
                return h
            growth = 4 if accuracy > 2 * allowed else 2
            draws = min(growth * draws, most_draws)

    def make_pool(self, points: np.ndarray, probabilities: np.ndarray) -> _Pool:
        """Sort individuals by one measure of their shape, so that the draws are stratified by it."""
        # The sum of this power of the weights sets the tails if they are heavy, and else the kurtosis.
        power = {1: 1, 2: 1.5, 3: 3}.get(self.sums.dof, 4)
        scales = np.empty(len(points))
        shapes = np.empty(len(points))
        size = max(_BLOCK // self.regression.m, 1)
        for start in range(0, len(points), size):
            block = slice(start, start + size)
            squares = self.regression.weights(points[block]) ** 2
            scales[block] = np.sqrt(squares.sum(axis=1))
            shapes[block] = (squares ** (power / 2)).sum(axis=1) / scales[block] ** power

        order = np.argsort(shapes, kind="stable")
        errors = probabilities * self.curve.error(self.rough_h / scales)
        return _Pool(points[order], np.cumsum(errors[order]))

    def _pools(self, source: Rule | _Pool, draws: int) -> Iterator[_Pool]:
        """Yield a pool for each copy: the same one if it holds everyone, or else new points of the rule."""
        if isinstance(source, _Pool):
            yield from [source] * COPIES
            return
        batches = list(source.batches(points_per_cell(_POOL_PER_DRAW * draws, source)))
        for copy in range(COPIES):
            own = [batch for batch in batches if batch.copy == copy]
            points = np.vstack([batch.points for batch in own])
            weights = np.concatenate([batch.weights for batch in own])
            yield self.make_pool(points, weights)


def _accuracy(distributions: ErrorDistributions, importance: np.ndarray, h: float) -> float:
    """Return four standard errors of h, as a share of h. The draws are in order of their copies."""
    terms = importance * distributions.error(h)
    sum_of_each_copy = terms.reshape(COPIES, -1).sum(axis=1)
    standard_error = sum_of_each_copy.std(ddof=1) * np.sqrt(COPIES)
    error_at_larger_h = importance @ distributions.error(1.001 * h)
    slope = (terms.sum() - error_at_larger_h) / 0.001
    return float(4 * standard_error / slope)
