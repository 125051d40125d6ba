"""The record of a check, as plain text and as a table."""

import math
from html import escape
from typing import Any

MIME = "application/vnd.rsc.check.v1+json"
OPEN_ROWS = 4  # a longer table shows its tightest entry and folds the rest
FOLDED_ROWS = 200

Record = dict[str, Any]

_SIGNS = {">=": "≥ ", "<=": "≤ "}
_COLORS = {
    "Verified": "#00795A",
    "Reproduced": "#0072B2",
    "Differs": "#9A6700",
    "Failure detected": "#8A4F9E",
    "Failed": "#C0331B",
}


def headline(record: Record) -> str:
    """Give the outcome in a word or two."""
    if "broken_by" in record and record["status"] != "failed":
        return "Failure detected"
    return record["status"].capitalize()


def badge(word: str) -> str:
    """Set an outcome on its color. The styles are inline, so that Jupyter shows what the book does."""
    return (
        f'<span class="rsc-badge" style="background:{_COLORS[word]};color:#fff;border-radius:.3em;'
        f'padding:.1em .5em;font-size:.85em;font-weight:600;white-space:nowrap">{word}</span>'
    )


def numbers(entry: Record, relation: str) -> tuple[str, str, str]:
    """Format the value, what was expected and the tolerance, to the digits that the error allows."""
    value, se, expected, tolerance = (entry[key] for key in ("value", "se", "expected", "tolerance"))
    decimals = max(0, 1 - math.floor(math.log10(se))) if se else 0
    if se and decimals <= 8:
        ours, theirs = f"{value:,.{decimals}f} ± {se:,.{decimals}f}", f"{expected:,.{decimals}f}"
    else:
        size = max(abs(value), abs(expected))
        needed = math.ceil(math.log10(size) - math.log10(tolerance)) + 1 if size and tolerance else 0
        digits = min(max(needed, 6), 10)
        ours, theirs = f"{value:,.{digits}g}" + (f" ± {se:.2g}" if se else ""), f"{expected:,.{digits}g}"
    if tolerance >= 10:
        allowed = f"{tolerance:,.0f}"
    else:
        allowed = f"{tolerance:#.2g}".rstrip(".") if tolerance else "0"
    return ours, _SIGNS.get(relation, "") + theirs, allowed


def describe(entry: Record, relation: str) -> str:
    """Put one entry on a line."""
    ours, theirs, allowed = numbers(entry, relation)
    label = f"{entry['label']}: " if entry["label"] else ""
    return f"{label}{ours}, expected {theirs}, tolerance {allowed}: {_verdict(entry, relation)}"


def bundle(record: Record) -> dict[str, Any]:
    """Make the MIME bundle of a check: the record itself, plain text and HTML."""
    entries, relation, word = record["entries"], record["relation"], headline(record)
    folded = len(entries) > OPEN_ROWS
    tightest = next(
        e for e in entries if all(e[key] == record[key] for key in ("label", "value", "expected"))
    )
    shown = [tightest] if folded else entries
    notes = [record["reason"]] if "reason" in record else []
    if "broken_by" in record:
        notes.append(f"Broken on purpose: {record['broken_by']}")

    lines = [describe(entry, relation) for entry in shown]
    body = _table(shown, relation)
    if folded:
        failures = sum(not entry["holds"] for entry in entries)
        summary = (
            f"The worst of {len(entries):,} entries; {failures:,} failed."
            if failures
            else f"The tightest of {len(entries):,} entries, all of which pass."
        )
        lines.append(summary)
        more = "Show all" if len(entries) <= FOLDED_ROWS else f"Show the first {FOLDED_ROWS}"
        body += (
            f"<details><summary>{summary} {more}</summary>{_table(entries[:FOLDED_ROWS], relation)}</details>"
        )
    html = (
        f'<div class="rsc-check" style="border-left:3px solid {_COLORS[word]};padding:.3em .8em">'
        f'<div class="rsc-claim">{badge(word)} {escape(record["claim"])}</div>{body}'
        + "".join(f'<div class="rsc-note">{escape(note)}</div>' for note in notes)
        + "</div>"
    )
    text = "\n  ".join([f"{word}. {record['claim']}", *lines, *notes])
    return {MIME: record, "text/plain": text, "text/html": html}


def _verdict(entry: Record, relation: str) -> str:
    passed, failed = {"=": ("agrees", "fails"), "!=": ("differs", "agrees")}.get(relation, ("holds", "fails"))
    return passed if entry["holds"] else failed


def _table(entries: list[Record], relation: str) -> str:
    first = 0 if any(entry["label"] for entry in entries) else 1
    ours = "Value ± s.e." if any(entry["se"] for entry in entries) else "Value"
    head = ["Entry", ours, "Published" if relation == "!=" else "Expected", "Tolerance", "Verdict"]
    rows = [[entry["label"], *numbers(entry, relation), _verdict(entry, relation)] for entry in entries]
    return (
        '<div class="rsc-scroll" style="overflow-x:auto"><table style="margin-left:0"><thead><tr>'
        + "".join(f'<th scope="col">{cell}</th>' for cell in head[first:])
        + "</tr></thead><tbody>"
        + "".join("<tr>" + "".join(f"<td>{escape(c)}</td>" for c in row[first:]) + "</tr>" for row in rows)
        + "</tbody></table></div>"
    )
