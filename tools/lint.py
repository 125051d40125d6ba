"""Run ruff on the code in chapters, which it would otherwise pass unread."""

import json
import subprocess
import sys

import nbformat

from tools.contents import ROOT, Page

__all__ = ["lint"]


def lint(page: Page) -> list[str]:
    """Return ruff's complaints about a page, each with its line in the Markdown file."""
    notebook, lines = page.notebook(), page.text.splitlines()
    command = [sys.executable, "-m", "ruff", "check", "--output-format=json", "--stdin-filename=page.ipynb"]
    report = subprocess.run(
        command, input=nbformat.writes(notebook), capture_output=True, encoding="utf-8", cwd=ROOT
    )
    complaints = []
    for found in json.loads(report.stdout):
        index = (found["cell"] or 1) - 1
        start, first = notebook.metadata.source_map[index], notebook.cells[index].source.partition("\n")[0]
        offset = next((n for n in range(start, len(lines)) if lines[n].strip() == first.strip()), start)
        line = offset + found["location"]["row"]
        complaints.append(f"{page.docname}.md:{line}: {found['code']} {found['message']}")
    return complaints
