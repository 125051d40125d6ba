"""The fEVI index while outcomes are pending, for reading and not for allocating (Chapter 17).

`FEVIMC` draws a few future subjects and a few results of the pipeline. A small index comes from rare ones of
each, which it misses. Here every context is summed over, and `kernels.rare_ties` draws the rare results.
"""

import numpy as np
from scipy import special

from rsc.bayes.kernels import rare_ties
from rsc.bayes.kernels.arrays import ContextTable, Floats, Ints, Layout, workspace

_DRAWS = 5000  # for each arm, which typically leaves its index a standard error of 1 or 2%
_PILOT_DRAWS = 200


def log_indices(
    layout: Layout,
    contexts: ContextTable,
    mean: Floats,
    root: Floats,
    pending: Floats,
    x: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The logarithm of each arm's index. The arguments are those of `kernels.trials.score`."""
    k = len(layout.start) - 1
    work = workspace(layout, contexts)
    leads = rare_ties.empty_leads(k)

    def estimate(arm: int, draws: Ints, rng: np.random.Generator) -> Floats:
        parts = np.empty(len(draws))
        rare_ties.log_gains(layout, contexts, mean, root, pending, x, arm, draws, rng, work, leads, parts)
        return parts

    seed = rng.integers(2**63)  # the same for every arm, so that identical arms tie
    result = np.empty(k)
    for arm in range(k):
        # A pilot finds which kinds of context matter, and they get most of the draws.
        stream = np.random.default_rng(seed)
        pilot_draws = _share_out(_PILOT_DRAWS, contexts.weight)
        pilot = estimate(arm, pilot_draws, stream)
        shares = special.softmax(pilot) if np.isfinite(pilot).any() else contexts.weight
        parts = estimate(arm, np.maximum(pilot_draws, _share_out(_DRAWS, shares)), stream)
        result[arm] = np.logaddexp.reduce(parts)
    return result


def _share_out(draws: int, shares: Floats) -> Ints:
    """About this many draws, in these shares, but with at least one for every kind."""
    return 1 + (draws * shares).astype(np.int64)
