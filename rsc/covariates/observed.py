"""A table of individuals as a population: which columns are covariates, and of what kind."""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing
from rsc.covariates.features import Features, Variable
from rsc.files.table import numerals, reading
from rsc.files.table.layout import SAVED_INDEX
from rsc.files.table.options import Options, remedy
from rsc.files.table.text import fold, is_error, is_gap

_MANY_LEVELS = 1000  # text with more values than this, mostly unrepeated, is hardly a category
_FEW_LEVELS = 10  # up to this many, text that looks like numbers or names may well be meant as categories
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?(id|uid|uuid|key|no\.?|nr\.?|index|#))|.*[a-z](Id|ID)")
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2})([ T]\d\d?:.*)?")


def observe(source: Any, columns: Sequence[str] | None, basis: Any) -> tuple[Features, np.ndarray]:
    """Return the covariates of a frame or a file, and its rows encoded."""
    if not reading.is_table(source):
        raise ValueError(f"the observed population must be {reading.TABLE}, not {type(source).__name__}")
    names = None if columns is None else reading.column_names("columns", columns)
    if from_file := reading.is_path(source):
        what = Path(source).name
        frame = reading.read(source, Options(kinds=dict.fromkeys(names or (), "guess"), others=names is None))
    else:
        what, frame = "the observed population", reading.to_pandas(source)
        if absent := [name for name in names or () if name not in frame.columns]:
            raise ValueError(f"{what}: no column for {listing(absent)}. Found {listing(frame.columns)}")
        frame = frame if names is None else frame[names]
    if len(frame) == 0:
        raise ValueError(f"{what} must have at least one row of individuals")
    judges = [
        _Judge(name, column, what, from_file, chosen=names is not None) for name, column in frame.items()
    ]
    variables = [variable for judge in judges if (variable := judge.variable(basis))]
    if judges and not variables:
        raise ValueError(f"{what} has no covariate: {'; '.join(judge.note for judge in judges)}")
    features = Features(variables, basis)
    rows = features.encode(frame, what)
    for judge in judges:
        if judge.note:
            _frontend.warn(f"{what}: {judge.note}")
    return features, rows


class _Judge:
    """Decides what one column is.

    A file has no types, so a doubt about it is an error. A frame's types are the user's own, so a doubt is a
    warning unless the result is surely wrong.
    """

    def __init__(self, name: Any, column: pd.Series, what: str, from_file: bool, *, chosen: bool) -> None:
        self.name, self.column, self.what, self.from_file, self.chosen = name, column, what, from_file, chosen
        self.note = ""  # a warning, for when the whole table has been accepted
        self.confirm = remedy(categories=[name]) if from_file else ".astype('category')"

    def variable(self, basis: Any) -> Variable | None:
        """Return the covariate, or None if the column is left out."""
        name, column, known = self.name, self.column, self.column.dropna()
        in_basis = isinstance(basis, list | tuple) and any(str(name) in str(term) for term in basis)
        self.chosen = self.chosen or in_basis
        if known.empty:
            if self.from_file and not self.chosen:
                self._leave_out("it is empty")
                return None
            raise self._error("has only missing values")
        if self.from_file and not self.chosen and len(column) > 2:
            if len(known) < len(column) / 2 and not numerals.is_number(known.iloc[0]):
                self._leave_out("it is mostly empty")
                return None
            if len(known) == len(column) and known.iloc[0] == known.iloc[-1] and known.nunique() == 1:
                self._leave_out(f"it is {listing(known.iloc[:1])} for everyone")
                return None
        if column.dtype.kind in "mM":
            raise self._times()
        if isinstance(known.iloc[0], pd.Interval):
            raise self._error("holds intervals. Name them with .astype(str)")
        if isinstance(column.dtype, pd.CategoricalDtype):
            return Variable.category(name, known.cat.remove_unused_categories().cat.categories)
        known = known.infer_objects()
        if known.dtype.kind in "iuf" or all(isinstance(value, Decimal) for value in known):
            return self._number(known)
        if known.dtype == object and not all(map(pd.api.types.is_hashable, known)):
            raise self._error("must hold one number or category in each row")
        return self._category(known.unique().tolist())

    def _number(self, known: pd.Series) -> Variable | None:
        variable = Variable(self.name, float(known.min()), float(known.max()), whole=known.dtype.kind in "iu")
        if self.chosen or not variable.whole or len(known) < 3:
            return variable
        if SAVED_INDEX.fullmatch(str(self.name)):
            self._leave_out("it is the index of a frame that was saved")
            return None
        counts = self.from_file and len(known) > 2 * _FEW_LEVELS and variable.low in (0, 1)
        counts = counts and variable.high - variable.low == len(known) - 1
        if (counts or _IDENTIFIER.fullmatch(str(self.name))) and known.is_unique:
            reason = f"it looks like an identifier: {listing(known.iloc[:3])} and so on, none repeated"
            if self.from_file:
                self._leave_out(reason)
                return None
            self.note = f"{self.name!r} is taken as a number, but {reason}. Name the covariates with columns="
        return variable

    def _category(self, levels: list[Any]) -> Variable | None:
        n, rows = len(levels), len(self.column)
        doubt = self._joined(levels) or self._numeric(levels)
        if not doubt and self.from_file:
            if all(_DATE.fullmatch(str(level)) for level in levels):
                raise self._times()
            if errors := [level for level in levels if is_error(level)]:
                raise self._error(f"has a spreadsheet's error: {self._cells(errors)}. Mend those cells")
        named = bool(_IDENTIFIER.fullmatch(str(self.name))) and n == rows > 2
        if not doubt and (named or n > max(_FEW_LEVELS, 0.9 * rows) or n > max(_MANY_LEVELS, rows / 2)):
            doubt = f"it looks like an identifier: {self._cells(levels[:2])}, and hardly any is repeated"
            if self.from_file and not self.chosen:
                self._leave_out(doubt)
                return None
        if n > max(_MANY_LEVELS, rows / 2):
            raise self._error(
                f"has {n:,} categories in {rows:,} rows, and each would need a coefficient: {doubt}. Name "
                f"the covariates with columns=, or confirm the categories with {self.confirm}"
            )
        if doubt := doubt or self._alike(levels):
            self.note = (
                f"{self.name!r} is taken as {n:,} categories, but {doubt}. If the categories are meant, "
                f"confirm them with {self.confirm}"
            )
        return Variable.category(self.name, sorted(levels, key=str))

    def _joined(self, levels: list[Any]) -> str | None:
        for mark in ";\t|":
            if mark in str(self.name) and all(mark in str(level) for level in levels):
                return f"it looks like several columns. Pass the file's path, or give read_csv sep={mark!r}"
        return None

    def _numeric(self, levels: list[Any]) -> str | None:
        """Say if the column looks like numbers, and refuse it if it surely is."""
        sample = levels[: 2 * _MANY_LEVELS]
        if not any(map(numerals.is_number, sample)):
            return None
        numeric = numerals.readings(levels).numeric
        numbers = [level for level, is_number in zip(levels, numeric, strict=True) if is_number]
        others = [level for level, is_number in zip(levels, numeric, strict=True) if not is_number]
        padded = any(map(numerals.is_padded, numbers))
        if padded and (len(numbers) <= _FEW_LEVELS or self.from_file):
            return None  # codes, such as 01
        gaps = all(map(is_gap, others))
        if not gaps and len(numbers) <= len(others) and self.column.isin(numbers).mean() <= 0.5:
            return None
        if not others:
            if self.from_file:
                return None  # too long for numbers
            return (
                f"they look like numbers: {self._cells(numbers[:3])}. Pass the file's path, or see "
                "read_csv's thousands and decimal"
            )
        doubt = f"all are numbers except {self._cells(others)}"
        many, fractional = len(numbers) > _FEW_LEVELS, any(re.search("[.,]", str(cell)) for cell in numbers)
        if (gaps and many and not padded) or (self.from_file and (many or fractional)):
            rows = [self._row(level) for level in others[:8]]
            how = f"leave those rows out with {remedy(skip=rows)}" if self.from_file else "drop those rows"
            raise self._error(
                f"cannot be read as numbers: {doubt}. Mend them, or {how}. If categories are meant, confirm "
                f"them with {self.confirm}"
            )
        return doubt

    def _alike(self, levels: list[Any]) -> str | None:
        spellings: dict[str, list[Any]] = {}
        for level in levels:
            spellings.setdefault(fold(level), []).append(level)
        if not (alike := next((group for group in spellings.values() if len(group) > 1), None)):
            return None
        doubt = f"{self._cells(alike)} differ only in case, spaces, a final period or Unicode form"
        if self.from_file:
            raise self._error(
                f"has one category in several spellings: {doubt}. Spell them alike, or keep them apart with "
                f"{self.confirm}"
            )
        return doubt

    def _row(self, level: Any) -> Any:
        return self.column.index[[np.argmax(self.column.isin([level]))]].tolist()[0]

    def _cells(self, levels: list[Any]) -> str:
        cells = [f"{level!r} in row {self._row(level)!r}" for level in levels[:4]]
        return ", ".join(cells) + (f" and {len(levels) - 4:,} more" if len(levels) > 4 else "")

    def _leave_out(self, reason: str) -> None:
        self.note = f"{self.name!r} is left out, since {reason}. To choose the covariates, give columns="

    def _times(self) -> ValueError:
        return self._error("holds times. Convert it to a number, such as days, or leave it out of columns=")

    def _error(self, complaint: str) -> ValueError:
        return ValueError(f"{self.what}: {self.name!r} {complaint}")
