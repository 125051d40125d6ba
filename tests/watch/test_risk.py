"""A policy whose run contradicts the assumptions states no probability, and says how much is at risk."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import rsc

LINE = rsc.Covariates({"x": stats.uniform()})
SAMPLES = Path(__file__).parents[1] / "samples"

pytestmark = pytest.mark.filterwarnings("ignore::rsc.RunWarning")


def hill(x):
    return 8 * (4 * x * (1 - x) - 0.8)


def bent(a, x, n, rng):
    return rng.normal(a * hill(x["x"]), 1, (2, n))[a]


def wrong_share(policy, x, advantage):
    regrets = np.where(policy.choose({"x": x}) == 1, -advantage, advantage)
    return np.mean(regrets >= policy.guarantee.delta)


@pytest.mark.parametrize("procedure", ["ts+", "exact", "paired", "sequential+", "sequential-paired"])
@pytest.mark.parametrize("population", [stats.uniform(), stats.beta(0.1, 0.1), stats.beta(9, 9)])
def test_the_share_is_the_populations_own(procedure, population):
    """One design and one misfit serve from 10% to 95% of these populations well."""
    people = rsc.Covariates({"x": population})
    policy = rsc.select(bent, [0, 1], None, people, delta=0.2, procedure=procedure, rng=1)
    x = population.ppf(np.linspace(0.001, 0.999, 500))
    # Five points fix a border to about 0.02, which is 5% of the densest population.
    assert policy.guarantee.at_risk == pytest.approx(wrong_share(policy, x, hill(x)), abs=0.05)
    assert "probability" not in repr(policy) and "rsc.audit(" in str(policy.guarantee)


@pytest.mark.parametrize("minimize", [False, True])
def test_a_gross_misfit_that_changes_no_choice(minimize):
    def simulate(a, x, n, rng):
        return rng.normal(a * (hill(x["x"]) + 20) * (-1 if minimize else 1), 1, n)

    policy = rsc.select(simulate, [0, 1], None, LINE, delta=0.2, minimize=minimize, rng=1)
    assert policy.guarantee.at_risk == 0
    assert "has no guarantee" in str(policy.guarantee) and "under 1% of its choices" in str(policy.guarantee)


@pytest.mark.parametrize("lead", [0.2, 5])
def test_correlated_outputs_put_only_close_choices_at_risk(lead):
    def simulate(a, x, n, rng):
        return lead * a + signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=n + 60))[60:]

    policies = [rsc.select(simulate, [0, 1], None, rsc.Covariates(), delta=0.2, rng=s) for s in range(100)]
    wrong = np.array([policy.choose({}) != 1 for policy in policies])
    stated = np.mean([policy.guarantee.at_risk for policy in policies])
    assert abs(stated - wrong.mean()) <= 4 * stats.sem(wrong)
    assert "independent" in policies[0].guarantee.advice


def test_a_run_with_no_noise_cannot_tell():
    policy = rsc.select(lambda a, x, n, rng: np.full(n, a), [0, 1], None, LINE, delta=0.2)
    assert policy.guarantee.at_risk is None and "is unknown" in str(policy.guarantee)


def test_files_keep_the_statement(tmp_path):
    experiment = rsc.Experiment([0, 1], None, LINE, delta=0.2)
    experiment.run(bent, rng=1)
    experiment.save(tmp_path / "run.json")
    experiment.policy().save(tmp_path / "policy.json")
    for policy in (
        rsc.Policy.load(tmp_path / "policy.json"),
        rsc.Experiment.load(tmp_path / "run.json").policy(),
    ):
        assert repr(policy) == repr(experiment.policy()) and "about 40%" in str(policy.guarantee)


def test_the_sample_of_version_3():
    path = SAMPLES / "policy-v3.json"
    saved, policy = json.loads(path.read_bytes()), rsc.Policy.load(path)
    assert saved["version"] == 3 and policy.guarantee.at_risk == saved["at_risk"] > 0
    assert (policy.guarantee.advice, policy.guarantee.lengthened) == (saved["advice"], saved["lengthened"])
    x = 0.6
    planes = np.array(saved["coefficients"]) @ (np.array([1, x]) - saved["center"])
    curve = np.interp(x, np.ravel(saved["curve"]["points"]), saved["curve"]["values"])
    np.testing.assert_allclose(policy.predict({"x": x}).iloc[0], planes + curve)


def test_a_policy_with_findings_and_no_share_states_no_probability(tmp_path):
    saved = json.loads((SAMPLES / "policy-v2.json").read_bytes()) | {"findings": ["The outputs repeat."]}
    (tmp_path / "policy.json").write_text(json.dumps(saved))
    words = str(rsc.Policy.load(tmp_path / "policy.json").guarantee)
    assert "no guarantee" in words and "rsc.select" in words and "%" not in words


@pytest.mark.parametrize(
    ("procedure", "k", "stated"),
    [("exact+", 3, "90%"), ("sequential", 3, "90%"), ("exact+", 2, "95%"), ("ts+", 3, "95%")],
)
def test_an_exact_procedure_allows_for_an_alternative_with_no_noise(procedure, k, stated, tmp_path):
    def simulate(a, x, n, rng):
        return rng.normal(-a, a, n)

    policy = rsc.select(simulate, range(k), None, rsc.Covariates(), delta=0.5, procedure=procedure, rng=1)
    policy.save(tmp_path / "policy.json")
    assert f"at least {stated}" in str(rsc.Policy.load(tmp_path / "policy.json").guarantee)
