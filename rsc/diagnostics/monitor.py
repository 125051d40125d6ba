"""The watch over one run: the excerpts that it holds, when it looks at them, and what it has found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsc.diagnostics.evidence import FirstStage, Namer, Seen
from rsc.diagnostics.fit import cautious, misfit
from rsc.diagnostics.repeats import dependence
from rsc.diagnostics.serial import wandering
from rsc.diagnostics.variances import SecondStage, noisier, second_stage, thin_variance
from rsc.engine.reducers import MEANS
from rsc.engine.rounds import Round, Tally
from rsc.engine.samples import OutputSample, watched
from rsc.procedures import Procedure

_LOOKS = 3  # after the first stage, early in the second, and after it
_EARLY = 4  # blocks of one request that the early look waits for
_DOUBT = 25.0  # a misfit must stand out from this many times its variance, once that is known to be wrong


class AssumptionMonitor:
    """Each look reads a fixed set of excerpts, so what it finds does not depend on when it is taken."""

    def __init__(self) -> None:
        self.excerpts: dict[
            tuple[int, int, int], OutputSample
        ] = {}  # by stage, request and number of the block
        self.findings: dict[str, str] = {}  # by kind
        self.looks = 0  # that have been taken
        self.given = 0  # findings that the user has been warned of
        self._watched: dict[int, dict[int, int]] = {}

    def watched(self, stage: int, round_: Round) -> dict[int, int]:
        """Return how many of each request's first replications are watched. Most may be absent."""
        if stage not in self._watched:
            self._watched[stage] = watched(round_) if stage <= 2 else {}
        return self._watched[stage]

    def add(self, stage: int, index: int, start: int, round_: Round, excerpt: OutputSample) -> None:
        """Keep the excerpt of a block, or of a part of one."""
        number, before = divmod(start, round_.length)
        if before and (held := self.excerpts.get((stage, index, number))):
            with np.errstate(all="ignore"):
                excerpt = held.merged(excerpt)
        self.excerpts[stage, index, number] = excerpt

    @np.errstate(all="ignore")
    def tell(self, stage: int, tally: Tally, index: int, y: np.ndarray) -> None:
        """Keep excerpts of a table's outputs for one request, before the tally takes them in."""
        length, wanted = tally.round.length, self.watched(stage, tally.round)
        start, outputs = int(tally.summaries[index, 0]), y.reshape(-1, tally.widths[index]).T
        if was_sorted := not tally.paired and _is_sorted(y):
            outputs = np.random.default_rng(0).permuted(outputs, axis=1)  # so that any part is a fair one
        while outputs.size and start < wanted.get(index, 0):
            part, outputs = np.hsplit(outputs, [length - start % length])
            self.add(stage, index, start, tally.round, OutputSample.of(part))
            excerpt = self.excerpts[key := (stage, index, start // length)]
            if was_sorted or (len(excerpt.head) >= 8 and _is_sorted(excerpt.head)):
                self.excerpts[key] = excerpt._replace(head=np.empty(0))
            start += part.shape[1]

    @np.errstate(all="ignore")
    def review(self, procedure: Procedure, tallies: Sequence[Tally], name: Namer) -> None:
        """Take the looks that are due. The second stage must be planned, if it can be.

        At the end of a run of more than two rounds, the fit is judged again.
        """
        while self.looks < _LOOKS and (keys := self._due(tallies)) is not None:
            seen = [Seen(key[0], *tallies[key[0] - 1].round.cell(key[1]), self.excerpts[key]) for key in keys]
            self._look(FirstStage(procedure, tallies[:2], name), seen)
            self.looks += 1
        if self.looks == _LOOKS:
            self.excerpts = {}
        if len(tallies) > 2 and tallies[-1].round.last and tallies[-1].complete and not tallies[0].paired:
            self._judge_fit(FirstStage(procedure, tallies[:2], name), tallies[1:], {})

    def _judge_fit(self, study: FirstStage, later: Sequence[Tally], second: SecondStage) -> None:
        """Judge the means of the first round and these, which can show a misfit that it alone could not."""
        if "misfit" in self.findings:
            return
        means, sizes, variances = study.overall(later)
        variances = np.maximum(variances, cautious(study.variances, study.procedure.n0))
        for i, series in enumerate(study.series):
            for j, variance, _ in second.get(series, ()):
                variances[i, j] = max(variances[i, j], variance)
        self._note({"misfit": misfit(study, means, variances / sizes * (_DOUBT if self.findings else 1))})

    def _note(self, found: dict[str, str | None]) -> None:
        self.findings |= {kind: words for kind, words in found.items() if words and kind not in self.findings}

    def _due(self, tallies: Sequence[Tally]) -> list[tuple[int, int, int]] | None:
        """Return the excerpts for the next look, if all that it waits for are in."""
        if self.looks == 0:
            ready = tallies[0].complete and not tallies[0].round.last
            return sorted(key for key in self.excerpts if key[0] == 1) if ready else None
        if len(tallies) == 1:
            return None
        tally = tallies[1]
        if self.looks == 2:
            return sorted(self.excerpts) if tally.complete else None
        # The early look compares one request of a fair size with its own first stage.
        if not (sizes := self.watched(2, tally.round)):
            return []
        fair = max(sizes.values()) / 4
        index = next(i for i, n in sizes.items() if n >= fair)
        if tally.summaries[index, 0] < min(sizes[index], _EARLY * tally.round.length):
            return None
        cell, first = tally.round.cell(index), tallies[0].round
        return sorted(
            (stage, i, number)
            for stage, i, number in self.excerpts
            if (first.cell(i) == cell if stage == 1 else i == index and number < _EARLY)
        )

    def _look(self, study: FirstStage, seen: list[Seen]) -> None:
        name, n0, delta = study.name, study.procedure.n0, study.procedure.delta
        if self.looks == 0 or any(block.stage == 2 for block in seen):
            self._note(dependence(seen, n0, delta, name, self.findings))
        if self.looks == 0:
            self._note({"thin variance": thin_variance(study, seen)})
            self._judge_fit(study, [], {})
        elif self.looks == 2 and (last := study.tallies[1]).round.last and last.size:
            self._note({"noisier second stage": noisier(study, second := second_stage(seen))})
            if set(self.findings) <= {"misfit"}:  # the other faults move the blocks' means too
                self._note({"serial correlation": wandering(seen, n0, delta, name)})
            if last.round.summary == MEANS:
                self._judge_fit(study, [last], second)

    def to_dict(self) -> dict[str, Any]:
        return {
            "looks": self.looks,
            "findings": self.findings,
            "given": self.given,
            "excerpts": [[*key, *self.excerpts[key].row()] for key in sorted(self.excerpts)],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any], rounds: Sequence[Round]) -> "AssumptionMonitor":
        watch = cls()
        watch.findings = {str(kind): str(words) for kind, words in content["findings"].items()}
        watch.looks = range(_LOOKS + 1).index(content["looks"])
        watch.given = range(len(watch.findings) + 1).index(content["given"])
        for stage, index, number, *row in content["excerpts"]:
            round_ = rounds[range(1, 3).index(stage)]
            index = range(len(round_.n)).index(index)
            watch.excerpts[stage, index, int(number)] = OutputSample.read(row, len(round_.cell(index)[0]))
        return watch


def _is_sorted(y: np.ndarray) -> bool:
    steps = np.diff(y)
    return bool((steps >= 0).all() != (steps <= 0).all())
