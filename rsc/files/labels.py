"""Matching the names of columns and the labels of categories, in files and in frames alike.

People and programs respell both: in another case, with stray spaces, or as 1 for "01". A cell is matched by
the strictest comparison that finds anything, so labels that differ only in case can still be told apart.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsc._validation import Label, listing, plain
from rsc.files import numerals

UNKNOWN = -1  # the position of a cell that matches no label
AMBIGUOUS = -2  # the position of a cell that matches several

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u2060\ufeff]")  # a terminal's colors, and spaces of no width
_FROM_FULL_WIDTH = {ord("！") + offset: ord("!") + offset for offset in range(94)}  # Ａ to A, and so on
_SPREADSHEET_ERROR = re.compile(r"#[A-ZÄÖÜ¡¿/0_]{2,12}[!?]|#N/[AD]|#NV|#{3,}|Err:\d{3}")
_GAPS = {"", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "?", "-", "--", "–", "—", "."}
_TUPLE = re.compile(r"\(.*\)|\w+\(\w+=.*\)")
# In a tuple's text: a quoted string, which is kept, or else a field's name, a class's name or a last comma.
_TUPLE_PART = re.compile(r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|\b\w+(?:=|(?=\())|,(?=\))""")


def tidy(cell: Any) -> str:
    """Return a cell's text without stray spaces, and with each accent stored in one way."""
    text = str(cell)
    if not text.isascii() or "\x1b" in text:
        text = _INVISIBLE.sub("", text).replace("\xa0", " ")
        text = unicodedata.normalize("NFC", text)
    return text.strip()


def fold(cell: Any) -> str:
    """Return what "High St", "high  st." and their full-width forms have in common."""
    words = _lower_case(cell).translate(_FROM_FULL_WIDTH).split()
    return " ".join(words).rstrip(".")


def _lower_case(cell: Any) -> str:
    return tidy(cell).casefold()


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell) == ""
    return pd.isna(cell) is True


def is_error(cell: Any) -> bool:
    """Whether a spreadsheet's formula failed here, as in #DIV/0!."""
    return _SPREADSHEET_ERROR.fullmatch(tidy(cell)) is not None


def is_missing(cell: Any) -> bool:
    """Whether, among numbers, this cell says that there is none, as R's NA does."""
    return is_blank(cell) or tidy(cell).lower() in _GAPS


def is_gap(cell: Any) -> bool:
    """Whether a number is missing here, or could not be calculated."""
    return is_missing(cell) or is_error(cell)


def is_saved_index(name: Any) -> bool:
    """Whether pandas gave a column this name, on reading a frame that was saved with its index."""
    return re.fullmatch(r"Unnamed: 0(\.\d+)?", str(name)) is not None


def cells_where(column: pd.Series, test: Callable[[Any], bool]) -> np.ndarray:
    """Mark the cells that pass a test, which is made once for each distinct value."""
    codes, values = _factorize(column)
    passed = [test(value) for value in values]
    passed.append(test(None))  # an empty cell has the code -1
    return np.array(passed, dtype=bool)[codes]


def find_columns(names: Sequence[str], header: Sequence[Any]) -> dict[str, list[int]]:
    """Return the positions in a header of each name. A column serves the name that it fits best."""
    found: dict[str, list[int]] = {name: [] for name in names}
    free = dict(enumerate(header))
    for key in (str, tidy, _lower_case, fold, _letters_and_digits):
        unmatched = [name for name in names if not found[name]]
        if not unmatched:
            break
        waiting = _positions_by(key, unmatched)
        for position, title in list(free.items()):
            match = waiting.get(key(title), UNKNOWN)
            if match >= 0 and key(title):
                found[unmatched[match]].append(position)
                del free[position]
    return found


def _letters_and_digits(name: Any) -> str:
    """Return what is left of "arrival rate" in R's arrival.rate and in MATLAB's arrivalRate."""
    return re.sub(r"[\s._()/-]", "", fold(name))


def positions(column: pd.Series, labels: Sequence[Label]) -> np.ndarray:
    """Return the position of each cell among the labels, or else UNKNOWN or AMBIGUOUS."""
    codes, values = _factorize(column)
    exact = {label: position for position, label in enumerate(labels)}
    found = np.array([exact.get(value, UNKNOWN) for value in values], dtype=np.int64)
    for key in (tidy, fold, meaning):
        unmatched = np.flatnonzero(found == UNKNOWN)
        if len(unmatched) == 0:
            break
        known = _positions_by(key, labels)
        for at in unmatched:
            if key is meaning or isinstance(values[at], str):  # the number 1.1 may have been "1.10"
                found[at] = known.get(key(values[at]), UNKNOWN)
    return np.append(found, UNKNOWN)[codes]


def require_distinct_as_text(labels: Sequence[Label], what: str) -> None:
    """Refuse labels such as 1 and "1", which are the same once they are in a file."""
    texts = {str(plain(label)) for label in labels}
    if len(texts) < len(labels):
        raise ValueError(f"a file cannot tell {what} {listing(labels)} apart. Use labels that differ more")


def _factorize(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        column = column.map(_hashable)
    is_python_text = isinstance(
        column.array, pd.arrays.StringArray
    )  # which is quicker to hash as a bare array
    codes, values = pd.factorize(np.asarray(column) if is_python_text else column)
    return codes, values.tolist()


def _hashable(cell: Any) -> Any:
    """Return a list as a tuple, which is how it would stand among the labels."""
    if isinstance(cell, list | np.ndarray):
        return tuple(_hashable(part) for part in cell)
    return cell if pd.api.types.is_hashable(cell) else repr(cell)


def _positions_by(key: Callable[[Any], str], labels: Sequence[Any]) -> dict[str, int]:
    known: dict[str, int] = {}
    for position, label in enumerate(labels):
        spelling = key(label)
        known[spelling] = AMBIGUOUS if spelling in known else position
    return known


def meaning(cell: Any) -> str:
    """Return what 1, 1.0 and "01" have in common, or (1, 5) and "Rule(low=1, high=5)"."""
    text = tidy(cell)
    if _TUPLE.fullmatch(text):
        return _TUPLE_PART.sub(r"\1", text)
    if text.isdecimal():  # perhaps too long for a float
        return text.lstrip("0") or "0"
    numeral = numerals.parse(text)
    value = numeral.with_comma if np.isnan(numeral.with_point) else numeral.with_point
    if np.isnan(value):
        return fold(text)
    return f"{value:.14g}{numeral.unit}"  # a file may be wrong in a float's last digits
