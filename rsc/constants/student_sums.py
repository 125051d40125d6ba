"""The chance of a wrong selection when each prediction error is a sum of Student variables (chapter 18).

Notation
--------
a       (n, m) weights that the predictions for n individuals give to the m design points
scale   the length of an individual's weights, which is the square root of the leverage
W       the error of the leader, which is the best alternative: the sum of a_j T_j, over the scale
F       the distribution function of W, and of each rival's independent error. It is symmetric
r       h / scale

The leader loses if some rival's error exceeds r + W. That has the probability 1 - E[ F(r + W)^(k - 1) ].
`characteristic` tabulates F, and this module integrates.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from rsc.constants.characteristic import BLOCK, Inversion
from rsc.constants.dudewicz_dalal import change_variable


class StudentSum:
    """k alternatives whose errors are sums of m weighted Student variables, for use near the error alpha.

    With `alone`, k is 2 and the leader has no error, so a loss is the upper tail of one sum (chapter 19).
    """

    floor: float  # a tail probability of no account
    inversion: Inversion
    nodes: np.ndarray  # of a Gauss-Legendre rule on (0, 1), for the integrals over W
    node_weights: np.ndarray

    def __init__(self, k: int, dof: int, m: int, alpha: float, *, alone: bool = False) -> None:
        if alpha < 1e-11 * k or 1 - alpha < 1 / k + 1e-5:
            raise ValueError(
                "the constant of this procedure cannot be computed accurately for such an alpha. With k "
                "alternatives it needs alpha >= 2e-11 k and 1 - alpha >= 1/k + 1e-5. Use 'ts+'"
            )
        self.k = k
        self.dof = dof
        self.m = m
        self.alpha = alpha
        self.alone = alone
        self.floor = 1e-7 * alpha / k
        self.inversion = Inversion(dof, m, self.floor)

        count = 24 + int(5 * self.inversion.end)  # heavier tails make longer tables, and need more nodes
        if alpha >= 0.3:  # the integrals must then resolve the steep lower edge of the rivals' maximum
            count *= 3
        nodes, weights = special.roots_legendre(count)
        self.nodes = (nodes + 1) / 2
        self.node_weights = weights / 2

    def distributions(self, weights: np.ndarray) -> "ErrorDistributions":
        """Return the distribution of the sum of a_j T_j, for each row a of the (n, m) `weights`."""
        scales = np.linalg.norm(weights, axis=1)
        return ErrorDistributions(self, scales, self.inversion.tabulate(weights))


@dataclass(frozen=True, eq=False)
class ErrorDistributions:
    """The distributions of n individuals' prediction errors, each as a scale and a table of F."""

    sums: StudentSum
    scales: np.ndarray  # (n,)
    tables: np.ndarray  # (n, 2, nodes), from `Inversion.tabulate`

    def __getitem__(self, which: slice | np.ndarray) -> "ErrorDistributions":
        return ErrorDistributions(self.sums, self.scales[which], self.tables[which])

    def error(self, h: float, narrow: "ErrorDistributions | None" = None) -> np.ndarray:
        """Return each individual's chance of a wrong selection under slippage.

        If `narrow` is given, the leader's error follows it above 0, where an error helps the leader. The
        result then bounds the chance for all weights between those of `narrow` and these.
        """
        if self.sums.alone:
            r = h / self.scales[:, None]
            return self._tail(np.arcsinh(r))[:, 0]
        if narrow is None:
            narrow = self
        size = max(BLOCK // 4 // len(self.sums.nodes), 1)
        errors = []
        for start in range(0, len(self.scales), size):
            block = slice(start, start + size)
            errors.append(self[block]._integrate(h, narrow[block]))
        return np.concatenate(errors)

    def solve(
        self, probabilities: np.ndarray, guess: float, narrow: "ErrorDistributions | None" = None
    ) -> float:
        """Return the h at which the mean of `error` under these probabilities is alpha."""

        @lru_cache  # the root finder asks again for the two ends
        def log_error_over_alpha(log_h: float) -> float:
            errors = self.error(np.exp(log_h), narrow)
            return float(np.log(probabilities @ errors / self.sums.alpha))

        # Walk from the guess toward the root, in ever longer steps, until a step passes it.
        near = float(np.log(guess))
        step = 0.02 * np.sign(log_error_over_alpha(near))
        while log_error_over_alpha(near + step) * step > 0:
            near += step
            step *= 3
        log_h = optimize.brentq(log_error_over_alpha, near, near + step, xtol=1e-7)
        return float(np.exp(log_h))

    def _integrate(self, h: float, narrow: "ErrorDistributions") -> np.ndarray:
        """Add up the chance of a loss over three ranges of W. By symmetry each needs F only above 0."""
        sums = self.sums
        r = h / self.scales[:, None]
        asinh_r = np.arcsinh(r)
        # A rule for integrating over s > 0.
        asinh_s = sums.inversion.end * sums.nodes
        s = np.sinh(asinh_s)
        ds = sums.inversion.end * sums.node_weights * np.cosh(asinh_s)

        # W = s is above 0.
        shrink = (narrow.scales / self.scales)[:, None]
        beaten = self._some_rival_exceeds(np.arcsinh(r + shrink * s))
        above = (narrow._density(asinh_s) * beaten) @ ds

        # W is between -r and 0.
        y = asinh_r * (2 * sums.nodes - 1)
        asinh_w, asinh_level, dw_dy = change_variable(y, r)
        beaten = self._some_rival_exceeds(asinh_level)
        between = (self._density(-asinh_w) * beaten * dw_dy * 2 * asinh_r) @ sums.node_weights

        # W = -r - s is below -r. The leader then loses, unless every rival's error is below -s.
        below = self._tail(asinh_r)[:, 0]
        all_rivals_lower = self._tail(asinh_s) ** (sums.k - 1)
        below_but_wins = (self._density(np.arcsinh(r + s)) * all_rivals_lower) @ ds

        return np.maximum(above + between + below - below_but_wins, sums.floor / 10)

    def _tail(self, asinh_w: np.ndarray) -> np.ndarray:
        return self.sums.inversion.tail(self.tables, asinh_w)

    def _density(self, asinh_w: np.ndarray) -> np.ndarray:
        return self.sums.inversion.density(self.tables, asinh_w)

    def _some_rival_exceeds(self, asinh_w: np.ndarray) -> np.ndarray:
        """Return 1 - F(w)^(k - 1), for w >= 0."""
        log_one_below = np.log1p(-self._tail(asinh_w))
        return -np.expm1((self.sums.k - 1) * log_one_below)
