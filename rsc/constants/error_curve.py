"""The chance of a wrong selection as a function of r = h / sqrt(leverage), tabulated once.

The double integral in equations (4) and (5) of Shen, Hong and Zhang depends on the individual only through
r. A table of it turns the search for h into a one-dimensional problem (chapter 6).
"""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, optimize


class ErrorCurve:
    """A spline through a probability of correct selection P(r), accurate in both of its tails.

    It interpolates log(-log P) against asinh(r). That is nearly straight whether the error probability is
    near 1 or near 0, and whether its tail is normal or, with few degrees of freedom, a power of r.

    Parameters
    ----------
    log_pcs : callable
        Maps r >= 0 to log P(r), which increases to 0.
    floor : float
        An error probability small enough to be of no account. The table ends there.
    """

    def __init__(self, log_pcs: Callable[[float], float], floor: float) -> None:
        nodes, values = [0.0], [np.log(-log_pcs(0.0))]
        while values[-1] > np.log(floor):
            nodes.append(nodes[-1] + 0.03 + 0.01 * nodes[-1])
            values.append(np.log(max(-log_pcs(np.sinh(nodes[-1])), 1e-300)))
        self._end = nodes[-1]
        self._spline = interpolate.make_interp_spline(nodes, values, k=5)

    def error(self, r: np.ndarray) -> np.ndarray:
        """Return 1 - P(r)."""
        return -np.expm1(-np.exp(self._spline(np.minimum(np.arcsinh(r), self._end))))

    def solve(self, alpha: float, leverages: np.ndarray, weights: np.ndarray) -> float:
        """Return the h at which the weighted sum of 1 - P(h / sqrt(leverage)) is alpha."""
        factors = 1 / np.sqrt(leverages)

        def excess(log_h: float) -> float:
            return float(np.log(weights @ self.error(np.exp(log_h) * factors) / alpha))

        highest = self._end - np.log(factors.min())
        return float(np.exp(optimize.brentq(excess, -50 - np.log(factors.max()), highest, xtol=1e-12)))


def negligible(alpha: float) -> float:
    """Return a floor for a curve that will be solved at alpha. It is rounded so that tables are shared."""
    return float(10.0 ** (min(-6, np.floor(np.log10(alpha))) - 7))
