"""The run list, filled in by programs that know nothing of rsc."""

import csv
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc

pytestmark = pytest.mark.filterwarnings("error")

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
SLOPES = {"=1+1": 0.0, "None": 3.0, "01": -2.0}


def start(procedure="ts+", design=(0, 0.5), **options):
    options = {"delta": 1, "n0": 6, "h": 3, "procedure": procedure} | options
    return rsc.Experiment(list(SLOPES), {"x": list(design)}, LINE, **options)


def output(label, x, seed):
    slope = SLOPES[label.lstrip("'")]
    return slope * float(x) + (3 + slope) / 2 * np.random.default_rng(int(seed)).normal()


def fill(path, choose=lambda row: True):
    """Play the outside program: make the chosen runs of those that have no output."""
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        for at, (_, label, _, x, seed, y) in enumerate(book.active.iter_rows(min_row=2, max_col=6)):
            if y.value is None and choose(at):
                y.value = output(label.value, x.value, seed.value)
        book.save(path)
        return
    rows = list(csv.reader(path.read_text().splitlines()))
    for at, row in enumerate(rows[1:]):
        if not row[5] and choose(at):
            row[5] = output(row[1], row[3], row[4])
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def finish(experiment, path):
    while not experiment.done:
        experiment.write_runs(path)
        fill(path)
        experiment.tell(path)
    return experiment.policy()


def state(experiment):
    return json.dumps(experiment._state.to_dict())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """Give each experiment its own name, which fixes its seeds, and the same one whenever the test is run."""
    names = (f"{number:08x}" for number in range(1, 10**6))
    monkeypatch.setattr("rsc.engine.telling.told_runs.secrets.token_hex", lambda _: next(names))


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_the_policy_is_least_squares_on_the_file(tmp_path, name):
    policy = finish(start(), tmp_path / name)
    runs = rsc.read_table(tmp_path / name)
    assert list(runs) == ["run", "alternative", "point", "x", "seed", "y"]
    assert runs["run"].is_unique and runs["seed"].is_unique and runs["seed"].between(1, 2**31 - 2).all()
    cells = runs.groupby(["alternative", "x"])["y"]
    assert (cells.size() == np.maximum(np.ceil(9 * cells.agg(lambda y: y[:6].var())), 6)).all()
    assert policy.total_samples == len(runs) > 36
    for label in SLOPES:
        expected = np.polyfit([0, 0.5], cells.mean()[label], 1)[::-1]
        np.testing.assert_allclose(policy.coefficients.loc[label], expected)


def test_paired_runs_share_a_seed_and_wait_for_one_another(path):
    experiment = start("paired")
    assert (
        experiment.write_runs(path).groupby("seed")["alternative"].agg(list).map(tuple) == (*SLOPES,)
    ).all()
    fill(path, lambda at: at < 8)
    experiment.tell(path)
    assert experiment.samples == 6
    with pytest.raises(ValueError, match="rows 6, 7 are paired with others that the table lacks"):
        experiment.tell(rsc.read_table(path).dropna())
    policy, runs = finish(experiment, path), rsc.read_table(path)
    assert (runs.groupby("seed")["point"].nunique() == 1).all() and policy.total_samples == len(runs)
    plain = start("paired")
    runs = runs.drop(columns="run").assign(replication=pd.factorize(runs["seed"])[0])
    plain.tell(runs[:36])
    plain.tell(runs[36:])
    pd.testing.assert_frame_equal(plain.policy().coefficients, policy.coefficients)


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.sampled_from(["ts+", "paired"]), st.integers(0, 99))
def test_a_growing_file_told_again_and_again_across_saves(tmp_path_factory, procedure, seed):
    folder, rng = tmp_path_factory.mktemp("runs"), np.random.default_rng(seed)
    experiment, path = start(procedure), folder / "runs.csv"
    while not experiment.done:
        wanted = experiment.write_runs(path)
        experiment.save(folder / "e.json")
        experiment = rsc.Experiment.load(folder / "e.json")
        pd.testing.assert_frame_equal(experiment.write_runs(path), wanted)
        fill(path, lambda at: rng.random() < 0.8)
        experiment.tell(path)
        experiment.tell(path)
    at_once = start(procedure)  # the file alone is enough to rebuild the experiment
    at_once.tell(rsc.read_table(path).sample(frac=1, random_state=seed)[["y", "run"]], adopt=True)
    assert at_once.samples == experiment.samples == len(rsc.read_table(path))
    pd.testing.assert_frame_equal(at_once.policy().coefficients, experiment.policy().coefficients)


@pytest.mark.parametrize("procedure", ["sequential", "sequential+"])
def test_many_rounds(path, procedure):
    near = rsc.Covariates({"x": stats.uniform(0, 0.3)})  # where the alternatives are hard to tell apart
    options = {"delta": 0.4, "n0": 10, "procedure": procedure, "rng": 1}
    experiment, again, plain = (rsc.Experiment(SLOPES, {"x": [0, 0.5]}, near, **options) for _ in range(3))
    policy, runs = finish(experiment, path), rsc.read_table(path)
    assert experiment.stage > 3 and experiment.samples == runs["seed"].nunique() == len(runs)
    again.tell(path, adopt=True)
    assert again.policy() == policy
    while not plain.done:  # the same outputs, a round at a time and without their identifiers
        with warnings.catch_warnings(action="ignore"):  # of the label =1+1
            wanted = plain.ask()["n"].sum()
        plain.tell(runs[plain.samples : plain.samples + wanted].drop(columns="run"))
    assert plain.stage == experiment.stage
    pd.testing.assert_frame_equal(plain.policy().coefficients, policy.coefficients, rtol=1e-10)


def test_rng_fixes_the_seeds_but_not_the_identifiers(tmp_path):
    one, same, other = (start(rng=rng).write_runs(tmp_path / f"{i}.csv") for i, rng in enumerate([1, 1, 2]))
    assert one["seed"].equals(same["seed"]) and not set(one["seed"]) & set(other["seed"])
    assert not set(one["run"]) & set(same["run"])


def test_outputs_that_never_vary_count_once_too(path):
    experiment = start()
    runs = experiment.write_runs(path)
    for n in (1, 1, 2, 5, 5):
        experiment.tell(pl.DataFrame({"run": runs["run"].tolist()[:n], "y": [1.0] * n}))
        assert experiment.samples == n


def test_a_list_that_was_written_after_the_last_save_still_belongs(path, tmp_path):
    start().save(tmp_path / "e.json")
    wanted = rsc.Experiment.load(tmp_path / "e.json").write_runs(path)
    pd.testing.assert_frame_equal(rsc.Experiment.load(tmp_path / "e.json").write_runs(path), wanted)
    fill(path)
    experiment = rsc.Experiment.load(tmp_path / "e.json")
    experiment.tell(path)
    assert experiment.samples == len(wanted)


@pytest.mark.parametrize("rng", [1, None])
def test_an_old_list_is_adopted_only_when_asked(path, rng):
    policy = finish(start(rng=rng), path)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="another study.*adopt=True"):
        start(rng=rng).write_runs(path)
    with pytest.raises(ValueError, match="another study.*adopt=True"):
        start(rng=rng).tell(path)
    with pytest.raises(ValueError, match="'seed' is .* another design or rng"):
        start(rng=2).tell(path, adopt=True)
    heir = start(rng=rng)
    heir.write_runs(path, adopt=True)
    heir.tell(path)
    assert heir.policy() == policy and path.read_bytes() == before


def test_a_list_in_another_dialect_is_written_anew_with_all_that_it_held(path, tmp_path):
    experiment = start()
    experiment.write_runs(path)
    fill(path)
    runs = rsc.read_table(path).assign(note="déjà vu", code="007").iloc[::-1, ::-1].reset_index(drop=True)
    before = ("Our runs\r\n" + runs.to_csv(sep=";", decimal=",", lineterminator="\r\n")).encode("utf-16")
    path.write_bytes(before)
    experiment.tell(path)
    with pytest.warns(UserWarning, match=r"kept as it was in runs \(copy 1\).csv"):
        wanted = experiment.write_runs(path)
    assert (tmp_path / "runs (copy 1).csv").read_bytes() == before
    after = pd.read_csv(path, dtype={"code": str}, keep_default_na=False, na_values=[""])
    after["alternative"] = after["alternative"].str.lstrip("'")
    pd.testing.assert_frame_equal(after[:36][list(runs)], runs, check_dtype=False)
    pd.testing.assert_frame_equal(after[36:][list(wanted)].reset_index(drop=True), wanted, check_dtype=False)


def test_a_list_as_matlab_spells_it(path):
    rates = rsc.Covariates({"arrival rate": stats.uniform()})
    experiment = rsc.Experiment([0, 1], {"arrival rate": [0, 1]}, rates, delta=0.5, n0=5, h=3)
    runs = experiment.write_runs(path).rename(columns={"arrival rate": "arrivalRate"})
    for made in (10, 20):
        runs["y"] = pd.Series(np.random.default_rng(1).normal(size=made))
        runs.to_csv(path, index=False, na_rep="NaN", float_format="%.15g")
        experiment.tell(path)
        assert experiment.samples == made
    wanted = experiment.write_runs(path)
    assert list(rsc.read_table(path)) == list(wanted) and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.2340", "2,5", "3,125"], [1.234, 2.5, 3.125]),
        (["1,234.5", "3,125"], [1234.5, 3125]),
        (["1.2340", "2.5", "3,125"], None),
    ],
)
def test_outputs_that_two_programs_wrote_with_their_own_decimal_marks(path, cells, values):
    experiment = start()
    runs = experiment.write_runs(path)[: len(cells)]
    runs.assign(y=cells).to_csv(path, sep=";", index=False)
    if values is None:
        with pytest.raises(ValueError, match="'3,125' in row 4, which is 3125"):
            experiment.tell(path)
    else:
        experiment.tell(path)
        assert experiment._state.told.outputs.ravel().tolist() == values


def test_too_many_seeds_are_refused_before_any_run_is_listed(path):
    with pytest.raises(ValueError, match="at most 2,147,483,646 seeds"):
        start(n0=10**9).write_runs(path)
    assert not path.exists()


def test_a_workbook_is_never_edited_but_kept_and_written_anew(tmp_path):
    experiment, path = start(), tmp_path / "runs.xlsx"
    experiment.write_runs(path)
    fill(path)
    book = openpyxl.load_workbook(path)
    book.active["G1"], book.active["G2"] = "note", "slow"
    book.create_sheet("mine")["A1"] = "=AVERAGE(Sheet1!F:F)"
    book.save(path)
    before = path.read_bytes()
    experiment.tell(path)
    with pytest.warns(UserWarning, match=r"kept as it was in runs \(copy 1\).xlsx"):
        wanted = experiment.write_runs(path)
    book = openpyxl.load_workbook(path)
    assert book["Sheet1"]["G2"].value == "slow"
    assert book["Sheet1"].max_row == 37 + len(wanted) and {c.data_type for c in book["Sheet1"]["B"]} == {"s"}
    assert (tmp_path / "runs (copy 1).xlsx").read_bytes() == before


def test_no_other_file_is_overwritten(path, tmp_path):
    finish(start(), path)
    (other := tmp_path / "shops.csv").write_text("x,y\n1,2\n")
    named = start()
    named.write_runs(tmp_path / "own.csv")
    for experiment, target, words in [
        (named, path, "a run of another study"),
        (start(design=(0, 1)), path, "'x' is '0.5'"),
        (start(), other, "no column 'run'"),
    ]:
        before = target.read_bytes()
        with pytest.raises(FileExistsError, match=f"left as it is.*{words}"):
            experiment.write_runs(target, adopt=experiment is not named)
        assert target.read_bytes() == before


def put(column, value, row=3):
    def spoil(runs):
        runs = runs.astype({column: object})
        runs.loc[row, column] = value(runs) if callable(value) else value
        return runs

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (put("y", "#DIV/0!"), "y must be a finite number.*'#DIV/0!' in row 5"),
        (put("y", 1e200), "overflow"),
        (put("run", "17"), "run must be an identifier.*'17' in row 5"),
        (put("run", None), "run must be an identifier.*in row 5"),
        (put("run", "r00000000-4"), "'r00000000-4' in row 5 is a run of another study"),
        (put("seed", 1), "'seed' is '1' in row 5"),
        (put("point", 1), "'point' is '1' in row 5"),
        (put("alternative", "None"), "'alternative' is 'None' in row 5, but .* has '=1.1'"),
        (put("x", 0.5), "'x' is '0.5' in row 5"),
        (lambda runs: pd.concat([runs, runs[:1].assign(y=9)]), "two outputs.*in rows 2, 38"),
        (lambda runs: put("run", runs["run"][0] + "00")(runs), "stage 1 is not complete"),
        (
            lambda runs: pd.concat([runs, runs[:1].assign(run=runs["run"][0] + "00000")]),
            "row 38 have not been asked for",
        ),
    ],
)
def test_a_faulty_list_names_its_row_and_changes_nothing(path, spoil, words):
    experiment = start()
    experiment.write_runs(path)
    fill(path)
    before = state(experiment)
    rsc.write_table(spoil(rsc.read_table(path)), path)
    with pytest.raises(ValueError, match=words):
        experiment.tell(path)
    assert state(experiment) == before


def test_an_output_that_changes_after_its_stage_is_refused_but_not_a_rounded_one(path):
    experiment = start(rng=1)
    policy, runs = finish(experiment, path), rsc.read_table(path)
    experiment.tell(runs.round({"y": 2}))
    mended = put("y", 0.5, row=len(runs) - 1)(runs)
    with pytest.raises(ValueError, match=f"row {len(runs) - 1} has changed.*is now 0.5.*adopt=True"):
        experiment.tell(mended)
    assert experiment.policy() == policy
    again = start(rng=1)
    again.tell(mended, adopt=True)
    assert again.done and again.policy() != policy


def test_a_file_that_was_not_saved(path):
    experiment = start()
    experiment.write_runs(path)
    with pytest.warns(rsc.RunWarning, match="no y is filled in") as caught:
        experiment.tell(path)
    assert caught[0].filename == __file__


def test_a_python_simulator_can_finish_a_stage_of_the_list(path):
    experiment = start()
    experiment.write_runs(path)
    fill(path, lambda at: at % 2)
    experiment.tell(path)
    experiment.run(lambda label, x, n, rng: rng.normal(SLOPES[label] * x["x"], 2, n), stages=1, rng=1)
    with pytest.warns(rsc.RunWarning, match="left out, since their stage was completed by other runs"):
        assert finish(experiment, path).total_samples == len(rsc.read_table(path))


def test_results_without_identifiers_may_have_columns_called_run_and_seed(path):
    experiment = rsc.Experiment(["None", "01"], None, rsc.Covariates(), delta=10**4, n0=2, h=2)
    rows = ["1;1.234;None;0;1.200,5", "2;7;1;0;2,5", "3;8;none;0;1.201,5", "4;9;01;0;3,5"]
    path.write_text("Results\nrun;seed;Alternative;point;y\n" + "\n".join(rows))
    experiment.tell(path)
    assert experiment.policy().coefficients["intercept"].tolist() == [1201, 3]


def test_names_that_a_file_cannot_hold(path):
    for labels, name, words in [([0, 1], "Seed", "'Seed'. Rename"), ([1, "1"], "x", "cannot tell")]:
        experiment = rsc.Experiment(
            labels, {name: [0, 1]}, rsc.Covariates({name: stats.uniform()}), delta=1, h=2
        )
        with pytest.raises(ValueError, match=words):
            experiment.write_runs(path)


@pytest.mark.parametrize("change", [{"name": "=1"}, {"runs": [[1, 10**15]]}, {"outputs": "!"}])
def test_a_damaged_record_is_refused(path, tmp_path, change):
    finish(experiment := start(), path)
    experiment.save(saved := tmp_path / "e.json")
    content = json.loads(saved.read_text())
    saved.write_text(json.dumps(content | {"told": content["told"] | change}))
    with pytest.raises(ValueError, match="damaged"):
        rsc.Experiment.load(saved)
