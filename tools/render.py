"""Call jupyter-book, with warnings as errors, on the whole book or on a few pages."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

from tools.contents import BUILD, ROOT, BuildError, Page
from tools.execute import without_colors

__all__ = ["book", "preview", "preview_folder"]

_BIBLIOGRAPHY = "book/reference/bibliography"

# It imports tools first, for the settings that tools/__init__.py makes.
_JUPYTER_BOOK = "import tools; from jupyter_book.cli.main import main; main()"


def book(scale: str) -> Path:
    """Render the staged book, and return its first page."""
    _render(BUILD, {"rsc_scale": scale}, ROOT / "_toc.yml")
    return BUILD / "html" / "index.html"


def preview(pages: list[Page], scale: str) -> Path:
    """Render a few staged pages in a folder of their own, and return the first."""
    docnames = [page.docname for page in pages if page.docname != _BIBLIOGRAPHY]
    docnames.append(_BIBLIOGRAPHY)  # without which no citation resolves

    folder = preview_folder(pages)
    folder.mkdir(parents=True, exist_ok=True)
    toc = folder / "_toc.yml"
    toc.write_text(yaml.safe_dump(_table_of_contents(docnames)), encoding="utf-8")
    settings = {
        "rsc_scale": scale,
        "rsc_preview": docnames,
        "include_patterns": [f"{name}.md" for name in docnames],
    }
    _render(folder, settings, toc)
    return folder / "html" / f"{pages[0].docname}.html"


def preview_folder(pages: list[Page]) -> Path:
    return BUILD / "preview" / pages[0].name


def _table_of_contents(docnames: list[str]) -> dict[str, Any]:
    """List a preview's pages as _toc.yml would. The last of them is the bibliography."""
    root, *others = docnames
    listing: dict[str, Any] = {"format": "jb-book", "root": root}
    if others:
        parts = []
        chapters = [{"file": name} for name in others[:-1]]
        if chapters:
            parts.append({"caption": "Preview", "chapters": chapters})
        parts.append({"caption": "Reference", "chapters": [{"file": _BIBLIOGRAPHY}]})
        listing["parts"] = parts
    return listing


def _render(folder: Path, settings: dict, toc: Path) -> None:
    """Build ``folder/html``. The last good site stays in place until the new one is whole."""
    work = folder / "sphinx"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(parents=True)
    _write_config(work / "_config.yml", settings)
    _run_jupyter_book(work, toc)

    built = work / "_build"
    shutil.rmtree(folder / "html", ignore_errors=True)
    (built / "html").rename(folder / "html")
    (built / "scorecard.json").replace(folder / "scorecard.json")
    shutil.rmtree(work)


def _write_config(path: Path, settings: dict) -> None:
    """Copy _config.yml, with some more settings for Sphinx."""
    config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
    sphinx = config["sphinx"]
    sphinx["config"].update(settings)
    sphinx["local_extensions"]["tools.extension"] = str(ROOT)
    path.write_text(yaml.safe_dump(config), encoding="utf-8")


def _run_jupyter_book(work: Path, toc: Path) -> None:
    command = [sys.executable, "-c", _JUPYTER_BOOK, "build", str(ROOT)]
    command += ["--config", str(work / "_config.yml")]
    command += ["--toc", str(toc)]
    command += ["--path-output", str(work)]
    command += ["--warningiserror", "--keep-going", "--quiet"]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", cwd=ROOT)
    for line in result.stdout.splitlines():
        if line.startswith("Note: "):  # from tools/extension.py
            print(line)
    if result.returncode:
        raise BuildError(f"The book did not render:\n{_useful_part(result.stderr)}")


def _useful_part(stderr: str) -> str:
    messages = without_colors(stderr).replace(f"{ROOT}{os.sep}", "")
    cause, _, last_traceback = messages.rpartition("Traceback (most recent call last)")
    if "builder_specific_actions" in last_traceback:  # jupyter-book's own, which says only that Sphinx failed
        return cause.strip()
    return messages.strip()
