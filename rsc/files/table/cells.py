"""From a column as it is written to numbers, labels or text."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import Label, listing
from rsc.files.columns import positions
from rsc.files.table import numerals
from rsc.files.table.layout import HEAD, Sheet, distinct
from rsc.files.table.options import Kind, remedy
from rsc.files.table.text import is_blank, is_gap, tidy, unescaped


class Column:
    """One column of a sheet. Each distinct cell is read once."""

    def __init__(self, sheet: Sheet, position: int, decimal: str | None) -> None:
        self.sheet, self.position, self.decimal = sheet, position, decimal
        self.raw: pd.Series = sheet.body[position]
        self.subject = f"{sheet.name}: the column {sheet.header[position]!r}"

    def read(self, kind: Kind) -> Any:
        if self.raw.dtype.kind in "iuf" or kind == "text":
            return self.raw
        if kind == "guess" and self.raw.dtype == object and (names := self._plain_words()) is not None:
            return names
        self.codes, self.cells = distinct(self.raw)
        if not isinstance(kind, str):
            return self._labels(kind)
        if kind == "category":
            return pd.Categorical(self._spread(self._words()))
        return self._guess() if kind == "guess" else self._numbers(rough=kind == "rough")

    def _plain_words(self) -> np.ndarray | None:
        """Return a column of names or identifiers if it needs no tidying, without a look at each."""
        cells = self.raw.to_numpy(copy=True)
        head = cells[:HEAD].tolist()
        if len(cells) <= HEAD or len(set(head)) < HEAD / 2:
            return None
        if any(numerals.is_number(cell) or is_gap(cell) for cell in head):
            return None
        try:
            joined = "\0".join(["", *cells.tolist(), ""])
        except TypeError:
            return None
        # A search for one character is far quicker than for two.
        spaces = " " in joined and (" \0" in joined or "\0 " in joined)
        return (
            cells if joined.isascii() and not spaces and not any(c in joined for c in "'\t\n\x1b") else None
        )

    def _spread(self, values: Sequence[Any]) -> np.ndarray:
        return np.fromiter([*values, np.nan], dtype=object, count=len(values) + 1)[self.codes]

    def _cell(self, at: int) -> str:
        return f"{self.cells[at]!r} in row {self.raw.index[np.argmax(self.codes == at)]}"

    def _words(self) -> list[Any]:
        written = (unescaped(cell) if self.sheet.sep else cell for cell in map(tidy, self.cells))
        return [np.nan if is_blank(cell) else str(cell) for cell in written]

    def _guess(self) -> Any:
        cells = [cell for cell in self.cells if not is_gap(cell)]
        if all(map(is_blank, self.cells)):
            return np.full(len(self.raw), np.nan)
        if cells and all(map(numerals.is_number, cells[:20])) and not any(map(numerals.is_padded, cells)):
            found, gaps = numerals.readings(self.cells), len(self.cells) - len(cells)
            long = np.abs(found.point) >= 2**53  # the digits of an identifier would be lost
            codes = any(str(self.cells[at]).strip().isdigit() for at in np.flatnonzero(long))
            if np.sum(~found.numeric) == gaps and not codes:
                return self._typed(self._values(found))
        words = self._words()
        known = [word for word in words if isinstance(word, str)]
        if all(word.lower() in ("true", "false") for word in known):
            flags = self._spread(
                [word.lower() == "true" if isinstance(word, str) else word for word in words]
            )
            return pd.Series(flags, self.raw.index).infer_objects()
        if cells and all(isinstance(cell, datetime.date) for cell in cells):
            return pd.to_datetime(self._spread([None if is_gap(cell) else cell for cell in self.cells]))
        return self.raw.to_numpy(copy=True) if words == self.cells and self.sheet.sep else self._spread(words)

    def _numbers(self, *, rough: bool) -> np.ndarray:
        """Return numbers. Any cell that is none stays as it is written, for the caller's message."""
        found = numerals.readings(self.cells)
        if rough and self.decimal is None:
            return np.append(np.where(found.doubtful, np.nan, np.fmax(found.point, found.comma)), np.nan)[
                self.codes
            ]
        values = self._values(found)
        others = [at for at in np.flatnonzero(np.isnan(values)) if not is_blank(self.cells[at])]
        if not others:
            return self._typed(values)
        mixed = values.astype(object)
        mixed[others] = [str(tidy(self.cells[at])) for at in others]
        return self._spread(mixed.tolist())

    def _values(self, found: numerals.Readings) -> np.ndarray:
        units = {unit: at for unit, at in found.units.items() if unit or "%" in found.units}
        if len(units) > 1:
            first, second, *_ = map(self._cell, sorted(units.values()))
            raise ValueError(f"{self.subject} mixes units: it has {first}, and {second}. Use one throughout")
        witnesses = found.witnesses()
        if self.decimal:
            for wrong in witnesses.get("." if self.decimal == "," else ",", ()):
                raise ValueError(f"{self.subject} has {self._cell(wrong)}, but decimal={self.decimal!r}")
            return found.under(self.decimal)
        if len(witnesses) > 1:
            point, comma = (self._cell(witnesses[mark][0]) for mark in ".,")
            raise ValueError(
                f"{self.subject} has a decimal point, in {point}, and a decimal comma, in {comma}. Use one "
                f"throughout, or for labels use {remedy(categories=[self.sheet.header[self.position]])}"
            )
        if not found.doubtful.any():
            return np.fmax(found.point, found.comma)
        return found.under(self._mark(found, witnesses))

    def _mark(self, found: numerals.Readings, own: dict[str, np.ndarray]) -> str:
        """Choose the decimal mark for cells such as 1.234, by the column or else by the rest of the file."""
        elsewhere = set().union(*(marks for j, marks in enumerate(self.sheet.marks) if j != self.position))
        if len(proven := elsewhere | own.keys()) == 1:
            return proven.pop()
        for mark, cells in own.items():
            if len(cells) > 1:  # one alone may be a slip of the finger
                return mark
        doubtful = np.flatnonzero(found.doubtful)
        at, points = doubtful[0], (np.abs(found.point) < np.abs(found.comma))[doubtful].all()
        doubt = (
            f"{self.subject} has {self._cell(at)}, which is {found.point[at]:.15g} if the decimal mark is a "
            f"point, and {found.comma[at]:.15g} if it is a comma"
        )
        if proven or not points or self.sheet.sep == ";":
            raise ValueError(f"{doubt}. Say which with {remedy(decimal='.')} or decimal=','")
        if self.sheet.sep not in (",", " "):
            _frontend.warn(f"{doubt}. It is read with a point. Confirm that with {remedy(decimal='.')}")
        return "."

    def _typed(self, values: np.ndarray) -> np.ndarray:
        """Give the rows their values, as integers if all are written so."""
        column = np.append(values, np.nan)[self.codes]
        if not (np.abs(column) < 2**53).all() or (column % 1).any():
            return column
        fractional = (
            isinstance(cell, str) and cell.rstrip().endswith((".0", ",0", ".00", ",00"))
            for cell in self.cells
        )
        return column if any(fractional) else column.astype(np.int64)

    def _labels(self, labels: Sequence[Label]) -> pd.Categorical:
        """Return the labels that the cells spell. Any other cell stays, for the caller's message."""
        cells = [unescaped(cell) for cell in self.cells] if self.sheet.sep else self.cells
        found = positions(pd.Series(cells, dtype=object), labels, written=True)
        if (found == -2).any():
            raise ValueError(
                f"{self.subject} has {self._cell(int(np.argmax(found == -2)))}, which could be more than one "
                f"of {listing(labels)}. Write it exactly, or use labels that differ more"
            )
        others: dict[str, int] = {}
        for at in np.flatnonzero(found < 0):
            if not is_blank(cells[at]):
                found[at] = len(labels) + others.setdefault(str(cells[at]), len(others))
        categories = pd.Index([*labels, *others], dtype=object, tupleize_cols=False)
        return pd.Categorical.from_codes(np.append(found, -1)[self.codes], categories)
