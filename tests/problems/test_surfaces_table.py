"""Table 3 on the authors' surfaces, and the command that stores its rows for d = 3."""

import subprocess
import sys
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import savemat

from rsc.problems import surfaces
from rsc.problems.surfaces import authors
from rsc.problems.surfaces.__main__ import main
from rsc.problems.surfaces.table import load
from rsc.problems.surfaces.ziggurat import matlab_normals

ROUNDING = np.repeat([0.5, 0.00005, 0.0005], 2)


def misses(table):
    """Count the entries that are more than four standard errors, and the rounding, from Table 3."""
    printed = surfaces.published().loc[table.index, table["se"].columns]
    gap = abs(table["value"][printed.columns] - printed)
    return (gap > 4 * np.hypot(table["se"], table["published_se"]) + ROUNDING).to_numpy().sum()


def as_matlab(pool):
    return np.array([surface.ravel(order="F") for surface in pool])


@pytest.fixture(scope="module")
def pools():
    return {roughness: surfaces.draw(3, roughness, 50, rng=1) for roughness in (0.5, 3.0)}


@pytest.fixture
def folder(tmp_path, pools):
    for roughness, pool in pools.items():
        savemat(tmp_path / authors.FILES[roughness], {"F": as_matlab(pool)})
    return tmp_path


def test_the_normals_are_matlabs():
    normals = np.array(list(islice(matlab_normals(), 100_000)))
    first = [0.5377, 1.8339, -2.2588, 0.8622, 0.3188, -1.3077, -0.4336, 0.3426, 3.5784, 2.7694]
    np.testing.assert_allclose(normals[:10], first, atol=0.00005)  # randn in a new MATLAB session
    assert stats.kstest(normals, "norm").pvalue > 1e-4
    in_tail = len(normals) * 2 * stats.norm.sf(3.66)
    assert abs((abs(normals) > 3.66).sum() - in_tail) < 4 * np.sqrt(in_tail)


@pytest.mark.parametrize("roughness", [0.5, 3])
def test_the_redrawn_curves_give_the_published_rows(roughness):
    table = surfaces.study(surfaces.authors_pool(2, roughness), roughness, rng=1)
    assert misses(table) == 0
    printed = surfaces.published().loc[table.index, ["r_squared", "r_squared_sd"]]
    np.testing.assert_allclose(table["value"][["r_squared", "r_squared_variance"]], printed, atol=0.0005)


def test_the_preprints_curves_do_not_give_the_journals_rows():
    table = surfaces.study(surfaces.authors_pool(2, 0.5, preprint=True), 0.5, rng=1)
    assert misses(table) > 0
    errors = 4 * np.hypot(table["se"]["pcs"], table["published_se"]["pcs"]) + 0.00005
    assert (abs(table["value"]["pcs"] - [0.9931, 0.9975]) < errors).all()


def test_the_stored_rows_are_the_published_ones():
    table = surfaces.stored()
    assert len(table) == 4 and misses(table) == 0
    assert table.attrs["replications"] == 1000


def test_the_standard_errors_are_those_of_repeated_studies():
    pool = surfaces.authors_pool(2, 3)
    tables = pd.concat(surfaces.study(pool, 3, replications=30, rng=seed) for seed in range(4))
    tables = tables.xs("minimax", level="design")
    se = tables["se"].mean()
    squares = ((tables["value"][se.index] - tables["value"][se.index].mean()) / se) ** 2
    assert 1e-4 < stats.chi2.cdf(squares.to_numpy().sum(), 3 * len(se)) < 1 - 1e-4


def test_a_file_is_read_in_matlabs_order(folder, pools):
    np.testing.assert_array_equal(surfaces.authors_pool(3, 3, folder=str(folder)), pools[3])


def test_the_command_stores_a_summary_of_the_folders_surfaces(folder, pools):
    output = folder / "summary.json"
    command = [sys.executable, "-m", "rsc.problems.surfaces", folder, "--replications=5", "--output", output]
    assert str(output) in subprocess.check_output(command, text=True)
    table = load(output)
    assert table.index.equals(surfaces.stored().index) and table.columns.equals(surfaces.stored().columns)
    fits = np.repeat([surfaces.r_squared(pool).mean() for pool in pools.values()], 2)
    np.testing.assert_allclose(table["value"]["r_squared"], fits, rtol=1e-5)
    assert misses(table) > 0  # these are not the authors' surfaces
    assert output.stat().st_size < 5000


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "does not hold F_3.mat"),
        (lambda path: path.write_bytes(b""), "cannot be read as a MATLAB file"),
        (lambda path: path.write_text("<html>Not found</html>" * 20), "cannot be read as a MATLAB file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "cannot be read as a MATLAB file"),
        (lambda path: savemat(path, {"G": np.ones((50, 10201))}), "must hold a matrix F"),
        (lambda path: savemat(path, {"F": np.ones((50, 101))}), "must hold a matrix F"),
        (lambda path: savemat(path, {"F": np.full((50, 10201), np.nan)}), "missing or infinite"),
        (lambda path: savemat(path, {"F": np.eye(50, 10201)}), "is not a pool of the study"),
    ],
)
def test_a_wrong_folder_is_named_and_the_old_result_kept(folder, capsys, spoil, message):
    output = folder / "summary.json"
    output.write_text("old")
    spoil(folder / "F_3.mat")
    with pytest.raises(SystemExit) as stop:
        main([str(folder), "--output", str(output)])
    assert stop.value.code == 2 and message in capsys.readouterr().err
    assert output.read_text() == "old"


def test_a_missing_folder_is_named(tmp_path, capsys):
    for arguments, message in [
        ([tmp_path / "nowhere", "--output", tmp_path / "summary.json"], "there is no folder"),
        ([tmp_path, "--output", tmp_path / "nowhere/summary.json"], "--output must name a file"),
    ]:
        with pytest.raises(SystemExit):
            main(list(map(str, arguments)))
        assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: surfaces.authors_pool(3, 3), "give as folder a copy of"),
        (lambda: surfaces.authors_pool(4, 3), "must be 2 or 3"),
        (lambda: surfaces.authors_pool(2, 1), "roughness must be 0.5 or 3"),
        (lambda: surfaces.study(np.zeros((5, 101)), 3), "a pool has 50 surfaces"),
        (lambda: surfaces.study(np.zeros((50, 101)), "3"), "roughness must be 0.5 or 3"),
        (lambda: surfaces.study(np.zeros((50, 101)), 3, replications=1), "replications must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
