"""The library reference: a page for each topic, on which autodoc describes the public names of rsc.

A page in book/reference/library/ lists its names on a line: ``<!-- names: rsc.select rsc.designs -->``.
A module stands for all of its public names.
"""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from typing import Any

from sphinx.application import Sphinx

import rsc
from tools.contents import BuildError, Page

__all__ = ["INDEX", "MARKER", "describe", "listed", "overview", "public", "setup"]

INDEX = Page("book/reference/library")
MARKER = re.compile(r"^<!-- names: ([\w.\s]+?) -->$", re.MULTILINE)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _drop_boilerplate)


@cache
def public() -> dict[str, Any]:
    """Map each public name's path to the object. A name belongs to the outermost module that offers it."""
    found = [module.name for module in pkgutil.walk_packages(rsc.__path__, "rsc.") if "._" not in module.name]
    first: dict[tuple[str, int], tuple[str, Any]] = {}
    for module in [rsc, *map(importlib.import_module, found)]:
        for name in getattr(module, "__all__", ()):
            if not inspect.ismodule(member := getattr(module, name)):
                first.setdefault((name, id(member)), (f"{module.__name__}.{name}", member))
    return dict(first.values())


def listed(page: Page) -> list[str]:
    """Give the paths of the names that a page describes."""
    return [path for line in MARKER.findall(page.text) for word in line.split() for path in _paths(word)]


def describe(words: list[str]) -> str:
    """Write the descriptions in MyST, after the docstring of any module and a table of the names."""
    paths = [path for word in words for path in _paths(word)]
    text = "".join(f".. automodule:: {word}\n\n" for word in words if word not in public())
    if len(paths) > 2:
        text += ".. list-table::\n\n"
        text += "".join(f"   * - :py:obj:`~{path}`\n     - {_first_line(public()[path])}\n" for path in paths)
    for path in paths:
        module, _, name = path.rpartition(".")
        text += f"\n.. currentmodule:: {module}\n\n"
        if inspect.isclass(public()[path]):
            text += f".. autoclass:: {path}\n   :members:\n"
        elif inspect.isroutine(public()[path]):
            text += f".. autofunction:: {path}\n"
        else:
            text += f".. py:data:: {name}\n"
    return f"```{{eval-rst}}\n{text}```\n"


def overview(pages: list[Page]) -> str:
    """List the topics in MyST, each with its names."""
    text = "| Topic | Names |\n|---|---|\n"
    for page in pages:
        if paths := listed(page):
            names = ", ".join(f"{{py:obj}}`~{path}`" for path in paths)
            text += f"| {{doc}}`/{page.docname}` | {names} |\n"
    return f"{text}\n```{{eval-rst}}\n.. module:: rsc\n```\n"


def _paths(word: str) -> list[str]:
    paths = [word] if word in public() else [path for path in public() if path.rpartition(".")[0] == word]
    if not paths:
        raise BuildError(f"The library reference lists {word}, which is not a public name or module of rsc.")
    return paths


def _first_line(member: object) -> str:
    if inspect.isclass(member) or inspect.isroutine(member):
        return " ".join((inspect.getdoc(member) or "").partition("\n\n")[0].split())
    return f"A constant, of type ``{type(member).__name__}``."


def _drop_boilerplate(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Python documents each field of a named tuple as an alias for its number, which helps nobody."""
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()
