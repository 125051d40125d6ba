"""What a caller says about a file, and how a message tells the user to say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from rsc._validation import Label

# A column is known to hold numbers, or these labels, or is kept as text, or is judged by its cells.
# "rough" numbers only confirm others, so one that is in doubt is left blank.
Kind: TypeAlias = Literal["number", "rough", "text", "category", "guess"] | Sequence[Label]


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, and what the library knows of the columns that it seeks."""

    sheet: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    skip: tuple[int, ...] = ()
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    others: bool = True  # whether the columns that `kinds` does not name are read too

    @property
    def guesses(self) -> bool:
        """Whether some text is taken as it comes, and not matched with labels that are known."""
        return self.others or any(kind in ("guess", "category") for kind in self.kinds.values())

    def known_text(self) -> list[str]:
        labels = [label for kind in self.kinds.values() if not isinstance(kind, str) for label in kind]
        return [*self.kinds, *map(str, labels)]


def remedy(**option: Any) -> str:
    """Spell out the call that settles a doubt."""
    ((name, value),) = option.items()
    return f"rsc.read_table(path, {name}={'...' if value is ... else repr(value)})"
