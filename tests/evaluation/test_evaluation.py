import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc
from rsc.evaluation import Problem, Replications, evaluate, pcs_at, replicate, score
from rsc.problems import linear


def agrees(estimate, expected):
    return abs(estimate.value - expected) < 4 * estimate.se


def test_two_alternatives_attain_the_target_exactly():
    """With k = 2 under slippage, the only slack in Theorem 1 is the rounding of N, here in the thousands."""
    problem = linear.problem(1).replace(sd=100.0)
    average = evaluate(problem, "ts", replications=100_000, rng=1)
    assert agrees(average.pcs_average, 0.95) and agrees(average.regret, 0.05)
    assert agrees(average.samples, 2 * 8 * (average.h**2 * 100**2 + 0.5))
    assert agrees(evaluate(problem, "ts", target="worst", replications=100_000, rng=1).pcs_worst, 0.95)


def test_the_worst_of_many_equal_corners_is_not_biased_down():
    problem = linear.problem(8).replace(means=linear.slippage(2, 6), sd=100.0)
    problem = problem.replace(design=rsc.designs.extreme(problem.covariates))
    h = problem.critical_constant("ts", "worst")
    found = [
        evaluate(problem, "ts", h=h, replications=400, test=20, rng=s).pcs_worst.value for s in range(40)
    ]
    assert abs(np.mean(found) - 0.95) < 4 * stats.sem(found)


def test_standard_errors_match_the_spread_between_seeds():
    results = [evaluate(linear.problem(3), "ts", h=1, replications=300, test=10, rng=s) for s in range(60)]
    for name in ("pcs_average", "regret", "samples"):
        values, errors = np.transpose([getattr(result, name) for result in results])
        ratio = values.var(ddof=1) / np.mean(errors**2)
        assert stats.chi2.ppf(1e-4, 59) < 59 * ratio < stats.chi2.isf(1e-4, 59)


def test_scores_match_a_plain_loop():
    problem = linear.problem(3).replace(delta=0.3)
    runs = replicate(problem, "ts+", h=0.5, replications=300, rng=1)
    test = problem.covariates.sample(1500, rng=2)
    truth, rows = problem.means_at(test), problem.covariates.matrix(test) - runs.center
    regret = np.array(
        [truth.max(1) - truth[np.arange(1500), (rows @ b.T).argmax(1)] for b in runs.coefficients]
    )
    result = score(runs, problem, test=test)
    assert result.regret == pytest.approx((regret.mean(), stats.sem(regret.mean(axis=1))))
    assert result.pcs_average.value == pytest.approx((regret < 0.3).mean())
    np.testing.assert_allclose(pcs_at(runs, problem, test)["pcs"], (regret < 0.3).mean(axis=0))


@pytest.mark.parametrize("level", [0, 0.7, 1e9])
def test_a_regret_of_exactly_delta_is_wrong_despite_rounding(level):
    means = linear.slippage(5, 4, delta=0.1) + [level, 0, 0, 0]
    always_second = Replications(np.tile(np.eye(5, 4, -1)[:, :1] * [1, 0, 0, 0], (10, 1, 1)), np.zeros(10))
    assert (
        score(always_second, linear.problem(0).replace(means=means, delta=0.1), rng=1).pcs_average.value == 0
    )


def test_the_pooled_variance_includes_lack_of_fit():
    line = rsc.Covariates({"x": stats.uniform(-1, 2)})
    curved = lambda frame: np.column_stack([frame["x"] ** 2] * 2)  # noqa: E731
    problem = Problem(line, pd.DataFrame({"x": [-1, 0, 1]}), curved, sd=0.5, delta=0.01, n0=10)
    variance = 0.25 + 10 * (2 / 3) / (30 - 2)
    assert agrees(evaluate(problem, "ts", h=2, rng=1).samples, 6 * (4 * variance / 0.01**2 + 0.5))


@pytest.mark.parametrize("procedure", ["ts", "ts+"])
def test_zero_variance_gives_the_truth_from_the_first_stage(procedure):
    result = evaluate(linear.problem(3).replace(sd=0), procedure, replications=10, rng=1)
    assert (result.pcs_average.value, result.pcs_worst.value, result.samples.value) == (1, 1, 5 * 8 * 50)


def test_policies_with_different_centers_are_scored_alike():
    problem = linear.problem(3)
    center = np.array([0, 1, 2, 3])
    moved = problem.means + np.outer(problem.means @ center, [1, 0, 0, 0])
    features = problem.covariates.features
    policies = [
        rsc.Policy(range(5), features, problem.means),
        rsc.Policy(range(5), features, moved, center=center),
    ]
    assert score(policies, problem, rng=1).regret.value == 0


def test_no_covariates_and_unbounded_ones():
    classical = Problem(rsc.Covariates(), None, [[1], [0]], sd=50, delta=1)
    assert agrees(evaluate(classical, "ts", replications=40_000, rng=1).pcs_average, 0.95)
    normal = rsc.Covariates({"x": stats.norm()})
    unbounded = Problem(normal, pd.DataFrame({"x": [-1, 1]}), linear.slippage(2, 2), sd=50, delta=1)
    assert agrees(evaluate(unbounded, "ts", replications=40_000, rng=1).pcs_average, 0.95)


@pytest.mark.parametrize(
    "act, message",
    [
        (lambda p: p.replace(means=np.ones((5, 3))), r"shape \(k, 4\)"),
        (lambda p: p.replace(means=np.ones((1, 4))), "number of alternatives"),
        (lambda p: p.replace(sd=[1, 2]), "sd must be"),
        (lambda p: p.replace(sd=-1), "sd must be"),
        (lambda p: p.replace(delta=0), "delta"),
        (lambda p: evaluate(p, replications=1), "replications"),
        (lambda p: evaluate(p, h=-1), "h must be"),
        (lambda p: evaluate(p.replace(delta=1e-12)), "far too small"),
        (lambda p: score(replicate(linear.problem(1), replications=5), p), "do not have the alternatives"),
        (lambda p: score([], p), "list of rsc.Policy"),
    ],
)
def test_bad_input_is_explained(act, message):
    with pytest.raises(ValueError, match=message):
        act(linear.problem(0))


def crossing(**changes):
    line = rsc.Covariates({"x": stats.uniform()})
    return Problem(
        **{"covariates": line, "design": {"x": [0.5, 1]}, "means": np.eye(2), "delta": 1} | changes
    )


def test_a_function_for_sd_is_never_read_across_the_alternatives():
    with pytest.raises(ValueError, match=r"\(2, 1\) or \(2, 2\). It has the shape \(2,\)"):
        crossing(sd=lambda points: 1 + points["x"])
    assert crossing(sd=lambda points: 1 + points[["x"]]).sd_at({"x": [0, 1]}).tolist() == [[1, 1], [2, 2]]


def test_a_problem_keeps_its_own_numbers():
    means = np.eye(2)
    problem = crossing(means=means, n0=np.int8(100))
    means[0, 0] = 50
    assert problem.means_at({"x": 0}).tolist() == [[1, 0]]
    assert evaluate(problem, "ts", replications=10, rng=np.random.RandomState(1)).samples.value == 400


def test_a_corner_where_a_term_is_infinite_is_not_scored():
    problem = crossing(covariates=rsc.Covariates({"x": stats.uniform()}, basis=["log(x)"]), sd=0)
    assert evaluate(problem, h=2, replications=10, rng=1).pcs_worst.value == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: crossing(means=[[0, 1], [1]]), "means must be numbers, in rows"),
        (lambda: crossing(means=lambda x: np.where(x < 1, [0, 0], np.nan)), "not at {'x': 1.0}"),
        (lambda: evaluate(crossing(), rng="one"), "rng must be a seed"),
        (lambda: replicate(crossing(), h=2, rng=1.5), "rng must be a seed"),
        (lambda: evaluate(crossing().covariates), "problem must be an rsc.evaluation.Problem"),
        (lambda: score(crossing(), replicate(crossing(), h=2, replications=2)), "not Replications"),
    ],
)
def test_a_slip_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("k", [2, 5, 16, 17, 300])
def test_each_policy_chooses_its_highest_prediction_and_the_first_of_a_tie(k):
    rng = np.random.default_rng(k)
    line = rsc.Covariates({"x": stats.uniform(0, 4)})
    problem = Problem(line, rsc.designs.extreme(line), rng.normal(size=(k, 2)), delta=1)
    coefficients = rng.integers(3, size=(40, k, 2)).astype(float)  # whole numbers, so that ties are common
    people = pd.DataFrame({"x": np.arange(5.0)})
    truth = problem.means_at(people)
    regrets = np.array(
        [[truth[x].max() - truth[x, np.argmax(policy @ [1, x])] for x in range(5)] for policy in coefficients]
    )
    runs = Replications(coefficients, np.zeros(40))
    assert pcs_at(runs, problem, people)["pcs"].tolist() == pytest.approx((regrets < 1).mean(axis=0))
    assert score(runs, problem, test=people).regret.value == pytest.approx(regrets.mean())


def test_a_problem_simulates_whoever_it_is_given_in_any_form():
    problem = linear.problem(0).replace(sd=0.0)  # many of its design points begin alike
    people = [*problem.design.to_dict("records"), {"x2": 0.5, "x3": 0.5, "x4": 0.25}]
    forms = [*people, *people[::-1], *problem.design.to_records(index=False), problem.design.iloc[3]]
    for x in [*forms, *(people[0] | {"notes": np.arange(3)} for _ in range(2))]:
        mean = x["x2"] + x["x3"] + x["x4"]
        assert [problem.simulate(i, x, 1, np.random.default_rng(1))[0] for i in (0, 1)] == [mean + 1, mean]


def test_runs_are_not_scored_on_other_terms_of_the_same_number():
    runs = replicate(crossing(), h=2, replications=5, rng=1)
    curved = crossing(covariates=rsc.Covariates({"x": stats.uniform()}, basis=["x**2"]))
    with pytest.raises(ValueError, match="the problem's terms"):
        score(runs, curved)


def test_a_policy_that_is_not_a_number_is_not_scored():
    with pytest.raises(ValueError, match="must be finite"):
        Replications(np.full((3, 2, 2), np.nan), np.zeros(3))


def test_the_problems_own_alternatives_in_another_order_are_not_matched_by_position():
    problem = crossing()
    features = problem.covariates.features
    backward = rsc.Policy([1, 0], features, problem.means[::-1])
    with pytest.raises(ValueError, match="increasing order"):
        score([backward, backward], problem)
    named = rsc.Policy(["b", "a"], features, problem.means)
    assert score([named, named], problem, rng=1).regret.value == 0


def test_named_coefficients_are_matched_by_name():
    problem = crossing(means=pd.DataFrame({"x": [10, 20], "intercept": [1, 2]}))
    assert problem.means_at({"x": [0, 1]}).tolist() == [[1, 2], [11, 22]]


def test_standard_deviations_at_the_design_points_are_not_given_for_other_points():
    problem = crossing(sd=[[1, 2], [3, 4]])
    assert problem.sd_at(problem.design).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="a row for each design point"):
        problem.sd_at({"x": [1, 0.5]})


def test_policies_are_not_scored_on_means_that_the_simulator_no_longer_has():
    levels = [0.0, 1.0]
    problem = crossing(means=lambda points: np.tile(levels, (len(points), 1)))
    policy = rsc.Policy(range(2), problem.covariates.features, [[0, 0], [1, 0]])
    levels[0] = 5.0
    with pytest.raises(ValueError, match="means have changed"):
        score([policy, policy], problem)
    assert score([policy, policy], problem.replace(), rng=1).regret.value == 4
