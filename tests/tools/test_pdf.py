import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from pypdf import PdfReader

from tools import pdf
from tools.contents import BuildError, Page

CHAPTER = Page("book/start/01-sample", "Start")


@pytest.fixture(scope="module")
def book(printed):
    return PdfReader(printed / "_build/book.pdf")


def words(*sheets):
    return " ".join(" ".join(sheet.extract_text() for sheet in sheets).split())


def bookmarks(outline, depth=0):
    for item in outline:
        yield from bookmarks(item, depth + 1) if isinstance(item, list) else [(depth, item)]


def test_the_bookmarks_and_the_contents_lead_to_their_headings(book):
    marks = {
        item.title: (depth, book.get_destination_page_number(item)) for depth, item in bookmarks(book.outline)
    }
    assert [(depth, title) for title, (depth, _) in marks.items()][:5] == [
        (0, "Welcome"),
        (0, "Start"),
        (1, "1. A sample chapter"),
        (2, "The mean Y"),
        (2, "Summary"),
    ]
    for title in ("1. A sample chapter", "Summary", "Exercises", "Bibliography"):
        assert title in words(book.pages[marks[title][1]])
    for title in ("1. A sample chapter", "Bibliography"):
        assert f"{title} {marks[title][1] + 1}" in words(book.pages[1])


def test_prose_is_unfolded_math_is_set_and_folded_code_is_left_out(book):
    text = words(*book.pages)
    for folded in (
        "The algebra",
        "The variance is",
        "Yes: its variance is",
        "The worked answer",
        "np.sqrt(2)",
    ):
        assert folded in text
    assert "With a shifted mean, the claim fails, as it should." in text
    assert "import" not in words(*book.pages[1:]) and "check.equal" not in text
    assert not re.search(r"\\[(\[]|\\(frac|mathrm|sum)", text)
    assert "∑" in text


def test_an_explorer_is_one_picture_with_its_settings(book):
    assert sum(len(sheet.images) for sheet in book.pages) == 2  # the figure, and one of six frames
    assert re.search(r"δ 0\.5 shape solid", words(*book.pages))


def test_links_stay_inside_the_file_or_go_to_the_web(book):
    links = [note.get_object() for sheet in book.pages for note in sheet.get("/Annots", [])]
    outside = [link["/A"]["/URI"] for link in links if "/A" in link]
    assert outside and all(address.startswith("https://") for address in outside)
    inside = {link["/Dest"] for link in links if "/Dest" in link}
    assert "/01-sample.fig-sample-line" in inside and inside <= set(book.named_destinations)


def test_long_code_and_wide_tables_lose_nothing_and_what_cannot_fit_is_named(printed, tmp_path, monkeypatch):
    def print_with(html):
        def planted(*arguments):
            article = read(*arguments)
            article.append(pdf.BeautifulSoup(html, "html.parser"))
            return article

        monkeypatch.setattr(pdf, "_article", planted)
        with ThreadPoolExecutor(1) as thread:  # the tests' own browser holds this thread's event loop
            arguments = printed / "_build/html", [CHAPTER], tmp_path / "book.pdf", pdf.chromium()
            thread.submit(pdf.write, *arguments).result()
        return PdfReader(tmp_path / "book.pdf")

    read = pdf._article
    line, cells = [f"name{i}" for i in range(60)], [f"column{i}" for i in range(20)]
    code = f'<div class="highlight"><pre>{" + ".join(line)}</pre></div>'
    table = f"<div><table><tr>{''.join(f'<td>{cell} </td>' for cell in cells)}</tr></table></div>"
    before = print_with(code + table)
    assert set(line + cells) <= set(re.findall(r"(?:name|column)\d+", words(*before.pages)))
    with pytest.raises(BuildError, match="01-sample. Too wide: stubborn"):
        print_with('<pre style="width: 60em; white-space: pre">stubborn ' + "x" * 300 + "</pre>")


def test_a_missing_browser_is_named_before_anything_is_built(checkout, monkeypatch):
    result = checkout.make("pdf", "--browser", "no-such-program")
    assert result.returncode == 1 and "'no-such-program' is no program" in result.stdout
    assert not (checkout.root / "_build").exists()
    monkeypatch.setattr(pdf.shutil, "which", lambda name: None)
    with pytest.raises(BuildError, match="Chromium or Google Chrome, and neither was found"):
        pdf.chromium()
