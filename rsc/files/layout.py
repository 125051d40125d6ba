"""A sheet of cells, and what on it is not the table: blank rows, units, totals and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing
from rsc.files import numerals
from rsc.files.labels import cells_where, fold, is_blank, is_gap, is_saved_index, tidy
from rsc.files.numerals import is_number
from rsc.files.options import Options, remedy
from rsc.files.writing import unescaped

HEAD = 300  # rows that are examined to learn a file's layout
_MOST_FOOTNOTES = 20
_BRACKETED_UNIT = re.compile(r"\(.*\)|\[.*\]")
_SOURCE_NOTE = re.compile(r"^\*|\w: ")  # as in "Source: our survey"
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|somme|totaal|totale|suma|average|mean|итого|合計|合计)\b.*"
)

Row = Sequence[Any]


@dataclass
class Sheet:
    """A file's cells below its header. Columns are numbered from 0, and rows as a spreadsheet does."""

    name: str
    header: list[str]  # "" where a column has no name
    body: pd.DataFrame
    separator: str | None  # None in a workbook
    marks: frozenset[str]  # the decimal marks that the first rows prove
    has_more: bool  # whether the file holds anything besides the table, such as a title or formulas


def names_in(row: Row) -> list[str]:
    return ["" if is_blank(cell) else " ".join(unescaped(tidy(cell)).split()) for cell in row]


def is_empty(row: Row) -> bool:
    return all(is_blank(cell) for cell in row)


def witnessed_marks(rows: Sequence[Row]) -> frozenset[str]:
    """Return the decimal marks that are proved by the columns that hold mostly numbers."""
    marks = set()
    for column in zip_longest(*rows):
        readings = numerals.Readings([cell for cell in set(column) if not is_blank(cell)])
        if readings.numeric.sum() > len(readings.cells) / 2:
            marks |= readings.marks
    return frozenset(marks)


def trim(sheet: Sheet, options: Options) -> None:
    """Leave out the rows and columns that are not the table's."""
    if options.skip:
        sheet.body = sheet.body.drop(index=list(options.skip), errors="ignore")
    if np.count_nonzero(sheet.header) > 1:  # in a single column, an empty row is a missing value
        _drop_rows_like(sheet, [""] * len(sheet.header))
        _drop_rows_like(sheet, sheet.header)  # where two files were joined
    rows = len(sheet.body)
    _drop_units(sheet)
    _drop_footnotes(sheet)
    _drop_totals(sheet)
    if len(sheet.body) < rows:
        sheet.has_more = True
    _drop_nameless_columns(sheet, options)


def _drop_rows_like(sheet: Sheet, texts: Sequence[str]) -> None:
    """Drop the rows that have just these cells."""
    rows = sheet.body
    for column in sorted(rows, key=lambda column: rows[column].dtype == object):  # floats are the quickest
        rows = rows[_holds(rows[column], texts[column])]
        if len(rows) == 0:
            return
    sheet.body = sheet.body.drop(index=rows.index)


def _holds(column: pd.Series, text: str) -> np.ndarray:
    if column.dtype != object:
        return column.isna().to_numpy() & (text == "")
    return cells_where(column, lambda cell: names_in([cell]) == [text])


def _filled_cells(sheet: Sheet, position: int) -> dict[Any, Any]:
    row = sheet.body.iloc[position]
    return {column: cell for column, cell in row.items() if not is_blank(cell)}


def _drop_units(sheet: Sheet) -> None:
    """A row of units comes first. It has words above numbers, and nothing but (kg) or a dash elsewhere."""
    if len(sheet.body) < 2 or np.count_nonzero(sheet.header) < 2:
        return
    cells = _filled_cells(sheet, 0)
    above_numbers = {column for column in cells if is_number(sheet.body[column].iloc[1])}
    if not above_numbers or any(is_number(cell) for cell in cells.values()):
        return
    words = {column: cell for column, cell in cells.items() if not _BRACKETED_UNIT.fullmatch(tidy(cell))}
    for column, cell in words.items():
        if tidy(cell) != "-" and (is_gap(cell) or column not in above_numbers):
            return
    if words:
        _warn_of_row(sheet, 0, f"holds no number, only {listing(cells.values())}, and is taken for units")
    sheet.body = sheet.body.iloc[1:]


def _drop_footnotes(sheet: Sheet) -> None:
    """A footnote is a last row with one cell of text, below numbers or below an empty row."""
    for _ in range(min(_MOST_FOOTNOTES, len(sheet.body) - 1)):
        cells = _filled_cells(sheet, -1)
        if len(cells) != 1:
            return
        column, note = cells.popitem()
        if is_number(note) or is_gap(note):
            return
        text = tidy(note)
        if np.count_nonzero(sheet.header) < 2 and text != "```":  # the end of a block pasted from a page
            return
        stands_apart = sheet.body.index[-1] - sheet.body.index[-2] > 1
        plainly_a_note = text.startswith(("# ", "```")) or (stands_apart and _SOURCE_NOTE.search(text))
        if not plainly_a_note:
            below_numbers = is_number(sheet.body[column].iloc[0])
            if not below_numbers and not (stands_apart and " " in text):
                return
            _warn_of_row(sheet, -1, f"holds only {note!r}, and is taken for a footnote")
        sheet.body = sheet.body.iloc[:-1]


def _drop_totals(sheet: Sheet) -> None:
    """A last row is the totals if it says so, and one of its numbers adds up."""
    if len(sheet.body) < 3:
        return
    cells = _filled_cells(sheet, -1)
    for column, cell in cells.items():
        if not _TOTAL.fullmatch(fold(cell)) or (sheet.body[column] == cell).sum() > 1:
            continue
        if any(_adds_up(sheet.body[other]) for other in cells if is_number(cells[other])):
            _warn_of_row(sheet, -1, f"says {cell!r}, and sums up the others")
            sheet.body = sheet.body.iloc[:-1]
        else:
            row = int(sheet.body.index[-1])
            _frontend.warn(
                f"row {row} of {sheet.name}, {cell!r}, is read like the others. If it sums them up, leave it "
                f"out with {remedy(skip=[row])}"
            )
        return


def _adds_up(column: pd.Series) -> bool:
    """Whether the last cell is the sum or the mean of the others, but for rounding."""
    for values in numerals.Readings(column.tolist()).under.values():
        total = np.nansum(values[:-1])
        if np.isclose([total, total / (len(values) - 1)], values[-1], rtol=2e-3, atol=0).any():
            return True
    return False


def _warn_of_row(sheet: Sheet, position: int, finding: str) -> None:
    row = int(sheet.body.index[position])
    _frontend.warn(
        f"row {row} of {sheet.name} {finding}. It is left out. To confirm that, use {remedy(skip=[row])}"
    )


def _drop_nameless_columns(sheet: Sheet, options: Options) -> None:
    first_named = np.argmax([name != "" for name in sheet.header])
    for column, name in enumerate(sheet.header):
        if is_saved_index(name) and name not in options.kinds:
            sheet.header[column] = ""
        if name:
            continue
        cells = sheet.body[column].dropna()
        cells = cells[~_holds(cells, "")]
        numbers_rows = column < first_named and all(is_number(cell) for cell in cells.iloc[:HEAD])
        if len(cells) == 0 or numbers_rows:
            continue
        sheet.has_more = True
        if options.others or column > first_named:
            _frontend.warn(
                f"column {column + 1} of {sheet.name} has no name, and is left out. It holds "
                f"{cells.iloc[0]!r} in row {cells.index[0]}. If that row's cells have slipped, mend it"
            )
