"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234,5, with a currency or a percent sign."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

_PLAIN = str.maketrans(
    "０１２３４５６７８９．，－＋％−–’\xa0\u202f\u2009",
    "0123456789.,-+%--'   ",
)
_MONEY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪￥]|USD|EUR|GBP|CHF|kr\.?|zł|Kč)"
_NUMERAL = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?)(?:(?P<before>{_MONEY}) *(?P<late>-?))?"
    r"(?P<digits>[.,]?[0-9][0-9.,' ]*?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    rf"(?P<last>-?)(?: ?(?P<after>{_MONEY}|%))?(?(open)\))"
)
_GROUPED = r"[1-9]\d{0,2}(?P<by>[%s '])\d{3}(?:(?P=by)\d{3})*"
_FORMS = {
    ".": re.compile(rf"(?:\d*|(?P<groups>{_GROUPED % ','}|[1-9]\d?(?:,\d\d)+,\d{{3}}))(?:\.\d*)?"),
    ",": re.compile(rf"(?:\d*|(?P<groups>{_GROUPED % '.'}))(?:,\d*)?"),
}
_BARE = re.compile(r"[-+0-9.eE\n]*")
_TWO_WAYS = re.compile(r"^[-+]?[1-9]\d{0,2}\.\d{3}$", re.M)
_PADDED = re.compile(r"\s*0\d+\s*")
_LONGEST = 400  # characters of a number


class Readings(NamedTuple):
    """Each cell's value if the decimal mark is a point, and if it is a comma. NaN is for no number."""

    point: np.ndarray
    comma: np.ndarray
    units: dict[str, int]  # a cell with each currency or percent sign, and "" for a bare number other than 0

    @property
    def numeric(self) -> np.ndarray:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def doubtful(self) -> np.ndarray:
        """The cells that are one number with a point and another with a comma, such as 1.234."""
        return (self.point < self.comma) | (self.point > self.comma)

    def under(self, mark: str) -> np.ndarray:
        return self.point if mark == "." else self.comma

    def witnesses(self) -> dict[str, np.ndarray]:
        """Return, for each decimal mark, any cells that can be read only with it."""
        point, comma = np.isnan(self.point), np.isnan(self.comma)
        found = {".": np.flatnonzero(comma & ~point), ",": np.flatnonzero(point & ~comma)}
        return {mark: cells for mark, cells in found.items() if len(cells)}


def readings(cells: Sequence[Any]) -> Readings:
    with suppress(TypeError, ValueError):  # what a program wrote is read at once
        if _BARE.fullmatch(joined := "\n".join(cells)) and not _TWO_WAYS.search(joined):
            point = np.array(cells, dtype=float)
            return Readings(point, np.where(["." in cell for cell in cells], np.nan, point), {})
    each = [_read(cell) for cell in cells]
    point, comma = (np.array([read[which] for read in each], dtype=float) for which in (0, 1))
    units = {read[2]: at for at, read in reversed(list(enumerate(each))) if read[2] is not None}
    return Readings(point, comma, units)


@lru_cache(maxsize=4096, typed=True)  # a file's first rows are looked at several times
def _read(cell: Any) -> tuple[float, float, str | None]:
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell), float(cell), None
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return np.nan, np.nan, None
    if not (parts := _NUMERAL.fullmatch(cell.translate(_PLAIN).strip())):
        return np.nan, np.nan, None
    digits, unit = parts["digits"].rstrip(), parts["before"] or parts["after"] or ""
    signs = [sign for sign in (parts["open"], parts["sign"], parts["late"], parts["last"]) if sign]
    # (1,200) and 3.5- are an accountant's negative numbers, but (1), (1,2) and 3- may well be labels.
    label = (parts["open"] or parts["last"]) and not unit and not re.search(r"\.\d|,\d\d", digits)
    if len(signs) > 1 or label:
        return np.nan, np.nan, None
    power = int((parts["power"] or "e0")[1:]) - 2 * (unit == "%")
    values = [np.nan, np.nan]
    for which, (mark, form) in enumerate(_FORMS.items()):
        if (found := form.fullmatch(digits)) and not (found["groups"] and parts["power"]):
            bare = re.sub(rf"[^\d{mark}]", "", digits) if found["groups"] else digits
            values[which] = float(f"{bare.replace(mark, '.')}e{power}") * (1 if signs in ([], ["+"]) else -1)
    counts = any(value == value and value != 0 for value in values)
    return values[0], values[1], unit if counts else None


def is_number(cell: Any) -> bool:
    point, comma, _ = _read(cell)
    return point == point or comma == comma


def is_padded(cell: Any) -> bool:
    """Whether this is a code such as 01, which would not survive as a number."""
    return isinstance(cell, str) and bool(_PADDED.fullmatch(cell))


def marks(cells: Sequence[Any]) -> set[str]:
    """Return the decimal marks that a column proves, if it is mostly numbers."""
    found = readings(cells := list(dict.fromkeys(cells)))
    return set(found.witnesses()) if found.numeric.sum() > len(cells) / 2 else set()
