"""A curve in the means that the choices do not feel, because all the alternatives share it.

It breaks no guarantee, so it is no finding. But a plane through it gives wrong predictions.
"""

from collections.abc import Sequence

import numpy as np

from rsc.diagnostics.evidence import FirstStage, request_means
from rsc.diagnostics.fit import lack_of_fit
from rsc.engine.samples import ROUNDING
from rsc.engine.tally import Tally
from rsc.policy.curve import Interpolation, SharedCurve

_LEVEL = 1e-4  # the chance that linear means with normal errors are given a curve
_MOSTLY = 4.0  # a curve is shared if its mean square is this many times what the alternatives add to it


@np.errstate(all="ignore")
def shared_curve(first: FirstStage, later: Sequence[Tally]) -> SharedCurve | None:
    """Return what the planes leave of the means of these rounds and the first, unless noise explains it.

    If the alternatives bend in different ways, the curve is zero, and only widens the standard errors.
    """
    regression = first.procedure.regression
    if regression.saturated:
        return None
    means, errors = _means_and_errors(first, later)
    residuals = regression.residuals(means)
    average = residuals.mean(axis=0)
    average_errors = errors.mean(axis=0)
    if not first.paired:
        average_errors /= len(means)

    rounding = ROUNDING * np.abs(means).max()
    rows = np.vstack([residuals, average])
    row_errors = np.vstack([errors, average_errors])
    p = lack_of_fit(rows, row_errors, first.procedure.n0, regression.orthonormal, rounding**2)
    if not (p * len(rows) < _LEVEL).any():
        return None

    leftover = _beyond_noise(residuals - average, errors)
    if np.mean(average**2) > _MOSTLY * leftover.mean():
        leftover += average_errors.mean()
    else:
        average = np.zeros(regression.m)
        leftover = _beyond_noise(residuals, errors)
    interpolation = Interpolation(regression.features, regression.points)
    return SharedCurve(regression.features, interpolation.points, interpolation.at_points(average), leftover)


def _beyond_noise(residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return np.maximum((residuals**2 - errors).mean(axis=1), 0)


def _means_and_errors(first: FirstStage, later: Sequence[Tally]) -> tuple[np.ndarray, np.ndarray]:
    """Return each alternative's (k, m) means, and the variances of their errors."""
    means, sizes, variances = first.with_later(later)
    if not first.paired:
        return means, variances / sizes
    n0 = first.procedure.n0
    sums, more = first.later_sums(later)
    means = (n0 * request_means(first.tallies[0]).T + sums) / (n0 + more)
    # The first alternative's standard deviation and that of a difference bound the other's.
    own_sd = np.sqrt(first.tallies[0].summaries[:, 2] / (n0 - 1))
    sd = own_sd + np.sqrt(np.insert(variances, 0, 0, axis=0))
    return means, sd**2 / (n0 + more)
