"""Showing a report as plain text and as HTML.

A report is a list of parts: headings, paragraphs and tables. Every part holds plain text, which is escaped
here, so that a user's label is never read as markup or as mathematics.
"""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

_LINE_WIDTH = 100
_WARNING = "Warning"  # the first word of a paragraph that is set off by a colored bar
_PARAGRAPH_STYLE = "margin-top: 0.7em"
_WARNING_STYLE = "border-left: 4px solid #d55e00; padding-left: 0.7em"
_FRAME_STYLE = "border: 1px solid #8886; border-radius: 4px; font-size: 90%; padding: 0.5em 1em"
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or MathJax would typeset a label such as "$5 or $10"


@dataclass(frozen=True)
class Heading:
    """One line, which is bold in HTML."""

    text: str

    def as_text(self) -> str:
        return self.text

    def as_html(self) -> str:
        return f"<p><strong>{escape(self.text)}</strong></p>"


@dataclass(frozen=True)
class Paragraph:
    """Some sentences. In HTML, the `lead` that opens them is bold."""

    text: str
    lead: str = ""

    def _words(self) -> str:
        return f"{self.lead} {self.text}".lstrip()

    def as_text(self) -> str:
        return textwrap.fill(self._words(), _LINE_WIDTH)

    def as_html(self) -> str:
        words = escape(self.text)
        if self.lead:
            words = f"<strong>{escape(self.lead)}</strong> {words}"
        style = _PARAGRAPH_STYLE
        if self._words().startswith(_WARNING):
            style = f"{style}; {_WARNING_STYLE}"
        return f'<p style="{style}">{words}</p>'


class Table:
    """A frame, and the options for showing it that pandas' `to_string` and `to_html` share."""

    def __init__(self, frame: pd.DataFrame, **options: Any) -> None:
        self.frame = frame
        self.options = options

    def as_text(self) -> str:
        return self.frame.to_string(**self.options)

    def as_html(self) -> str:
        return self.frame.to_html(border=0, index_names=False, **self.options)


Part = Heading | Paragraph | Table


def paragraphs(texts: Iterable[str]) -> list[Part]:
    """Make a paragraph of each text."""
    return [Paragraph(text) for text in texts]


def as_text(parts: Sequence[Part]) -> str:
    """Return a report for a terminal."""
    return "\n".join(part.as_text() for part in parts)


def as_html(parts: Sequence[Part], *, framed: bool = False) -> str:
    """Return a report for a notebook. A table that is too wide for the page scrolls."""
    style = "overflow-x: auto"
    if framed:
        style = f"{style}; {_FRAME_STYLE}"
    body = "".join(part.as_html() for part in parts)
    return f'<div class="{_NO_MATHEMATICS}" style="{style}">{body}</div>'
