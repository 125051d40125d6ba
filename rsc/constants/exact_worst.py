"""The constant of exact+ and of the paired procedure for the worst-case target, between certified bounds.

The hardest individual need not be the one of highest leverage, because the shape of the prediction weights
matters too. Two bounds of chapter 18 drive a branch and bound: one holds for every shape at a given leverage,
and the other for all weights between two vectors, and is exact when they meet.
"""

import numpy as np
from scipy import optimize, special

from rsc.constants.chi_square import minimum_rule
from rsc.constants.error_curve import negligible
from rsc.constants.slepian import slepian_curve
from rsc.constants.student_sums import ErrorDistributions, StudentSum
from rsc.covariates.populations import Population
from rsc.designs import worst_case
from rsc.designs.boxes import Boxes
from rsc.designs.regression import Regression

_MOST_BOXES = 2**14  # whose weights are bounded, in all
_MOST_SIDES = 10  # with more continuous covariates, halving boxes gains nothing
_MOST_SPLITS = 400


def solve(
    contest: StudentSum, regression: Regression, population: Population, gap: float
) -> tuple[float, float]:
    """Return an h that some individual needs, and one that suffices for all.

    The search stops when they differ by the fraction `gap`, or when it has examined too many boxes.
    """
    point, leverage, highest = worst_case.search(regression, population)
    factor, one = any_shape(contest), np.ones(1)
    lower = contest.laws(regression.weights(point[None])).solve(one, factor * np.sqrt(leverage))
    upper = factor * np.sqrt(highest)
    if (boxes := Boxes.covering(regression, population)) is None:
        return lower, max(lower, upper)
    sides = int((boxes.low < boxes.high).any(axis=0).sum())
    if not sides:
        return (_try_everyone(contest, regression, boxes.low, factor, lower),) * 2
    budget, set_aside = _MOST_BOXES, 0.0
    for split in range(_MOST_SPLITS):
        ceilings = factor * np.sqrt(np.minimum(boxes.leverage_bounds(), highest))
        order = np.argsort(-ceilings, kind="stable")[: np.sum(ceilings > lower * (1 + gap))]
        set_aside = max(set_aside, ceilings[order[budget:]].max(initial=0))
        boxes, ceilings = boxes[order[:budget]], ceilings[order[:budget]]
        if not len(boxes):
            break
        budget -= len(boxes)
        narrow, wide = map(contest.laws, boxes.weight_bounds(np.sqrt(highest)))
        errors = wide.error(lower * (1 + gap), narrow)

        suspects = np.argsort(-errors)[:8]
        tried = contest.laws(regression.weights(boxes[suspects].probes()))
        lower = _largest_root(tried, tried, lower)
        live = errors > contest.alpha
        if not live.any():
            break
        if sides > _MOST_SIDES or 2 * live.sum() > budget or split == _MOST_SPLITS - 1:
            set_aside = max(
                set_aside, min(ceilings[live].max(), _largest_root(wide[live], narrow[live], lower))
            )
            break
        boxes = boxes[live].halved()
    return lower, float(max(lower, min(upper, max(lower * (1 + gap), set_aside))))


def _try_everyone(
    contest: StudentSum, regression: Regression, points: np.ndarray, factor: float, h: float
) -> float:
    """Raise h to suit each of finitely many individuals, down to a leverage that is too low to matter."""
    leverages = regression.leverage(points)
    order = np.argsort(-leverages, kind="stable")
    for block in np.split(order, range(1024, len(order), 1024)):
        if factor * np.sqrt(leverages[block[0]]) <= h:
            break
        laws = contest.laws(regression.weights(points[block]))
        h = _largest_root(laws, laws, h)
    return h


def _largest_root(wide: ErrorDistributions, narrow: ErrorDistributions, h: float) -> float:
    """Raise h until no individual's error exceeds alpha."""
    while (errors := wide.error(h, narrow)).max() > wide.contest.alpha:
        worst = errors.argmax(axis=0, keepdims=True)
        h = max(h, wide[worst].solve(np.ones(1), h, narrow[worst])) * (1 + 2e-7)
    return h


def any_shape(contest: StudentSum) -> float:
    """Return an r such that h = r sqrt(leverage) suffices, however the weights are shared out.

    The constant of TS+ is one. With more than two degrees of freedom, bounds on the tails give a better one.
    """
    k, dof, alpha = contest.k, contest.dof, contest.alpha
    r = slepian_curve(k, dof, contest.m, negligible(alpha)).solve(alpha, np.ones(1), np.ones(1))
    if dof <= 2:
        return r
    w = np.sinh(np.linspace(0, contest.end, 4096))
    thin, fat = tail_bounds(w[1:], dof)
    thin, fat = np.r_[0.5, thin], np.r_[0.5, fat]
    if contest.alone:
        return float(w[fat <= alpha].min(initial=r))
    # Both the leader's error and the level that a rival must pass are rounded down, to the safe side.
    levels = np.r_[-np.inf, -w[:0:-1], w]
    mass = np.diff(np.r_[0, fat[::-1], 1 - thin[1:], 1])
    beaten = np.r_[1, 1 - fat[:0:-1] ** (k - 1), -np.expm1((k - 1) * np.log1p(-fat))]

    def excess(r: float) -> float:
        return float(mass @ beaten[np.searchsorted(levels, levels + r, side="right") - 1] - alpha)

    return r if excess(r) > 0 else float(optimize.brentq(excess, 0, r, rtol=1e-9))


def tail_bounds(w: np.ndarray, dof: int) -> tuple[np.ndarray, np.ndarray]:
    """Bound P(sum_j u_j T_j > w) from below and above, over all unit vectors u, at increasing w > 0.

    The chance is E g(Y), where g(v) = Phi(-w / sqrt v) and Y is a weighted mean of variables R = dof /
    chi-square. A convex function of Y has a mean between its value at E R and its mean at R. So g is split,
    at its inflection v = w^2 / 3, into a convex part and a concave one.
    """
    ratios, weights = minimum_rule(dof, 1, tail=1e-45, step=0.1)
    v = np.r_[dof / (dof - 2), 1 / ratios] / w[:, None] ** 2
    g, knee = special.ndtr(-1 / np.sqrt(v)), np.sqrt(3)
    tangent = special.ndtr(-knee) + knee**3 / 2 * np.exp(-1.5) / np.sqrt(2 * np.pi) * (v - 1 / 3)
    convex = np.where(v < 1 / 3, g, tangent)
    concave = g - convex
    thin, fat = convex[:, 0] + concave[:, 1:] @ weights, convex[:, 1:] @ weights + concave[:, 0]
    return np.minimum.accumulate(np.clip(thin, 0, 0.5)), np.minimum.accumulate(np.clip(fat, 0, 0.5))
