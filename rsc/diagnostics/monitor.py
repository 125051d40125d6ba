"""The monitor of `select`: which outputs it samples, and when it looks at them.

It takes three *looks*: after the first stage, early in the second, and after the second. Each reads a fixed
set of samples, so what it finds does not depend on the workers or on interruptions.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rsc import _validation
from rsc.diagnostics.evidence import Effect, Finding, FirstStage, SampledBlock
from rsc.diagnostics.fit import cautious, misfit
from rsc.diagnostics.repeats import dependence
from rsc.diagnostics.second_stage import LaterVariance, later_variances, noisier
from rsc.diagnostics.serial import wandering
from rsc.diagnostics.variances import first_variances
from rsc.engine.core import Engine, Monitor
from rsc.engine.reducers import MEANS
from rsc.engine.tally import Tally
from rsc.engine.task import Task, point_name
from rsc.procedures import Procedure

_AFTER_FIRST, _EARLY_IN_SECOND, _AFTER_SECOND, _NO_MORE = range(4)  # the looks, in order

_MOST_REQUESTS = 128  # that are watched in a round
_OPENING = 8  # requests that are always watched, since workers that copy a generator repeat these
_BLOCKS = 64  # shared among the watched requests, though each gets one and the opening ones two
_EARLY = 4  # blocks of one request that the early look waits for
_DOUBT = 25.0  # a misfit must stand out from this many times its variance, once that is known to be wrong
_GOLDEN = (5**0.5 - 1) / 2


class AssumptionMonitor(Monitor):
    def __init__(self, procedure: Procedure) -> None:
        super().__init__()
        self._procedure = procedure
        self.looks = 0  # that have been taken
        self.effects: dict[str, Effect] = {}  # of the findings, by kind, where they are known

    def watched(self, tallies: list[Tally]) -> dict[int, int]:
        """Spread the sample over the alternatives and the points, by multiples of the golden ratio.

        The choice depends only on the number of requests, so the second stage is watched where the first was.
        """
        round_ = tallies[-1].round
        stages = sum(not tally.round.lengthens for tally in tallies)
        if stages > 2 or (round_.lengthens and len(tallies) > 2):
            return {}
        requests = np.arange(len(round_.n))
        spread = requests * _GOLDEN % 1 * len(requests) < _MOST_REQUESTS
        chosen = requests[(spread | (requests < _OPENING)) & (round_.n > 0)].tolist()
        share = _BLOCKS // max(len(chosen), 1)
        watched = {}
        for request in chosen:
            blocks = max(share, 2 if request < _OPENING else 1)
            watched[request] = min(int(round_.n[request]), blocks * round_.length)
        return watched

    @np.errstate(all="ignore")
    def review(self, engine: Engine) -> None:
        """Take the looks that are due. At the end of a run of more than two rounds, judge the fit again."""
        with suppress(ValueError):  # the first stage is judged even if the second is too large to plan
            engine.ask()
        if not self._procedure.rounds:
            return
        tallies = self._stages(engine)
        while self.looks < _NO_MORE:
            blocks = self._due(tallies)
            if blocks is None:
                return
            self._look(engine, blocks)
            self.looks += 1
        for tally in [*engine.tallies[:2], *tallies[:2]]:
            tally.output_samples.clear()  # so that a finished run's file is small
        finished = tallies[-1].round.last and tallies[-1].complete
        if finished and len(tallies) > 2:
            self._judge_fit_at_end(engine)

    def _judge_fit_at_end(self, engine: Engine) -> None:
        """Judge all the rounds together, unless they are paired.

        Paired rounds may hold different alternatives, so their differences cannot be pooled. Then a finish in
        two stages is judged by itself, or else the round with the most replications.
        """
        tallies = self._stages(engine)
        if not tallies[0].round.paired:
            self._judge_fit(self.first_stage(engine), tallies[1:], [])
        elif tallies[-1].round.paired:  # a run with no finish ends in an empty round, which is not
            self._judge_fit(self.first_stage(engine, len(tallies) - 2), tallies[-1:], [])
        else:
            largest = int(np.argmax([tally.round.n.sum() for tally in tallies]))
            self._judge_fit(self.first_stage(engine, largest), [], [])

    def first_stage(self, engine: Engine, start: int = 0) -> FirstStage:
        """Return the first stage, or a later round that is to be judged as one."""

        def name(series: tuple[int, ...], point: int) -> str:
            return _series_name(engine.task, series, point)

        return FirstStage(self._procedure, self._stages(engine)[start : start + 2], name)

    def _stages(self, engine: Engine) -> list[Tally]:
        """Return the rounds as the procedure knows them, with a lengthened first stage as one."""
        later = [tally for tally in engine.tallies[1:] if not tally.round.lengthens]
        return [self._procedure.rounds[0], *later]

    def _due(self, tallies: Sequence[Tally]) -> list[SampledBlock] | None:
        """Return the samples for the next look, if all that it waits for are in."""
        first = tallies[0]
        if self.looks == _AFTER_FIRST:
            return _sampled_blocks(1, first) if not first.round.last else None
        if len(tallies) == 1:
            return None
        second = tallies[1]
        if self.looks == _EARLY_IN_SECOND:
            return _early_samples(first, second)
        return _sampled_blocks(1, first) + _sampled_blocks(2, second) if second.complete else None

    def _look(self, engine: Engine, blocks: list[SampledBlock]) -> None:
        first = self.first_stage(engine)
        n0 = int(engine.tallies[0].round.n[0])  # as the user gave it, which is the length of the first blocks
        delta = self._procedure.delta
        if self.looks == _AFTER_FIRST or any(block.stage == 2 for block in blocks):
            self._record(dependence(blocks, n0, delta, first.name, self.findings))
        if self.looks == _AFTER_FIRST:
            added = [tally for tally in engine.tallies[:2] if tally.round.lengthens]
            more_blocks = [block for tally in added for block in _sampled_blocks(1, tally)]
            self._record(first_variances(first, blocks + more_blocks, lengthened=bool(added)))
            self._judge_fit(first, [], [])
        if self.looks != _AFTER_SECOND:
            return
        second = first.tallies[1]
        if second.round.last and second.size:
            variances = later_variances(blocks)
            self._record({"noisier second stage": noisier(first, variances)})
            if set(self.findings) <= {"misfit"}:  # the other faults move the blocks' means too
                self._record({"serial correlation": wandering(blocks, n0, delta, first.name)})
            if second.round.reducer.name == MEANS.name:
                self._judge_fit(first, [second], variances)

    def _judge_fit(self, first: FirstStage, later: Sequence[Tally], second: Sequence[LaterVariance]) -> None:
        """Judge the means of the first round and these, which can show a misfit that it alone could not."""
        if "misfit" in self.findings:
            return
        means, sizes, variances = first.with_later(later)
        variances = np.maximum(variances, cautious(first.variances, self._procedure.n0))
        rows = {series: row for row, series in enumerate(first.series)}
        for series, point, variance, _ in second:
            if series in rows:
                variances[rows[series], point] = max(variances[rows[series], point], variance)
        errors = variances / sizes
        if self.findings:
            errors *= _DOUBT
        self._record({"misfit": misfit(first, means, errors)})

    def _record(self, found: dict[str, Finding | None]) -> None:
        for kind, finding in found.items():
            if finding is None:
                continue
            self.note({kind: finding.words})
            if finding.effect is not None:  # a later look has more to go by
                self.effects[kind] = finding.effect

    def to_dict(self) -> dict[str, Any]:
        effects = {kind: list(effect) for kind, effect in self.effects.items()}
        return super().to_dict() | {"looks": self.looks, "effects": effects}

    def restore(self, content: dict[str, Any]) -> None:
        super().restore(content)
        self.looks = _validation.whole_number("looks", content["looks"], 0)
        if self.looks > _NO_MORE:
            raise ValueError(f"the monitor takes {_NO_MORE} looks, not {self.looks}")
        for kind, numbers in content.get("effects", {}).items():
            inflation, variance = _validation.finite("a finding's effect", numbers, (2,)).tolist()
            if inflation < 1 or variance < 0:
                raise ValueError(f"{numbers} are not an inflation and a variance")
            self.effects[kind] = Effect(inflation, variance)


def _series_name(task: Task, series: tuple[int, ...], point: int) -> str:
    """Name an alternative, (i,), or a difference, (i, l), at a design point."""
    who = " less ".join(repr(task.alternatives[i]) for i in series)
    return f"alternative {who} at {point_name(point, task.design[point])}"


def _sampled_blocks(
    stage: int, tally: Tally, request: int | None = None, most: float = np.inf
) -> list[SampledBlock]:
    """Return a round's samples in order: all of them, or those of the first blocks of one request."""
    blocks = []
    for (own, block), sample in sorted(tally.output_samples.items()):
        if request in (None, own) and block < most:
            blocks.append(SampledBlock(stage, *tally.round.cell(own), sample))
    return blocks


def _early_samples(first: Tally, second: Tally) -> list[SampledBlock] | None:
    """Return the first blocks of one second-stage request of a fair size, after its own first stage."""
    if not second.watched:
        return []
    fair = max(second.watched.values()) / 4
    request = next(request for request, n in second.watched.items() if n >= fair)
    if second.summaries[request, 0] < min(second.watched[request], _EARLY * second.round.length):
        return None
    cell = second.round.cell(request)
    own_first = [block for block in _sampled_blocks(1, first) if (block.alternatives, block.point) == cell]
    return own_first + _sampled_blocks(2, second, request, _EARLY)
