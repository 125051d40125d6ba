"""Means that the model's terms cannot fit.

Notation: each array is (series, m) for m design points. `basis` is the design's (m, d) orthonormal basis, and
a point's *share* is 1 less its leverage: the part of its noise that stays in its residual.
"""

from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from rsc._numbers import format_number
from rsc.diagnostics.evidence import Finding, FirstStage
from rsc.diagnostics.pooling import LEVEL, worst_member

_LOUD = 4.0  # times the median variance, and more if n0 is small: a noisier point is weighted down to this
_HARMLESS = 0.25  # of delta: a misfit of about this size at every point is allowed for, as if it were noise
_GROSS = 2.0  # times delta: a root-mean-square misfit above this is a finding wherever it lies
_AT_BORDERS = 0.8  # times delta: so is one above this where the choice is close
_MOST_NEIGHBORS = 32  # that each design point is joined to
_ALONG = np.linspace(0.05, 0.95, 10)  # the places at which the line between two of them is judged


def lack_of_fit(
    misfits: np.ndarray, variances: np.ndarray, n0: int, basis: np.ndarray, known: Any, asymmetry: Any = 0.0
) -> np.ndarray:
    """Return a p-value for each row of residuals, from means with these estimated and `known` variances.

    The sum of squares is divided by its expectation, and both get the degrees of freedom that match their
    first two moments. With one residual this is Welch's test. Weighting each point by its own variance would
    trust the very samples that have missed a long tail, whose means and variances are both too small. So only
    points far noisier than most are weighted down, lest they drown the rest.
    """
    total = variances + known
    # A skewed sample's variance errs with its mean. The `asymmetry` is the square of the skewness.
    dof = np.broadcast_to((n0 - 1) / (1 + 2 * asymmetry), len(total))
    p = _f_test(misfits, variances, total, dof, basis)

    loud = _LOUD * (1 + (20 / n0) ** 3)
    loudest = total.max(axis=1)
    ceilings = np.maximum(loud * np.median(total, axis=1), 1e-8 * loudest)
    for row in np.flatnonzero(loudest > ceilings):
        scale = np.maximum(total[[row]] / ceilings[row], 1)
        weighted_basis, _ = np.linalg.qr(basis / np.sqrt(scale.T))
        residuals = misfits[row] / np.sqrt(scale)
        residuals -= residuals @ weighted_basis @ weighted_basis.T
        (p[row],) = _f_test(residuals, variances[row] / scale, total[row] / scale, dof[row], weighted_basis)
    return p


def _f_test(
    misfits: np.ndarray, variances: np.ndarray, total: np.ndarray, dof: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    m, d = basis.shape
    share = 1 - np.vecdot(basis, basis)
    expected = total @ share
    total = total / expected[:, None]
    variances = variances / expected[:, None]
    if m**2 <= total.size * d:
        projection = np.eye(m) - basis @ basis.T
        spread = np.vecdot(total @ projection**2, total)
    else:  # the same trace, without an array of m x m
        cross_terms = [np.sum((basis.T * row @ basis) ** 2) for row in total]
        spread = total**2 @ (2 * share - 1) + cross_terms
    error = ((variances * share) ** 2).sum(axis=1) / dof
    statistic = np.vecdot(misfits, misfits) / expected
    return special.fdtrc(1 / spread, 1 / np.maximum(error, 1e-9), statistic)


def cautious(variances: np.ndarray, n0: int) -> np.ndarray:
    """Raise each variance toward those around it, as far as a skewed sample could have fallen short."""
    of_point = np.median(variances, axis=0)
    of_series = np.median(variances, axis=1, keepdims=True)
    most = variances * 4 * (n0 - 1) / special.chdtri(n0 - 1, 0.999)
    raised = np.clip(np.maximum(of_point, of_series), variances, most)
    unseen = variances.mean(axis=1, keepdims=True) * min(12 / n0, 1)  # a coin that has fallen one way
    return np.where(variances > 0, raised, unseen)


def misfit(first: FirstStage, means: np.ndarray, variances: np.ndarray) -> Finding | None:
    """Find a misfit that is large beside delta, that the others do not share, and that matters.

    The `variances` are those of the `means`.
    """
    procedure = first.procedure
    if procedure.regression.saturated:
        return None
    delta = procedure.delta
    basis = procedure.regression.orthonormal
    share = 1 - np.vecdot(basis, basis)
    known = (_HARMLESS * delta) ** 2
    residuals = procedure.regression.residuals(means)
    unshared = residuals
    errors = variances
    if not first.paired:
        unshared, errors = _less_the_others(residuals, variances, known)
    flagged = lack_of_fit(unshared, errors, procedure.n0, basis, known) < LEVEL / len(means)
    if not flagged.any():
        return None

    mean_squares = (unshared**2 - errors * share).mean(axis=1)
    if mean_squares[flagged].max() <= (_GROSS * delta) ** 2:
        wrong, at_borders = _harm(first, means, residuals, variances * share)
        if wrong <= procedure.alpha and at_borders <= (_AT_BORDERS * delta) ** 2:
            return None

    sizes = np.abs(unshared)
    row = worst_member(flagged, sizes.max(axis=1) + np.abs(residuals).max(axis=1))
    point = int(sizes[row].argmax())
    amount = format_number(sizes[row, point])
    if not first.paired:
        amount += " beyond what the others share"
    return Finding(
        f"The means are not linear in the model's terms: {first.name(first.series[row], point)} misses its "
        f"fit by about {amount}, and delta is {format_number(delta, 6)}. More runs cannot reduce a misfit. "
        "Add terms with Covariates(..., basis=...), or narrow the population."
    )


def _less_the_others(
    residuals: np.ndarray, variances: np.ndarray, known: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take from each row a mean of the others, in which precise ones count most. Return the variances too."""
    weights = known / (variances.mean(axis=1, keepdims=True) + known)
    others_weight = np.maximum(weights.sum() - weights, 1e-300)
    weighted = weights * residuals
    others_mean = (weighted.sum(axis=0) - weighted) / others_weight
    parts = weights**2 * variances
    others_variance = np.maximum(parts.sum(axis=0) - parts, 0) / others_weight**2
    return residuals - others_mean, variances + others_variance


def _harm(
    first: FirstStage, means: np.ndarray, residuals: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """Return the share of wrong choices, and the mean square misfit where the two best are within delta.

    Both are estimated on the lines between neighboring design points, by linear interpolation.
    """
    procedure = first.procedure
    sign = -1 if procedure.minimize else 1
    at_points = np.array([sign * means, sign * (means - residuals), noise])
    if first.paired:  # the first alternative less itself
        at_points = np.insert(at_points, 0, 0, axis=1)
    weights = np.array([1 - _ALONG, _ALONG])
    wrong = []
    close = []
    for neighbors in _neighbors(procedure.regression.orthonormal):
        ends = np.stack([at_points, at_points[..., neighbors]], axis=-1)
        observed = ends[0] @ weights
        fitted = ends[1] @ weights
        variances = ends[2] @ weights**2
        best_two = fitted.argsort(axis=0)[-2:]
        runner_up, chosen = np.take_along_axis(observed, best_two, 0)
        wrong.append(observed.max(axis=0) - chosen > procedure.delta)
        (margin,) = np.diff(np.take_along_axis(fitted, best_two, 0), axis=0)
        margin_variance = np.take_along_axis(variances, best_two, 0).sum(axis=0)
        squared_misfit = (chosen - runner_up - margin) ** 2 - margin_variance
        close.append(squared_misfit[margin < procedure.delta])
    squares = np.concatenate(close)
    places = max(len(squares), procedure.alpha * np.size(wrong))  # a border narrower than alpha counts less
    return float(np.mean(wrong)), float(squares.sum() / places)


def _neighbors(basis: np.ndarray) -> np.ndarray:
    """Return a row with each design point's nearest neighbor, a row with its second nearest, and so on."""
    m, d = basis.shape
    _, nearest = KDTree(basis).query(basis, min(2 * d - 1, m, _MOST_NEIGHBORS))
    return nearest.T[1:]
