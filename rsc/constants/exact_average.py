"""The constant of exact+ and of the paired procedure for the average target.

An individual's chance of a wrong selection depends mostly on the leverage, and a little on how the prediction
weights are shared among the design points. So we first give everyone one typical shape, which leaves a curve
in the leverage for `averaging` to solve. We then draw individuals in proportion to their errors under that
curve, and correct h by the mean ratio of their true errors to those (chapter 18).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsc import _frontend
from rsc.constants import averaging
from rsc.constants.error_curve import ErrorCurve
from rsc.constants.quadrature import COPIES
from rsc.constants.student_sums import StudentSum
from rsc.covariates.populations import Observed, Population
from rsc.covariates.weighted import list_individuals
from rsc.designs.regression import Regression

_FIRST_DRAWS = 32  # individuals in each copy whose true errors are computed
_MOST_DRAWS = 2**12
_POOL = 64  # individuals to choose among, for each one that is drawn
_MOST_SUMMED = 4096
_BLOCK = 2**17


def solve(contest: StudentSum, regression: Regression, population: Population, rtol: float) -> float:
    """Return h. Its standard error is at most a quarter of `rtol` times h, or a warning says what it is."""
    curve = _typical_curve(contest, regression.weights(population.draw(256, np.random.default_rng(0))))
    if (listed := list_individuals(population)) is not None:
        rough = averaging.solve(curve, contest.alpha, regression, population, rtol)
        if len(listed[0]) <= _MOST_SUMMED:
            return contest.laws(regression.weights(listed[0])).solve(listed[1], rough)
        everyone = [_Pool.of(*listed, contest, regression, curve, rough)] * COPIES
    else:
        assert not isinstance(population, Observed)
        rule = averaging.rule_for(curve, contest.alpha, regression, population)
        rough = averaging.refine(curve, contest.alpha, regression, rule, 0.8 * rtol)

    def pools(draws: int) -> Iterator[_Pool]:
        if listed is not None:
            yield from everyone
            return
        batches = list(rule.batches(2 ** int(np.log2(max(_POOL * draws / rule.cells, 64)))))
        for copy in range(COPIES):
            points, weights = zip(*(batch[1:] for batch in batches if batch[0] == copy), strict=True)
            yield _Pool.of(np.vstack(points), np.concatenate(weights), contest, regression, curve, rough)

    rng, draws, h = np.random.default_rng(0), _FIRST_DRAWS, rough
    most = min(_MOST_DRAWS, max(2**24 // (_POOL * COPIES * regression.d) * 4, _FIRST_DRAWS))
    while True:
        laws = contest.laws(regression.weights(np.vstack([pool.draw(draws, rng) for pool in pools(draws)])))
        weights = contest.alpha / curve.error(rough / laws.scales) / len(laws.scales)
        h = laws.solve(weights, h)
        shares = weights * laws.error(h)
        slope = (shares.sum() - weights @ laws.error(1.001 * h)) / 0.001
        spread = shares.reshape(COPIES, draws).sum(axis=1).std(ddof=1) * np.sqrt(COPIES)
        accuracy = 4 * spread / slope
        if accuracy <= 0.6 * rtol:  # the two steps' errors add in squares
            return h
        if draws >= most:
            _frontend.warn(
                f"h = {h:.5g} has a relative error of up to {np.hypot(accuracy, 0.8 * rtol):.1e}, not "
                f"{rtol:.1e}. Pass a larger rtol to critical_constant, and its result as h"
            )
            return h
        draws = min(draws * (4 if accuracy > 1.2 * rtol else 2), most)


def _typical_curve(contest: StudentSum, weights: np.ndarray) -> ErrorCurve:
    """Tabulate the error of an individual whose sorted shares of the leverage are the mean of these."""
    shares = np.sort(weights**2, axis=1)
    law = contest.laws(np.sqrt((shares / shares.sum(axis=1, keepdims=True)).mean(axis=0, keepdims=True)))
    return ErrorCurve(lambda r: float(np.log1p(-law.error(r)[0])), 1e-4 * contest.alpha)


class _Pool(NamedTuple):
    """Individuals in order of their weights' shape, and their running share of the wrong selections."""

    points: np.ndarray
    blame: np.ndarray

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        weights: np.ndarray,
        contest: StudentSum,
        regression: Regression,
        curve: ErrorCurve,
        h: float,
    ) -> "_Pool":
        # The sum of this power of the weights sets the tails if they are heavy, and else the kurtosis.
        power = {1: 1, 2: 1.5, 3: 3}.get(contest.dof, 4)
        size, scales, shapes = max(_BLOCK // regression.m, 1), [], []
        for start in range(0, len(points), size):
            squares = regression.weights(points[start : start + size]) ** 2
            scales.append(np.sqrt(squares.sum(axis=1)))
            shapes.append((squares ** (power / 2)).sum(axis=1) / scales[-1] ** power)
        order = np.argsort(np.concatenate(shapes), kind="stable")
        return cls(points[order], np.cumsum((weights * curve.error(h / np.concatenate(scales)))[order]))

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw one individual from each of n slices of equal blame."""
        return self.points[np.searchsorted(self.blame, (np.arange(n) + rng.random(n)) / n * self.blame[-1])]
