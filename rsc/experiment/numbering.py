"""The numbers by which a simulator outside Python knows an experiment's runs.

Replications are numbered from 0 through the whole experiment, so a number can serve as their seed. Runs are
numbered from 1: a replication has one for each of its alternatives.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rsc._validation import listing
from rsc.experiment.results import Runs, name_rows, refusal
from rsc.experiment.state import ExperimentState

_MOST_ROWS = 10**6  # that are listed at a time


class RunInfo(NamedTuple):
    """What some runs are, by their numbers."""

    stage: np.ndarray
    request: np.ndarray  # its position in its round
    alternative: np.ndarray
    point: np.ndarray
    replication: np.ndarray
    width: np.ndarray  # the runs in that replication


class RunNumbering:
    """The requests of all the rounds so far, end to end."""

    def __init__(self, ledger: ExperimentState) -> None:
        self._ledger, self._tally = ledger, ledger.engine.ask()
        columns = [
            np.array([[stage] * len(t.widths), range(len(t.widths)), t.round.points, t.round.n, t.widths])
            for stage, t in enumerate(ledger.engine.tallies, start=1)
        ]
        self.stage, self.index, self.point, self.n, self.width = np.hstack(columns).astype(np.int64)
        self.members = np.concatenate([t.round.members for t in ledger.engine.tallies])
        self.first_member = np.cumsum(np.r_[0, self.width])
        self.first_replication = np.cumsum(np.r_[0, self.n])
        self.first_run = np.cumsum(np.r_[1, self.n * self.width])
        self.end = int(self.first_run[-1])
        self._earlier = len(self.n) - len(self._tally.summaries)  # requests before the present round

    def of(self, runs: np.ndarray) -> RunInfo:
        at = np.searchsorted(self.first_run, runs, side="right") - 1
        turn, seat = np.divmod(runs - self.first_run[at], self.width[at])
        who, replication = self.members[self.first_member[at] + seat], self.first_replication[at] + turn
        return RunInfo(self.stage[at], self.index[at], who, self.point[at], replication, self.width[at])

    def wanted(self) -> np.ndarray:
        """Return the runs that are still needed, in whole replications."""
        room, parts = _MOST_ROWS, [np.empty(0, dtype=np.int64)]
        for at, needed in enumerate(self._tally.needed.tolist(), start=self._earlier):
            if (n := min(needed, -(-room // (width := self.width[at])))) > 0:
                turns = np.arange(self.n[at] - needed + n)
                turns = turns[~self._ledger.were_told(self.first_replication[at] + turns)][:n]
                parts.append((self.first_run[at] + width * turns[:, None] + np.arange(width)).ravel())
                room -= len(parts[-1])
        return np.concatenate(parts)

    def match(self, runs: Runs) -> np.ndarray:
        """Return the request that each paired run answers, if every replication has all of its runs."""
        labels, requests = self._ledger.settings.alternatives, self._tally.round.alternatives
        numbers, stage = runs.replications, self._ledger.engine.stage

        def refuse_if(bad: np.ndarray, why: str) -> None:
            if bad.any():
                raise refusal(
                    f"replication {listing(np.unique(numbers[bad]))} in {name_rows(runs.rows[bad])} {why}"
                )

        indices = np.searchsorted(self.first_replication[self._earlier :], numbers, side="right") - 1
        refuse_if((indices < 0) | (indices >= len(requests)), f"is not part of stage {stage}. See ask()")
        points = self.point[self._earlier + indices]
        refuse_if(runs.points != points, "belongs to another design point. Keep the numbers that ask() gave")
        member = np.array([np.isin(np.arange(len(labels)), which) for which in requests])
        refuse_if(~member[indices, runs.alternatives], "was not asked of that alternative. See ask()")
        keys = pd.DataFrame({"replication": numbers, "alternative": runs.alternatives})
        refuse_if(keys.duplicated(keep=False).to_numpy(), "has the same alternative more than once")
        unmatched = keys.groupby("replication").transform("size").to_numpy() < member.sum(axis=1)[indices]
        if unmatched.any():
            number, due = numbers[unmatched][0], self._tally.round.cell(indices[unmatched][0])[0]
            lacking = listing(labels[i] for i in np.setdiff1d(due, runs.alternatives[numbers == number]))
            refuse_if(
                unmatched,
                f"is unmatched: replication {number} has no run of {lacking}. Tell all of a replication's "
                "runs in one table",
            )
        return indices
