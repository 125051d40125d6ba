"""What can be read off the sources in lectures/."""

import re
import subprocess
import sys

import pytest

from tools import contents, myst, slides

DECKS = slides.decks()
each_deck = pytest.mark.parametrize("deck", DECKS, ids=lambda deck: deck.name)


def fenced(text):
    return [block for block in myst.nested_blocks(text) if isinstance(block, myst.Directive)]


def own_code(deck):
    return [block.body for block in fenced(deck.text) if (block.name, block.argument) == ("", "python")]


def test_the_lectures_teach_every_chapter_once_and_in_order():
    course = [deck for deck in DECKS if deck.number]
    assert [deck.number for deck in course] == list(range(1, len(course) + 1))
    taught = sorted(chapter for deck in course for chapter in deck.chapters)
    assert taught == [page.number for page in contents.pages() if page.number]


@each_deck
def test_a_deck_fills_a_lecture_with_notes_a_question_and_code_and_has_no_errata(deck):
    assert 20 <= len(deck.slides) <= 35
    for slide in deck.slides:
        assert any(getattr(b, "name", "") == "notes" and b.body for b in slide.blocks), slide.title
    names = {block.name for block in fenced(deck.text)}
    assert {"question", "answer"} <= names and ("draw-code" in names or own_code(deck))
    assert not re.search(r"\bCorrection\b|\b[Ee]rrat(um|a)\b", deck.text)


@pytest.mark.parametrize("deck", [deck for deck in DECKS if own_code(deck)], ids=lambda deck: deck.name)
def test_code_that_is_not_drawn_from_a_chapter_passes_ruff_and_runs(deck, tmp_path, monkeypatch):
    code = "\n\n\n".join(own_code(deck)) + "\n"
    command = [sys.executable, "-m", "ruff", "check", "--line-length=88", "--ignore=E402,I001", "-"]
    report = subprocess.run(command, input=code, capture_output=True, encoding="utf-8", cwd=contents.ROOT)
    assert report.returncode == 0, report.stdout
    monkeypatch.chdir(tmp_path)
    exec(compile(code, deck.source, "exec"), {})
