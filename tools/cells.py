"""Read the parts of a notebook that several of the tools need."""

from typing import Any

from nbformat import NotebookNode

__all__ = ["code_cells", "figure_options", "output_data", "tags"]


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def figure_options(cell: NotebookNode) -> dict[str, str]:
    """Give the `name` and `caption` of a cell's figure. The result is empty if it has none."""
    return cell.metadata.get("mystnb", {}).get("figure") or {}


def output_data(cells: list[NotebookNode]) -> list[dict[str, Any]]:
    """List what the cells display, in order. Each item maps a MIME type to the content in that type."""
    found = []
    for cell in cells:
        for output in cell.get("outputs", []):
            if "data" in output:
                found.append(output["data"])
    return found
