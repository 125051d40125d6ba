"""Thompson sampling, and the challenger of its top-two form."""

import math

from numpy.random import Generator

from rsc.bayes._kernels.arrays import Floats, Layout, Workspace
from rsc.bayes._kernels.compiler import inline
from rsc.bayes._kernels.update import predict, predict_own


@inline
def _log_tail(c: float) -> float:
    """log P(Z > c), within 1e-8."""
    if c < 35.0:
        return math.log(0.5 * math.erfc(c * math.sqrt(0.5)))
    return -0.5 * c * c - math.log(c * math.sqrt(2.0 * math.pi)) - (1.0 - 2.5 / (c * c)) / (c * c)


@inline
def _draw_tail(c: float, rng: Generator) -> float:
    """Draw Z given Z > c, by rejection: from the normal law, or far out from Rayleigh's."""
    while c < 0.5:
        z = rng.standard_normal()
        if z > c:
            return z
    while True:
        z = math.sqrt(c * c - 2.0 * math.log(1.0 - rng.random()))
        if not rng.random() * z > c:
            return z


@inline
def _challenge(
    layout: Layout, mean: Floats, root: Floats, x: Floats, rng: Generator, work: Workspace
) -> None:
    """Replace the draw in work.scores by one given that its best arm, the leader, is not the best.

    Drawing until that happens would take for ever once the belief is firm. So pick a rival in proportion to
    its chance of beating the leader, draw given that it does, and keep the draw if the rival is the best of
    all. That gives each rival its chance of being the best, in at most k - 1 tries on average.
    """
    scores, loadings, normals, k, p = work.scores, work.loadings, work.theta, len(work.scores), len(mean)
    lead, sd, log_chance = work.values[0, 0], work.values[0, 1], work.values[0, 2]  # over the leader
    leader = 0
    for arm in range(k):
        leader = arm if scores[arm] > scores[leader] else leader
    likeliest = -math.inf
    for arm in range(k):
        lead[arm] = predict_own(layout, mean, x, arm) - predict_own(layout, mean, x, leader)
        variance = size = 0.0
        for j in range(p):
            ours, theirs = predict_own(layout, root[j], x, arm), predict_own(layout, root[j], x, leader)
            loadings[arm, j] = ours - theirs
            variance, size = variance + (ours - theirs) ** 2, size + theirs**2
        sd[arm] = math.sqrt(variance)
        # An arm that moves with the leader, up to the rounding of a singular prior's root, never passes it.
        log_chance[arm] = _log_tail(-lead[arm] / sd[arm]) if variance > 1e-14 * size else -math.inf
        likeliest = max(likeliest, log_chance[arm])
    if likeliest == -math.inf:
        return
    total = 0.0
    for arm in range(k):
        total += math.exp(log_chance[arm] - likeliest)
    for _ in range(100 * k):  # all fail with a probability below exp(-100)
        rival, left = -1, (1.0 - rng.random()) * total
        while left > 0.0 and rival < k - 1:
            rival += 1
            left -= math.exp(log_chance[rival] - likeliest)
        shift = _draw_tail(-lead[rival] / sd[rival], rng) * sd[rival]
        for j in range(p):
            normals[j] = rng.standard_normal()
            shift -= loadings[rival, j] * normals[j]
        best = 0
        for arm in range(k):
            scores[arm] = lead[arm] if log_chance[arm] > -math.inf else -math.inf
            for j in range(p):
                scores[arm] += loadings[arm, j] * (normals[j] + loadings[rival, j] * shift / sd[rival] ** 2)
            best = arm if scores[arm] > scores[best] else best
        if best == rival:
            return


@inline
def fill_draw(
    layout: Layout, beta: float, mean: Floats, root: Floats, x: Floats, rng: Generator, work: Workspace
) -> None:
    """Fill work.scores with a draw of the arms' means, or with probability 1 - beta a challenger's draw."""
    for i in range(len(mean)):
        work.theta[i] = mean[i]
    for j in range(len(mean)):
        z = rng.standard_normal()
        for i in range(len(mean)):
            work.theta[i] += z * root[j, i]
    for arm in range(len(work.scores)):
        work.scores[arm] = predict(layout, work.theta, x, arm)
    if beta < 1.0 and rng.random() >= beta:
        _challenge(layout, mean, root, x, rng, work)
