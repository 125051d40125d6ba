"""A pool of workers, through joblib: processes, threads or a cluster."""

import importlib.util
import multiprocessing
import os
import pickle
import random
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import joblib

from rsc.engine.blocks import Block
from rsc.engine.calls import Simulator, run_block
from rsc.engine.tally import Result

_PARENT_SECONDS = 0.5  # between a worker's looks at whether its parent is alive


@dataclass
class Pool:
    parallel: joblib.Parallel
    jobs: int

    @classmethod
    def of(cls, workers: int | None) -> "Pool | None":
        """Return the pool that `workers` and joblib's settings ask for, or None if that is one worker."""
        if workers is None and _names_processes():
            workers = -1
        jobs = joblib.effective_n_jobs(workers)
        if jobs == 1:
            return None
        # joblib shares a large array through a file. With "c", a write to it makes a private copy.
        parallel = joblib.Parallel(workers, return_as="generator_unordered", mmap_mode="c", **_start_up())
        return cls(parallel, jobs)

    def results(
        self, simulate: Simulator, blocks: Iterable[Block], patience: float
    ) -> Generator[Result, None, None]:
        """Yield each block's result as it finishes. After an error, those under way finish and none start."""
        errors: list[Exception] = []

        def calls() -> Iterator[Any]:
            for block in blocks:
                if errors:
                    return
                yield joblib.delayed(_attempt)(simulate, block, patience)

        try:
            for finished, error in self.parallel(calls()):
                if error is not None:
                    errors.append(error)
                yield from finished
        except Exception as failure:  # of the pool. The simulator's own errors are returned
            if not errors:
                _explain(failure, simulate)
                raise
        if errors:
            raise errors[0]


def _names_processes() -> bool:
    """Whether the user has named a backend of processes but no number, for which joblib would take 1."""
    backend, jobs = joblib.parallel.get_active_backend(prefer="threads")  # a named backend overrules this
    uses_threads = getattr(backend, "uses_threads", False)
    return jobs is None and not uses_threads and backend.supports_return_generator


def _start_up() -> dict[str, Any]:
    """Return the options that make joblib's own processes end with this one. A cluster has its own ways."""
    backend, _ = joblib.parallel.get_active_backend()
    if not isinstance(backend, joblib.parallel.LokyBackend):
        return {}
    users = backend.backend_kwargs
    return {
        "initializer": _start_worker,
        "initargs": (os.getpid(), users.get("initializer"), users.get("initargs", ())),
    }


def _start_worker(parent: int, users_initializer: Callable[..., Any] | None, arguments: tuple) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if users_initializer is not None:
        users_initializer(*arguments)


def _end_with(parent: int) -> None:
    """Wait until the parent has gone, and then end this process, in the middle of a call if need be."""
    if sys.platform == "win32":
        process = multiprocessing.parent_process()
        assert process is not None
        process.join()
    else:
        while os.getppid() == parent:  # an orphan is given another
            time.sleep(_PARENT_SECONDS)
    os._exit(1)


def _attempt(simulate: Simulator, block: Block, patience: float) -> tuple[list[Result], Exception | None]:
    """Run a block on a worker. Any error is returned, since raising it would discard finished results."""
    if "distributed" in sys.modules:
        _give_dask_its_own_generator()
    finished = []
    try:
        for result in run_block(simulate, block, patience):
            finished.append(result)
    except Exception as error:
        return finished, _portable(error)
    return finished, None


@cache
def _give_dask_its_own_generator() -> None:
    """Keep Dask from drawing on the global generator of `random`, which a model may have seeded.

    A worker's event loop does so for every heartbeat, in the middle of a run, to estimate a message's size.
    So Dask's modules in this process are handed a second copy of `random`, which has a state of its own.
    """
    spec = importlib.util.find_spec("random")
    assert spec is not None and spec.loader is not None
    copy = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(copy)
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] not in ("dask", "distributed") or module is None:
            continue
        names = vars(module)
        if names.get("random") is random:
            names["random"] = copy
        for function in random.__all__:  # as after "from random import randint"
            if names.get(function) is getattr(random, function):
                names[function] = getattr(copy, function)


def _portable(error: Exception) -> Exception:
    """Return an error that can travel back from a worker, with its traceback as a note."""
    trace = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    if _obstacle(error) is not None:
        error = RuntimeError("".join(traceback.format_exception_only(error)).rstrip())
    error.add_note(f"Traceback on the worker:\n{trace}")
    return error


class _CannotSend(ValueError, pickle.PicklingError):
    """The simulator cannot be copied to another process."""


def _explain(failure: Exception, simulate: Simulator) -> None:
    """Say what a failure of the pool means for the simulator."""
    obstacle = _obstacle(simulate)
    if obstacle is not None:
        raise _CannotSend(
            f"the simulator cannot be sent to the workers: {obstacle}. It holds or uses something that lives "
            "in one process, such as an open file, a lock or a connection. Create that inside the simulator, "
            "or leave out workers"
        ) from failure
    failure.add_note(
        "A worker could not load the simulator, or died while running it. See that the workers can import "
        "its module and have enough memory, or leave out workers"
    )


def _obstacle(thing: object) -> Exception | None:
    """Return the error, if any, that keeps another process from rebuilding `thing`."""
    try:
        wrapped = joblib.wrap_non_picklable_objects(thing, keep_wrapper=False)
        pickle.loads(pickle.dumps(wrapped))
    except Exception as error:
        return error
    return None
