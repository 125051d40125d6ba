"""The distribution of a weighted sum of Student variables, from its characteristic function (chapter 18).

Notation
--------
T_j    independent Student variables with dof degrees of freedom, for j = 1, ..., m
u      (n, m) weights for n sums, with each row scaled to length 1
W      the sum of u_j T_j
phi    the characteristic function of one T_j. That of W is the product of the phi(|u_j| t)

The product is inverted along a ray in the complex plane, where the integrand decays instead of oscillating.
So one trapezoid rule in log |t| serves every tail, from Cauchy's to the normal. The grid of log |u_j| has the
same step as that of log |t|, so multiplying t by a weight only shifts one table of log phi. For many sums at
once, the whole inversion is then two matrix products.
"""

from collections.abc import Iterator
from math import ceil, prod

import numpy as np
from scipy import special, stats

from rsc.constants.chi_square import minimum_rule

BLOCK = 2**15  # numbers handled at once, so that they stay in the processor's cache

_STEP = 1 / 16  # of the grids in log |t|, log |u_j| and asinh w
_ANGLE = np.pi / 8  # of the ray
_LARGEST_T = 100  # by which phi has vanished
_STENCIL = range(-2, 4)  # the nodes that interpolate between the nodes 0 and 1
_MARGIN = 2  # extra nodes at the start of each grid, for the stencil to reach back to
_TINY = 1e-300  # stands in for 0 under a logarithm


class Inversion:
    """Tabulates the upper tail and the density of W, on a grid of asinh w from 0 to `end`.

    Parameters
    ----------
    dof, m : int
        The degrees of freedom of each Student variable, and how many are summed.
    floor : float
        A tail probability of no account. The tables end where the tail falls below it.
    """

    end: float

    def __init__(self, dof: int, m: int, floor: float) -> None:
        self._m = m
        # How much farther the tail of W can reach than that of one Student variable.
        widening = 1.5 if dof > 2 else np.sqrt(m)
        self.end = float(np.arcsinh(-special.stdtrit(dof, floor) * widening))

        # Near 0, log phi falls like |t| to this power. That says how small a weight or a t can matter.
        power = min(dof, 2)
        self._bins = int(np.log(1e9 * m) / power / _STEP) + len(_STENCIL)  # nodes in the grid of weights
        least_log_t = np.log(floor / m) / power - _STEP * self._bins
        t = np.exp(np.arange(least_log_t, np.log(_LARGEST_T), _STEP) + 1j * _ANGLE)
        log_phi = _log_characteristic(dof, t)

        # The integral uses the nodes that leave room for every shift. Row b of `_shifted` is log phi(u t)
        # at those nodes, for the weight u = exp((_MARGIN - b) * _STEP).
        used = np.arange(self._bins, len(log_phi) - _MARGIN)
        shifts = np.arange(self._bins)[:, None]
        self._shifted = log_phi[used + _MARGIN - shifts]
        self._log_phi = log_phi[used]

        # Each of these holds the columns for the tail at every w, and then those for the density.
        w = np.sinh(_STEP * np.arange(-_MARGIN, self.end / _STEP + _STENCIL.stop))
        self._kernel = _inversion_kernel(t[used], self._log_phi, w)
        self._one_student = np.concatenate([special.stdtr(dof, -w), stats.t.pdf(w, dof)])
        self._least = np.concatenate([np.ones(len(w)), 1 / np.hypot(1, w)]) * floor / 10

    def tabulate(self, weights: np.ndarray) -> np.ndarray:
        """Map (n, m) weights of any length to (n, 2, nodes) tables: the log tail and log density of W."""
        n = len(weights)
        blocks = np.array_split(weights, ceil(n * max(self._m, self._bins) / BLOCK))
        tables = [self._tabulate_block(block) for block in blocks if len(block)]
        return np.vstack(tables).reshape(n, 2, -1)

    def _tabulate_block(self, weights: np.ndarray) -> np.ndarray:
        counts = self._count_weights(weights)
        # A complex matrix viewed as floats has its real and imaginary parts side by side.
        log_product = (counts @ self._shifted.view(float)).view(complex)
        # Only the difference from one Student variable is inverted, which spares the tails rounding error.
        relative_difference = special.expm1(log_product - self._log_phi)
        values = self._one_student + relative_difference.view(float) @ self._kernel
        return np.log(np.maximum(values, self._least))

    def _count_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return (n, bins) counts of the |u_j| at each node of their grid. Each is shared among six nodes."""
        n = len(weights)
        sizes = np.abs(weights)
        sizes[~sizes.any(axis=1), 0] = 1  # a sum with no weight has the scale 0, so any shape will do
        sizes /= np.linalg.norm(sizes, axis=1, keepdims=True)
        steps_down = -np.log(np.maximum(sizes, _TINY)) / _STEP
        place = _MARGIN + np.clip(steps_down, 0, self._bins - len(_STENCIL))

        row_starts = self._bins * np.arange(n)[:, None]
        counts = np.zeros(n * self._bins)
        for node, share in _interpolation_weights(place):
            counts += np.bincount((row_starts + node).ravel(), share.ravel(), len(counts))
        return counts.reshape(n, self._bins)

    def tail(self, tables: np.ndarray, asinh_w: np.ndarray) -> np.ndarray:
        """Return P(W > w) for w >= 0, with a row for each sum. `asinh_w` has those rows, or is one row."""
        return self._interpolate(tables, 0, asinh_w)

    def density(self, tables: np.ndarray, asinh_w: np.ndarray) -> np.ndarray:
        """Return the density of W at w >= 0, shaped as `tail` is. It is 0 past the end of the tables."""
        return self._interpolate(tables, 1, asinh_w) * (asinh_w < self.end)

    def _interpolate(self, tables: np.ndarray, which: int, asinh_w: np.ndarray) -> np.ndarray:
        n, _, width = tables.shape
        flat = tables.ravel()
        row_starts = width * (2 * np.arange(n)[:, None] + which)
        place = _MARGIN + np.clip(asinh_w, 0, self.end) / _STEP
        terms = (flat.take(row_starts + node) * share for node, share in _interpolation_weights(place))
        return np.exp(sum(terms))


def _log_characteristic(dof: int, t: np.ndarray) -> np.ndarray:
    """Return log phi(t), continuously along a ray from 0, as far as phi is of any account.

    T is a normal variable of variance dof / chi-square. Averaging over that avoids the Bessel function of
    the closed form, which overflows with many degrees of freedom.
    """
    ratios, weights = minimum_rule(dof, 1, tail=1e-30, step=0.1)
    exponents = -np.outer(t**2 / 2, 1 / ratios)

    near = np.abs(t) < 0.5  # where phi is so close to 1 that only phi - 1 keeps its precision
    log_phi_near = special.log1p(special.expm1(exponents[near]) @ weights)
    phi_far = np.exp(exponents[~near]) @ weights
    first_negligible = np.argmax(np.abs(phi_far) < 1e-16)
    phi_far = phi_far[: first_negligible + 1 + _MARGIN]
    log_phi = np.concatenate([log_phi_near, np.log(phi_far)])

    # The logarithm folds angles into (-pi, pi]. Undo its jumps.
    turns = np.unwrap(np.diff(log_phi.imag, prepend=0))
    return log_phi.real + 1j * np.cumsum(turns)


def _inversion_kernel(t: np.ndarray, log_phi: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the real matrix that maps a relative change in phi to the changes in the tail and the density.

    It has two rows for each t, which multiply the real and the imaginary part of the change there.
    """
    waves = np.exp(log_phi[:, None] + 1j * np.outer(t, np.abs(w))) * _STEP / np.pi
    for_tail = 1j * waves * np.where(w < 0, -1, 1)
    for_density = waves * t[:, None]
    kernel = np.hstack([for_tail, for_density])
    return np.stack([kernel.real, -kernel.imag], axis=1).reshape(2 * len(t), -1)


def _interpolation_weights(place: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the six nodes around each fractional place in a table, with their Lagrange weights.

    A node's weight is the product of the gaps from the place to the other five nodes, over a constant. The
    gaps are multiplied in pairs, so that the six products share their work.
    """
    below = place.astype(np.intp)
    gaps = [place - below - offset for offset in _STENCIL]
    pairs = [gaps[0] * gaps[1], gaps[2] * gaps[3], gaps[4] * gaps[5]]
    other_pairs = [pairs[1] * pairs[2], pairs[0] * pairs[2], pairs[0] * pairs[1]]
    partners = [gaps[1], gaps[0], gaps[3], gaps[2], gaps[5], gaps[4]]
    for i, offset in enumerate(_STENCIL):
        constant = prod(offset - other for other in _STENCIL if other != offset)
        yield below + offset, other_pairs[i // 2] * partners[i] / constant
