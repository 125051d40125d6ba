"""Predictions allow for a curve that the alternatives share, and choices do not feel it."""

import numpy as np
import pytest
from scipy import integrate, stats

import rsc
from rsc.policy.curve import Interpolation

DAYS = rsc.Covariates({"load": stats.uniform(0.3, 0.65)})
LOADS = np.linspace(0.3, 0.95, 66)
PLANS = ["base", "extra"]


def cost(plan, load):
    return 100 * load / (1 - load) + (60 if plan == "extra" else 100 * load)


def simulate(plan, x, n, rng):
    return rng.normal(cost(plan, x["load"]), 20, (2, n))[PLANS.index(plan)]


def select(procedure="ts+"):
    return rsc.select(simulate, PLANS, None, DAYS, delta=5, minimize=True, procedure=procedure, rng=1)


@pytest.mark.parametrize("procedure", ["ts+", "exact+", "paired", "sequential+", "sequential-paired"])
def test_predictions_follow_the_curve_through_the_design(procedure):
    policy, design = select(procedure), rsc.designs.augmented(DAYS)
    for plan in PLANS:  # a plane misses by hundreds, and a first stage alone has a standard error of 2.8
        np.testing.assert_allclose(policy.predict(design)[plan], cost(plan, design["load"]), atol=4 * 2.8)
    assert not policy.findings
    assert (policy.choose({"load": LOADS}) == policy.predict({"load": LOADS}).idxmin(axis=1)).all()


def test_standard_errors_and_the_summary_cover_the_truth():
    policy = select()
    errors = policy.predict({"load": LOADS})["base"] - cost("base", LOADS)
    assert (errors.abs() < 3 * policy.standard_errors({"load": LOADS})["base"]).all()
    assert policy.margins({"load": LOADS})["se"].max() < 5
    summary = policy.summary(DAYS)
    true_mean = integrate.quad(lambda load: min(cost(plan, load) for plan in PLANS), 0.3, 0.95)[0] / 0.65
    assert abs(summary.mean - true_mean) < summary.mean_error and "may be off" in repr(summary)


def test_a_saved_policy_keeps_the_curve(tmp_path):
    policy = select()
    policy.save(tmp_path / "policy.json")
    loaded = rsc.Policy.load(tmp_path / "policy.json")
    assert loaded.predict({"load": LOADS}).equals(policy.predict({"load": LOADS}))
    assert loaded.standard_errors({"load": LOADS}).equals(policy.standard_errors({"load": LOADS}))


def test_linear_means_get_no_curve():
    for seed in range(30):
        policy = rsc.select(
            lambda a, x, n, rng: rng.normal(a * x["load"], 1, n), [0, 1], None, DAYS, delta=1, h=2, rng=seed
        )
        assert policy.model.curve is None


@pytest.mark.filterwarnings("ignore::rsc.RunWarning")
def test_a_straight_alternative_is_not_bent_by_a_curved_one():
    def one_bent(a, x, n, rng):
        return rng.normal(a * cost("base", x["load"]), 1, n)

    policy = rsc.select(one_bent, [0, 1], None, DAYS, delta=1, rng=1)
    assert policy.predict({"load": LOADS})[0].abs().max() < 1
    straight, curved = policy.standard_errors({"load": 0.6}).iloc[0]
    assert straight < 1 and curved > 100


def test_the_interpolation_is_a_brownian_bridge_in_each_stretch():
    points, values = np.array([[0.0], [0.25], [1.0]]), np.array([1.0, 3.0, 0.0])
    interpolation = Interpolation(DAYS.features, points)
    x = np.array([[0.1], [0.25], [0.5]])
    np.testing.assert_allclose(interpolation.interpolate(values, x), np.interp(x[:, 0], points[:, 0], values))
    rate = (2**2 / 0.25 + 3**2 / 0.75) / 2  # the variance of an increment, for each unit of length
    bridge = rate * np.array([0.1 * 0.15 / 0.25, 0, 0.25 * 0.5 / 0.75])
    np.testing.assert_allclose(interpolation.variances(values, x), bridge, atol=1e-9)


def test_categories_and_repeated_points():
    people = rsc.Covariates({"load": stats.uniform(0.3, 0.65), "site": {"a": 0.5, "b": 0.3, "c": 0.2}})
    design = rsc.designs.augmented(people).iloc[[*range(15), 0, 0]]
    policy = rsc.select(simulate, PLANS, design, people, delta=5, rng=1)
    np.testing.assert_allclose(policy.predict(design)["base"], cost("base", design["load"]), atol=4 * 2.8)


def test_no_design_means_the_augmented_one():
    design = rsc.designs.augmented(DAYS)
    assert select() == rsc.select(simulate, PLANS, design, DAYS, delta=5, minimize=True, rng=1)
    assert rsc.critical_constant(None, DAYS, k=2) == rsc.critical_constant(design, DAYS, k=2)
    with pytest.raises(ValueError, match=r"a design is needed.* unbounded"):
        rsc.Experiment(PLANS, None, rsc.Covariates({"load": stats.norm()}), delta=5)
