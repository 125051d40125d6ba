import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc
from rsc import bayes
from rsc.bayes import cache
from rsc.bayes.kernels import compiler, trials
from rsc.problems import mars

RULES = {"MC": bayes.FEVIMC(eta_on=2, eta_off=2), "Thompson": bayes.Thompson(), "random": bayes.Random()}


def two_arms(noise_variance=3.0):
    return bayes.Model(["a", "b"], rsc.Covariates(), noise_variance=noise_variance, prior_covariance=2)


def run(rules=RULES, **options):
    return bayes.replicate(mars.model(), rules, **{"horizon": 30, "replications": 120, "rng": 1} | options)


@pytest.mark.parametrize(
    ("rule", "delay"), [(bayes.FEVI(), 0), (bayes.FEVIMC(eta_on=1, eta_off=1), 3), (bayes.FEVIMC(), 50)]
)
def test_eoc_of_two_arms_has_its_closed_form(rule, delay):
    # The arm with fewer subjects, pending or not, always has the higher index, so the arms alternate.
    result = bayes.replicate(two_arms(), {"r": rule}, horizon=8, replications=6000, delay=delay, rng=1)
    sizes = np.arange(9)
    learned = sum(2 - 1 / (1 / 2 + n / 3) for n in (sizes // 2, sizes - sizes // 2))
    expected = (2 - np.sqrt(learned)) / np.sqrt(2 * np.pi)
    assert (abs(result.eoc["r"] - expected) < 4 * result.eoc_se["r"]).all()


@pytest.mark.parametrize("rule", [bayes.FEVI(ignore_pending=True), bayes.Thompson()])
@pytest.mark.parametrize("delay", [0, 1, 4])
def test_a_delayed_rule_sees_exactly_the_outcomes_that_have_reported(rule, delay):
    # With almost no noise, one outcome of "a" reveals the answer, and until then its prior is all there is.
    options = {"noise_variance": 1e-6, "prior_mean": [100, 0], "prior_covariance": [1, 1e-8]}
    model = bayes.Model(["a", "b"], rsc.Covariates(), **options)
    result = bayes.replicate(
        model, {"r": rule}, horizon=12, replications=2000, truth=[-1, 0], delay=delay, rng=1
    )
    subjects = 1e-6 / result.coefficients["r"][:, 0, 0].var()
    expected = delay + 1 if isinstance(rule, bayes.Thompson) else 12
    assert subjects == pytest.approx(expected, rel=4 * np.sqrt(2 / 2000))


def test_final_coefficients_give_the_final_cost():
    people = rsc.Covariates({"u": stats.uniform(), "v": stats.uniform()})
    model = bayes.Model(range(3), people, noise_variance=4, prior_covariance=25, contexts=1024)
    truth = np.array([[1, 0, 0], [0, 2, 0], [0, 0, 2]])
    result = bayes.replicate(model, RULES, horizon=60, replications=10, truth=truth, sizes=[60], rng=1)
    x = people.matrix(people.sample(100_000, rng=2))
    assert (result.truth == truth).all()
    for name in RULES:
        chosen = (x @ result.coefficients[name].transpose(0, 2, 1)).argmax(axis=-1)
        regret = (x @ truth.T).max(axis=1) - (x @ truth.T)[np.arange(len(x)), chosen]
        np.testing.assert_allclose(result.cost[name][60], regret.mean(axis=1), atol=0.005)


def test_binning_hides_a_covariate_from_the_experimenter():
    people = rsc.Covariates({"u": stats.uniform(-1, 2)})
    model = bayes.Model(
        ["a", "b"], people, noise_variance=1e-4, prior_covariance=1, own={"a": ["u"]}, contexts=64
    )
    rules = {"seen": bayes.FEVI(), "binned": bayes.FEVI(bins={"u": [0]})}
    result = bayes.replicate(model, rules, horizon=1, replications=2000, truth=[3], rng=1)
    slopes = result.coefficients["binned"][:, 0, 1]  # one outcome, 3u, is credited to u = 1/2 or -1/2
    assert stats.kstest(slopes, stats.uniform(0, 6).cdf).pvalue > 1e-3
    assert np.median(result.coefficients["seen"][:, 0, 1]) == pytest.approx(3, abs=0.01)


def test_results_depend_on_neither_workers_nor_company():
    together = run(delay=3)
    alone = run({"other name": RULES["Thompson"]}, delay=3, workers=2)
    pd.testing.assert_frame_equal(together.cost["Thompson"], alone.cost["other name"])
    assert (run(rng=2).truth != together.truth).any()


def test_rules_are_paired():
    result = run(replications=300)
    pd.testing.assert_series_equal(result.cost["MC"][0], result.cost["random"][0])
    paired = result.difference("MC", "random").loc[1]
    assert paired["se"] < np.hypot(*result.eoc_se.loc[1, ["MC", "random"]])
    assert paired["difference"] == pytest.approx(result.eoc.loc[1, "MC"] - result.eoc.loc[1, "random"])


def test_resumes_after_an_interruption(tmp_path, monkeypatch):
    kernel, calls = trials.run_trials, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 9:
            raise KeyboardInterrupt
        kernel(*arguments)

    expected = run()
    monkeypatch.setattr(trials, "run_trials", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == 4
    next(tmp_path.iterdir()).write_bytes(b"PK\x03\x04 damaged")
    pd.testing.assert_frame_equal(run(cache=tmp_path).eoc, expected.eoc)
    assert len(calls) == 9 + 2 * (9 - 3)  # each piece of work is one empty call and one real one


@pytest.mark.parametrize("change", [{"delay": 2}, {"rng": 2}, {"sizes": [5]}, {"truth": np.ones(10)}])
def test_the_cache_is_not_used_for_other_settings(tmp_path, change):
    run(replications=10, cache=tmp_path)
    pd.testing.assert_frame_equal(
        run(replications=10, cache=tmp_path, **change).eoc, run(replications=10, **change).eoc
    )


def test_the_cache_is_not_used_by_other_code(tmp_path, monkeypatch):
    sources = {compiler.source_digest(name) for name in ("rsc.bayes", "rsc.bayes.kernels")}
    assert {np.__version__, *sources} < set(cache._PROGRAM)
    run(replications=10, cache=tmp_path)
    monkeypatch.setattr(cache, "_PROGRAM", (*cache._PROGRAM, b"an edit"))
    run(replications=10, cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2 * len(RULES)


def test_the_cache_tells_costs_from_agreements_and_one_noise_from_another(tmp_path):
    rules, plan = {"fEVI": bayes.FEVI()}, {"horizon": 5, "replications": 10, "rng": 1, "cache": tmp_path}
    bayes.replicate(two_arms(), rules, **plan)
    bayes.replicate(two_arms(noise_variance=1), rules, **plan)
    bayes.agreement(two_arms(), rules, **plan)
    assert len(list(tmp_path.iterdir())) == 3


def test_agreement_of_random_choices():
    result = bayes.agreement(two_arms(), {"random": bayes.Random()}, horizon=10, replications=2000, rng=1)
    # The two arms tie at every other step.
    expected = pd.Series({"any best arm": 0.75, "same arm": 0.5, "unique best": 0.5})
    error = (result.fraction.loc["random"] - expected).dropna()
    assert (abs(error) < 4 * result.se.loc["random", error.index]).all()
    assert result.se.loc["random", "same arm"] == pytest.approx(0.5 / np.sqrt(20_000), rel=0.1)
    assert (result.by_step["random"][::2] == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": {}}, "rules must map"),
        ({"rules": {"a": "fevi"}}, "a rule is"),
        ({"rules": {"a": bayes.FEVI()}, "delay": 1}, "pending"),
        ({"rules": {"a": bayes.FEVI(bins={"group": [1]})}}, "cannot bin 'group'"),
        ({"rules": {"a": bayes.FEVI(bins={"z": [9]})}}, "empty"),
        ({"sizes": [31]}, "sizes"),
        ({"truth": np.zeros((8, 5))}, "truth has 40"),
        ({"delay": -1}, "delay"),
        ({"workers": 0}, "workers"),
        ({"rng": "a"}, "rng must be a seed"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


@pytest.mark.parametrize(
    ("terms", "shape", "message"),
    [
        ({}, (2, 3), r"a row for each alternative, shape \(3, 2\)"),
        ({"own": dict.fromkeys(range(3), ["u", "intercept"])}, (3, 2), "must be a vector"),
        (
            {"shared": ["intercept", "u"], "own": dict.fromkeys([1, 2], ["intercept", "u"])},
            (3, 2),
            "a vector",
        ),
    ],
)
def test_a_table_of_true_coefficients_is_never_read_in_the_wrong_order(terms, shape, message):
    people = rsc.Covariates({"u": stats.uniform()})
    model = bayes.Model(range(3), people, noise_variance=1, prior_covariance=1, contexts=8, **terms)
    options = {"rules": {"r": bayes.Random()}, "horizon": 1, "replications": 2}
    with pytest.raises(ValueError, match=message):
        bayes.replicate(model, truth=np.arange(6).reshape(shape), **options)
    result = bayes.replicate(model, truth=np.arange(6), **options)
    assert (result.truth == model.coefficients(np.arange(6))).all()
