"""A slide deck for each part, cut from the rendered chapters."""

import posixpath
import re
from html import escape
from pathlib import Path

from bs4 import BeautifulSoup, Tag

from tools.contents import Page

__all__ = ["deck"]

_TEMPLATE = Path(__file__).with_name("slides.html")


def deck(chapters: list[Page], site: Path) -> str:
    """Write the deck of a part: for each chapter its question, statements, figures, explorers and summary."""
    part = escape(chapters[0].part)
    articles = {page: _article(page, site) for page in chapters}
    titles = {page: _heading(article.select("h1")[0]) for page, article in articles.items()}
    outline = "".join(f'<li value="{page.number}">{title}</li>' for page, title in titles.items())
    slides = [_slide(f"<h1>{part}</h1><ol>{outline}</ol>", "Ranking and Selection with Covariates", "title")]
    for page, article in articles.items():
        footer = f'<a href="../{page.docname}.html">{page.number}. {titles[page]}</a>'
        opening = article.select("section > p:not(.rsc-downloads)")[0]
        slides.append(_slide(f"<h1>{page.number}. {titles[page]}</h1>{opening}", footer, "title"))
        for item in article.select(
            ".proof:not(.derivation), .warning, figure, .rsc-explorer, section#summary"
        ):
            if item.find_parent(class_=["solution", "exercise", "proof", "sd-dropdown"]):
                continue
            section = item if item.name == "section" else item.find_parent("section")
            assert section is not None
            heading = _heading(section.select("h1, h2, h3, h4")[0])
            body = "".join(map(str, item.select(":scope > :not(h2)"))) if item is section else str(item)
            slides.append(_slide(f"<h2>{heading}</h2>{body}", footer))
    body = re.sub(r' id="[^"]*"', "", "\n".join(slides))
    return _TEMPLATE.read_text(encoding="utf-8").replace("{{ title }}", part).replace("{{ slides }}", body)


def _article(page: Page, site: Path) -> Tag:
    """Read a rendered chapter, and point its links from the folder of slides."""
    soup = BeautifulSoup((site / f"{page.docname}.html").read_text(encoding="utf-8"), "html.parser")
    article = soup.select("article.bd-article")[0]
    for clutter in article.select(".headerlink, .section-number"):
        clutter.decompose()
    for link in article.select("a:has(> img)"):
        link.unwrap()
    for attribute in ("href", "src"):
        for tag in article.select(f"[{attribute}]"):
            url = str(tag[attribute])
            if url.startswith("#"):
                tag[attribute] = f"../{page.docname}.html{url}"
            elif not re.match(r"[a-z]+:", url):
                tag[attribute] = "../" + posixpath.normpath(posixpath.join(page.docname, "..", url))
    return article


def _heading(tag: Tag) -> str:
    return tag.decode_contents().strip()


def _slide(body: str, footer: str, kind: str = "") -> str:
    return f'<section class="slide {kind}"><div class="body">{body}</div><footer>{footer}</footer></section>'
