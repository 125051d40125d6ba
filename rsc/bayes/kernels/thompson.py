"""Thompson sampling, and the challenger of its top-two form."""

import math

from numpy.random import Generator

from rsc.bayes.kernels.arrays import Floats, Layout, Workspace
from rsc.bayes.kernels.compiler import inline
from rsc.bayes.kernels.scaled import draw_tail, log_tail
from rsc.bayes.kernels.update import copy, predict, predict_own

# The rows of `Workspace.rivals`.
_LEAD, _SD, _LOG_CHANCE = range(3)


@inline
def fill_draw(
    layout: Layout, beta: float, mean: Floats, root: Floats, x: Floats, rng: Generator, work: Workspace
) -> None:
    """Fill work.scores with a draw of the arms' means, or with probability 1 - beta a challenger's draw."""
    p = len(mean)
    copy(mean, work.theta, 0)
    for j in range(p):
        z = rng.standard_normal()
        for i in range(p):
            work.theta[i] += z * root[j, i]
    for arm in range(len(work.scores)):
        work.scores[arm] = predict(layout, work.theta, x, arm)
    if beta < 1.0 and rng.random() >= beta:
        _challenge(layout, mean, root, x, rng, work)


@inline
def _challenge(
    layout: Layout, mean: Floats, root: Floats, x: Floats, rng: Generator, work: Workspace
) -> None:
    """Replace the draw in work.scores by one given that its best arm, the leader, is not the best.

    Drawing until that happens would take for ever once the belief is firm. So pick a rival in proportion to
    its chance of beating the leader, draw given that it does, and keep the draw if the rival is the best of
    all. That gives each rival its chance of being the best, in at most k - 1 tries on average.
    """
    k = len(work.scores)
    _compare_with_leader(layout, mean, root, x, _argmax(work.scores), work)
    log_chance = work.rivals[_LOG_CHANCE]
    likeliest = log_chance[_argmax(log_chance)]
    if likeliest == -math.inf:  # no arm can beat the leader
        return

    # The chances may all underflow, so they are taken relative to the likeliest.
    total = 0.0
    for arm in range(k):
        total += math.exp(log_chance[arm] - likeliest)

    for _ in range(100 * k):  # all fail with a probability below exp(-100)
        rival = -1
        left = (1.0 - rng.random()) * total
        while left > 0.0 and rival < k - 1:
            rival += 1
            left -= math.exp(log_chance[rival] - likeliest)
        _draw_given_win(rival, rng, work)
        if _argmax(work.scores) == rival:
            return


@inline
def _argmax(values: Floats) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best


@inline
def _compare_with_leader(
    layout: Layout, mean: Floats, root: Floats, x: Floats, leader: int, work: Workspace
) -> None:
    """Fill work.rivals and work.loadings with the normal law of each arm's lead over the leader."""
    for arm in range(len(work.scores)):
        variance = 0.0
        leader_variance = 0.0
        for j in range(len(mean)):
            of_leader = predict_own(layout, root[j], x, leader)
            loading = predict_own(layout, root[j], x, arm) - of_leader
            work.loadings[arm, j] = loading
            variance += loading**2
            leader_variance += of_leader**2

        lead = predict_own(layout, mean, x, arm) - predict_own(layout, mean, x, leader)
        sd = math.sqrt(variance)
        # An arm that moves with the leader, up to the rounding of a singular prior's root, never passes it.
        log_chance = -math.inf
        if variance > 1e-14 * leader_variance:
            log_chance = log_tail(-lead / sd)
        work.rivals[_LEAD, arm] = lead
        work.rivals[_SD, arm] = sd
        work.rivals[_LOG_CHANCE, arm] = log_chance


@inline
def _draw_given_win(rival: int, rng: Generator, work: Workspace) -> None:
    """Fill work.scores with a draw of the arms' leads over the leader, given that the rival's is positive."""
    lead = work.rivals[_LEAD]
    sd = work.rivals[_SD, rival]
    loadings = work.loadings
    normals = work.theta

    # Draw the rival's lead from its tail. Then draw freely, and see how far that leaves the rival short.
    shortfall = draw_tail(-lead[rival] / sd, rng) * sd
    for j in range(len(normals)):
        normals[j] = rng.standard_normal()
        shortfall -= loadings[rival, j] * normals[j]
    for j in range(len(normals)):
        normals[j] += loadings[rival, j] * shortfall / sd**2

    for arm in range(len(work.scores)):
        score = -math.inf
        if work.rivals[_LOG_CHANCE, arm] > -math.inf:
            score = lead[arm]
        for j in range(len(normals)):
            score += loadings[arm, j] * normals[j]
        work.scores[arm] = score
