"""Workbooks: openpyxl reads Excel's own format, and python-calamine, if it is installed, the others."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import pandas as pd

from rsc import _limits
from rsc._validation import listing
from rsc.files.table import layout, numerals
from rsc.files.table.layout import HEAD, Sheet
from rsc.files.table.options import Options, remedy
from rsc.files.table.text import is_blank

_ZIP, _OLD = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")

Rows = list[list[Any]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD))


def read(data: bytes, name: str, options: Options) -> Sheet:
    with _legible(name):
        parts = parts_of(data, name) if data.startswith(_ZIP) else []
        title, rows = (_excel if "xl/workbook.xml" in parts else _other)(data, name, options)
    at = layout.find_header(rows[:HEAD], name, options)
    width = max(map(len, rows[at:]))
    _limits.require("cells in a table", width * len(rows), name)
    header, *cells = ([*row, *[None] * (width - len(row))] for row in rows[at:])
    body = pd.DataFrame(cells, pd.RangeIndex(at + 2, len(rows) + 1), range(width), dtype=object)
    marks = [numerals.marks([c for c in body[j].iloc[:HEAD] if isinstance(c, str)]) for j in body]
    return Sheet(name, layout.names_in(header), body, marks, title=title)


def parts_of(data: bytes, name: str) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _limits.require("bytes in a table", sum(part.file_size for part in archive.infolist()), name)
        return archive.namelist()


def sheets_match(data: bytes, pattern: re.Pattern[bytes]) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [part for part in archive.namelist() if part.startswith("xl/worksheets/")]
        return any(pattern.search(archive.read(part)) for part in sheets)


class _Doubt(ValueError):
    """A message of ours, as opposed to a library's."""


@contextmanager
def _legible(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, never of values
            yield
    except (_Doubt, _limits.TooLarge) as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # the libraries raise many kinds
        raise ValueError(
            f"{name} cannot be opened as a workbook: it is damaged, has a password, or is another kind of "
            f"file ({type(error).__name__}: {error})"
        ) from error


def _excel(data: bytes, name: str, options: Options) -> tuple[str, Rows]:
    from openpyxl import load_workbook

    def rows_of(sheet: Any, most: int | None = None) -> Rows:
        sheet.reset_dimensions()  # some programs state them wrongly
        return _gather(islice(sheet.iter_rows(values_only=True), most), name)

    with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        heads = {sheet.title: rows_of(sheet, 50) for sheet in book.worksheets}
        hidden = [sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"]
        title = _choose(heads, hidden, name, options)
        rows = rows_of(book[title])
        if sheets_match(data, _UNCALCULATED):
            with closing(load_workbook(io.BytesIO(data), read_only=True)) as written:
                _show_formulas(rows, book[title], written[title])
    return title, rows


def _show_formulas(rows: Rows, results: Any, formulas: Any) -> None:
    """A formula with no result is not a blank, so put it in its cell for a message to show."""
    formulas.reset_dimensions()
    for row, cells, sources in zip(rows, results.iter_rows(), formulas.iter_rows(), strict=True):
        for j, (cell, source) in enumerate(zip(cells, sources, strict=True)):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":  # nor did it give ""
                row += [None] * (j + 1 - len(row))
                row[j] = f"{source.value} (a formula that no spreadsheet has calculated)"


def _other(data: bytes, name: str, options: Options) -> tuple[str, Rows]:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise _Doubt(
            f"{name} is not an .xlsx file, or has a password. Save it as .xlsx or CSV, or install the "
            "package python-calamine, which reads .xls, .xlsb and .ods"
        ) from None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {
        title: _gather(book.get_sheet_by_name(title).to_python(skip_empty_area=False), name)
        for title in book.sheet_names
    }
    title = _choose({title: rows[:50] for title, rows in sheets.items()}, [], name, options)
    return title, sheets[title]


def _gather(rows: Iterable[Sequence[Any]], name: str) -> Rows:
    gathered, count = [], 0
    for row in rows:
        _limits.require("cells in a table", count := count + len(row), name)
        cells = [int(c) if isinstance(c, float) and c.is_integer() and abs(c) < 1e15 else c for c in row]
        while cells and cells[-1] in (None, ""):
            cells.pop()
        gathered.append(cells)
    return gathered


def _choose(heads: dict[str, Rows], hidden: list[str], name: str, options: Options) -> str:
    """Return the sheet that was asked for, or else the only one that can be meant."""
    titles = list(heads)
    if options.sheet is not None:
        if options.sheet in titles:
            return str(options.sheet)
        if isinstance(options.sheet, int) and 1 <= options.sheet <= len(titles):
            return titles[options.sheet - 1]
        raise _Doubt(f"{name} has no sheet {options.sheet!r}. It has {listing(titles)}, numbered from 1")

    def claim(title: str) -> tuple[bool, int, bool, bool]:
        sizes = [sum(not is_blank(cell) for cell in row) for row in heads[title]]
        named = max((layout.sought(row, options) for row in heads[title]), default=0)
        numbers = sum(any(map(numerals.is_number, row)) for row in heads[title])
        return any(sizes), named, title not in hidden, max(sum(size > 1 for size in sizes), numbers) > 1

    claims = {title: claim(title) for title in titles}
    best = [title for title in titles if claims[title] == max(claims.values())]
    if len(best) > 1 and claims[best[0]][0]:
        raise _Doubt(f"{name} has tables on the sheets {listing(best)}. Choose with {remedy(sheet=best[0])}")
    return best[0]
