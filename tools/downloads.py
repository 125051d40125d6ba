"""What the site offers beside its pages: notebooks, student notebooks, labs, the wheel and the license."""

import os
import shutil
import zipfile
from pathlib import Path

import nbformat
from hatchling.builders.wheel import WheelBuilder
from nbformat import NotebookNode

from tools import plain
from tools.contents import ROOT, Page
from tools.labs import publish

__all__ = ["table", "wheel_name", "write"]


def wheel_name() -> str:
    project = WheelBuilder(str(ROOT)).metadata
    return f"{project.name.replace('-', '_')}-{project.version}-py3-none-any.whl"


def table(pages: list[Page]) -> str:
    """List the downloads in MyST, a row a chapter."""
    text = "| Chapter | Notebook | For students |\n|---|---|---|\n"
    for page in pages:
        if page.number:
            text += (
                f"| {page.number}. {page.title} | {{site}}`with solutions <notebooks/{page.name}.ipynb>` "
                f"| {{site}}`without <student/{page.name}.ipynb>` |\n"
            )
    return text


def write(site: Path, pages: list[Page], notebooks: dict[Page, NotebookNode], called: dict[str, str]) -> None:
    """Add the downloads to a rendered site. BOOK_URL, if it is set, tells the notebooks where the site is."""
    wheel = Path(next(iter(WheelBuilder(str(ROOT)).build(directory=str(site), versions=["standard"]))))
    shutil.copyfile(ROOT / "LICENSE", site / "LICENSE.txt")
    if any(page.name == "teaching" for page in pages):  # which links to the labs
        publish.handouts(site, wheel)
    url = os.environ.get("BOOK_URL", "").rstrip("/")
    for folder, solutions in (("notebooks", True), ("student", False)):
        (site / folder).mkdir(exist_ok=True)
        with zipfile.ZipFile(site / f"{folder}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(wheel, f"{folder}/{wheel.name}")
            for page, executed in notebooks.items():
                name = f"{folder}/{page.name}.ipynb"
                notebook = plain.notebook(
                    page, called, executed=executed, wheel=wheel.name, site=url, solutions=solutions
                )
                nbformat.write(notebook, site / name)
                archive.write(site / name, name)
