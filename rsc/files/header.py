"""Finding the row of column names, which may stand below a title or a block of settings."""

from collections.abc import Sequence

import numpy as np

from rsc import _frontend
from rsc._validation import listing
from rsc.files.labels import find_columns, is_gap
from rsc.files.layout import Row, is_empty, names_in
from rsc.files.numerals import is_number
from rsc.files.options import Options, remedy

LATEST_HEADER = 50  # the header is among this many rows that are not blank
_MOSTLY_DIFFERENT = 0.8  # a column with more distinct values than this share of its rows holds names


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
        width = max(len(row) for row in rows.values())
        self.rows = {}  # as text, with "" for a blank
        for number, row in rows.items():
            self.rows[number] = names_in(row) + [""] * (width - len(row))
        every_row = list(self.rows.values())
        later = every_row[len(rows) // 2 :]
        later = [row for row in later if np.count_nonzero(row) > 1] or later  # not the footnotes

        self.filled = []
        self.numeric = []
        self.categories = []  # the columns of words that repeat
        for column in range(width):
            cells = [row[column] for row in later if row[column]]
            if len(cells) <= len(later) / 2:
                continue
            self.filled.append(column)
            different = {row[column] for row in every_row}
            if sum(is_number(cell) for cell in cells) > len(later) / 2:
                self.numeric.append(column)
            elif len(different) <= _MOSTLY_DIFFERENT * len(every_row):
                self.categories.append(column)

    def named(self, number: int) -> list[str]:
        row = self.rows[number]
        return [row[column] for column in self.filled if row[column]]

    def spans(self, number: int) -> bool:
        """Whether a row reaches across the table. The first column may be a saved index, with no name."""
        row = self.rows[number]
        return bool(self.named(number)) and all(row[column] for column in self.filled[1:])

    def holds_data(self, number: int) -> bool:
        """Whether a row has a number or NA in a column of numbers, or categories that all recur below it."""
        row = self.rows[number]
        for column in self.numeric:
            if row[column] and (is_number(row[column]) or is_gap(row[column])):
                return True
        below = [other for later, other in self.rows.items() if later > number]
        if len(self.filled) > 1:  # files that were joined repeat their header
            below = [other for other in below if other != row]
        for column in self.categories:
            if not any(other[column] == row[column] for other in below):
                return False
        return bool(self.categories)


def _header_by_shape(shape: _Shape, name: str) -> int:
    """A header is a row of words that spans the table. Two such rows may leave a doubt."""
    first_rows = list(shape.rows)[:LATEST_HEADER]
    spanning = [number for number in first_rows if shape.spans(number)]
    data = [number for number in spanning if shape.holds_data(number)]
    candidates = [number for number in spanning if number not in data]
    if not candidates or candidates[0] - 1 in data:
        return _imperfect_header(shape, first_rows, name)

    header = candidates[0]
    for other in candidates[1:]:
        names = shape.named(header)
        other_names = shape.named(other)
        if other_names == names:
            continue
        if other == header + 1:  # two rows of names, or else names and then units or a faulty row
            if len(set(names)) < len(names):  # the upper one names groups of columns
                header = other
            continue
        stands_apart = other - 1 not in shape.rows
        follows_data = any(header < number < other for number in data)
        doubt = (
            f"the column names of {name} could be in row {header}, {listing(names, 3)}, or in row {other}, "
            f"{listing(other_names, 3)}"
        )
        if stands_apart and shape.numeric and not follows_data:  # the upper one is a title
            if len(shape.numeric) == 1:  # one word among numbers may also be a faulty cell
                _frontend.warn(f"{doubt}. The second is taken. Confirm that with {remedy(header=other)}")
            header = other
        elif _may_be_header_too(shape, stands_apart, follows_data):
            raise ValueError(f"{doubt}. Say which with {remedy(header=other)}")
    return header


def _may_be_header_too(shape: _Shape, stands_apart: bool, follows_data: bool) -> bool:
    """Judge a later row of words. It may head the real table, below a block of settings."""
    if shape.numeric:
        return stands_apart or len(shape.numeric) > 1
    return stands_apart and bool(shape.categories) and not follows_data


def _imperfect_header(shape: _Shape, first_rows: list[int], name: str) -> int:
    """Accept a first wide row in which some columns have no name, or are named by numbers, as years are."""
    wide = [number for number in first_rows if len(shape.named(number)) > len(shape.filled) / 2]
    number = (wide or first_rows)[0]
    above_numbers = [shape.rows[number][column] for column in shape.numeric]
    has_word = any(not is_number(cell) and not is_gap(cell) for cell in above_numbers)
    if has_word or not shape.holds_data(number):
        return number
    raise ValueError(
        f"{name} has no row of column names: row {number} holds {listing(shape.named(number), 4)}, like the "
        f"rows below it. Add one, or give its number with {remedy(header=...)}"
    )
