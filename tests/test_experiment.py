"""Ask and tell, by way of CSV files, and saved experiments."""

import copy
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc

SAMPLE = Path(__file__).parent / "samples" / "experiment-v1.json"
LINE = rsc.Covariates({"x": stats.uniform(0, 2)})


def start(alternatives=("a", "b"), design=None, covariates=LINE, **options):
    options = {"delta": 1, "n0": 5, "h": 3} | options
    return rsc.Experiment(alternatives, {"x": [0, 1, 2]} if design is None else design, covariates, **options)


def answer(wanted, seed=0):
    runs = wanted.loc[wanted.index.repeat(wanted["n"]), ["alternative", "point"]].reset_index(drop=True)
    return runs.assign(y=np.random.default_rng(seed).normal(runs["point"], 2))


def answer_each(experiment, seed=0):
    wanted = experiment.ask(each_run=True)
    return answer(wanted, seed).assign(run=wanted["run"])


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


def finish(experiment):
    while not experiment.done:
        experiment.tell(answer(experiment.ask(), experiment.stage))
    return experiment.policy()


def state(experiment):
    content = experiment._state.to_dict()
    return json.dumps(content | {"told": content["told"] | {"name": None}})


def test_the_steps_of_an_experiment():
    experiment = start()
    wanted = {"alternative": [*"aaabbb"], "point": [0, 1, 2] * 2, "x": [0, 1, 2] * 2, "n": [5] * 6}
    name = experiment.ask()["run"][0].partition("-")[0]
    wanted["run"] = [f"{name}-{first}..{first + 4}" for first in range(1, 31, 5)]
    assert experiment.ask().to_dict("list") == experiment.ask().to_dict("list") == wanted
    assert list(experiment.ask()) == list(wanted) and experiment.ask()["x"].dtype.kind == "i"
    first = answer_each(experiment)
    experiment.tell(first[:7])
    assert experiment.ask()["n"].tolist() == [3, 5, 5, 5, 5]
    assert (experiment.stage, experiment.samples, experiment.total_samples) == (1, 7, None)
    assert "7 samples are in, and stage 1 needs 23 more" in repr(experiment)
    for too_soon in (experiment.policy, experiment.diagnostics):
        with pytest.raises(ValueError, match="23"):
            too_soon()

    experiment.tell(first[7:])
    sizes = np.maximum(np.ceil(9 * first.groupby(["alternative", "point"])["y"].var()), 5)
    assert experiment.total_samples == sizes.sum()
    assert experiment.ask()["n"].tolist() == (sizes[sizes > 5] - 5).tolist()
    second = answer(experiment.ask(), 1)
    experiment.tell(second)
    assert experiment.done and experiment.ask().empty and list(experiment.ask()) == list(wanted)
    assert "Done" in repr(experiment)
    means = pd.concat([first, second]).groupby(["alternative", "point"])["y"].mean()
    for label in "ab":
        expected = np.polyfit([0, 1, 2], means[label], 1)[::-1]
        np.testing.assert_allclose(experiment.policy().coefficients.loc[label], expected)
    with pytest.raises(ValueError, match="outstanding, which is 0 runs"):
        experiment.tell(second[:1])


@pytest.mark.parametrize("procedure", ["ts", "ts+", "exact", "exact+"])
def test_telling_the_outputs_of_select_gives_its_policy(procedure):
    log = []

    def simulate(alternative, x, n, rng):
        y = rng.normal(x["x"], 2, n)
        log.extend((alternative, x["x"], value) for value in y)
        return y

    policy = rsc.select(
        simulate, [*"ab"], {"x": [0, 1, 2]}, LINE, delta=1, n0=5, h=3, procedure=procedure, rng=1
    )
    runs, experiment = pd.DataFrame(log, columns=["alternative", "point", "y"]), start(procedure=procedure)
    experiment.tell(runs[:30])
    experiment.tell(runs[30:])
    assert experiment.policy().total_samples == policy.total_samples
    pd.testing.assert_frame_equal(experiment.policy().coefficients, policy.coefficients, rtol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 99), st.integers(1, 4))
def test_any_order_and_any_batches(seed, batches):
    whole = start()
    pieces = copy.copy(whole)
    while not whole.done:
        runs = answer_each(whole, whole.stage)
        whole.tell(runs)
        shuffled = through_csv(runs.sample(frac=1, random_state=seed))
        for first in range(batches):
            pieces.tell(shuffled[first::batches])
    pd.testing.assert_frame_equal(pieces.policy().coefficients, whole.policy().coefficients, rtol=1e-10)


def test_the_order_of_rows_does_not_even_change_the_rounding():
    forward = start()
    backward = copy.copy(forward)
    runs = answer_each(forward)
    forward.tell(runs)
    backward.tell(runs[::-1])
    assert (
        forward._state.engine.tallies[0].summaries.tolist()
        == backward._state.engine.tallies[0].summaries.tolist()
    )


def test_python_and_an_outside_simulator_can_share_a_stage():
    experiment = start()
    experiment.tell(answer_each(experiment)[:7])
    asked = []
    experiment.run(lambda a, x, n, rng: asked.append(n) or rng.normal(size=n), stages=1)
    assert asked == [3, 5, 5, 5, 5]


@pytest.mark.parametrize("options", [{}, {"dtype": str}])
@pytest.mark.parametrize(
    "labels",
    [
        [1, 2],
        ["1", "2"],
        [1, "two"],
        ["007", "1e3"],
        [0.1 + 0.2, 1 / 3, 2],
        [True, False],
        ["true", "false"],
        [(1, "s"), (2, "S")],
        [("1",), (1,)],
        ["été", "冬, 'x'"],
        [2**60, 2**60 + 1],
        [str(2**60), str(2**60 + 1)],
    ],
)
def test_labels_survive_csv(labels, options):
    direct, by_file = start(labels), start(labels)
    runs = answer(direct.ask()).assign(y=lambda frame: frame["y"].round(6))
    direct.tell(runs)
    by_file.tell(through_csv(runs, **options))
    assert state(by_file) == state(direct)


def test_labels_that_csv_confuses_are_refused_with_the_remedy():
    for labels in (["None", "NA"], ["1.1", "1.10"]):
        experiment = start(labels)
        runs = answer(experiment.ask())
        with pytest.raises(ValueError, match="(unknown|ambiguous) alternatives.*keep_default_na=False"):
            experiment.tell(through_csv(runs))
        experiment.tell(through_csv(runs, dtype={"alternative": str}, keep_default_na=False))
        assert experiment.stage == 2


def test_labels_that_differ_only_in_type_are_never_guessed():
    experiment = start([1, "1"])
    runs = answer(experiment.ask())
    with pytest.raises(ValueError, match="lists no runs for rows 15, 16"):
        experiment.tell(through_csv(runs))
    experiment.tell(runs)
    assert experiment.stage == 2


def test_a_spreadsheets_habits():
    tidy, untidy = (start(["caf\u00e9 noir", "b"], {"x": [0, 1]}, n0=2) for _ in range(2))
    tidy.tell(answer(tidy.ask()).assign(y=[1.5, 1, 2, 3, 4, 5, 6, -2]))
    rows = [" 1.5,0.0, cafe\u0301\xa0noir ,x", ",,,", "1,0,Café noir,", "2,1,café noir,", "3,1,café noir,"]
    rows += ["4,0,b,", "5,0,B,", "6,1,b,", "-2e0,1,b,"]
    untidy.tell(pd.DataFrame(columns=["alternative", "point", "y"]))
    untidy.tell(pd.read_csv(io.StringIO("\n".join(["Y , Point,Alternative,note", *rows]))))
    assert state(untidy) == state(tidy)


def put(column, value, rows=(3, 8)):
    def spoil(runs):
        runs = runs.astype({column: object})
        runs.loc[list(rows), column] = value
        return runs

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda runs: runs.rename(columns={"y": "cost"}), "no column 'y'. Found .*'cost'"),
        (lambda runs: through_csv(runs, sep=";"), "give read_csv the file's sep"),
        (lambda runs: runs[["alternative", "point", "y", "y"]], "'y' appears more than once"),
        (lambda runs: runs.to_numpy(), "must be a pandas or polars DataFrame, or the path.*not ndarray"),
        (put("alternative", "c"), "unknown alternatives 'c' in rows 3, 8"),
        (put("alternative", None), "unknown alternatives None in rows 3, 8"),
        (put("point", 3), "lists no runs for rows 3, 8, of which the first has alternative 'a', point 3"),
        (put("point", 0.5), "lists no runs for rows 3, 8"),
        (put("y", "crashed"), "'crashed' in rows 3, 8"),
        (put("y", "1,201"), "'1,201' in row 3, which is 1201"),
        (put("y", np.inf), "inf in rows 3, 8"),
        (put("y", 1j), "in rows 3, 8"),
        (put("y", np.nan), "y is missing in rows 3, 8"),
        (put("y", pd.NA), "y is missing in rows 3, 8"),
        (put("y", 1e200), "overflow, for 'a' at point 0"),
        (lambda runs: put("y", None)(runs).rename(index="run {}".format), "rows 'run 3', 'run 8'"),
        (
            lambda runs: pd.concat([runs, runs[5:7]]),
            "outstanding, which is 30 runs, but this one has 32",
        ),
    ],
)
def test_bad_results_name_their_rows_and_change_nothing(spoil, words):
    experiment = start()
    runs, before = answer(experiment.ask()), state(experiment)
    with pytest.raises(ValueError, match=words):
        experiment.tell(spoil(runs))
    assert state(experiment) == before
    experiment.tell(runs)
    assert experiment.stage == 2


def test_the_first_stages_file_cannot_pass_for_the_second(tmp_path):
    experiment = start(delta=0.1)
    runs = answer(experiment.ask())
    experiment.tell(runs)
    experiment.save(tmp_path / "e.json")
    with pytest.raises(ValueError, match="exactly what is outstanding"):
        rsc.Experiment.load(tmp_path / "e.json").tell(runs[::-1])


@pytest.mark.parametrize("name", ["n", "point", "alternative", "run"])
def test_ask_refuses_a_covariate_with_one_of_its_own_names(name):
    experiment = start(design={name: [0, 1]}, covariates=rsc.Covariates({name: stats.uniform()}))
    with pytest.raises(ValueError, match=f"'{name}'. Rename"):
        experiment.ask()


def test_a_covariate_called_y_is_not_taken_for_the_output():
    experiment = start(design={"y": [0, 1]}, covariates=rsc.Covariates({"y": stats.uniform()}))
    with pytest.raises(ValueError, match="holds the covariate"):
        experiment.tell(experiment.ask(each_run=True).assign(output=3.0))
    assert finish(experiment).total_samples > 20


def test_a_hopeless_delta_keeps_the_first_stage():
    experiment = start(delta=1e-12)
    experiment.tell(answer(experiment.ask()))
    assert experiment.samples == 30 and "far too small" in repr(experiment)


def sample_experiment():
    covariates = rsc.Covariates(
        {"dose": stats.uniform(0, 2), "région": {"nord": 0.5, ("南", 1): 0.5}},
        basis=["dose", "dose**2", "région"],
    )
    design = pd.DataFrame({"dose": [0, 1, 2, 2], "région": ["nord", "nord", "nord", ("南", 1)]})
    return start(["été", (2, "冬")], design, covariates, minimize=True, n0=3, h=2)


def test_saving_between_any_two_steps_changes_nothing(tmp_path):
    kept, path = sample_experiment(), tmp_path / "experiment.json"
    kept.save(path)
    while not kept.done:
        loaded = rsc.Experiment.load(path)
        pd.testing.assert_frame_equal(loaded.ask(), kept.ask())
        runs = answer_each(kept, kept.samples)[:17]
        kept.tell(runs)
        loaded.tell(runs)
        loaded.save(path)
    assert rsc.Experiment.load(path).policy() == kept.policy()
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_a_file_of_version_1_still_opens():
    # Each first stage was c - 1, c, c + 1 in cell c. So S^2 = 1 and N = 4, and cell 0 has its fourth output.
    experiment = rsc.Experiment.load(SAMPLE)
    assert (experiment.stage, experiment.samples, experiment.total_samples) == (2, 25, 32)
    experiment.tell(experiment.ask().assign(y=range(1, 8)))
    policy = experiment.policy()
    np.testing.assert_allclose(policy.coefficients, [[0, 1, 0, 1], [4, 1, 0, 1]], atol=1e-12)
    assert policy.choose({"dose": 1, "région": ("南", 1)}) == "été"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "newer"),
        ({"format": "rsc.policy"}, "holds a saved policy"),
        ({"first_stage": [[3, 0, 2, 0, 2]]}, "damaged: stage 1 must have 8 rows"),
        ({"first_stage": [[4, 0, 2, 0, 2]] * 8}, "damaged.*more outputs.*the 3 due"),
        ({"first_stage": [[3, 0, -2, 0, 2]] * 8}, "damaged.*not the moments"),
        ({"second_stage": [[2, 0]] * 8}, "damaged.*more outputs"),
        ({"waiting": [[2, 8, 1, 1, 0, 0, 0, 0]]}, "damaged.*not part"),
        ({"first_stage": [[2, 0, 2, 0, 2]] * 8}, "damaged: stage 2 has outputs"),
        ({"guarantee": {"procedure": "triple"}}, "newer.*'triple'"),
        ({"seed": [1]}, "damaged.*seed"),
        ({"design": [[0, "nord"]] * 4}, "damaged.*singular"),
        ({"guarantee": None}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, words):
    path = tmp_path / "experiment.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_bytes()) | change))
    with pytest.raises(ValueError, match=words):
        rsc.Experiment.load(path)


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut.json").write_bytes(SAMPLE.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut.json is truncated"):
        rsc.Experiment.load(tmp_path / "cut.json")


def test_a_copy_goes_its_own_way():
    original = rsc.Experiment([0, 1], None, rsc.Covariates(), delta=1)
    twin = copy.copy(original)
    twin.run(lambda mean, x, n, rng: rng.normal(mean, 1, n), rng=1)
    assert twin.done and original.samples == 0


def test_ask_warns_of_a_label_that_a_spreadsheet_would_run():
    with pytest.warns(rsc.RunWarning, match=r"would run '=1\+1', '-SUM\(A1\)' as a formula"):
        wanted = start(["=1+1", "-SUM(A1)", "+10%", -1]).ask()
    assert wanted["alternative"].unique().tolist() == ["=1+1", "-SUM(A1)", "+10%", -1]


def test_a_column_that_only_resembles_a_covariate_or_the_output_is_ignored():
    line = rsc.Covariates({"x2": stats.uniform(0, 3)})
    experiment = rsc.Experiment([0, 1], {"x2": [0, 3]}, line, delta=1, n0=2, h=3)
    runs = experiment.ask(each_run=True)[::2].rename(columns={"x2": "x²"})
    experiment.tell(runs.assign(**{"x²": runs["x²"] ** 2, "Y": [1.5, 2.5, 3.5, 4.5], "Y.": "a remark"}))
    assert experiment.samples == 4
