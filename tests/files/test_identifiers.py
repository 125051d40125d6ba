"""A run is known by its identifier, so it counts once whatever its output, and only in its own study."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc
from rsc.engine import rounds, telling
from rsc.engine.core import Engine, Monitor
from rsc.engine.reducers import MEANS
from rsc.engine.task import Task

pytestmark = pytest.mark.filterwarnings("error")

SHOPS = rsc.Covariates({"x": stats.uniform(0, 2), "site": {"mall": 0.5, "High St": 0.5}})
DESIGN = {"x": [0.125, 2, 2 / 3], "site": ["mall", "mall", "High St"]}
LAWS = {
    "normal": lambda rng, n: rng.normal(5, 2, n),
    "coin": lambda rng, n: 1.0 * (rng.random(n) < 0.3),
    "rare": lambda rng, n: 1.0 * (rng.random(n) < 0.02),
    "constant": lambda rng, n: np.ones(n),
}


def start(labels="ab", **options):
    options = {"delta": 1, "n0": 10, "h": 3, "rng": 1} | options
    return rsc.Experiment(list(labels), DESIGN, SHOPS, **options)


def answer(wanted, law="normal", seed=0):
    runs = wanted.loc[wanted.index.repeat(wanted["n"])].reset_index(drop=True)
    return runs.assign(y=LAWS[law](np.random.default_rng(seed), len(runs)))


def state(experiment):
    return json.dumps(experiment._state.to_dict())


def means(experiment):
    return experiment._state.engine.tallies[0].summaries[:, 1]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("each_run", [False, True])
def test_a_table_told_again_in_any_form_counts_once(tmp_path, law, each_run):
    experiment = start()
    runs = answer(experiment.ask(each_run=each_run), law)[:30]
    experiment.tell(runs)
    experiment.save(tmp_path / "e.json")
    experiment = rsc.Experiment.load(tmp_path / "e.json")
    before = state(experiment)
    for again in (runs, runs.sort_values("y"), runs.round({"y": 2}), runs[["y", "run"]]):
        experiment.tell(again)
    assert state(experiment) == before and experiment.samples == 30


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.lists(st.integers(0, 58), min_size=1), max_size=5), st.sampled_from(list(LAWS)))
def test_any_parts_in_any_order_count_each_run_once(parts, law):
    experiment = start()
    runs = answer(experiment.ask(each_run=True), law)
    seen = sorted({row for part in parts for row in part})
    for part in parts:
        experiment.tell(runs.iloc[part])
    expected = runs.iloc[seen].groupby(lambda row: row // 10)["y"].mean()
    np.testing.assert_allclose(means(experiment)[expected.index.astype(int)], expected, atol=1e-12)
    assert experiment.samples == len(seen) == 60 - experiment.ask()["n"].sum()
    assert experiment.ask(each_run=True)["run"].tolist() == runs["run"].drop(seen).tolist()


def test_ask_gives_a_range_for_each_stretch_that_is_lacking():
    experiment = start()
    experiment.tell(answer(experiment.ask(each_run=True)).iloc[[3, 8]])
    wanted = experiment.ask()[:4]
    assert wanted["run"].str[10:].tolist() == ["1..3", "5..8", "10", "11..20"]
    assert wanted["n"].tolist() == [3, 4, 1, 10]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda runs: runs[:7], "stands for 10 runs, but the table has 7.*each_run=True"),
        (lambda runs: pd.concat([runs, runs]), "stands for 10 runs, but the table has 20"),
        (lambda runs: runs.assign(y=runs["y"].mask(runs.index == 4)), "y is missing in row 4"),
        (
            lambda runs: runs.drop(columns="run")[:30],
            "outstanding, which is 60 runs, but this one has 30.*'run'",
        ),
        (lambda runs: runs.drop(columns="run").assign(point=0), "lists no runs for rows 10, 11"),
        (lambda runs: runs.assign(site="mall"), "'site' is 'mall' in rows 20, 21.*'High St'"),
        (lambda runs: runs.assign(x=runs["x"] + 0.01), "'x' is 0.135"),
        (
            lambda runs: runs.assign(run=start().ask()["run"].repeat(10).to_numpy()),
            "another study.*adopt=True",
        ),
    ],
)
def test_a_table_that_cannot_show_which_runs_it_holds_changes_nothing(spoil, words):
    experiment = start()
    runs = answer(experiment.ask())
    before = state(experiment)
    with pytest.raises(ValueError, match=words):
        experiment.tell(spoil(runs))
    assert state(experiment) == before


def test_a_range_of_which_some_runs_are_in_must_be_asked_again():
    experiment = start()
    runs = answer(experiment.ask())
    experiment.tell(answer(experiment.ask(each_run=True))[:2])
    with pytest.raises(ValueError, match=r"were told before.*Call ask\(\) again"):
        experiment.tell(runs)


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
def test_a_whole_answer_needs_no_identifiers(procedure):
    named, bare = start(procedure=procedure), start(procedure=procedure)
    while not named.done:
        runs = answer(named.ask(), seed=named.stage)
        named.tell(runs)
        bare.tell(runs.assign(run=range(len(runs))))  # a column of the user's own
    assert bare.policy() == named.policy()


def test_a_file_left_from_the_last_round_cannot_answer_an_equal_one():
    experiment = rsc.Experiment(["a", "b"], None, rsc.Covariates(), delta=1, n0=4, h=1.5)
    y = np.array([0, 0, 3, 3.2, 1, 1.1, 4.1, 4.3])  # each variance asks for four more runs
    runs = answer(experiment.ask()).drop(columns="run").assign(y=y)
    experiment.tell(runs)
    assert experiment.ask()["n"].tolist() == [4, 4]
    with pytest.raises(ValueError, match="outputs of the last stage"):
        experiment.tell(runs[::-1])


@pytest.mark.parametrize(
    "column",
    [
        {"x": lambda runs: runs["x"].round(2)},
        {"x": lambda runs: runs["x"].astype("float32")},
        {"x": lambda runs: runs["x"].astype(str).str.replace(".", ",")},
        {"x": lambda runs: runs["x"].map("{:.0%}".format)},
        {"site": lambda runs: runs["site"].str.upper()},
        {"site": "2027-01-02", "alternative": None, "x": np.nan},
    ],
)
def test_the_other_columns_may_be_rounded_or_rewritten(column):
    experiment = start()
    experiment.tell(answer(experiment.ask()).assign(**column))
    assert experiment.samples == 60


def test_a_covariate_with_a_misread_decimal_mark_is_reported():
    experiment = start()
    with pytest.warns(rsc.RunWarning, match="'x' is 125.0 in rows 0, 1.*in place of 0.125"):
        experiment.tell(answer(experiment.ask()).replace({"x": {0.125: 125}}))
    assert experiment.samples == 60


@pytest.mark.parametrize("label", ["None", "NA"])
def test_a_label_that_pandas_reads_as_missing(label):
    experiment = start([label, "b"])
    text = answer(experiment.ask()).drop(columns="run").to_csv(index=False)
    experiment.tell(pd.read_csv(io.StringIO(text)))
    assert experiment.samples == 60


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
def test_a_half_written_output_is_corrected_while_its_stage_is_open(procedure):
    experiment, careful = start(procedure=procedure), start(procedure=procedure)
    runs = answer(experiment.ask(each_run=True))
    experiment.tell(runs[:6].assign(y=[*runs["y"][:5], 4]))
    with pytest.warns(rsc.RunWarning, match=r"row 5 has changed.*it was 4.0 .*takes its place"):
        experiment.tell(runs)
    careful.tell(runs, adopt=True)
    assert experiment.ask().equals(careful.ask())
    np.testing.assert_array_equal(means(experiment), means(careful))


def test_a_warning_that_is_made_an_error_changes_nothing():
    experiment = start()
    runs = answer(experiment.ask(each_run=True))
    experiment.tell(runs[:6].assign(y=0))
    before = state(experiment)
    with pytest.raises(rsc.RunWarning, match="has changed"):
        experiment.tell(runs)
    assert state(experiment) == before


def test_a_simulator_that_starts_again_from_one_seed_is_reported():
    experiment = start(n0=20, delta=0.3)
    wanted = experiment.ask()
    runs = answer(wanted).assign(y=np.tile(np.random.default_rng(0).normal(size=20), len(wanted)))
    with pytest.warns(rsc.RunWarning, match="The outputs repeat"):
        experiment.tell(runs)


class Unwatched(Monitor):
    def watched(self, tallies):
        return {}

    def review(self, engine):
        pass


class Visits:
    """A method with no design: two rounds of its own individuals, with two measures and no pairing."""

    def __init__(self):
        self.taken = []

    def plan(self):
        if len(self.taken) == 2:
            return rounds.stop()
        individuals = np.array([[0.5, 0], [1.5, 1]]) + [0.25 * len(self.taken), 0]
        options = {"paired": False, "individuals": individuals, "measures": ("cost", "wait")}
        return rounds.together(np.arange(2), np.array([2, 3]), MEANS, **options)

    def take(self, tally):
        self.taken.append(tally.summaries.tolist())


def test_any_method_on_the_engine_can_use_a_run_list(tmp_path):
    method, told, path = Visits(), telling.ToldRuns(), tmp_path / "runs.csv"
    engine = Engine(method, Task("audit", ("a", "b"), SHOPS.features, bounds=(0, 99)), Unwatched())
    while not engine.done:
        telling.write_runs(engine, told, path)
        runs = rsc.read_table(path)
        runs = runs.assign(cost=runs["x"] + 10 * (runs["alternative"] == "b"), wait=2 * runs["x"])
        with pytest.raises(ValueError, match="outside the bounds"):
            telling.tell(engine, told, runs[-10:].assign(wait=100))
        rsc.write_table(runs, path)
        telling.tell(engine, told, path)
    assert runs["seed"].is_unique and runs["site"].tolist() == (["mall"] * 4 + ["High St"] * 6) * 2
    assert method.taken[:2] == [
        [[2, 0.5, 10.5, 1, 1], [3, 1.5, 11.5, 3, 3]],
        [[2, 0.75, 10.75, 1.5, 1.5], [3, 1.75, 11.75, 3.5, 3.5]],
    ]
