"""What the tests of the assumptions are shown, and what they return.

A *series* is what must be linear and normal: an alternative's outputs, (i,), or in a paired run the
difference of two, (i, l). A *block* is the outputs of one call of the simulator.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsc.engine.reducers import DIFFERENCES, MOMENTS
from rsc.engine.samples import OutputSample
from rsc.engine.tally import Tally
from rsc.procedures.protocol import Procedure, Series

Namer = Callable[[Series, int], str]  # gives words for a series at a design point


class Effect(NamedTuple):
    """What a fault does to the precision of the means."""

    inflation: float = 1.0  # the factor by which a mean's variance exceeds that of independent outputs
    variance: float = 0.0  # that an output may have, whatever the first stage showed


class Finding(NamedTuple):
    """A fault in words, and its effect, which is None if the outputs cannot show it."""

    words: str
    effect: Effect | None = Effect()


class SampledBlock(NamedTuple):
    """The sample that was kept of a block, and where the block comes from."""

    stage: int  # 0 in an audit, which has none
    alternatives: tuple[int, ...]
    point: int
    sample: OutputSample

    def series(self, position: int) -> Series:
        """Return the series at this position of the sample."""
        if position == 0:
            return self.alternatives[:1]
        return (self.alternatives[position], self.alternatives[0])

    @property
    def kept_series(self) -> Series:
        """The series whose first outputs the sample holds."""
        return self.series(self.sample.series)


class Estimates(NamedTuple):
    """What several rounds say together. Each array is (series, points)."""

    means: np.ndarray
    sizes: np.ndarray
    variances: np.ndarray  # of one output


class FirstStage:
    """A complete first stage, and the plan of the second if there is one. Arrays are (series, points)."""

    def __init__(self, procedure: Procedure, tallies: Sequence[Tally], name: Namer) -> None:
        self.procedure = procedure
        self.tallies = tallies
        self.name = name
        self.paired = tallies[0].round.paired
        self.series, self.moments = procedure.first_stage(tallies[0])
        self.variances = self.moments.squares / (self.moments.n - 1)
        self._shape = (procedure.k, procedure.regression.m)

    @cached_property
    def counts(self) -> np.ndarray:
        """The outputs that each alternative gets at each point, in both stages together."""
        if len(self.tallies) == 1:  # too many to plan
            return np.full(self._shape, np.inf)
        second = self.tallies[1].round
        return self.procedure.n0 + second.totals(second.n[:, None], *self._shape)

    @property
    def sizes(self) -> np.ndarray:
        """The same for each series. A difference has as many as the lesser of its terms."""
        return self.counts[np.array(self.series)].min(axis=1)

    def with_later(self, later: Sequence[Tally]) -> Estimates:
        """Combine the first stage with these rounds.

        A variance is the first stage's, unless the later rounds kept moments of each alternative too.
        """
        sums, sizes = self.later_sums(later)
        if self.paired:
            others, reference = np.transpose(self.series)
            sums = sums[others] - sums[reference]
            sizes = sizes[others]
        n = self.moments.n
        means = (n * self.moments.mean + sums) / (n + sizes)

        squares = self.moments.squares
        freedom = n - 1.0
        for tally in later:
            if tally.round.reducer.name == MOMENTS.name and not self.paired:
                rows = tally.summaries
                squares = squares + tally.round.totals(rows[:, 2:3], *self._shape)
                freedom += tally.round.totals(np.maximum(rows[:, :1] - 1, 0), *self._shape)
        return Estimates(means, n + sizes, squares / freedom)

    def later_sums(self, later: Sequence[Tally]) -> tuple[np.ndarray, np.ndarray]:
        """Return the (k, m) sums and counts of these rounds' outputs.

        Only requests as wide as the first stage's count, so that paired sums cover the same replications.
        """
        width = self.tallies[0].widths[0]
        sums = np.zeros(self._shape)
        sizes = np.zeros(self._shape)
        for tally in later:
            is_whole = np.equal(tally.widths, width)
            n = tally.summaries[:, :1] * is_whole[:, None]
            sums += tally.round.totals(n * request_means(tally), *self._shape)
            sizes += tally.round.totals(n, *self._shape)
        return sums, sizes


def request_means(tally: Tally) -> np.ndarray:
    """Return the mean of each alternative in each request, in the shape of the round's `alternatives`."""
    width = tally.round.alternatives.shape[1]
    if tally.round.reducer.name != DIFFERENCES.name:
        return tally.summaries[:, 1 : 1 + width]
    means = tally.summaries[:, 1 : 1 + 4 * width : 4].copy()
    means[:, 1:] += means[:, :1]  # from differences to means
    return means
