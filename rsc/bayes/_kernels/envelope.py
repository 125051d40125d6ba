"""h, the expected gain from choosing among lines, as a sum over the corners of their upper envelope."""

import math

from rsc.bayes._kernels.arrays import TIE, Floats
from rsc.bayes._kernels.compiler import entry, inline

# A positive number is held as a pair (m, e) that means m exp(e), so that it cannot underflow.


@inline
def add(m: float, e: float, other_m: float, other_e: float) -> tuple[float, float]:
    if other_m == 0.0:
        return m, e
    if m == 0.0:
        return other_m, other_e
    if other_e == e:
        return m + other_m, e
    if other_e < e:
        return m + other_m * math.exp(other_e - e), e
    return m * math.exp(e - other_e) + other_m, other_e


@inline
def _loss(c: float) -> tuple[float, float]:
    """The normal loss function E max(Z - c, 0), for c >= 0."""
    if c < 10.0:
        density = math.exp(-0.5 * c * c) * (1.0 / math.sqrt(2.0 * math.pi))
        return density - 0.5 * c * math.erfc(c * math.sqrt(0.5)), 0.0
    # phi(c) (1 / c^2 - 3 / c^4 + 15 / c^6 - ...): the first term left out is below 1e-12 of the sum.
    u = 1.0 / (c * c)
    series = 1.0
    for odd in range(27, 1, -2):
        series = 1.0 - odd * u * series
    return u * series * (1.0 / math.sqrt(2.0 * math.pi)), -0.5 * c * c


@inline
def _negligible(m: float, e: float, size: float, corner: float) -> bool:
    """Whether size exp(-corner^2 / 2) is below the rounding error of (m, e): 1e9 exp(-60) < 1e-17."""
    return -0.5 * corner * corner < e - 60.0 and size < 1e9 * m


@inline
def add_h(m: float, e: float, weight: float, a: Floats, b: Floats, n: int) -> tuple[float, float]:
    """Add weight h(a[:n], b[:n]) to (m, e), walking along the upper envelope from z = 0 in each direction."""
    if n == 2:
        rise = abs(b[0] - b[1])
        corner = abs(a[0] - a[1]) / rise
        if rise == 0.0 or _negligible(m, e, weight * rise, corner):
            return m, e
        loss, exponent = _loss(corner)
        return add(m, e, weight * rise * loss, exponent)
    top = 0
    for i in range(1, n):
        if a[i] > a[top]:
            top = i
    for sign in (1.0, -1.0):
        line = top
        while True:
            following, corner, steepest = -1, math.inf, 0.0
            for i in range(n):
                rise = sign * (b[i] - b[line])
                crossing = (a[line] - a[i]) / rise if rise > 0.0 else math.inf
                steepest = max(steepest, rise)
                if crossing < corner:
                    following, corner = i, crossing
            # All the corners from here on add at most weight * steepest * exp(-corner^2 / 2).
            if following < 0 or _negligible(m, e, weight * steepest, corner):
                break
            loss, exponent = _loss(max(corner, 0.0))
            rise = sign * (b[following] - b[line])
            m, e = add(m, e, weight * rise * loss, exponent)
            if rise == steepest:
                break
            line = following
    return m, e


@inline
def add_ties(
    m: float, e: float, weight: float, a: Floats, b: Floats, z: float, moments: Floats, n: int
) -> tuple[float, float]:
    """Add weight times an importance-sampling estimate of E h(a, b), from one draw of the normal a and of z.

    h is a sum over the pairs of lines that meet on the envelope. For each pair, move the draw to its law
    given that the two lines of a + bz tie. If they are then on top, the pair adds the density of that tie
    times (b_i - b_j)^2 loss(|z|) / phi(z). All that is exponentially small is in the density, which is exact.
    """
    for i in range(n):
        for j in range(n):
            rise = b[i] - b[j]
            if not rise > 0.0:
                continue
            variance = max(moments[i, i] - 2.0 * moments[i, j] + moments[j, j], 0.0) + rise * rise
            pull = (a[i] - a[j] + rise * z) / variance
            corner = z - rise * pull
            on_top = True
            for other in range(n):
                if other == i or other == j:
                    continue
                drawn, moved = a[other] - a[i], (moments[other, i] - moments[other, j]) * pull
                lead = drawn - moved + (moments[i, i] - moments[i, j]) * pull + (b[other] - b[i]) * corner
                if abs(lead) > TIE * (abs(drawn) + abs(moved) + abs(rise * corner)):
                    on_top = lead < 0.0
                else:  # a singular prior can make three lines meet. Only the outer two count, once
                    on_top = (b[j], j) < (b[other], other) < (b[i], i)
                if not on_top:
                    break
            if on_top:
                gap = moments[-1, i] - moments[-1, j]
                loss, exponent = _loss(abs(corner))
                exponent = (exponent + 0.5 * corner * corner) - 0.5 * gap * gap / variance
                m, e = add(m, e, weight * rise * rise / math.sqrt(variance) * loss, exponent)
    return m, e


@entry
def log_h(a: Floats, b: Floats, out: Floats) -> None:
    """Write log h of each row of a and b into out."""
    for row in range(len(out)):
        m, e = add_h(0.0, 0.0, 1.0, a[row], b[row], a.shape[1])
        out[row] = math.log(m) + e
