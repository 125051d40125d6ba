"""Writing a table so that text stays text in a spreadsheet, and adding rows to a user's file."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing, plain
from rsc.files import atomic
from rsc.files.atomic import FilePath
from rsc.files.table import workbook
from rsc.files.table.layout import Sheet
from rsc.files.table.reading import is_path, is_table, to_pandas
from rsc.files.table.text import escaped

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_MOST_ROWS, _MOST_CHARACTERS = 2**20, 2**15 - 1  # of Excel
_SIMPLE_PART = re.compile(
    r".*/|\[Content_Types\]\.xml|.*\.rels|docProps/.*|xl/(\w+|theme/\w+|worksheets/\w+|tables/\w+)\.xml"
)


def write_table(frame: Any, path: FilePath) -> None:
    """Write a frame to a .csv, .tsv or .xlsx file, atomically, so that text stays text (chapter 24).

    A spreadsheet would run a label such as ``=1+1``. In a workbook it is marked as text. In a file of text
    it gets an apostrophe in front, which `read_table` takes off. An index is written only if it has a name.

    Examples
    --------
    >>> import pandas as pd
    >>> import pathlib, tempfile, rsc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "offers.csv")
    ...     rsc.write_table(pd.DataFrame({"offer": ["=1+1", "None"]}), path)
    ...     path.read_text().split(), rsc.read_table(path)["offer"].tolist()
    (['offer', "'=1+1", 'None'], ['=1+1', 'None'])
    """
    if is_path(frame) or not is_table(frame):
        raise ValueError(f"frame must be a pandas or polars DataFrame, not a {type(frame).__name__}")
    target, frame = writable(path), to_pandas(frame)
    frame = frame.reset_index() if any(name is not None for name in frame.index.names) else frame
    rows = chain([[str(name) for name in frame.columns]], _rows(frame))
    if sep := _SEPARATORS.get(target.suffix.lower()):
        text = _text(rows, sep, ".", "\n")
        atomic.write(target, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark
        return
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    _require_room(len(frame) + 1, target.name)
    cells = [[_for_excel(value) for value in row] for row in rows]
    book = Workbook(write_only=True)
    page = book.create_sheet("Sheet1")
    page.freeze_panes = "A2"
    for j, column in enumerate(zip(*cells[:100], strict=True), start=1):
        page.column_dimensions[get_column_letter(j)].width = min(max(len(str(v)) for v in column), 30) + 4
    for row in cells:
        page.append([_cell(page, value) for value in row])
    book.save(saved := io.BytesIO())
    atomic.write(target, saved.getvalue())


def writable(path: Any) -> Path:
    if not is_path(path) or Path(path).suffix.lower() not in (endings := [*_SEPARATORS, ".xlsx"]):
        raise ValueError(f"path must be that of a file that ends in one of {listing(endings)}, not {path!r}")
    return Path(path).expanduser()


def append(path: Path, data: bytes, sheet: Sheet, frame: pd.DataFrame, places: Mapping[str, int]) -> None:
    """Add rows below those of a file, whose bytes were `data`, in its own layout and spelling."""
    columns = {j: frame[name] for name, j in places.items()}
    rows = _rows(pd.DataFrame(columns).reindex(columns=range(len(sheet.header))))
    if sheet.sep:
        ending = "\r\n" if "\r\n".encode(sheet.encoding) in data else "\n"
        finished = data.endswith(tuple(end.encode(sheet.encoding) for end in "\r\n"))
        proven = set().union(*sheet.marks)
        mark = "," if proven == {","} or (not proven and sheet.sep == ";") else "."
        text = ending * (not finished) + _text(rows, sheet.sep, mark, ending)
        try:
            longer = data + text.encode(sheet.encoding)
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{sheet.name} is in {sheet.encoding}, which has no {text[error.start]!r}. Save it as UTF-8"
            ) from None
    else:
        longer = _longer_workbook(path, data, sheet, list(rows))
    if path.read_bytes() != data:
        raise ValueError(f"another program is writing to {sheet.name}, so no rows were added. Try again")
    atomic.write(path, longer)


def _longer_workbook(path: Path, data: bytes, sheet: Sheet, rows: list[tuple[Any, ...]]) -> bytes:
    from openpyxl import load_workbook

    if not data.startswith(b"PK") or "xl/workbook.xml" not in (parts := workbook.parts_of(data, sheet.name)):
        raise ValueError(f"{sheet.name} is not really an .xlsx file, so no rows can be added. Save it as one")
    with warnings.catch_warnings(record=True) as losses:
        warnings.simplefilter("always")
        book = load_workbook(io.BytesIO(data), rich_text=True)
    page = book[sheet.title]
    last = page.max_row
    while last > 1 and all(cell.value is None for cell in page[last]):
        last -= 1
    _require_room(last + len(rows), sheet.name)
    for at, row in enumerate(rows, start=last + 1):
        for j, value in enumerate(row, start=1):
            if value is not None:
                _keep_text(page.cell(at, j, _for_excel(value)))
    book.save(saved := io.BytesIO())
    if (
        losses
        or not all(map(_SIMPLE_PART.fullmatch, parts))
        or workbook.sheets_match(data, re.compile(b"<f"))
    ):
        copy = next(c for n in count(1) if not (c := path.with_stem(f"{path.stem} (copy {n})")).exists())
        atomic.write(copy, data)
        _frontend.warn(
            f"{sheet.name} has formulas, charts or the like. Adding rows clears the formulas' results until "
            f"a spreadsheet next saves it, and may lose the rest, so it is kept as it was in {copy.name}"
        )
    return saved.getvalue()


def _require_room(rows: int, name: str) -> None:
    if rows > _MOST_ROWS:
        raise ValueError(f"{name} would have {rows:,} rows, and a workbook holds {_MOST_ROWS:,}. Use CSV")


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Yield rows of numbers, times and text, with None for what is missing."""

    def simple(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | float | Decimal | datetime.date):
            return value
        return str(plain(value))

    columns = []
    for _, column in frame.items():
        values = column.tolist() if column.dtype.kind in "biuf" else [simple(value) for value in column]
        for at in np.flatnonzero(column.isna()).tolist():
            values[at] = None
        columns.append(values)
    return zip(*columns, strict=True)


def _text(rows: Iterable[Iterable[Any]], sep: str, mark: str, ending: str) -> str:
    def spelled(value: Any) -> Any:
        if isinstance(value, str):
            return escaped(value)
        if not isinstance(value, float) or (sep, mark) == (",", "."):
            return value
        # Outside plain CSV, a fourth decimal shows that 1.234 is not a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", mark)

    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=sep, lineterminator=ending)
    careful = csv.writer(buffer, delimiter=sep, lineterminator=ending, quoting=csv.QUOTE_NONNUMERIC)
    # A spreadsheet may split at another separator than ours, and run what follows it.
    splits = re.compile(r"[;,\t]\s*[-+=@]|\r|^ ")
    for row in rows:
        cells = [spelled(value) for value in row]
        risky = any(isinstance(cell, str) and splits.search(cell) for cell in cells)
        (careful if risky else writer).writerow(cells)
    return buffer.getvalue()


def _for_excel(value: Any) -> Any:
    if isinstance(value, str) and (
        len(value) > _MOST_CHARACTERS or re.search(r"[\0-\10\13\14\16-\37]", value)
    ):
        raise ValueError(f"a workbook cannot hold {value[:40]!r}: it is too long, or has a control character")
    if isinstance(value, int | float) and not abs(value) < (1e15 if isinstance(value, int) else np.inf):
        return str(value)
    return str(value) if getattr(value, "tzinfo", None) else value


def _cell(page: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    return _keep_text(WriteOnlyCell(page, value)) if isinstance(value, str) else value


def _keep_text(cell: Any) -> Any:
    if isinstance(cell.value, str):
        cell.data_type = "s"
        if not cell.value[:1].isalpha():  # so that it stays text when it is edited too
            cell.quotePrefix = True
    return cell
