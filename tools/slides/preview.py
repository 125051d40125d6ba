"""Build a few decks alone, and look them over in a browser."""

import io
import shutil
from pathlib import Path

from nbformat import NotebookNode
from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

from tools import contents, execute
from tools.contents import BUILD, Page
from tools.slides.build import write
from tools.slides.chapters import Chapters
from tools.slides.decks import Deck

__all__ = ["CRAMPED", "look", "preview"]

# A script that lists what does not fit on its slide.
CRAMPED = Path(__file__).with_name("cramped.js").read_text(encoding="utf-8")

# A contact sheet shows this many slides across and down, each in a border this many pixels thick.
_ACROSS = 3
_DOWN = 4
_BORDER = 1

_TIMEOUT_MILLISECONDS = 180_000


def preview(decks: list[Deck], scale: str, reuse: bool) -> list[Path]:
    """Write the decks, running only the chapters whose outputs they draw."""

    def executed(page: Page) -> NotebookNode:
        notebook = execute.last_run(page, scale) if reuse else None
        if notebook is None:
            execute.run([page], scale, reuse=reuse)
            notebook = execute.staged(page, scale)
        assert notebook is not None
        return notebook

    folder = BUILD / "preview" / "slides"
    write(folder, decks, Chapters(contents.pages(), executed))
    return [folder / f"{deck.name}.html" for deck in decks]


def look(paths: list[Path], browser: str) -> list[str]:
    """Save each deck as sheets of a dozen slides, in a folder beside it, and list what does not fit."""
    faults = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        tab = chromium.new_page(viewport={"width": 1280, "height": 720}, device_scale_factor=0.5)
        tab.set_default_timeout(_TIMEOUT_MILLISECONDS)
        for path in paths:
            tab.goto(f"{path.as_uri()}?print-pdf")
            tab.locator("body[data-ready]").wait_for(state="attached")
            for fault in tab.evaluate(CRAMPED):
                faults.append(f"{path.stem}: {fault}")
            count = tab.locator(".pdf-page").count()
            screenshot = tab.screenshot(full_page=True)
            _save_sheets(screenshot, count, path.with_suffix(""))
        chromium.close()
    return faults


def _save_sheets(screenshot: bytes, count: int, folder: Path) -> None:
    """Cut up a picture of `count` slides, one above the other, and lay them out on contact sheets."""
    strip = Image.open(io.BytesIO(screenshot))
    height = strip.height / count
    slides = []
    for index in range(count):
        top = round(index * height)
        bottom = round((index + 1) * height)
        slide = strip.crop((0, top, strip.width, bottom))
        slides.append(ImageOps.expand(slide, _BORDER, "gray"))

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    per_sheet = _ACROSS * _DOWN
    for first in range(0, count, per_sheet):
        path = folder / f"{first + 1:02}.png"
        _sheet(slides[first : first + per_sheet]).save(path)
        print(f"Look at {path}")


def _sheet(slides: list[Image.Image]) -> Image.Image:
    width, height = slides[0].size
    sheet = Image.new("RGB", (_ACROSS * width, _DOWN * height), "white")
    for index, slide in enumerate(slides):
        row, column = divmod(index, _ACROSS)
        sheet.paste(slide, (column * width, row * height))
    return sheet
