"""All that an experiment has learned: a tally for each round, and what it takes to carry on from there."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate, repeat
from typing import Any

import numpy as np

from rsc.diagnostics.monitor import AssumptionMonitor
from rsc.engine.blocks import Block, Result
from rsc.engine.checkpoints import Record
from rsc.engine.rounds import Tally
from rsc.engine.samples import OutputSample
from rsc.engine.streams import key_of, read_seed, sources
from rsc.experiment.memory import Memory
from rsc.experiment.settings import Settings
from rsc.experiment.told_runs import ToldRuns


class ExperimentState:
    """The rounds of one run of a procedure. All are complete, but perhaps the last.

    A round is planned only when it is needed, so a procedure that cannot go on loses nothing.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.tallies = [Tally(settings.procedure.plan([]))]
        self.seed: tuple[int, ...] | None = None  # the root of the streams, once a simulator has been run
        self.batches: list[str] = []  # fingerprints of the tables that were told
        self.memory = Memory()  # by which their rows are recognized in a later table
        self.told: list[list[int]] = []  # the numbered replications that were told, as [first, last + 1]
        self.register = ToldRuns()
        self.watch = AssumptionMonitor()

    @property
    def rounds(self) -> list[np.ndarray]:
        return [tally.summaries for tally in self.tallies]

    @property
    def samples(self) -> int:
        return sum(tally.samples for tally in self.tallies)

    @property
    def stage(self) -> int:
        """The number of the round in progress, or of the last."""
        latest = self.tallies[-1]
        return len(self.tallies) + (latest.complete and not latest.round.last)

    def current(self) -> Tally:
        """Return the tally of the round in progress. It is complete only when the procedure is done."""
        while self.stage > len(self.tallies):
            self.tallies.append(Tally(self.settings.procedure.plan(self.rounds)))
        return self.tallies[-1]

    def blocks(self, gather: bool) -> Iterator[Block]:
        """Yield what is missing of the round in progress. Small requests share blocks only with `gather`."""
        tally, stage, seed = self.current(), self.stage, self.seed
        labels, design, round_ = self.settings.alternatives, self.settings.points, tally.round
        assert seed is not None
        watched, key = self.watch.watched(stage, round_), partial(key_of, *seed, stage)
        wholes = round_.n.tolist()
        numbers = list(accumulate(wholes, initial=self.samples - tally.samples))
        leads, points, firsts = (c.tolist() for c in (round_.alternatives[:, 0], round_.points, round_.first))
        # These three have an entry for each call of one replication of the whole round.
        which = [labels[i] for i in round_.members.tolist()]
        where = round_.points.repeat(tally.widths).tolist()
        who, ends = [design[j] for j in where], list(accumulate(tally.widths, initial=0))
        for index, end, start, n in tally.missing(gather):
            at, width = slice(ends[index], ends[end]), tally.widths[index]
            if end > index + 1:  # whole requests
                names = list(map(key, leads[index:end], where[at], firsts[index:end]))
                streams = sources(names, seed, numbers[index:end], numbers[index + 1 : end + 1])
                sizes, kept = wholes[index:end], tuple(watched.keys() & range(index, end))
            else:
                name, number = key(leads[index], points[index], firsts[index] + start), numbers[index] + start
                streams = sources([name] * width, seed, repeat(number), repeat(number + n))
                sizes, kept = [n] * width, (index,) * (start < watched.get(index, 0))
            place = stage, index, start
            yield Block(place, which[at], where[at], who[at], streams, width, sizes, round_.summary.of, kept)

    def add(self, result: Result, record: Record | None) -> None:
        """Take in what has finished. With a checkpoint, which gets it too, that is one request."""
        (stage, index, start), rows, excerpts, _, _ = result
        tally = self.tallies[stage - 1]
        for request, excerpt in excerpts.items():
            self.watch.add(stage, request, start, tally.round, excerpt)
        tally.add(index, start, rows)
        if record:
            record(_row(result.place, rows) + ([excerpts[index].row()] if excerpts else []))

    def read(self, row: Sequence[Any]) -> None:
        """Take in a saved block: its place, its summary, and last its excerpt if it has one."""
        stage, index, start, *rest = row
        tally, excerpt = self._tally(stage), None
        if rest and isinstance(rest[-1], list):
            excerpt = OutputSample.read(rest.pop(), tally.widths[index])
        tally.read(index, start, rest)
        if excerpt:
            self.watch.add(stage, index, start, tally.round, excerpt)

    def were_told(self, replications: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.ravel(self.told), replications, side="right") % 2 == 1

    def mark_told(self, replications: np.ndarray) -> None:
        """Add these to the intervals of told numbers. An end that two intervals share joins them."""
        ends = np.setxor1d(np.setxor1d(replications, replications + 1), np.ravel(self.told).astype(np.int64))
        self.told = ends.reshape(-1, 2).tolist()

    def findings(self) -> dict[str, str]:
        """Return what the outputs so far say against the guarantee, by kind."""
        with suppress(ValueError):  # the first stage is judged even if the second is too large to plan
            self.current()
        self.watch.review(self.settings.procedure, self.tallies, self.settings.describe)
        return self.watch.findings

    def _tally(self, stage: int) -> Tally:
        if stage > len(self.tallies):
            self.current()
        if stage not in range(1, len(self.tallies) + 1):
            raise ValueError(f"stage {stage} has outputs, but cannot follow from the stage before it")
        return self.tallies[stage - 1]

    def continues(self, earlier: "ExperimentState") -> bool:
        """Whether this could be `earlier` with more outputs."""
        return (
            self.batches[: len(earlier.batches)] == earlier.batches
            and not any(tally.samples for tally in earlier.tallies[len(self.tallies) :])
            and all(
                new[0] > old[0] or new == old
                for ours, theirs in zip(self.tallies, earlier.tallies, strict=False)
                for new, old in zip(ours.rows(), theirs.rows(), strict=False)
            )
        )

    def to_dict(self) -> dict[str, Any]:
        stage, waiting = len(self.tallies), self.tallies[-1].waiting
        return {
            **self.settings.to_dict(),
            **self.settings.procedure.save([tally.rows() for tally in self.tallies]),
            "waiting": [_row((stage, *at), waiting[at]) for at in sorted(waiting)],
            "seed": self.seed,
            "batches": self.batches,
            **({"memory": self.memory.to_dict()} if self.memory.traces else {}),
            **({"told": self.told} if self.told else {}),
            **({"run_list": self.register.to_dict()} if self.register.name else {}),
            "watch": self.watch.to_dict(),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "ExperimentState":
        ledger = cls(Settings.from_dict(content))
        for stage, rows in enumerate(ledger.settings.procedure.restore(content), start=1):
            if stage == 1 or any(row[0] for row in rows):
                tally = ledger._tally(stage)
                if len(rows) != len(tally.summaries):
                    raise ValueError(f"stage {stage} must have {len(tally.summaries)} rows, not {len(rows)}")
                for index, row in enumerate(rows):
                    tally.read(index, 0, row)
        for row in content["waiting"]:
            ledger.read(row)
        ledger.seed = None if content["seed"] is None else read_seed(content["seed"])
        ledger.batches = [str(fingerprint) for fingerprint in content["batches"]]
        if "memory" in content:
            ledger.memory = Memory.from_dict(content["memory"])
        ledger.told = [[int(first), int(end)] for first, end in content.get("told", [])]
        if "run_list" in content:
            ledger.register = ToldRuns.from_dict(content["run_list"])
        if "watch" in content:
            if any(excerpt[0] == 2 for excerpt in content["watch"]["excerpts"]):
                ledger.current()
            ledger.watch = AssumptionMonitor.from_dict(
                content["watch"], [tally.round for tally in ledger.tallies]
            )
        return ledger


def _row(place: tuple[int, ...], rows: np.ndarray) -> list[Any]:
    """Return a block of one request as it is saved."""
    row = rows.tolist()[0]
    row[:1] = *place, int(row[0])
    return row
