"""A first stage that goes on while its outputs tie, or while a variance rests on a few events.

Such a first stage may have missed a rare event. It then gets both a mean and a variance wrong, and orders too
few runs to put that right. So more rounds are added to it, and the procedure is given them all as one first
stage, with a larger n0. A *cell* is a series (an alternative, or a paired difference) at a design point.

    A flat cell, whose outputs are all equal, goes on until its series has had 3,000 runs over all the points.
    An event that befalls 1 run in 1,000 then shows with a chance of 95%.

    A thin cell is plainly not normal, and its variance rests on fewer than 10 events. It goes on until it has
    10, or until n = h^2 J / delta for a jump of J. The rarest event that moves a mean by delta has the rate
    delta / J and the variance J delta, and that n is the sample which Stein's rule orders for it. But h^2
    counts as at least 10, so that ten even of those events are expected.

Events in one cell may be missing from any other, so all go on with a thin one. A flat cell goes on alone. If
it stays flat, its extra runs change neither its mean nor its variance.

The theorems are untouched. Normal outputs with a positive variance never tie, and look thin with a chance
below one in a million. And h, which was solved for the n0 that the user gave, is safe for a longer first
stage: it pays for the error of the variance estimates, and so falls as their degrees of freedom grow.
"""

from dataclasses import replace
from math import ceil

import numpy as np
from scipy import special

from rsc.engine.moments import HigherMoments
from rsc.engine.reducers import DIFFERENCES
from rsc.engine.rounds import LENGTHENS, LONGEST_BLOCK, Round, block_length
from rsc.engine.samples import ROUNDING
from rsc.engine.tally import Tally
from rsc.procedures.jumps import Jumps
from rsc.procedures.protocol import Procedure

_FLAT_RUNS = 3_000  # of a series that ties, over all the design points
_ENOUGH_EVENTS = 10
_FALSE_ALARM = 1e-6  # the most chance that any cell of normal outputs looks thin
_LEAST_GROWTH = 1.5  # of a thin first stage in a round, so that there are few rounds
_MOST_GROWTH = 4  # so that an event which is not very rare ends it soon
_LONGEST = 100_000  # outputs in a cell. Some heavy tails look thin however many there are
_BLOCKS = 128  # into which a round is cut, roughly
_MOST_OUTPUTS = 2**20  # in a block, over all of its alternatives


class Lengthening:
    """A method of the engine that stands before a procedure, and holds back its first stage until it will do.

    Each added round is marked in its decisions, so a checkpoint replays it whatever today's rule would say.
    """

    def __init__(self, procedure: Procedure) -> None:
        self.procedure = procedure
        self._held: list[Tally] = []  # the rounds of a first stage that the procedure has not been given

    def plan(self) -> Round:
        if self._held:
            so_far = _merged(self._held)
            more = wanted_sizes(self.procedure, so_far) - so_far.counts
            if more.any():
                return self._round_of(more)
            self._release()
        return self.procedure.plan()

    def resume(self, round_: Round) -> None:
        if round_.lengthens:
            self._check(round_)
            return
        if self._held:
            self._release()
        self.procedure.resume(round_)

    def take(self, tally: Tally) -> None:
        if self.procedure.rounds or tally.round.last:
            self.procedure.take(tally)
        else:
            self._held.append(tally)

    def _round_of(self, more: np.ndarray) -> Round:
        first = self._held[0].round
        longest = min(LONGEST_BLOCK, max(_MOST_OUTPUTS // first.alternatives.shape[1], 1))
        length = block_length(int(more.sum()), _BLOCKS, least=self.procedure.n0, most=longest)
        return replace(first, n=more, length=length, decisions={LENGTHENS: True}, title="Stage 1, lengthened")

    def _check(self, round_: Round) -> None:
        if not self._held:
            raise ValueError("only a first stage can be lengthened")
        first = self._held[0].round
        same_cells = np.array_equal(round_.alternatives, first.alternatives)
        same_cells = same_cells and np.array_equal(round_.points, first.points)
        if not same_cells or round_.reducer.name != first.reducer.name or round_.last:
            raise ValueError("a round that lengthens the first stage must repeat its requests")

    def _release(self) -> None:
        """Give the procedure its first stage, as if that had been planned at the length which all share."""
        first = self._held[0]
        merged = _merged(self._held)
        self._held = []
        n = int(merged.counts.min())
        if n == self.procedure.n0:
            self.procedure.take(first)
            return
        self.procedure.start_again(n0=n)
        whole = Tally(self.procedure.plan())
        whole.summaries = merged.summaries
        whole.summaries[:, 0] = n  # only a flat cell has more, and its moments are those of any n outputs
        whole.samples = whole.size
        whole.output_samples = first.output_samples
        self.procedure.take(whole)


def _merged(tallies: list[Tally]) -> Tally:
    """Return one tally for several complete rounds with the same requests."""
    sizes = np.sum([tally.round.n for tally in tallies], axis=0)
    whole = Tally(replace(tallies[0].round, n=sizes))
    whole.summaries = tallies[0].summaries.copy()
    for tally in tallies[1:]:
        for request in np.flatnonzero(tally.round.n).tolist():
            whole.summaries[request] = whole.extended(request, tally.summaries[[request]])
    return whole


@np.errstate(all="ignore")
def wanted_sizes(procedure: Procedure, so_far: Tally) -> np.ndarray:
    """Return the replications that each request of the first stage should have after one more round."""
    _, moments = procedure.first_stage(so_far)
    rounding = _rounding(so_far, moments)
    flat = np.sqrt(moments.squares / moments.n) <= rounding
    jumps = Jumps.of(moments, flat)
    thin = _is_thin(moments, jumps, flat)
    runs_a_jump = max(procedure.h**2, _ENOUGH_EVENTS) / procedure.delta
    flat_runs = ceil(_FLAT_RUNS / procedure.regression.m)

    # A flat cell may hide the jumps that its series shows at other points.
    largest_jumps = np.nan_to_num(jumps.sizes).max(axis=1, keepdims=True)
    needed = np.where(flat, np.maximum(flat_runs, runs_a_jump * largest_jumps), 0)
    needed = np.where(thin, runs_a_jump * jumps.sizes, needed)
    needed = np.where(thin & (needed > moments.n), np.maximum(needed, _LEAST_GROWTH * moments.n), needed)
    sizes = _next_sizes(moments.n, needed)

    if not so_far.round.paired:
        return np.maximum(sizes, sizes[~flat].max(initial=0)).ravel()
    if _some_pair_ties(so_far, rounding.max(axis=0)):
        sizes = np.maximum(sizes, _next_sizes(moments.n, flat_runs))
    return np.full(procedure.regression.m, sizes.max())  # a replication runs every alternative


def _next_sizes(n: np.ndarray, needed: np.ndarray | int) -> np.ndarray:
    """Go from n toward what is needed, as far as one round may."""
    most = np.minimum(_MOST_GROWTH * n, _LONGEST)
    return np.maximum(np.minimum(np.ceil(needed), most), n).astype(np.int64)


def _rounding(tally: Tally, moments: HigherMoments) -> np.ndarray:
    """Return the spread that rounding alone may give each cell. A difference is rounded as its terms are."""
    size = np.abs(moments.mean)
    if tally.round.paired:
        n, mean, squares = tally.summaries[:, :3].T  # of the first alternative by itself
        size = size + np.abs(mean) + np.sqrt(squares / n)
    return ROUNDING * size


def _is_thin(moments: HigherMoments, jumps: Jumps, flat: np.ndarray) -> np.ndarray:
    """Mark the cells whose variance rests on few events, and which normal outputs would not give.

    Let s be each output's share of the sum of squares. If e outputs share it equally, 1 / sum(s^2) is e, so
    that counts the events. The largest share u has sum(s^2) <= u, and sum(s^2) <= u^2 + (1 - u)^2 if it is
    over a half, which bounds it from below. Among normal outputs each share, times n / (n - 1), has the law
    Beta(1/2, (n - 2) / 2). The union bound then bounds the chance of so large a one.
    """
    n = moments.n
    concentration = moments.fourths / moments.squares / moments.squares  # sum(s^2)
    has_few_events = concentration > 1 / _ENOUGH_EVENTS
    largest_share = np.where(concentration > 0.5, (1 + np.sqrt(2 * concentration - 1)) / 2, concentration)
    beta = np.minimum(largest_share * n / (n - 1), 1)
    chance = np.ones(flat.shape)  # it is slow to find, and needed only where the events are few
    few = has_few_events.nonzero()
    chance[few] = n[few] * special.betaincc(0.5, (n[few] - 2) / 2, beta[few])
    not_normal = jumps.two_valued | (chance * flat.size < _FALSE_ALARM)
    has_shape = n > 3  # fewer outputs are too often close to two values
    return ~flat & has_shape & not_normal & has_few_events


def _some_pair_ties(tally: Tally, rounding: np.ndarray) -> bool:
    """Whether some two paired alternatives differ by a constant at some point."""
    for row, spread in zip(tally.summaries, rounding, strict=True):
        _, pair_squares = DIFFERENCES.split(row)
        if np.sqrt(pair_squares.min() / row[0]) <= spread:
            return True
    return False
