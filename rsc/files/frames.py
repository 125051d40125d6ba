"""The public edge for tables: whatever a user hands over becomes a pandas frame here."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rsc._validation import listing
from rsc.files.labels import find_columns
from rsc.files.options import Options

TABLE = "a pandas or polars DataFrame, or the path of a CSV, TSV or Excel file"


def is_file(source: Any) -> bool:
    """Whether this is a path or an open file."""
    if isinstance(source, pd.DataFrame | pd.Series):  # in which a column called read is an attribute
        return False
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def is_frame(source: Any) -> bool:
    """Whether this is a frame of pandas, polars or pyarrow."""
    if isinstance(source, pd.DataFrame):
        return True
    library = type(source).__module__.partition(".")[0]
    return library in ("polars", "pyarrow") and type(source).__name__.endswith(("Frame", "Table", "Batch"))


def is_table(source: Any) -> bool:
    return is_frame(source) or is_file(source)


def file_name(source: Any) -> str:
    """Return what messages call a file."""
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(path).name if isinstance(path, str | os.PathLike) else "the file"


def as_frame(table: Any, options: Options) -> pd.DataFrame:
    """Return a table as a pandas frame. A file is read by the options, and indexed by its rows' numbers."""
    if not is_file(table):
        return to_pandas(table)
    from rsc.files import reading

    return reading.read(table, options)


def to_pandas(frame: Any) -> pd.DataFrame:
    """Convert a frame of polars or pyarrow. Polars' own conversion would need pyarrow."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if type(frame).__module__.startswith("pyarrow"):
        return frame.to_pandas()
    import polars as pl

    frame = frame.lazy().collect()
    columns: dict[str, Any] = {}
    for column in frame.get_columns():
        if isinstance(column.dtype, pl.Enum):
            levels = list(column.dtype.categories)
            columns[column.name] = pd.Categorical(column.cast(pl.String).to_numpy(), levels)
        elif column.dtype == pl.Categorical:
            columns[column.name] = pd.Categorical(column.cast(pl.String).to_numpy())
        elif column.dtype.is_nested():
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
        else:
            columns[column.name] = column.to_numpy()
    return pd.DataFrame(columns, index=pd.RangeIndex(frame.height))


def locate(names: Sequence[str], header: Sequence[Any], what: str, advice: str = "") -> dict[str, int]:
    """Return the position in a header of each name, which must be there once."""
    found = find_columns(names, header)
    absent = [name for name in names if not found[name]]
    if absent:
        present = listing(name for name in header if name != "") or "none"
        raise ValueError(f"{what}: no column for {listing(absent)}. Found {present}{advice}")
    repeated = [name for name in names if len(found[name]) > 1]
    if repeated:
        raise ValueError(f"{what}: the column {listing(repeated)} appears more than once{advice}")
    return {name: found[name][0] for name in names}


def column_names(argument: str, names: Any) -> list[str]:
    """Validate an argument that lists columns."""
    if isinstance(names, Iterable) and not isinstance(names, str):
        listed = list(names)
        if all(isinstance(name, str) for name in listed):
            return listed
    raise ValueError(f"{argument} must be a list of column names, such as ['age'], not {names!r}")


def name_rows(rows: pd.Index) -> str:
    noun = "row" if len(rows) == 1 else "rows"
    return f"{noun} {listing(rows)}"


def name_cells(column: pd.Series) -> str:
    """Name some cells by their values and their rows."""
    distinct = {repr(value): value for value in column.tolist()}
    return f"{listing(distinct.values())} in {name_rows(column.index)}"
