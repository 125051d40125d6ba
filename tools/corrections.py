"""Read the corrections page, and find where it disagrees with the chapters or with their checks.

An *entry* is a third-level heading of that page and what follows it. Its title names the papers' results
before a colon, and the scorecard shows it beside those. A line ``<!-- differs: CLAIM -->`` cites a check that
it explains. A *box* is a directive in a chapter whose title begins with "Correction".
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from docutils.nodes import make_id

from rsc.notebook.records import Record
from tools import myst
from tools.contents import BuildError, Page
from tools.numbering import named

__all__ = ["PAGE", "Entry", "disagreements", "entries"]

PAGE = Page("book/reference/corrections")

_AMENDED = "Amended"
_UNMATCHED = "Not matched"
_KINDS = {  # by the heading of the section
    "What matters in practice": _AMENDED,
    "Statements that need amending": _AMENDED,
    "Numbers that were obtained in another way": "Note",
    "Results that we could not match": _UNMATCHED,
    "Misprints": "Misprint",
}
_BOX = re.compile(rf"^({myst.FENCE})\{{\w+\}} Correction\b.*?\n(?P<body>.*?)^\1$", re.MULTILINE | re.DOTALL)
_STATEMENT_TITLE = re.compile(r"\{prf:(?!proof)\w+\} (.+)")


@dataclass(frozen=True)
class Entry:
    """One correction, with the labels that it links to and the claims of the checks that it cites."""

    kind: str
    title: str
    labels: list[str]
    claims: list[str]

    @property
    def results(self) -> list[str]:
        before_colon = self.title.partition(":")[0]
        return named(before_colon)

    @property
    def url(self) -> str:
        return f"{PAGE.docname}.html#{make_id(self.title)}"

    def links_to(self, chapter: Page) -> bool:
        return any(myst.has_target(chapter.text, label) for label in self.labels)


def entries(text: str) -> list[Entry]:
    """List the entries in the text of the corrections page."""
    found = []
    for heading, section in _split(text, "##"):
        if heading not in _KINDS:
            raise BuildError(f"{PAGE.docname}.md: tools/corrections.py has no section called {heading!r}")
        for title, body in _split(section, "###"):
            labels = myst.linked_labels(body)
            claims = re.findall(r"<!-- differs: (.+?) -->", body)
            found.append(Entry(_KINDS[heading], title, labels, claims))
    return found


def _split(text: str, marks: str) -> Iterator[tuple[str, str]]:
    """Cut a text at its headings of one level, into each heading and what is under it."""
    parts = re.split(rf"^{marks} (.+)$", text, flags=re.MULTILINE)
    headings = parts[1::2]
    bodies = parts[2::2]
    return zip(headings, bodies, strict=True)


def disagreements(
    listed: list[Entry], chapters: list[Page], records: list[Record] | None = None
) -> list[str]:
    """Say where the entries and the chapters disagree. With `records`, compare their checks too."""
    found: list[str] = []
    for chapter in chapters:
        found += _boxes_without_entries(chapter, listed)
    for entry in listed:
        found += _faults_of_entry(entry, chapters)
    if records is not None:
        found += _checks_without_entries(records, listed, chapters)
        found += _claims_that_do_not_differ(records, listed)
    return found


def _boxes_without_entries(chapter: Page, listed: list[Entry]) -> Iterator[str]:
    boxes = list(_BOX.finditer(chapter.text))
    own = [entry for entry in listed if entry.kind != _UNMATCHED and entry.links_to(chapter)]
    if len(own) < len(boxes):
        yield f"{chapter.name} has {len(boxes)} Correction boxes, but {len(own)} entries link to it"
    for box in boxes:
        results = named(box["body"])
        if not results:
            continue
        subject = results[0]
        if not any(subject in entry.results for entry in own):
            yield f"{chapter.name} corrects {subject}, but no entry on that links to it"


def _faults_of_entry(entry: Entry, chapters: list[Page]) -> Iterator[str]:
    linked = [chapter for chapter in chapters if entry.links_to(chapter)]
    if not linked:
        yield f"{entry.title!r} links to no chapter"
    elif entry.kind == _AMENDED:
        corrected: set[str] = set()
        for chapter in linked:
            corrected.update(_corrected(chapter.text))
        missing = [name for name in entry.results if name not in corrected]
        if missing:
            yield f"{entry.title!r} amends {missing[0]}, but no Correction box in its chapters names that"
    if entry.kind == _UNMATCHED and not entry.claims:
        yield f"{entry.title!r} is called unmatched, but cites no check"


def _corrected(text: str) -> Iterator[str]:
    """Yield the results that a chapter's boxes name. One that names none concerns the statement above."""
    for box in _BOX.finditer(text):
        results = named(box["body"])
        titles_above = _STATEMENT_TITLE.findall(text[: box.start()])
        if not results and titles_above:
            results = named(titles_above[-1])
        yield from results


def _checks_without_entries(
    records: list[Record], listed: list[Entry], chapters: list[Page]
) -> Iterator[str]:
    by_name = {chapter.name: chapter for chapter in chapters}
    for record in records:
        if record["status"] != "differs":
            continue
        claim = record["claim"]
        name = record["chapter"]
        citing = [entry for entry in listed if claim in entry.claims]
        if not any(entry.links_to(by_name[name]) for entry in citing):
            yield f"{claim!r} differs in {name}, but no entry cites it and links there"


def _claims_that_do_not_differ(records: list[Record], listed: list[Entry]) -> Iterator[str]:
    unbroken = [record for record in records if "broken_by" not in record]
    for entry in listed:
        for claim in entry.claims:
            statuses = {record["status"] for record in unbroken if record["claim"] == claim}
            if statuses != {"differs"}:
                outcome = " and ".join(sorted(statuses)) or "not on the scorecard"
                yield f"{entry.title!r} says that {claim!r} differs, but it is {outcome}"
