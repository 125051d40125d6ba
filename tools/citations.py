"""Citations and references as plain text, for the notebooks and the decks. The site has Sphinx's own."""

from functools import cache

import pybtex.database
from pybtex.plugin import find_plugin

from tools.contents import ROOT, BuildError
from tools.myst import Role

__all__ = ["cite", "reference"]


def cite(role: Role) -> str:
    """Write {cite:t} as "Stein (1945)", and {cite:p} as "(Stein, 1945)"."""
    works = [_authors_and_year(key) for key in role.keys]
    if role.name == "cite:t":
        return ", ".join(f"{authors} ({year})" for authors, year in works)
    listing = "; ".join(f"{authors}, {year}" for authors, year in works)
    return f"({listing})"


def reference(key: str) -> str:
    """Write a work's entry in a list of references."""
    return _references()[key]


def _authors_and_year(key: str) -> tuple[str, str]:
    entries = _bibliography().entries
    if key not in entries:
        raise BuildError(f"book/references.bib has no entry {key!r}")
    entry = entries[key]
    surnames = [" ".join(person.last_names).strip("{}") for person in entry.persons["author"]]
    if len(surnames) <= 2:
        authors = " and ".join(surnames)
    else:
        authors = f"{surnames[0]} et al."
    return authors, entry.fields["year"]


@cache
def _bibliography() -> pybtex.database.BibliographyData:
    return pybtex.database.parse_file(ROOT / "book/references.bib", encoding="utf-8")


@cache
def _references() -> dict[str, str]:
    """Write every entry at once, since each search for a plugin reads every package's metadata."""
    style = find_plugin("pybtex.style.formatting", "plain")()
    backend = find_plugin("pybtex.backends", "text")()
    entries = style.format_bibliography(_bibliography())
    return {entry.key: entry.text.render(backend) for entry in entries}
