"""Saving an experiment, opening it, and going on from a checkpoint. See docs/formats.md."""

from dataclasses import replace
from pathlib import Path

from rsc.engine import checkpoints
from rsc.engine.streams import RootSeed
from rsc.experiment.state import ExperimentState
from rsc.files import storage

VERSION = 3


def save(state: ExperimentState, path: storage.FilePath) -> bytes:
    return storage.write(path, "experiment", VERSION, state.to_dict())


def load(path: storage.FilePath) -> ExperimentState:
    saved = checkpoints.read(path, "experiment", VERSION)
    with storage.blaming(path):
        if saved.content["version"] < VERSION:
            from rsc.migrations.experiment import upgrade

            saved = upgrade(saved)
        state = ExperimentState.from_dict(saved.content)
    checkpoints.replay(state.engine, saved.journal)
    return state


def resume(path: Path, state: ExperimentState, seed: RootSeed | None) -> ExperimentState:
    """Return the run in memory or the one at `path`, whichever has gone further, if they are one run."""
    if not path.exists():
        return state
    saved = load(path)
    differences = state.settings.differences(saved.settings)
    if seed is None and not state.engine.samples:
        seed = state.engine.seed
    if seed is not None and saved.engine.seed not in (None, seed):
        differences.append("rng gives other random numbers (rng=None goes on with the saved ones)")
    checkpoints.refuse_other_settings(path, differences)
    if saved.continues(state):
        # The file holds plain tuples where the caller's labels may be named ones.
        saved.settings = replace(state.settings, guarantee=saved.settings.guarantee)
        saved.engine.task = saved.settings.task()
        return saved
    if state.continues(saved):
        return state
    raise ValueError(f"the checkpoint {path} holds other outputs than this experiment does. Use another file")
