"""The tests that otter-grader runs on one student's notebook. They hold numbers, and no solution's code."""

import inspect
import zipfile
from pathlib import Path

from . import kit
from .sources import POINTS, Lab

__all__ = ["tests", "write"]

_FILE = """\
{kit}
from otter.test_files import test_case

OK_FORMAT = False
name = {name!r}


@test_case(points={points})
def test(env):
{body}
    if found:
        raise AssertionError(found)
"""

_FUNCTION = "    found = fault(env.get(name), {public!r}) or fault(env.get(name), {hidden!r})"

_ANSWER = """\
    answer, claimed = env.get(name), canonical(env.get("student_id", ""))
    if agrees(answer, {expected!r}):
        found = ""
    elif numbers(answer) is None:
        found = "No answer."
    elif claimed != {identifier!r}:
        found = f"Wrong. The notebook was worked for the identifier {{claimed!r}}."
    else:
        found = f"{{shown(answer)}} is wrong."\
"""


def tests(lab: Lab, identifier: str) -> dict[str, str]:
    """Return the source of a test file for each function and each answer."""
    bodies = {}
    for name in lab.tasks:
        bodies[name] = _FUNCTION.format(public=lab.public_tests[name], hidden=lab.hidden_tests[name])
    for name, expected in lab.key(identifier).items():
        bodies[name] = _ANSWER.format(expected=expected, identifier=kit.canonical(identifier))

    shared = inspect.getsource(kit)
    files = {}
    for name, body in bodies.items():
        source = _FILE.format(kit=shared, name=name, points=POINTS, body=body)
        # In ASCII, since otter reads a test in the locale's encoding.
        files[name] = source.encode("ascii", "backslashreplace").decode()
    return files


def write(path: Path, lab: Lab, identifier: str) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("otter_config.json", "{}")
        for name, source in tests(lab, identifier).items():
            archive.writestr(f"tests/{name}.py", source)
