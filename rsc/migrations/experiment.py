"""Versions 1 and 2 of `rsc.experiment`, which held what came back but not what was asked.

A two-stage procedure's requests follow from its first stage by its theorem, so they are planned again. A
sequential run saved its decisions, as `steps`. A *block* was saved as ``[stage, request, start, *row]``, and
in a journal it could end in a sample of its outputs.
"""

import hashlib
import json
from contextlib import suppress
from typing import Any

import numpy as np

from rsc.engine.checkpoints import Saved
from rsc.engine.core import Engine
from rsc.engine.reducers import MEANS
from rsc.engine.streams import read_seed
from rsc.engine.tally import Tally
from rsc.engine.telling.told_runs import ToldRuns, key_of_seed, spread
from rsc.experiment.settings import Settings
from rsc.experiment.state import ExperimentState
from rsc.files import storage
from rsc.migrations import sequential
from rsc.procedures.sequential import SequentialPlus

_NOTHING_SEEN = {"looks": 0, "findings": {}, "given": 0, "excerpts": []}


def upgrade(saved: Saved) -> Saved:
    """Return the experiment in the current version, with its journal taken in."""
    old = saved.content
    state = ExperimentState(Settings.from_dict(old))
    engine = state.engine
    engine.seed = None if old["seed"] is None else read_seed(old["seed"])
    if isinstance(state.procedure, SequentialPlus):
        sequential.restore(state.procedure, old)
    steps = old.get("steps", [])
    watch = old.get("watch", _NOTHING_SEEN)

    rounds = old["rounds"] if "rounds" in old else [old["first_stage"], old["second_stage"]]
    for stage, rows in enumerate(rounds, start=1):
        if stage == 1 or any(row[0] for row in rows):
            _add_rows(_tally(engine, stage, steps), stage, rows)
    if len(steps) > len(engine.tallies):
        _tally(engine, len(steps), steps)
    for block in old["waiting"]:
        _add_block(engine, block, steps)
    for stage, request, number, *sample in watch["excerpts"]:
        _tally(engine, stage, steps).restore_sample(request, number, sample)
    with suppress(IndexError, OverflowError, TypeError, ValueError):  # the rest is simulated again
        for block in saved.journal:
            _add_block(engine, block, steps, whole=True)

    # Nothing says which outputs were told, or how a later stage was cut into calls.
    was_told = bool(old["batches"]) or "run_list" in old
    for tally in engine.tallies[0 if was_told else 1 :]:
        tally.mark_unrepeatable()

    monitor = {name: watch[name] for name in ("looks", "findings", "given")}
    added = {"setup": state.procedure.setup(), "monitor": monitor, "told": _told_runs(old, engine).to_dict()}
    return Saved(old | engine.to_dict() | added, [])


def _told_runs(old: dict[str, Any], engine: Engine) -> ToldRuns:
    """Return what was told under a number. The `batches` and `memory` of other tables are no longer needed.

    A run list had one name, for its identifiers and its seeds, which followed from the seed if there was one.
    `told` held stretches of replications, and `run_list` the outputs in single precision.
    """
    if "run_list" in old:
        listed = old["run_list"]
        outputs = storage.unpack(listed["outputs"], "<f4").astype(float)
        outputs[np.isinf(outputs)] = np.nan  # too large for single precision
        told = ToldRuns.from_dict(
            listed | {"seed_key": listed["name"], "measures": 1, "outputs": storage.pack(outputs)}
        )
    elif engine.seed is not None:
        told = ToldRuns(key_of_seed(engine.seed))  # a list may have been written after the file was saved
    else:
        told = ToldRuns("r" + hashlib.sha256(json.dumps(old).encode()).hexdigest()[:8])

    n = np.concatenate([tally.round.n for tally in engine.tallies])
    widths = np.concatenate([tally.round.widths for tally in engine.tallies])
    first_replication = np.cumsum([0, *n])
    first_run = np.cumsum([1, *(n * widths)])
    replications = np.array(old.get("told", []), dtype=np.int64).reshape(-1, 2)
    request = np.searchsorted(first_replication[:-1], replications, side="right") - 1
    ends = first_run[request] + (replications - first_replication[request]) * widths[request]
    lengths = ends[:, 1] - ends[:, 0]
    if (np.diff(ends.ravel(), prepend=0) <= 0).any() or lengths.sum() > engine.samples:
        raise ValueError("its record of the told replications is not one that rsc wrote")
    unlisted = np.setdiff1d(spread(ends[:, 0], lengths), told.runs)
    told.record(unlisted, np.full((len(unlisted), 1), np.nan))
    return told


def _tally(engine: Engine, stage: int, steps: list[Any]) -> Tally:
    """Return the tally of a stage, which is opened if it is the next."""
    if stage == engine.stage > len(engine.tallies):
        procedure = engine.method
        if isinstance(procedure, SequentialPlus) and stage <= len(steps):
            engine.hand_over()
            engine.resume(sequential.round_of(steps[stage - 1], procedure))
        else:
            engine.ask()
    if stage not in range(1, len(engine.tallies) + 1):
        raise ValueError(f"stage {stage} has outputs, but cannot follow from the stage before it")
    return engine.tallies[stage - 1]


def _add_rows(tally: Tally, stage: int, rows: list[Any]) -> None:
    if len(rows) != len(tally.summaries):
        raise ValueError(f"stage {stage} must have {len(tally.summaries)} rows, not {len(rows)}")
    unpadded = [_unpadded(tally, row) for row in rows]
    tally.restore({"rows": unpadded, "waiting": [], "samples": [], "outputs": []})


def _add_block(engine: Engine, block: list[Any], steps: list[Any], whole: bool = False) -> None:
    """Take in a block. One from a journal must be `whole`: cut just as its round, planned again, cuts it."""
    stage, request, start, *row = block
    sample = row.pop() if isinstance(row[-1], list) else None
    tally = _tally(engine, stage, steps)
    result = tally.read_result([stage, request, start, _unpadded(tally, row), sample, None])
    end = start + row[0]
    if whole and end % tally.round.length and end != tally.round.n[request]:
        raise ValueError("the journal's round was planned by other rules")
    engine.tell(result)


def _unpadded(tally: Tally, row: list[Any]) -> list[Any]:
    """Version 1 could end a second-stage row in three zeros."""
    if tally.round.reducer.name == MEANS.name and not tally.round.paired and len(row) == 5:
        return row[:2]
    return row
