"""The chance of a wrong selection as a function of one number, tabulated once (chapter 6).

Notation
--------
V      an individual's leverage
r      h / sqrt(V)
g(r)   the probability of correct selection for that individual, or a lower bound on it

The double integral in equations (4) and (5) of Shen, Hong and Zhang depends on the individual only through
r. So a table of g turns the search for h into a problem in one dimension.
"""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, optimize

_FIRST_STEP = 0.03  # between the table's nodes, in asinh r
_STEP_GROWTH = 0.01  # the steps lengthen by this share of asinh r, as the curve straightens
_TINY = 1e-300  # stands in for 0 under a logarithm
_LEAST_LOG_R = -50  # so small an r that every selection is a guess


class ErrorCurve:
    """A spline through g(r), accurate in both of its tails.

    It interpolates log(-log g) against asinh(r). That is nearly straight whether the error probability is
    near 1 or near 0, and whether its tail is normal or, with few degrees of freedom, a power of r.

    Parameters
    ----------
    log_pcs : callable
        Maps r >= 0 to log g(r), which increases to 0.
    floor : float
        An error probability small enough to be of no account. The table ends there.
    """

    def __init__(self, log_pcs: Callable[[float], float], floor: float) -> None:
        node = 0.0
        nodes = [node]
        values = [np.log(-log_pcs(0.0))]
        while values[-1] > np.log(floor):
            node = node + _FIRST_STEP + _STEP_GROWTH * node
            error = -log_pcs(np.sinh(node))  # -log g is close to 1 - g, once that is small
            nodes.append(node)
            values.append(np.log(max(error, _TINY)))
        self._last_node = node
        self._spline = interpolate.make_interp_spline(nodes, values, k=5)

    def error(self, r: np.ndarray) -> np.ndarray:
        """Return 1 - g(r)."""
        asinh_r = np.minimum(np.arcsinh(r), self._last_node)
        log_pcs = -np.exp(self._spline(asinh_r))
        return -np.expm1(log_pcs)

    def solve(self, alpha: float, leverages: np.ndarray, probabilities: np.ndarray) -> float:
        """Return the h at which the mean of 1 - g(h / sqrt(V)) is alpha, over these leverages V."""
        r_per_h = 1 / np.sqrt(leverages)

        def log_error_over_alpha(log_h: float) -> float:
            errors = self.error(np.exp(log_h) * r_per_h)
            return float(np.log(probabilities @ errors / alpha))

        lowest = _LEAST_LOG_R - np.log(r_per_h.max())
        highest = self._last_node - np.log(r_per_h.min())  # puts everyone past the end of the table
        log_h = optimize.brentq(log_error_over_alpha, lowest, highest, xtol=1e-12)
        return float(np.exp(log_h))

    def solve_at(self, alpha: float, leverage: float) -> float:
        """Return the h at which an individual of this leverage has the error probability alpha."""
        return self.solve(alpha, np.array([leverage]), np.ones(1))


def negligible(alpha: float) -> float:
    """Return the floor for a curve that will be solved at alpha: seven powers of ten below it, or more.

    It is the same for every alpha from 1e-6 up, so that those share one table.
    """
    exponent = min(-6, np.floor(np.log10(alpha)))
    return float(10.0 ** (exponent - 7))
