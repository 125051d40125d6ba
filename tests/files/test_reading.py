"""A file as people save it gives what a clean one does, or a message that names the cell and the remedy."""

import bz2
import codecs
import csv
import datetime
import gzip
import io
import lzma
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc
from rsc._limits import LIMITS

pytestmark = pytest.mark.filterwarnings("error")

SHOPS = {"rate": [1.84, 2.5, 3.95, 2.01], "visits": [2424, 980, 1237, 15000], "site": ["mall", "café"] * 2}
CLEAN = pd.DataFrame(SHOPS).to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)


@pytest.fixture
def file(tmp_path):
    def write(content, name="shops.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows with another library than the one that reads them."""

    def write(**sheets):
        with xlsxwriter.Workbook(tmp_path / "shops.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for at, row in enumerate(rows):
                    for j, cell in enumerate(row):
                        sheet.write(at, j, *(cell if isinstance(cell, tuple) else [cell]))
        return tmp_path / "shops.xlsx"

    return write


def read(path, **options):
    return rsc.read_table(path, **options).to_dict("list")


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


ROWS = [list(SHOPS), *zip(*SHOPS.values(), strict=True)]
SAVED = {
    "clean": CLEAN,
    "marked": codecs.BOM_UTF8 + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "accent apart": CLEAN.replace("é", "e\u0301", 1),
    **{f"sep {sep}": CLEAN.replace(",", sep) for sep in (";", "\t", "|", "  ", " , ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("2424", "2.424"),
    "thousands spaces": CLEAN.replace("2424", "2\u202f424").replace("15000", "15 000"),
    "thousands commas": CLEAN.replace("2424", '"2,424"'),
    "swiss": CLEAN.replace("15000", "15’000"),
    "money": CLEAN.replace("2424", '"$2,424"').replace("980", "$980"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": each_line(lambda line: ", ".join(f'"{cell}"' for cell in line.split(","))),
    "title": "Our shops,,\n,,\n" + CLEAN,
    "title with commas": "Shops, by site, 2024\n\n" + CLEAN.replace(",", ";"),
    "details": "Exported,2024-01-05\nRows,4\n" + CLEAN,
    "full details": "Made by,Sales,Paris\n\n" + CLEAN,
    "groups": "Traffic,Traffic,Place\n" + CLEAN,
    "units": HEADER + "(1/h),[a year],\n" + BODY,
    "empty rows": "\n" + HEADER + "\n,,\n" + LINES[0] + "  \n" + "".join(LINES[1:]) + ",,\n\n",
    "trailing separators": each_line(lambda line: line + ",,"),
    "one trailing separator": HEADER + BODY.replace("\n", ",\n", 1),
    "empty first column": each_line(lambda line: "," + line),
    "saved index": pd.DataFrame(SHOPS).to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(pd.DataFrame(SHOPS).to_csv())).to_csv(),
    "R": HEADER + "".join(f'"{i}",{line}' for i, line in enumerate(LINES, start=1)),
    "R, filtered": HEADER + "".join(f'"{3 * i + 2}",{line}' for i, line in enumerate(LINES)),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "emoji in a title": "Shops 👨\u200d🔬 ✅\n" + CLEAN,
    "two files joined": HEADER + "".join(LINES[:2]) + HEADER + "".join(LINES[2:]),
    "footnote": CLEAN + "\nSource: our own survey\n",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it(file, how):
    pd.testing.assert_frame_equal(rsc.read_table(file(SAVED[how])), pd.DataFrame(SHOPS))


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "Côte d’Azur"),
        ("cp1250", "Łódź Śródmieście"),
        ("cp1251", "Торговый центр на площади"),
        ("cp932", "ショッピングセンターの店"),
    ],
)
def test_a_code_page_is_guessed_aloud(file, encoding, label):
    path = file(CLEAN.replace("café", label).encode(encoding))
    with pytest.warns(UserWarning, match=f"not UTF-8.*{label}.*encoding=") as caught:
        assert read(path)["site"][1] == label
    assert caught[0].filename == __file__
    assert read(path, encoding=encoding)["site"][1] == label
    sites = rsc.Covariates({"site": {"mall": 0.5, label: 0.5}})
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert sites.matrix(path)[:, 1].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("label", ["€5", "✅", "α≥β→γ", "−x", "Fuë Démî", "量臆表ガクケジ"])
def test_utf_8_is_never_taken_for_a_code_page(file, label):
    assert read(file(CLEAN.replace("café", label)))["site"][1] == label


def test_open_files_zip_files_and_parquet(file, tmp_path):
    expected = pd.DataFrame(SHOPS)
    with zipfile.ZipFile(tmp_path / "shops.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("shops.csv", SAVED["decimal commas"])
    pl.DataFrame(SHOPS).write_parquet(tmp_path / "shops.parquet")
    with file(CLEAN).open("rb") as binary:
        for source in (binary, io.StringIO(CLEAN), tmp_path / "shops.zip", tmp_path / "shops.parquet"):
            pd.testing.assert_frame_equal(rsc.read_table(source), expected)
    population = rsc.Covariates.from_data(io.StringIO(CLEAN))
    assert (population.matrix(tmp_path / "shops.parquet") == population.matrix(expected)).all()


def test_a_percentage_needs_its_scale(file):
    path = file("n,share\n1,12%\n2,0\n3,7.5 %\n")
    assert read(path, percent="fraction")["share"] == [0.12, 0, 0.075]
    assert read(path, percent="number")["share"] == [12, 0, 7.5]
    with pytest.warns(UserWarning, match="'share' stays text.*percent="):
        frame = rsc.read_table(path)
    known = rsc.Covariates({"share": stats.uniform(0, 100)})
    for use, table in [(known.matrix, path), (known.matrix, frame), (rsc.Covariates.from_data, path)]:
        with pytest.raises(ValueError, match="percentage '12%' in row [02].*0.12 or for 12.*percent="):
            use(table)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["None", "NA", "null"], None),
        (["01", "02", "10"], None),
        (["None", "1", "2"], None),
        (["(1,2)", "(3,4)", "(1)"], None),
        ([str(2**70), str(2**70 + 1), "1"], None),
        (["TRUE", "false", "True"], [True, False, True]),
        (["(1,200.50)", "−3", "4.5-"], [-1200.5, -3, -4.5]),
        (["1.200,50 €", "3 €", "0,5 €"], [1200.5, 3, 0.5]),
        (["12,34,567.5", "１２", "1e3"], [1234567.5, 12, 1000]),
        (["1.234", "5.678", "9.012"], [1.234, 5.678, 9.012]),
        (["1", "NA", "#DIV/0!"], [1, np.nan, np.nan]),
    ],
)
def test_cells(file, cells, values):
    found = read(file("n,x\n" + "".join(f'1,"{cell}"\n' for cell in cells)))["x"]
    np.testing.assert_equal(found, values or cells)


@pytest.mark.parametrize(
    ("text", "first_column"),
    [
        ("name,city\nAnn,Rome\n\nBo,Oslo\nCy,Rome\n", ["Ann", "Bo", "Cy"]),
        ("name,x\nAnn,1\nBo,2\nRe: Cy,\n", ["Ann", "Bo", "Re: Cy"]),
        ("name,x\nname,1\nBo,2\nname,3\n", ["name", "Bo", "name"]),
    ],
)
def test_an_individual_is_not_taken_for_a_header_or_a_note(file, text, first_column):
    assert rsc.read_table(file(text)).iloc[:, 0].tolist() == first_column


def test_one_column_may_have_decimal_commas(file):
    assert read(file("rate\n1,5\n2\n3,25\n")) == {"rate": [1.5, 2, 3.25]}
    assert read(file("site\nHigh St\nOld Town\n")) == {"site": ["High St", "Old Town"]}


@pytest.mark.parametrize(
    ("text", "words", "option", "x"),
    [
        (
            "x;s\n1.234;a\n5;b\n",
            r"'1.234' in row 2, which is 1.234.*1234.*decimal=",
            {"decimal": ","},
            [1234, 5],
        ),
        ('x,s\n5,a\n"1,234",b\n', "'1,234' in row 3.*decimal=", {"decimal": "."}, [5, 1234]),
        (
            "x;s\n1.5;a\n2,5;b\n",
            "point, in '1.5' in row 2.*'2,5' in row 3",
            {"categories": ["x"]},
            ["1.5", "2,5"],
        ),
        ("x,s\n$5,a\n€6,b\n7,c\n", "mixes units.*'€6' in row 3", {"skip": [3]}, [5, 7]),
        ("x,s\n5%,a\n6,b\n", "mixes units.*'6' in row 3", {"skip": [3], "percent": "fraction"}, [0.05]),
        ("x,s\n1,a\n2,5,b\n", "row 3 of shops.csv has more cells than the 2", {"skip": [3]}, [1]),
        ("x,s,s\n1,a,b\n", "'s' appears more than once", {"columns": ["x"]}, [1]),
        (
            "low,high\n-8,8\nx,wait\n1,2.5\n2,3.5\n3,1.5\n",
            "row 1.*or in row 3.*header=3",
            {"header": 3},
            [1, 2, 3],
        ),
        (
            "s,x\na,1\n\nb,closed\nc,2\nd,3\n",
            "could be in row 1.*row 4",
            {"header": 1, "skip": [4]},
            [1, 2, 3],
        ),
        ("x,2023,2024\n1,2,3\n4,5,6\n", None, {"header": 1}, [1, 4]),
    ],
)
def test_a_doubt_names_its_cell_and_an_option_settles_it(file, text, words, option, x):
    if words:
        with pytest.raises(ValueError, match=words):
            rsc.read_table(file(text))
    assert read(file(text), **option)["x"] == x


@pytest.mark.parametrize(
    ("text", "words", "x"),
    [
        ("x\ts\n1.234\ta\n", "'1.234' in row 2.*read with a point", [1.234]),
        ("s,x\na,1\nb,2\nTotal,3\n", "row 4 of shops.csv says 'Total', and sums up the others", [1, 2]),
        ("s,x\na,1\nb,2\nTotal,9\n", r"read like the others.*skip=\[4\]", [1, 2, 9]),
        ("s,x\n,kg\na,1\nb,2\n", "row 2 .* units", [1, 2]),
        ("s,x\na,1\nb,2\n\nAnn Lee\n", "row 5 .* 'Ann Lee', and is taken for a footnote", [1, 2]),
        ("Our shops\n\nx\n1\n2\n3\n", "could be in row 1.*row 3.*The second is taken", [1, 2, 3]),
        ("x,s,\n1,a,\n2,b,oops\n", "column 3 of shops.csv has no name.*'oops' in row 3", [1, 2]),
    ],
)
def test_a_likely_guess_is_made_aloud(file, text, words, x):
    with pytest.warns(UserWarning, match=words):
        assert read(file(text))["x"] == x


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("\n \n", {}, "shops.csv is empty"),
        (BODY, {}, "no row of column names: row 1"),
        (BODY.replace("2.5,980", "n/a,?"), {}, "no row of column names"),
        ("low\nhigh\nlow\nhigh\n", {}, "no row of column names: row 1"),
        ("a,x\nb,y\na,y\nb,x\na,x\n", {}, "no row of column names: row 1"),
        ('"a,""b"""\n"1,""2"""\n"3,""4"""\n', {}, "each row of shops.csv stands in quotes"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "is compressed, but is damaged"),
        (b"PAR1\x15 and no more", {}, "Parquet file, but is damaged"),
        (bytes(range(256)) * 4, {}, "not a CSV, TSV or Excel file"),
        (CLEAN + '1,2,"mall', {}, "row 6 of shops.csv opens a quote"),
        ('{"rate": [1]}', {}, "not a CSV, TSV or Excel file"),
        (b"PK\3\4 and no more", {}, "cannot be opened as a workbook"),
        (CLEAN.encode("cp1252"), {"encoding": "utf8"}, "line 3 of shops.csv is not text in utf8"),
        (CLEAN, {"decimal": ","}, "'1.84' in row 2, but decimal=','"),
        (CLEAN, {"columns": ["size"]}, "no column for 'size'. Found 'rate'"),
        (CLEAN, {"columns": "rate"}, "columns must be a list"),
        (CLEAN, {"encoding": "rot13"}, "encoding must be"),
        (CLEAN, {"sep": ";;"}, "sep must be one character"),
        (CLEAN, {"header": 0}, "header must be"),
        (CLEAN, {"header": 9}, "that row of shops.csv is empty"),
        (CLEAN, {"skip": 2}, "skip must be a list"),
    ],
)
def test_what_cannot_be_read_is_explained(file, content, options, words):
    with pytest.raises(ValueError, match=words):
        rsc.read_table(file(content), **options)


def test_a_missing_file_and_a_file_past_a_limit(file, workbook, monkeypatch, tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no file"):
        rsc.Covariates.from_data(tmp_path / "nowhere.csv")
    path = workbook(shops=ROWS)
    monkeypatch.setitem(LIMITS, "cells in a table", 8)
    monkeypatch.setitem(LIMITS, "cells in a workbook", 8)
    pl.DataFrame(SHOPS).write_parquet(tmp_path / "shops.parquet")
    for source in (path, file(CLEAN), tmp_path / "shops.parquet"):
        with pytest.raises(ValueError, match="limit of 8 cells"):
            rsc.read_table(source)
    monkeypatch.setitem(LIMITS, "bytes in a table", path.stat().st_size)  # which it passes once unzipped
    for source in (path, file(gzip.compress(CLEAN.encode() * 1000))):
        with pytest.raises(ValueError, match="bytes in a table"):
            rsc.read_table(source)


def rewritten(path, change):
    """Return a workbook whose every part has been through a function of bytes."""
    changed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(changed, "w") as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)))
    changed.seek(0)
    return changed


@pytest.mark.parametrize(
    ("address", "words"),
    [
        (b"XFD20000", "column 16,384 and row 20,000.*cells in a workbook"),
        (b"C2000000000", "rows in a workbook"),
    ],
)
def test_a_stray_cell_is_refused_before_its_sheet_is_built(workbook, address, words):
    stray = rewritten(workbook(shops=ROWS), lambda part: part.replace(b'r="C5"', b'r="%s"' % address))
    with pytest.raises(ValueError, match=words):
        rsc.read_table(stray)


def test_a_strict_workbook_with_a_carriage_return_and_a_hidden_sheet(workbook):
    def strict(part):
        part = part.replace(b'name="old"', b'name="old" state="hidden"')
        old = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/(main|relationships)"
        return re.sub(old, rb"purl.oclc.org/ooxml/\1/\2", part)

    path = workbook(shops=[ROWS[0], [1.84, 2424, "mall\r"], *ROWS[2:]], old=ROWS[:3])
    pd.testing.assert_frame_equal(rsc.read_table(rewritten(path, strict)), pd.DataFrame(SHOPS))


def test_a_faulty_cell_does_not_leave_numbers_as_text_in_silence(file):
    path = file("x,s\n" + "1.5,a\n" * 20 + "closed,b\n")
    with pytest.warns(UserWarning, match="'x' stays text, since it has 'closed' in row 22"):
        rsc.read_table(path)


def test_a_missing_value_in_a_single_column_keeps_its_row(file):
    path = file(pd.DataFrame({"x": [10, np.nan, 50, np.nan]}).to_csv(index=False))
    np.testing.assert_equal(read(path)["x"], [10, np.nan, 50, np.nan])
    with pytest.raises(ValueError, match="'x' has missing values in rows 3, 5. Fill them in"):
        rsc.Covariates({"x": stats.uniform(0, 100)}).matrix(path)


def test_importing_rsc_does_not_load_the_reader():
    modules = {"rsc.files.reading", "rsc.files.layout", "chardet", "openpyxl", "python_calamine"}
    program = f"import sys, rsc; print({modules} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("1,5;2.424;a", (1.5, 2424, "a")),
        ("1.001,5;7; a ", (1001.5, 7, "a")),
        ("1,5;007;NA", (1.5, "007", "NA")),
        ("\n;;\n1,5;7;a;;", (1.5, 7, "a")),
    ],
)
def test_a_surprise_far_down_a_file(file, last, expected):
    text = "x;n;s\n" + "".join(f"{i},5;{i};name{i}\n" for i in range(400)) + last
    frame = rsc.read_table(file(text))
    assert len(frame) == 401 and tuple(frame.iloc[-1]) == expected
    assert type(frame["n"].tolist()[0]) is type(expected[1])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 10**7), st.text('ab ,;"\né', min_size=1)),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ","), (",", "."), (",", "\xa0"), (".", "")]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_any_table_in_any_dialect(tmp_path_factory, rows, sep, marks, encoding, title):
    spell, path = str.maketrans({".": marks[0], ",": marks[1]}), tmp_path_factory.getbasetemp() / "any.csv"
    with path.open("w", encoding=encoding, newline="") as out:
        writer = csv.writer(out, delimiter=sep)
        writer.writerows([["A title"], []] * title + [["x", "n", "s"]])
        for cents, n, text in rows:
            writer.writerow([f"{cents / 100:,.2f}".translate(spell), f"{n:,}".translate(spell), f"<{text}>"])
    assert list(rsc.read_table(path).itertuples(index=False)) == [(c / 100, n, f"<{s}>") for c, n, s in rows]


@pytest.mark.parametrize("last", ["1,5", "12,3456", "1234,567", "0,123", "1,,234", "1,23,4", "1.2,345", "7,"])
def test_a_comma_far_down_is_not_dropped_as_if_it_marked_thousands(file, last):
    text = "x,s\n" + "".join(f'"{n * 7919.5:,}",a\n' for n in range(400))
    assert read(file(text))["x"] == [n * 7919.5 for n in range(400)]
    with pytest.raises(ValueError, match=f"'{last}' in row 402"):
        rsc.Covariates.from_data(file(f'{text}"{last}",b\n'))


def test_the_frame_is_the_users_to_change(file):
    frame = rsc.read_table(file("x,name,site\n" + "".join(f"{i},shop {i},mall\n" for i in range(400))))
    frame.loc[3, ["x", "name", "site"]] = 7, "new", "street"
    assert frame.loc[3].tolist() == [7, "new", "street"]


def test_floats_keep_every_digit(file):
    x = np.random.default_rng(1).normal(size=500) * 1e-3
    assert read(file(pd.DataFrame({"x": x}).to_csv()))["x"] == x.tolist()


def test_workbooks(workbook):
    untidy = [["Our shops"], [], *([None, *row] for row in ROWS)]
    untidy[3][1:3] = " 1,84", ("=2400+24", None, 2424)
    pd.testing.assert_frame_equal(
        rsc.read_table(workbook(notes=[["Ask Sales"], ["before use"]], shops=untidy)), pd.DataFrame(SHOPS)
    )
    path = workbook(north=ROWS, south=ROWS[:2], other=[["a", "b"], [1, 2]])
    with pytest.raises(ValueError, match="sheets 'north', 'south', 'other'.*sheet='north'"):
        rsc.read_table(path)
    assert len(rsc.read_table(path, sheet="south")) == len(rsc.read_table(path, sheet=2)) == 1
    assert read(path, columns=["b"]) == {"b": [2]}
    with pytest.raises(ValueError, match="no sheet 'west'"):
        rsc.read_table(path, sheet="west")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (("=1/0", None, "#DIV/0!"), "'#DIV/0!' in row 3"),
        (("=1+1", None, ""), "=1.1 .a formula that no.*row 3"),
        ("=1+1", "=1.1 .a formula that no.*row 3"),  # for which XlsxWriter stores 0
    ],
)
def test_a_formula_without_a_number_is_not_a_blank(workbook, cell, words):
    with pytest.raises(ValueError, match=words):
        rsc.Covariates({"x": stats.uniform()}).matrix(workbook(s=[["x", "s"], [1, "a"], [cell, "b"]]))


def test_an_open_document(file):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(path := file("", "shops.ods"), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="s">{rows}</table:table></d>')
    pd.testing.assert_frame_equal(rsc.read_table(path), pd.DataFrame(SHOPS))
    many = b'<table:table-row table:number-rows-repeated="900000000">'
    with pytest.raises(ValueError, match="rows in a workbook"):
        rsc.read_table(rewritten(path, lambda part: part.replace(b"<table:table-row>", many)))


@pytest.mark.parametrize("form", ["csv", "xlsx", "polars", "lazy"])
def test_one_reader_serves_a_population_a_design_and_a_policy(file, workbook, form):
    def learn(table):
        population = rsc.Covariates.from_data(table)
        experiment = rsc.Experiment([0, 1], table, population, delta=1, h=2, n0=5)
        experiment.run(lambda i, x, n, rng: rng.normal(i * 9 * (x["rate"] - 2.2), 1, n), rng=1)
        return experiment.policy()

    table = {
        "csv": lambda: str(file("Shops\n" + SAVED["thousands points"])),
        "xlsx": lambda: workbook(shops=ROWS),
        "polars": lambda: pl.DataFrame(SHOPS),
        "lazy": lambda: pl.LazyFrame(SHOPS).cast({"site": pl.Categorical}),
    }[form]()
    policy = learn(pd.DataFrame(SHOPS))
    assert learn(table) == policy and policy.choose(table).tolist() == [0, 1, 1, 0]
    pd.testing.assert_frame_equal(policy.predict(table), policy.predict(pd.DataFrame(SHOPS)))


def test_known_covariates_settle_what_a_column_is(file):
    known = rsc.Covariates({"hour": stats.uniform(0, 24), "zone": {"01": 0.4, "NA": 0.3, (1, "b"): 0.3}})
    path = file("Note;ZONE;Hour\n1.234;1;08\n?;na;9\n1,5;\"(1, 'b')\";10\n")
    assert known.matrix(path).tolist() == [[1, 8, 0, 0], [1, 9, 1, 0], [1, 10, 0, 1]]
    with pytest.raises(ValueError, match="in shops.csv: 'zone' has the unknown categories '02' in row 4"):
        known.matrix(file("Title\nzone,hour\n01,8\n02,9\n"))
    with pytest.raises(ValueError, match="a file cannot tell the categories 1, '1' apart"):
        rsc.Covariates({"zone": {1: 0.5, "1": 0.5}}).matrix(file("zone\n1\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("2.5", "about 2"), r"all are numbers except 'about 2' in row 3.*skip=\[3\]"),
        (CLEAN.replace("980", "?"), "'visits' has missing values in row 3"),
        (CLEAN.replace("mall", "#REF!", 1), "'#REF!' in row 2"),
        (HEADER, "at least one row"),
    ],
)
def test_a_faulty_population_names_its_cell(file, text, words):
    with pytest.raises(ValueError, match=words):
        rsc.Covariates.from_data(file(text))


def test_what_is_no_covariate_is_left_out_aloud(workbook):
    rows = [[i + 1, f"Shop {i}", 20 + i % 7, "check" if i == 3 else None, 2024] for i in range(30)]
    path = workbook(shops=[["n", "name", "age", "remark", "year"], *rows])
    with pytest.warns(UserWarning, match="is left out") as caught:
        assert rsc.Covariates.from_data(path).names == ("age",)
    assert [str(warning.message).split("'")[1] for warning in caught] == ["n", "name", "remark", "year"]
    assert rsc.Covariates.from_data(path, columns=["Age", "n"]).names == ("Age", "n")


@pytest.mark.parametrize(
    "day",
    [
        datetime.date(2024, 1, 5),
        "05/01/2024",
        "2024-01-05 08:00",
        "02 Apr 2024",
        "April 2, 2024",
        "2. März 2024",
    ],
)
def test_dates_never_become_categories(workbook, day):
    rows = [[x, day] for x in range(2)]
    path = workbook(s=[["x", "day"], *rows])
    with pytest.warns(UserWarning, match="'day' is left out, since it holds times"):
        assert rsc.Covariates.from_data(path).names == ("x",)
    for table in (path, pd.DataFrame(rows, columns=["x", "day"])):
        with pytest.raises(ValueError, match="'day' holds times"):
            rsc.Covariates.from_data(table, columns=["x", "day"])


def test_files_and_frames_match_names_and_labels_alike(file):
    known = rsc.Covariates({"arrival rate": stats.uniform(0, 9), "site": {"mall": 0.5, "High St": 0.5}})
    frame = pd.DataFrame({"Arrival.Rate": ["1,5", "2"], "SITE ": ["high st.", " Mall"]})
    for table in (frame, frame.to_dict("list"), file(frame.to_csv())):
        assert known.matrix(table).tolist() == [[1, 1.5, 1], [1, 2, 0]]
    cased = rsc.Covariates({"a": stats.uniform(), "A": {"aa": 0.5, "AA": 0.5}})
    assert cased.matrix(file("A,a\nAA,0.5\n")).tolist() == [[1, 0.5, 1]]
    with pytest.raises(ValueError, match="'Aa' in row 2"):
        cased.matrix(file("A,a\nAa,0.5\n"))


def test_a_category_in_two_letter_cases_is_one(file):
    frame = pd.DataFrame({"x": range(5), "site": ["MALL", "mall", "mall", "street", "street"]})
    clean = rsc.Covariates.from_data(frame.replace("MALL", "mall"))
    for table in (frame, file(frame.to_csv(index=False))):
        with pytest.warns(UserWarning, match="'MALL' in row [02], 'mall' in row [13] are taken as one"):
            population = rsc.Covariates.from_data(table)
        assert population.sample(50, rng=1).equals(clean.sample(50, rng=1))


def test_whatever_takes_individuals_takes_a_path(file):
    path = file(CLEAN)
    frame = pd.DataFrame(SHOPS)
    population = rsc.Covariates.from_data(frame)
    means = np.array([[0, 0, 0, 0], [-22, 10, 0, 0]])
    problem = rsc.evaluation.Problem(population, path, means, sd=1, delta=1, n0=5)
    policy = rsc.select(problem.simulate, [0, 1], path, population, delta=1, h=2, n0=5, rng=1)
    uses = [
        policy.choose,
        policy.predict,
        policy.margins,
        policy.summary,
        problem.means_at,
        lambda table: rsc.designs.leverage(table, population, table),
        lambda table: rsc.critical_constant(table, population, k=2, n0=5),
        lambda table: rsc.evaluation.evaluate(problem, h=2, replications=2, test=table, rng=1),
    ]
    for use in uses:
        assert str(use(path)) == str(use(frame))


@pytest.mark.parametrize(("last", "kept"), [("7", 7), ("07", "07"), ('"07"', "07")])
def test_a_late_leading_zero_is_seen_among_quoted_thousands(tmp_path, last, kept):
    (path := tmp_path / "shops.csv").write_text("zone,sales\n" + '7,"1,012.50"\n' * 30_000 + f"{last},3.5\n")
    table = rsc.read_table(path)
    assert (table["zone"].iloc[-1], table["sales"].iloc[0]) == (kept, 1012.5)
