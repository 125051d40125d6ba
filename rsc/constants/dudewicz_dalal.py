"""The error curve of the exact procedure."""

from functools import lru_cache

import numpy as np
from scipy import special

from rsc.constants.error_curve import ErrorCurve


def straddle(y: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return asinh w, asinh(w + r) and dw/dy, where y = asinh w + asinh(w + r).

    With heavy tails the integrand changes quickly near w = 0 and near w = -r. It is smooth in y at both.
    """
    half = np.arcsinh(r / (2 * np.cosh(y / 2)))
    own, rival = y / 2 - half, y / 2 + half
    return own, rival, 1 / (1 / np.cosh(own) + 1 / np.cosh(rival))


@lru_cache(maxsize=256)
def student_curve(k: int, dof: int, floor: float) -> ErrorCurve:
    """Tabulate E F(r + T)^(k - 1), where T has Student's law F: the equation of Dudewicz and Dalal."""
    reach = -special.stdtrit(dof, floor / 1000)

    def log_pcs(r: float) -> float:
        end = np.arcsinh(reach) + np.arcsinh(reach + r)
        own, rival, width = straddle(np.arange(-end, end, 0.1), r)
        weights = width * np.exp(-(dof + 1) / 2 * np.log1p(np.sinh(own) ** 2 / dof))
        weights /= weights.sum()
        tail = np.maximum(special.stdtr(dof, -np.abs(np.sinh(rival))), 1e-300)
        log_wins = (k - 1) * np.where(rival > 0, np.log1p(-tail), np.log(tail))
        error = -weights @ np.expm1(log_wins)
        return float(np.log1p(-error) if error < 0.5 else np.log(weights @ np.exp(log_wins)))

    return ErrorCurve(log_pcs, floor)
