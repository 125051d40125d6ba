"""The Sphinx extension that joins the tools to jupyter-book. _config.yml loads it."""

import copy
import json
import os
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from nbformat import NotebookNode
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import ExtensionError
from sphinx.util.docutils import ReferenceRole
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from rsc.notebook.records import MIME
from tools import (
    contents,
    downloads,
    execute,
    folds,
    library,
    plain,
    scorecard,
    search,
    slides,
    theorems,
    typography,
)
from tools.contents import BuildError, Page

__all__ = ["read_page", "setup"]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_config_value("rsc_scale", "", "env")  # make.py sets it, having staged the chapters
    app.add_config_value("rsc_preview", [], "env")  # the pages to render, if not all
    app.add_role("site", _SiteRole())
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round", _RoundCitations)
    library.setup(app)
    theorems.setup(app)
    typography.setup(app)
    book = _Book()
    app.connect("builder-inited", _drop_thebe)
    app.connect("builder-inited", book.load)
    app.connect("env-get-outdated", lambda app, env, *changes: sorted(env.found_docs))
    app.connect("source-read", book.supply)
    app.connect("doctree-read", _offer_downloads)
    app.connect("doctree-resolved", book.index)
    app.connect("html-page-context", _title_once)
    app.connect("missing-reference", book.excuse, priority=900)
    app.connect("build-finished", book.finish, priority=900)
    return {"parallel_read_safe": False}


def read_page(text: str) -> NotebookNode:
    """Read what `_Book.supply` hands to MyST-NB: an executed notebook, or a page of Markdown."""
    if text.startswith("{"):
        return nbformat.reads(text, as_version=4)
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)], metadata={"source_map": [0]})


class _Book:
    """The pages of one build, with their executed notebooks and checks."""

    def load(self, app: Sphinx) -> None:
        wanted = app.config.rsc_preview
        self.pages = [page for page in contents.pages() if not wanted or page.docname in wanted]
        self.scale = app.config.rsc_scale or "default"
        runnable = contents.notebooks(self.pages)
        if not app.config.rsc_scale:  # plain jupyter-book
            execute.run(runnable, self.scale)
        self.notebooks = {page: nb for page in runnable if (nb := execute.staged(page, self.scale))}
        self.records = scorecard.collect(self.notebooks)
        self.called = plain.names(self.pages)
        whole = search.GLOSSARY.docname in [page.docname for page in self.pages]
        self.terms = search.glossary() if whole else []
        self.results = scorecard.results(self.records, [p for p in self.pages if p.number]) if whole else []

    def supply(self, app: Sphinx, docname: str, source: list[str]) -> None:
        """Replace a chapter by its executed notebook, and a marker such as <!-- checks --> by its text."""
        page = next((page for page in self.pages if page.docname == docname), None)
        if page is None:
            raise ExtensionError(f"{docname}.md is not listed in _toc.yml")
        if page not in self.notebooks:
            source[0] = self._fill(source[0])
            return
        notebook = copy.deepcopy(self.notebooks[page])
        for cell in notebook.cells:
            cell.source = self._fill(cell.source)
        folds.tuck(notebook)
        outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
        for number, data in enumerate((data for data in outputs if data.pop(MIME, None)), 1):
            data["text/html"] = data["text/html"].replace("<details ", f'<details id="check-{number}" ', 1)
        for data in outputs:
            if "text/html" in data:
                data["text/html"] = _mark_math(data["text/html"])
        source[0] = nbformat.writes(notebook)

    def _fill(self, text: str) -> str:
        def section(marker: re.Match[str]) -> str:
            if marker[1] == "library":
                return library.overview(self.pages)
            if marker[1] == "lectures":
                return slides.table(self.pages)
            if marker[1] == "downloads":
                return downloads.table(self.pages)
            return _mark_math(scorecard.sections(self.records, self.pages, self.scale)[marker[1]])

        try:
            text = library.MARKER.sub(lambda marker: library.describe(marker[1].split()), text)
        except BuildError as fault:
            raise ExtensionError(str(fault)) from None
        return re.sub(
            r"^<!-- (library|lectures|downloads|outcomes|results|checks) -->$", section, text, flags=re.M
        )

    def index(self, app: Sphinx, doctree: nodes.document, docname: str) -> None:
        for page in self.pages:
            if page.docname == docname and page.number:
                search.add_entries(doctree, page, self.terms, self.results)

    def excuse(self, app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Node) -> Any:
        """In a preview, leave a link to another page as text."""
        if not app.config.rsc_preview or node.get("refdomain") == "py":
            return None
        target = re.compile(rf"(\(|label: *|name: *){re.escape(node['reftarget'])}(\)|\s)")
        if not any(target.search(page.text) for page in contents.pages() if page.path.exists()):
            print(f"Note: no page defines the label {node['reftarget']!r}, so the whole book will not build.")
        return text if text.astext() else nodes.inline("", node["reftarget"])

    def finish(self, app: Sphinx, error: Exception | None) -> None:
        if error is not None:
            return
        site = Path(app.outdir)
        shutil.rmtree(
            site / "_sources", ignore_errors=True
        )  # the theme's copies are MyST, not plain notebooks
        for folder in (site, site.parent):
            (folder / "scorecard.json").write_text(json.dumps(self.records, indent=1), encoding="utf-8")
        try:
            downloads.write(site, self.pages, self.notebooks, self.called)
            if not app.config.rsc_preview:
                chapters = slides.Chapters(self.pages, lambda page: self.notebooks[page])
                slides.write(site / "slides", slides.decks(), chapters)
        except BuildError as fault:
            raise ExtensionError(str(fault)) from None


class _SiteRole(ReferenceRole):
    """A link to a file that the build adds to the site. The name "wheel" stands for the wheel's."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        path = downloads.wheel_name() if self.target == "wheel" else self.target
        return [_link(self.env.docname, path, self.title if self.has_explicit_title else path)], []


def _link(docname: str, path: str, text: str) -> nodes.reference:
    classes = ["rsc-file"] if path.endswith(".ipynb") else []
    return nodes.reference("", text, refuri="../" * docname.count("/") + path, internal=True, classes=classes)


def _offer_downloads(app: Sphinx, doctree: nodes.document) -> None:
    """Put a line of downloads under a chapter's title."""
    page = Page(app.env.docname)
    if page.number:
        line = nodes.paragraph(classes=["rsc-downloads"])
        line += _link(page.docname, f"notebooks/{page.name}.ipynb", "Download the notebook")
        line += [nodes.Text(" · "), _link(page.docname, f"student/{page.name}.ipynb", "without solutions")]
        if deck := slides.lecture_of(page.number):
            line += [nodes.Text(" · "), _link(page.docname, deck.address, f"slides of lecture {deck.number}")]
        if repository := os.environ.get("BOOK_REPOSITORY"):  # owner/name on GitHub
            url = f"https://mybinder.org/v2/gh/{repository}/HEAD?labpath=notebooks%2F{page.name}.ipynb"
            line += [nodes.Text(" · "), nodes.reference("", "run on Binder", refuri=url)]
        next(doctree.findall(nodes.section)).insert(1, line)


def _title_once(app: Sphinx, docname: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """A tab shows the page's title and then the book's, which on the welcome page are the same."""
    if context.get("title") == context["docstitle"]:
        context["docstitle"] = ""


def _mark_math(html: str) -> str:
    """Mark dollar math in an HTML output for MathJax, since Jupyter renders it too. Prices are left."""

    def mark(text: re.Match[str]) -> str:
        return re.sub(r"\$(\S(?:[^$]*?\S)?)\$(?!\d)", r'<span class="math">\\(\1\\)</span>', text[0])

    return re.sub(r"(?<=>)[^<>$\n]*\$[^<>\n]*(?=<)", mark, html)


def _drop_thebe(app: Sphinx) -> None:
    """jupyter-book always loads Thebe, which the book does not use and which puts an error on each page."""
    for listeners in list(app.events.listeners.values()):
        for listener in [each for each in listeners if each.handler.__module__ == "sphinx_thebe"]:
            app.disconnect(listener.id)


def _parentheses() -> BracketStyle:
    return BracketStyle(left="(", right=")", sep="; ")


@dataclass
class _RoundCitations(AuthorYearReferenceStyle):
    bracket_parenthetical: BracketStyle = field(default_factory=_parentheses)
    bracket_textual: BracketStyle = field(default_factory=_parentheses)
