"""Blocks that were made from the same random numbers.

Whatever their law, independent outputs are as likely in any order. So every chance here is over the orders
of each block's own outputs, and holds for counts and coin flips.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from math import lgamma, log

import numpy as np

from rsc.diagnostics.evidence import Namer, RankedOutputs, Seen
from rsc.diagnostics.pooling import LEVEL, upper_tail, worst_group
from rsc.diagnostics.serial import lag_one, serial_correlation

_LEAST_CORRELATION = 0.05  # averaged over a group's pairs; among 20 blocks it doubles the mean's variance


@np.errstate(all="ignore")
def dependence(
    seen: Sequence[Seen], n0: int, delta: float, name: Namer, known: Container[str]
) -> dict[str, str | None]:
    """Look for blocks that repeat one another, and then within each, given the kinds of fault `known`."""
    words = _repeats(heads := RankedOutputs.of(seen, delta), n0, name)
    pool = not words and "repeats" not in known
    return {"repeats": words, "serial correlation": serial_correlation(heads, name, pool=pool)}


def _repeats(heads: RankedOutputs, n0: int, name: Namer) -> str | None:
    if len(heads.blocks) < 2 or (pair := _copies(heads, n0) or _correlated(heads)) is None:
        return None
    a, b = sorted(pair)
    stages = heads.blocks[a].stage, heads.blocks[b].stage
    here, there = heads.name(b, name), heads.name(a, name)
    earlier = "earlier ones there" if here == there else f"those of {there}"
    subject = f"In stage {stages[1]}, those"
    pairing = " To share random numbers between alternatives on purpose, use procedure='paired'."
    if not stages[1]:  # an audit has no stages, and pairs its runs by default
        subject = "Those"
        pairing = ""
    if stages[0] < stages[1]:
        earlier += " in stage 1"
    return (
        f"The outputs repeat. {subject} of {here} follow the same random numbers as {earlier}, so they add "
        "less than the method counts on. Most likely the simulator seeds itself, or owns a generator that "
        "each worker copies. Take all randomness from rng, or outside Python give every run a new seed."
        f"{pairing}"
    )


def _copies(heads: RankedOutputs, n0: int) -> tuple[int, int] | None:
    """Find blocks that begin alike but for their location and scale, more of them than chance explains."""
    longest = heads.values.shape[1]
    lengths = sorted({min(max(n0, 4), 10, longest), min(max(n0, 4), longest), longest})
    for length in lengths:
        rows = np.flatnonzero(heads.lengths >= length)
        values = heads.values[rows, :length]
        values = values - values.min(axis=1, keepdims=True)
        patterns = np.rint(1000 * values / np.maximum(values.max(axis=1, keepdims=True), 1e-300))
        alike = defaultdict(list)
        for at, pattern in enumerate(patterns.astype(np.int16)):
            alike[pattern.tobytes()].append(at)
        for group in alike.values():
            if (g := len(group)) > 1:
                ways = lgamma(len(rows) + 1) - lgamma(g + 1) - lgamma(len(rows) - g + 1)
                if ways + (g - 1) * _log_chance(patterns[group[0]]) < log(LEVEL / len(lengths)):
                    return int(rows[group[0]]), int(rows[group[1]])
    return None


def _log_chance(pattern: np.ndarray) -> float:
    """Bound the chance that another block has this pattern."""
    n, ties = len(pattern), np.unique(pattern, return_counts=True)[1].tolist()
    if len(ties) == n:  # likeliest for a uniform law on about n values, and then within 5 times n! / n^(2n)
        return log(5) + lgamma(n + 1) - 2 * n * log(n)
    return (sum(lgamma(count + 1) for count in ties) - lgamma(n + 1)) / 2  # half, for antithetic pairs


def _correlated(heads: RankedOutputs) -> tuple[int, int] | None:
    """Find a group of blocks whose ranks agree, as when one stream drives runs with other parameters."""
    n, (second, third, _) = heads.lengths, heads.powers
    a, b = np.triu_indices(len(n), 1)
    products = (heads.scores @ heads.scores.T)[a, b]
    overlap, variance, skew = np.minimum(n[a], n[b]), second / (n - 1), third / n
    both = variance[a] * variance[b]
    most = np.sqrt(both) * (overlap - 1)
    terms = np.array([products, both * (overlap - 1), skew[a] * skew[b] * overlap, both, most, both > 0])
    rho = min(max(lag_one(heads), 0), 0.95)  # blocks that drift agree by chance more often

    def p_value(*sums: np.ndarray) -> np.ndarray:
        total, variance, third, weight, most, pairs = sums
        # With many pairs the total is like a chi-square, with a degree of freedom for each position.
        third = third + np.sqrt(8 * weight) * variance * (1 - pairs**-0.5)
        p = upper_tail(total * (1 - rho) / (1 + rho), variance, third)
        return np.where(total > _LEAST_CORRELATION * most, p, 1)

    groupings = [np.where(labels[a] == labels[b], labels[a], -1) for labels in heads.labels]
    if (group := worst_group([*groupings, np.zeros(len(a), int)], terms, p_value)) is None:
        return None
    at = np.where(group & (both > 0), products / np.sqrt(terms[1]), -np.inf).argmax()
    return int(a[at]), int(b[at])
