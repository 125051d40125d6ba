"""Where the table is on its sheet: below any title, and without blank rows, totals and footnotes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing
from rsc.files.table import numerals
from rsc.files.table.options import Options, remedy
from rsc.files.table.text import find, fold, is_blank, is_gap, tidy, unescaped

HEAD = 300  # rows that are examined to learn a file's layout
SAVED_INDEX = re.compile(r"Unnamed: 0(\.\d+)?")
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|somme|totaal|totale|suma|average|mean|итого|合計|合计)\b.*"
)

Rows = Sequence[Sequence[Any]]


@dataclass
class Sheet:
    """A file's cells below its header. Columns are numbered from 0, and rows as a spreadsheet does."""

    name: str
    header: list[str]  # "" where a column has no name
    body: pd.DataFrame
    marks: list[set[str]] = field(default_factory=list)  # the decimal marks that each column's head proves
    sep: str | None = None  # None in a workbook
    encoding: str = "utf-8"
    title: str = ""  # of a workbook's sheet
    total: int | None = None  # the row of totals that was left out


def names_in(row: Sequence[Any]) -> list[str]:
    return ["" if is_blank(cell) else " ".join(str(unescaped(tidy(cell))).split()) for cell in row]


def sought(row: Sequence[Any], options: Options) -> int:
    """Count the columns that the caller seeks and this row names."""
    return len({fold(name) for name in options.kinds} & {fold(name) for name in names_in(row) if name})


def find_header(rows: Rows, name: str, options: Options) -> int:
    """Return the position of the row of column names among a sheet's first rows."""
    used = [at for at, row in enumerate(rows) if not all(map(is_blank, row)) and at + 1 not in options.skip]
    if not used:
        raise ValueError(f"{name} is empty")
    if options.header is not None:
        if options.header - 1 not in used:
            raise ValueError(f"header is {options.header}, but that row of {name} is empty. The first is 1")
        return options.header - 1
    scores = [sought(rows[at], options) for at in used[:50]] if options.kinds else [0]
    if max(scores) > 1:
        return used[scores.index(max(scores))]
    if (at := _by_shape(rows, used)) is None:
        if max(scores):
            return used[scores.index(1)]
        raise ValueError(
            f"{name} has no row of column names: row {used[0] + 1} holds {listing(rows[used[0]], 4)}. Add "
            f"one, or give its number with {remedy(header=...)}"
        )
    return at if not max(scores) or sought(rows[at], options) else used[scores.index(1)]


def _by_shape(rows: Rows, used: list[int]) -> int | None:
    """A header spans the data's columns, has words above its numbers, and is not itself like the data."""
    width = max(len(rows[at]) for at in used)
    cells = {at: [tidy(cell) for cell in rows[at]] + [None] * (width - len(rows[at])) for at in used}
    later = [cells[at] for at in used[len(used) // 2 :][-40:]]
    if width > 1 and (wide := [row for row in later if sum(not is_blank(cell) for cell in row) > 1]):
        later = wide  # not the footnotes

    def mostly(test: Callable[[Any], bool]) -> list[int]:
        return [j for j in range(width) if sum(test(row[j]) for row in later) > len(later) / 2]

    filled, numeric = mostly(lambda cell: not is_blank(cell)), mostly(numerals.is_number)

    def numbers(at: int) -> int:
        return sum(numerals.is_number(cells[at][j]) for j in numeric)

    def named(at: int) -> list[Any]:
        return [cells[at][j] for j in filled if not is_blank(cells[at][j])]

    def spans(at: int) -> bool:  # a saved index has no name
        return bool(named(at)) and not any(is_blank(cells[at][j]) for j in filled[len(filled) > 1 :])

    def like_data(at: int) -> bool:
        row = cells[at]
        below = [cells[other] for other in used if other > at and cells[other] != row]
        words = [j for j in filled if j not in numeric and not is_blank(row[j])]
        recurs = bool(words) and all(any(other[j] == row[j] for other in below) for j in words)
        return recurs or any(is_gap(row[j]) and not is_blank(row[j]) for j in numeric)

    first = used[:50]
    found = [at for at in first if spans(at) and not numbers(at) and not like_data(at)]
    if found and numeric:
        at = found[0]
        for other in found[1:]:
            groups = other == at + 1 and len(set(named(at))) < len(named(at))
            details = other - 1 not in cells and other < 20 and cells[other] != cells[at]
            data = sum(spans(row) and numbers(row) == len(numeric) for row in used if at < row < other)
            if groups or (details and data < 2):
                at = other
        # Numbers directly above are data, so this is a row of faulty cells.
        if not (at - 1 in cells and spans(at - 1) and numbers(at - 1) == len(numeric)):
            return at
    elif found:
        if not any(len(named(at)) > 2 for at in first if at < found[0]):
            return next((at for at in found[1:] if at < 20 and at - 1 not in cells and width == 2), found[0])
    # Some columns have no name, or are named by numbers, or the names are missing from a file of R's.
    for at in first:
        if len(named(at)) > len(filled) / 2:
            return at if numbers(at) < len(numeric) or not numeric else None
    return used[0]


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return a column's values, and each row's position among them, which is -1 for an empty cell."""
    codes, values = pd.factorize(column.to_numpy())
    return codes, values.tolist()


def where(column: pd.Series, test: Callable[[Any], bool]) -> np.ndarray:
    codes, values = distinct(column)
    return np.array([*map(test, values), test(None)], dtype=bool)[codes]


def blanks(column: pd.Series) -> np.ndarray:
    return column.isna().to_numpy() if column.dtype.kind in "iuf" else where(column, is_blank)


def trim(sheet: Sheet, options: Options) -> Sheet:
    """Leave out the rows and columns that are not the table's."""
    body = sheet.body.drop(index=list(options.skip), errors="ignore") if options.skip else sheet.body
    order = sorted(body, key=lambda j: body[j].dtype.kind not in "iuf")  # numbers are the quickest to test

    def rows_where(test: Callable[[pd.Series, int], np.ndarray]) -> np.ndarray:
        rows = np.flatnonzero(test(body[order[0]], order[0]))
        for j in order[1:]:
            rows = rows[test(body[j].iloc[rows], j)] if len(rows) else rows
        return rows

    def repeats_header(column: pd.Series, j: int) -> np.ndarray:
        if column.dtype.kind in "iuf":
            return column.isna().to_numpy() & (not sheet.header[j])
        return where(column, lambda cell: names_in([cell])[0] == sheet.header[j])

    unwanted = np.r_[rows_where(lambda column, _: blanks(column)), rows_where(repeats_header)]
    sheet.body = body.drop(index=body.index[unwanted]) if len(unwanted) else body
    _drop_units(sheet)
    _drop_footnotes(sheet)
    _drop_total(sheet)
    _drop_unnamed(sheet, options)
    return sheet


def _drop_units(sheet: Sheet) -> None:
    """A row of units comes first. It has words above numbers, and nothing but (kg) or a dash elsewhere."""
    if len(sheet.body) < 2:
        return
    pairs = [(tidy(cell), below) for cell, below in sheet.body.iloc[:2].to_numpy(dtype=object).T.tolist()]
    filled = [(str(cell), below) for cell, below in pairs if not is_blank(cell)]
    words = [(cell, below) for cell, below in filled if not _UNIT.fullmatch(cell)]
    if any(numerals.is_number(cell) for cell, _ in filled) or not any(
        numerals.is_number(b) for _, b in filled
    ):
        return
    if words:
        above_numbers = all(cell == "-" or (numerals.is_number(b) and not is_gap(cell)) for cell, b in words)
        if not above_numbers or sum(map(bool, sheet.header)) < 2:
            return
        row = int(sheet.body.index[0])
        _frontend.warn(
            f"row {row} of {sheet.name} holds no number, only {listing(cell for cell, _ in filled)}. It is "
            f"taken for a row of units, and left out. To confirm that, use {remedy(skip=[row])}"
        )
    sheet.body = sheet.body.iloc[1:]


def _drop_footnotes(sheet: Sheet) -> None:
    """A footnote has one cell, and cannot be the start of a row that was cut short."""
    body, kept = sheet.body, len(sheet.body)
    while kept > max(1, len(body) - 20):
        cells = {j: cell for j, cell in body.iloc[kept - 1].items() if not is_blank(cell)}
        if len(cells) > 1:
            break
        ((j, note),) = cells.items()
        if not isinstance(note, str) or numerals.is_number(note) or is_gap(note):
            break
        if sum(map(bool, sheet.header)) < 2 and not note.startswith("```"):
            break
        above = body[j].iloc[: min(kept - 1, 50)].tolist()
        apart = body.index[kept - 1] - body.index[kept - 2] > 1 and note not in above and " " in note.strip()
        if not (apart or note.startswith(("# ", "```")) or np.mean([*map(numerals.is_number, above)]) > 0.5):
            break
        kept -= 1
    sheet.body = body.iloc[:kept]


def _drop_total(sheet: Sheet) -> None:
    """A last row is the totals if it says so, and one of its numbers adds up."""
    body = sheet.body
    if len(body) < 3:
        return
    last = {j: cell for j, cell in body.iloc[-1].items() if not is_blank(cell)}
    words = {j: cell for j, cell in last.items() if not numerals.is_number(cell)}
    said = [j for j, cell in words.items() if _TOTAL.fullmatch(fold(cell)) and (body[j] == cell).sum() == 1]
    if not said:
        return
    for j in last.keys() - words.keys():
        codes, values = distinct(body[j])
        for column in numerals.readings(values)[:2]:
            *parts, whole = np.append(column, np.nan)[codes]
            if np.isclose([np.nansum(parts), np.nansum(parts) / len(parts)], whole, rtol=2e-3, atol=0).any():
                sheet.body, sheet.total = body.iloc[:-1], int(body.index[-1])
                _frontend.warn(
                    f"row {sheet.total} of {sheet.name}, {words[said[0]]!r}, sums up the others, and is left "
                    f"out. To confirm that, use {remedy(skip=[sheet.total])}"
                )
                return
    _frontend.warn(
        f"row {body.index[-1]} of {sheet.name}, {words[said[0]]!r}, is read like the others. If it sums them "
        f"up, leave it out with {remedy(skip=[int(body.index[-1])])}"
    )


def _drop_unnamed(sheet: Sheet, options: Options) -> None:
    named = [j for j, name in enumerate(sheet.header) if name]
    for j, name in enumerate(sheet.header):
        if name and (not SAVED_INDEX.fullmatch(name) or find(name, list(options.kinds))):
            continue
        sheet.header[j], column = "", sheet.body[j]
        if len(rows := column.index[~blanks(column)]) == 0:
            continue
        if name or (j < named[0] and all(map(numerals.is_number, column[rows[:HEAD]]))):
            continue  # a saved index
        if options.others or j > named[-1]:
            _frontend.warn(
                f"column {j + 1} of {sheet.name} has no name, and is left out. It holds {column[rows[0]]!r} "
                f"in row {rows[0]}. If that row's cells have slipped, mend it"
            )
