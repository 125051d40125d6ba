"""Read the corrections page, and find where it disagrees with the chapters or with their checks.

An entry is a third-level heading and what follows it. Its title names the papers' results before a colon, and
the scorecard shows it beside those. A line ``<!-- differs: CLAIM -->`` cites a check that it explains.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from docutils.nodes import make_id

from rsc.notebook.records import Record
from tools.contents import BuildError, Page
from tools.numbering import named

__all__ = ["PAGE", "Entry", "disagreements", "entries"]

PAGE = Page("book/reference/corrections")

_AMENDED, _UNMATCHED = "Amended", "Not matched"
_KINDS = {  # by the heading of the section
    "What matters in practice": _AMENDED,
    "Statements that need amending": _AMENDED,
    "Numbers that were obtained in another way": "Note",
    "Results that we could not match": _UNMATCHED,
    "Misprints": "Misprint",
}
_BOX = re.compile(r"^(`{3,}|:{3,})\{\w+\} Correction\b.*?\n(.*?)^\1$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Entry:
    """One correction, with the labels that it links to and the claims of the checks that it cites."""

    kind: str
    title: str
    labels: list[str]
    claims: list[str]

    @property
    def results(self) -> list[str]:
        return named(self.title.partition(":")[0])

    @property
    def url(self) -> str:
        return f"{PAGE.docname}.html#{make_id(self.title)}"

    def links_to(self, chapter: Page) -> bool:
        return any(f"({label})=" in chapter.text for label in self.labels)


def entries(text: str) -> list[Entry]:
    """List the entries in the text of the corrections page."""
    found = []
    for heading, section in _split(text, "##"):
        if heading not in _KINDS:
            raise BuildError(f"{PAGE.docname}.md: tools/corrections.py has no section called {heading!r}")
        for title, body in _split(section, "###"):
            labels = re.findall(r"\{ref\}`[^`]*<([\w-]+)>`", body)
            found.append(Entry(_KINDS[heading], title, labels, re.findall(r"<!-- differs: (.+?) -->", body)))
    return found


def disagreements(
    listed: list[Entry], chapters: list[Page], records: list[Record] | None = None
) -> list[str]:
    """Say where the entries and the chapters disagree. With `records`, compare their checks too."""
    found = list(_with_boxes(listed, chapters))
    return found if records is None else [*found, *_with_checks(listed, chapters, records)]


def _with_boxes(listed: list[Entry], chapters: list[Page]) -> Iterator[str]:
    boxes = {chapter: [box for _, box in _BOX.findall(chapter.text)] for chapter in chapters}
    for chapter, texts in boxes.items():
        own = [entry for entry in listed if entry.kind != _UNMATCHED and entry.links_to(chapter)]
        if len(own) < len(texts):
            yield f"{chapter.name} has {len(texts)} Correction boxes, but {len(own)} entries link to it"
        for first in (names[0] for text in texts if (names := named(text))):
            if not any(first in entry.results for entry in own):
                yield f"{chapter.name} corrects {first}, but no entry on that links to it"
    for entry in listed:
        linked = [chapter for chapter in chapters if entry.links_to(chapter)]
        mentioned = {name for chapter in linked for name in _corrected(chapter.text)}
        if not linked:
            yield f"{entry.title!r} links to no chapter"
        elif entry.kind == _AMENDED and (silent := [name for name in entry.results if name not in mentioned]):
            yield f"{entry.title!r} amends {silent[0]}, but no Correction box in its chapters names that"
        if entry.kind == _UNMATCHED and not entry.claims:
            yield f"{entry.title!r} is called unmatched, but cites no check"


def _corrected(text: str) -> Iterator[str]:
    """Yield the results that a chapter's boxes name. One that names none concerns the statement above."""
    for box in _BOX.finditer(text):
        above = re.findall(r"\{prf:(?!proof)\w+\} (.+)", text[: box.start()])
        yield from named(box[2]) or named("".join(above[-1:]))


def _with_checks(listed: list[Entry], chapters: list[Page], records: list[Record]) -> Iterator[str]:
    by_name = {chapter.name: chapter for chapter in chapters}
    for record in records:
        claim, chapter = record["claim"], record["chapter"]
        if record["status"] == "differs" and not any(
            claim in entry.claims and entry.links_to(by_name[chapter]) for entry in listed
        ):
            yield f"{claim!r} differs in {chapter}, but no entry cites it and links there"
    for entry in listed:
        for claim in entry.claims:
            outcomes = {r["status"] for r in records if r["claim"] == claim and "broken_by" not in r}
            if outcomes != {"differs"}:
                fate = " and ".join(sorted(outcomes)) or "not on the scorecard"
                yield f"{entry.title!r} says that {claim!r} differs, but it is {fate}"


def _split(text: str, marks: str) -> Iterator[tuple[str, str]]:
    """Cut a text at its headings of one level, into each heading and what is under it."""
    parts = re.split(rf"^{marks} (.+)$", text, flags=re.MULTILINE)
    return zip(parts[1::2], parts[2::2], strict=True)
