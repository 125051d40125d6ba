"""The error curve of the exact procedure, from the equation of Dudewicz and Dalal (chapter 18).

    g(r) = E[ F(r + W)^(k - 1) ].

Notation
--------
r   h / sqrt(leverage)
W   the standardized error of the leader, which is the best alternative
F   the distribution function of W and of each rival's error: Student's, with dof degrees of freedom
"""

from functools import lru_cache

import numpy as np
from scipy import special

from rsc.constants.error_curve import ErrorCurve

_STEP = 0.1  # of the trapezoid rule in y
_TINY = 1e-300  # stands in for 0 under a logarithm


@lru_cache(maxsize=256)
def student_curve(k: int, dof: int, floor: float) -> ErrorCurve:
    """Tabulate g, down to an error probability of `floor`."""
    largest_w = -special.stdtrit(dof, floor / 1000)

    def log_pcs(r: float) -> float:
        largest_y = np.arcsinh(largest_w) + np.arcsinh(largest_w + r)
        y = np.arange(-largest_y, largest_y, _STEP)
        asinh_w, asinh_level, dw_dy = change_variable(y, r)
        log_density = -(dof + 1) / 2 * np.log1p(np.sinh(asinh_w) ** 2 / dof)
        weights = dw_dy * np.exp(log_density)
        weights /= weights.sum()

        # A rival wins if its error passes the level r + w.
        smaller_tail = special.stdtr(dof, -np.abs(np.sinh(asinh_level)))
        smaller_tail = np.maximum(smaller_tail, _TINY)
        log_beats_one = np.where(asinh_level > 0, np.log1p(-smaller_tail), np.log(smaller_tail))
        log_beats_all = (k - 1) * log_beats_one
        error = -weights @ np.expm1(log_beats_all)
        if error < 0.5:  # work from whichever of g and 1 - g is the smaller, to keep its precision
            return float(np.log1p(-error))
        return float(np.log(weights @ np.exp(log_beats_all)))

    return ErrorCurve(log_pcs, floor)


def change_variable(y: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return asinh w, asinh(w + r) and dw/dy, where y = asinh w + asinh(w + r).

    With heavy tails the integrand of g changes quickly near w = 0 and near w = -r. It is smooth in y at both.
    """
    half_gap = np.arcsinh(r / (2 * np.cosh(y / 2)))
    asinh_w = y / 2 - half_gap
    asinh_level = y / 2 + half_gap
    dy_dw = 1 / np.cosh(asinh_w) + 1 / np.cosh(asinh_level)
    return asinh_w, asinh_level, 1 / dy_dw
