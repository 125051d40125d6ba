"""Files of text with a separator. Their first rows are studied in Python, and pandas parses the whole."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd

from rsc import _limits
from rsc.files.table import layout, numerals, scans
from rsc.files.table.decoding import decode
from rsc.files.table.layout import HEAD, Sheet
from rsc.files.table.options import Options, remedy
from rsc.files.table.text import find, is_blank

_SEPARATORS = "\t;|,"  # on a tie the first wins, since a comma may also be a decimal mark
_HEAD_BYTES = 2**19
# Before pandas 3.1, parsing floats exactly is slow, so a large file's may be off in the last digit.
_EXACT_BYTES = 2**22 if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else 0
_WHOLE = re.compile(r"\s*[-+]?(0|[1-9][0-9]{0,14})\s*")
_PLAIN = {
    mark: re.compile(rf"\s*[-+]?((0|[1-9][0-9]*)([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?\s*")
    for mark in ".,"
}


def read(data: bytes, name: str, options: Options) -> Sheet:
    data, encoding = decode(data, name, options)
    data = data.replace(b"\0", b"") if b"\0" in data else data
    if re.search(rb"\r[^\n]", data[:_HEAD_BYTES]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if re.match(rb'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*[{\[])', data) or re.search(rb"[\1-\10\16-\31]", data[:1024]):
        raise ValueError(f"{name} is not a CSV, TSV or Excel file. Open it with pandas, and pass the frame")
    lines = io.StringIO(data[:_HEAD_BYTES].decode(errors="ignore"), newline="").readlines()
    lines = lines[:-1] if len(data) > _HEAD_BYTES and len(lines) > 1 else lines
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[0], re.I) if lines else None
    hidden = int(bool(declared))  # a spreadsheet does not show that line
    sep = options.sep or (declared[1] if declared else _separator(lines, options))
    spaced = sep == " " or any(f'{sep} "' in line for line in lines[:HEAD])
    rows, ends = _rows(lines[hidden:], sep, spaced)
    at = layout.find_header(rows, name, options)
    header, sample = layout.names_in(rows[at]), [row for row in rows[at + 1 :] if not all(map(is_blank, row))]
    if _has_row_names(header, sample):
        header.insert(0, "")
    start = len("".join(lines[: hidden + ends[at]]).encode())
    tail = data[max(start, len(data) - _HEAD_BYTES) :]
    end = len(data) - len(tail) + len(tail.rstrip(b" \t\r\n\x1a" + sep.encode()))
    parser = _Parser(memoryview(data)[start:end], name, sep, spaced, first_row=at + 2)
    body, marks = parser.columns(header, rows[at + 1 :], options)
    for j in range(len(header), body.shape[1]):
        if len(bad := body.index[~layout.blanks(body[j])].difference(list(options.skip))):
            raise ValueError(
                f"row {bad[0]} of {name} has more cells than the {len(header)} that row {at + 1} names. Put "
                f"quotes around any cell that holds {sep!r}, or give the right separator or header with "
                f"{remedy(sep=...)} or {remedy(header=...)}"
            )
    return Sheet(name, header, body.iloc[:, : len(header)], marks, sep, encoding)


def _rows(lines: list[str], sep: str, spaced: bool) -> tuple[list[list[str]], list[int]]:
    """Return the first rows, and the number of lines up to the end of each."""
    reader, rows, ends = csv.reader(lines, delimiter=sep, skipinitialspace=spaced), [], []
    try:
        for row in islice(reader, HEAD):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # a huge cell, or a quote that is never closed, which pandas will report
        pass
    return rows, ends


def _separator(lines: list[str], options: Options) -> str:
    """Return the mark that cuts the most rows into the same number of cells."""

    def score(sep: str) -> tuple[int, float]:
        rows = [row for row in _rows(lines, sep, True)[0] if not all(map(is_blank, row))]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths.total() <= len(rows) / 3:
            return 0, 0
        named = max(layout.sought(row, options) for row in rows[:50]) if options.kinds else 0
        # A row without its last cells, or with a separator too many, counts for half.
        return named, (widths.total() + max(widths.values())) / len(rows)

    scores = {sep: score(sep) for sep in _SEPARATORS if any(sep in line for line in lines[:HEAD])}
    best = max(scores, key=scores.__getitem__, default=",")
    filled = [line.strip() for line in lines[:HEAD] if line.strip()]
    if best == "," and len(filled) > 1 and "," not in filled[0] and all(map(numerals.is_number, filled[1:])):
        return "\t" if any("," in line for line in filled) else ","  # one column
    if scores.get(best, (0, 0))[1]:
        return best
    named, regular = score(" ")
    numbers = sum(map(numerals.is_number, filled[-1].split())) if filled else 0
    return " " if regular > 1.8 and max(named, numbers) > 1 else ","


def _has_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """R's write.table numbers its rows, and gives that column no cell in the header."""
    return len(sample) > 1 and all(
        len(row) == len(header) + 1 and row[0] == str(number) and row[-1]
        for number, row in enumerate(sample, start=1)
    )


class _Parser:
    """Lets pandas convert the columns that are plainly numbers, and keeps the others as they are written."""

    def __init__(self, data: memoryview, name: str, sep: str, spaced: bool, first_row: int) -> None:
        self.data, self.name, self.sep, self.spaced, self.first_row = data, name, sep, spaced, first_row

    def columns(
        self, header: list[str], sample: list[list[str]], options: Options
    ) -> tuple[pd.DataFrame, list[set[str]]]:
        """Return the cells, and the decimal marks that each column's head proves."""
        width = max([len(header), *map(len, sample)])
        heads = [[row[j] for row in sample if j < len(row) and row[j].strip()] for j in range(width)]
        marks = [numerals.marks(cells) for cells in heads]
        proven = set().union(*marks)
        mark = options.decimal or ("," if proven == {","} and self.sep != "," else ".")
        certain = bool(options.decimal) or proven == {mark}
        kinds = {j: kind for name, kind in options.kinds.items() for j in find(name, header)}
        wanted = [
            j for j in range(width) if heads[j] and kinds.get(j, "guess") in ("guess", "number", "rough")
        ]
        numeric = [j for j in wanted if mark != self.sep and all(map(numerals.is_number, heads[j]))]
        by = self._thousands([cell for j in numeric for cell in heads[j]], mark) if certain else None
        bare = {j: [cell.replace(by, "") for cell in heads[j]] if by else heads[j] for j in numeric}
        whole = {j for j in numeric if all(map(_WHOLE.fullmatch, bare[j]))}
        settled = certain or (not proven and self.sep == ",")
        plain = whole | {
            j
            for j in numeric
            if (settled or marks[j] == {mark}) and all(map(_PLAIN[mark].fullmatch, bare[j]))
        }
        notation = {"decimal": mark, "thousands": by} if plain else {}
        body = self._parse(width, set(range(width)) - plain, **notation)

        # Further down, a column may not be what its head promised.
        used = [j for j in plain if options.others or j in kinds]
        again = [j for j in used if body[j].dtype.kind not in ("i" if j in whole else "if")]
        counts = [j for j in used if j in whole and j not in again and kinds.get(j, "guess") == "guess"]
        if counts and len(body) > len(sample) and scans.has_padding(self.data, self.sep, by == self.sep):
            again += counts
        if again:
            body[again] = self._parse(body.shape[1], set(again), usecols=again)[again]
        return body, marks

    def _thousands(self, cells: list[str], mark: str) -> str | None:
        """Return the separator of thousands in these numbers, if it has no other use anywhere."""
        found = set(re.findall(rf"(?<=\d)(?![{mark}])[.,' ](?=\d)", "\n".join(cells)))
        by = found.pop() if len(found) == 1 else None
        return by if by and scans.groups_are_thousands(self.data, by, mark, self.sep) else None

    def _parse(self, width: int, text: set[int], **more: Any) -> pd.DataFrame:
        names = self.sep.join(f"c{j}" for j in range(width)).encode() + b"\n"
        data = b"".join([names, self.data])
        if width * len(data) > _limits.LIMITS["cells in a table"]:
            _limits.require("cells in a table", width * data.count(b"\n"), self.name)
        exact: dict[str, Any] = {"float_precision": "round_trip"} if len(data) < _EXACT_BYTES else {}
        try:
            body = pd.read_csv(
                io.BytesIO(data),
                sep=self.sep,
                dtype={f"c{j}": object for j in text},
                skipinitialspace=self.spaced,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                **exact,
                **more,
            )
        except pd.errors.ParserError as error:
            if wider := re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error)):
                return self._parse(max(int(wider[1]), width + width // 4), text, **more)
            if row := re.search(r"inside string starting at row (\d+)", str(error)):
                raise ValueError(
                    f"row {int(row[1]) + self.first_row - 1} of {self.name} opens a quote that is never "
                    "closed. Was the file cut short?"
                ) from None
            raise ValueError(f"{self.name} cannot be read as a table: {error}") from None
        body.index = pd.RangeIndex(self.first_row, self.first_row + len(body))
        body.columns = [int(name[1:]) for name in body.columns]
        return body
