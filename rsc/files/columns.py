"""Reading a column that has been through a file, which keeps no types and may not keep every digit."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rsc._validation import Label
from rsc.files.table.text import fold, tidy, unescaped

_TEXT_OR_NAME = re.compile(r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|\b\w+(?:=|(?=\())|,(?=\))""")


def numbers(column: pd.Series) -> np.ndarray:
    """Return the column as floats, with NaN for whatever is not a real number."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([_number(value) for value in column], dtype=float)


def _number(value: Any) -> float:
    try:
        return (
            np.nan if isinstance(value, complex | np.complexfloating) or "_" in str(value) else float(value)
        )
    except (OverflowError, TypeError, ValueError):
        return np.nan


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple | np.ndarray) else value


def positions(column: pd.Series, labels: Sequence[Label], *, written: bool = False) -> np.ndarray:
    """Return each row's position among `labels`: -1 if it matches none, and -2 if it could be several.

    A file keeps no types, so a value that equals no label is matched by how it is spelled. If it is
    `written`, as in a cell of a file, it may also differ in case, or have an apostrophe to keep it text.
    """
    # Only a frame's column of Python objects can tell 1 from "1".
    texts = Counter(map(str, labels)) if written or column.dtype != object else Counter()
    exact = {label: position for position, label in enumerate(labels) if texts[str(label)] < 2}
    # read_csv's default parser can be wrong in a float's last digits, which _spelling drops.
    keys = [_spelling, *[lambda value: fold(_spelling(unescaped(tidy(value))))] * written]
    spelled: list[dict[str, int]] = [{} for _ in keys]
    for key, known in zip(keys, spelled, strict=True):
        for position, label in enumerate(labels):
            known[key(label)] = -2 if key(label) in known else position

    def position_of(value: Any) -> int:
        if value in exact:
            return exact[value]
        found = (known.get(key(value), -1) for key, known in zip(keys, spelled, strict=True))
        return next((position for position in found if position != -1), -1)

    codes, values = pd.factorize(column.map(_hashable) if column.dtype == object else column)
    return np.array([*map(position_of, values), -1], dtype=np.int64)[codes]


def _spelling(value: Any) -> str:
    """Return what 1, 1.0, "1" and " 01" have in common; likewise (1, 2) and "(1, 2)", or True and "TRUE"."""
    # An accent can be stored in two ways, and so can a space.
    text = unicodedata.normalize("NFC", str(value).strip().replace("\xa0", " "))
    if re.fullmatch(r"\(.*\)|\w+\(\w+=.*\)", text):  # a saved experiment has (1, 5) for Rule(low=1, high=5)
        return _TEXT_OR_NAME.sub(r"\1", text)
    if text.lower() in ("true", "false"):
        return text.lower()
    if text.removeprefix("-").isdecimal():  # perhaps too long for a float
        return str(int(text))
    number = _number(value) if isinstance(value, str | Real) else np.nan
    if not np.isfinite(number):
        return text
    return str(int(number)) if number.is_integer() else f"{number:.14g}"


def read_as_missing(labels: Sequence[Label]) -> list[int]:
    """Return the positions of the labels that read_csv takes for missing values, such as "None" and "NA"."""
    text = pd.DataFrame({"label": map(str, labels), "position": range(len(labels))}).to_csv(index=False)
    table = pd.read_csv(io.StringIO(text), dtype={"label": str}, lineterminator="\n")
    return np.flatnonzero(table["label"].isna()).tolist()


def contradicts(column: pd.Series, points: np.ndarray, design: pd.Series, *, category: bool) -> np.ndarray:
    """Mark the rows whose covariate is not their point's, however a file may have rounded or spelled it."""
    codes, found = pd.factorize(column.map(_hashable) if column.dtype == object else column)
    codes_due, due = pd.factorize(design)
    labels = due.tolist()
    exact = positions(pd.Series(found), labels)

    def differs(code: int, code_due: int) -> bool:
        if code < 0 or not str(found[code]).strip():
            return False
        if exact[code] >= 0:
            return bool(exact[code] != code_due)
        if category:
            return not _letters(found[code]) & _letters(labels[code_due])
        return beyond_rounding(_number(found[code]), labels[code_due])

    distinct, which = np.unique((codes + 1) * len(due) + codes_due[points], return_inverse=True)
    return np.array([differs(pair // len(due) - 1, pair % len(due)) for pair in distinct], dtype=bool)[which]


def _letters(value: Any) -> set[str]:
    """Return what is left of a label when its case, punctuation, accents or encoding have been changed."""
    forms = (unicodedata.normalize(form, _spelling(value)).lower() for form in ("NFC", "NFD", "NFKC"))
    return {"".join(c for c in form if c.isascii() and c.isalnum()) for form in forms}


def beyond_rounding(found: float, due: float) -> bool:
    if not np.isfinite(found):  # text such as "0,5" or "50%" says nothing either way
        return bool(np.isinf(found))
    unit = 10.0 ** int(Decimal(f"{found:.14g}").normalize().as_tuple().exponent)  # of its last digit
    return abs(found - due) > min(unit, max(1, abs(due) / 10)) / 2 + 1e-6 * abs(due)
