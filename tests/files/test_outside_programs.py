"""A run list that has been through the real R or LibreOffice goes on to the same policy."""

import os
import re
import shutil
import subprocess
import warnings

import openpyxl
import pandas as pd
import pytest
from scipy import stats

import rsc

pytestmark = pytest.mark.filterwarnings("error")

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
needs_calc = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")

LABELS = ["08:00", "5%", "$5", "=café"]  # a spreadsheet rewrites the first three, and would run the last
CLINICS = rsc.Covariates({"arrival rate": stats.uniform(0, 2)})


def start():
    return rsc.Experiment(LABELS, {"arrival rate": [0.125, 1.5]}, CLINICS, delta=1, n0=5, h=2, rng=1)


def output(seeds):
    """Three decimals, which a German spreadsheet would take for thousands."""
    return seeds % 7001 / 1000


def expected_policy(folder):
    experiment = start()
    while not experiment.done:
        runs = experiment.write_runs(folder / "plain.csv")
        experiment.tell(runs.assign(y=output(runs["seed"])))
    return experiment.policy()


@needs_r
@pytest.mark.parametrize(
    ("save", "locale"),
    [
        ("write.csv(runs, path)", "C.UTF-8"),
        ("write.csv(runs, path, row.names = FALSE)", "C"),
        ("write.csv2(runs, path, row.names = FALSE, na = '')", "C.UTF-8"),
        ("write.table(runs[order(runs$seed), ], path, sep = ',')", "C.UTF-8"),
        ("write.table(runs, path)", "C.UTF-8"),
    ],
)
def test_a_list_that_r_fills_in(tmp_path, save, locale):
    program = f"""
        path <- commandArgs(TRUE)[1]
        runs <- read.csv(path)
        new <- is.na(runs$y)
        runs$y[new] <- runs$seed[new] %% 7001 / 1000
        runs$note[new] <- paste("made, in R:", runs$seed[new])
        {save}
    """
    (tmp_path / "fill.R").write_text(program)
    experiment, path = start(), tmp_path / "runs.csv"
    while not experiment.done:
        experiment.write_runs(path)
        subprocess.run(
            ["Rscript", tmp_path / "fill.R", path], check=True, env=os.environ | {"LC_ALL": locale}
        )
        experiment.tell(path)
    assert experiment.stage == 2 and experiment.policy() == expected_policy(tmp_path)
    runs = rsc.read_table(path, columns=["seed", "note"])
    assert runs["note"].tolist() == [f"made, in R: {seed}" for seed in runs["seed"]]
    assert len(runs) == experiment.samples


@needs_calc
@pytest.mark.parametrize(
    ("name", "locale", "saving"),
    [
        ("runs.csv", "de_DE.UTF-8", "csv:Text - txt - csv (StarCalc):59,34,76"),
        ("runs.csv", "en_US.UTF-8", "csv:Text - txt - csv (StarCalc):44,34,76"),
        ("runs.xlsx", "de_DE.UTF-8", "xlsx"),
    ],
)
def test_a_list_that_libreoffice_calculates(tmp_path, name, locale, saving):
    experiment, path = start(), tmp_path / name
    while not experiment.done:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "runs.xlsx holds more than the table")  # the formulas
            new = len(experiment.write_runs(path))
        type_formulas(path, new)
        opening = ["--infilter=CSV:44,34,76,1,,0,false,true,false,false,false,0,true"] * (
            path.suffix == ".csv"
        )
        command = [
            "soffice",
            f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}",
            "--headless",
            *opening,
        ]
        command += ["--convert-to", saving, "--outdir", tmp_path / "saved", path]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"LC_ALL": locale})
        shutil.move(tmp_path / "saved" / name, path)
        if path.suffix == ".csv":
            last_row = path.read_text("utf-8").splitlines()[-1]
            assert bool(re.search(r";\d,\d+$", last_row)) == locale.startswith("de")  # a decimal comma
        experiment.tell(path)
    assert experiment.stage == 2
    pd.testing.assert_frame_equal(experiment.policy().coefficients, expected_policy(tmp_path).coefficients)
    assert rsc.read_table(path, columns=["seed"])["seed"].nunique() == experiment.samples


def type_formulas(path, new):
    """Put a formula in the empty y of the last rows, as a person would."""
    formula = "=(E{0}-7001*{1})/1000"
    if path.suffix == ".csv":
        lines = path.read_text("utf-8").splitlines()
        for at in range(len(lines) - new, len(lines)):
            lines[at] += formula.format(at + 1, int(lines[at].split(",")[4]) // 7001)
        path.write_text("\n".join(lines) + "\n", "utf-8")
        return
    book = openpyxl.load_workbook(path)
    for *_, seed, y in list(book.active.iter_rows(max_col=6))[-new:]:
        y.value = formula.format(y.row, seed.value // 7001)
    book.save(path)
