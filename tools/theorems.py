"""Theorem-like blocks that carry the papers' own numbers, on top of sphinx-proof."""

import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator
from sphinx_proof.nodes import proof_node, unenumerable_node

__all__ = ["prefix", "setup"]

_KINDS = "theorem|lemma|proposition|corollary|definition|remark|algorithm|procedure|assumption"


def prefix(kind: str, title: str) -> str:
    """Give the word that goes before a title: none for "Lemma 1 of ...", which says what it is."""
    if re.search(rf"\b({_KINDS})s? (EC\.|\d)|^({_KINDS})s?\b|\b{kind}\b", title, re.IGNORECASE):
        return ""
    return kind.capitalize() + (": " if title.strip() else "")


def setup(app: Sphinx) -> None:
    app.add_node(unenumerable_node, override=True, html=(_visit, _depart))
    app.connect("doctree-read", _tidy)


def _tidy(app: Sphinx, doctree: nodes.document) -> None:
    """Complete the titles, let {ref} reach the labels, and drop the ids that sphinx-proof repeats."""
    labels = app.env.domaindata["std"]
    for node in doctree.findall(unenumerable_node):
        title, content = node.children[:2]
        title.insert(0, nodes.Text(prefix(node["realtype"], title.astext())))
        title["ids"] = []
        node.replace(content, nodes.container("", *content.children, classes=["statement"]))
        if not re.fullmatch(rf"({_KINDS})-\d+", node["label"]):
            labels["anonlabels"][node["label"]] = app.env.docname, node["label"]
            labels["labels"][node["label"]] = app.env.docname, node["label"], title.astext()
    for node in doctree.findall(proof_node):
        node[0]["ids"] = []
        node[0]["classes"].append("derivation")
        first = next(node.findall(nodes.Text))
        if first.startswith("Proof."):
            first.parent.replace(
                first, [nodes.emphasis("", "Proof."), nodes.Text(first.removeprefix("Proof."))]
            )


def _visit(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(translator.starttag(node, "div", CLASS="admonition"))


def _depart(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append("</div>")
