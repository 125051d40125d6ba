"""Files of text with a separator. Their first rows are studied here, and then pandas parses the whole."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

import chardet
import pandas as pd

from rsc import _frontend, _limits
from rsc._validation import listing
from rsc.files import layout, numerals
from rsc.files.header import LATEST_HEADER, count_sought, find_header
from rsc.files.labels import cells_where, find_columns, is_blank
from rsc.files.layout import HEAD, Sheet
from rsc.files.options import Kind, Options, remedy

# Unicode, and the commonest code pages of Windows. With rarer ones in the running, short files are misjudged.
_ENCODINGS = (
    "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1250 cp1251 cp1252 cp932 cp949 gb18030".split()
)
_SEPARATORS = "\t;|,"  # on a tie the first wins, since a comma may also be a decimal mark
_HEAD_CHARACTERS = 2**19
_MARKUP = re.compile(r'\s*(<[?!]|<(html|table)\b|\{\s*"|\[\s*[{\[])', re.IGNORECASE)
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*\n', re.IGNORECASE)  # which Excel obeys, and hides
# From 3.1 on, pandas reads a float's last digit rightly without being asked.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EVERY_DIGIT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Return a file's text. A code page can only be guessed, so that is done aloud."""
    guessed = encoding is None
    if guessed:
        encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise ValueError(f"{name} is not a CSV, TSV or Excel file. If it is text, use {remedy(encoding=...)}")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"line {line} of {name} is not text in {encoding}. Save the file as UTF-8, or name its encoding "
            f"with {remedy(encoding=...)}"
        ) from None
    if guessed and not encoding.lower().startswith("utf") and not text.isascii():
        words = re.finditer(r"[^,;\t\r\n\"]{0,30}[^\0-\x7f][^,;\t\r\n\"]{0,30}", text[:_HEAD_CHARACTERS])
        examples = dict.fromkeys(word[0] for word in words)
        _frontend.warn(
            f"{name} is not UTF-8, and is read as {encoding}, which gives {listing(examples, 3)}. To confirm "
            f"that or name another encoding, use {remedy(encoding=encoding)}"
        )
    return text


def read(text: str, name: str, options: Options) -> Sheet:
    text = text.removeprefix("\ufeff").replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _MARKUP.match(text):
        raise ValueError(f"{name} is not a CSV, TSV or Excel file. Open it with pandas, and pass the frame")
    separator = options.sep
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        separator = separator or declared[1]
        text = text[declared.end() :]

    lines = list(islice(io.StringIO(text[:_HEAD_CHARACTERS]), 2 * HEAD))
    if len(text) > _HEAD_CHARACTERS and len(lines) > 1:
        lines.pop()  # it may be cut short
    separator = separator or _find_separator(lines, options)
    rows, line_ends = _split(lines, separator)
    _refuse_rows_in_quotes(rows, name, options)
    header_row = find_header(rows, name, options)
    header = layout.names_in(rows[header_row - 1])
    sample = [row for row in rows[header_row:] if not layout.is_empty(row)]
    start = sum(len(line) for line in lines[: line_ends[header_row - 1]])
    if _has_row_names(header, sample, quoted=text.startswith('"', start)):
        header.insert(0, "")

    marks = layout.witnessed_marks(sample)
    decimal = options.decimal or ("," if marks == {","} else ".")
    floats = _plain_float_columns(header, sample, decimal, options) if decimal != separator else []
    below = text[start:].rstrip(" \t\n\x1a" + separator)
    width = max(len(row) for row in [header, *sample])
    body = _parse(below, name, separator, decimal, floats, width, first_row=header_row + 1)
    _refuse_surplus_cells(body, len(header), name, separator, options)
    has_title = not all(layout.is_empty(row) for row in rows[: header_row - 1])
    return Sheet(name, header, body.iloc[:, : len(header)], separator, marks, has_more=has_title)


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Return the first rows, and the number of lines up to the end of each."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    line_ends = []
    with suppress(csv.Error):  # a huge cell, or a quote that is never closed, which pandas will report
        for row in islice(reader, HEAD):
            rows.append(row)
            line_ends.append(reader.line_num)
    return rows, line_ends


def _find_separator(lines: list[str], options: Options) -> str:
    """Return the character that shows the columns sought, or else cuts the rows most evenly."""
    filled = [line.strip() for line in lines if line.strip()]
    if filled and re.fullmatch(r'"[^"]*"( "[^"]*")+', filled[0]):
        return " "  # as R's write.table has it
    if len(filled) > 1 and not re.search(f"[{_SEPARATORS}]", filled[0]):
        if all(numerals.is_number(line) for line in filled[1:]):
            return "\t"  # one column, in which a comma is part of a number
    present = [separator for separator in _SEPARATORS if any(separator in line for line in filled)]
    scores = {separator: _score(lines, separator, options) for separator in present}
    best = max(scores, key=scores.__getitem__, default=",")
    if scores.get(best, (0, 0)) > (0, 0):
        return best
    # Spaces also stand between the words of one column, so they need more proof.
    sought, evenness = _score(lines, " ", options)
    numbers = sum(numerals.is_number(word) for line in filled[-1:] for word in line.split())
    return " " if evenness > 0.9 and max(sought, numbers) > 1 else ","


def _score(lines: list[str], separator: str, options: Options) -> tuple[int, float]:
    """Return how many of the columns sought a separator shows, and the share of rows that it cuts alike."""
    rows = [row for row in _split(lines, separator)[0] if not layout.is_empty(row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if widths.total() <= len(rows) / 3:
        return 0, 0
    sought = max(count_sought(row, options) for row in rows[:LATEST_HEADER])
    # A row without its last cells, or with a separator too many, counts for half.
    return sought, (widths.total() + max(widths.values())) / (2 * len(rows))


def _refuse_rows_in_quotes(rows: list[list[str]], name: str, options: Options) -> None:
    """A spreadsheet that expects another separator takes each row for one cell, and saves it in quotes."""
    if options.sep or len(rows) < 2 or any(len(row) > 1 for row in rows):
        return
    for separator in _SEPARATORS:
        if all(separator in row[0] for row in rows if row):
            raise ValueError(
                f"each row of {name} stands in quotes as one cell, such as {listing(rows[0])}. Split it into "
                f"columns in a spreadsheet. If one column is meant, use {remedy(sep=separator)}"
            )


def _has_row_names(header: list[str], sample: list[list[str]], *, quoted: bool) -> bool:
    """R's write.table begins each row with its name, and gives that column no cell in the header."""
    if any(len(row) != len(header) + 1 for row in sample) or not any(row[-1] for row in sample):
        return False
    names = [row[0] for row in sample]
    counted = [str(number) for number in range(1, len(sample) + 1)]
    return len(set(names)) == len(names) > 1 and (quoted or names == counted)


def _plain_float_columns(
    header: list[str], sample: list[list[str]], decimal: str, options: Options
) -> list[int]:
    """Return the columns that pandas may convert: those that begin with numbers which prove the mark."""
    kinds: dict[int, Kind | None] = dict.fromkeys(range(len(header)), options.others)
    for name, positions in find_columns(list(options.kinds), header).items():
        for position in positions:
            kinds[position] = options.kinds[name]
    plain = re.compile(rf"[-+]?(0|[1-9][0-9]*)([{decimal}][0-9]+)?([eE][-+]?[0-9]+)?")
    floats = []
    for column, kind in kinds.items():
        cells = [row[column] for row in sample if column < len(row) and row[column]]
        if kind in ("text", "category") or not all(plain.fullmatch(cell) for cell in cells):
            continue
        if decimal in numerals.Readings(cells).marks:
            floats.append(column)
    return floats


def _parse(
    text: str, name: str, separator: str, decimal: str, floats: list[int], width: int, first_row: int
) -> pd.DataFrame:
    """Return the cells as they are written. A column of `floats` is converted, if all its cells allow it."""
    _limits.require("cells in a table", width * text.count("\n"), name)
    names = [str(column) for column in range(width)]
    try:
        body = pd.read_csv(
            io.BytesIO(f"{separator.join(names)}\n{text}".encode()),
            sep=separator,
            decimal=decimal if floats else ".",
            dtype={names[column]: object for column in range(width) if column not in floats},
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **_EVERY_DIGIT,
        )
    except pd.errors.ParserError as error:
        wider = re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error))
        if wider:  # the further cells may be empty
            return _parse(text, name, separator, decimal, floats, max(int(wider[1]), 2 * width), first_row)
        unclosed = re.search(r"inside string starting at row (\d+)", str(error))
        if unclosed:
            row = first_row + int(unclosed[1]) - 1
            raise ValueError(
                f"row {row} of {name} opens a quote and never closes it. Is it cut short?"
            ) from None
        raise ValueError(f"{name} cannot be read as a table: {error}") from None
    body.index = pd.RangeIndex(first_row, first_row + len(body))
    body.columns = pd.RangeIndex(width)
    return body.astype({column: object for column in floats if body[column].dtype.kind != "f"})


def _refuse_surplus_cells(
    body: pd.DataFrame, width: int, name: str, separator: str, options: Options
) -> None:
    for column in body.columns[width:]:
        rows = body.index[~cells_where(body[column], is_blank)].difference(list(options.skip))
        if len(rows):
            raise ValueError(
                f"row {rows[0]} of {name} has more cells than the {width} that its header names. Put quotes "
                f"around any cell that holds {separator!r}, and save R's row names with col.names=NA. Or "
                f"give the right separator or header with {remedy(sep=...)} or {remedy(header=...)}"
            )
