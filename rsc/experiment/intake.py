"""Adding a table's new runs to the round in progress. Whatever can fail comes before any change."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rsc.experiment.memory import Verdict
from rsc.experiment.results import Runs, name_rows, refusal
from rsc.experiment.state import ExperimentState


def judge(ledger: ExperimentState, runs: Runs) -> Verdict:
    """Compare the runs' outputs with those of earlier tables."""
    if not ledger.engine.ask().round.paired:
        return ledger.memory.judge(runs.alternatives * len(ledger.settings.points) + runs.points, runs.y)
    # The runs of a replication are not independent, so together they are one piece of evidence of a repeat.
    _, first, which = np.unique(runs.replications, return_index=True, return_inverse=True)
    whole = ledger.memory.judge(runs.points[first], np.bincount(which, runs.y * (runs.alternatives + 1)))
    return Verdict(whole.old[which], whole.overlap[which], whole.doubtful[which], whole.memory)


def summarize(ledger: ExperimentState, runs: Runs, indices: np.ndarray) -> dict[int, np.ndarray]:
    """Return a summary for each request that the runs answer, unless some are surplus or overflow."""
    settings, tally = ledger.settings, ledger.engine.ask()
    cell, widths, needed = tally.round.cell, np.array(tally.widths), tally.needed
    if (bad := pd.Series(indices).groupby(indices).cumcount().to_numpy() >= (widths * needed)[indices]).any():
        at = indices[bad][0]
        raise refusal(
            f"surplus runs in {name_rows(runs.rows[bad])}: {settings.name(*cell(at))} needs "
            f"{widths[at] * needed[at]:,} more in stage {ledger.engine.stage}, and the table has "
            f"{np.sum(indices == at):,}. See ask() for the runs still needed"
        )
    summaries = {}
    for index, y in _by_request(runs, indices, runs.y):  # so the rows' order cannot change even the rounding
        with np.errstate(all="ignore"):
            summaries[index] = tally.round.reducer.reduce(y.reshape(-1, widths[index]).T[None].copy())
        if not np.isfinite(tally.extended(index, summaries[index])).all():
            raise ValueError(f"y is so large that it overflows for {settings.name(*cell(index))}")
    return summaries


def commit(
    ledger: ExperimentState, runs: Runs, indices: np.ndarray, summaries: dict[int, np.ndarray]
) -> None:
    tally = ledger.engine.ask()
    for index, y in _by_request(runs, indices):
        tally.add_told(index, y.reshape(-1, tally.widths[index]).T, summaries[index])


def _by_request(runs: Runs, indices: np.ndarray, *ties: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each request with its outputs, in order of replication, of alternative, and then of `ties`."""
    order = np.lexsort((*ties, runs.alternatives, runs.replications, indices))
    present, starts = np.unique(indices[order], return_index=True)
    return zip(present.tolist(), np.split(runs.y[order], starts)[1:], strict=True)
