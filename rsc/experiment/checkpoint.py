"""Saving an experiment, opening it, and going on from a checkpoint. See docs/formats.md."""

from dataclasses import replace
from pathlib import Path

from rsc.engine.checkpoints import refuse_other_settings, replay
from rsc.experiment.state import ExperimentState
from rsc.files import storage

_FORMAT_VERSION = 2


def save(ledger: ExperimentState, path: storage.FilePath) -> bytes:
    return storage.write(path, "experiment", _FORMAT_VERSION, ledger.to_dict())


def load(path: storage.FilePath) -> ExperimentState:
    ledger = storage.read(path, "experiment", _FORMAT_VERSION, ExperimentState.from_dict)
    replay(path, ledger.read)
    return ledger


def resume(path: Path, ledger: ExperimentState, seed: tuple[int, ...] | None) -> ExperimentState:
    """Return the run in memory or the one at `path`, whichever has gone further, if they are one run."""
    if not path.exists():
        return ledger
    saved = load(path)
    differences = ledger.settings.differences(saved.settings)
    if seed is not None and saved.seed not in (None, seed):
        differences.append("rng gives other random numbers (rng=None goes on with the saved ones)")
    refuse_other_settings(path, differences)
    if saved.continues(ledger):
        # The file holds plain tuples where the caller's labels may be named ones.
        saved.settings = replace(
            ledger.settings, guarantee=saved.settings.guarantee, notes=saved.settings.notes
        )
        return saved
    if ledger.continues(saved):
        return ledger
    raise ValueError(f"the checkpoint {path} holds other outputs than this experiment does. Use another file")
