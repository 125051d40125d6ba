"""Workbooks, which python-calamine reads: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import io
import re
import zipfile
import zlib
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rsc import _limits
from rsc._validation import listing
from rsc.files import layout, numerals
from rsc.files.header import LATEST_HEADER, count_sought, find_header
from rsc.files.layout import HEAD, Row, Sheet
from rsc.files.options import Options, remedy

# A cell of an .xlsx file with a formula: its address, its other attributes, the formula and its result.
_FORMULA_CELL = re.compile(
    rb'<c r="(\w+)"([^>]*)><f\b[^>]*?(?:/>|>([^<]*)</f>)(?:<v>([^<]*)</v>|<v ?/>)?</c>'
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/)?>")


def read(data: bytes, name: str, options: Options) -> Sheet:
    has_formulas = False
    try:
        if data.startswith(b"PK"):
            data, has_formulas = _prepare(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        title = _choose_sheet(book, name, options)
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    except (CalamineError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{name} cannot be opened as a workbook: it is damaged, has a password, or is another kind of "
            f"file ({error})"
        ) from error

    rows = [[_simplify(cell) for cell in row] for row in cells]
    header_row = find_header(rows[:HEAD], name, options)
    header = layout.names_in(rows[header_row - 1])
    numbers = pd.RangeIndex(header_row + 1, len(rows) + 1)
    body = pd.DataFrame(rows[header_row:], index=numbers, columns=range(len(header)), dtype=object)
    marks = layout.witnessed_marks(rows[header_row:HEAD])
    has_title = not all(layout.is_empty(row) for row in rows[: header_row - 1])
    has_more = has_title or has_formulas or len(book.sheet_names) > 1
    return Sheet(name, header, body, None, marks, has_more)


def _simplify(cell: Any) -> Any:
    """A workbook stores every number as a float, and calamine gives an empty cell as empty text."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    return None if cell == "" else cell


def _prepare(data: bytes, name: str) -> tuple[bytes, bool]:
    """Check a zipped workbook's size. Return it with failed formulas as text, and whether it has formulas.

    Calamine would read an error, or a formula that nothing has calculated, as an empty cell or as 0.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _limits.require("bytes in a table", sum(part.file_size for part in archive.infolist()), name)
        parts = {path: archive.read(path) for path in archive.namelist()}
    # A program that cannot calculate stores 0 for each result, and asks the spreadsheet to put that right.
    placeholder = b"0" if b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"") else None

    def show_uncalculated(cell: re.Match[bytes]) -> bytes:
        address, attributes, formula, result = cell.groups(default=b"")
        if b't="str"' in attributes or (result and result != placeholder):
            return cell[0]
        note = b"=%s (a formula that no spreadsheet has calculated)" % formula
        return b'<c r="%s" t="str"><v>%s</v></c>' % (address, note)

    has_formulas = False
    prepared = io.BytesIO()
    with zipfile.ZipFile(prepared, "w") as archive:
        for path, content in parts.items():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", path):
                _require_compact(*_xlsx_extent(content), name)
                content, formulas = _FORMULA_CELL.subn(show_uncalculated, content)
                content = content.replace(b' t="e"', b' t="str"')
                has_formulas = has_formulas or formulas > 0
            elif path == "content.xml":
                _require_compact(*_ods_extent(content), name)
            archive.writestr(path, content)
    return prepared.getvalue(), has_formulas


def _require_compact(rows: int, columns: int, name: str) -> None:
    """Calamine holds every cell from A1 to the furthest row and column that have a value, empty or not."""
    subject = f"{name}, whose cells reach to column {columns:,} and row {rows:,},"
    advice = "Delete any stray cell, or save the table as CSV"
    _limits.require("rows in a workbook", rows, subject, advice)
    _limits.require("cells in a workbook", rows * columns, subject, advice)


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    """Return the furthest row and column with a value, by the addresses of the cells that are not empty."""
    rows = 0
    letters = set()
    for address in re.finditer(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>', sheet):
        letters.add(address[1].decode())
        rows = max(rows, int(address[2]))
    columns = 0
    for letter in max(letters, key=lambda column: (len(column), column), default=""):
        columns = 26 * columns + ord(letter) - ord("A") + 1
    return rows, columns


def _ods_extent(content: bytes) -> tuple[int, int]:
    """Do the same for all the sheets of an .ods file, in which a row or a cell may stand for many."""
    rows = columns = row = column = 0
    for tag in _ODS_TAG.finditer(content):
        repeated = re.search(rb'-repeated="(\d+)"', tag[0])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            row = 0
        elif tag[1] == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"office:value-type" in tag[0]:
                rows = max(rows, row)
                columns = max(columns, column)
    return rows, columns


def _choose_sheet(book: CalamineWorkbook, name: str, options: Options) -> str:
    """Return the sheet that was asked for, or else the only one that can be meant."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if options.sheet in titles:
        return str(options.sheet)
    if isinstance(options.sheet, int) and 1 <= options.sheet <= len(titles):
        return titles[options.sheet - 1]
    if options.sheet is not None or not titles:
        raise ValueError(f"{name} has no sheet {options.sheet!r}. It has {listing(titles)}, numbered from 1")
    if len(titles) == 1:
        return titles[0]

    claims = {}
    for sheet in sheets:
        rows = book.get_sheet_by_name(sheet.name).to_python(nrows=LATEST_HEADER)
        sought = max((count_sought(row, options) for row in rows), default=0)
        is_visible = sheet.visible == SheetVisibleEnum.Visible
        claims[sheet.name] = (len(rows) > 0, sought, is_visible, _is_table(rows))
    best = [title for title in titles if claims[title] == max(claims.values())]
    if len(best) > 1 and claims[best[0]][0]:
        raise ValueError(
            f"{name} has tables on the sheets {listing(best)}. Choose with {remedy(sheet=best[0])}"
        )
    return best[0]


def _is_table(rows: list[Any]) -> bool:
    """A sheet of notes has one cell of text in a row."""
    return sum(_is_table_row(row) for row in rows) > 1


def _is_table_row(row: Row) -> bool:
    cells = [cell for cell in row if cell != ""]
    return len(cells) > 1 or any(numerals.is_number(cell) for cell in cells)
