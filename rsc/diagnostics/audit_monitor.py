"""The monitor of `audit` and `learn`. It tests their one assumption: independent replications."""

import numpy as np

from rsc.diagnostics.evidence import SampledBlock
from rsc.diagnostics.repeats import dependence
from rsc.diagnostics.variances import no_variance
from rsc.engine.core import Engine, Monitor
from rsc.engine.tally import Tally
from rsc.engine.task import Individual, point_name

_LOOKS = (8, 128)  # it looks at the run's first 8 watched requests, and then at its first 128
_SHORTEST = 4  # replications in a request that is worth watching


class IndependenceMonitor(Monitor):
    def __init__(self, delta: float) -> None:
        super().__init__()
        self._delta = delta
        self._watching = 0  # requests, in all the rounds so far
        self._rounds_read = 0
        self._blocks: list[SampledBlock] = []  # each one's `point` is its position here and in `_individuals`
        self._individuals: list[Individual] = []

    def watched(self, tallies: list[Tally]) -> dict[int, int]:
        n = tallies[-1].round.n
        chosen = np.flatnonzero(n >= _SHORTEST)[: _LOOKS[-1] - self._watching].tolist()
        self._watching += len(chosen)
        return {request: int(n[request]) for request in chosen}

    def review(self, engine: Engine) -> None:
        for tally in engine.tallies[self._rounds_read :]:
            if not tally.complete:
                return
            self._rounds_read += 1
            if tally.output_samples:
                self._read(engine, tally)

    def _read(self, engine: Engine, tally: Tally) -> None:
        individuals = engine.task.individuals(tally.round)
        for (request, _), sample in sorted(tally.output_samples.items()):
            alternatives, point = tally.round.cell(request)
            self._blocks.append(SampledBlock(0, alternatives, len(self._blocks), sample))
            self._individuals.append(individuals[point])
            if len(self._blocks) in _LOOKS:
                self._look(engine)

    def _look(self, engine: Engine) -> None:
        def name(series: tuple[int, ...], position: int) -> str:
            labels = " less ".join(repr(engine.task.alternatives[i]) for i in series)
            return f"{labels} at {point_name(None, self._individuals[position])}"

        samples = [block.sample for block in self._blocks]
        shortest = min(sample.n for sample in samples)
        found = dependence(self._blocks, shortest, self._delta, name, known=())
        self.note({kind: finding.words for kind, finding in found.items() if finding})
        constant = all(len(set(sample.head.tolist())) == 1 for sample in samples)
        if constant and len(samples) == _LOOKS[-1]:
            where = name(self._blocks[0].alternatives[:1], 0)
            self.note({"no variance": no_variance(where, "for rare events give bounds").words})
