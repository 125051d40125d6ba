"""Tell the site's search where a term is defined, and where a paper's numbered result is treated.

Sphinx's search drops numbers and symbols, so by itself it cannot find "Theorem 5" or tell "TS+" from "TS". It
does match an index entry whole, and ranks that first. scorer.js breaks the ties.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from docutils import nodes
from sphinx import addnodes
from sphinx_proof.nodes import unenumerable_node

from tools import myst
from tools.contents import Page
from tools.numbering import named
from tools.scorecard import Result

__all__ = ["GLOSSARY", "Term", "add_entries", "glossary"]

GLOSSARY = Page("book/reference/glossary")
_TOP = ""  # the anchor that leads to the top of a page


@dataclass(frozen=True)
class Term:
    """An entry of the glossary: its names, and the label of the first chapter that it links to."""

    names: list[str]
    chapter: str

    def belongs_to(self, page: Page) -> bool:
        return myst.has_target(page.text, self.chapter)

    def occurs_in(self, text: str) -> bool:
        """Say whether a text has one of the names as whole words, or its plural. "TS+" does not hold "TS"."""
        any_name = "|".join(re.escape(_plain(name)) for name in self.names)
        found = re.search(rf"(?<!\w)({any_name})s?(?![\w+])", _plain(text))
        return found is not None


def glossary() -> list[Term]:
    """Read the glossary. A term's names are on lines of their own, above its indented definition."""
    terms = []
    for block in myst.blocks(GLOSSARY.text):
        if isinstance(block, myst.Directive) and block.name == "glossary":
            for entry in re.split(r"\n\n+(?=\S)", block.body):
                names = re.findall(r"^\S.*", entry, re.MULTILINE)
                terms.append(Term(names, _first_chapter(entry)))
    return terms


def _first_chapter(entry: str) -> str:
    for label in myst.linked_labels(entry):
        if label.startswith("ch-"):
            return label
    return ""


def add_entries(doctree: nodes.document, page: Page, terms: list[Term], results: list[Result]) -> None:
    """Give a chapter an index entry for each of its terms, statements and numbered results."""
    found = [*_terms(doctree, page, terms), *_statements(doctree), *_checked(page, results)]
    anchors: dict[str, str] = {}
    for name, anchor in found:
        anchors.setdefault(name.lower(), anchor)

    entries = []
    for name, anchor in anchors.items():
        spaced = _plain(name)
        hyphenated = spaced.replace(" ", "-")
        for spelling in sorted({name, spaced, hyphenated}):
            text = spelling.replace(";", ",")  # to Sphinx, a semicolon begins a subentry
            entries.append(("single", text, anchor, "main", None))
    doctree.append(addnodes.index(entries=entries))


def _terms(doctree: nodes.document, page: Page, terms: list[Term]) -> Iterator[tuple[str, str]]:
    """Yield the names of the chapter's terms, each with its anchor."""
    bold = list(doctree.findall(nodes.strong))
    for term in terms:
        if term.belongs_to(page):
            anchor = _definition(term, bold)
            for name in term.names:
                yield name, anchor


def _definition(term: Term, bold: list[nodes.strong]) -> str:
    """Lead to the first section that sets a term in bold, or else to the top of its chapter."""
    for words in bold:
        if term.occurs_in(words.astext()):
            return _section_around(words)
    return _TOP


def _section_around(node: nodes.Element) -> str:
    while node.parent is not None:
        node = node.parent
        if isinstance(node, nodes.section):
            return node["ids"][0]
    return _TOP


def _statements(doctree: nodes.document) -> Iterator[tuple[str, str]]:
    """Yield each statement's own name and the papers' numbers for it, each with its anchor."""
    for statement in doctree.findall(unenumerable_node):
        title = statement.children[0]
        anchor = statement["ids"][0]
        for part in title.findall(nodes.inline):
            if "statement-name" in part["classes"] and part.astext():
                yield part.astext(), anchor
        for name in named(title.astext()):
            yield name, anchor


def _checked(page: Page, results: list[Result]) -> Iterator[tuple[str, str]]:
    """A table, a figure or a remark has no statement. It belongs to the chapter that checks it most."""
    for result in results:
        if result.name.startswith(("Theorem", "Lemma")):
            continue
        if result.checks:
            chapters = [record["chapter"] for record in result.checks]
            [(busiest, _)] = Counter(chapters).most_common(1)
            if busiest == page.name:
                first = result.checks[chapters.index(busiest)]
                yield result.name, first["url"].partition("#")[2]
        elif result.chapter == page:
            yield result.name, _TOP


def _plain(text: str) -> str:
    """Spell a text in lower case, with straight apostrophes, and with single spaces in place of hyphens."""
    text = text.lower().replace("’", "'")
    words = text.replace("-", " ").split()
    return " ".join(words)
