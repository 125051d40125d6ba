"""The chance of a wrong selection as a function of r = h / sqrt(leverage), tabulated once.

The double integral in equations (4) and (5) of Shen, Hong and Zhang depends on the individual only through
r. A table of it turns the search for h into a one-dimensional problem (chapter 6).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import interpolate, optimize, special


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


def minimum_rule(dof: int, copies: int, tail: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for the smallest of `copies` independent chi-square variables, over `dof`.

    This is the trapezoid rule in log t, whose error falls exponentially with the number of nodes because the
    density is smooth and vanishes at both ends. Probability `tail` is left out at each end, and `step` is
    the spacing in units of the interquartile range.
    """
    shape = dof / 2

    def log_quantile(log_survival: float) -> float:
        each = log_survival / copies
        if each < -1:
            return float(np.log(special.gammainccinv(shape, np.exp(each))))
        return float(np.log(special.gammaincinv(shape, -np.expm1(each))))

    spread = min(log_quantile(np.log(0.25)) - log_quantile(np.log(0.75)), 1.0)
    u = np.arange(log_quantile(np.log(tail)), log_quantile(-tail), -step * spread)
    t = np.exp(u)
    log_density = (
        shape * (u - np.log(shape)) - (t - shape) + (copies - 1) * np.log(special.gammaincc(shape, t))
    )
    weights = np.exp(log_density - log_density.max())
    return t / shape, weights / weights.sum()


@lru_cache(maxsize=256)
def slepian_curve(k: int, dof: int, copies: int, floor: float) -> ErrorCurve:
    """Tabulate E_t[(E_s Phi(r / sqrt(dof (1/t + 1/s))))^(k - 1)], the lower bound on PCS(x).

    Here s and t are each the smallest of `copies` chi-square variables: 1 for TS, and m for TS+.
    """
    ratios, weights = minimum_rule(dof, copies, tail=floor / (100 * k), step=0.25)
    rows, columns = np.triu_indices(len(ratios))
    scales = -1 / np.sqrt(1 / ratios[rows] + 1 / ratios[columns])
    losses = np.empty((len(ratios), len(ratios)))

    def log_pcs(r: float) -> float:
        losses[rows, columns] = losses[columns, rows] = special.ndtr(r * scales)
        log_wins = (k - 1) * np.log1p(-losses @ weights)
        error = -weights @ np.expm1(log_wins)
        return float(np.log1p(-error) if error < 0.5 else special.logsumexp(log_wins, b=weights))

    return ErrorCurve(log_pcs, floor)
