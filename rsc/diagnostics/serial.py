"""Outputs that depend on those before them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import special

from rsc.diagnostics.evidence import Effect, Finding, Namer, SampledBlock
from rsc.diagnostics.pooling import upper_tail, worst_group, worst_member
from rsc.diagnostics.ranks import HARMLESS_NOISE, RankedOutputs

MOST_CORRELATION = 0.95  # an estimate is cut off here, where (1 + rho) / (1 - rho) is still finite
_LEAST_CORRELATION = 0.15  # which adds a third to a mean's variance
_LEAST_INFLATION = 2.0  # of the variance of a block's mean
_LEAST_BLOCK = 20  # outputs, below which one outlier moves a mean too far

_ADVICE = (
    "The means are then less precise than the procedure takes them to be. Most likely the outputs come from "
    "one long run, or share something that is drawn once for many. Make each output a whole run of its own, "
    "or the mean of a long batch."
)


def neighbors_law(ranked: RankedOutputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's sum of products of neighbors' ranks, and its mean and variance over all orders."""
    n = ranked.lengths
    second, _, fourth = ranked.powers
    products = np.vecdot(ranked.scores[:, 1:], ranked.scores[:, :-1])
    mean = -second / n
    mean_square = (second**2 - fourth) / n + (second**2 - 2 * fourth) / (n * (n - 1))
    return products, mean, mean_square - mean**2


def lag_one(ranked: RankedOutputs) -> float:
    """Return the rank correlation of successive outputs, over all blocks."""
    products, mean, _ = neighbors_law(ranked)
    squares = max(ranked.powers[0].sum(), 1e-300)
    return float((products - mean).sum() / squares)


def serial_correlation(ranked: RankedOutputs, name: Namer, *, pool: bool) -> Finding | None:
    """Find blocks whose neighbors are alike. Blocks that repeat one another must not `pool` the evidence."""
    n = ranked.lengths
    second, third, _ = ranked.powers
    products, mean, variance = neighbors_law(ranked)
    excess = products - mean
    # The mean is below 0, but not if a block ends in its own antithetic half. In a short block that matters.
    evidence = np.where(n >= _LEAST_BLOCK, excess, products)

    def p_value(*sums: np.ndarray) -> np.ndarray:
        excess, evidence, variance, third, second = sums
        p = upper_tail(evidence, variance, third)
        return np.where(excess > _LEAST_CORRELATION * second, p, 1)

    groupings = [np.arange(len(n))]
    if pool:
        groupings = [*ranked.groupings, np.zeros(len(n), int)]
    cancels = np.array([_is_shared_noise(block) for block in ranked.blocks], dtype=bool)
    groupings = [np.where(cancels, -1, labels) for labels in groupings]
    terms = np.array([excess, evidence, variance, third**2 / n, second])
    group = worst_group(groupings, terms, p_value)
    if group is None:
        return None

    worst = worst_member(group & (variance > 0), excess / np.sqrt(variance))
    where = ranked.name(worst, name)
    rho = min(excess[group].sum() / second[group].sum(), 1)
    words = f"Successive outputs are correlated, by about {rho:.1f}, most clearly those of {where}. {_ADVICE}"
    # A block of n outputs understates a correlation by about 4 rho / n, since its own mean is taken out.
    rho = min(rho * (1 + 4 / n[group].mean()), MOST_CORRELATION)
    return Finding(words, Effect(inflation=(1 + rho) / (1 - rho)))


def _is_shared_noise(block: SampledBlock) -> bool:
    """Whether a paired block's differences are all constant. Its noise then cancels, correlated or not."""
    return len(block.alternatives) > 1 and block.sample.series == 0


def wandering(blocks: Sequence[SampledBlock], n0: int, delta: float, name: Namer) -> Finding | None:
    """Find blocks whose means differ more than independent outputs allow, as under a slow drift."""
    cells = defaultdict(list)
    for block in blocks:
        cells[block.alternatives, block.point].append(block)
    if not cells:
        return None
    firsts = [own[0] for own in cells.values()]
    terms = np.array([_chi_square(own, min(n0, _LEAST_BLOCK), delta) for own in cells.values()]).T
    statistics, dofs = terms

    def p_value(statistic: np.ndarray, dof: np.ndarray) -> np.ndarray:
        p = special.chdtrc(dof / 2, statistic / 2)  # halves, for antithetic pairs
        return np.where(statistic > _LEAST_INFLATION * dof, p, 1)

    alternatives = [block.kept_series[0] for block in firsts]
    points = [block.point for block in firsts]
    groupings = np.array([range(len(firsts)), alternatives, points, np.zeros(len(firsts), int)])
    group = worst_group(np.where(dofs > 0, groupings, -1), terms, p_value)
    if group is None:
        return None
    worst = firsts[worst_member(group, statistics / dofs)]
    return Finding(
        f"Successive outputs are correlated: the mean of {name(worst.kept_series, worst.point)} moves from "
        f"one batch of runs to the next by more than their spread explains. {_ADVICE}",
        Effect(inflation=statistics[group].sum() / dofs[group].sum()),
    )


def _chi_square(blocks: list[SampledBlock], shortest: int, delta: float) -> tuple[float, int]:
    """Return the statistic for one cell's blocks having one mean, and its degrees of freedom, or zeros."""
    some_sorted = any(len(block.sample.head) == 0 for block in blocks)
    samples = [block.sample for block in blocks if block.sample.n >= shortest]
    if some_sorted or _is_shared_noise(blocks[0]) or len(samples) < 2:
        return 0.0, 0
    series = blocks[0].sample.series
    sizes = np.array([sample.n for sample in samples])
    means = np.array([sample.means[series] for sample in samples])
    within = sum(sample.squares[series] for sample in samples)
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2
    variance = (between + within) / (sizes.sum() - 1)
    if not HARMLESS_NOISE * delta < np.sqrt(variance) < np.inf:
        return 0.0, 0
    return between / variance, len(samples) - 1
