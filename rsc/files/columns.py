"""From a column as it is written to numbers, times, truth values or text."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from rsc.files import numerals
from rsc.files.labels import is_blank, is_gap, tidy
from rsc.files.numerals import Notation, Readings
from rsc.files.options import Kind
from rsc.files.writing import unescaped

_LARGEST_WHOLE = 2**53  # up to here, a float holds every whole number
_TRUTHS = {"true": True, "false": False}
_GLANCE = 20  # cells that show whether a column is worth trying as numbers


def convert(column: pd.Series, kind: Kind, notation: Notation) -> pd.Series:
    """Return a column as its kind asks. Each distinct cell is converted once."""
    if column.dtype != object:  # pandas has converted it
        return column
    codes, distinct = pd.factorize(column.to_numpy())
    cells = distinct.tolist()
    if kind == "number":
        values = _numbers_or_words(cells, column, notation)
    elif kind == "guess":
        values = _guess(cells, column, notation)
    else:
        values = _words(cells, notation)
    spread = pd.api.extensions.take(values, codes, allow_fill=True)
    converted = pd.Series(spread, index=column.index, name=column.name).infer_objects()
    return converted.astype("category") if kind == "category" else converted


def _words(cells: list[Any], notation: Notation) -> np.ndarray:
    words = [tidy(cell) for cell in cells]
    if notation.separator:  # a workbook needs no apostrophe to keep a label text
        words = [unescaped(word) for word in words]
    return np.array([word or np.nan for word in words], dtype=object)


def _numbers_or_words(cells: list[Any], column: pd.Series, notation: Notation) -> np.ndarray:
    """Return numbers. A cell that is none stays as it is written, for the caller's message."""
    readings = Readings(cells)
    values = numerals.settle(readings, column, notation)
    if readings.numeric.all():
        return _whole_if_written_so(values, cells)
    return np.where(readings.numeric, values, _words(cells, notation))


def _guess(cells: list[Any], column: pd.Series, notation: Notation) -> np.ndarray:
    """Return numbers, truth values or times if every cell is one or a gap, and otherwise text."""
    first = [cell for cell in cells[:_GLANCE] if not is_gap(cell)]
    if not first and all(is_blank(cell) for cell in cells):
        return np.full(len(cells), np.nan)
    if first and all(numerals.is_number(cell) for cell in first):
        readings = Readings(cells)
        if _holds_quantities(readings):
            try:
                return _whole_if_written_so(numerals.settle(readings, column, notation), cells)
            except numerals.Percentage:
                return _words(cells, notation)  # whoever needs them as numbers will ask for their scale
    if first and all(isinstance(cell, datetime.date) or is_gap(cell) for cell in cells):
        return pd.to_datetime([None if is_gap(cell) else cell for cell in cells]).to_numpy()
    words = _words(cells, notation)
    if all(word.lower() in _TRUTHS for word in words if isinstance(word, str)):
        return np.array([_TRUTHS.get(str(word).lower(), np.nan) for word in words], dtype=object)
    return words


def _holds_quantities(readings: Readings) -> bool:
    """Whether all cells are numbers or gaps, and none is a code that would lose digits as a number."""
    cells = readings.cells
    if not all(is_gap(cells[at]) for at in np.flatnonzero(~readings.numeric)):
        return False
    values = readings.under["."]
    if any(tidy(cells[at]).isdigit() for at in np.flatnonzero(np.abs(values) >= _LARGEST_WHOLE)):
        return False
    return not any(numerals.is_padded(cells[at]) for at in np.flatnonzero(values == np.floor(values)))


def _whole_if_written_so(values: np.ndarray, cells: list[Any]) -> np.ndarray:
    if not (np.abs(values) < _LARGEST_WHOLE).all() or (values % 1).any():
        return values
    if any(str(cell).rstrip().endswith((".0", ",0", ".00", ",00")) for cell in cells):
        return values
    return values.astype(np.int64)
