"""The book's pages, as _toc.yml lists them."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path

import jupytext.myst
import yaml
from nbformat import NotebookNode

__all__ = ["BUILD", "ROOT", "SCALES", "BuildError", "Page", "find", "notebooks", "pages"]

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "_build"
SCALES = ("quick", "default", "paper")


class BuildError(Exception):
    """A fault in the book or in the command, with a message that says where."""


@dataclass(frozen=True)
class Page:
    """A page, known by its path without the suffix: ``book/guarantee/04-ts``."""

    docname: str
    part: str = ""

    @property
    def name(self) -> str:
        return self.docname.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.docname.split("/")[-2]

    @property
    def number(self) -> int | None:
        """The chapter's number, which begins its name. Other pages have none."""
        digits = re.match(r"\d+", self.name)
        return int(digits[0]) if digits else None

    @property
    def path(self) -> Path:
        return ROOT / f"{self.docname}.md"

    @property
    def text(self) -> str:
        try:
            return self.path.read_text(encoding="utf-8")
        except FileNotFoundError:
            raise BuildError(f"{self.docname}.md is listed in _toc.yml but does not exist") from None

    @property
    def title(self) -> str:
        heading = re.search(r"^# (.+)", self.text, re.MULTILINE)
        return heading[1].strip() if heading else self.name

    @property
    def is_notebook(self) -> bool:
        return self.number is not None or self.text.startswith("---\njupytext:")

    def notebook(self) -> NotebookNode:
        """Read the page's cells. ``metadata.source_map`` holds the line before each."""
        try:
            return jupytext.myst.myst_to_notebook(self.text, add_source_map=True)
        except jupytext.myst.MystMetadataParsingError as error:
            raise BuildError(f"{self.docname}.md: {error}") from None


def pages(toc: Path = ROOT / "_toc.yml") -> list[Page]:
    """List the pages in reading order."""
    listing = yaml.safe_load(toc.read_text(encoding="utf-8"))
    return [Page(listing["root"])] + [
        Page(entry["file"], part["caption"])
        for part in listing["parts"]
        for chapter in part["chapters"]
        for entry in [chapter, *chapter.get("sections", [])]
    ]


def notebooks(among: list[Page]) -> list[Page]:
    """Keep the pages that have code to run."""
    return [page for page in among if page.is_notebook]


def find(name: str) -> Page:
    """Find a page from ``04-ts``, ``ts``, ``4`` or its path."""
    wanted, known = Path(name).stem, pages()
    for page in known:
        if wanted == page.name or (page.number and wanted.lstrip("0") in (str(page.number), page.name[3:])):
            return page
    names = [page.name for page in known]
    near = difflib.get_close_matches(wanted, names, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"The pages are: {', '.join(names)}."
    raise BuildError(f"There is no chapter {name!r}. {hint}")
