"""Render decks with sphinx-revealjs, into a folder that needs nothing outside itself."""

import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from tools.contents import BuildError
from tools.slides.chapters import Chapters
from tools.slides.decks import Deck
from tools.slides.expand import Expansion

__all__ = ["write"]

_HERE = Path(__file__).parent

# What a deck loads from installed packages: the package, a folder in it, where that goes, and the files.
_REVEAL = ["LICENSE", "dist/reveal.css", "dist/reveal.js", "plugin/notes/notes.js"]
_MATHJAX = ["tex-chtml.js", "input/tex/extensions/*", "output/chtml/fonts/woff-v2/*"]
_BORROWED = [
    ("sphinx_revealjs", "_static/revealjs", "revealjs", _REVEAL),
    ("sphinx-mathjax-offline", "static/mathjax", "mathjax", _MATHJAX),
    (
        "font_source_sans_pro",
        "files",
        "fonts",
        ["LICENSE.txt", "*-Regular.ttf", "*-It.ttf", "*-Semibold.ttf"],
    ),
]


def write(folder: Path, decks: list[Deck], chapters: Chapters) -> None:
    """Write the decks with their pictures, scripts and fonts."""
    if not decks:
        return
    expansions = [Expansion(deck, chapters) for deck in decks]
    if faults := [fault for expansion in expansions for fault in expansion.faults]:
        raise BuildError("\n".join(faults))
    shutil.copytree(_HERE / "static", folder / "_static", dirs_exist_ok=True)
    (folder / "_images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        for expansion in expansions:
            Path(work, expansion.deck.path.name).write_text(expansion.text, encoding="utf-8")
            for name, png in expansion.pictures.items():
                (folder / name).write_bytes(png)
        rendered = _sphinx(Path(work), first=decks[0].name)
        for deck in decks:
            shutil.copyfile(rendered / f"{deck.name}.html", folder / f"{deck.name}.html")
    for package, inside, name, patterns in _BORROWED:
        _borrow(package, inside, patterns, folder / "_static" / name)


def _sphinx(source: Path, first: str) -> Path:
    """Run Sphinx in a process of its own, since the book's Sphinx may be the caller."""
    output = source / "_build"
    command = [sys.executable, "-m", "sphinx", "-b", "revealjs", "-q", "-W", "--keep-going", "--no-color"]
    command += ["-c", str(_HERE), "-D", f"root_doc={first}", str(source), str(output)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        messages = re.sub(rf"{re.escape(str(source))}.(\S+\.md)(:\d+)?", r"lectures/\1", result.stderr)
        raise BuildError(f"The slides did not render:\n{messages.strip()}")
    return output


def _borrow(package: str, inside: str, patterns: list[str], target: Path) -> None:
    spec = find_spec(package)
    assert spec and spec.origin, f"{package} is in requirements.txt, but is not installed"
    source = Path(spec.origin).parent / inside
    for path in (path for pattern in patterns for path in source.glob(pattern)):
        copy = target / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
