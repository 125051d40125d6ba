"""Run ruff on the code in chapters, which it would otherwise pass unread."""

import json
import subprocess
import sys

import nbformat
from nbformat import NotebookNode

from tools.contents import ROOT, Page

__all__ = ["lint"]

_RUFF = [sys.executable, "-m", "ruff", "check", "--output-format=json", "--stdin-filename=page.ipynb"]


def lint(pages: list[Page]) -> list[str]:
    """Return ruff's complaints about some pages, each with its line in the Markdown file."""
    complaints = []
    for page in pages:
        notebook = page.notebook()
        text = nbformat.writes(notebook)
        report = subprocess.run(_RUFF, input=text, capture_output=True, encoding="utf-8", cwd=ROOT)
        for found in json.loads(report.stdout):
            cell_number = found["cell"] or 1
            line = _lines_before(page, notebook, cell_number - 1) + found["location"]["row"]
            complaints.append(f"{page.docname}.md:{line}: {found['code']} {found['message']}")
    return complaints


def _lines_before(page: Page, notebook: NotebookNode, index: int) -> int:
    """Count the lines of the file that precede a cell's code, its fence and its options included."""
    lines = page.text.splitlines()
    fence = notebook.metadata.source_map[index]
    source = notebook.cells[index].source
    first_line = source.partition("\n")[0].strip()
    for position in range(fence, len(lines)):
        if lines[position].strip() == first_line:
            return position
    return fence
