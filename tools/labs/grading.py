"""Grade a folder of submissions, and write a row for each student on the class list."""

import argparse
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

import rsc

from . import options, running, sources, submissions
from .sources import POINTS, Lab, LabError

__all__ = ["grade", "main"]

COLUMNS = ["id", "total", "possible", "reason", "file", "feedback"]  # beside those that a lab names
LONGEST = 30_000  # characters; a spreadsheet's cell holds a few more
_ERRORS_SHOWN = 3  # of those that a notebook's cells raised
_LONGEST_ERROR = 300  # characters
_INTERRUPTED = 130  # the exit status that a shell gives to Ctrl-C

# The characters that a workbook cannot hold.
_UNPRINTABLE = re.compile(r"[\0-\10\13-\37\ud800-\udfff\ufffe\uffff]")


def grade(asked: argparse.Namespace, start: Path) -> None:
    """Carry out the command. Its paths are relative to `start`."""
    lab = sources.find(asked.lab)
    folder = start / asked.folder
    output = start / (asked.output or f"grades-{lab.number}.csv")
    identifiers = submissions.roster(start / asked.roster)
    patterns = [asked.pattern] if asked.pattern else submissions.PATTERNS
    owned, strays = submissions.files(folder, identifiers, patterns)

    if not asked.timeout > 0:
        raise LabError("--timeout must be a positive number of seconds.")
    _check_output(output)
    if not any(owned.values()):
        seen = f"It has {strays[0]}; use --pattern to say how files are named." if strays else "It has none."
        raise LabError(f"No notebook in {folder} is named {' or '.join(patterns)}. {seen}")
    _check_columns(lab)
    if not find_spec("otter"):
        raise LabError(
            "Grading needs otter-grader. Install the requirements.txt that came with this program."
        )

    print(f"Grading {lab.name}. This runs the students' code with your permissions.", flush=True)
    rows = []
    for identifier, names in owned.items():
        report = _mark(lab, identifier, folder, names, asked.timeout)
        row = _row(lab, identifier, names, report)
        rows.append(row)
        rsc.write_table(pd.DataFrame(rows), output)  # each time, so that an interruption loses nothing
        summary = f"{identifier}: {row['total']} of {row['possible']}. {row['reason']}"
        print(summary.strip(), flush=True)
    for name in strays:
        print(f"Not graded, since it matches nobody on the class list: {name!r}")
    print(f"Open {output}")


def _check_output(output: Path) -> None:
    if output.suffix.lower() not in (".csv", ".xlsx") or not output.parent.is_dir():
        raise LabError(f"--output must be a .csv or .xlsx file in a folder that exists, not {output}.")
    if output.exists():
        raise LabError(f"{output} exists, and may hold your own marks. Move it, or give another --output.")


def _check_columns(lab: Lab) -> None:
    columns = [*COLUMNS, *lab.tasks, *lab.answers, *lab.written]
    for name in columns:
        if columns.count(name) > 1:
            raise LabError(f"Two columns of the grades would be called {name!r}. Rename one in {lab.name}.")


def _mark(lab: Lab, identifier: str, folder: Path, names: list[str], seconds: float) -> dict[str, Any]:
    """Give the report of `running.run` on a student's notebook, with its `written` answers added."""
    if not names:
        return {"reason": "No submission."}
    if len(names) > 1:
        return {"reason": "Several notebooks. Keep one, and grade again."}
    try:
        submission = submissions.read(folder / names[0], lab)
    except ValueError as error:
        return {"reason": str(error)}
    report = running.run(lab, identifier, submission.code, seconds)
    return {**report, "written": submission.written}


def _row(lab: Lab, identifier: str, names: list[str], report: dict[str, Any]) -> dict[str, Any]:
    """Lay out one student's row of the grades."""
    earned = report.get("scores", {})
    scores = {}
    for name in [*lab.tasks, *lab.answers]:
        scores[name] = round(earned.get(name, 0))

    if "reason" in report:
        reason = report["reason"]
    elif any(scores.values()):
        reason = ""
    else:
        reason = "The notebook ran, and no test passed."

    no_answers = dict.fromkeys(lab.written, "")
    row = {
        "id": identifier,
        "total": sum(scores.values()),
        "possible": POINTS * len(scores),
        "reason": reason,
        **scores,
        "file": "\n".join(names),
        "feedback": _feedback(list(scores), report),
        **report.get("written", no_answers),
    }
    for column, value in row.items():
        if isinstance(value, str):
            row[column] = _printable(value)
    return row


def _feedback(tests: list[str], report: dict[str, Any]) -> str:
    """Say why each test failed, and what the notebook's cells raised."""
    faults = report.get("faults", {})
    lines = [f"{name}: {faults[name]}" for name in tests if name in faults]
    errors = report.get("errors", [])
    for error in errors[:_ERRORS_SHOWN]:
        lines.append(f"A cell raised {error[:_LONGEST_ERROR]}")
    return "\n".join(lines)


def _printable(text: str) -> str:
    text = _UNPRINTABLE.sub("", text)
    if len(text) > LONGEST:
        return f"{text[:LONGEST]} [The rest is in the notebook.]"
    return text


def main() -> int:
    """The bundle's grade.py."""
    parser = argparse.ArgumentParser(prog="python grade.py", description=options.ABOUT)
    options.add_to(parser)
    try:
        grade(parser.parse_args(), Path.cwd())
    except LabError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
