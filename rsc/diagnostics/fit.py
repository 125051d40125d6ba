"""Means that the model's terms cannot fit."""

from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from rsc.diagnostics.evidence import FirstStage
from rsc.diagnostics.pooling import LEVEL

_LOUD = 4.0  # times the median variance, and more if n0 is small: a noisier point is weighted down to this
_HARMLESS = 0.25  # of delta: a misfit of about this size at every point is allowed for, as if it were noise
_GROSS = 2.0  # times delta: a root-mean-square misfit above this is a finding wherever it lies
_AT_BORDERS = 0.8  # times delta: so is one above this where the choice is close
_MOST_NEIGHBORS = 32  # that each design point is joined to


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
    ceiling = np.maximum(_LOUD * (1 + (20 / n0) ** 3) * np.median(total, axis=1), 1e-8 * total.max(axis=1))
    for i in np.flatnonzero(total.max(axis=1) > ceiling):
        scale = np.maximum(total[i : i + 1] / ceiling[i], 1)
        weighted, values = np.linalg.qr(basis / np.sqrt(scale.T))[0], misfits[i] / np.sqrt(scale)
        values -= values @ weighted @ weighted.T
        p[i] = _f_test(values, variances[i] / scale, total[i] / scale, dof[i], weighted)[0]
    return p


def _f_test(
    misfits: np.ndarray, variances: np.ndarray, total: np.ndarray, dof: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    share = 1 - np.vecdot(basis, basis)
    expected = total @ share
    total, variances = total / expected[:, None], variances / expected[:, None]
    if len(basis) ** 2 <= total.size * basis.shape[1]:
        spread = np.vecdot(total @ (np.eye(len(basis)) - basis @ basis.T) ** 2, total)
    else:  # the same trace, without an array of m x m
        spread = total**2 @ (2 * share - 1) + [np.sum((basis.T * row @ basis) ** 2) for row in total]
    error = np.maximum(((variances * share) ** 2).sum(axis=1) / dof, 1e-9)
    return special.fdtrc(1 / spread, 1 / error, np.vecdot(misfits, misfits) / expected)


def cautious(variances: np.ndarray, n0: int) -> np.ndarray:
    """Raise each variance toward those around it, as far as a skewed sample could have fallen short."""
    usual = np.maximum(np.median(variances, axis=0), np.median(variances, axis=1)[:, None])
    most = variances * 4 * (n0 - 1) / special.chdtri(n0 - 1, 0.999)
    unseen = variances.mean(axis=1, keepdims=True) * min(12 / n0, 1)  # a coin that has fallen one way
    return np.where(variances > 0, np.clip(usual, variances, most), unseen)


def misfit(study: FirstStage, means: np.ndarray, variances: np.ndarray) -> str | None:
    """Find a misfit that is large beside delta, that the others do not share, and that matters."""
    procedure = study.procedure
    basis, delta = procedure.regression.orthonormal, procedure.delta
    if procedure.regression.saturated:
        return None
    own = misfits = procedure.regression.residuals(means)
    known, share = (_HARMLESS * delta) ** 2, 1 - np.vecdot(basis, basis)
    noise = variances * share
    if not study.paired:  # compare each with a mean of the others, in which the precise ones count most
        weights = known / (variances.mean(axis=1, keepdims=True) + known)
        others = np.maximum(weights.sum() - weights, 1e-300)
        misfits = own - ((weights * own).sum(axis=0) - weights * own) / others
        parts = weights**2 * variances
        variances = variances + np.maximum(parts.sum(axis=0) - parts, 0) / others**2
    flagged = lack_of_fit(misfits, variances, procedure.n0, basis, known) < LEVEL / len(means)
    if not flagged.any():
        return None
    if (misfits**2 - variances * share)[flagged].mean(axis=1).max() <= (_GROSS * delta) ** 2:
        wrong, at_borders = _harm(study, means, own, noise)
        if wrong <= procedure.alpha and at_borders <= (_AT_BORDERS * delta) ** 2:
            return None
    i = int(np.where(flagged, np.abs(misfits).max(axis=1) + np.abs(own).max(axis=1), 0).argmax())
    j = int(np.abs(misfits[i]).argmax())
    return (
        f"The means are not linear in the model's terms: {study.name(study.series[i], j)} misses its fit by "
        f"about {abs(misfits[i, j]):.3g}{' beyond what the others share' * (not study.paired)}, and delta is "
        f"{delta:g}. More runs cannot reduce a misfit. Add terms with Covariates(..., basis=...), or narrow "
        "the population."
    )


def _harm(
    study: FirstStage, means: np.ndarray, misfits: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """Return the share of wrong choices, and the mean square misfit where the two best are within delta.

    Both are estimated on the lines between neighboring design points, by linear interpolation.
    """
    sign, delta = -1 if study.procedure.minimize else 1, study.procedure.delta
    ends = np.array([sign * means, sign * (means - misfits), noise])
    if study.paired:
        ends = np.insert(ends, 0, 0, axis=1)
    along, wrong, close = np.linspace(0.05, 0.95, 10), [], []
    weights = np.array([[1 - along, along]] * 2 + [[(1 - along) ** 2, along**2]])[:, None]
    basis = study.procedure.regression.orthonormal
    for others in (
        KDTree(basis).query(basis, min(2 * basis.shape[1] - 1, len(basis), _MOST_NEIGHBORS))[1].T[1:]
    ):
        lines = np.stack([ends, ends[..., others]], axis=-1) @ weights
        seen, fit, variance = np.take_along_axis(lines, lines[1:2].argsort(axis=1)[:, -2:], 1)
        wrong.append(lines[0].max(axis=0) - seen[1] > delta)
        gap = fit[1] - fit[0]
        close.append(((seen[1] - seen[0] - gap) ** 2 - variance.sum(axis=0))[gap < delta])
    squares = np.concatenate(close)
    return float(np.mean(wrong)), float(
        squares.sum() / max(len(squares), study.procedure.alpha * np.size(wrong))
    )
