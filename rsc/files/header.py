"""Finding the row of column names, which may stand below a title or a block of settings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsc._validation import listing
from rsc.files.labels import find_columns, is_blank, is_gap, tidy
from rsc.files.layout import Row, as_cells, is_empty, names_in
from rsc.files.numerals import is_number
from rsc.files.options import Options, remedy

LATEST_HEADER = 50  # the header is among this many rows that are not blank


def count_sought(row: Row, options: Options) -> int:
    """Count the columns that the caller seeks and this row names."""
    if not options.kinds:
        return 0
    found = find_columns(list(options.kinds), names_in(row))
    return sum(1 for positions in found.values() if positions)


def find_header(rows: Sequence[Row], name: str, options: Options) -> int:
    """Return the number of the row of column names, counted from 1, given a sheet's first rows."""
    used = {number: row for number, row in enumerate(rows, start=1) if not is_empty(row)}
    used = {number: row for number, row in used.items() if number not in options.skip}
    if not used:
        raise ValueError(f"{name} is empty")
    if options.header is not None:
        if options.header not in used:
            raise ValueError(f"header is {options.header}, but that row of {name} is empty. The first is 1")
        return options.header
    sought = {number: count_sought(used[number], options) for number in list(used)[:LATEST_HEADER]}
    best = [number for number in sought if sought[number] == max(sought.values())]
    if sought[best[0]]:  # a title may name a column too, but it has fewer cells
        return max(best, key=lambda number: np.count_nonzero(names_in(used[number])))
    return _header_by_shape(_Shape(used), name)


class _Shape:
    """What the columns hold, judged by the later half of a sheet's first rows, which is surely data."""

    def __init__(self, rows: dict[int, Row]) -> None:
        cells = as_cells(list(rows.values())).set_axis(list(rows))
        self.cells = cells.map(lambda cell: None if is_blank(cell) else tidy(cell))
        later = self.cells.iloc[len(cells) // 2 :]
        wide = later[later.count(axis=1) > 1]  # not the footnotes
        later = wide if len(wide) else later
        self.filled = later.columns[later.notna().mean() > 0.5]
        self.numeric = later.columns[later.map(is_number).mean() > 0.5]
        self.words = self.filled.difference(self.numeric)

    def named(self, number: int) -> pd.Series:
        return self.cells.loc[number, self.filled].dropna()

    def spans(self, number: int) -> bool:
        """Whether a row reaches across the table. The first column may be a saved index, with no name."""
        return len(self.named(number)) > 0 and self.cells.loc[number, self.filled[1:]].notna().all()

    def holds_data(self, number: int) -> bool:
        """Whether a row has a number or NA in a column of numbers, or only words that recur below it."""
        row = self.cells.loc[number]
        if any(is_number(cell) or is_gap(cell) for cell in row[self.numeric].dropna()):
            return True
        below = self.cells.loc[number + 1 :, self.filled]
        same = below.eq(row[self.filled])
        same = same[~same.all(axis=1)]  # files that were joined repeat their header
        return len(self.words) > 0 and same[self.words].any().all()


def _header_by_shape(shape: _Shape, name: str) -> int:
    """A header is a row of words that spans the table. Two such rows may leave a doubt."""
    first_rows = shape.cells.index[:LATEST_HEADER].tolist()
    spanning = [number for number in first_rows if shape.spans(number)]
    candidates = [number for number in spanning if not shape.holds_data(number)]
    data = [number for number in spanning if number not in candidates]
    if not candidates or candidates[0] - 1 in data:
        return _imperfect_header(shape, first_rows, name)

    header = candidates[0]
    for other in candidates[1:]:
        if shape.named(other).equals(shape.named(header)):
            continue
        adjacent = other == header + 1
        stands_apart = other - 1 not in first_rows
        follows_data = any(header < number < other for number in data)
        if adjacent and not shape.named(header).is_unique:  # it names groups of columns
            header = other
        elif stands_apart and len(shape.numeric) > 1 and not follows_data:  # it is a line of details
            header = other
        elif _may_be_header_too(shape, adjacent, stands_apart):
            raise ValueError(
                f"the column names of {name} could be in row {header}, {listing(shape.named(header), 3)}, or "
                f"in row {other}, {listing(shape.named(other), 3)}. Say which with {remedy(header=other)}"
            )
    return header


def _may_be_header_too(shape: _Shape, adjacent: bool, stands_apart: bool) -> bool:
    """One word among numbers is a faulty cell, and words just below the header are units."""
    if stands_apart:
        has_categories = any(shape.cells[column].dropna().duplicated().any() for column in shape.words)
        return len(shape.numeric) > 0 or has_categories
    return len(shape.numeric) > 1 and not adjacent


def _imperfect_header(shape: _Shape, first_rows: list[int], name: str) -> int:
    """Accept a first wide row in which some columns have no name, or are named by numbers, as years are."""
    wide = [number for number in first_rows if len(shape.named(number)) > len(shape.filled) / 2]
    number = (wide or first_rows)[0]
    above_numbers = shape.cells.loc[number, shape.numeric]
    has_word = any(not is_number(cell) and not is_gap(cell) for cell in above_numbers)
    if has_word or not shape.holds_data(number):
        return number
    raise ValueError(
        f"{name} has no row of column names: row {number} holds {listing(shape.named(number), 4)}, like the "
        f"rows below it. Add one, or give its number with {remedy(header=...)}"
    )
