"""Folded cells that show nothing but checks, which the page tucks away behind one small button."""

from nbformat import NotebookNode

from rsc.notebook.quotes import PREFIX
from rsc.notebook.records import MIME

__all__ = ["tuck"]


def tuck(notebook: NotebookNode) -> None:
    """Join each run of such cells into one, and tag it for book.css."""
    cells: list[NotebookNode] = []
    lines: list[int] = []
    for cell, line in zip(notebook.cells, notebook.metadata.source_map, strict=True):
        if _is_quiet(cell):
            if cells and "rsc-quiet" in cells[-1].metadata.get("tags", []):
                cells[-1].source += f"\n\n{cell.source}"
                cells[-1].outputs += cell.outputs
                continue
            cell.metadata.tags.append("rsc-quiet")
            cell.metadata.setdefault("mystnb", {}).update(code_prompt_show="code", code_prompt_hide="code")
        cells.append(cell)
        lines.append(line)
    notebook.cells, notebook.metadata.source_map = cells, lines


def _is_quiet(cell: NotebookNode) -> bool:
    """A cell with a prompt of its own is one that the author wants the reader to notice."""
    return (
        cell.cell_type == "code"
        and set(cell.metadata.get("tags", [])) - {"parameters", "progress"} == {"hide-input"}
        and "code_prompt_show" not in cell.metadata.get("mystnb", {})
        and all({MIME, PREFIX + "text/plain"} & set(output.get("data", {})) for output in cell.outputs)
    )
