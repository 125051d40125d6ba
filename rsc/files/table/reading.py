"""Any table that a user hands over, as a pandas frame."""

import codecs
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rsc import _limits
from rsc._validation import listing, one_of, whole_number
from rsc.files.atomic import FilePath
from rsc.files.table import delimited, layout, workbook
from rsc.files.table.cells import Column
from rsc.files.table.layout import Sheet
from rsc.files.table.options import Kind, Options, remedy
from rsc.files.table.text import find

TABLE = "a pandas or polars DataFrame, or the path of a CSV, TSV or Excel file"


def read_table(
    path: FilePath,
    *,
    columns: Iterable[str] | None = None,
    categories: Iterable[str] = (),
    sheet: str | int | None = None,
    header: int | None = None,
    skip: Iterable[int] = (),
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file as people save it (chapter 24).

    Whatever takes a table also takes a path, and reads it in this way. Call this yourself to look at the
    table, or when a message asks for one of its options; then pass the frame in place of the path.

    The encoding, separator, decimal mark and header are worked out from the file. Titles, blank rows, stray
    spaces and a saved index are left out. Labels such as None, NA and 01 stay text. Among numbers, NA, ? and
    #DIV/0! are missing values, 12% is 0.12, and a currency's sign is dropped.

    Parameters
    ----------
    path : path
        A file of text, or an .xlsx workbook. With python-calamine installed, also .xls, .xlsb or .ods.
    columns : list of str, optional
        The columns to read; by default, all.
    categories : list of str
        Columns to take as categories, exactly as they are written, even if they look like numbers.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    header : int, optional
        The row of the column names. Rows are numbered from 1, as in a spreadsheet and in messages.
    skip : list of int
        Rows to leave out.
    sep, decimal, encoding : str, optional
        The character between cells, the decimal mark ("." or ","), and the name of the encoding.

    Raises
    ------
    ValueError
        If the file can be read in two ways. The message names the cell, and the option that settles it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from rsc import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shops.csv")
    ...     _ = path.write_text("Our shops\\n\\nrate;visits;zone\\n1,84;2.424;01\\n2,5;980;NA\\n")
    ...     read_table(path)
       rate  visits zone
    0  1.84    2424   01
    1  2.50     980   NA
    """
    if not is_path(path):
        raise ValueError(f"path must be the path of a file, not a {type(path).__name__}")
    if sep is not None and not (isinstance(sep, str) and len(sep.encode()) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}")
    if encoding is not None:
        try:
            "a".encode(encoding := codecs.lookup(encoding).name.removesuffix("-sig"))
        except (LookupError, TypeError):
            raise ValueError(f"encoding must be a name such as 'cp1252', not {encoding!r}") from None
    if isinstance(skip, str) or not isinstance(skip, Iterable):
        raise ValueError(f"skip must be a list of row numbers, such as [2], not {skip!r}")
    kinds: dict[str, Kind] = dict.fromkeys(column_names("columns", columns or ()), "guess")
    kinds.update(dict.fromkeys(column_names("categories", categories), "category"))
    options = Options(
        sheet,
        encoding,
        sep,
        None if decimal is None else one_of("decimal", decimal, ".,"),
        None if header is None else whole_number("header", header, 1),
        tuple(whole_number("a row to skip", row, 1) for row in skip),
        kinds,
        others=columns is None,
    )
    return read(path, options).reset_index(drop=True)


def column_names(argument: str, names: Any) -> list[str]:
    listed: list[Any] = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [None]
    if not all(isinstance(name, str) for name in listed):
        raise ValueError(f"{argument} must be a list of column names, such as ['age'], not {names!r}")
    return listed


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_table(source: Any) -> bool:
    library = type(source).__module__.partition(".")[0]
    foreign = library in ("polars", "pyarrow") and type(source).__name__.endswith(("Frame", "Table", "Batch"))
    return foreign or is_path(source) or isinstance(source, pd.DataFrame)


def to_pandas(frame: Any) -> pd.DataFrame:
    """Convert a frame of polars or pyarrow. Polars' own conversion would need pyarrow."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if type(frame).__module__.startswith("pyarrow"):
        return frame.to_pandas()
    import polars as pl

    def convert(column: pl.Series) -> Any:
        if isinstance(column.dtype, pl.Enum):
            return pd.Categorical(column.cast(pl.String).to_numpy(), list(column.dtype.categories))
        if column.dtype == pl.Categorical:
            return pd.Categorical(column.cast(pl.String).to_numpy())
        return pd.Series(column.to_list(), dtype=object) if column.dtype.is_nested() else column.to_numpy()

    frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    columns = {column.name: convert(column) for column in frame.get_columns()}
    return pd.DataFrame(columns, index=pd.RangeIndex(frame.height))


def contents(path: FilePath) -> bytes:
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(f"{os.fspath(path)} is a folder. Give the path of a file")
    if not file.exists():
        raise FileNotFoundError(f"there is no file {os.fspath(path)!r} (looked for {file.absolute()})")
    _limits.require("bytes in a table", file.stat().st_size, os.fspath(path))
    return file.read_bytes()


def open_sheet(data: bytes, name: str, options: Options) -> Sheet:
    reader = workbook if workbook.is_workbook(data) else delimited
    return layout.trim(reader.read(data, name, options), options)


def read(path: FilePath, options: Options) -> pd.DataFrame:
    """Return a file's table, indexed by its rows' numbers. It must have each column that `options` names."""
    return table_of(open_sheet(contents(path), Path(path).name, options), options, options.kinds)


def places(sheet: Sheet, options: Options, required: Collection[str]) -> dict[str, int]:
    """Return the position of each column that is to be read, under the caller's spelling of its name."""
    found = {name: find(name, sheet.header, list(options.kinds)) for name in options.kinds}
    if absent := [name for name in required if not found[name]]:
        raise ValueError(
            f"{sheet.name} has no column {listing(absent)}. Found {listing(filter(None, sheet.header))}. If "
            f"those are not its column names, use {remedy(header=...)} or {remedy(sep=...)}"
        )
    if options.others:
        taken = {j for at in found.values() for j in at}
        for j, name in enumerate(sheet.header):
            if name and j not in taken:
                found.setdefault(name, []).append(j)
    if twice := [name for name, at in found.items() if len(at) > 1]:
        raise ValueError(
            f"{sheet.name} has more than one column {listing(twice)}. Rename or delete the others, or if "
            f"the names are in another row, use {remedy(header=...)}"
        )
    positions = {name: at[0] for name, at in found.items() if at}
    return dict(sorted(positions.items(), key=lambda item: item[1])) if options.others else positions


def table_of(sheet: Sheet, options: Options, required: Collection[str]) -> pd.DataFrame:
    columns = {
        name: Column(sheet, j, options.decimal).read(options.kinds.get(name, "guess"))
        for name, j in places(sheet, options, required).items()
    }
    return pd.DataFrame(columns, index=sheet.body.index, copy=False)
