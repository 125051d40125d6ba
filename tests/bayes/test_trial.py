import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rsc
from rsc import bayes

PEOPLE = rsc.Covariates({"dose": stats.uniform(0, 2), "site": {"north": 0.6, "south": 0.4}})
ARRIVALS = PEOPLE.sample(30, rng=1).to_dict("records")
SAMPLE = Path(__file__).with_name("trial-v1.json")


def started(rule=None):
    """Ten subjects, of whom the last two are pending."""
    model = bayes.Model(["<a>", 2, ("c", 1)], PEOPLE, noise_variance=2.5, prior_covariance=9, contexts=8)
    trial = bayes.Trial(model, rule, rng=1)
    for number, x in enumerate(ARRIVALS[:10]):
        trial.allocate(f"P{number}", x)
        if number >= 2:
            trial.record(f"P{number - 2}", np.cos(number))
    return trial


def go_on(trial):
    chosen = [trial.allocate(number, x) for number, x in enumerate(ARRIVALS[10:])]
    trial.record("P9", 1.0)
    return chosen, trial.belief.mean.tolist()


def test_outcomes_in_any_order_give_the_batch_posterior():
    trial = started()
    trial.record("P9", 4)
    trial.record("P8", -1)
    model, table = trial.model, trial.subjects
    rows = np.array([model.rows(s)[model.alternatives.index(s["alternative"])] for _, s in table.iterrows()])
    mean = np.linalg.solve(rows.T @ rows / 2.5 + np.eye(9) / 9, rows.T @ table["y"] / 2.5)
    policy = trial.policy()
    np.testing.assert_allclose(policy.coefficients, mean.reshape(3, 3), atol=1e-12)
    assert (type(policy), policy.guarantee, policy.total_samples, trial.pending) == (rsc.Policy, None, 10, [])


def test_pending_subjects_steer_the_next_ones_elsewhere():
    model = bayes.Model(["a", "b"], rsc.Covariates(), noise_variance=1, prior_covariance=[1, 1.1])
    aware = bayes.Trial(model, bayes.FEVIMC(), rng=1)
    ignoring = bayes.Trial(model, bayes.FEVI(ignore_pending=True))
    assert aware.subjects.empty
    assert [aware.allocate(n, {}) for n in range(4)] == ["b", "a", "b", "a"]
    assert [ignoring.allocate(n, {}) for n in range(4)] == ["b"] * 4


def test_exact_fevi_refuses_a_pipeline():
    trial = bayes.Trial(started().model, bayes.FEVI())
    trial.allocate(1, ARRIVALS[0])
    with pytest.raises(ValueError, match="pending: use FEVIMC"):
        trial.allocate(2, ARRIVALS[1])
    assert trial.pending == [1]


@pytest.mark.parametrize(
    "rule",
    [
        None,
        bayes.Thompson(),
        bayes.Random(),
        bayes.FEVI(bins={"dose": [1]}, ignore_pending=True),
        bayes.FEVI(ignore_pending=True, epsilon=0.5),
        bayes.FEVIMC(epsilon=0.5),
        bayes.FEVIMC(importance=True),
        bayes.TopTwoThompson(beta=0.3),
    ],
)
def test_a_saved_trial_goes_on_exactly_as_it_would_have(rule, tmp_path):
    trial = started(rule)
    trial.save(tmp_path / "trial.json")
    saved = json.loads((tmp_path / "trial.json").read_text())
    assert (saved["version"], set(saved["rule"])) == (2, {"name", *vars(trial.rule)})
    loaded = bayes.Trial.load(tmp_path / "trial.json")
    assert loaded.subjects.equals(trial.subjects)
    assert go_on(loaded) == go_on(trial)


def test_a_rule_that_is_changed_midway_goes_on_as_its_saved_copy_does(tmp_path):
    trial = bayes.Trial(started().model, rng=1)
    trial.rule = bayes.FEVI(bins={"dose": [1]}, ignore_pending=True)
    trial.allocate("P9", ARRIVALS[0])
    trial.save(tmp_path / "trial.json")
    assert go_on(bayes.Trial.load(tmp_path / "trial.json")) == go_on(trial)


def test_the_first_file_format_still_opens():
    trial = bayes.Trial.load(SAMPLE)
    assert trial.rule == bayes.FEVIMC()  # which is not a new trial's default
    assert trial.pending == ["P8", "P9"]
    assert trial.subjects["y"].iloc[:8].tolist() == pytest.approx(np.cos(np.arange(2, 10)))
    assert trial.allocate("new", ARRIVALS[0]) in ("<a>", 2, ("c", 1))


def test_a_first_format_file_is_written_back_whole_in_the_current_format(tmp_path):
    bayes.Trial.load(SAMPLE).save(tmp_path / "trial.json")
    expected = json.loads(SAMPLE.read_text())
    expected["version"] = 2
    expected["rule"].update(epsilon=0, importance=False)
    assert json.loads((tmp_path / "trial.json").read_text()) == expected


def test_the_second_file_format_still_opens():
    loaded = bayes.Trial.load(SAMPLE.with_name("trial-v2.json"))
    assert loaded.rule == bayes.FEVIMC(epsilon=0.5, importance=True)
    (chosen, mean), expected = go_on(loaded), go_on(started(loaded.rule))
    assert (chosen, mean) == (expected[0], pytest.approx(expected[1]))


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved["belief"]["root"].pop(),
        lambda saved: saved["subjects"].append(saved["subjects"][0]),
        lambda saved: saved["subjects"].append(["Q", [1, 0], 3, None]),
        lambda saved: saved["model"]["weights"].pop(),
        lambda saved: saved["rule"].update(name="eval"),
        lambda saved: saved["rule"].update(epsilon=2),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    saved = json.loads(SAMPLE.read_text())
    damage(saved)
    (tmp_path / "trial.json").write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="is damaged"):
        bayes.Trial.load(tmp_path / "trial.json")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trial: trial.record("nobody", 1), "unknown subject 'nobody'"),
        (lambda trial: trial.record("P0", 1), "'P0' already has the outcome"),
        (lambda trial: trial.record("P9", np.nan), "finite"),
        (lambda trial: trial.record("P9", np.inf), "finite"),
        (lambda trial: trial.record("P9", "3"), "finite number"),
        (lambda trial: trial.allocate("P9", ARRIVALS[0]), "already enrolled"),
        (lambda trial: trial.allocate(None, ARRIVALS[0]), "subjects must be"),
        (lambda trial: trial.allocate("Q", {"dose": 1}), "no column for 'site'"),
        (lambda trial: trial.allocate("Q", {"dose": np.nan, "site": "north"}), "missing"),
        (lambda trial: trial.allocate("Q", {"dose": 1e200, "site": "north"}), "too large"),
        (lambda trial: trial.allocate("Q", PEOPLE.sample(2, rng=1)), "one subject"),
        (lambda trial: trial.allocate("Q", ARRIVALS[0], alternative="z"), "unknown alternative"),
        (lambda trial: trial.indices(ARRIVALS[0], rng=-1), "rng must be a seed"),
        (lambda trial: trial.belief.sample(1, rng=1.5), "rng must be a seed"),
        (lambda trial: bayes.Trial(trial.model, rng="a"), "rng must be a seed"),
        (lambda trial: trial.indices(ARRIVALS[0], rule=bayes.Random()), "only FEVI"),
        (
            lambda trial: trial.indices(ARRIVALS[0], rule=bayes.FEVIMC(conditioning=False), log=True),
            "negative",
        ),
    ],
)
def test_an_error_leaves_the_trial_as_it_was(call, message, tmp_path):
    trial = bayes.Trial.load(SAMPLE)
    trial.save(tmp_path / "before.json")
    with pytest.raises(ValueError, match=message):
        call(trial)
    trial.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_text() == (tmp_path / "before.json").read_text()


def test_a_subject_outside_the_population_gives_a_warning():
    trial = bayes.Trial.load(SAMPLE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trial.allocate("edge", {"dose": 2, "site": "south"})
        with pytest.raises(UserWarning):
            trial.allocate("Q", {"dose": -1, "site": "north"})
    with pytest.warns(UserWarning, match=r"'dose' is outside .* range \[0, 2\].* 500\. .* 'Q'") as caught:
        trial.allocate("Q", {"dose": 500, "site": "north"})
    assert caught[0].filename == __file__
    assert trial.pending == ["P8", "P9", "edge", "Q"]
