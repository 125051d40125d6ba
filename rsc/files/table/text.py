"""Cells of text: what is blank, what differs only in spelling, and what a spreadsheet would run."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u2060\ufeff]")  # a terminal's colors, and spaces of no width
_ACTIVE = re.compile(r"'*(\s*[-+=@＋－＝＠]|[\t\r])")
_SIGNED = re.compile(r"[-+]\d+(\.\d+)?")
_ERROR = re.compile(r"#[A-ZÄÖÜ¡¿/0_]{2,12}[!?]|#N/[AD]|#NV|#{3,}|Err:\d{3}")
_GAPS = {"", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "?", "-", "--", "–", "—", "."}


def tidy(cell: Any) -> Any:
    """Drop stray spaces, and store each accent in one way."""
    if not isinstance(cell, str):
        return cell
    if cell.isascii() and "\x1b" not in cell:
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).replace("\xa0", " ").strip()


def fold(cell: Any) -> str:
    """Return what "High St", "high  st." and their full-width forms have in common."""
    return " ".join(unicodedata.normalize("NFKC", tidy(str(cell))).casefold().split()).rstrip(".")


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and cell != cell) or tidy(cell) == ""


def is_error(cell: Any) -> bool:
    """Whether a spreadsheet's formula failed here."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell.strip()))


def is_gap(cell: Any) -> bool:
    """Whether, among numbers, this stands for one that is missing."""
    return is_blank(cell) or (isinstance(cell, str) and (tidy(cell).lower() in _GAPS or is_error(cell)))


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that `unescaped` would change."""
    return f"'{text}" if _ACTIVE.match(text) and not _SIGNED.fullmatch(text) else text


def unescaped(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _ACTIVE.match(cell) else cell


def find(name: str, header: Sequence[str], others: Sequence[str] = ()) -> list[int]:
    """Return the columns of this name, or else of this name in a spelling that is none of the `others`."""
    if exact := [at for at, found in enumerate(header) if found == name]:
        return exact
    key = fold(name)
    return [at for at, found in enumerate(header) if found and fold(found) == key and found not in others]
