"""From text to numbers, as people write them: 1,234.5 and 1.234,5 and $1 234,50.

Each cell is tried with both decimal marks. Most can be read with only one, or mean the same with both. A cell
such as 1.234 is *doubtful*, and is settled by a *witness*: another cell that only one mark can read.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from math import isnan, nan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc.files.options import PERCENT_DIVISORS, remedy

_SIGNS = str.maketrans("−–’", "--'")
_UNIT = re.compile(r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|kr\.?|zł|Kč|%$")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\((.*[.,]\d\d.*)\)|(.*[.,]\d+)-")  # (1,200.50) or 4.5-, but not (1,2)
_WITH_POINT = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d\d)*([, ']\d{3})+)(\.\d*)?([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?([eE][-+]?\d+)?")
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")
_NEEDS_TIDYING = re.compile(r"[^-+0-9.,'eE \n]|^ |[ -]$", re.MULTILINE)
_LONGEST = 400  # characters of a number


class Numeral(NamedTuple):
    """A cell's value under each decimal mark, with NaN for no number, and its currency or percent sign."""

    with_point: float
    with_comma: float
    unit: str = ""


@dataclass(frozen=True)
class Notation:
    """What is known, beyond a column's own cells, of how its numbers are written."""

    source: str = "the table"  # for messages
    decimal: str | None = None  # as the user gave it
    percent: str | None = None  # as the user gave it
    separator: str | None = ","  # between the file's cells, or None in a workbook
    witnessed: frozenset[str] = frozenset()  # the decimal marks that the file's first rows prove
    mixed: bool = False  # whether several programs, each with its own mark, may have filled the column


def parse(cell: Any) -> Numeral:
    """Read one cell with both decimal marks."""
    if not isinstance(cell, str):
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            with suppress(OverflowError):
                return Numeral(float(cell), float(cell))
        return Numeral(nan, nan)
    if len(cell) > _LONGEST:
        return Numeral(nan, nan)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    text = cell.strip()
    unit = _UNIT.search(text)
    if unit:
        text = text[: unit.start()].strip() + text[unit.end() :].strip()
    if text.endswith((")", "-")):
        text = _ACCOUNTANTS_NEGATIVE.sub(r"-\1\2", text)
    with_point = _value(text, _WITH_POINT, _FROM_POINT)
    with_comma = _value(text, _WITH_COMMA, _FROM_COMMA)
    return Numeral(with_point, with_comma, unit[0] if unit else "")


def _value(text: str, form: re.Pattern[str], to_plain: dict[int, Any]) -> float:
    if not form.fullmatch(text):
        return nan
    try:
        return float(text.translate(to_plain))
    except ValueError:  # a sign or a mark with no digit
        return nan


def _values(lines: str, form: re.Pattern[str], to_plain: dict[int, Any]) -> np.ndarray:
    readable = re.sub(rf"(?m)^(?!{form.pattern}$).+", "nan", lines)
    return np.array(readable.translate(to_plain).split("\n"), dtype=float)


def is_number(cell: Any) -> bool:
    numeral = parse(cell)
    return not (isnan(numeral.with_point) and isnan(numeral.with_comma))


def is_padded(cell: Any) -> bool:
    """Whether this is a code such as 01, which would not survive as a number."""
    return isinstance(cell, str) and re.fullmatch(r"\s*0\d+\s*", cell) is not None


class Readings:
    """Some cells, each read with both decimal marks. The arrays have an entry for each cell."""

    def __init__(self, cells: Sequence[Any]) -> None:
        self.cells = np.fromiter(cells, dtype=object, count=len(cells))
        point, comma, self.units = _parse_all(cells)
        self.under = {".": point, ",": comma}
        self.numeric = ~np.isnan(point) | ~np.isnan(comma)
        self.doubtful = (point < comma) | (point > comma)
        self.witnesses = {
            ".": np.flatnonzero(self.numeric & np.isnan(comma)),
            ",": np.flatnonzero(self.numeric & np.isnan(point)),
        }
        self.marks = {mark for mark in ".," if len(self.witnesses[mark])}


def _parse_all(cells: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with suppress(TypeError, ValueError):  # what a program wrote is read at once, as lines of one text
        lines = "\n".join(cells)
        if not _NEEDS_TIDYING.search(lines):
            point = _values(lines, _WITH_POINT, _FROM_POINT).reshape(len(cells))
            comma = _values(lines, _WITH_COMMA, _FROM_COMMA).reshape(len(cells))
            return point, comma, np.full(len(cells), "")
    numerals = [parse(cell) for cell in cells]
    point = np.array([numeral.with_point for numeral in numerals], dtype=float)
    comma = np.array([numeral.with_comma for numeral in numerals], dtype=float)
    return point, comma, np.array([numeral.unit for numeral in numerals], dtype=str)


def to_numbers(column: pd.Series, notation: Notation | None = None) -> np.ndarray:
    """Return a column as floats, with NaN for whatever is no number. Refuse one with two readings."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=nan)
    try:
        codes, cells = pd.factorize(column.to_numpy(dtype=object))
    except TypeError:  # a cell holds something like a list
        codes, cells = np.arange(len(column)), column.to_numpy()
    cells = [int(cell) if isinstance(cell, bool | np.bool_) else cell for cell in cells.tolist()]
    values = settle(Readings(cells), column, notation or Notation())
    return np.append(values, nan)[codes]


def settle(readings: Readings, column: pd.Series, notation: Notation) -> np.ndarray:
    """Return the value of each of a column's distinct cells."""
    subject = f"{notation.source}: the column {column.name!r}"

    def describe(at: int) -> str:
        cell = readings.cells[at]
        return f"{cell!r} in row {column.index[column == cell].tolist()[0]!r}"

    values = np.fmax(readings.under["."], readings.under[","])
    if notation.decimal:
        for mark in readings.marks - {notation.decimal}:
            wrong = describe(readings.witnesses[mark][0])
            raise ValueError(f"{subject} has {wrong}, but decimal={notation.decimal!r}")
        values = readings.under[notation.decimal]
    elif len(readings.marks) == 2 and not notation.mixed:
        raise ValueError(
            f"{subject} has a decimal point, in {describe(readings.witnesses['.'][0])}, and a decimal comma, "
            f"in {describe(readings.witnesses[','][0])}. Use one throughout, or for labels use "
            f"{remedy(categories=[column.name])}"
        )
    elif readings.doubtful.any():
        at = int(np.argmax(readings.doubtful))
        doubt = (
            f"{subject} has {describe(at)}, which is {readings.under['.'][at]:.15g} if the decimal mark is a "
            f"point, and {readings.under[','][at]:.15g} if it is a comma"
        )
        values = np.where(readings.doubtful, _doubtful_values(readings, notation, doubt), values)

    # Zero is the same in any unit, and a currency's sign may stand on only some of its amounts.
    counted = np.flatnonzero(readings.numeric & (values != 0))
    units, firsts = np.unique(readings.units[counted], return_index=True)
    examples = dict(zip(units.tolist(), counted[firsts], strict=True))
    if "%" not in examples:
        examples.pop("", None)
    if len(examples) > 1:
        first, second = sorted(examples.values())[:2]
        raise ValueError(f"{subject} mixes units: it has {describe(first)}, and {describe(second)}. Use one")
    if "%" not in examples:
        return values
    if notation.percent is None:
        at = examples["%"]
        raise Percentage(
            f"{subject} has the percentage {describe(at)}, which may stand for {values[at] / 100:.15g} or "
            f"for {values[at]:.15g}. Say which with {remedy(percent='fraction')} or percent='number', or for "
            f"labels use categories={[column.name]}"
        )
    return values / PERCENT_DIVISORS[notation.percent]


class Percentage(ValueError):
    """A column holds percentages, and nothing says on which scale."""


def _doubtful_values(readings: Readings, notation: Notation, doubt: str) -> np.ndarray:
    """Return the values that the doubtful cells have, by their column or else by the rest of the file."""
    point = readings.under["."]
    comma = readings.under[","]
    as_decimals = np.where(np.abs(point) < np.abs(comma), point, comma)
    written = {"." if "." in readings.cells[at] else "," for at in np.flatnonzero(readings.doubtful)}
    if notation.mixed:
        # Another program's rows prove nothing, unless they use the same character in the same way.
        if written <= readings.marks:
            return as_decimals
        marks = {mark for mark in readings.marks if _groups_thousands(readings, mark)}
    else:
        marks = readings.marks | notation.witnessed
        for mark in readings.marks:
            if len(readings.witnesses[mark]) > 1:  # one alone may be a slip of the finger
                marks = {mark}
    if len(marks) == 1:
        return readings.under[marks.pop()]
    if marks or "," in written | readings.marks or notation.separator == ";":
        raise ValueError(f"{doubt}. Say which with {remedy(decimal='.')} or decimal=','")
    if notation.separator not in (",", " "):
        _frontend.warn(f"{doubt}. It is read with a point. Confirm that with {remedy(decimal='.')}")
    return point


def _groups_thousands(readings: Readings, mark: str) -> bool:
    """Whether a witness of this decimal mark has the other character between its thousands."""
    other = "," if mark == "." else "."
    return any(other in readings.cells[at] for at in readings.witnesses[mark])
