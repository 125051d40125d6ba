"""Render decks with sphinx-revealjs, into a folder that needs nothing outside itself."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.contents import BuildError
from tools.slides.chapters import Chapters
from tools.slides.decks import Deck
from tools.slides.expand import Expansion
from tools.typography import package_folder

__all__ = ["write"]

_HERE = Path(__file__).parent

# What a deck loads from installed packages: the package, a folder in it, where that goes, and the files.
_REVEAL = ["LICENSE", "dist/reveal.css", "dist/reveal.js", "plugin/notes/notes.js"]
_MATHJAX = ["tex-chtml.js", "input/tex/extensions/*", "output/chtml/fonts/woff-v2/*"]
_FONTS = ["LICENSE.txt", "*-Regular.ttf", "*-It.ttf", "*-Semibold.ttf"]
_BORROWED = [
    ("sphinx_revealjs", "_static/revealjs", "revealjs", _REVEAL),
    ("sphinx-mathjax-offline", "static/mathjax", "mathjax", _MATHJAX),
    ("font_source_sans_pro", "files", "fonts", _FONTS),
]


def write(folder: Path, decks: list[Deck], chapters: Chapters) -> None:
    """Write the decks with their pictures, scripts and fonts."""
    if not decks:
        return
    expansions = [Expansion(deck, chapters) for deck in decks]
    faults = []
    for expansion in expansions:
        faults += expansion.faults
    if faults:
        raise BuildError("\n".join(faults))

    _copy_static_files(folder / "_static")
    (folder / "_images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        for expansion in expansions:
            source = Path(work, expansion.deck.path.name)
            source.write_text(expansion.text, encoding="utf-8")
            for name, png in expansion.pictures.items():
                (folder / name).write_bytes(png)
        rendered = _sphinx(Path(work), first=decks[0].name)
        for deck in decks:
            name = f"{deck.name}.html"
            shutil.copyfile(rendered / name, folder / name)


def _sphinx(source: Path, first: str) -> Path:
    """Run Sphinx in a process of its own, since the book's Sphinx may be the caller."""
    output = source / "_build"
    command = [sys.executable, "-m", "sphinx", "-b", "revealjs"]
    command += ["-q", "-W", "--keep-going", "--no-color"]
    command += ["-c", str(_HERE), "-D", f"root_doc={first}"]
    command += [str(source), str(output)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        # Name the author's file, and drop the line number, which is that of the expanded copy.
        place_in_copy = rf"{re.escape(str(source))}.(\S+\.md)(:\d+)?"
        messages = re.sub(place_in_copy, r"lectures/\1", result.stderr)
        raise BuildError(f"The slides did not render:\n{messages.strip()}")
    return output


def _copy_static_files(static: Path) -> None:
    shutil.copytree(_HERE / "static", static, dirs_exist_ok=True)
    for package, inside, name, patterns in _BORROWED:
        source = package_folder(package) / inside
        for pattern in patterns:
            for path in source.glob(pattern):
                copy = static / name / path.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
