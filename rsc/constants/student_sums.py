"""The chance that the leader loses when every prediction error is a weighted sum of Student variables.

The errors W_1, ..., W_k are independent with one symmetric law F, and the leader loses if some rival's error
exceeds its own by more than r. That has probability 1 - E F(r + W)^(k - 1) (chapter 18).
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod

import numpy as np
from scipy import optimize, special, stats

from rsc.constants.chi_square import minimum_rule
from rsc.constants.dudewicz_dalal import straddle

_STEP = 1 / 16  # of the grids in log t, log |weight| and asinh w
_ANGLE = np.pi / 8  # of the ray along which a characteristic function is inverted
_STENCIL = range(-2, 4)
_BLOCK = 2**15  # numbers handled at once, so that they stay in the processor's cache


def _stencil(place: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the six indices and Lagrange weights that interpolate a table at fractional places."""
    below = place.astype(np.intp)
    gaps = [place - below - node for node in _STENCIL]
    pairs = [gaps[0] * gaps[1], gaps[2] * gaps[3], gaps[4] * gaps[5]]
    others = [pairs[1] * pairs[2], pairs[0] * pairs[2], pairs[0] * pairs[1]]
    for i, node in enumerate(_STENCIL):
        yield below + node, others[i // 2] * gaps[i ^ 1] / prod(node - n for n in _STENCIL if n != node)


def _log_characteristic(dof: int, t: np.ndarray) -> np.ndarray:
    """Return log E exp(itT), continuously along a ray from 0, as far as it is of any account.

    T is a normal variable of variance dof / chi-square. Averaging over that avoids the Bessel function of
    the closed form, which overflows with many degrees of freedom.
    """
    ratios, weights = minimum_rule(dof, 1, tail=1e-30, step=0.1)
    exponents = -np.outer(t**2 / 2, 1 / ratios)
    small = np.abs(t) < 0.5
    far = np.exp(exponents[~small]) @ weights
    far = far[: np.argmax(np.abs(far) < 1e-16) + 3]
    values = np.r_[special.log1p(special.expm1(exponents[small]) @ weights), np.log(far)]
    return values.real + 1j * np.cumsum(np.unwrap(np.diff(values.imag, prepend=0)))


class StudentSum:
    """k alternatives whose errors are sums of m weighted Student variables, for use near the error alpha.

    The characteristic function of such a sum is a product. It is inverted along a ray in the complex plane,
    where the integrand decays instead of oscillating, so one trapezoid rule in log |t| serves every tail
    from Cauchy's to the normal. For many individuals at once, that is two matrix products.

    With `alone`, k is 2 and the leader has no error, so a loss is the upper tail of one sum (chapter 19).
    """

    def __init__(self, k: int, dof: int, m: int, alpha: float, *, alone: bool = False) -> None:
        if alpha < 1e-11 * k or 1 - alpha < 1 / k + 1e-5:
            raise ValueError(
                "the constant of this procedure cannot be computed accurately for such an alpha. With k "
                "alternatives it needs alpha >= 2e-11 k and 1 - alpha >= 1/k + 1e-5. Use 'ts+'"
            )
        self.k, self.dof, self.m, self.alpha, self.alone = k, dof, m, alpha, alone
        self.floor = 1e-7 * alpha / k  # a tail probability of no account
        self.end = float(np.arcsinh(-special.stdtrit(dof, self.floor) * (1.5 if dof > 2 else np.sqrt(m))))
        power = min(dof, 2)  # near 0, the characteristic function falls like |t| to this power
        self._bins = int(np.log(1e9 * m) / power / _STEP) + 6
        start = np.log(self.floor / m) / power - _STEP * self._bins
        t = np.exp(np.arange(start, np.log(100), _STEP) + 1j * _ANGLE)
        logs = _log_characteristic(dof, t)
        used = np.arange(self._bins, len(logs) - 2)
        # Row b holds the log characteristic function of one variable with the weight exp((2 - b) * step).
        self._shifted = logs[used + 2 - np.arange(self._bins)[:, None]]
        self._single = logs[used]

        self._w = np.sinh(_STEP * np.arange(-2, self.end / _STEP + 4))
        waves = np.exp(self._single[:, None] + 1j * np.outer(t[used], np.abs(self._w))) * _STEP / np.pi
        kernel = np.hstack([1j * waves * np.where(self._w < 0, -1, 1), waves * t[used, None]])
        self._kernel = np.stack([kernel.real, -kernel.imag], axis=1).reshape(2 * len(used), -1)
        self._student = np.r_[special.stdtr(dof, -self._w), stats.t.pdf(self._w, dof)]
        self._least = np.r_[np.ones(len(self._w)), 1 / np.hypot(1, self._w)] * self.floor / 10
        # With a low target, the integrals must resolve the steep lower edge of the rivals' maximum.
        nodes, weights = special.roots_legendre((24 + int(5 * self.end)) * (1 if alpha < 0.3 else 3))
        self.nodes, self.weights = (nodes + 1) / 2, weights / 2

    def laws(self, weights: np.ndarray) -> "ErrorDistributions":
        """Return the law of sum_j a_j T_j for each row a of `weights`."""
        blocks = np.array_split(weights, -(-len(weights) * max(self.m, self._bins) // _BLOCK))
        tables = np.vstack([self._tabulate(block) for block in blocks if len(block)])
        return ErrorDistributions(self, np.linalg.norm(weights, axis=1), tables.reshape(len(weights), 2, -1))

    def _tabulate(self, weights: np.ndarray) -> np.ndarray:
        """Return the log tail and log density of each sum, with its weights scaled to length 1."""
        sizes = np.abs(weights)
        sizes[~sizes.any(axis=1), 0] = 1
        sizes /= np.linalg.norm(sizes, axis=1, keepdims=True)
        place = 2 + np.clip(-np.log(np.maximum(sizes, 1e-300)) / _STEP, 0, self._bins - 6)
        starts, cells = self._bins * np.arange(len(sizes))[:, None], self._bins * len(sizes)
        counts = np.zeros(cells)
        for index, share in _stencil(place):
            counts += np.bincount((starts + index).ravel(), share.ravel(), cells)
        logs = (counts.reshape(len(sizes), -1) @ self._shifted.view(float)).view(complex)
        # Only the difference from one Student variable is inverted, which spares the tails rounding error.
        values = self._student + special.expm1(logs - self._single).view(float) @ self._kernel
        return np.log(np.maximum(values, self._least))


class ErrorDistributions:
    """The laws of n individuals' prediction errors, each as a scale and a table over asinh(w / scale)."""

    def __init__(self, contest: StudentSum, scales: np.ndarray, tables: np.ndarray) -> None:
        self.contest, self.scales, self._tables = contest, scales, tables

    def __getitem__(self, which: slice | np.ndarray) -> "ErrorDistributions":
        return ErrorDistributions(self.contest, self.scales[which], self._tables[which])

    def _read(self, table: int, asinh_w: np.ndarray) -> np.ndarray:
        count, _, width = self._tables.shape
        starts, flat = width * (2 * np.arange(count)[:, None] + table), self._tables.ravel()
        place = 2 + np.clip(asinh_w, 0, self.contest.end) / _STEP
        return np.exp(sum(flat.take(starts + index) * share for index, share in _stencil(place)))

    def _tail(self, asinh_w: np.ndarray) -> np.ndarray:
        return self._read(0, asinh_w)

    def _density(self, asinh_w: np.ndarray) -> np.ndarray:
        return self._read(1, asinh_w) * (asinh_w < self.contest.end)

    def _beaten(self, asinh_w: np.ndarray) -> np.ndarray:
        """Return the chance that some rival's error exceeds w >= 0."""
        return -np.expm1((self.contest.k - 1) * np.log1p(-self._tail(asinh_w)))

    def error(self, h: float, lucky: "ErrorDistributions | None" = None) -> np.ndarray:
        """Return each individual's chance of a wrong selection under slippage.

        If `lucky` is given, the leader's error has that law on the side that helps it, and ours on the other.
        """
        if self.contest.alone:
            return self._tail(np.arcsinh(h / self.scales[:, None]))[:, 0]
        size, lucky = max(_BLOCK // 4 // len(self.contest.nodes), 1), lucky or self
        blocks = [slice(start, start + size) for start in range(0, len(self.scales), size)]
        return np.concatenate([self[block]._error(h, lucky[block]) for block in blocks])

    def _error(self, h: float, lucky: "ErrorDistributions") -> np.ndarray:
        contest, r = self.contest, h / self.scales[:, None]
        outward, reach = contest.end * contest.nodes, np.arcsinh(r)
        s, ds = np.sinh(outward), contest.end * contest.weights * np.cosh(outward)
        # The leader's error is above 0, between -r and 0, or below -r.
        shrink = (lucky.scales / self.scales)[:, None]
        above = (lucky._density(outward) * self._beaten(np.arcsinh(r + shrink * s))) @ ds
        own, rival, width = straddle(reach * (2 * contest.nodes - 1), r)
        between = (self._density(-own) * self._beaten(rival) * width * 2 * reach) @ contest.weights
        reprieved = (self._density(np.arcsinh(r + s)) * self._tail(outward) ** (contest.k - 1)) @ ds
        return np.maximum(above + between + self._tail(reach)[:, 0] - reprieved, contest.floor / 10)

    def solve(self, weights: np.ndarray, guess: float, lucky: "ErrorDistributions | None" = None) -> float:
        """Return the h at which the weighted sum of the errors is alpha, searching outward from `guess`."""

        @lru_cache
        def excess(log_h: float) -> float:
            return float(np.log(weights @ self.error(np.exp(log_h), lucky) / self.contest.alpha))

        near, step = float(np.log(guess)), 0.02 * np.sign(excess(float(np.log(guess))))
        while excess(near + step) * step > 0:
            near, step = near + step, 3 * step
        return float(np.exp(optimize.brentq(excess, near, near + step, xtol=1e-7)))
