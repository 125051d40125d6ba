"""From covariates in the user's own units to the columns of the linear model.

Inside the library, points are *encoded*: an (n, p) array of floats, with a category as its position among
the levels. *Expanding* them gives the (n, d) matrix of the model, intercept first.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rsc import _frontend, _limits
from rsc._validation import Label, finite, label, listing, plain
from rsc.covariates.terms import Term, parse
from rsc.files.atomic import FilePath
from rsc.files.table import reading
from rsc.files.table.options import Kind, Options

Points: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any] | FilePath  # or a frame of polars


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
        return np.arange(len(self.levels), dtype=float) if self.levels else np.unique([self.low, self.high])

    def encode(self, column: pd.Series) -> np.ndarray:
        """Return the column as floats, with NaN for whatever is not a valid value."""
        if self.levels:
            return np.r_[self.extremes(), np.nan][self._codes(column)]
        if column.dtype.kind not in "biuf":
            column = pd.to_numeric(column.astype(object), errors="coerce")
        if column.dtype.kind not in "biuf":
            return np.full(len(column), np.nan)
        return column.to_numpy(dtype=float, na_value=np.nan) if column.dtype != float else column.to_numpy()

    def _codes(self, column: pd.Series) -> np.ndarray:
        """Return each value's position among the levels, or -1."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            return np.append(self._codes(column.cat.categories), -1)[column.cat.codes.to_numpy()]
        with suppress(TypeError):  # a cell holds something like a list
            codes = pd.Index(self.levels, tupleize_cols=False).get_indexer(pd.Index(column))
            if codes.min(initial=0) >= 0:
                return codes
        # Slower, but as in Python, and unlike in pandas, True equals 1.
        known = {level: code for code, level in enumerate(self.levels or ())}
        return np.array([known.get(v, -1) if pd.api.types.is_hashable(v) else -1 for v in column], dtype=int)

    def decode(self, values: np.ndarray) -> np.ndarray:
        if self.levels:
            return label_array(self.levels)[values.astype(int)]
        if self.whole and ((values % 1 == 0) & (np.abs(values) < 2**53)).all():
            return values.astype(np.int64)
        return values

    def complaint(self, column: pd.Series) -> str:
        """Say what is wrong with a column that holds invalid values."""
        if column.isna().any():
            return f"{self.name!r} has missing values in rows {listing(column.index[column.isna()])}"
        bad = column[~np.isfinite(self.encode(column))]
        found = f"{listing({repr(value): value for value in bad}.values())} in rows {listing(bad.index)}"
        if self.levels:
            return (
                f"{self.name!r} has the unknown categories {found}. The known ones are {listing(self.levels)}"
            )
        return f"{self.name!r} must be a finite number, but is {found}"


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
        if not all(isinstance(name, str) for name in self.names) or len(set(self.names)) < len(self.names):
            raise ValueError(f"covariate names must be distinct strings, not {listing(self.names)}")
        if basis is not None and (
            not isinstance(basis, list | tuple) or not all(isinstance(text, str) for text in basis)
        ):
            raise ValueError(
                f"basis must be a list of formulas as text, such as ['x', 'x**2'], not {basis!r}"
            )
        self.basis = None if basis is None else tuple(basis)
        named: list[tuple[str, Term]] = []
        for text in self.names if basis is None else basis:
            named += self._terms_of(text)
            _limits.require("columns in the model", 1 + len(named), "the basis", "Use fewer levels or terms")
        self.columns = ("intercept", *(column for column, _ in named))
        self.terms = tuple(term for _, term in named)
        used = set().union(*(term.positions() for term in self.terms))
        if unused := [v.name for i, v in enumerate(variables) if i not in used and v.low < v.high]:
            raise ValueError(f"no basis function uses {listing(unused)}. List the linear terms too")

    def _terms_of(self, text: str) -> list[tuple[str, Term]]:
        text = text[1:-1] if text == f"`{text[1:-1]}`" and text[1:-1] in self.names else text
        if text not in self.names:
            return [(text, parse(text, {v.name: v.levels for v in self.variables}))]
        position = self.names.index(text)
        if levels := self.variables[position].levels:
            return [(f"{text}[{plain(levels[c])}]", Term.dummy(position, c)) for c in range(1, len(levels))]
        return [(text, Term("covariate", position))]

    @property
    def linear(self) -> bool:
        """Whether every column is a covariate or a dummy, which makes leverage highest at a corner."""
        return self.basis is None or set(self.basis) <= set(self.names)

    def require_bounded(self, purpose: str) -> None:
        if unbounded := [variable.name for variable in self.variables if not variable.bounded]:
            raise ValueError(
                f"{purpose} needs a bounded population, but {listing(unbounded)} is unbounded. "
                "Truncate its distribution, for instance with scipy.stats.truncnorm"
            )

    def frame(self, points: Any, what: str) -> pd.DataFrame:
        """Accept a frame, a file, a mapping of columns, or a mapping that describes one individual."""
        if reading.is_table(points):
            return self._read(points, what) if reading.is_path(points) else reading.to_pandas(points)
        if not isinstance(points, Mapping | pd.Series):
            raise ValueError(
                f"{what} must be {reading.TABLE}, or a mapping from covariate names to values, not "
                f"{type(points).__name__}"
            )
        values = self._values(points)
        if not (columns := {name: value for name, value in values.items() if _is_column(value)}):
            return pd.DataFrame([values])
        for name, column in columns.items():
            if getattr(column, "ndim", 1) > 1:
                raise ValueError(f"{what}: {name!r} must be one column, not of the shape {column.shape}")
            if isinstance(column, Mapping):
                columns[name] = pd.Series(column)
            elif isinstance(column, Iterator):
                raise ValueError(f"{what}: {name!r} is an iterator. Make a list of it")
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            found = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
            raise ValueError(f"{what}: the columns must have the same length, but {found}")
        n = lengths.pop()
        repeated = {name: [value] * n for name, value in values.items() if isinstance(value, tuple)}
        return pd.DataFrame(values | columns | repeated)

    def _read(self, path: FilePath, what: str) -> pd.DataFrame:
        """Read the covariates' columns. A fault is reported here, while rows have the file's numbers."""
        kinds: dict[str, Kind] = {v.name: v.levels or "number" for v in self.variables}
        frame = reading.read(path, Options(kinds=kinds, others=False))
        encoded = self.encode_columns(frame, f"{what} in {Path(path).name}")
        labels = {
            v.name: v.decode(codes) for v, codes in zip(self.variables, encoded, strict=True) if v.levels
        }
        return frame.reset_index(drop=True).assign(**labels)

    def is_one_point(self, points: Any) -> bool:
        return not reading.is_table(points) and not any(map(_is_column, self._values(points).values()))

    def _values(self, points: pd.Series | Mapping[str, Any]) -> dict[str, Any]:
        """Return each covariate's value or column. A tuple is a column, unless categories are tuples."""
        values = dict(points)
        if not self.names or not values.keys() >= set(self.names):
            return values  # for the message that says what was found
        for variable in self.variables:
            value = values[variable.name]
            if isinstance(value, np.ndarray) and value.ndim == 0:
                values[variable.name] = value[()]
            elif isinstance(value, tuple) and not any(isinstance(v, tuple) for v in variable.levels or ()):
                values[variable.name] = list(value)
        return {name: value for name, value in values.items() if name in self.names or np.isscalar(value)}

    def encode(self, points: Points, what: str = "the covariates") -> np.ndarray:
        """Validate the user's points and return them as an (n, p) array. Other columns are ignored."""
        frame = self.frame(points, what)
        return np.array(self.encode_columns(frame, what)).reshape(len(self.names), len(frame)).T

    def encode_columns(self, frame: pd.DataFrame, what: str) -> list[np.ndarray]:
        """Return the columns of `encode`, without copying those that are floats already."""
        if absent := [name for name in self.names if name not in frame.columns]:
            raise ValueError(
                f"{what}: no column for {listing(absent)}. Found {listing(frame.columns) or 'none'}"
            )
        encoded = []
        for variable in self.variables:
            column = frame[variable.name]
            if isinstance(column, pd.DataFrame):
                raise ValueError(f"{what}: the column {variable.name!r} appears more than once")
            encoded.append(variable.encode(column))
            if not np.isfinite(encoded[-1]).all():
                raise ValueError(f"{what}: {variable.complaint(column)}")
        return encoded

    def warn_if_outside(self, columns: Iterable[np.ndarray], advice: str) -> None:
        """Warn of encoded values outside the population's range."""
        for variable, values in zip(self.variables, columns, strict=True):
            slack = 1e-9 * (variable.high - variable.low) if variable.bounded else 0
            low, high = variable.low - slack, variable.high + slack
            if len(values) and (values.min() < low or values.max() > high):
                outside = values[(values < low) | (values > high)]
                whom = f" for {len(outside):,} of {len(values):,} individuals" if len(values) > 1 else ""
                _frontend.warn(
                    f"{variable.name!r} is outside the population's range [{variable.low:.10g}, "
                    f"{variable.high:.10g}]{whom}: it reaches {outside[0]:.10g}. {advice}"
                )

    def decode(self, encoded: np.ndarray) -> pd.DataFrame:
        columns = {v.name: v.decode(values) for v, values in zip(self.variables, encoded.T, strict=True)}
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
        def describe(v: Variable) -> dict[str, Any]:
            ends = {key: float(end) for key, end in (("low", v.low), ("high", v.high)) if np.isfinite(end)}
            number = {**ends, "whole": True} if v.whole else ends
            return {"name": v.name, **({"levels": list(v.levels)} if v.levels else number)}

        return {"covariates": [describe(v) for v in self.variables], "basis": self.basis and list(self.basis)}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Features":
        variables = [
            Variable.category(**v) if "levels" in v else Variable(**v) for v in content["covariates"]
        ]
        return cls(variables, content["basis"])


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return every combination of one value from each axis, the last axis varying fastest."""
    rows = np.empty((1, 0))
    for axis in axes:
        rows = np.column_stack([np.repeat(rows, len(axis), axis=0), np.tile(axis, len(rows))])
    return rows
