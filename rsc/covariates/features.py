"""From covariates in the user's own units to the columns of the linear model.

Inside the library, points are *encoded*: an (n, p) array of floats, with a category as its position among
the levels. *Expanding* them gives the (n, d) matrix of the model, intercept first.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rsc import _frontend, _limits
from rsc._validation import Label, finite, label, listing, plain
from rsc.covariates.terms import Term, parse
from rsc.files import frames
from rsc.files.atomic import FilePath
from rsc.files.labels import cells_where, is_missing, positions
from rsc.files.numerals import Notation, to_numbers

# What a user may pass for some individuals, or for one. A frame of polars and an open file do too.
Points: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any] | FilePath


@dataclass(frozen=True)
class Variable:
    """One covariate: a number between `low` and `high`, or one of `levels`."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    levels: tuple[Label, ...] | None = None
    whole: bool = False  # a count, which a simulator should get as an int

    @classmethod
    def category(cls, name: str, levels: Any) -> "Variable":
        levels = _limits.listed("levels of a category", levels, repr(name), "Group the rare ones together")
        labels = tuple(label(level, f"the categories of {name!r}") for level in levels)
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"{name!r} needs at least one category and no repeats, not {list(labels)}")
        return cls(name, 0, len(labels) - 1, labels)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).all())

    def extremes(self) -> np.ndarray:
        """Return the encoded values that a corner can take: every level, or the two ends."""
        if self.levels:
            return np.arange(len(self.levels), dtype=float)
        return np.unique([self.low, self.high])

    def encode(self, column: pd.Series, what: str) -> np.ndarray:
        """Return a column as floats, or say which of its cells are not values of this covariate."""
        if self.levels:
            found = positions(column, self.levels)
            values = np.where(found >= 0, found, np.nan)
        elif column.dtype == float:
            values = column.to_numpy()
        else:
            values = to_numbers(column, Notation(source=what))
        if not np.isfinite(values).all():
            raise ValueError(f"{what}: {self._complaint(column[~np.isfinite(values)])}")
        return values

    def _complaint(self, invalid: pd.Series) -> str:
        missing = invalid.index[cells_where(invalid, is_missing)]
        if len(missing):
            return (
                f"{self.name!r} has missing values in {frames.name_rows(missing)}. Fill them in, or leave "
                "those rows out: a frame's .dropna() does that, and rsc.read_table(path) gives a file's frame"
            )
        cells = frames.name_cells(invalid)
        if self.levels:
            return (
                f"{self.name!r} has the unknown categories {cells}. The known ones are {listing(self.levels)}"
            )
        return f"{self.name!r} must be a finite number, but is {cells}"

    def decode(self, values: np.ndarray) -> np.ndarray:
        """Return encoded values as a simulator should get them."""
        if self.levels:
            return label_array(self.levels)[values.astype(int)]
        if self.whole and (values % 1 == 0).all() and (np.abs(values) < 2**53).all():
            return values.astype(np.int64)
        return values

    def to_dict(self) -> dict[str, Any]:
        if self.levels:
            return {"name": self.name, "levels": list(self.levels)}
        content: dict[str, Any] = {"name": self.name}
        if np.isfinite(self.low):
            content["low"] = float(self.low)
        if np.isfinite(self.high):
            content["high"] = float(self.high)
        if self.whole:
            content["whole"] = True
        return content


def label_array(labels: Sequence[Label]) -> np.ndarray:
    """Return labels as a one-dimensional array that keeps each one's type."""
    kinds = {type(value) for value in labels}
    if kinds in ({int}, {float}, {bool}):
        with suppress(OverflowError):  # an integer too long for 64 bits
            return np.array(labels, dtype=kinds.pop())
    return np.fromiter(labels, dtype=object, count=len(labels))


def records(frame: pd.DataFrame) -> list[Any]:
    """Return a dict for each row. With no columns, pandas would return none."""
    return frame.to_dict("records") or [{}] * len(frame)


def _is_column(value: Any) -> bool:
    return not isinstance(value, tuple) and pd.api.types.is_list_like(value, allow_sets=False)


class Features:
    """The covariates' names, ranges and basis functions: all that a policy must know of them."""

    def __init__(self, variables: Sequence[Variable], basis: Sequence[str] | None = None) -> None:
        _limits.require("covariates", len(variables), "the population")
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in variables)
        all_text = all(isinstance(name, str) for name in self.names)
        if not all_text or len(set(self.names)) < len(self.names):
            raise ValueError(f"covariate names must be distinct strings, not {listing(self.names)}")
        self.basis = _read_basis(basis)

        columns = ["intercept"]
        terms = []
        for text in self.names if self.basis is None else self.basis:
            for column, term in self._terms_of(text):
                columns.append(column)
                terms.append(term)
            _limits.require("columns in the model", len(columns), "the basis", "Use fewer levels or terms")
        self.columns = tuple(columns)
        self.terms = tuple(terms)
        self._require_all_used()

    def _terms_of(self, text: str) -> list[tuple[str, Term]]:
        """Return the named columns that an entry of the basis stands for. A category has several."""
        unquoted = text[1:-1]
        if text == f"`{unquoted}`" and unquoted in self.names:
            text = unquoted
        if text not in self.names:
            known = {variable.name: variable.levels for variable in self.variables}
            return [(text, parse(text, known))]
        position = self.names.index(text)
        levels = self.variables[position].levels
        if not levels:
            return [(text, Term("covariate", position))]
        codes = range(1, len(levels))  # the intercept stands for the first level
        return [(f"{text}[{plain(levels[code])}]", Term.dummy(position, code)) for code in codes]

    def _require_all_used(self) -> None:
        used: set[int] = set()
        for term in self.terms:
            used |= term.positions()
        unused = []
        for position, variable in enumerate(self.variables):
            if position not in used and variable.low < variable.high:
                unused.append(variable.name)
        if unused:
            raise ValueError(f"no basis function uses {listing(unused)}. List the linear terms too")

    @property
    def linear(self) -> bool:
        """Whether every column is a covariate or a dummy, which makes leverage highest at a corner."""
        return self.basis is None or set(self.basis) <= set(self.names)

    def require_bounded(self, purpose: str) -> None:
        unbounded = [variable.name for variable in self.variables if not variable.bounded]
        if unbounded:
            raise ValueError(
                f"{purpose} needs a bounded population, but {listing(unbounded)} is unbounded. "
                "Truncate its distribution, for instance with scipy.stats.truncnorm"
            )

    def frame(self, points: Any, what: str) -> pd.DataFrame:
        """Return a frame or a mapping as a pandas frame, with each covariate's column under its own name.

        A file is not taken here. `points.read_points` opens one first.
        """
        if frames.is_frame(points):
            frame = frames.to_pandas(points)
        elif isinstance(points, Mapping | pd.Series):
            frame = _frame_of_mapping(self._values(points), what)
        else:
            raise ValueError(
                f"{what} must be {frames.TABLE}, or a mapping from covariate names to values, not "
                f"{type(points).__name__}"
            )
        if frame.columns.is_unique and all(name in frame.columns for name in self.names):
            return frame
        header = frame.columns.tolist()
        for name, position in frames.locate(self.names, header, what).items():
            header[position] = name
        return frame.set_axis(header, axis=1)

    def is_one_point(self, points: Any) -> bool:
        """Whether this is a mapping that describes one individual."""
        if frames.is_table(points):
            return False
        return not any(_is_column(value) for value in self._values(points).values())

    def _values(self, points: pd.Series | Mapping[str, Any]) -> dict[str, Any]:
        """Return each covariate's value or column. A tuple is a column, unless categories are tuples."""
        values = dict(points)
        if not self.names or not values.keys() >= set(self.names):
            return values  # to be matched by another spelling, or named in a message
        for variable in self.variables:
            value = values[variable.name]
            if isinstance(value, np.ndarray) and value.ndim == 0:
                values[variable.name] = value[()]
            elif isinstance(value, tuple):
                if not any(isinstance(level, tuple) for level in variable.levels or ()):
                    values[variable.name] = list(value)
        return {name: value for name, value in values.items() if name in self.names or np.isscalar(value)}

    def encode(self, points: Any, what: str = "the covariates") -> np.ndarray:
        """Validate a frame or a mapping, and return it as an (n, p) array. Other columns are ignored."""
        frame = self.frame(points, what)
        columns = np.array(self.encode_columns(frame, what))
        return columns.reshape(len(self.names), len(frame)).T

    def encode_columns(self, frame: pd.DataFrame, what: str) -> list[np.ndarray]:
        """Encode each column of a result of `frame`, without copying those that are floats already."""
        return [variable.encode(frame[variable.name], what) for variable in self.variables]

    def warn_if_outside(self, columns: Iterable[np.ndarray], advice: str) -> None:
        """Warn of encoded values outside the population's range."""
        for variable, values in zip(self.variables, columns, strict=True):
            rounding = 1e-9 * (variable.high - variable.low) if variable.bounded else 0
            low = variable.low - rounding
            high = variable.high + rounding
            if len(values) == 0 or (values.min() >= low and values.max() <= high):
                continue
            outside = values[(values < low) | (values > high)]
            whom = f" for {len(outside):,} of {len(values):,} individuals" if len(values) > 1 else ""
            _frontend.warn(
                f"{variable.name!r} is outside the population's range [{variable.low:.10g}, "
                f"{variable.high:.10g}]{whom}: it reaches {outside[0]:.10g}. {advice}"
            )

    def decode(self, encoded: np.ndarray) -> pd.DataFrame:
        """Return encoded points in the user's own units."""
        columns = {}
        for variable, values in zip(self.variables, encoded.T, strict=True):
            columns[variable.name] = variable.decode(values)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(encoded)))

    def expand(self, encoded: np.ndarray) -> np.ndarray:
        """Return the (n, d) matrix of the model at encoded points."""
        matrix = np.empty((len(encoded), len(self.columns)), order="F")
        matrix[:, 0] = 1
        if self.columns[1:] == self.names:  # every term is a numeric covariate
            matrix[:, 1:] = encoded
            return matrix
        with np.errstate(all="ignore"):
            for column, term in enumerate(self.terms, start=1):
                matrix[:, column] = term.at(encoded)
        if not self.linear and not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            point = self.decode(encoded[[row]]).to_dict("records")[0]
            raise ValueError(f"the basis function {self.columns[column]!r} is not finite at {point}")
        return matrix

    @np.errstate(all="ignore")
    def defined(self, encoded: np.ndarray) -> np.ndarray:
        """Return the rows at which every term is finite. A range may end where one is not, as log(x) at 0."""
        valid = np.ones(len(encoded), dtype=bool)
        for term in self.terms:
            valid &= np.isfinite(term.at(encoded))
        return np.flatnonzero(valid)

    def saved_points(self, what: str, rows: Any) -> np.ndarray:
        """Validate encoded points from a saved file."""
        points = finite(what, rows, (max(len(rows), 1), len(self.names)))
        for variable, column in zip(self.variables, points.T, strict=True):
            if variable.levels and not np.isin(column, variable.extremes()).all():
                raise ValueError(f"{what} must not hold an unknown category of {variable.name!r}")
        return points

    def to_dict(self) -> dict[str, Any]:
        basis = None if self.basis is None else list(self.basis)
        return {"covariates": [variable.to_dict() for variable in self.variables], "basis": basis}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Features":
        variables = []
        for saved in content["covariates"]:
            variables.append(Variable.category(**saved) if "levels" in saved else Variable(**saved))
        return cls(variables, content["basis"])


def _read_basis(basis: Any) -> tuple[str, ...] | None:
    if basis is None:
        return None
    if not isinstance(basis, list | tuple) or not all(isinstance(text, str) for text in basis):
        raise ValueError(f"basis must be a list of formulas as text, such as ['x', 'x**2'], not {basis!r}")
    return tuple(basis)


def _frame_of_mapping(values: dict[str, Any], what: str) -> pd.DataFrame:
    """Return one row if no value is a column. Otherwise a single value holds for every row."""
    columns = {name: value for name, value in values.items() if _is_column(value)}
    if not columns:
        return pd.DataFrame([values])
    for name, column in columns.items():
        if getattr(column, "ndim", 1) > 1:
            raise ValueError(f"{what}: {name!r} must be one column, not of the shape {column.shape}")
        if isinstance(column, Iterator):
            raise ValueError(f"{what}: {name!r} is an iterator. Make a list of it")
        if isinstance(column, Mapping):
            columns[name] = pd.Series(column)
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        found = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
        raise ValueError(f"{what}: the columns must have the same length, but {found}")
    n = lengths.pop()
    for name, value in values.items():
        if isinstance(value, tuple):  # a label, which pandas would take for a column
            columns[name] = [value] * n
    return pd.DataFrame(values | columns)


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return every combination of one value from each axis, the last axis varying fastest."""
    rows = np.empty((1, 0))
    for axis in axes:
        rows = np.column_stack([np.repeat(rows, len(axis), axis=0), np.tile(axis, len(rows))])
    return rows
