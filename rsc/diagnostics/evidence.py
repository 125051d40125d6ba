"""What the detectors are shown: the first stage's moments, the sample sizes, and the excerpts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsc.engine.reducers import MOMENTS
from rsc.engine.samples import OutputSample
from rsc.engine.tally import Tally
from rsc.procedures import Procedure

Namer = Callable[
    [tuple[int, ...], int], str
]  # words for an alternative (i,) or a difference (i, l) at a point


class Seen(NamedTuple):
    """An excerpt, and where it comes from."""

    stage: int  # 0 in an audit, which has none
    alternatives: tuple[int, ...]
    point: int
    excerpt: OutputSample

    def series(self, position: int) -> tuple[int, ...]:
        return (self.alternatives[position], self.alternatives[0]) if position else self.alternatives[:1]


class FirstStage:
    """A complete first stage, and the plan of the second if there is one. Arrays are (series, points)."""

    def __init__(self, procedure: Procedure, tallies: Sequence[Tally], name: Namer) -> None:
        self.procedure, self.tallies, self.name = procedure, tallies, name
        self.series, moments = procedure.first_stage(tallies[0])
        _, self.means, self.squares, self.cubes, self.fourths = moments
        self.variances = self.squares / (procedure.n0 - 1)
        self.paired, self._shape = tallies[0].round.paired, (procedure.k, procedure.regression.m)

    @cached_property
    def counts(self) -> np.ndarray:
        """The outputs that each alternative gets at each point, in both stages together."""
        if len(self.tallies) == 1:  # too many to plan
            return np.full(self._shape, np.inf)
        second = self.tallies[1].round
        return self.procedure.n0 + second.totals(second.n[:, None], *self._shape)

    @property
    def sizes(self) -> np.ndarray:
        return self.counts[np.array(self.series)].min(axis=1)

    def overall(self, later: Sequence[Tally]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the means of these rounds and the first together, their sample sizes, and the variances.

        Only requests as wide as the first stage's count. A variance is the first stage's, unless later rounds
        kept moments too.
        """
        sums, sizes, squares, freedom = np.zeros((4, *self._shape))
        for tally in later:
            round_, rows = tally.round, tally.summaries
            n = rows[:, :1] * np.equal(tally.widths, self.tallies[0].widths[0])[:, None]
            sums += round_.totals(n * rows[:, 1 : 1 + round_.alternatives.shape[1]], *self._shape)
            sizes += round_.totals(n, *self._shape)
            if round_.reducer.name == MOMENTS.name:
                squares += round_.totals(rows[:, 2:3], *self._shape)
                freedom += round_.totals(np.maximum(n - 1, 0), *self._shape)
        if self.paired:
            sums, sizes, squares, freedom = sums[1:] - sums[0], sizes[1:], squares[1:], freedom[1:]
        n0 = self.procedure.n0
        variances = (self.squares + squares) / (n0 - 1 + freedom)
        return (n0 * self.means + sums) / (n0 + sizes), n0 + sizes, variances


@dataclass(frozen=True)
class RankedOutputs:
    """The first outputs of the blocks whose noise matters, one row a block."""

    blocks: list[Seen]
    lengths: np.ndarray
    values: np.ndarray  # NaN after a head's end
    scores: np.ndarray  # ranks less their mean, over the length, and 0 after the end

    @classmethod
    def of(cls, seen: Sequence[Seen], delta: float) -> "RankedOutputs":
        # Noise of a tenth of delta could not cause a wrong choice even if it never averaged out.
        blocks = [
            block
            for block in seen
            if len((t := block.excerpt).head) > 3 and delta * delta / 100 * t.n < t.squares[t.series] < np.inf
        ]
        lengths = np.array([len(block.excerpt.head) for block in blocks], dtype=int)
        values = np.full((len(blocks), lengths.max(initial=1)), np.nan)
        for row, block in zip(values, blocks, strict=True):
            row[: len(block.excerpt.head)] = block.excerpt.head
        scores = (_midranks(values) + 0.5) / lengths[:, None] - 0.5
        return cls(blocks, lengths, values, np.where(np.isnan(values), 0, scores))

    @cached_property
    def powers(self) -> np.ndarray:
        """The sums of each row's 2nd, 3rd and 4th powers of the scores."""
        squares = self.scores * self.scores
        return np.array([squares.sum(1), np.vecdot(squares, self.scores), np.vecdot(squares, squares)])

    @cached_property
    def labels(self) -> np.ndarray:
        """Each block's cell, alternative and point."""
        i, j = (
            np.array([(b.alternatives[b.excerpt.series], b.point) for b in self.blocks], int).reshape(-1, 2).T
        )
        return np.array([i * (j.max(initial=0) + 1) + j, i, j])

    def name(self, row: int, name: Namer) -> str:
        block = self.blocks[row]
        return name(block.series(block.excerpt.series), block.point)


def _midranks(values: np.ndarray) -> np.ndarray:
    """Rank each row from 0, with NaN last. scipy's rankdata loops over the rows if there is a NaN."""
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, 1)
    ranks = np.broadcast_to(np.arange(values.shape[1], dtype=float), values.shape)
    if (tied := ordered[:, 1:] == ordered[:, :-1]).any():
        first, last = ranks.copy(), ranks.copy()
        first[:, 1:][tied], last[:, :-1][tied] = 0, np.inf
        ranks = (np.maximum.accumulate(first, 1) + np.minimum.accumulate(last[:, ::-1], 1)[:, ::-1]) / 2
    result = np.empty(values.shape)
    np.put_along_axis(result, order, ranks, 1)
    return result
