"""Reading a table of results from a simulator outside Python."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsc._validation import listing
from rsc.experiment.settings import Settings
from rsc.files.columns import contradicts, numbers, positions, read_as_missing
from rsc.files.table import reading


class Runs(NamedTuple):
    """The valid rows of a table, with an entry of each array for each."""

    rows: pd.Index  # how messages name them
    alternatives: np.ndarray  # positions among the labels
    points: np.ndarray
    y: np.ndarray
    replications: np.ndarray  # zeros unless the runs are paired

    def where(self, mask: np.ndarray) -> "Runs":
        return Runs(*(part[mask] for part in self))


def read(
    table: pd.DataFrame, settings: Settings, *, paired: bool, from_file: bool
) -> tuple[Runs, str | None]:
    """Return the runs in the table and any guess that it took, or say all that is wrong with it."""
    labels, design = settings.alternatives, settings.design()
    own = ("alternative", "point", "y", *["replication"] * paired)
    frame = columns_of(table, own, [name for name in design if name.lower() not in (*own, "n")])
    m, rows = len(design), frame.index
    which, y = positions(frame["alternative"], labels), numbers(frame["y"])
    points, gaps = numbers(frame["point"]), frame["y"].isna().to_numpy()

    guess, blank = None, frame["alternative"].isna().to_numpy()
    # Where the label is also spelled out, the file kept it, and a blank is a blank.
    if blank.any() and not from_file and len(lost := read_as_missing(labels)) == 1 and lost[0] not in which:
        which[blank] = lost[0]
        guess = (
            f"the missing alternative in {name_rows(rows[blank])} is taken for {labels[lost[0]]!r}, which "
            "read_csv reads as missing. Give it keep_default_na=False to tell that label from a blank cell"
        )

    faults = []
    if (bad := which < 0).any():
        hint = ""
        if not from_file and (frame["alternative"][bad].isna().any() or (which == -2).any()):
            hint = "; read_csv keeps labels as written with dtype={'alternative': str}, keep_default_na=False"
        kind = "ambiguous" if (which[bad] == -2).all() else "unknown"
        known = f"the known ones are {listing(labels)}"
        faults.append(f"{kind} alternatives {found(frame['alternative'], bad)} ({known}{hint})")
    if (bad := ~np.isin(points, np.arange(m))).any():
        faults.append(f"unknown points {found(frame['point'], bad)} (they are numbered 0 to {m - 1})")
    if gaps.any():
        faults.append(f"y is missing in {name_rows(rows[gaps])}")
    if (bad := ~np.isfinite(y) & ~gaps).any():
        commas = (
            frame["y"][bad].astype(str).str.fullmatch(r"\s*[-+]?\d+(,\d+)+(\.\d+)?([eE][-+]?\d+)?\s*").all()
        )
        hint = " (give read_csv decimal=',' or thousands=',', whichever the comma is)" if commas else ""
        faults.append(f"y must be a finite number, but is {found(frame['y'], bad)}{hint}")
    replications = numbers(frame["replication"]) if paired else np.zeros(len(frame))
    if (bad := ~((np.abs(replications) < 2**53) & (np.floor(replications) == replications))).any():
        faults.append(
            f"replication must be a number that ask() gave, but is {found(frame['replication'], bad)}"
        )
    if faults:
        raise refusal(". Also, ".join(faults))

    points = points.astype(np.int64)
    confirm_covariates(frame.drop(columns=list(own)), points, settings)
    if "y" in design and len(np.unique(y)) > 1:
        if np.allclose(y, numbers(design["y"])[points], rtol=1e-12, atol=0):
            raise refusal("the column 'y' holds the covariate called y. Put the outputs in its place")
    return Runs(rows, which, points, y, replications.astype(np.int64)), guess


def confirm_covariates(frame: pd.DataFrame, points: np.ndarray, settings: Settings) -> None:
    """Refuse a row whose covariates, as far as the frame has them, are not its design point's."""
    design = settings.design()
    for variable in settings.regression.features.variables:
        if (name := variable.name) not in frame:
            continue
        if (bad := contradicts(frame[name], points, design[name], category=bool(variable.levels))).any():
            point = points[bad][0]
            raise refusal(
                f"the column {name!r} contradicts the column 'point': it is {found(frame[name], bad)}, but "
                f"point {point} has {listing([design[name][point]])}. Were these runs made for another "
                f"design? If the points are right, drop the column {name!r}"
            )


def found(column: pd.Series, bad: np.ndarray) -> str:
    """Name these cells by their values and rows."""
    distinct = {repr(value): value for value in column[bad].tolist()}
    return f"{listing(distinct.values())} in {name_rows(column.index[bad])}"


def name_rows(labels: pd.Index) -> str:
    return f"row{'s' * (len(labels) > 1)} {listing(labels)}"


def refusal(reason: str) -> ValueError:
    return ValueError(f"the results were refused, and nothing has changed: {reason}")


def as_frame(results: Any) -> pd.DataFrame:
    if isinstance(results, Mapping):
        return pd.DataFrame(results if any(map(np.ndim, results.values())) else [results])
    if not reading.is_table(results):
        raise refusal(f"they must be {reading.TABLE}, not {type(results).__name__}")
    return reading.to_pandas(results)


def columns_of(results: pd.DataFrame, columns: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    """Return these columns and any optional ones, without the blank rows that spreadsheets leave."""
    names = [str(name).strip("\ufeff \t\xa0") for name in results.columns]
    names = [name.lower() if name.lower() not in names else name for name in names]
    if absent := [name for name in columns if name not in names]:
        joined = len(names) == 1 and any(mark in names[0] for mark in ",;\t| ")
        hint = (
            ". If that is several columns, pass the path, or give read_csv the file's sep" if joined else ""
        )
        if absent == ["replication"]:
            hint = ". It pairs the runs, so keep that column of ask()"
        raise refusal(
            f"there is no column {listing(absent)}. Found {listing(results.columns) or 'none'}{hint}"
        )
    if twice := [name for name in columns if names.count(name) > 1]:
        raise refusal(f"the column {listing(twice)} appears more than once")
    places = {name: names.index(name) for name in columns}
    folded = [name.lower() for name in names]
    for name in optional:  # by its exact name, or else by any case that no other covariate shares
        if name in results.columns:
            places[name] = list(results.columns).index(name)
        elif name.lower() in folded and [other.lower() for other in optional].count(name.lower()) == 1:
            places[name] = folded.index(name.lower())
    frame = results.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    if not frame.index.is_unique:  # as after concat or repeat: labels would not tell the rows apart
        frame = frame.reset_index(drop=True)
    return frame.dropna(how="all", subset=list(columns))
