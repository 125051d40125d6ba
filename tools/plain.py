"""Chapters as plain notebooks, which run alone and read well in Jupyter."""

import ast
import json
import re
from collections import Counter
from functools import cache

import nbformat
import pybtex.database
from nbformat import NotebookNode
from pybtex.plugin import find_plugin

from rsc.notebook.quotes import PREFIX
from tools import myst
from tools.contents import ROOT, SCALES, BuildError, Page

__all__ = ["cite", "names", "notebook", "quotes"]

_INSTALL = """\
This notebook needs `rsc`, the package behind *Ranking and Selection with Covariates*. \
If the import below fails, download `{wheel}` from the book's welcome page, put it beside this notebook, \
and run

```text
%pip install ./{wheel} ipywidgets
```

in a cell. Or run `pip install .` in a clone of the book's repository. The package called `rsc` on PyPI is \
someone else's. Without ipywidgets the sliders switch between pictures drawn in advance.{online}"""

_FROZEN = """

The numbers in the text and the captions come from the book's own run. They stay as they are when you \
change `scale` or anything else, so go by the cells' outputs."""

_CHECK_SCALE = f"""\
if scale not in {json.dumps(SCALES)}:
    raise ValueError(f"scale must be one of {", ".join(SCALES)}, not {{scale!r}}")"""


def names(pages: list[Page]) -> dict[str, str]:
    """Say what each label in the book is called, numbering as the site does: "Fig. 4.1", "(4.2)"."""
    called = {}
    for page in pages:
        found: list[tuple[str, str, str]] = []
        for cell in page.notebook().cells if page.is_notebook else [nbformat.v4.new_markdown_cell(page.text)]:
            if cell.cell_type == "markdown":
                found += myst.labels(cell.source)
            elif figure := cell.metadata.get("mystnb", {}).get("figure"):
                found.append(("figure", figure.get("name", ""), ""))
        counts: Counter[str] = Counter()
        for kind, label, title in found:
            counts[kind] += 1
            number = f"{page.number}.{counts[kind]}" if page.number else str(counts[kind])
            numbered = {
                "figure": f"Fig. {number}",
                "equation": f"({number})",
                "exercise": f"Exercise {number}",
            }
            called[label] = numbered.get(kind, title)
    called.pop("", None)
    return called


def notebook(
    page: Page,
    called: dict[str, str],
    *,
    executed: NotebookNode | None,
    wheel: str,
    site: str = "",
    solutions: bool = True,
) -> NotebookNode:
    """Convert a chapter. Quoted numbers come from `executed`; without it, their code shows instead."""
    source = executed or page.notebook()
    quoted, cited = quotes(source), set()

    def role(name: str, content: str) -> str:
        text, target = (
            explicit.groups() if (explicit := re.fullmatch(r"(.*?)\s*<(.+)>", content)) else ("", content)
        )
        if name == "glue:text":
            return quoted.get(content.partition(":")[0], f"`{content}`")
        if name in ("cite:t", "cite:p"):
            keys = [key.strip() for key in re.sub(r"\{[^}]*\}", "", content).split(",")]
            cited.update(keys)
            return cite(keys, textual=name == "cite:t")
        if name in ("ref", "numref", "eq", "prf:ref", "site"):
            label = called.get(target, target)
            return re.sub(r"%s|\{number\}", label.rpartition(" ")[2], text) or label
        raise BuildError(f"the role {{{name}}} has no plain form; see docs/building.md")

    def prose(text: str) -> list[NotebookNode]:
        try:
            markdown = myst.to_markdown(text, called, role)
        except BuildError as error:
            raise BuildError(f"{page.docname}.md: {error}") from None
        return [
            nbformat.v4.new_markdown_cell(p.strip())
            for p in re.split(r"\n(?=#{2,3} )", markdown)
            if p.strip()
        ]

    cells = []
    for cell in source.cells if solutions else _without_solutions(source.cells):
        if cell.cell_type != "code":
            cells += prose(cell.source)
            continue
        tags = cell.metadata.get("tags", [])
        if "parameters" in tags:  # the test of its value has its own cell, to follow what papermill injects
            cells.append(nbformat.v4.new_code_cell(cell.source, metadata={"tags": ["parameters"]}))
            cells.append(_code(_CHECK_SCALE, folded=True))
        else:
            cells.append(_code(cell.source, folded=bool({"hide-input", "remove-cell"} & set(tags))))
        if figure := cell.metadata.get("mystnb", {}).get("figure"):
            cells += prose(f"**{called.get(figure.get('name'), 'Figure')}.** {figure.get('caption', '')}")

    online = f"\n\nThe book is at <{site}>, and the wheel at <{site}/{wheel}>." if site else ""
    first_code = next(i for i, cell in enumerate(cells) if cell.cell_type == "code")
    note = _INSTALL.format(wheel=wheel, online=online) + (_FROZEN if executed and quoted else "")
    cells.insert(first_code, nbformat.v4.new_markdown_cell(note))
    if page.number:
        cells[0].source = re.sub(r"^# ", f"# {page.number}. ", cells[0].source, count=1)
    if cited:
        listing = "\n".join(sorted(f"- {_references()[key]}" for key in cited))
        cells.append(nbformat.v4.new_markdown_cell(f"## References\n\n{listing}"))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def _code(source: str, folded: bool) -> NotebookNode:
    return nbformat.v4.new_code_cell(source, metadata={"jupyter": {"source_hidden": True}} if folded else {})


def _without_solutions(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Replace each solution, from its opening gate to its closing one, by an empty cell for the student."""
    gate = re.compile(
        r"^(?:`{3,}|:{3,})\{solution-(start|end)\}.*?^(?:`{3,}|:{3,})$", re.MULTILINE | re.DOTALL
    )
    whole = re.compile(r"^(`{3,}|:{3,})\{solution\}.*?^\1$", re.MULTILINE | re.DOTALL)
    kept, inside = [], False
    for cell in cells:
        if cell.cell_type == "code":
            kept += [] if inside else [cell]
            continue
        gated = whole.sub("```{solution-start}\n```\n```{solution-end}\n```", cell.source)
        for position, piece in enumerate(gate.split(gated)):
            if position % 2:
                inside = piece == "start"
                kept += [nbformat.v4.new_code_cell("# Your answer")] if inside else []
            elif not inside:
                kept.append(nbformat.v4.new_markdown_cell(piece))
    return kept


def quotes(source: NotebookNode) -> dict[str, str]:
    """Give each quoted number by its name, or its code if the notebook has not been run."""
    quoted = {}
    for cell in source.cells:
        if cell.cell_type == "code" and "quote(" in cell.source:
            for node in ast.walk(ast.parse(cell.source)):
                match node:
                    case ast.Call(func=ast.Name("quote"), args=[ast.Constant(str(name)), value, *_]):
                        quoted[name] = f"`{ast.unparse(value)}`"
        for output in cell.get("outputs", []):
            if scrap := output.get("metadata", {}).get("scrapbook"):
                quoted[scrap["name"]] = ast.literal_eval(output.data[PREFIX + "text/plain"])
    return quoted


@cache
def _bibliography() -> pybtex.database.BibliographyData:
    return pybtex.database.parse_file(ROOT / "book/references.bib", encoding="utf-8")


@cache
def _references() -> dict[str, str]:
    entries = find_plugin("pybtex.style.formatting", "plain")().format_bibliography(_bibliography())
    text = find_plugin("pybtex.backends", "text")()  # once, since each search reads every package's metadata
    return {entry.key: entry.text.render(text) for entry in entries}


def cite(keys: list[str], textual: bool) -> str:
    works = []
    for key in keys:
        if key not in _bibliography().entries:
            raise BuildError(f"book/references.bib has no entry {key!r}")
        entry = _bibliography().entries[key]
        authors = [" ".join(person.last_names).strip("{}") for person in entry.persons["author"]]
        who = " and ".join(authors) if len(authors) <= 2 else f"{authors[0]} et al."
        works.append(f"{who} ({entry.fields['year']})" if textual else f"{who}, {entry.fields['year']}")
    return ", ".join(works) if textual else f"({'; '.join(works)})"
