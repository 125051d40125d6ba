"""A first stage that ties or jumps goes on, and nothing else changes. benchmarks/watch.py has the rates."""

import json
from copy import copy

import numpy as np
import pytest
from scipy import stats

import rsc
from rsc.procedures import PROCEDURES

LINE = rsc.Covariates({"x": stats.uniform()})
NOBODY = rsc.Covariates()
EVERY_PROCEDURE = sorted(PROCEDURES)


def start(procedure="ts+", delta=0.0099, **options):
    return rsc.Experiment([0, 1], {"x": [0, 0.5, 1]}, LINE, delta=delta, procedure=procedure, **options)


def coins(a, x, n, rng):
    return rng.random((2, n))[a] < 0.01 + 0.01 * a


def insurance(insured, x, n, rng):
    """The premium is 1, and the expected loss 2. The difference is constant until a loss comes."""
    usual, hit = rng.normal(20, 3, n), rng.random(n) < 0.005
    return -usual - (1.0 if insured else 400.0 * hit)


def recorded(simulate):
    outputs = {}

    def recording(a, x, n, rng):
        y = simulate(a, x, n, rng)
        outputs.setdefault((a, *x.values()), []).extend(y)
        return y

    return recording, outputs


@pytest.mark.filterwarnings("ignore::rsc.RunWarning")
@pytest.mark.parametrize(
    ("simulate", "procedure", "delta"), [(coins, "ts+", 0.0099), (insurance, "paired", 0.99)]
)
def test_rare_events_break_the_guarantee_only_without_it(simulate, procedure, delta):
    runs, wrong = 120, {}
    for lengthen in (False, True):
        fresh = rsc.Experiment([0, 1], None, NOBODY, delta=delta, procedure=procedure, lengthen=lengthen)
        wrong[lengthen] = 0
        for seed in range(runs):
            experiment = copy(fresh)
            experiment.run(simulate, rng=seed)
            wrong[lengthen] += experiment.policy().choose({}) != 1
    assert wrong[True] <= stats.binom.isf(0.001, runs, 0.05) < wrong[False]


@pytest.mark.parametrize("procedure", EVERY_PROCEDURE)
@pytest.mark.parametrize("n0", [2, 3, 4, 10, 50])
def test_normal_outputs_give_the_same_policy(procedure, n0):
    def simulate(a, x, n, rng):
        return 1e6 + rng.normal(a * x["x"], 1 + x["x"], (2, n))[a]

    policies = []
    for lengthen in (False, True):
        experiment = start(procedure, delta=2, n0=n0, h=3, lengthen=lengthen)
        experiment.run(simulate, rng=n0)
        policies.append(experiment.policy())
    assert policies[0] == policies[1] and policies[1].guarantee.lengthened is None


def test_no_cell_of_many_normal_ones_looks_thin():
    for n0 in (4, 5, 10, 50):
        experiment = rsc.Experiment(range(2000), None, NOBODY, delta=1e-3, n0=n0, h=1)
        experiment.run(lambda a, x, n, rng: rng.normal(size=n), stages=1, rng=1)
        assert experiment.samples == 2000 * n0


@pytest.mark.parametrize("procedure", EVERY_PROCEDURE)
def test_h_is_large_enough_for_any_longer_first_stage(procedure):
    h = [rsc.critical_constant({"x": [0, 1]}, LINE, k=3, n0=n0, procedure=procedure) for n0 in (4, 16, 200)]
    assert h[0] > h[1] > h[2]


def test_the_second_stage_and_the_fit_use_every_output_of_the_first():
    simulate, outputs = recorded(coins)
    experiment = start()
    experiment.run(simulate, stages=1, rng=1)
    first = np.array(list(outputs.values()), dtype=float)
    n = first.shape[1]
    assert n > 50 and (experiment.stage, experiment.samples) == (2, first.size)
    sizes = np.maximum(np.ceil(first.var(axis=1, ddof=1) * (experiment.h / 0.0099) ** 2), n)
    assert experiment.total_samples == sizes.sum()
    skewness = stats.skew(first, axis=1).reshape(2, 3).mean(axis=1)
    np.testing.assert_allclose(experiment.diagnostics().table["skewness"], skewness)

    experiment.run(simulate)
    policy = experiment.policy()
    for a in (0, 1):
        slope, intercept = np.polyfit([0, 0.5, 1], [np.mean(outputs[a, x]) for x in (0, 0.5, 1)], 1)
        np.testing.assert_allclose(policy.coefficients.loc[a], [intercept, slope], atol=1e-15)
    assert (policy.guarantee.n0, policy.guarantee.lengthened, policy.findings) == (50, n, ())
    assert f"lengthened to {n:,}" in str(policy.guarantee)


@pytest.mark.parametrize("procedure", EVERY_PROCEDURE)
def test_a_simulator_with_no_noise_ends_soon(procedure):
    experiment = start(procedure, delta=1e-6)
    with pytest.warns(rsc.RunWarning, match="No output varies"):
        experiment.run(lambda a, x, n, rng: np.full(n, a * (x["x"] - 0.3)), rng=1)
    assert 6000 <= experiment.samples <= 6006
    assert experiment.policy().choose({"x": [0.29, 0.31]}).tolist() == [0, 1]


def test_a_constant_alternative_goes_on_alone():
    simulate, outputs = recorded(lambda a, x, n, rng: rng.normal(0, a, n))
    start(delta=0.5).run(simulate, stages=1, rng=1)
    assert [len(outputs[a, 0.5]) for a in (0, 1)] == [1000, 50]


def test_two_paired_alternatives_that_tie_with_each_other_and_not_with_the_first():
    def simulate(a, x, n, rng):
        return rng.normal(size=(2, n))[min(a, 1)] + 400.0 * (a == 2) * (rng.random(n) < 0.002)

    policy = rsc.select(simulate, range(3), None, NOBODY, delta=0.5, n0=10, procedure="paired", rng=1)
    assert policy.choose({}) == 2


@pytest.mark.filterwarnings("ignore::rsc.RunWarning")
def test_tails_that_always_look_thin_end_it_too():
    experiment = rsc.Experiment(range(10), None, NOBODY, delta=0.1)
    experiment.run(lambda a, x, n, rng: rng.standard_cauchy(n), stages=1, rng=1)
    assert (experiment.stage, experiment.samples) == (2, 10 * 100_000)


def test_an_error_names_the_stage_that_the_user_sees():
    experiment = start(delta=0.002)  # so that there is a second stage to run
    experiment.run(coins, stages=1, rng=1)
    with pytest.raises(ValueError, match="in stage 2"):
        experiment.run(lambda a, x, n, rng: [])


def test_a_budget_stops_it_and_loses_nothing():
    experiment, whole = start(), start()
    with pytest.raises(rsc.BudgetExceeded, match="at least"):
        experiment.run(coins, rng=1, max_samples=400)
    assert (experiment.stage, experiment.samples, experiment.total_samples) == (1, 300, None)
    with pytest.raises(ValueError, match="whole first stage"):
        experiment.diagnostics()
    experiment.run(coins)
    whole.run(coins, rng=1)
    assert experiment.policy() == whole.policy()


@pytest.mark.parametrize("procedure", ["ts+", "paired", "sequential+"])
def test_ask_and_tell_stay_in_stage_one(procedure):
    experiment, rng, stages = start(procedure, rng=1), np.random.default_rng(1), []
    while not experiment.done:
        stages.append(experiment.stage)
        runs = experiment.ask(each_run=True)
        experiment.tell(runs.assign(y=1.0 * (rng.random(len(runs)) < 0.01 + 0.03 * runs["alternative"])))
    assert stages[:2] == [1, 1] and sorted(stages) == stages and experiment.stage >= 2
    assert experiment.policy().choose({"x": 0.5}) == 1 and experiment.policy().guarantee.lengthened > 50


@pytest.mark.parametrize("procedure", EVERY_PROCEDURE)
def test_a_run_that_is_broken_off_again_and_again(procedure, tmp_path):
    whole, path, calls = start(procedure, delta=0.03, rng=1), tmp_path / "run.json", []
    whole.save(path)
    whole.run(coins)

    def fragile(*arguments):
        calls.append(1)
        if len(calls) in (4, 9, 15, 30, 60):
            raise InterruptedError
        return coins(*arguments)

    while not (experiment := rsc.Experiment.load(path)).done:
        try:
            experiment.run(fragile)
        except InterruptedError:
            pass
        experiment.save(path)
    assert experiment.policy() == whole.policy() and whole.policy().guarantee.lengthened


def test_a_saved_run_is_replayed_and_not_judged_again(tmp_path, monkeypatch):
    experiment = start()
    experiment.run(coins, rng=1)
    experiment.save(tmp_path / "run.json")
    monkeypatch.setattr("rsc.procedures.lengthening.wanted_sizes", None)
    assert rsc.Experiment.load(tmp_path / "run.json").policy() == experiment.policy()


@pytest.mark.filterwarnings("ignore::rsc.RunWarning")
def test_a_file_from_before_lengthening_goes_on_without_it(tmp_path):
    path, plain = tmp_path / "run.json", start(lengthen=False, rng=1)
    plain.save(path)
    content = json.loads(path.read_text("utf-8"))
    del content["lengthen"], content["individuals"]
    path.write_text(json.dumps(content))
    resumed = start()
    resumed.run(coins, rng=1, checkpoint=path)
    plain.run(coins)
    assert resumed.policy() == plain.policy() and resumed.policy().guarantee.lengthened is None
    assert resumed.policy().findings and resumed.policy().guarantee.at_risk is None


def test_a_file_that_lengthens_the_second_stage_is_refused(tmp_path):
    path, experiment = tmp_path / "run.json", start()
    experiment.run(coins, rng=1)
    experiment.save(path)
    content = json.loads(path.read_text("utf-8"))
    content["rounds"][-1]["decisions"]["lengthens"] = True
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is damaged"):
        rsc.Experiment.load(path)
