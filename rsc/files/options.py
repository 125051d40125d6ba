"""What a caller says about a file, and how a message tells the user to say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

# How a column is read. "text" and "category" keep its cells as they are written. "number" converts all that
# are numbers, and leaves the others for the caller's message. "guess" converts it only if all are numbers.
Kind: TypeAlias = Literal["text", "category", "number", "guess"]

PERCENT_DIVISORS = {"fraction": 100, "number": 1}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, and what the library knows of the columns that it seeks."""

    sheet: str | int | None = None
    header: int | None = None
    skip: tuple[int, ...] = ()
    sep: str | None = None
    decimal: str | None = None
    percent: str | None = None
    encoding: str | None = None
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of the columns that are sought
    others: Kind | None = "guess"  # the kind of all other columns, or None to leave them out


def remedy(**option: Any) -> str:
    """Spell out the call that settles a doubt. The value ... stands for one that the user must supply."""
    name, value = option.popitem()
    shown = "..." if value is ... else repr(value)
    return f"rsc.read_table(path, {name}={shown})"
