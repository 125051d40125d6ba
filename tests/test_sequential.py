"""The sequential procedures: their tests, their accounts, their guarantee, and their experiments."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rsc
from rsc.evaluation import Problem, pcs_at, replicate, score
from rsc.procedures.sequential import Sequential, SequentialPlus
from rsc.procedures.sequential import state as courses
from rsc.procedures.sequential.comparisons import (
    OpenComparisons,
    RoundEvidence,
    class_shares,
    rank_class,
    thresholds,
)
from rsc.procedures.sequential.fits import LinearFits, allocation
from rsc.procedures.sequential.population import ROUNDS, PopulationSample, most_open
from rsc.procedures.sequential.state import LAST_RESORT, WAY_OUT, SequentialState

SAMPLES = Path(__file__).parent / "samples"
BOTH = ["sequential", "sequential+"]
LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
FIVE = rsc.Covariates.from_data(pd.DataFrame({"x": np.linspace(0, 1, 5)}))
ENDS = pd.DataFrame({"x": [0.0, 1.0]})
FAN = Problem(LINE, ENDS, [[6, 2], [3, 12], [-6, 24], [-9, 3]], 8, delta=0.1, n0=10)


def run(problem=FAN, simulate=None, **options):
    options = {"procedure": "sequential", "delta": problem.delta, "n0": problem.n0, "rng": 1} | options
    return rsc.select(
        simulate or problem.simulate, range(problem.k), problem.design, problem.covariates, **options
    )


def begin(problem=FAN, **options):
    options = {"procedure": "sequential", "delta": problem.delta, "n0": problem.n0} | options
    return rsc.Experiment(range(problem.k), problem.design, problem.covariates, **options)


def answer(experiment, problem, rng):
    wanted = experiment.ask()
    runs = wanted.loc[wanted.index.repeat(wanted["n"])].reset_index(drop=True)
    means = problem.means_at(runs)[runs.index, runs["alternative"].astype(int)]
    return runs.assign(y=rng.normal(means, problem.sd))


def drive(problem, panel, rng, pooled=True):
    """Run a course on sufficient statistics."""
    truth = problem.truth
    regression = problem.regression
    kind = Sequential if pooled else SequentialPlus
    course = SequentialState(
        kind(regression, problem.k, 3.0, problem.delta, problem.n0, problem.alpha), 4.0, panel
    )
    while (sizes := course.step.sizes) is not None:
        n, means, sd = (part[sizes[:, 0] > 0] for part in (sizes, truth.means, truth.sd))
        course.take(rng.normal(means, sd / np.sqrt(n)), sd**2 * rng.chisquare(n - 1))
    return course


# The parts of the proof


@pytest.mark.parametrize("k", [2, 3, 4, 9, 100])
def test_the_candidates_against_one_rival_share_the_whole_level(k):
    assert class_shares(k)[rank_class(np.arange(k - 1))].sum() == pytest.approx(1)


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9, 1])
def test_welchs_statistic_keeps_its_level_at_the_least_freedom(share):
    """By quadrature over both chi-squares. With all of the variance in the smaller sample it is exact."""
    u = (np.arange(400) + 0.5) / 400
    estimate = share * stats.chi2.ppf(u, 2)[:, None] / 2 + (1 - share) * stats.chi2.ppf(u, 7) / 7
    level = stats.norm.sf(thresholds(np.array([0.05]), np.array([2]))[0, 0] * np.sqrt(estimate)).mean()
    assert level <= 0.05001
    assert (level == pytest.approx(0.05, abs=1e-4)) == (share == 1)


@pytest.mark.parametrize(
    ("size", "allowance", "fee"), [(1600, 0.02, 5e-4), (256, 0.3, 0.004), (1600, 0.0075, 1e-7)]
)
def test_a_polls_luck_is_within_its_fee_and_one_more_would_not_be(size, allowance, fee):
    u, most = np.linspace(allowance, 1, 50_001), most_open(size, allowance, fee)
    luck = [((u - allowance) * stats.binom.cdf(count, size, u)).max() for count in (most, most + 1)]
    assert luck[0] <= fee < 1.05 * luck[1]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 14]))
def test_planes_are_weighted_least_squares(seed, d):
    rng = np.random.default_rng(seed)
    basis, x = np.linalg.qr(rng.normal(size=(d + 4, d)))[0], rng.normal(size=(5, d))
    means, (variances, guess) = rng.normal(size=(2, d + 4)), rng.uniform(0.01, 1, (2, 2, d + 4))
    planes = LinearFits.fit(basis, means, variances, guess)
    for i, roots in enumerate(guess**-0.5):
        weights = x @ np.linalg.pinv(basis * roots[:, None]) * roots
        np.testing.assert_allclose(planes.means(x)[:, i], weights @ means[i], atol=1e-9)
        np.testing.assert_allclose(planes.variances(x)[:, i], weights**2 @ variances[i])


def test_the_allocation_is_near_the_one_that_an_optimizer_finds():
    rng = np.random.default_rng(1)
    basis = np.linalg.qr(np.c_[np.ones(8), np.indices((2, 2, 2)).reshape(3, -1).T])[0]
    x, variances = rng.dirichlet([6, 3, 2, 1, 0.2, 0.2, 0.2, 0.2], 30) @ basis, rng.uniform(1, 9, (1, 8))

    def total(shares):
        return np.trace(x @ np.linalg.solve(basis.T * (shares / shares.sum() / variances) @ basis, x.T))

    sizes, given = allocation(basis, variances, x, np.ones((1, 30)))
    best = optimize.minimize(lambda logs: total(np.exp(logs)), np.zeros(8)).fun
    assert given.sum() * sizes.sum() == pytest.approx(total(sizes[0]))
    assert best <= total(sizes[0]) < 1.08 * best < 0.7 * total(np.ones(8))


def by_the_definition(x, looks, levels, freedoms, delta):
    """Return one individual's choice and standing rivals, from a table of every pair."""
    k = len(looks[0].fitted)
    lower, beaten, is_open, ceilings = np.full((len(looks), k, k), -np.inf), set(), True, np.full(k, np.inf)
    for r, look in enumerate(looks):
        before, place = looks[r - 1].fitted @ x, {i: a for a, i in enumerate(look.sampled)}
        order = list(np.argsort(-before, kind="stable"))
        means = look.planes.coefficients @ x
        variances, expected = x @ look.planes.covariances @ x, x @ look.expected.covariances @ x
        for i, rival in ((i, rival) for i in place for rival in range(k) if i != rival and is_open):
            rank, a, b = [each for each in order if each != rival].index(i), place[i], place.get(rival)
            level = min(levels[r] * (class_shares(k)[rank_class(rank)] if r else 1 / (k - 1)), 0.5)
            t = stats.t.isf(level, freedoms[r][a])
            lower[r, i, rival] = means[a] - t * np.sqrt(variances[a]) - ceilings[rival]
            if b is not None:
                both = stats.t.isf(level, min(freedoms[r][[a, b]]))
                afresh = (before[i] - before[rival] + delta) / np.sqrt(expected[a] + expected[b]) - both
                if afresh >= (before[i] - ceilings[rival] + delta) / np.sqrt(expected[a]) - t:
                    lower[r, i, rival] = means[a] - means[b] - both * np.sqrt(variances[a] + variances[b])
        if is_open and look.headroom is not None:
            upper = means + look.headroom * np.sqrt(variances)
            ceilings[look.sampled] = np.minimum(ceilings[look.sampled], upper)
        choice = int((look.fitted @ x).argmax())
        best = lower[:, choice].max(axis=0)
        beaten |= set(np.flatnonzero(best > 0))
        standing = set(range(k)) - {choice} - beaten - set(np.flatnonzero(best > -delta))
        is_open = bool(standing)
    return choice, standing


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 6))
def test_contests_agree_with_a_table_of_every_pair(seed, k):
    rng, looks, freedoms, levels = np.random.default_rng(seed), [], [], [0.1, 0.05, 0.3, 0.9]
    for r, level in enumerate(levels):
        sampled = np.sort(rng.choice(k, rng.integers(1, k + 1) if r else k, replace=False))
        freedoms.append(rng.integers(2, 30, s := len(sampled)))
        shares = class_shares(k) if r else np.array([1 / (k - 1)])
        means, roots = rng.normal(size=(s, 2)), rng.normal(0, 0.4, (2, s, 2, 2))
        planes = (LinearFits(means, root @ root.mT) for root in roots)
        headroom = rng.uniform(0, 2, s) if rng.random() < 0.6 else None
        limits = thresholds(level * shares, freedoms[r])
        looks.append(RoundEvidence(sampled, *planes, limits, headroom, rng.normal(size=(k, 2))))
    people = rng.normal(size=(6, 2))
    contests = OpenComparisons(people, k, 0.7).advance(looks[:2]).advance(looks)
    for x, choice, standing in zip(people, contests.choice, contests.standing, strict=True):
        assert (choice, set(np.flatnonzero(standing))) == by_the_definition(x, looks, levels, freedoms, 0.7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32), st.integers(2, 8), st.sampled_from([0.02, 0.2, 1.0]), st.booleans(), st.booleans()
)
def test_no_run_spends_more_than_alpha(seed, k, delta, worst, pooled):
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(k, 2)) * rng.choice([0, 1])
    problem = Problem(
        FIVE, ENDS, means, rng.uniform(0.2, 2, k), delta=delta, alpha=0.1, n0=int(rng.integers(2, 12))
    )
    panel = PopulationSample(np.linspace(0, 1, 9)[:, None], rng.dirichlet(np.ones(9)), worst)
    course = drive(problem, panel, rng, pooled)
    contests = course.contests(panel.individuals)
    spent = sum(step.level * tested for step, tested in zip(course.steps, contests.tested, strict=False))
    end = {None: contests.open, 3.0: WAY_OUT * 0.1, 4.0: LAST_RESORT * 0.1}[course.step.finish]
    assert (np.max if worst else panel.probabilities.__matmul__)(spent + end) <= 0.1 * (1 + 1e-12)


def test_a_polled_run_spends_no_more_than_alpha_on_average():
    """The true shares come from a fine grid. Polls of 30 are so coarse that a bias would show."""
    rng, problem = np.random.default_rng(1), FAN.replace(alpha=0.2, delta=0.3)
    grid, spent = (np.arange(400)[:, None] + 0.5) / 400, []
    for _ in range(25):
        course = drive(problem, PopulationSample(rng.random((30 * (ROUNDS + 1), 1)), None, False), rng)
        contests = course.contests(grid)
        end = {None: contests.open.mean(), 3.0: WAY_OUT * 0.2, 4.0: LAST_RESORT * 0.2}[course.step.finish]
        spent.append(
            end + sum(s.level * t.mean() for s, t in zip(course.steps, contests.tested, strict=False))
        )
    assert 0.1 < np.mean(spent) <= 0.2 + 4 * stats.sem(spent)


def test_polls_are_fair_when_a_sampler_returns_its_draws_in_groups():
    grouped = rsc.Covariates.from_sampler(lambda n, rng: np.sort(rng.random((n, 1)), axis=0), {"x": (0, 1)})
    panel = begin(FAN.replace(covariates=grouped), rng=1, h=3.0)._state.procedure.state.panel
    assert stats.kstest(panel.poll(1).ravel(), "uniform").pvalue > 1e-3


def test_the_last_round_is_followed_by_the_last_resort(monkeypatch):
    monkeypatch.setattr(courses, "ROUNDS", 2)
    monkeypatch.setattr(courses, "_FIRST", 0.5)
    experiment = begin(FAN.replace(delta=0.2))
    experiment.run(FAN.simulate, rng=1, rounds=3)
    h = FAN.replace(alpha=LAST_RESORT * 0.05).critical_constant("exact")
    assert experiment.total_samples / (8 * (8 * h / 0.2) ** 2) == pytest.approx(1, abs=0.5)
    assert experiment._state.procedure.state.step.finish == pytest.approx(h, rel=2e-3)


# The guarantee, at an alpha large enough for an error to show

HARD = {
    "slippage": ([[0.5, 1], [0, 1], [0, 1]], 1),
    "a pair": ([[0, 1], [0.5, 1]], [0.3, 2]),
    "crossing": ([[0, 2], [1, 0], [0.4, 0]], [2, 0.5, 1]),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(("procedure", "target"), [("sequential", "worst"), ("sequential+", "average")])
def test_the_guarantee_holds(name, procedure, target):
    problem = Problem(FIVE, ENDS, *HARD[name], delta=0.5, alpha=0.3, n0=3)
    runs = replicate(problem, procedure, target=target, replications=200, rng=1)
    pcs = pcs_at(runs, problem, {"x": np.linspace(0, 1, 5)})["pcs"]
    assert (pcs.min() if target == "worst" else pcs.mean()) >= 0.7 - 4 * np.sqrt(0.21 / 200)


def test_the_tests_alone_hold_their_level_and_come_near_it():
    """One round at a level of 0.3, for two alternatives exactly delta apart, with one noisy variance."""
    rng, wrong = np.random.default_rng(2), []
    problem = Problem(rsc.Covariates(), None, [[0.5], [0]], [5, 0], delta=0.5, alpha=0.4, n0=3)
    terms = SequentialPlus(problem.regression, 2, 3.0, 0.5, 3, 0.4)
    for _ in range(1500):
        course = SequentialState(terms, 4.0, None, [courses.RoundDecision(0, 0.1, 0.3, np.full((2, 1), 3))])
        y = rng.normal([[0.5], [0]], [[5], [0]], (2, 3))
        course.take(y.mean(axis=1)[:, None], 3 * y.var(axis=1)[:, None])
        contests = course.contests(np.empty((1, 0)))
        wrong.append(contests.choice[0] == 1 and not contests.open[0])
    assert np.mean(wrong) == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / 1500))


def test_a_ceiling_alone_holds_its_level_and_comes_near_it():
    """The best is delta ahead. It is noisy, and rests after a round that spends 0.3 on its ceiling."""
    rng, wrong = np.random.default_rng(3), []
    problem = Problem(rsc.Covariates(), None, [[0.5], [0]], [5, 0], delta=0.5, alpha=0.45, n0=3)
    terms = SequentialPlus(problem.regression, 2, 3.0, 0.5, 3, 0.45)
    first = courses.RoundDecision(0, 0.15, 0.3, np.full((2, 1), 3), ceilings=1 - 1e-9)
    for _ in range(1000):
        course = SequentialState(
            terms, 4.0, None, [first, courses.RoundDecision(0, 0.1, 0.05, np.array([[0], [3]]))]
        )
        y = rng.normal([[0.5], [0]], [[5], [0]], (2, 3))
        course.take(y.mean(axis=1)[:, None], 3 * y.var(axis=1)[:, None])
        course.take(np.zeros((1, 1)), np.zeros((1, 1)))
        contests = course.contests(np.empty((1, 0)))
        wrong.append(contests.choice[0] == 1 and not contests.open[0])
    assert np.mean(wrong) == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / 1000))


def test_replicate_has_the_law_of_select():
    problem = FAN.replace(covariates=FIVE, delta=0.5)
    real = [run(problem, rng=seed).total_samples for seed in range(40)]
    quick = replicate(problem, "sequential", replications=150, rng=1).samples
    assert stats.ks_2samp(real, quick).pvalue > 1e-3


# The cost


def test_a_small_delta_costs_little_where_the_means_cross():
    problem = FAN.replace(delta=0.02)
    runs, exact = (replicate(problem, name, replications=5, rng=1) for name in ("sequential", "exact"))
    assert runs.samples.mean() < exact.samples.mean() / 8
    assert score(runs, problem, rng=1).pcs_average.value >= 0.95


def test_ties_take_the_way_out():
    problem = Problem(LINE, ENDS, np.zeros((10, 2)), 5, delta=0.3, n0=20)
    runs, exact = (replicate(problem, name, replications=10, rng=1) for name in ("sequential", "exact"))
    assert 1 < runs.samples.mean() / exact.samples.mean() < 1.6
    assert runs.h == problem.replace(alpha=0.03).critical_constant("exact")


def test_a_hopeless_alternative_rests():
    calls = []
    run(simulate=lambda i, x, n, rng: calls.append((i, n)) or FAN.simulate(i, x, n, rng))
    taken = np.bincount(*np.array(calls).T)
    assert taken[3] < taken[:3].min() / 20


def test_among_many_a_rival_rests_behind_its_ceiling_and_the_run_can_be_saved(tmp_path):
    means = np.random.default_rng(1).uniform(0, 5, (40, 2))
    experiment = begin(problem := Problem(FIVE, ENDS, means, 10, delta=0.1, n0=10), rng=1)
    experiment.run(problem.simulate, rounds=3)
    experiment.save(tmp_path / "run.json")
    (experiment := rsc.Experiment.load(tmp_path / "run.json")).run(problem.simulate)
    assert experiment.policy() == run(problem)
    course = experiment._state.procedure.state
    without = [look._replace(headroom=None) for look in course.looks]
    contests = course.contests(course.panel.individuals)
    assert (
        not contests.open.any() and OpenComparisons(contests.individuals, 40, 0.1).advance(without).open.any()
    )


def test_clear_gaps_need_no_delta_at_all():
    policy = run(FAN.replace(covariates=FIVE, means=[[0, 1], [9, 1]]), delta=1e-200)
    assert policy.total_samples < 2000
    assert policy.choose({"x": 0.5}) == 1


# As an experiment


@pytest.mark.parametrize("procedure", BOTH)
def test_it_finds_the_best_and_minimizes_too(procedure):
    policy = run(procedure=procedure)
    assert policy.choose({"x": [0.1, 0.5, 0.9]}).tolist() == [0, 1, 2]
    assert policy.guarantee.settled is None and "at least 95%" in str(policy)
    mirrored = run(simulate=lambda *call: -FAN.simulate(*call), procedure=procedure, minimize=True)
    assert mirrored.total_samples == policy.total_samples
    np.testing.assert_allclose(mirrored.coefficients, -policy.coefficients)


def test_units_and_origin_change_nothing():
    moved = run(simulate=lambda *call: 1e6 + 1000 * FAN.simulate(*call), delta=100)
    tiny = run(simulate=lambda *call: 1e-60 * FAN.simulate(*call), delta=1e-61)
    assert [moved.total_samples, tiny.total_samples] == pytest.approx([run().total_samples] * 2, rel=0.01)


def test_workers_change_nothing():
    assert run(workers=2) == run()


@pytest.mark.parametrize("means", [FAN.means, np.zeros((10, 2))], ids=["settled", "finished"])
def test_a_run_may_be_saved_copied_or_pickled_after_every_round(tmp_path, means):
    problem = FAN.replace(means=means, delta=0.3)
    experiment = begin(problem, rng=1)
    for number in range(1, 23):
        experiment.save(tmp_path / "run.json")
        experiment = pickle.loads(pickle.dumps(copy.copy(rsc.Experiment.load(tmp_path / "run.json"))))
        if experiment.done:
            break
        experiment.run(problem.simulate, rounds=number)
    assert number > 3
    assert experiment.policy() == run(problem)


@pytest.mark.parametrize("calls", [3, 60, 200])
def test_a_checkpoint_goes_on_to_the_same_policy(tmp_path, calls):
    left = iter(range(calls))

    def breaks(*call):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return FAN.simulate(*call)

    with pytest.raises(KeyboardInterrupt):
        run(simulate=breaks, checkpoint=tmp_path / "run.json")
    assert run(checkpoint=tmp_path / "run.json", rng=None) == run()


def test_the_seed_of_run_fixes_the_polls_too():
    experiment = begin()
    experiment.run(FAN.simulate, rng=1)
    assert experiment.policy() == run() != run(rng=2)


def test_ask_and_tell_in_parts():
    problem, policies = FAN.replace(delta=0.5), []
    for parts in (1, 3):
        experiment, rng = begin(problem, rng=5), np.random.default_rng(1)
        while not experiment.done:
            runs = answer(experiment, problem, rng)
            runs["run"] = experiment.ask(each_run=True)["run"].to_numpy()
            for part in np.array_split(runs.index, parts):
                experiment.tell(runs.loc[part])
        policies.append(experiment.policy())
    assert policies[0].total_samples == policies[1].total_samples == experiment.total_samples
    np.testing.assert_allclose(*(policy.coefficients for policy in policies))
    assert policies[0].choose({"x": [0.05, 0.55, 0.95]}).tolist() == [0, 1, 2]


def test_a_run_that_is_stopped_says_what_is_known(tmp_path):
    experiment = begin()
    with pytest.raises(ValueError, match="not done"):
        experiment.policy()
    experiment.run(FAN.simulate, rng=1, rounds=3)
    policy = experiment.policy()
    truth = 1 - experiment._state.procedure.state.contests(np.linspace(0, 1, 2000)[:, None]).open.mean()
    assert 0 < truth < 0.95
    assert policy.guarantee.settled == pytest.approx(truth, abs=4 * 0.5 / 40)
    assert "stopped early" in str(policy) and "at least 95%" not in str(policy)
    policy.save(tmp_path / "policy.json")
    assert str(rsc.Policy.load(tmp_path / "policy.json")) == str(policy)
    experiment.run(FAN.simulate)
    assert experiment.policy() == run()


def test_a_budget_keeps_the_policy_so_far():
    with pytest.raises(rsc.BudgetExceeded, match="needs at least") as refusal:
        run(max_samples=5000)
    policy = refusal.value.experiment.policy()
    assert policy.total_samples <= 5000 and policy.guarantee.settled < 0.95


def test_the_bar_shows_the_settled_share(capsys):
    experiment = begin()
    experiment.run(FAN.simulate, rng=1, rounds=2)
    settled = int(100 * experiment.policy().guarantee.settled)
    experiment.run(FAN.simulate, rounds=3, progress=True)
    assert f"Round 3, {settled}% settled" in capsys.readouterr().err


@pytest.mark.parametrize("procedure", BOTH)
def test_alternatives_without_noise(procedure):
    policy = run(FAN.replace(sd=[0, 8, 0, 0]), procedure=procedure)
    assert policy.choose({"x": [0.1, 0.5, 0.9]}).tolist() == [0, 1, 2]


@pytest.mark.parametrize("procedure", BOTH)
@pytest.mark.parametrize("k", [3, 30])
def test_noiseless_alternatives_do_not_leave_the_tests_with_one_degree_of_freedom(procedure, k):
    problem = Problem(rsc.Covariates(), None, np.zeros((k, 1)), np.arange(k) % 2, delta=0.1, n0=2)
    for seed in range(3):
        with warnings.catch_warnings(action="ignore", category=rsc.RunWarning):
            assert run(problem, procedure=procedure, rng=seed).total_samples < 10**6 * k


def test_no_covariates():
    problem = Problem(rsc.Covariates(), None, [[0], [1], [3]], 4, delta=0.05, n0=5)
    assert run(problem).choose({}) == run(problem, target="worst").choose({}) == 2


def test_a_curve_that_the_first_round_cannot_see_is_found_at_the_end():
    def bent(x):
        return np.c_[3 * x["x"] - 1.5 + 4 * (x["x"] - 0.5) ** 2, 0 * x["x"]]

    problem = Problem(LINE, pd.DataFrame({"x": [0, 0.5, 1]}), bent, 5, delta=0.05, n0=10)
    experiment = begin(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        experiment.run(problem.simulate, rng=1, rounds=2)
    with pytest.warns(rsc.RunWarning, match="not linear"):
        experiment.run(problem.simulate)


def test_a_simulator_that_seeds_itself_is_caught():
    with pytest.warns(rsc.RunWarning) as caught:
        run(simulate=lambda i, x, n, rng: FAN.simulate(i, x, n, np.random.default_rng(0)), delta=0.5, n0=30)
    assert "seed" in str(caught[0].message)


@pytest.mark.parametrize("h", [None, 3.0])
def test_what_is_not_covered_is_refused(h):
    with pytest.raises(ValueError, match="target='worst' only for a finite population"):
        begin(target="worst", h=h)
    with pytest.raises(ValueError, match="alpha below 0.005 only for a finite population"):
        begin(alpha=0.001, h=h)
    with pytest.raises(ValueError, match="rounds must be"):
        begin(h=h).run(FAN.simulate, rounds=0)


# Saved files


def test_the_saved_sample_goes_on_to_its_policy():
    experiment = rsc.Experiment.load(SAMPLES / "experiment-v2-sequential.json")
    assert (experiment.stage, experiment.done) == (3, False)
    experiment.run(FAN.simulate)
    kept = rsc.Policy.load(SAMPLES / "policy-v2-sequential.json")
    assert experiment.samples == kept.total_samples
    np.testing.assert_allclose(experiment.policy().coefficients, kept.coefficients, rtol=1e-9)


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        (("steps",), []),
        (("steps", 1, 2), -1),
        (("steps", 1, 3), [[1, 2]]),
        (("steps", 1, 3, 0, 0), 1),
        (("last_resort",), "big"),
        (("panel", "count"), 5),
        (("panel", "individuals"), "!"),
        (("panel", "worst"), True),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, entry, value):
    part = content = json.loads((SAMPLES / "experiment-v2-sequential.json").read_text())
    for key in entry[:-1]:
        part = part[key]
    part[entry[-1]] = value
    (tmp_path / "run.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="run.json"):
        rsc.Experiment.load(tmp_path / "run.json")
