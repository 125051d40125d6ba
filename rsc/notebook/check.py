"""Checks that end a chapter's claims.

A check sets our value beside the theory's or the paper's, displays one line that opens to a table, and raises
`CheckFailed` if they disagree. Its output also carries a record, from which the build makes the scorecard. A
value may be a number, an array, or a labeled Series or DataFrame; every entry must pass. Empty or non-finite
input is a ValueError, so it can neither pass nor count as a detected failure.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsc import _frontend
from rsc.notebook import records

__all__ = ["CheckFailed", "at_least", "at_most", "close", "differs", "equal", "must_fail"]

_STANDARD_ERRORS = 4


class CheckFailed(AssertionError):
    """A check failed, or passed where it had to fail.

    Examples
    --------
    >>> from rsc.notebook.check import CheckFailed
    >>> issubclass(CheckFailed, AssertionError)
    True
    """


@dataclass
class _Breakage:
    cause: str
    detected: int = 0


_breakage: ContextVar[_Breakage | None] = ContextVar("breakage", default=None)


def equal(
    claim: str,
    value: ArrayLike,
    expected: ArrayLike,
    *,
    se: ArrayLike,
    expected_se: ArrayLike = 0,
    rounding: ArrayLike = 0,
    published: bool = False,
) -> None:
    """Check that an estimate is within four combined standard errors, plus rounding, of what is expected.

    Parameters
    ----------
    claim : str
        What is checked, beginning with its number in the paper: ``"Theorem 1: ..."``.
    value, expected : array_like
        Our estimate, and the theory's or the paper's value.
    se, expected_se : array_like
        Their standard errors.
    rounding : array_like, optional
        The most that rounding can have moved `expected`: 0.0005 for three decimals.
    published : bool, optional
        Whether `expected` is a published figure, so that the claim is reproduced rather than verified.

    Examples
    --------
    >>> from rsc.notebook.check import equal
    >>> equal("A fair coin", 0.503, 0.5, se=0.005)
    Verified. A fair coin
      0.5030 ± 0.0050, expected 0.5000, tolerance 0.020: agrees
    """
    table = _table(claim, value=value, expected=expected, se=se, expected_se=expected_se, rounding=rounding)
    _judge(claim, table, "=", _sampling_tolerance(table), "reproduced" if published else "verified")


def at_least(claim: str, value: ArrayLike, bound: ArrayLike, *, se: ArrayLike = 0) -> None:
    """Check that a value is no more than four standard errors below a bound.

    Parameters
    ----------
    claim : str
        What is checked, beginning with its number in the paper.
    value, bound, se : array_like
        Our value, its lower bound, and its standard error.

    Examples
    --------
    >>> from rsc.notebook.check import at_least
    >>> at_least("The guarantee", 0.961, 0.95, se=0.002)
    Verified. The guarantee
      0.9610 ± 0.0020, expected ≥ 0.9500, tolerance 0.0080: holds
    """
    table = _table(claim, value=value, expected=bound, se=se)
    _judge(claim, table, ">=", _STANDARD_ERRORS * table["se"], "verified")


def at_most(claim: str, value: ArrayLike, bound: ArrayLike, *, se: ArrayLike = 0) -> None:
    """Check that a value is no more than four standard errors above a bound.

    Parameters
    ----------
    claim : str
        What is checked, beginning with its number in the paper.
    value, bound, se : array_like
        Our value, its upper bound, and its standard error.

    Examples
    --------
    >>> from rsc.notebook.check import at_most
    >>> at_most("Leverage at a design point", 0.5, 1)
    Verified. Leverage at a design point
      0.5, expected ≤ 1, tolerance 0: holds
    """
    table = _table(claim, value=value, expected=bound, se=se)
    _judge(claim, table, "<=", _STANDARD_ERRORS * table["se"], "verified")


def close(
    claim: str,
    value: ArrayLike,
    expected: ArrayLike,
    *,
    rtol: ArrayLike = 0,
    atol: ArrayLike = 0,
    published: bool = False,
) -> None:
    """Check that a deterministic value is within ``atol + rtol * abs(expected)`` of what is expected.

    Parameters
    ----------
    claim : str
        What is checked, beginning with its number in the paper.
    value, expected : array_like
        Our value, and the theory's or the paper's.
    rtol, atol : array_like, optional
        The relative and absolute error that the numerical method, or the paper's rounding, allows.
    published : bool, optional
        Whether `expected` is a published figure, so that the claim is reproduced rather than verified.

    Examples
    --------
    >>> from rsc.notebook.check import close
    >>> close("Rinott's constant", 3.43736, 3.437, atol=0.0005, published=True)
    Reproduced. Rinott's constant
      3.43736, expected 3.437, tolerance 0.00050: agrees
    """
    table = _table(claim, value=value, expected=expected, rtol=rtol, atol=atol)
    tolerance = table["atol"] + table["rtol"] * table["expected"].abs()
    _judge(claim, table, "=", tolerance, "reproduced" if published else "verified")


def differs(
    claim: str,
    value: ArrayLike,
    published_value: ArrayLike,
    *,
    reason: str,
    se: ArrayLike = 0,
    expected_se: ArrayLike = 0,
    rounding: ArrayLike = 0,
) -> None:
    """Record that our value differs from a published one. The check fails if any entry agrees.

    Parameters
    ----------
    claim : str
        What is compared, beginning with its number in the paper.
    value, published_value : array_like
        Our value, which another check should confirm, and the paper's.
    reason : str
        Why they differ.
    se, expected_se, rounding : array_like, optional
        As in `equal`.

    Examples
    --------
    >>> from rsc.notebook.check import differs
    >>> differs("Table 1: h", 3.39029, 3.423, rounding=0.0005, reason="The paper used a coarse grid.")
    Differs. Table 1: h
      3.39029, expected 3.423, tolerance 0.00050: differs
      The paper used a coarse grid.
    """
    if not reason.strip():
        raise ValueError(f"{claim}: a difference needs a reason")
    table = _table(
        claim, value=value, expected=published_value, se=se, expected_se=expected_se, rounding=rounding
    )
    _judge(claim, table, "!=", _sampling_tolerance(table), "differs", reason)


@contextmanager
def must_fail(cause: str) -> Iterator[None]:
    """Require every check in the block to fail, which shows that it can detect a broken assumption.

    Parameters
    ----------
    cause : str
        What was broken, in a few words that follow "With", or that begin with "without", "when" or "if".

    Examples
    --------
    >>> from rsc.notebook.check import at_least, must_fail
    >>> with must_fail("skewed errors"):
    ...     at_least("The guarantee", 0.89, 0.95, se=0.003)
    With skewed errors, the claim fails, as it should.
      Claim: The guarantee
      0.8900 ± 0.0030, expected ≥ 0.9500, tolerance 0.012: fails
    """
    breakage = _Breakage(cause)
    token = _breakage.set(breakage)
    try:
        yield
    finally:
        _breakage.reset(token)
    if not breakage.detected:
        raise CheckFailed(f"no check ran inside must_fail({cause!r})")


def _sampling_tolerance(table: pd.DataFrame) -> pd.Series:
    return _STANDARD_ERRORS * np.hypot(table["se"], table["expected_se"]) + table["rounding"]


def _table(claim: str, **columns: Any) -> pd.DataFrame:
    """Line the arguments up, a row an entry. Labeled arguments are matched by label, others by position."""
    labeled = next((c for c in columns.values() if isinstance(c, pd.Series | pd.DataFrame)), None)
    arrays = {}
    for name, column in columns.items():
        if labeled is not None and type(column) is type(labeled):
            pairs = list(zip(column.axes, labeled.axes, strict=True))
            if not all(ours.equals(theirs) for ours, theirs in pairs):
                if not all(ours.is_unique and set(ours) == set(theirs) for ours, theirs in pairs):
                    raise ValueError(
                        f"{claim}: the labels of {name} do not match those of the other arguments"
                    )
                column = column.reindex_like(labeled)
        try:
            arrays[name] = array = np.asarray(column, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{claim}: {name} must be numbers, not {type(column).__name__}") from None
        if array.size == 0:
            raise ValueError(f"{claim}: {name} is empty")
        if not np.isfinite(array).all():
            raise ValueError(f"{claim}: {name} holds NaN or infinity")
        if name not in ("value", "expected") and (array < 0).any():
            raise ValueError(f"{claim}: {name} is negative")
    shapes = [array.shape for array in arrays.values()]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        shape = None
    if shape is None or shape not in shapes:  # a column against a row would compare every pair
        raise ValueError(f"{claim}: the shapes do not match: {dict(zip(arrays, shapes, strict=True))}")
    axes = (
        labeled.axes if labeled is not None and labeled.shape == shape else [range(1, n + 1) for n in shape]
    )
    labels = [
        ", ".join(_label(axis, i) for axis, i in zip(axes, at, strict=True)) for at in np.ndindex(shape)
    ]
    return pd.DataFrame({name: np.broadcast_to(a, shape).ravel() for name, a in arrays.items()}, index=labels)


def _label(axis: Any, position: int) -> str:
    """Name a position on an axis. A bare number takes the name of its level: "k = 5"."""
    key = axis[position]
    parts = key if isinstance(key, tuple) else (key,)
    names = getattr(axis, "names", [])
    words = []
    for part, name in zip(parts, names if len(names) == len(parts) else [None] * len(parts), strict=True):
        word = f"{part:g}" if isinstance(part, float) else str(part)
        words.append(word if name is None or isinstance(part, str) else f"{name} = {word}")
    return ", ".join(words)


def _judge(
    claim: str, table: pd.DataFrame, relation: str, tolerance: pd.Series, status: str, reason: str = ""
) -> None:
    """Decide the check, display it, and raise unless it came out as required."""
    gap, allowed = (table["value"] - table["expected"]).to_numpy(), tolerance.to_numpy()
    excess = {"=": abs(gap), "!=": abs(gap), ">=": -gap, "<=": gap}[relation]
    holds = excess > allowed if relation == "!=" else excess <= allowed
    strain = np.divide(excess, allowed, out=excess.copy(), where=allowed > 0)
    tightest = np.lexsort((strain if relation == "!=" else -strain, holds))[0]

    table = table.assign(label=table.index, tolerance=allowed, holds=holds)
    fields = ["label", "value", "se", "expected", "tolerance", "holds"]
    entries = table.reindex(columns=fields, fill_value=0.0).to_dict("records")
    record = {"claim": claim, "status": status, "relation": relation, "entries": entries}
    record |= {field: entries[tightest][field] for field in fields[:-1]}
    if reason:
        record["reason"] = reason

    breakage = _breakage.get()
    as_required = holds.all() == (breakage is None)
    if breakage is not None:
        record |= {"status": "verified", "broken_by": breakage.cause}
        breakage.detected += 1
    if not as_required:
        record["status"] = "failed"
    _frontend.show(records.bundle(record))
    if not as_required:
        what = f"passed despite {breakage.cause}" if breakage else f"{(~holds).sum()} of {len(holds)} failed"
        raise CheckFailed(f"{claim}: {what}; {records.describe(entries[tightest], relation)}")
