"""In what rsc writes, text stays text in a spreadsheet, and comes back as it went."""

import csv
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import rsc

pytestmark = pytest.mark.filterwarnings("error")

LABELS = ["=1+1", "+10%", "-SUM(A1)", "@home", "'=1+1", "'tis", "None", "01", "a;=1", '冬, "x"', "#N/A"]
TABLE = pd.DataFrame({"=name": LABELS, "x": np.arange(11) / 8 - 1.125, "n": range(11)})


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.xlsx", "T.CSV"])
def test_a_table_comes_back_as_it_went(tmp_path, name):
    rsc.write_table(TABLE, tmp_path / name)
    pd.testing.assert_frame_equal(rsc.read_table(tmp_path / name), TABLE)


def test_no_cell_is_a_formula(tmp_path):
    rsc.write_table(TABLE, tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert not [row for row in rows if row[0][0] in "=+-@"] and rows[1][1] == "-1.125"
    rsc.write_table(TABLE, tmp_path / "t.xlsx")
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
    cells = CalamineWorkbook.from_path(str(tmp_path / "t.xlsx")).get_sheet_by_index(0).to_python()
    assert [row[0] for row in cells] == ["=name", *LABELS]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.text("='+-@\",;\ta", min_size=1).map(lambda text: text.strip() + "b"), min_size=1, max_size=4)
)
def test_any_label_comes_back(tmp_path_factory, labels):
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    rsc.write_table(pd.DataFrame({"label": labels, "x": 0.5}), path)
    assert rsc.read_table(path)["label"].tolist() == labels


def test_a_name_in_angle_brackets_is_not_taken_for_markup(tmp_path):
    rsc.write_table(TABLE.rename(columns={"=name": "<age>"}), tmp_path / "t.csv")
    assert list(rsc.read_table(tmp_path / "t.csv")) == ["<age>", "x", "n"]


def test_a_file_that_a_spreadsheet_holds_open(tmp_path, monkeypatch):
    def held(*_, **__):
        raise PermissionError(13, "Access is denied")

    rsc.write_table(TABLE, tmp_path / "t.csv")
    monkeypatch.setattr("os.replace", held)
    monkeypatch.setattr("time.sleep", lambda _: None)
    with pytest.raises(PermissionError, match="t.csv cannot be written.*close it"):
        rsc.write_table(TABLE[:1], tmp_path / "t.csv")
    assert len(rsc.read_table(tmp_path / "t.csv")) == len(TABLE)


def test_a_named_index_is_written(tmp_path):
    rsc.write_table(TABLE.set_index("n"), tmp_path / "t.csv")
    assert list(rsc.read_table(tmp_path / "t.csv")) == ["n", "=name", "x"]


@pytest.mark.parametrize(
    ("frame", "name", "words"),
    [
        (TABLE, "t.json", "ends in one of '.csv'"),
        ("t.csv", "t.csv", "frame must be"),
        (pd.DataFrame({"s": ["bell\a"]}), "t.xlsx", "cannot hold 'bell"),
        (pd.DataFrame({"x": np.zeros(2**20, dtype=bool)}), "t.xlsx", "1,048,576 rows in a workbook. Use CSV"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, frame, name, words):
    with pytest.raises(ValueError, match=words):
        rsc.write_table(frame, tmp_path / name)
    assert not list(tmp_path.iterdir())
