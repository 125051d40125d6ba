"""Folded cells that show nothing but checks, which the page tucks away behind one small button."""

from nbformat import NotebookNode

from rsc.notebook.quotes import PREFIX
from rsc.notebook.records import MIME
from tools.cells import tags

__all__ = ["tuck"]

_QUIET = "rsc-quiet"  # the tag that book.css looks for


def tuck(notebook: NotebookNode) -> None:
    """Join each run of such cells into one, and tag it for book.css."""
    cells: list[NotebookNode] = []
    lines: list[int] = []
    for cell, line in zip(notebook.cells, notebook.metadata.source_map, strict=True):
        if _is_quiet(cell):
            if cells and _QUIET in tags(cells[-1]):
                previous = cells[-1]
                previous.source += f"\n\n{cell.source}"
                previous.outputs += cell.outputs
                continue
            cell.metadata.tags.append(_QUIET)
            options = cell.metadata.setdefault("mystnb", {})
            options.update(code_prompt_show="code", code_prompt_hide="code")
        cells.append(cell)
        lines.append(line)
    notebook.cells = cells
    notebook.metadata.source_map = lines


def _is_quiet(cell: NotebookNode) -> bool:
    if cell.cell_type != "code":
        return False
    tags_on_display = set(tags(cell)) - {"parameters", "progress"}
    if tags_on_display != {"hide-input"}:
        return False
    if "code_prompt_show" in cell.metadata.get("mystnb", {}):
        return False  # the author has named this fold, and so wants the reader to notice it
    return all(_is_check_or_quote(output) for output in cell.outputs)


def _is_check_or_quote(output: NotebookNode) -> bool:
    data = output.get("data", {})
    return MIME in data or PREFIX + "text/plain" in data
