"""Imports run one way, through the layers that docs/architecture.md lists."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]


UPWARD = {("experiment", "migrations"), ("auditing", "migrations"), ("constants", "procedures")}


def documented_layers():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    table = page[page.index("## The folders") : page.index("## The engine")]
    rows = re.findall(r"^\| (`[^|]*)\|", table, re.M)
    return {name: layer for layer, names in enumerate(rows) for name in re.findall(r"`(\w+)`", names)}


def imports():
    """Map each top-level part of rsc to the modules that its files import."""
    found = {}
    for path in (ROOT / "rsc").rglob("*.py"):
        names = found.setdefault(path.relative_to(ROOT / "rsc").parts[0].removesuffix(".py"), set())
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    del found["__init__"]
    return found


def test_imports_run_down_the_documented_layers():
    layers = documented_layers()
    uses = {
        part: {name.split(".")[1] for name in names if name.startswith("rsc.")} - {part}
        for part, names in imports().items()
    }
    assert set(layers) == set(uses)
    assert {(part, used) for part in uses for used in uses[part] if layers[used] > layers[part]} == UPWARD
    downward = {part: {used for used in uses[part] if (part, used) not in UPWARD} for part in uses}
    TopologicalSorter(downward).prepare()  # raises on a cycle


def test_only_bayes_is_compiled_and_nothing_uses_the_tools():
    roots = {part: {name.split(".")[0] for name in names} for part, names in imports().items()}
    assert [part for part in roots if "numba" in roots[part]] == ["bayes"]
    assert not [part for part in roots if "tools" in roots[part]]


SELECT = """
import sys, rsc
from scipy import stats

line = rsc.Covariates({"x": stats.uniform()})
rsc.select(lambda a, x, n, rng: rng.normal(a, 1, n), [0, 1], {"x": [0, 0.5, 1]}, line, delta=1, rng=1)
print(*sys.modules)
"""


def test_a_plain_select_loads_only_what_it_needs():
    libraries = "joblib tqdm matplotlib numba filelock openpyxl chardet python_calamine"
    own = "rsc.auditing rsc.learning rsc.evaluation rsc.problems rsc.migrations"
    loaded = set(subprocess.check_output([sys.executable, "-c", SELECT], text=True).split())
    assert "rsc.engine.loop" in loaded
    assert not loaded & {*libraries.split(), *own.split()}


def test_no_module_reads_another_modules_private_attributes():
    trespasses = []
    for path in (ROOT / "rsc").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        private = [n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[a-zA-Z]", n.attr)]
        own = {n.attr for n in private if ast.unparse(n.value) in ("self", "cls")}
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {"_make", "_replace", "_asdict", "_fields", "_getframe", "_exit"}  # public, in Python
        own |= {"_bit_generator"}  # of a RandomState, which NumPy 2.0 offers in no other way
        trespasses += [f"{path.name}:{n.lineno} {ast.unparse(n)}" for n in private if n.attr not in own]
    assert not trespasses
