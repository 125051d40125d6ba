"""Blocks that were made from the same random numbers.

Whatever their law, independent outputs are as likely in any order. So every chance here is over the orders
of each block's own outputs, and holds for counts and coin flips.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from math import comb, lgamma, log

import numpy as np

from rsc.diagnostics.evidence import Finding, Namer, SampledBlock
from rsc.diagnostics.pooling import LEVEL, upper_tail, worst_group, worst_member
from rsc.diagnostics.ranks import RankedOutputs
from rsc.diagnostics.serial import MOST_CORRELATION, lag_one, serial_correlation

_LEAST_CORRELATION = 0.05  # averaged over a group's pairs; among 20 blocks it doubles the mean's variance
_SHORTEST_COPY = 4  # outputs
_SHORT_COPY = 10  # outputs, which are compared too, since a later call may go on in another way
_STEPS = (
    1000  # to which outputs are rounded, between their least and their greatest, before they are compared
)


@np.errstate(all="ignore")
def dependence(
    blocks: Sequence[SampledBlock], n0: int, delta: float, name: Namer, known: Container[str]
) -> dict[str, Finding | None]:
    """Look for blocks that repeat one another, and then within each, given the kinds of fault `known`."""
    ranked = RankedOutputs.of(blocks, delta)
    repeats = _repeats(ranked, n0, name)
    pool = repeats is None and "repeats" not in known
    return {"repeats": repeats, "serial correlation": serial_correlation(ranked, name, pool=pool)}


def _repeats(ranked: RankedOutputs, n0: int, name: Namer) -> Finding | None:
    if len(ranked.blocks) < 2:
        return None
    pair = _copies(ranked, n0) or _correlated(ranked)
    if pair is None:
        return None
    earlier, later = sorted(pair)
    stage = ranked.blocks[later].stage
    copy = ranked.name(later, name)
    original = ranked.name(earlier, name)
    source = "earlier ones there" if copy == original else f"those of {original}"
    if ranked.blocks[earlier].stage < stage:
        source += " in stage 1"
    subject = f"In stage {stage}, those"
    pairing = " To share random numbers between alternatives on purpose, use procedure='paired'."
    if stage == 0:  # an audit has no stages, and pairs its runs by default
        subject = "Those"
        pairing = ""
    return Finding(
        f"The outputs repeat. {subject} of {copy} follow the same random numbers as {source}, so they add "
        "less than the method counts on. Most likely the simulator seeds itself, or owns a generator that "
        "each worker copies. Take all randomness from rng, or outside Python give every run a new seed."
        f"{pairing}"
    )


def _copies(ranked: RankedOutputs, n0: int) -> tuple[int, int] | None:
    """Find blocks that begin alike but for their location and scale, more of them than chance explains."""
    longest = ranked.values.shape[1]
    first_stage = min(max(n0, _SHORTEST_COPY), longest)
    lengths = sorted({min(first_stage, _SHORT_COPY), first_stage, longest})
    for length in lengths:
        rows = np.flatnonzero(ranked.lengths >= length)
        patterns = _patterns(ranked.values[rows, :length])
        alike = defaultdict(list)
        for position, pattern in enumerate(patterns):
            alike[pattern.tobytes()].append(position)
        for group in alike.values():
            if len(group) == 1:
                continue
            log_ways = log(comb(len(rows), len(group)))
            log_chance = (len(group) - 1) * _log_chance(patterns[group[0]])
            if log_ways + log_chance < log(LEVEL / len(lengths)):
                return int(rows[group[0]]), int(rows[group[1]])
    return None


def _patterns(values: np.ndarray) -> np.ndarray:
    """Free each row of its location and scale, and round it to whole numbers."""
    values = values - values.min(axis=1, keepdims=True)
    ranges = np.maximum(values.max(axis=1, keepdims=True), 1e-300)
    return np.rint(_STEPS * values / ranges).astype(np.int16)


def _log_chance(pattern: np.ndarray) -> float:
    """Bound the chance that another block has this pattern."""
    n = len(pattern)
    _, ties = np.unique(pattern, return_counts=True)
    if len(ties) == n:  # likeliest for a uniform law on about n values, and then within 5 times n! / n^(2n)
        return log(5) + lgamma(n + 1) - 2 * n * log(n)
    log_orders = lgamma(n + 1) - sum(lgamma(count + 1) for count in ties.tolist())
    return -log_orders / 2  # half, for antithetic pairs


def _correlated(ranked: RankedOutputs) -> tuple[int, int] | None:
    """Find a group of blocks whose ranks agree, as when one stream drives runs with other parameters.

    The items that are pooled are the pairs of blocks, a and b.
    """
    n = ranked.lengths
    second, third, _ = ranked.powers
    variances = second / (n - 1)
    third_moments = third / n
    a, b = np.triu_indices(len(n), 1)
    overlap = np.minimum(n[a], n[b])
    products = (ranked.scores @ ranked.scores.T)[a, b]
    weights = variances[a] * variances[b]
    product_variances = weights * (overlap - 1)
    product_thirds = third_moments[a] * third_moments[b] * overlap
    if_identical = np.sqrt(weights) * (overlap - 1)
    varies = weights > 0
    rho = np.clip(lag_one(ranked), 0, MOST_CORRELATION)  # blocks that drift agree by chance more often

    def p_value(*sums: np.ndarray) -> np.ndarray:
        total, variance, third, weight, most, pairs = sums
        # With many pairs the total is like a chi-square, with a degree of freedom for each position.
        third = third + np.sqrt(8 * weight) * variance * (1 - pairs**-0.5)
        p = upper_tail(total * (1 - rho) / (1 + rho), variance, third)
        return np.where(total > _LEAST_CORRELATION * most, p, 1)

    groupings = [np.where(labels[a] == labels[b], labels[a], -1) for labels in ranked.groupings]
    groupings.append(np.zeros(len(a), int))
    terms = np.array([products, product_variances, product_thirds, weights, if_identical, varies])
    group = worst_group(groupings, terms, p_value)
    if group is None:
        return None
    worst = worst_member(group & varies, products / np.sqrt(product_variances))
    return int(a[worst]), int(b[worst])
