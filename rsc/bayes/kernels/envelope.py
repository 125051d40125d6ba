"""h(a, b) = E max(a + bZ) - max(a), the expected gain from choosing among lines after seeing Z.

It is a sum over the corners of the lines' upper envelope (Chapter 15). A corner at z, where the slope rises
by `rise`, adds rise * loss(|z|), and `loss` is the normal loss function. Only the first n lines are used.
"""

import math

from rsc.bayes.kernels.arrays import TIE, Floats
from rsc.bayes.kernels.compiler import entry, inline
from rsc.bayes.kernels.scaled import ZERO, Scaled, add, is_negligible, logarithm, normal_loss, times


@entry
def log_h(a: Floats, b: Floats, out: Floats) -> None:
    """Write log h of each row of a and b into out."""
    n = a.shape[1]
    for row in range(len(out)):
        h = add_h(ZERO, 1.0, a[row], b[row], n)
        out[row] = logarithm(h)


@inline
def add_h(total: Scaled, weight: float, a: Floats, b: Floats, n: int) -> Scaled:
    """Return total + weight * h(a, b)."""
    if n == 2:  # there is one corner at most, and no need to search for it
        rise = abs(b[0] - b[1])
        corner = abs(a[0] - a[1]) / rise
        if rise == 0.0 or is_negligible(total, weight * rise, corner):
            return total
        return add(total, times(weight * rise, normal_loss(corner)))

    top = 0
    for line in range(1, n):
        if a[line] > a[top]:
            top = line
    for sign in (1.0, -1.0):
        total = _add_corners(total, weight, a, b, n, top, sign)
    return total


@inline
def _add_corners(
    total: Scaled, weight: float, a: Floats, b: Floats, n: int, line: int, sign: float
) -> Scaled:
    """Walk along the envelope from z = 0, where `line` is on top, in the direction of the sign."""
    while True:
        # The next line on the envelope is the first of the steeper ones to cross this one.
        following = -1
        corner = math.inf
        steepest = 0.0
        for other in range(n):
            rise = sign * (b[other] - b[line])
            crossing = (a[line] - a[other]) / rise if rise > 0.0 else math.inf
            steepest = max(steepest, rise)
            if crossing < corner:
                following = other
                corner = crossing

        # All the corners from here on add at most weight * steepest * exp(-corner^2 / 2).
        if following < 0 or is_negligible(total, weight * steepest, corner):
            return total
        rise = sign * (b[following] - b[line])
        loss = normal_loss(max(corner, 0.0))
        total = add(total, times(weight * rise, loss))
        if rise == steepest:
            return total
        line = following


@inline
def add_ties(total: Scaled, weight: float, a: Floats, b: Floats, z: float, moments: Floats, n: int) -> Scaled:
    """Add weight times an importance-sampling estimate of E h(a, b), from one draw of the normal a and of z.

    `moments` has the covariance of a, and in its last row the mean. h is a sum over the pairs of lines that
    meet on the envelope. For each pair, move the draw to its law given that the two lines of a + bz tie. If
    they are then on top, the pair adds a term in the density of that tie, which is exact.
    """
    for i in range(n):
        for j in range(n):
            rise = b[i] - b[j]
            if not rise > 0.0:
                continue
            variance = tie_variance(moments, i, j, rise)
            # Given the tie, each variable moves by its covariance with the pair's difference, times this.
            pull = (a[i] - a[j] + rise * z) / variance
            corner = z - rise * pull
            if _is_on_top(a, b, moments, n, i, j, pull, corner):
                gap = moments[-1, i] - moments[-1, j]
                total = add(total, tie_term(weight, rise, gap, variance, corner))
    return total


@inline
def tie_variance(covariance: Floats, i: int, j: int, rise: float) -> float:
    """The variance of the difference between lines i and j of a + bZ, where a has this covariance."""
    of_intercepts = covariance[i, i] - 2.0 * covariance[i, j] + covariance[j, j]
    return max(of_intercepts, 0.0) + rise * rise


@inline
def tie_term(weight: float, rise: float, gap: float, variance: float, corner: float) -> Scaled:
    """What two lines add to weight * E h if they tie at z = corner, and are on top there.

    It is the density of the tie times rise^2 loss(|z|) / phi(z). The difference between the lines has the
    mean `gap` and this variance. All that is exponentially small is in the density.
    """
    loss, exponent = normal_loss(abs(corner))
    exponent += 0.5 * corner * corner
    exponent -= 0.5 * gap * gap / variance
    return weight * rise * rise / math.sqrt(variance) * loss, exponent


@inline
def is_below(lead: float, size: float, b: Floats, other: int, i: int, j: int) -> bool:
    """Whether another line is below the tie of i and j. It leads them by a sum of terms of this size."""
    if abs(lead) > TIE * size:
        return lead < 0.0
    # A singular prior can make three lines meet. Only the outer two count, and only once.
    return (b[j], j) < (b[other], other) < (b[i], i)


@inline
def _is_on_top(
    a: Floats, b: Floats, covariance: Floats, n: int, i: int, j: int, pull: float, corner: float
) -> bool:
    """Whether all other lines are below i and j, once the draw is moved so that those two tie."""
    rise = b[i] - b[j]
    for other in range(n):
        if other == i or other == j:
            continue
        drawn = a[other] - a[i]
        other_falls = (covariance[other, i] - covariance[other, j]) * pull
        pair_falls = (covariance[i, i] - covariance[i, j]) * pull
        lead = drawn - other_falls + pair_falls + (b[other] - b[i]) * corner
        size = abs(drawn) + abs(other_falls) + abs(rise * corner)
        if not is_below(lead, size, b, other, i, j):
            return False
    return True
