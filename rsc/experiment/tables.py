"""The two tables through which a simulator outside Python is asked for runs, and tells their outputs."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing
from rsc.engine.warning import RunWarning
from rsc.experiment import intake, results, runlist
from rsc.experiment.numbering import RunNumbering
from rsc.experiment.results import Runs, name_rows, refusal
from rsc.experiment.state import ExperimentState
from rsc.files.table import reading
from rsc.files.table.options import Kind, Options
from rsc.files.table.text import find

_COINCIDENCE = 10  # two tables that share this many varying, fractional outputs do not agree by chance
_FORMULA = re.compile(r"\s*([=@]|[-+].*[(!|])")
_CURE = "Give every start of the simulator a new seed"


def ask(ledger: ExperimentState) -> pd.DataFrame:
    settings, tally = ledger.settings, ledger.engine.ask()
    own = ("alternative", "point", "n", *["replication"] * tally.round.paired)
    if taken := [name for name in settings.regression.features.names if name in own]:
        raise ValueError(f"ask() has a column of its own called {listing(taken)}. Rename that covariate")
    texts = [*settings.alternatives, *settings.points[0], *(v for x in settings.points for v in x.values())]
    if formulas := dict.fromkeys(text for text in texts if isinstance(text, str) and _FORMULA.match(text)):
        _frontend.warn(
            f"A spreadsheet would run {listing(formulas)} as a formula if it opened this table as a CSV "
            "file. Use write_runs or rsc.write_table, which keep it text",
            RunWarning,
        )
    if tally.round.paired:
        plan = RunNumbering(ledger)
        due = plan.of(plan.wanted())
        return settings.table(due.alternative, due.point).assign(replication=due.replication, n=1)
    round_, n = tally.round, tally.needed
    return settings.table(round_.alternatives[n > 0, 0], round_.points[n > 0]).assign(n=n[n > 0])


def tell(ledger: ExperimentState, table: Any) -> None:
    """Take in all of the table's new rows, or none of them."""
    from_file = reading.is_path(table)
    frame, listed = _read_file(ledger, table) if from_file else _read_frame(ledger, table)
    if listed:
        runlist.tell(ledger, frame)
    else:
        _tell_unlisted(ledger, frame, from_file)


def _read_file(ledger: ExperimentState, path: Any) -> tuple[pd.DataFrame, bool]:
    """Return the file's table, and whether it is a run list."""
    own: dict[str, Kind] = {"alternative": ledger.settings.alternatives, "point": "number", "y": "number"}
    own |= {"replication": "number"} if ledger.engine.ask().round.paired else {}
    options = Options(kinds=runlist.kinds(ledger) | own, others=False)
    sheet = reading.open_sheet(reading.contents(path), Path(path).name, options)
    if any(runlist.has_identifiers(sheet.body[j]) for j in find("run", sheet.header)):
        return reading.table_of(sheet, replace(options, kinds=runlist.kinds(ledger)), ["run", "y"]), True
    others = {name: kind for name, kind in runlist.covariate_kinds(ledger).items() if name.lower() not in own}
    return reading.table_of(sheet, replace(options, kinds=others | own), own), False


def _read_frame(ledger: ExperimentState, table: Any) -> tuple[pd.DataFrame, bool]:
    frame = results.as_frame(table)
    if any(runlist.has_identifiers(frame.iloc[:, j]) for j in find("run", list(map(str, frame.columns)))):
        optional = [name for name in runlist.kinds(ledger) if name not in ("run", "y")]
        return results.columns_of(frame, ["run", "y"], optional), True
    return frame, False


def _tell_unlisted(ledger: ExperimentState, frame: pd.DataFrame, from_file: bool) -> None:
    """Take in rows that have no identifiers, so that only their outputs can show which were told before."""
    settings, tally = ledger.settings, ledger.engine.ask()
    given, guess = results.read(frame, settings, paired=tally.round.paired, from_file=from_file)
    if not len(given.y):
        return
    if tally.round.paired:
        old, doubtful = ledger.were_told(given.replications), np.zeros(len(given.y), dtype=bool)
    else:
        old, overlap, doubtful, memory = intake.judge(ledger, given)
        _refuse_overlap(given, overlap)
    runs = given.where(~old)
    fingerprints = (
        [] if tally.round.paired else [_fingerprint(part, len(settings.points)) for part in (given, runs)]
    )
    if old.all() or any(fingerprint in ledger.batches for fingerprint in fingerprints):
        raise refusal(
            f"the runs in {name_rows(given.rows)} were told before. If they are new, the simulator has "
            f"reused its {'numbers or its ' * tally.round.paired}seed. {_CURE}"
        )
    indices = RunNumbering(ledger).match(runs) if tally.round.paired else _match_cells(ledger, runs)
    summaries = intake.summarize(ledger, runs, indices)
    if tally.round.paired:
        again, overlap, _, memory = intake.judge(ledger, runs)
        _refuse_overlap(runs, again | overlap)

    # Warnings come before any change, since a filter may turn them into errors.
    notes = _notes(given, old, doubtful)
    if guess and len(runs.y) < tally.size - tally.samples:  # the counts of a whole stage bear the guess out
        notes.append(guess)
    for note in notes:
        _frontend.warn(note, RunWarning)
    intake.commit(ledger, runs, indices, summaries)
    ledger.memory = memory
    ledger.batches += [fingerprint for fingerprint in dict.fromkeys(fingerprints) if fingerprint]
    if tally.round.paired:
        ledger.mark_told(runs.replications)


def _refuse_overlap(runs: Runs, overlap: np.ndarray) -> None:
    if overlap.any():
        raise refusal(
            f"the outputs in {name_rows(runs.rows[overlap])} were told before, and others may have been. "
            "Either the simulator started again from the same seed, or a file was cut, edited or reordered "
            f"since it was told. {_CURE}, and tell only new rows, or whole files in their first order"
        )


def _notes(runs: Runs, old: np.ndarray, doubtful: np.ndarray) -> list[str]:
    notes = []
    if old.any():
        notes.append(
            f"{old.sum():,} of the {len(old):,} rows were told before ({name_rows(runs.rows[old])}), so only "
            f"the other {np.sum(~old):,} are taken in. That is right for a file that has grown. If all the "
            f"rows should be new, the simulator has repeated itself. {_CURE}"
        )
    if doubtful.any():
        notes.append(
            f"the outputs in {name_rows(runs.rows[doubtful])} equal an earlier table's. They are too few to "
            "rule out chance, so they are taken in. If they are the same runs, they count twice: make a new "
            "Experiment, and tell it each run once"
        )
    return notes


def _match_cells(ledger: ExperimentState, runs: Runs) -> np.ndarray:
    """Return the request that each run answers, by its alternative and point."""
    index = np.full((len(ledger.settings.alternatives), len(ledger.settings.points)), -1)
    round_ = ledger.engine.ask().round
    index[round_.alternatives[:, 0], round_.points] = np.arange(len(round_.n))
    indices = index[runs.alternatives, runs.points]
    if (bad := indices < 0).any():
        raise refusal(f"surplus runs in {name_rows(runs.rows[bad])}. See ask() for the runs still needed")
    return indices


def _fingerprint(runs: Runs, m: int) -> str | None:
    """Return the table's entry in `batches`, unless an honest simulator could give the same table twice."""
    order = np.lexsort((runs.y, runs.points, runs.alternatives))
    cells, y = (runs.alternatives * m + runs.points)[order], runs.y[order]
    varying = (np.diff(cells) == 0) & (y[1:] != y[:-1]) & (y[1:] % 1 != 0)
    if varying.sum() < _COINCIDENCE:
        return None
    return hashlib.sha256(cells.astype("<i8").tobytes() + y.astype("<f8").tobytes()).hexdigest()[:16]
