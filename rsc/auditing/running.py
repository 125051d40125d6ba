"""Running `audit` or `learn` on a Python simulator, from a checkpoint if there is one."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from rsc import _validation
from rsc._validation import Seed
from rsc.auditing.settings import AuditSettings
from rsc.diagnostics.audit_monitor import IndependenceMonitor
from rsc.engine import checkpoints, loop
from rsc.engine.calls import Simulator
from rsc.engine.checkpoints import Checkpoint, Saved
from rsc.engine.core import Engine, Method
from rsc.engine.progress import TotalProgress
from rsc.engine.runner import Runner
from rsc.engine.salvage import runs_kept_by_errors
from rsc.engine.streams import OwnStreams, RootSeed, read_seed, root_seed
from rsc.files import storage

VERSION = 2  # of the format rsc.audit


class PolicyMethod(Method, Protocol):
    def has_same_policy(self) -> bool:
        """Whether the policy under test makes the choices that a checkpoint recorded."""


M = TypeVar("M", bound=PolicyMethod)


class RunOptions(NamedTuple):
    """The arguments that say how to run, and do not change the result."""

    rng: Seed
    workers: int | None
    max_samples: int
    checkpoint: storage.FilePath | None
    progress: bool | None


def run(
    settings: AuditSettings, start: Callable[[OwnStreams], M], simulate: Simulator, options: RunOptions
) -> tuple[M, Engine]:
    """Run the method that `start` makes until it is done or out of budget. Return it, and its engine."""
    runner = Runner(simulate, options.workers)
    progress = TotalProgress(options.progress)
    max_samples = _validation.whole_number("max_samples", options.max_samples, 1)
    seed = None if options.rng is None else root_seed(options.rng)
    path = None if options.checkpoint is None else _validation.checkpoint(options.checkpoint)
    with checkpoints.locked(path):
        if path is not None and path.exists():
            method, engine = _resume(path, settings, start, seed)
            checkpoints.refuse_edited_simulator(_checkpoint(path, settings, engine), runner, settings.delta)
        else:
            method, engine = new_engine(settings, start, seed or root_seed(None))
        checkpoint = _checkpoint(path, settings, engine)
        with runs_kept_by_errors(checkpoint):
            loop.run(engine, runner, progress, checkpoint=checkpoint, max_samples=max_samples)
    return method, engine


def new_engine(settings: AuditSettings, start: Callable[[OwnStreams], M], seed: RootSeed) -> tuple[M, Engine]:
    method = start(OwnStreams(seed, settings.name))
    return method, Engine(method, settings.task(), IndependenceMonitor(settings.delta), seed)


def _checkpoint(path: Path | None, settings: AuditSettings, engine: Engine) -> Checkpoint:
    saved_settings = cache(
        settings.to_dict
    )  # which draws from the population, so it waits until it is needed

    def encode() -> bytes:
        return storage.encode("audit", VERSION, {"settings": saved_settings()} | engine.to_dict())

    return Checkpoint(engine, encode, path)


def _resume(
    path: Path, settings: AuditSettings, start: Callable[[OwnStreams], M], seed: RootSeed | None
) -> tuple[M, Engine]:
    saved = checkpoints.read(path, "audit", VERSION)
    with storage.blaming(path):
        saved_seed = read_seed(saved.content["seed"])
        differences = _differences(settings, saved)
    if seed not in (None, saved_seed):
        differences.append("rng")
    checkpoints.refuse_other_settings(path, differences)
    method, engine = new_engine(settings, start, saved_seed)
    with storage.blaming(path):
        if saved.content["version"] < VERSION:
            from rsc.migrations.audit import upgrade

            saved = upgrade(saved, settings)
        engine.restore(saved.content)
    checkpoints.replay(engine, saved.journal)
    if not method.has_same_policy():
        raise ValueError(f"the checkpoint {path} was made with another policy. Use another file")
    return method, engine


def _differences(settings: AuditSettings, saved: Saved) -> list[str]:
    """Name the settings that the checkpoint has otherwise."""
    ours = settings.to_dict()
    return [name for name, value in saved.content["settings"].items() if ours.get(name) != value]
