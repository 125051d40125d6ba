"""Sequential selection on common random numbers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc
from rsc.evaluation import Problem, evaluate, pcs_at, replicate
from rsc.procedures.sequential import SequentialPaired
from rsc.procedures.sequential.budget import Finish
from rsc.procedures.sequential.decisions import RoundPlan
from rsc.procedures.sequential.evidence import RoundOutputs
from rsc.procedures.sequential.levels import rank_class
from rsc.procedures.sequential.paired import PairedEvidence
from rsc.procedures.sequential.population import PopulationSample

NAME = "sequential-paired"
LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
GRID = np.linspace(0, 1, 5)
FIVE = rsc.Covariates.from_data(pd.DataFrame({"x": GRID}))
ENDS = pd.DataFrame({"x": [0.0, 1.0]})
THREE = pd.DataFrame({"x": [0, 0.4, 1]})
# The first alternative is hopeless, so the one that the reducer subtracts changes after the first round.
SHOP = Problem(LINE, ENDS, [[-9, 3], [6, 2], [3, 12], [-6, 24]], 8, delta=0.05, n0=10, correlation=0.9)
TIES = Problem(LINE, ENDS, np.zeros((6, 2)), 4, delta=0.3, n0=10, correlation=0.5)
NEVER = 100.0  # an h at which the finish never looks cheap, so that the rounds do all the work

CORRELATIONS = {
    "opposed": [[1, -0.6, -0.6], [-0.6, 1, -0.2], [-0.6, -0.2, 1]],
    "uneven": [[1, 0.9, -0.9], [0.9, 1, -0.8], [-0.9, -0.8, 1]],
}


def begin(problem=SHOP, **options):
    options = {"procedure": NAME, "delta": problem.delta, "n0": problem.n0, "rng": 1} | options
    return rsc.Experiment(range(problem.k), problem.design, problem.covariates, **options)


def run(problem=SHOP, simulate=None, **options):
    options = {"procedure": NAME, "delta": problem.delta, "n0": problem.n0, "rng": 1} | options
    simulate = simulate or problem.simulate
    return rsc.select(simulate, range(problem.k), problem.design, problem.covariates, **options)


def procedure_for(problem, worst=False):
    procedure = SequentialPaired(
        problem.regression, problem.k, NEVER, problem.delta, problem.n0, problem.alpha
    )
    everyone = PopulationSample(GRID[:, None], np.full(5, 0.2), worst)
    procedure.begin(everyone, 20, Finish(0.15 * problem.alpha, NEVER))
    return procedure


def slippage(correlation, alpha):
    means = [[0.5, 1], [0, 1], [0, 1]]
    return Problem(FIVE, ENDS, means, 2, delta=0.5, alpha=alpha, n0=10, correlation=correlation)


# The proof


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 5))
def test_the_evidence_is_weighted_least_squares_on_the_raw_differences(seed, k):
    rng = np.random.default_rng(seed)
    problem = Problem(FIVE, THREE, np.zeros((k, 2)), 1, delta=1)
    n = rng.integers(2, 9, 3)
    y = [rng.normal(size=(k, k)) @ rng.normal(size=(k, size)) for size in n]
    differences = [at_point[:, None] - at_point for at_point in y]
    squares = np.stack([d.shape[2] * d.var(axis=2) for d in differences], axis=-1)
    means = np.column_stack([at_point.mean(axis=1) for at_point in y])
    guess = rng.uniform(0.1, 3, (k, 3))
    plan = RoundPlan(np.tile(n, (k, 1)), np.full(rank_class(k - 2) + 1, 1 / (k - 1)), 0, 4)
    state = procedure_for(problem).state
    evidence = PairedEvidence.of(state.settings, plan, 0.1, guess, RoundOutputs(means, squares))

    roots = np.sqrt(n / guess.mean(axis=0))
    design = np.vander(THREE["x"], 2)
    weights = np.vander(GRID, 2) @ np.linalg.pinv(design * roots[:, None]) * roots
    own = rng.integers(k, size=5)
    estimates, variances = evidence.differences(problem.regression.whiten(GRID[:, None]), own)
    for a, i, estimate, variance in zip(weights, own, estimates, variances, strict=True):
        np.testing.assert_allclose(estimate, a @ [d[i].mean(axis=1) for d in differences], atol=1e-9)
        np.testing.assert_allclose(variance, a**2 @ [stats.sem(d[i], axis=1) ** 2 for d in differences])
    np.testing.assert_allclose(evidence.quantiles, stats.t.isf(0.1 / (k - 1), n.min() - 1))


def slips_beyond_the_levels(problem, runs, as_if_independent=False):
    """Return the mean and the standard error of a run's slips less the levels that it paid for them.

    The proof says that this is at most zero. It is a sharper check than the chance of a bad choice.
    """
    rng = np.random.default_rng(4)
    excesses = []
    for _ in range(runs):
        procedure = procedure_for(problem)
        state = procedure.state
        while state.decide().plan is not None:
            plan = state.decide().plan
            outputs = procedure.draw_outputs(problem.truth, plan, rng)
            if as_if_independent:  # a difference's variance is then 2 sigma^2, and not 2 sigma^2 (1 - rho)
                rho = np.array(problem.correlation)[np.ix_(plan.sampled, plan.sampled)]
                outputs = outputs._replace(squares=outputs.squares / np.maximum(1 - rho, 1e-9)[..., None])
            state.take(outputs)
        paid = problem.alpha - state.decide().budget
        excesses.append(slips(state) - paid)
    return np.mean(excesses), stats.sem(excesses)


def slips(state):
    """Return how many rounds gave a random individual a bound above the truth, -delta, against the best."""
    comparisons = state.comparisons(GRID[:, None])
    x = comparisons.x
    count = 0
    predicted = np.zeros((len(x), 3))
    for (evidence, coefficients), tested in zip(state.rounds, comparisons.tested, strict=True):
        slipped = np.zeros(len(x), dtype=bool)
        for position, i in enumerate(evidence.sampled):
            if i > 0 and evidence.sampled[0] == 0:
                rank = (predicted[:, 3 - i] > predicted[:, i]).astype(int)
                estimates, variances = evidence.differences(x, np.full(len(x), position))
                lower = estimates[:, 0] - evidence.quantiles[rank, position] * np.sqrt(variances[:, 0])
                slipped |= tested & (lower > -0.5)
        count += slipped.mean()
        predicted = x @ coefficients.T
    return count


@pytest.mark.parametrize("name", CORRELATIONS)
def test_whole_runs_slip_no_more_often_than_they_pay_for(name):
    excess, se = slips_beyond_the_levels(slippage(CORRELATIONS[name], alpha=0.2), 400)
    assert excess <= 4 * se


def test_variances_that_took_the_alternatives_for_independent_would_fail_that_check():
    excess, se = slips_beyond_the_levels(slippage(CORRELATIONS["opposed"], alpha=0.2), 400, True)
    assert excess > 4 * se


@pytest.mark.parametrize("h", [None, NEVER], ids=["finished", "in rounds"])
@pytest.mark.parametrize(("name", "target"), [("opposed", "worst"), ("uneven", "average")])
def test_the_guarantee_holds_under_slippage(name, target, h):
    problem = slippage(CORRELATIONS[name], alpha=0.3)
    runs = replicate(problem, NAME, target=target, h=h, replications=200, rng=1)
    pcs = pcs_at(runs, problem, {"x": GRID})["pcs"]
    assert (pcs.min() if target == "worst" else pcs.mean()) >= 0.7 - 4 * np.sqrt(0.21 / 200)


def test_the_finish_is_paired_at_its_share_of_alpha():
    h = rsc.critical_constant(ENDS, LINE, k=6, n0=10, procedure=NAME)
    assert h == rsc.critical_constant(ENDS, LINE, k=6, n0=10, alpha=0.03, procedure="paired")
    experiment = begin(TIES)
    experiment.run(TIES.simulate)
    finish = experiment._state.procedure.two_stages
    assert (finish.name, finish.h, finish.alpha) == ("paired", h, pytest.approx(0.03))
    assert experiment.policy().h == h


@pytest.mark.parametrize("sd", [8, [8, 1, 3, 8]])
def test_whatever_the_alternatives_share_cancels_in_the_tests_and_the_choices(sd):
    """A shared curve and a huge shared noise change no sample size and no difference, though one rests."""
    problem = SHOP.replace(design=THREE, sd=sd)

    def with_more(i, x, n, rng):
        outputs = problem.simulate(i, x, n, rng)
        return outputs + 500 * np.sin(7 * x["x"]) + rng.normal(0, 1000, n)

    calls = []
    plain = run(problem, lambda i, x, n, rng: calls.append(i) or problem.simulate(i, x, n, rng))
    more = run(problem, with_more)
    assert 0 < calls.count(0) < calls.count(2) / 10
    assert more.total_samples == plain.total_samples and not more.findings
    gaps = [policy.coefficients - policy.coefficients.iloc[0] for policy in (more, plain)]
    np.testing.assert_allclose(*gaps, atol=1e-7)


def test_the_predicted_means_learn_their_level_from_every_round():
    errors = replicate(SHOP, NAME, replications=30, rng=1).coefficients[:, 2, 0] - 9  # at the center
    assert np.sqrt(np.mean(errors**2)) < 8 / np.sqrt(2 * SHOP.n0) / 4  # a quarter of the first round's


# The cost


def test_the_shop_takes_far_fewer_outputs_than_either_idea_alone():
    problem = SHOP.replace(n0=50)
    ours = evaluate(problem, NAME, replications=20, rng=1)
    assert ours.samples.value < 25_000 and ours.pcs_average.value >= 0.95
    for other in ("paired", "sequential"):
        assert ours.samples.value < replicate(problem, other, replications=10, rng=1).samples.mean() / 4


def test_a_hopeless_alternative_that_is_out_of_step_costs_nothing_more():
    correlation = np.full((4, 4), 0.9)
    correlation[0] = correlation[:, 0] = -0.5
    np.fill_diagonal(correlation, 1)
    problems = (SHOP.replace(correlation=correlation), SHOP)
    out, within = (replicate(problem, NAME, replications=30, rng=1).samples for problem in problems)
    assert out.mean() < 1.5 * within.mean()


def test_clear_gaps_need_no_delta_at_all():
    policy = run(SHOP.replace(covariates=FIVE, means=[[0, 1], [1, 1]], sd=8), delta=1e-200)
    assert policy.total_samples < 20_000 and policy.choose({"x": 0.5}) == 1


# As an experiment


@pytest.mark.parametrize("problem", [SHOP, TIES], ids=["settled", "finished"])
def test_minimizing_mirrors_maximizing(problem):
    policy = run(problem)
    mirrored = run(problem, lambda *call: -problem.simulate(*call), minimize=True)
    assert mirrored.total_samples == policy.total_samples
    np.testing.assert_allclose(mirrored.coefficients, -policy.coefficients, atol=1e-12)


def test_it_finds_the_best_and_says_what_it_assumes(tmp_path):
    policy = run()
    assert policy.choose({"x": [0.1, 0.5, 0.9]}).tolist() == [1, 2, 3]
    assert "any correlation" in " ".join(str(policy).split())
    policy.save(tmp_path / "policy.json")
    assert rsc.Policy.load(tmp_path / "policy.json") == policy


def test_the_worst_case_settles_everyone():
    experiment = begin(SHOP.replace(covariates=FIVE), target="worst", alpha=0.3)
    experiment.run(SHOP.simulate)
    assert not experiment._state.procedure.state.comparisons(GRID[:, None]).open.any()
    assert experiment.policy().choose({"x": GRID[[0, 1, 2, 4]]}).tolist() == [1, 1, 2, 3]
    with pytest.raises(ValueError, match="target='worst' only for a finite population"):
        begin(target="worst")


def test_alternatives_that_share_all_their_noise_settle_in_one_round():
    with pytest.warns(rsc.RunWarning, match="No output varies"):
        run(simulate=lambda i, x, n, rng: np.full(n, i * x["x"]))
    assert run(SHOP.replace(correlation=1)).total_samples == 4 * 3000  # the differences tie


def test_workers_change_nothing():
    assert run(workers=2) == run()


@pytest.mark.parametrize("problem", [SHOP, TIES], ids=["settled", "finished"])
@pytest.mark.parametrize("share", [0.01, 0.4, 0.95])
def test_a_checkpoint_goes_on_to_the_same_policy(tmp_path, problem, share):
    calls = []
    whole = run(problem, lambda *call: calls.append(1) or problem.simulate(*call))
    left = iter(range(int(share * len(calls))))

    def breaks(*call):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return problem.simulate(*call)

    with pytest.raises(KeyboardInterrupt):
        run(problem, breaks, checkpoint=tmp_path / "run.json")
    assert run(problem, checkpoint=tmp_path / "run.json", rng=None) == whole


def outputs_for(runs, seeds):
    """Act as an outside simulator, whose noise is mostly set by the replication's seed."""
    alternatives = runs["alternative"].astype(int).to_numpy()
    noise = np.array([np.random.default_rng(seed).normal(size=5) for seed in seeds])
    means = SHOP.means_at(runs[["x"]])[np.arange(len(runs)), alternatives]
    return means + 8 * noise[:, 4] + noise[np.arange(len(runs)), alternatives]


def test_ask_and_tell_and_a_run_list(tmp_path):
    listed = begin(n0=5)
    while not listed.done:
        runs = listed.write_runs(tmp_path / "runs.csv")
        runs = rsc.read_table(tmp_path / "runs.csv")
        rsc.write_table(runs.assign(y=outputs_for(runs, runs["seed"])), tmp_path / "runs.csv")
        listed.tell(tmp_path / "runs.csv")
        listed.save(tmp_path / "run.json")
        listed = rsc.Experiment.load(tmp_path / "run.json")
    assert listed.stage > 3
    assert listed.policy().choose({"x": [0.1, 0.5, 0.9]}).tolist() == [1, 2, 3]

    told = begin(n0=5)
    while not told.done:
        wanted = told.ask()
        seeds = runs["seed"][told.samples : told.samples + len(wanted)]
        answers = wanted.assign(y=outputs_for(wanted, seeds))
        for _, part in answers.groupby(answers["replication"] % 2):
            told.tell(part)
    assert told.samples == listed.samples
    np.testing.assert_allclose(told.policy().coefficients, listed.policy().coefficients, rtol=1e-8)


def test_a_run_that_is_stopped_says_what_is_known():
    with pytest.raises(rsc.BudgetExceeded) as refusal:
        run(max_samples=2000)
    experiment = refusal.value.experiment
    policy = experiment.policy()
    assert 0 < policy.guarantee.settled < 0.95 and "stopped early" in str(policy)
    assert len(experiment.diagnostics().table) == 3
    experiment.run(SHOP.simulate)
    assert experiment.policy() == run()


@pytest.mark.parametrize("h", [None, 0.5], ids=["in rounds", "finished"])
def test_a_curve_in_a_difference_is_found_at_the_end_though_the_first_alternative_rests(h):
    def bent(x):
        return np.c_[0 * x["x"] - 30, 3 * x["x"] - 1.5 + 4 * (x["x"] - 0.5) ** 2, 0 * x["x"]]

    problem = Problem(LINE, pd.DataFrame({"x": [0, 0.5, 1]}), bent, 7, delta=0.05, n0=10, correlation=0.5)
    experiment = begin(problem, h=h)
    with warnings.catch_warnings(action="error"):
        experiment.run(problem.simulate, rounds=1)
    with pytest.warns(
        rsc.RunWarning, match="not linear in the model's terms: alternative (2 less 1|1 less 0)"
    ):
        experiment.run(problem.simulate)
    assert (experiment._state.procedure.two_stages is None) == (h is None)


def test_a_simulator_that_seeds_itself_is_caught():
    with pytest.warns(rsc.RunWarning) as caught:
        run(simulate=lambda i, x, n, rng: SHOP.simulate(i, x, n, np.random.default_rng(0)), n0=30)
    assert "seed" in str(caught[0].message)


def test_too_many_pairs_are_refused():
    with pytest.raises(ValueError, match="paired differences"):
        rsc.Experiment(range(10**5), ENDS, LINE, delta=1, procedure=NAME)
