"""The runner: blocks go to one pool of workers, or run here, and their summaries come back."""

import pickle
import traceback
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, repeat, takewhile
from typing import Self

import joblib

from rsc import _validation
from rsc.engine.blocks import Block, Result, Simulator, run
from rsc.engine.progress import Progress

_PATIENCE = 0.02  # seconds of simulation for which finished requests may wait to be summarized together


class Runner(ExitStack):
    """A context that runs one simulator's blocks, round after round. It does not know what they are for."""

    def __init__(self, simulate: Simulator, workers: int | None, progress: bool | None) -> None:
        super().__init__()
        self._simulate, workers = _validation.simulator(simulate), _validation.workers(workers)
        workers = -1 if workers is None and _names_processes() else workers
        jobs = 1 if workers == 1 else joblib.effective_n_jobs(workers)
        self.progress = Progress(None if progress is None else _validation.flag("progress", progress), jobs)
        # joblib shares a large array through a file. With "c", a write to it makes a private copy.
        self.pool = jobs > 1 and joblib.Parallel(workers, return_as="generator_unordered", mmap_mode="c")

    def __enter__(self) -> Self:
        if self.pool:
            self.enter_context(self.pool)
        return self

    def results(self, blocks: Iterable[Block], promptly: bool = False) -> Iterator[Result]:
        """Yield each block as it finishes. After an error, blocks under way finish and no more start.

        With `promptly`, a request that runs here is handed on before the next begins, as a checkpoint needs.
        """
        if self.pool:
            return self.enter_context(closing(_on_workers(self.pool, self._simulate, blocks)))
        return chain.from_iterable(
            map(run, repeat(self._simulate), blocks, repeat(0 if promptly else _PATIENCE))
        )


def _names_processes() -> bool:
    """Whether the user has named a backend of processes but no number, for which joblib would take 1."""
    backend, jobs = joblib.parallel.get_active_backend(prefer="threads")  # a named backend overrules this
    return jobs is None and not getattr(backend, "uses_threads", False) and backend.supports_return_generator


def _on_workers(
    pool: joblib.Parallel, simulate: Simulator, blocks: Iterable[Block]
) -> Generator[Result, None, None]:
    errors: list[Exception] = []
    calls = (joblib.delayed(_attempt)(simulate, block) for block in takewhile(lambda _: not errors, blocks))
    try:
        for result in pool(calls):
            if isinstance(result, Exception):
                errors.append(result)
            else:
                yield from result
    except Exception as failure:  # not the simulator's own, which come back as results
        if not errors:
            _explain(failure, simulate)
            raise
    if errors:
        raise errors[0]


class _CannotSend(ValueError, pickle.PicklingError):
    """The simulator cannot be copied to another process."""


def _explain(failure: Exception, simulate: Simulator) -> None:
    """Say what a failure of the pool means for the simulator."""
    if (obstacle := _obstacle(simulate)) is not None:
        raise _CannotSend(
            f"the simulator cannot be sent to the workers: {obstacle}. It holds or uses something that lives "
            "in one process, such as an open file, a lock or a connection. Create that inside the simulator, "
            "or leave out workers"
        ) from failure
    failure.add_note(
        "A worker could not load the simulator, or died while running it. See that the workers can import "
        "its module and have enough memory, or leave out workers. The finished blocks are kept"
    )


def _obstacle(thing: object) -> Exception | None:
    """Return the error, if any, that keeps another process from rebuilding `thing`."""
    try:
        pickle.loads(pickle.dumps(joblib.wrap_non_picklable_objects(thing, keep_wrapper=False)))
    except Exception as error:
        return error
    return None


def _attempt(simulate: Simulator, block: Block) -> list[Result] | Exception:
    """Run a block on a worker. Return an error, since raising it would discard others' results."""
    try:
        return list(run(simulate, block))
    except Exception as error:
        trace = "".join(traceback.format_tb(error.__traceback__)).rstrip()
        words = "".join(traceback.format_exception_only(error)).rstrip()
        portable = error if _obstacle(error) is None else RuntimeError(words)
        portable.add_note(f"Traceback on the worker:\n{trace}")
        return portable
