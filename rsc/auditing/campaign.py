"""Simulating individuals, round after round, within a budget: what `audit` and `learn` ask of the runner."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from rsc import _frontend, _validation
from rsc._validation import Label, Seed
from rsc.auditing.log import Log
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.diagnostics.evidence import Seen
from rsc.diagnostics.repeats import dependence
from rsc.engine.blocks import Block, point_name
from rsc.engine.checkpoints import recording
from rsc.engine.runner import Runner
from rsc.engine.samples import OutputSample
from rsc.engine.streams import key_of, root_seed, sources, stream
from rsc.engine.warning import RunWarning
from rsc.files.storage import FilePath

Bounds = tuple[float, float]

# A lane stands where a stream of `select` has its alternative, so these are far beyond any of those.
_LANES = {"audit": 2**32, "learn": 2**32 + 1}

_SAVED = "task covariates alpha confidence minimize alternatives delta bounds paired"  # in a checkpoint
_LOOKS = (8, 128)  # the numbers of watched blocks at which the watch looks at them
_SHORTEST = 4  # replications in a block that is worth watching


class Job(NamedTuple):
    """One call of the simulator for each of these alternatives, by position, for the individual x.

    `condense` maps the (alternatives, n) outputs to the few numbers that are kept. It runs on a worker.
    """

    alternatives: tuple[int, ...]
    x: dict[str, Label]
    n: int
    condense: Callable[[np.ndarray], np.ndarray]


@dataclass
class Campaign:
    """The arguments of `audit` or `learn`, which it checks, and the rounds of jobs that they run.

    Whoever chooses the jobs must depend only on earlier results and on `generator`. A checkpoint then needs
    to hold nothing but the results: going on from it asks for the same jobs, and finds them done. The two
    tasks share no stream with each other or with `select`, whatever their seeds.
    """

    task: str
    alternatives: tuple[Label, ...]
    covariates: Covariates
    delta: float
    alpha: float
    confidence: float
    minimize: bool
    bounds: Bounds | None
    paired: bool

    def __post_init__(self) -> None:
        require_covariates(self.covariates)
        self.delta = _validation.positive_number("delta", self.delta)
        self.alpha = _validation.share("alpha", self.alpha)
        self.confidence = _validation.share("confidence", self.confidence, least=0.5)
        self.minimize = _validation.flag("minimize", self.minimize)
        self.paired = _validation.flag("paired", self.paired)
        self.bounds = _validation.bounds(self.bounds)

    @contextmanager
    def running(
        self, runner: Runner, rng: Seed, max_samples: int, checkpoint: FilePath | None
    ) -> Iterator[Self]:
        """Give the context in which jobs are run, watched, counted and logged."""
        settings = {name: getattr(self, name) for name in _SAVED.split()}
        settings["covariates"] = self.covariates.features.to_dict()["covariates"]
        self.max_samples = _validation.whole_number("max_samples", max_samples, 1)
        self.samples, self.exhausted = 0, False  # whether a round has been refused
        self.findings: dict[str, str] = {}  # by kind
        self._log = Log(checkpoint, settings, None if rng is None else root_seed(rng))
        self._runner, self._lane, self._round, self._generators = runner, _LANES[self.task], 0, 0
        self._seen: list[tuple[Job, OutputSample]] = []
        with recording(self._log.path, self._log.save) as self._record, runner:
            self._bar = runner.enter_context(runner.progress.bar(desc="Simulating"))
            yield self

    def generator(self) -> np.random.Generator:
        """Return a new stream, independent of every other."""
        self._generators += 1
        return stream((*self._log.seed, 0, self._lane, 0, self._generators))

    def say(self, status: str) -> None:
        """Show a few words beside the count of runs."""
        self._bar.set_postfix_str(status, refresh=False)

    def run(self, jobs: Sequence[Job]) -> list[np.ndarray] | None:
        """Return each job's numbers, or None if the round would pass the budget. None of it is then run."""
        cost = sum(job.n * len(job.alternatives) for job in jobs)
        if self.samples + cost > self.max_samples:
            self.exhausted = True
            return None
        self._round += 1
        stage, log, blocks, end = self._round, self._log, [], self.samples
        watched = [i for i, job in enumerate(jobs) if job.n >= _SHORTEST][: _LOOKS[-1] - len(self._seen)]
        marks = [_mark(job) for job in jobs]
        for index, job in enumerate(jobs):
            first, end = end, end + job.n * (1 if self.paired else len(job.alternatives))
            if log.holds(stage, index, marks[index]):
                self._bar.update(job.n * len(job.alternatives))
                continue
            blocks.append(self._block(job, index, first, index in watched))
        for (_, index, _), rows, excerpts, outputs, _ in self._runner.results(blocks):
            excerpt = excerpts[index].row() if excerpts else None
            log.jobs[stage, index] = [stage, index, marks[index], rows[0].tolist(), excerpt]
            if self._record:
                self._record(log.jobs[stage, index])
            self._bar.update(outputs)
        self.samples += cost
        take = log.jobs.__getitem__ if log.path else log.jobs.pop  # only a file needs them any longer
        *_, numbers, kept = zip(*(take((stage, index)) for index in range(len(jobs))), strict=True)
        for index in watched:
            self._seen.append((jobs[index], OutputSample.read(kept[index], len(jobs[index].alternatives))))
            if len(self._seen) in _LOOKS:
                self._look()
        return [np.array(each) for each in numbers]

    def _block(self, job: Job, index: int, first: int, watched: bool) -> Block:
        """Give the job's alternatives one stream and the same seeds, or unless paired, each its own."""
        (which, x, n, _), seed = job, self._log.seed
        key, step = (*seed, self._round, self._lane, index, 0), 0 if self.paired else n
        words = [] if self.paired else stream(key).integers(2**32, size=4).tolist()
        names = [key_of(*key) if self.paired else key_of(*words, 0, i, 0, 0) for i in which]
        streams = sources(names, (*seed, self._lane), count(first, step), count(first + n, step))
        labels, w, place = [self.alternatives[i] for i in which], len(which), (self._round, index, 0)
        keep = partial(_keep, job, labels, self.bounds)
        return Block(place, labels, [None] * w, [x] * w, streams, w, [n] * w, keep, [index] * watched)

    def _look(self) -> None:
        def name(series: tuple[int, ...], block: int) -> str:
            labels = " less ".join(repr(self.alternatives[i]) for i in series)
            return f"{labels} at {point_name(None, self._seen[block][0].x)}"

        seen = [Seen(0, job.alternatives, block, excerpt) for block, (job, excerpt) in enumerate(self._seen)]
        found = dependence(seen, min(excerpt.n for _, excerpt in self._seen), self.delta, name, ())
        if all(np.ptp(excerpt.head) == 0 for _, excerpt in self._seen) and len(seen) == _LOOKS[-1]:
            found["no variance"] = (
                f"The outputs never vary, as those of {name(seen[0].alternatives[:1], 0)} do not. Unless the "
                "simulator has no noise, it seeds every run alike, or its events are too rare to have been "
                "seen. Take all randomness from rng, and for rare events give bounds."
            )
        for kind, words in found.items():
            if words and kind not in self.findings:
                self.findings[kind] = words
                _frontend.warn(words, RunWarning)


def _keep(job: Job, labels: list[Label], bounds: Bounds | None, outputs: np.ndarray) -> np.ndarray:
    """Summarize a job's block. The runner reports any NaN, and a clipped stake must not hide an infinity."""
    (values,) = outputs
    if bounds and (outside := (values < bounds[0]) | (values > bounds[1])).any():
        raise ValueError(
            f"the simulator returned {float(values[outside][0])!r} for alternative "
            f"{labels[outside.any(axis=1).argmax()]!r} at {point_name(None, job.x)}, outside "
            f"the bounds {bounds}. Give bounds that no output can pass, or none"
        )
    return job.condense(values)[None] * (1 if np.isfinite(values).all() else np.nan)


def _mark(job: Job) -> int:
    """Digest what a job asks for, but for the last digits of numbers, which another machine may round."""
    x = [
        f"{value:.6g}" if isinstance(value, float) else _validation.label(value, "")
        for value in job.x.values()
    ]
    return zlib.crc32(repr((job.alternatives, job.n, x)).encode())
