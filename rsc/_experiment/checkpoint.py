"""Saving an experiment, opening it, and going on from a checkpoint. See docs/formats.md."""

from dataclasses import replace
from pathlib import Path

from rsc._experiment.ledger import Ledger
from rsc._io import storage
from rsc._run.checkpoints import refuse_other_settings, replay

_FORMAT_VERSION = 2


def save(ledger: Ledger, path: storage.FilePath) -> bytes:
    # A reader of version 1 would state the guarantee without its findings.
    version = max(ledger.settings.procedure.version, 2 if ledger.watch.findings else 1)
    return storage.write(path, "experiment", version, ledger.to_dict())


def load(path: storage.FilePath) -> Ledger:
    ledger = storage.read(path, "experiment", _FORMAT_VERSION, Ledger.from_dict)
    replay(path, ledger.read)
    return ledger


def resume(path: Path, ledger: Ledger, seed: tuple[int, ...] | None) -> Ledger:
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
