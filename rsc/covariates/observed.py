"""A table of individuals as a population: which columns are covariates, and of what kind.

A file has no types, so a doubt about one of its columns is an error, and what is plainly no covariate is left
out. A frame's types are the user's own, so there a doubt is a warning, unless the result is surely wrong.
"""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend
from rsc._validation import listing
from rsc.covariates.features import Features, Variable
from rsc.covariates.populations import Observed
from rsc.files import frames, numerals
from rsc.files.labels import fold, is_blank, is_error, is_gap, is_saved_index, tidy
from rsc.files.options import Kind, Options, remedy

_MANY_LEVELS = 1000  # text with more values than this, mostly unrepeated, is hardly a category
_FEW_LEVELS = 10  # up to this many, text that looks like numbers or names may well be meant as categories
_FEW_ROWS = 20  # up to this many, the numbers 1, 2, 3, ... may well be a covariate
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?(id|uid|uuid|key|no\.?|nr\.?|index|#))|.*[a-z](Id|ID)")
_MONTH = r"(jan|f[eé][bv]|m[aä]r|a[pbv]r|ma[iy]|ju[iln]|a[uo][gû]|sep|o[ck]t|nov|d[eéi][cz])\w{0,6}\.?"
_DATE = re.compile(
    rf"""(\w+,\ )?  # the day of the week
    (   \d{{4}}[-/.]\d\d?[-/.]\d\d?                       # 2024-04-02
    |   \d\d?[-/.]\d\d?[-/.](\d\d){{1,2}}                 # 2.4.2024
    |   \d\d?\w{{0,2}}[-./\ ]*{_MONTH}[-/,\ ]*(\d\d){{1,2}}  # 02 Apr 2024
    |   {_MONTH}\ \d\d?\w{{0,2}},?\ \d{{4}}                 # April 2, 2024
    )(,?[\ T]\d\d?:.*)?  # the time""",
    re.VERBOSE | re.IGNORECASE,
)


def observe(
    source: Any, columns: Sequence[str] | None, basis: Any, weights: Any
) -> tuple[Features, Observed]:
    """Return the covariates of a frame or a file, and the population of its rows."""
    if not frames.is_table(source):
        raise ValueError(f"the observed population must be {frames.TABLE}, not {type(source).__name__}")
    from_file = frames.is_file(source)
    what = frames.file_name(source) if from_file else "the observed population"
    names = None if columns is None else frames.column_names("columns", columns)
    kinds: dict[str, Kind] = dict.fromkeys(names or (), "guess")
    if isinstance(weights, str):
        kinds[weights] = "guess"
    frame = frames.as_frame(source, Options(kinds=kinds, others="guess" if names is None else None))
    if len(frame) == 0:
        raise ValueError(f"{what} must have at least one row of individuals")
    places = frames.locate(list(kinds), frame.columns.tolist(), what)

    shares = None
    if weights is not None:
        given = frame.iloc[:, places[weights]] if isinstance(weights, str) else weights
        shares = _read_weights(given, frame.index, what)
        frame = frame[shares > 0]
        shares = shares[shares > 0]
    if names is not None:
        frame = frame.iloc[:, [places[name] for name in names]].set_axis(names, axis=1)
    elif isinstance(weights, str):
        frame = frame.drop(columns=frame.columns[places[weights]])

    terms = basis if isinstance(basis, list | tuple) else []
    variables = []
    notes = []
    for name, column in frame.items():
        chosen = columns is not None or any(str(name) in str(term) for term in terms)
        classifier = ColumnClassifier(column, what, from_file=from_file, chosen=chosen)
        variable = classifier.variable()
        if variable:
            variables.append(variable)
        notes += classifier.notes
    if len(frame.columns) and not variables:
        raise ValueError(f"{what} has no covariate: {'; '.join(notes)}")
    features = Features(variables, basis)
    rows = features.encode(frame, what)
    for note in notes:
        _frontend.warn(f"{what}: {note}")
    return features, Observed(rows, shares)


def _read_weights(weights: Any, rows: pd.Index, what: str) -> np.ndarray:
    """Return each row's share of the population."""
    if np.ndim(weights) != 1 or len(weights) != len(rows):
        raise ValueError(f"weights must be the name of a column, or {len(rows):,} numbers, one for each row")
    if isinstance(weights, pd.Series) and not weights.index.equals(rows) and weights.index.isin(rows).all():
        raise ValueError("weights has the table's rows in another order. Give the name of a column instead")
    column = pd.Series(np.asarray(weights), index=rows, name=getattr(weights, "name", "weights"))
    values = numerals.to_numbers(column, numerals.Notation(source=what, percent="number"))  # either scale
    invalid = ~(np.isfinite(values) & (values >= 0))
    if invalid.any():
        cells = frames.name_cells(column[invalid])
        raise ValueError(f"{what}: a weight must be a number of at least 0, but is {cells}")
    if not values.any():
        raise ValueError(f"{what}: every weight is 0")
    values = values / values.max()  # so that their sum cannot overflow
    return values / values.sum()


class ColumnClassifier:
    """Decides whether one column is a number, a category, or no covariate.

    A column is `chosen` if the user named it, and is then never left out.
    """

    def __init__(self, column: pd.Series, what: str, *, from_file: bool, chosen: bool) -> None:
        self.column = column
        self.name: Any = column.name
        self.what = what
        self.from_file = from_file
        self.chosen = chosen
        self.may_leave_out = from_file and not chosen
        self.notes: list[str] = []  # warnings, for when the whole table has been accepted
        self.confirm = remedy(categories=[self.name]) if from_file else ".astype('category')"

    def variable(self) -> Variable | None:
        """Return the covariate, or None if the column is left out."""
        known = self.column.dropna()
        reason = self._why_no_covariate(known) if self.may_leave_out else None
        if reason:
            self._leave_out(reason)
            return None
        if known.empty:
            raise self._error("has only missing values")
        if isinstance(known.iloc[0], pd.Interval):
            raise self._error("holds intervals. Name them with .astype(str)")
        if _holds_times(known):
            raise self._error(
                "holds times. Convert it to a number, such as days, or leave it out of columns="
            )
        if isinstance(known.dtype, pd.CategoricalDtype):
            return Variable.category(self.name, known.cat.remove_unused_categories().cat.categories)
        known = known.infer_objects()
        if known.dtype.kind in "iuf" or all(isinstance(value, Decimal) for value in known):
            return self._number(known)
        if known.dtype == object and not all(pd.api.types.is_hashable(value) for value in known):
            raise self._error("must hold one number or category in each row")
        return self._category(known)

    def _why_no_covariate(self, known: pd.Series) -> str | None:
        if known.empty:
            return "it is empty"
        if _holds_times(known):
            return "it holds times, which must first be converted to a number, such as days"
        if len(self.column) <= 2:
            return None
        if len(known) < len(self.column) / 2 and not numerals.is_number(known.iloc[0]):
            return "it is mostly empty"
        if (self.column == known.iloc[0]).all():
            return f"it is {listing(known.iloc[:1])} for everyone"
        return None

    def _number(self, known: pd.Series) -> Variable | None:
        variable = Variable(self.name, float(known.min()), float(known.max()), whole=known.dtype.kind in "iu")
        if self.chosen or not variable.whole or len(known) < 3:
            return variable
        if is_saved_index(self.name):
            self._leave_out("it is the index of a frame that was saved")
            return None
        consecutive = variable.low in (0, 1) and variable.high - variable.low == len(known) - 1
        counts_rows = consecutive and self.from_file and len(known) > _FEW_ROWS
        if (counts_rows or _IDENTIFIER.fullmatch(str(self.name))) and known.is_unique:
            reason = f"it looks like an identifier: {listing(known.iloc[:3])} and so on, none repeated"
            if self.from_file:
                self._leave_out(reason)
                return None
            self.notes.append(
                f"{self.name!r} is taken as a number, but {reason}. Name the covariates with columns="
            )
        return variable

    def _category(self, known: pd.Series) -> Variable | None:
        counts = known.value_counts(sort=False)
        levels = [level for level in counts.index.tolist() if not is_blank(level)]
        doubt = self._joined_columns(levels) or self._numbers_as_text(levels)
        too_many = len(levels) > max(_MANY_LEVELS, len(self.column) / 2)
        if not doubt and (too_many or self._is_identifier(levels)):
            doubt = f"it looks like an identifier: {self._cells(levels[:2])}, and hardly any is repeated"
            if self.may_leave_out:
                self._leave_out(doubt)
                return None
        if too_many:
            raise self._error(
                f"has {len(levels):,} categories in {len(self.column):,} rows, and each would need a "
                f"coefficient: {doubt}. Name the covariates with columns=, or confirm the categories with "
                f"{self.confirm}"
            )
        levels = self._merge_spellings(levels, dict(counts.items()))
        doubt = doubt or self._gaps_among_categories(levels)
        if doubt:
            self.notes.append(
                f"{self.name!r} is taken as {len(levels):,} categories, but {doubt}. If the categories are "
                f"meant, confirm them with {self.confirm}"
            )
        return Variable.category(self.name, sorted(levels, key=str))

    def _is_identifier(self, levels: list[Any]) -> bool:
        rows = len(self.column)
        if _IDENTIFIER.fullmatch(str(self.name)) and len(levels) == rows > 2:
            return True
        return len(levels) > max(_FEW_LEVELS, 0.9 * rows)

    def _joined_columns(self, levels: list[Any]) -> str | None:
        for mark in ";\t|":
            if mark in str(self.name) and all(mark in str(level) for level in levels):
                return f"it looks like several columns. Pass the file's path, or give read_csv sep={mark!r}"
        return None

    def _numbers_as_text(self, levels: list[Any]) -> str | None:
        """Say if the column looks like numbers, and refuse it if it surely is."""
        if not any(numerals.is_number(level) for level in levels[: 2 * _MANY_LEVELS]):
            return None
        numbers = [level for level in levels if numerals.is_number(level)]
        others = [level for level in levels if not numerals.is_number(level)]
        many = len(numbers) > _FEW_LEVELS
        padded = any(numerals.is_padded(level) for level in numbers)
        if padded and (self.from_file or not many):
            return None  # codes, such as 01
        only_gaps = all(is_gap(level) for level in others)
        if not only_gaps and len(numbers) <= len(others) and self.column.isin(numbers).mean() <= 0.5:
            return None
        if only_gaps and self.from_file:
            # The reader leaves percentages as text, which this refuses, and numbers too long for a float.
            numerals.to_numbers(self.column, numerals.Notation(source=self.what))
            return None
        if not others:
            return (
                f"they look like numbers: {self._cells(numbers[:3])}. Pass the file's path, or see "
                "read_csv's thousands and decimal"
            )
        doubt = f"all are numbers except {self._cells(others)}"
        fractional = any(re.search("[.,]", str(level)) for level in numbers)
        if self.from_file and (many or fractional):
            rows = [self._row(level) for level in others[:8]]
            cure = f"leave those rows out with {remedy(skip=rows)}"
        elif only_gaps and many and not padded:
            cure = "drop those rows"
        else:
            return doubt
        raise self._error(
            f"cannot be read as numbers: {doubt}. Mend them, or {cure}. If categories are meant, confirm "
            f"them with {self.confirm}"
        )

    def _merge_spellings(self, levels: list[Any], counts: dict[Any, int]) -> list[Any]:
        """Return each category once, in its commonest spelling."""
        spellings: dict[Any, list[Any]] = {}
        for level in levels:
            key = fold(level) if isinstance(level, str) else level
            spellings.setdefault(key, []).append(level)
        merged = []
        respelled = []
        for alike in spellings.values():
            merged.append(max(alike, key=counts.__getitem__))
            if len({tidy(level) for level in alike}) > 1:
                respelled.append(alike)
        if respelled:  # AA and Aa may be two genotypes
            self.notes.append(
                f"in {self.name!r}, spellings such as {self._cells(respelled[0])} are taken as one category. "
                f"If they are different ones, keep them apart with {self.confirm}"
            )
        return merged

    def _gaps_among_categories(self, levels: list[Any]) -> str | None:
        errors = [level for level in levels if is_error(level)]
        if errors:
            raise self._error(f"has a spreadsheet's error: {self._cells(errors)}. Mend those cells")
        gaps = [level for level in levels if is_gap(level)]
        all_codes = all(re.fullmatch("[A-Z0-9]{1,5}", str(level)) for level in levels)  # NA, beside EU
        if gaps and not all_codes:
            return f"{self._cells(gaps)} may mark a missing value, in which case fill it in or drop its rows"
        return None

    def _row(self, level: Any) -> Any:
        return self.column.index[self.column.isin([level])][:1].tolist()[0]

    def _cells(self, levels: list[Any]) -> str:
        cells = ", ".join(f"{level!r} in row {self._row(level)!r}" for level in levels[:4])
        return cells if len(levels) <= 4 else f"{cells} and {len(levels) - 4:,} more"

    def _leave_out(self, reason: str) -> None:
        self.notes.append(
            f"{self.name!r} is left out, since {reason}. To choose the covariates, give columns="
        )

    def _error(self, complaint: str) -> ValueError:
        return ValueError(f"{self.what}: {self.name!r} {complaint}")


def _holds_times(known: pd.Series) -> bool:
    """Whether a column holds times, or begins mostly with dates. The dtype category confirms any labels."""
    if known.dtype.kind in "mM":
        return True
    if not pd.api.types.is_string_dtype(known.dtype):
        return False
    first = known.iloc[:_MANY_LEVELS].tolist()
    dates = [cell for cell in first if isinstance(cell, datetime.date) or _DATE.fullmatch(tidy(cell))]
    return len(dates) > len(first) / 2
