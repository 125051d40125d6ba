"""The library reference: every public name of rsc, for autodoc to describe."""

import importlib
import inspect
import pkgutil
from types import ModuleType

import rsc

__all__ = ["public", "reference"]


def public() -> dict[ModuleType, list[str]]:
    """Map each public module to its public names. A name belongs to the outermost module that offers it."""
    found = [module.name for module in pkgutil.walk_packages(rsc.__path__, "rsc.") if "._" not in module.name]
    modules = [rsc, *map(importlib.import_module, found)]
    seen: set[tuple[str, int]] = set()
    names = {}
    for module in modules:
        members = [(name, getattr(module, name)) for name in module.__all__]
        fresh = [n for n, member in members if not inspect.ismodule(member) and (n, id(member)) not in seen]
        seen |= {(name, id(member)) for name, member in members}
        if fresh:
            names[module] = fresh
    return names


def reference() -> str:
    """Write the reference in MyST: a section a module, which opens with a table of its names."""
    text = ""
    for module, names in public().items():
        path = module.__name__
        entries = [(name, getattr(module, name)) for name in names]
        summary = ".. list-table::\n\n" + "".join(
            f"   * - :py:obj:`~{path}.{name}`\n     - {_first_line(member)}\n" for name, member in entries
        )
        text += f"## {path}\n\n```{{eval-rst}}\n.. automodule:: {path}\n\n{summary}\n"
        for name, member in entries:
            if inspect.isclass(member):
                text += f".. autoclass:: {path}.{name}\n   :members:\n\n"
            elif inspect.isroutine(member):
                text += f".. autofunction:: {path}.{name}\n\n"
            else:
                text += f".. py:data:: {name}\n\n"
        text += "```\n\n"
    return text


def _first_line(member: object) -> str:
    if inspect.isclass(member) or inspect.isroutine(member):
        return " ".join((inspect.getdoc(member) or "").partition("\n\n")[0].split())
    return f"A constant, of type ``{type(member).__name__}``."
