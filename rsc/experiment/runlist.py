"""The run list: a file with a row for each run, which grows as the experiment does (chapter 24).

An identifier is the list's name and the run's number in the `RunNumbering`, so it says whose run it is,
and the name fixes the seeds. A file and a saved experiment thus always agree.
"""

import hashlib
import re
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing, plain
from rsc.covariates.features import label_array
from rsc.engine.seeds import LARGEST, seeds_of
from rsc.engine.streams import root_seed
from rsc.engine.warning import RunWarning
from rsc.experiment import intake, results
from rsc.experiment.numbering import RunNumbering
from rsc.experiment.results import Runs, name_rows, refusal
from rsc.experiment.state import ExperimentState
from rsc.files.columns import beyond_rounding, numbers, positions
from rsc.files.table import layout, reading, writing
from rsc.files.table.options import Kind, Options
from rsc.files.table.text import fold, is_blank, tidy

OWN = ("run", "alternative", "point", "seed", "y")
_IDENTIFIER = re.compile(r"(r[0-9a-f]{8})-([1-9][0-9]{0,15})")


def kinds(ledger: ExperimentState) -> dict[str, Kind]:
    """Say how to read a run list's columns. All but `run` and `y` only confirm the identifier."""
    own: dict[str, Kind] = {"run": "text", "alternative": "text", "point": "rough", "seed": "rough"}
    return covariate_kinds(ledger) | own | {"y": "number"}


def covariate_kinds(ledger: ExperimentState) -> dict[str, Kind]:
    return {v.name: "text" if v.levels else "rough" for v in ledger.settings.regression.features.variables}


def has_identifiers(column: pd.Series) -> bool:
    """Tell the run list's column from any other that is called run."""
    return any(_IDENTIFIER.fullmatch(fold(cell)) for cell in column.iloc[: layout.HEAD].tolist())


def write(ledger: ExperimentState, path: Any) -> pd.DataFrame:
    """Add the runs that are still needed to the file, and return them."""
    settings, target = ledger.settings, writing.writable(path)
    names = settings.regression.features.names
    if taken := [name for name in names if fold(name) in OWN]:
        raise ValueError(
            f"the run list has a column of its own called {listing(taken)}. Rename that covariate"
        )
    if len({str(plain(label)) for label in settings.alternatives}) < len(settings.alternatives):
        raise ValueError(f"a file cannot tell the alternatives {listing(settings.alternatives)} apart")
    data = reading.contents(target) if target.exists() else b""
    if not data.strip():
        name = _name(ledger) or _name_of(root_seed(None))
        writing.write_table(wanted := _wanted(ledger, name)[1], target)
    else:
        options = Options(kinds=kinds(ledger), others=False)
        try:
            sheet = reading.open_sheet(data, target.name, options)
            places = reading.places(sheet, options, ["run", "alternative", *names, "seed", "y"])
            listed = _Listed(ledger, reading.table_of(sheet, _without(options, "y"), ()))
            listed.confirm(ledger, RunNumbering(ledger))
            if sheet.total:
                raise ValueError(f"its row {sheet.total} holds totals, below which no run can go")
        except ValueError as error:
            reason = str(error).removeprefix(str(refusal("")))
            raise FileExistsError(
                f"{target.name} is left as it is, since this experiment cannot add to it: {reason}. Give "
                "another path, or delete the file if you no longer need it"
            ) from None
        name = listed.name or _name_of(root_seed(None))
        if not _name(ledger) and not layout.blanks(sheet.body[places["y"]]).all():
            _frontend.warn(
                f"{target.name} already has outputs, and is taken for this experiment's run list. If they "
                "are from an earlier experiment, delete the file and make the Experiment again",
                RunWarning,
            )
        runs, wanted = _wanted(ledger, name)
        if (new := ~np.isin(runs, listed.runs)).any():
            writing.append(target, data, sheet, wanted[new], places)
    ledger.register.name = name
    return wanted


def _without(options: Options, name: str) -> Options:
    return replace(options, kinds={key: kind for key, kind in options.kinds.items() if key != name})


def _name(ledger: ExperimentState) -> str | None:
    return ledger.register.name or (_name_of(ledger.engine.seed) if ledger.engine.seed else None)


def _name_of(seed: tuple[int, ...]) -> str:
    return "r" + hashlib.sha256(" ".join(map(str, seed)).encode()).hexdigest()[:8]


def _wanted(ledger: ExperimentState, name: str) -> tuple[np.ndarray, pd.DataFrame]:
    plan = RunNumbering(ledger)
    due = plan.of(runs := plan.wanted())
    if due.replication.max(initial=0) >= LARGEST:
        raise ValueError(f"a run list has at most {LARGEST:,} seeds, and this experiment needs more")
    frame = ledger.settings.table(due.alternative, due.point)
    frame.insert(0, "run", [f"{name}-{run}" for run in runs.tolist()])
    return runs, frame.assign(seed=seeds_of(due.replication, name.encode()), y=np.nan)


class _Listed:
    """The rows of a table that have an identifier, and their runs' numbers."""

    def __init__(self, ledger: ExperimentState, frame: pd.DataFrame) -> None:
        self.name, cells = _name(ledger), frame["run"].tolist()
        runs = self._all_plain(cells)
        if runs is None:
            parts = [_IDENTIFIER.fullmatch(str(tidy(cell)).lower()) for cell in cells]
            names = list(dict.fromkeys(part[1] for part in parts if part))
            self.name = self.name or next(iter(names), None)
            if foreign := np.flatnonzero([bool(p and p[1] != self.name) for p in parts]).tolist():
                raise refusal(
                    f"{cells[foreign[0]]!r} in {name_rows(frame.index[foreign[:1]])} is a run of another "
                    f"experiment, or of this one with another rng. This one's runs begin with {self.name!r}"
                )
            runs = np.array([int(part[2]) if part else 0 for part in parts], dtype=np.int64)
            # A note between the rows is harmless, but an output must belong to a run.
            filled = frame[[name for name in ("y", "seed") if name in frame]].notna().any(axis=1).to_numpy()
            if (bad := (runs == 0) & filled).any():
                raise refusal(
                    f"run must be an identifier that write_runs gave, but is "
                    f"{results.found(frame['run'], bad)}"
                )
            frame, runs = frame[runs > 0], runs[runs > 0]
        self.frame, self.runs = frame, runs

    def _all_plain(self, cells: list[Any]) -> np.ndarray | None:
        """Read identifiers that are just as they were written, without a look at each."""
        with suppress(TypeError, ValueError):
            parts = ("\n" + "\n".join(cells)).split(f"\n{self.name}-")[1:]
            digits = "".join(parts)
            if self.name and len(parts) == len(cells) and digits.isascii() and digits.isdigit():
                if max(map(len, parts)) < 17 and (runs := np.array(parts, dtype=np.int64)).min() > 0:
                    return runs
        return None

    def confirm(self, ledger: ExperimentState, plan: RunNumbering, start: int = 0) -> None:
        """Refuse any planned run, from the number `start` on, whose other cells are not its own."""
        settings, known = ledger.settings, (start <= self.runs) & (self.runs < plan.end)
        frame, due = self.frame if known.all() else self.frame[known], plan.of(self.runs[known])

        def refuse_if(bad: np.ndarray, column: str, right: Any) -> None:
            if bad.any():
                raise refusal(
                    f"{column} is {results.found(frame[column], bad)}, but run {frame['run'][bad].iloc[0]} "
                    f"has {listing(right[bad][:1])}. Was one column sorted without the others, or is "
                    "this the list of an experiment with other settings?"
                )

        if "alternative" in frame:
            found = positions(frame["alternative"], settings.alternatives, written=True)
            # A spreadsheet turns such a label as 1-2 into a date.
            fragile = np.array([bool(re.search(r"\d|^(True|False)$", str(a))) for a in settings.alternatives])
            strange = (found == -1) & ~layout.blanks(frame["alternative"]) & ~fragile[due.alternative]
            wrong = strange | ((found >= 0) & (found != due.alternative))
            refuse_if(wrong, "alternative", label_array(settings.alternatives)[due.alternative])
        for column, right in (
            ("point", due.point),
            ("seed", seeds_of(due.replication, str(self.name).encode())),
        ):
            if column in frame:
                refuse_if(np.abs(numbers(frame[column]) - right) > 0, column, right)
        results.confirm_covariates(frame.drop(columns=list(OWN), errors="ignore"), due.point, settings)


def tell(ledger: ExperimentState, frame: pd.DataFrame) -> None:
    """Take in the outputs that are new, through as many rounds as they complete, or else none."""
    listed, plan = _Listed(ledger, frame), RunNumbering(ledger)
    listed.confirm(ledger, plan)
    frame, runs, y = listed.frame, listed.runs, numbers(listed.frame["y"])
    pending = np.isnan(y)
    pending[pending] = layout.where(frame["y"][pending], _is_pending)
    before = ledger.register.recall(runs)
    if (bad := ~np.isfinite(y) & ~pending & np.isnan(before)).any():
        raise refusal(
            f"y must be a finite number, or blank for a run still to be made, but is "
            f"{results.found(frame['y'], bad)}. Make a failed run again, with its own seed"
        )
    rows = _once_each(frame, runs, y)
    notes = _changes(frame, y, before)
    if len(runs) and pending.all():
        notes.append("no y is filled in, so nothing is taken in. Was the file saved?")

    due = plan.of(runs[rows[runs[rows] < plan.end]])
    stale = ~ledger.were_told(due.replication) & (due.stage < ledger.engine.stage)
    if stale.any():
        notes.append(
            f"the outputs in {name_rows(frame.index[rows[: len(stale)][stale]])} are left out, since their "
            "stage was completed by other runs"
        )
    for note in notes:
        _frontend.warn(note, RunWarning)  # before any change, since a filter may turn it into an error

    # A table that reaches past this round may be refused after the round is taken in.
    reaches = runs[rows].max(initial=0) >= plan.end
    draft = deepcopy(ledger, {id(ledger.settings): ledger.settings}) if reaches else ledger
    while True:
        _take_round(draft, plan, listed, rows, y)
        end = plan.end
        if runs[rows].max(initial=0) < end:
            break
        if (plan := RunNumbering(draft)).end == end:
            tally = draft.engine.ask()
            why = (
                "the experiment is done" if tally.complete else f"stage {draft.engine.stage} is not complete"
            )
            raise refusal(
                f"the runs in {name_rows(frame.index[rows[runs[rows] >= end]])} have not been asked for, "
                f"since {why} without them. Tell the earlier runs first, with the settings that listed them"
            )
        listed.confirm(draft, plan, start=end)
    draft.register.name = listed.name
    vars(ledger).update(vars(draft))


def _is_pending(cell: Any) -> bool:
    return cell is pd.NA or is_blank(cell) or tidy(cell) == "NA"  # as R writes a blank


def _once_each(frame: pd.DataFrame, runs: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return a row for each run that has an output, in the order of the runs."""
    rows = np.flatnonzero(np.isfinite(y))
    rows = rows[np.argsort(runs[rows], kind="stable")]
    again = np.flatnonzero(np.diff(runs[rows]) == 0)
    if len(clashes := again[y[rows[again]] != y[rows[again + 1]]]):
        pair = rows[clashes[0] : clashes[0] + 2]
        raise refusal(
            f"run {frame['run'].iloc[pair[0]]} has two outputs, {listing(y[pair])}, in "
            f"{name_rows(frame.index[pair])}. Keep one"
        )
    return np.delete(rows, again + 1)


def _changes(frame: pd.DataFrame, y: np.ndarray, before: np.ndarray) -> list[str]:
    """Report outputs that are not what they were when they were told, other than by rounding."""
    with np.errstate(invalid="ignore"):
        suspects = np.flatnonzero((np.abs(y - before) > 1e-6 * np.abs(before) + 1e-37) & np.isfinite(before))
    if not (changed := [at for at in suspects if beyond_rounding(y[at], before[at])]):
        return []
    return [
        f"y has changed since it was told, in {name_rows(frame.index[changed])}: it was "
        f"{before[changed[0]]:.7g} and is now {y[changed[0]]:.7g}. The experiment keeps what it was told "
        "first. If that was wrong, load the experiment as it was saved before, or make it again, and tell it "
        "this file"
    ]


def _take_round(
    ledger: ExperimentState, plan: RunNumbering, listed: _Listed, rows: np.ndarray, y: np.ndarray
) -> None:
    """Take in those of these rows that are new in the round in progress, in whole replications."""
    rows = rows[listed.runs[rows] < plan.end]
    due = plan.of(listed.runs[rows])
    _, which, filled = np.unique(due.replication, return_inverse=True, return_counts=True)
    new = ~ledger.were_told(due.replication) & (due.stage == ledger.engine.stage)
    if (partial := new & (filled[which] < due.width)).any():
        present = plan.of(np.unique(listed.runs[listed.runs < plan.end])).replication
        ends = [np.searchsorted(present, due.replication, side=side) for side in ("left", "right")]
        if (bad := partial & (ends[1] - ends[0] < due.width)).any():
            raise refusal(
                f"the runs in {name_rows(listed.frame.index[rows[bad]])} are paired with others that the "
                "table lacks. Keep all the runs of a seed in one table"
            )
    if not (new := new & ~partial).any():
        return
    rows, indices = rows[new], due.request[new]
    runs = Runs(listed.frame.index[rows], due.alternative[new], due.point[new], y[rows], due.replication[new])
    summaries = intake.summarize(ledger, runs, indices)
    again, overlap, _, memory = intake.judge(ledger, runs)
    if (bad := again | overlap).any():
        raise refusal(
            f"the outputs in {name_rows(runs.rows[bad])} were told before, for other runs. Have the "
            "simulator start each run from the seed in its row"
        )
    intake.commit(ledger, runs, indices, summaries)
    ledger.mark_told(runs.replications)
    ledger.memory = memory
    ledger.register.add(listed.runs[rows], runs.y)
