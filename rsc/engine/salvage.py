"""The finished runs that an error carries, so that none of them is paid for twice."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd

from rsc.engine.checkpoints import Checkpoint, saver
from rsc.engine.core import MOST_KEPT, Engine
from rsc.engine.tally import Tally
from rsc.engine.task import Task


@contextmanager
def runs_kept_by_errors(checkpoint: Checkpoint) -> Iterator[None]:
    """Give any error, and Ctrl-C, the table `runs` and the function `save_checkpoint`."""
    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # the user must see the first error, even if it has left nothing to save
            _attach_runs(error, checkpoint)
        raise


def _attach_runs(error: BaseException, checkpoint: Checkpoint) -> None:
    runs = table_of_runs(checkpoint.engine)
    vars(error)["runs"] = runs
    vars(error)["save_checkpoint"] = saver(checkpoint)
    finished = checkpoint.engine.finished
    if finished:
        error.add_note(_where_the_runs_are(finished, len(runs), checkpoint))


def _where_the_runs_are(finished: int, listed: int, checkpoint: Checkpoint) -> str:
    note = f"The {finished:,} finished runs are not lost. This error's .runs is a table of them"
    if listed < finished:
        note = (
            f"The {finished:,} finished runs are not lost. This error's .runs is a table of {listed:,}, and "
            f"the rest are kept as summaries, as they are in any run past {MOST_KEPT:,}"
        )
    if checkpoint.path is not None:
        return f"{note}. To go on from {checkpoint.path}, make the same call again"
    return f"{note}. To go on, call its .save_checkpoint(path), and make the same call with checkpoint=path"


def table_of_runs(engine: Engine) -> pd.DataFrame:
    """Return a row for each run whose output was kept.

    The columns are `alternative`, the covariates, `stage`, `replication`, and `y` or the named measures. Runs
    with the same replication shared their random numbers.
    """
    tables = []
    replications = 0
    stage = 0
    for tally in engine.tallies:
        if not tally.round.lengthens:
            stage += 1
        if tally.outputs:
            tables.append(_table_of_round(engine.task, stage, tally, replications))
        replications += tally.size  # at least as many as it has
    if not tables:
        return pd.DataFrame(columns=["alternative", *engine.task.features.names, "stage", "replication", "y"])
    return pd.concat(tables, ignore_index=True)


def _table_of_round(task: Task, stage: int, tally: Tally, replications: int) -> pd.DataFrame:
    round_ = tally.round
    measures = round_.measures or ("y",)
    first_runs = np.cumsum([0, *(round_.n * round_.widths)])
    alternatives = []
    points = []
    numbers = []
    outputs = []
    for (request, start), values in sorted(tally.outputs.items()):
        members, point = round_.cell(request)
        n = values.shape[1]
        alternatives.append(np.repeat(members, n))
        points.append(np.full(len(members) * n, point))
        shift = 0 if round_.paired else round_.n[request]
        seats = np.repeat(np.arange(len(members)), n)
        numbers.append(first_runs[request] + seats * shift + np.tile(start + np.arange(n), len(members)))
        outputs.append(values.reshape(len(measures), -1))

    labels = pd.Series(task.alternatives, dtype=object).infer_objects()
    table = pd.DataFrame(task.individuals(round_)).iloc[np.concatenate(points)].reset_index(drop=True)
    table.insert(0, _free_name("alternative", table), labels.to_numpy()[np.concatenate(alternatives)])
    table[_free_name("stage", table)] = stage
    table[_free_name("replication", table)] = replications + np.concatenate(numbers)
    for name, column in zip(measures, np.hstack(outputs), strict=True):
        table[_free_name(name, table)] = column
    return table


def _free_name(name: str, table: pd.DataFrame) -> str:
    """Return the name, with underscores after it if a covariate has it already."""
    while name in table.columns:
        name += "_"
    return name
