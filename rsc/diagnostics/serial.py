"""Outputs that depend on those before them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from rsc.diagnostics.evidence import Namer, RankedOutputs, Seen
from rsc.diagnostics.pooling import upper_tail, worst_group

_LEAST_CORRELATION = 0.15  # which adds a third to a mean's variance
_LEAST_INFLATION = 2.0  # of the variance of a block's mean
_LEAST_BLOCK = 20  # outputs, below which one outlier moves a mean too far

_ADVICE = (
    "The means are then less precise than the procedure takes them to be. Most likely the outputs come from "
    "one long run, or share something that is drawn once for many. Make each output a whole run of its own, "
    "or the mean of a long batch."
)


def neighbors_law(heads: RankedOutputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's sum of products of neighbors' ranks, and its mean and variance over all orders."""
    n, (second, _, fourth) = heads.lengths, heads.powers
    mean_square = (second**2 - fourth) / n + (second**2 - 2 * fourth) / (n * (n - 1))
    return np.vecdot(heads.scores[:, 1:], heads.scores[:, :-1]), -second / n, mean_square - (second / n) ** 2


def lag_one(heads: RankedOutputs) -> float:
    """Return the rank correlation of successive outputs, over all blocks."""
    products, mean, _ = neighbors_law(heads)
    return float((products - mean).sum() / max(heads.powers[0].sum(), 1e-300))


def serial_correlation(heads: RankedOutputs, name: Namer, *, pool: bool) -> str | None:
    """Find blocks whose neighbors are alike. Blocks that repeat one another must not `pool` the evidence."""
    n, (second, third, _), (products, mean, variance) = heads.lengths, heads.powers, neighbors_law(heads)
    # The mean is below 0, but not if a block ends in its own antithetic half. In a short block that matters.
    terms = np.array([products - mean, variance, third**2 / n, products - mean * (n >= _LEAST_BLOCK), second])

    def p_value(*sums: np.ndarray) -> np.ndarray:
        excess, variance, third, evidence, second = sums
        return np.where(excess > _LEAST_CORRELATION * second, upper_tail(evidence, variance, third), 1)

    # Noise that paired alternatives share cancels, correlated or not.
    matters = np.array([len(b.alternatives) == 1 or b.excerpt.series > 0 for b in heads.blocks], dtype=bool)
    groupings = [*heads.labels, np.zeros(len(n), int)] if pool else [np.arange(len(n))]
    if (group := worst_group([np.where(matters, g, -1) for g in groupings], terms, p_value)) is None:
        return None
    worst = int(np.where(group & (variance > 0), terms[0] / np.sqrt(variance), -np.inf).argmax())
    rho, where = min(terms[0, group].sum() / second[group].sum(), 1), heads.name(worst, name)
    return f"Successive outputs are correlated, by about {rho:.1f}, most clearly those of {where}. {_ADVICE}"


def wandering(seen: Sequence[Seen], n0: int, delta: float, name: Namer) -> str | None:
    """Find blocks whose means differ more than independent outputs allow, as under a slow drift."""
    cells: dict[tuple[tuple[int, ...], int], tuple[int, Seen]] = {}  # each one's number and first block
    rows = []
    for block in seen:
        cell, first = cells.setdefault((block.alternatives, block.point), (len(cells), block))
        n, means, squares, _, head = block.excerpt
        at = first.excerpt.series
        if not len(head) or (len(means) > 1 and not at):  # sorted outputs, or none of the differences varies
            rows.append((cell, n, np.nan, np.nan))
        elif n >= min(n0, _LEAST_BLOCK):
            rows.append((cell, n, means[at], squares[at]))
    if not rows:
        return None
    numbers, sizes, levels, within = np.array(rows).T
    total = partial(np.bincount, which := numbers.astype(int), minlength=len(cells))
    between = total(sizes * (levels - (total(sizes * levels) / total(sizes))[which]) ** 2)
    variances = (between + total(within)) / (total(sizes) - 1)
    terms = np.array([between / variances, total() - 1])
    usable = (terms[1] > 0) & ((delta / 10) ** 2 < variances) & (variances < np.inf)

    def p_value(statistic: np.ndarray, dof: np.ndarray) -> np.ndarray:
        return np.where(statistic > _LEAST_INFLATION * dof, special.chdtrc(dof / 2, statistic / 2), 1)

    found = [(first.series(first.excerpt.series), first.point) for _, first in cells.values()]
    labels = np.array([(cell, series[0], point, 0) for cell, (series, point) in enumerate(found)]).T
    if (group := worst_group(np.where(usable, labels, -1), terms, p_value)) is None:
        return None
    worst = np.where(group, terms[0] / terms[1], 0).argmax()
    return (
        f"Successive outputs are correlated: the mean of {name(*found[worst])} moves from one batch of runs "
        f"to the next by more than their spread explains. {_ADVICE}"
    )
