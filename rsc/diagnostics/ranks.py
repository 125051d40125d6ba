"""The ranks of the blocks' first outputs, on which the tests of independence rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from rsc.diagnostics.evidence import Namer, SampledBlock

_FEWEST = 4  # outputs whose order says anything
HARMLESS_NOISE = 0.1  # of delta. It could not cause a wrong choice even if it never averaged out


@dataclass(frozen=True)
class RankedOutputs:
    """The first outputs of the blocks whose noise matters, one row a block."""

    blocks: list[SampledBlock]
    lengths: np.ndarray
    values: np.ndarray  # NaN after a row's end
    scores: np.ndarray  # ranks less their mean, over the length, and 0 after the end

    @classmethod
    def of(cls, blocks: Sequence[SampledBlock], delta: float) -> "RankedOutputs":
        noisy = [block for block in blocks if _is_worth_ranking(block, delta)]
        lengths = np.array([len(block.sample.head) for block in noisy], dtype=int)
        values = np.full((len(noisy), lengths.max(initial=1)), np.nan)
        for row, block in enumerate(noisy):
            values[row, : lengths[row]] = block.sample.head
        ranks = stats.rankdata(values, axis=1, nan_policy="omit")
        scores = (ranks - 0.5) / lengths[:, None] - 0.5
        return cls(noisy, lengths, values, np.nan_to_num(scores))

    @cached_property
    def powers(self) -> np.ndarray:
        """The sums of each row's 2nd, 3rd and 4th powers of the scores."""
        squares = self.scores * self.scores
        second = squares.sum(axis=1)
        third = np.vecdot(squares, self.scores)
        fourth = np.vecdot(squares, squares)
        return np.array([second, third, fourth])

    @cached_property
    def groupings(self) -> list[np.ndarray]:
        """A number for each block's cell, for its alternative, and for its point."""
        alternatives = np.array([block.kept_series[0] for block in self.blocks], dtype=int)
        points = np.array([block.point for block in self.blocks], dtype=int)
        cells = alternatives * (points.max(initial=0) + 1) + points
        return [cells, alternatives, points]

    def name(self, row: int, name: Namer) -> str:
        block = self.blocks[row]
        return name(block.kept_series, block.point)


def _is_worth_ranking(block: SampledBlock, delta: float) -> bool:
    sample = block.sample
    sd = np.sqrt(sample.squares[sample.series] / sample.n)
    return len(sample.head) >= _FEWEST and HARMLESS_NOISE * delta < sd < np.inf
