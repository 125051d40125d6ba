"""Theorem-like blocks that carry the papers' own numbers, on top of sphinx-proof."""

import re
from dataclasses import dataclass

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator
from sphinx_proof.nodes import proof_node, unenumerable_node

from tools.typography import span, without_tex

__all__ = ["Title", "prefix", "setup", "split"]

_KINDS = "theorem|lemma|proposition|corollary|definition|remark|algorithm|procedure|assumption"
_AUTOMATIC_LABEL = re.compile(rf"({_KINDS})-\d+")  # what sphinx-proof gives a statement that has none


@dataclass(frozen=True)
class Title:
    """A statement's title: what it claims, and the subtitle that says where it comes from."""

    name: str
    source: str = ""


def split(title: str) -> Title:
    """Take the parenthesis that ends a title as its subtitle, unless it follows no space, as in V(x)."""
    opening = _start_of_last_parenthesis(title)
    if opening is None:
        return Title(title)
    before = title[:opening]
    inside = title[opening + 1 : -1]
    if before.strip() and before[-1].isspace():
        return Title(before.rstrip(), inside)
    return Title(title)


def _start_of_last_parenthesis(title: str) -> int | None:
    """Find the "(" that matches a ")" at the very end of a title."""
    if not title.endswith(")"):
        return None
    depth = 0
    for position in reversed(range(len(title))):
        if title[position] == ")":
            depth += 1
        elif title[position] == "(":
            depth -= 1
        if depth == 0:
            return position
    return None


def prefix(kind: str, name: str) -> str:
    """Give the word that goes before a name: none for "Stein's lemma", which says what it is."""
    begins_with_a_kind = re.match(rf"({_KINDS})s?\b", name, re.IGNORECASE)
    # With a number after it, as in "The converse of Theorem 5", the word names another statement.
    has_its_own_kind = re.search(rf"\b{kind}\b(?! (EC\.|\d))", name, re.IGNORECASE)
    if begins_with_a_kind or has_its_own_kind:
        return ""
    if not name.strip():
        return kind.capitalize()
    return f"{kind.capitalize()}: "


def setup(app: Sphinx) -> None:
    app.add_node(unenumerable_node, override=True, html=(_visit, _depart))
    app.connect("doctree-read", _tidy_statements)
    app.connect("doctree-read", _tidy_proofs)


def _tidy_statements(app: Sphinx, doctree: nodes.document) -> None:
    """Complete the titles, let {ref} reach the labels, and drop the ids that sphinx-proof repeats."""
    registry = app.env.domaindata["std"]
    docname = app.env.docname
    for statement in doctree.findall(unenumerable_node):
        title, content = statement.children[:2]
        called = _arrange(title, statement["realtype"])
        title["ids"] = []
        body = nodes.container("", *content.children, classes=["statement"])
        statement.replace(content, body)

        label = statement["label"]
        if not _AUTOMATIC_LABEL.fullmatch(label):
            registry["anonlabels"][label] = (docname, label)
            registry["labels"][label] = (docname, label, called)


def _tidy_proofs(app: Sphinx, doctree: nodes.document) -> None:
    """Mark each proof for book.css, drop its repeated id, and set its first word in italics."""
    for proof in doctree.findall(proof_node):
        content = proof[0]
        content["ids"] = []
        content["classes"].append("derivation")
        first = next(proof.findall(nodes.Text))
        if first.startswith("Proof."):
            word = nodes.emphasis("", "Proof.")
            rest = nodes.Text(first.removeprefix("Proof."))
            first.parent.replace(first, [word, rest])


def _arrange(title: nodes.Element, kind: str) -> str:
    """Mark the kind and the subtitle for book.css, and return what a reference calls the statement.

    The colon and the parentheses stay in the text, for the readers that have no style sheet.
    """
    characters = _characters(title)
    text = "".join(each if isinstance(each, str) else "x" for each in characters)
    parts = split(text)
    name_nodes = _joined(characters[: len(parts.name)])
    name = nodes.inline("", "", *name_nodes, classes=["statement-name"])
    word = prefix(kind, name.astext())

    title.clear()
    if word:
        title += span(word.rstrip(": "), "statement-kind")
        title += span(": " if parts.name else "", "statement-mark")
    title += name
    if parts.source:
        before_closing = characters[:-1]
        source_nodes = _joined(before_closing[-len(parts.source) :])
        title += span(" (", "statement-mark")
        title += nodes.inline("", "", *source_nodes, classes=["statement-source"])
        title += span(")", "statement-mark")
    return word + without_tex(name.astext())


def _characters(title: nodes.Element) -> list[str | nodes.Node]:
    """Spell out a title. Math, code or a citation counts as one character, whatever parentheses it holds."""
    characters: list[str | nodes.Node] = []
    for child in title.children:
        if isinstance(child, nodes.Text):
            characters.extend(child.astext())
        else:
            characters.append(child)
    return characters


def _joined(characters: list[str | nodes.Node]) -> list[nodes.Node]:
    """Undo `_characters`, by joining each run of letters into one node of text."""
    joined: list[nodes.Node] = []
    for character in characters:
        if not isinstance(character, str):
            joined.append(character)
        elif joined and isinstance(joined[-1], nodes.Text):
            joined[-1] = nodes.Text(joined[-1] + character)
        else:
            joined.append(nodes.Text(character))
    return joined


def _visit(translator: HTML5Translator, node: nodes.Element) -> None:
    opening = translator.starttag(node, "div", CLASS="admonition")
    translator.body.append(opening)


def _depart(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append("</div>")
