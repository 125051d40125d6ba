"""The monitor of `audit` and `learn`. It tests their one assumption: independent replications."""

import numpy as np

from rsc.diagnostics.evidence import Seen
from rsc.diagnostics.repeats import dependence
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
        self._seen: list[Seen] = []  # each one's `point` is its position here and in `_individuals`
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
            self._seen.append(Seen(0, alternatives, len(self._seen), sample))
            self._individuals.append(individuals[point])
            if len(self._seen) in _LOOKS:
                self._look(engine)

    def _look(self, engine: Engine) -> None:
        def name(series: tuple[int, ...], position: int) -> str:
            labels = " less ".join(repr(engine.task.alternatives[i]) for i in series)
            return f"{labels} at {point_name(None, self._individuals[position])}"

        samples = [block.excerpt for block in self._seen]
        shortest = min(sample.n for sample in samples)
        self.note(dependence(self._seen, shortest, self._delta, name, ()))
        constant = all(len(set(sample.head.tolist())) == 1 for sample in samples)
        if constant and len(samples) == _LOOKS[-1]:
            words = (
                f"The outputs never vary, as those of {name(self._seen[0].alternatives[:1], 0)} do not. "
                "Unless the simulator has no noise, it seeds every run alike, or its events are too rare to "
                "have been seen. Take all randomness from rng, and for rare events give bounds."
            )
            self.note({"no variance": words})
