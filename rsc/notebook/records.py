"""The record of a check, as plain text and as a line that opens to a table."""

import math
import re
import sys
import unicodedata
from html import escape
from typing import Any

MIME = "application/vnd.rsc.check.v1+json"
TEXT_ROWS = 4  # of a longer table, plain text gives only the tightest entry
TABLE_ROWS = 200

Record = dict[str, Any]

_SIGNS = {">=": "≥ ", "<=": "≤ "}
_COLORS = {
    "Verified": "#00795A",
    "Reproduced": "#0072B2",
    "Differs": "#9A6700",
    "Failure detected": "#8A4F9E",
    "Failed": "#C0331B",
}
_SPELLINGS = {"≥": ">=", "≤": "<=", "±": "+/-", "−": "-", "√": "sqrt "}

# A cause that cannot follow "With": it opens with a gerund, or has a verb outside any subordinate clause.
_NO_NOUN_PHRASE = re.compile(
    r"\w+ing |((?!\b(that|which|whose|as if)\b).)*\b(is|are|do|does|has|have|can|(act|change|depend)s?)\b"
)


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
    return {MIME: record, "text/plain": _printable(_text(record)), "text/html": _html(record)}


def _breakage(record: Record) -> str:
    """Say what was broken, and then what became of the claim."""
    cause = record["broken_by"].strip().rstrip(".")
    outcome = "should fail, but holds" if record["status"] == "failed" else "fails, as it should"
    if re.match(r"(with|without|when|if) ", cause, re.IGNORECASE):
        lead = f"{cause},"
    elif _NO_NOUN_PHRASE.match(cause):
        lead = f"{cause}:"  # reads well after any words, so a wrong guess does no harm
    else:
        lead = f"With {cause},"
    if re.match(r"[a-z]{2}|a ", lead):  # a symbol such as h keeps its case
        lead = lead[0].upper() + lead[1:]
    return f"{lead} the claim {outcome}."


def _tightest(record: Record) -> list[str]:
    """Sum up a long table by the entry closest to failing, or furthest past it."""
    entries = record["entries"]
    entry = next(e for e in entries if all(e[key] == record[key] for key in ("label", "value", "expected")))
    failures = sum(not e["holds"] for e in entries)
    return [
        describe(entry, record["relation"]),
        f"The worst of {len(entries):,} entries; {failures:,} failed."
        if failures
        else f"The tightest of {len(entries):,} entries, all of which pass.",
    ]


def _text(record: Record) -> str:
    entries, word = record["entries"], headline(record)
    if "broken_by" in record:
        lines = [("Failed. " if word == "Failed" else "") + _breakage(record), f"Claim: {record['claim']}"]
    else:
        lines = [f"{word}. {record['claim']}"]
    long = len(entries) > TEXT_ROWS
    lines += _tightest(record) if long else [describe(entry, record["relation"]) for entry in entries]
    return "\n  ".join(lines + ([record["reason"]] if "reason" in record else []))


def _html(record: Record) -> str:
    """Write the line and what it opens to. A check that stops the notebook is open already."""
    entries, word, line = record["entries"], headline(record), escape(record["claim"])
    if "broken_by" in record:
        line = f'{escape(_breakage(record))} <span class="rsc-subject" style="opacity:.75">{line}</span>'
    if word != "Failure detected":
        line = f"{badge(word)} {line}"
    notes = [record["reason"]] if "reason" in record else []
    if len(entries) > TEXT_ROWS:
        entry, count = _tightest(record)
        notes.append(f"{count} Entry {entry}.")
    if len(entries) > TABLE_ROWS:
        notes.append(f"The table shows the first {TABLE_ROWS}.")
    return (
        f'<details class="rsc-check" style="margin:0;border-left:3px solid {_COLORS[word]};padding:.2em .6em"'
        + (" open>" if word == "Failed" else ">")
        + f'<summary style="cursor:pointer"><span class="rsc-claim">{line}</span></summary>'
        + "".join(f'<div class="rsc-note">{escape(note)}</div>' for note in notes)
        + f"{_table(entries[:TABLE_ROWS], record['relation'])}</details>"
    )


def _printable(text: str) -> str:
    """Spell out the characters that the console's encoding lacks: ≥ as >=, α as alpha."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spell(character: str) -> str:
        if character.encode(encoding, "ignore"):
            return character
        if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
            return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        return _SPELLINGS.get(character) or character.encode("ascii", "backslashreplace").decode()

    return "".join(map(spell, text))


def _verdict(entry: Record, relation: str) -> str:
    passed, failed = {"=": ("agrees", "fails"), "!=": ("differs", "agrees")}.get(relation, ("holds", "fails"))
    return passed if entry["holds"] else failed


def _table(entries: list[Record], relation: str) -> str:
    first = 0 if any(entry["label"] for entry in entries) else 1
    ours = "Value ± s.e." if any(entry["se"] for entry in entries) else "Value"
    head = ["Entry", ours, "Published" if relation == "!=" else "Expected", "Tolerance", "Verdict"]
    rows = [[entry["label"], *numbers(entry, relation), _verdict(entry, relation)] for entry in entries]
    return (
        '<div class="rsc-scroll" style="overflow:auto;max-height:24em">'
        '<table style="margin-left:0"><thead><tr>'
        + "".join(f'<th scope="col">{cell}</th>' for cell in head[first:])
        + "</tr></thead><tbody>"
        + "".join("<tr>" + "".join(f"<td>{escape(c)}</td>" for c in row[first:]) + "</tr>" for row in rows)
        + "</tbody></table></div>"
    )
