"""Look up what a deck may draw: the chapters' statements, equations, figures, cells and quoted numbers."""

import difflib
import textwrap
from collections.abc import Callable
from functools import cache

from nbformat import NotebookNode

from tools import myst, plain
from tools.cells import code_cells, figure_options
from tools.contents import BuildError, Page

__all__ = ["Chapters"]


class Chapters:
    """The book as the decks see it. `executed` gives a page with its outputs, and is asked only at need."""

    def __init__(self, pages: list[Page], executed: Callable[[Page], NotebookNode]) -> None:
        self.texts = {page: page.text for page in pages}
        self.homes: dict[str, Page] = {}
        for page, text in self.texts.items():
            for label in myst.defined_labels(text):
                self.homes[label] = page

        # Each of these takes a page, and works on it only once.
        self._executed = cache(executed)
        self._blocks = cache(_blocks_of)
        self._names = cache(lambda page: plain.names([page]))
        self._quotes = cache(lambda page: plain.quotes(self._executed(page)))

    def home(self, label: str) -> Page:
        """Find the page that defines a label."""
        if label in self.homes:
            return self.homes[label]
        message = f"no chapter has the label {label!r}."
        near = difflib.get_close_matches(label, self.homes, n=1)
        if near:
            message += f" Did you mean {near[0]}?"
        raise BuildError(message)

    def name(self, label: str) -> str:
        """Say what the book calls a label: "(4.2)", "Fig. 4.1", or a statement's name."""
        names = self._names(self.home(label))
        return names[label]

    def statement(self, label: str) -> myst.Directive | None:
        for block in self._blocks(self.home(label)):
            if isinstance(block, str):
                continue
            if block.is_statement and block.options.get("label") == label:
                return block
        return None

    def equation(self, label: str) -> str | None:
        for block in self._blocks(self.home(label)):
            if isinstance(block, str):
                for tex, its_label in myst.EQUATION.findall(block):
                    if its_label == label:
                        return textwrap.dedent(tex).strip()
        return None

    def figure(self, label: str) -> NotebookNode | None:
        notebook = self._executed(self.home(label))
        for cell in notebook.cells:
            if figure_options(cell).get("name") == label:
                return cell
        return None

    def cell(self, label: str, containing: str) -> NotebookNode:
        """Find the one code cell that holds some text, in the chapter that has a label."""
        page = self.home(label)
        notebook = self._executed(page)
        cells = [cell for cell in code_cells(notebook) if containing in cell.source]
        if len(cells) != 1:
            raise BuildError(f"{len(cells)} cells of {page.name} hold {containing!r}. :with: must pick one.")
        return cells[0]

    def quote(self, name: str) -> str:
        """Give a quoted number. Only a page whose source mentions its name is run to look for it."""
        homes = []
        for page, text in self.texts.items():
            is_mentioned = f'quote("{name}"' in text or f"{{glue:text}}`{name}`" in text
            if is_mentioned and page.is_notebook and name in self._quotes(page):
                homes.append(page)
        if not homes:
            raise BuildError(f"no chapter quotes a number called {name!r}.")
        if len(homes) > 1:
            raise BuildError(f"{homes[0].name} and {homes[1].name} both quote {name!r}. Rename one.")
        return self._quotes(homes[0])[name]


def _blocks_of(page: Page) -> list[str | myst.Directive]:
    """List the prose and the directives of a page, at every depth."""
    blocks: list[str | myst.Directive] = []
    for cell in page.notebook().cells:
        if cell.cell_type == "markdown":
            blocks += myst.nested_blocks(cell.source)
    return blocks
