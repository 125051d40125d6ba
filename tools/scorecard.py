"""Collect the chapters' checks, and set them against the papers' numbered results."""

from collections import Counter
from dataclasses import dataclass
from html import escape

import yaml
from nbformat import NotebookNode

from rsc.notebook.records import MIME, Record, badge, headline, numbers
from tools import corrections
from tools.contents import ROOT, Page
from tools.numbering import NAMES, named

__all__ = ["Result", "collect", "results", "sections"]

_MEANINGS = {
    "Verified": "A theorem, or a claim of ours, holds in a numerical experiment.",
    "Reproduced": "Our value agrees with a published one.",
    "Differs": "Our value does not agree with a published one, and we say what we know of the cause.",
    "Failure detected": "We removed an assumption on purpose, and the check failed as it should.",
}


@dataclass(frozen=True)
class Result:
    """A paper's numbered result: its checks, its corrections, and its chapter or why it is left out."""

    paper: str
    name: str
    about: str
    checks: list[Record]
    chapter: Page | None
    omitted: str
    entries: list[corrections.Entry]


def collect(notebooks: dict[Page, NotebookNode]) -> list[Record]:
    """List every check in reading order, with its chapter and its address in the site."""
    records = []
    for page, notebook in notebooks.items():
        outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
        for number, record in enumerate((data[MIME] for data in outputs if MIME in data), 1):
            records.append({"chapter": page.name, **record, "url": f"{page.docname}.html#check-{number}"})
    return records


def results(records: list[Record], chapters: list[Page]) -> list[Result]:
    """Say what became of each result in book/reference/results.yml."""
    found = []
    papers = yaml.safe_load((ROOT / "book/reference/results.yml").read_text(encoding="utf-8"))
    listed = corrections.entries(corrections.PAGE.text)
    for paper in papers:
        heads = [record["claim"].partition(":")[0] for record in records]
        subjects = [
            named(head)
            if head.startswith(paper["prefix"]) and NAMES.match(head, len(paper["prefix"]))
            else []
            for head in heads
        ]
        others = tuple(other["prefix"] for other in papers if other is not paper and other["prefix"])
        own = [e for e in listed if e.title.startswith(paper["prefix"]) and not e.title.startswith(others)]
        mentions = {page: Counter(named(page.text)) for page in chapters if page.folder in paper["folders"]}
        for name, about in paper["results"].items():
            checks = [record for record, names in zip(records, subjects, strict=True) if name in names]
            counts = {page: count[name] for page, count in mentions.items() if count[name]}
            chapter = max(counts, key=counts.__getitem__, default=None)
            omitted, entries = paper["omitted"].get(name, ""), [e for e in own if name in e.results]
            found.append(Result(paper["title"], name, about, checks, chapter, omitted, entries))
    return found


def sections(records: list[Record], pages: list[Page], scale: str) -> dict[str, str]:
    """Write the parts of the scorecard page, by the name of their marker."""
    by_name = {page.name: page for page in pages}
    counts = Counter(headline(record) for record in records)
    compared = sum(len(record["entries"]) for record in records)
    outcomes = _table(
        ["Outcome", "Checks", "Meaning"],
        [[badge(word), str(counts[word]), meaning] for word, meaning in _MEANINGS.items()],
    )
    outcomes += f"This build, at the {scale} scale, ran {len(records):,} checks on {compared:,} numbers.\n"

    papers: dict[str, list[list[str]]] = {}
    for result in results(records, [page for page in pages if page.number]):
        row = [result.name, escape(result.about) + _corrections(result), *_fate(result, by_name)]
        papers.setdefault(result.paper, []).append(row)
    glance = "".join(
        f"## {title}\n\n" + _table(["Result", "Subject", "Outcome", "Broken on purpose", "Chapter"], rows)
        for title, rows in papers.items()
    )

    every = ""
    for name, page in by_name.items():
        if rows := [_row(record) for record in records if record["chapter"] == name]:
            title = f"{page.number}. {page.title}" if page.number else page.title
            table = _table(["Outcome", "Claim", "Ours", "Expected", "Tolerance"], rows, "rsc-checks")
            every += f":::{{dropdown}} {title.replace('.', chr(92) + '.', 1)} ({len(rows)})\n{table}:::\n\n"
    return {"outcomes": outcomes, "results": glance, "checks": every}


def _fate(result: Result, by_name: dict[str, Page]) -> tuple[str, str, str]:
    """Link each outcome, a detected failure, and each chapter to its first check."""
    if result.checks:
        outcomes = {headline(record): record["url"] for record in reversed(result.checks)}
        chapters = {record["chapter"]: record["url"] for record in reversed(result.checks)}
        broken = outcomes.pop("Failure detected", None)
        return (
            " ".join(_link(outcomes[word], badge(word)) for word in _MEANINGS if word in outcomes),
            _link(broken, "detected") if broken else "",
            ", ".join(
                _link(url, by_name[name].number or "Welcome") for name, url in sorted(chapters.items())
            ),
        )
    if result.omitted or result.chapter is None:
        return escape(result.omitted) or "Not covered", "", ""
    word = "Drawn" if result.name.startswith("Figure") else "Discussed"
    return word, "", _link(f"{result.chapter.docname}.html", result.chapter.number)


def _corrections(result: Result) -> str:
    """Link to the result's entries on the corrections page."""
    notes = [f"{_link(e.url, e.kind)}:{escape(e.title.partition(':')[2])}" for e in result.entries]
    return "".join(f'<div class="rsc-note">{note}</div>' for note in notes)


def _row(record: Record) -> list[str]:
    notes = [
        record["label"] and f"Entry: {record['label']}",
        record.get("reason"),
        record.get("broken_by") and f"Broken by {record['broken_by']}",
    ]
    claim = _link(record["url"], escape(record["claim"])) + _notes(*notes)
    return [badge(headline(record)), claim, *numbers(record, record["relation"])]


def _notes(*notes: str | None) -> str:
    return "".join(f'<div class="rsc-note">{escape(note)}</div>' for note in notes if note)


def _link(url: str, html: object) -> str:
    return f'<a class="reference internal" href="../../{url}">{html}</a>'


def _table(head: list[str], rows: list[list[str]], kind: str = "") -> str:
    """Write a table on one line, which Markdown passes through untouched."""
    html = (
        f'<div class="rsc-scroll"><table class="table rsc-results {kind}"><thead><tr>'
        + "".join(f'<th scope="col">{cell}</th>' for cell in head)
        + "</tr></thead><tbody>"
        + "".join(
            f'<tr><th scope="row">{first}</th>' + "".join(f"<td>{cell}</td>" for cell in rest) + "</tr>"
            for first, *rest in rows
        )
        + "</tbody></table></div>"
    )
    return " ".join(html.split()) + "\n\n"
