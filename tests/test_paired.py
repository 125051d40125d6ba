"""The paired procedure: its constant, its sample sizes, its guarantee, and its tables and files."""

import copy
import io
import tracemalloc
from collections import defaultdict
from itertools import combinations, permutations
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import rsc
from rsc.designs.regression import Regression
from rsc.evaluation import Problem, evaluate, pcs_at, replicate, score
from rsc.problems import barrett, linear
from rsc.procedures.paired import Paired

SAMPLES = Path(__file__).parent / "samples"
LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
DESIGN = pd.DataFrame({"x": [0.0, 0.4, 1.0]})
OWN_NOISE = {"a": 0.05, "b": 0.05, "wild": 2.0, "c": 0.1}


def simulate(alternative, x, n, rng):
    """A large shared error, and one of each alternative's own. At x = 0, wild is as quiet as the rest."""
    i, z = list(OWN_NOISE).index(alternative), rng.standard_normal((n, 5))
    return i * x["x"] + 10 * z[:, 4] + (OWN_NOISE[alternative] if x["x"] else 0.3) * z[:, i]


def start(**options):
    options = {"delta": 0.25, "n0": 20, "h": 2, "procedure": "paired"} | options
    return rsc.Experiment(list(OWN_NOISE), DESIGN, LINE, **options)


def finished(simulator=simulate, **options):
    experiment = start()
    experiment.run(simulator, rng=1, **options)
    return experiment.policy()


# The constant


@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-4])
@pytest.mark.parametrize(("k", "n0"), [(2, 2), (3, 2), (10, 5), (100, 200)])
def test_without_covariates_h_is_bonferronis_student_quantile(k, n0, alpha):
    h = rsc.critical_constant(None, rsc.Covariates(), k=k, n0=n0, alpha=alpha, procedure="paired")
    assert 1 - 1e-6 < h / stats.t.isf(alpha / (k - 1), n0 - 1) < 1 + 2e-4


@pytest.mark.parametrize("target", ["average", "worst"])
@pytest.mark.parametrize("n0", [3, 6, 40])
def test_h_against_plain_quadrature(n0, target):
    # With design points at 0 and 0.5, the prediction at x has the weights 1 - 2x and 2x.
    def tail(h, x):
        small, large = sorted([abs(1 - 2 * x), 2 * x])
        u = np.linspace(-12, 12, 6001)
        t = np.sinh(u)
        return integrate.simpson(
            stats.t.sf((h - small * t) / large, n0 - 1) * stats.t.pdf(t, n0 - 1) * np.cosh(u), x=u
        )

    nodes, weights = np.polynomial.legendre.leggauss(8)
    xs, weights = np.r_[nodes + 1, nodes + 3] / 4, np.r_[weights, weights] / 4
    xs, weights = (xs, weights) if target == "average" else ([1.0], np.ones(1))
    h = rsc.critical_constant({"x": [0, 0.5]}, LINE, k=4, n0=n0, procedure="paired", target=target)
    root = optimize.brentq(
        lambda h: 3 * weights @ [tail(h, x) for x in xs] - 0.05, 0.9 * h, 1.1 * h, rtol=1e-5
    )
    assert h == pytest.approx(root, rel=1e-3)
    assert target == "average" or h >= root * (1 - 2e-5)


def test_with_cauchy_errors_the_worst_individual_has_the_largest_sum_of_weights():
    doses = rsc.Covariates({"x": stats.uniform(0, 1)}, basis=["x", "x**2"])
    design, grid = {"x": [0, 0.1, 0.9, 1]}, {"x": np.linspace(0, 1, 2001)}
    scale = np.abs(doses.matrix(grid) @ np.linalg.pinv(doses.matrix(design))).sum(axis=1).max()
    h = rsc.critical_constant(design, doses, k=2, n0=2, procedure="paired", target="worst")
    assert 1 - 1e-6 < h / stats.cauchy.isf(0.05, scale=scale) < 1.001


# The sample sizes and the estimate


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([5, 30, 500]))
def test_every_pair_is_as_precise_as_the_proof_needs_and_nobody_takes_more(seed, k, n0):
    rng = np.random.default_rng(seed)
    spots = rng.normal(size=(k, 3)) * rng.choice([0, 0.1, 1, 30], (k, 1))
    variances = ((spots[:, None] - spots) ** 2).sum(axis=2)
    procedure = Paired(Regression(DESIGN, LINE.features), k, h=2, delta=0.1, n0=n0, alpha=0.05)
    n, most, goes_on, r = procedure.sizes(variances)
    need, margin = 400 * variances, stats.f.isf(5e-6 / max(6 * (k - 1) * (k - 2), 1), n0 - 1, n0 - 1)
    assert n0 <= n <= most and goes_on[r] and goes_on.sum() >= 2
    for i, other in permutations(range(k), 2):
        if goes_on[i] == goes_on[other]:
            assert need[i, other] <= (most if goes_on[i] else n) * (1 + 1e-12)
        elif goes_on[other]:
            assert need[i, other] / most + margin * need[i, r] * (1 / n - 1 / most) <= 1 + 1e-9
    assert np.where(goes_on, most, n).sum() <= k * max(np.ceil(need.max() * (1 + 1e-12)), n0)


def test_select_pairs_the_streams_and_estimates_as_the_chapter_says():
    outputs, streams = defaultdict(list), defaultdict(list)

    def recorded(alternative, x, n, rng):
        streams[rng.bit_generator.state["state"]["state"]].append((x["x"], n))
        outputs[x["x"], alternative].extend(y := simulate(alternative, x, n, rng))
        return y

    policy = finished(recorded)
    assert all(len(calls) >= 2 and len(set(calls)) == 1 for calls in streams.values())
    assert policy.total_samples == sum(map(len, outputs.values()))
    means = []
    for x in DESIGN["x"]:
        y = {label: np.array(outputs[x, label]) for label in OWN_NOISE}
        largest = max(np.var(y[a][:20] - y[b][:20], ddof=1) for a, b in combinations(y, 2))
        sizes, plain = sorted(map(len, y.values())), np.ceil(64 * largest)
        if x == 0:
            assert sizes == [max(plain, 20)] * 4
            means.append([values.mean() for values in y.values()])
        else:  # only the wild one and the reference go on
            assert sizes[0] == sizes[1] < plain / 2 and sizes[2] == sizes[3] == len(y["wild"]) >= plain
            reference = next(y[label] for label in "abc" if len(y[label]) == sizes[3])
            means.append([reference.mean() + np.mean(v - reference[: len(v)]) for v in y.values()])
    np.testing.assert_allclose(policy.coefficients, np.polyfit(DESIGN["x"], means, 1)[::-1].T, rtol=1e-9)


def test_a_simulator_may_return_the_same_buffer_each_time():
    buffer = np.empty(10**4)

    def reusing(alternative, x, n, rng):
        buffer[:n] = simulate(alternative, x, n, rng)
        return buffer[:n]

    assert finished(reusing) == finished()


def test_a_bad_output_names_its_own_alternative():
    with pytest.raises(ValueError, match="NaN .* for alternative 'wild' at design point 0"):
        finished(lambda a, x, n, rng: np.full(n, np.nan if a == "wild" else 1e9))


# The guarantee


def one_apart(k, rho):
    """All keep in step, but the first has the correlation rho with the rest."""
    matrix = np.full((k, k), 0.9999)
    matrix[0] = matrix[:, 0] = rho
    np.fill_diagonal(matrix, 1)
    return matrix


def rising(points):
    return 1 + 3 * points[["x"]].to_numpy()


@pytest.mark.parametrize("target", ["average", "worst"])
@pytest.mark.parametrize("n0", [3, 40])
@pytest.mark.parametrize("correlation", [-1, 0, 0.9])
def test_with_two_alternatives_the_guarantee_is_attained_exactly(correlation, n0, target):
    problem = Problem(LINE, DESIGN, linear.slippage(2, 2) / 50, rising, delta=0.02, alpha=0.2, n0=n0)
    problem = problem.replace(correlation=correlation)
    runs = replicate(problem, "paired", target=target, replications=20_000, rng=1)
    if target == "average":
        pcs, se = score(runs, problem, test=50, rng=2).pcs_average
    else:
        pcs, se = pcs_at(runs, problem, {"x": [0, 1]}).sort_values("pcs").iloc[0]
    assert abs(pcs - 0.8) < 4 * se


@pytest.mark.parametrize("correlation", [-0.3, 0.5, one_apart(4, -0.9), one_apart(4, 0)[::-1, ::-1]])
@pytest.mark.parametrize("n0", [3, 40])
def test_the_guarantee_under_slippage(correlation, n0):
    problem = Problem(LINE, DESIGN, linear.slippage(4, 2) / 500, rising, delta=0.002, alpha=0.2, n0=n0)
    problem = problem.replace(correlation=correlation)
    h = problem.critical_constant("paired")
    right, wrong = (
        evaluate(problem, "paired", h=h / by, replications=10_000, test=50, rng=1) for by in (1, 4)
    )
    assert right.pcs_average.value > 0.8 - 4 * right.pcs_average.se
    assert wrong.pcs_average.value < 0.8 - 4 * wrong.pcs_average.se


@pytest.mark.usefixtures("unwatched")
def test_replicate_has_the_law_of_select():
    problem = Problem(LINE, DESIGN[:2], np.eye(3, 2), rising, delta=0.7, n0=8, correlation=one_apart(3, -0.5))
    rng, options = np.random.default_rng(1), {"delta": 0.7, "n0": 8, "h": 2, "procedure": "paired"}
    slow = [rsc.select(problem.simulate, range(3), DESIGN[:2], LINE, rng=rng, **options) for _ in range(300)]
    fast = replicate(problem, "paired", h=2, replications=20_000, rng=2)

    def statistics(means, samples):
        return [samples, means[:, 0], means[:, 0] - means[:, 2], means[:, 1] - means[:, 2]]

    ours = statistics(np.vstack([p.predict({"x": 1}) for p in slow]), [p.total_samples for p in slow])
    theirs = statistics(fast.coefficients @ (np.ones(2) - fast.center), fast.samples)
    assert min(stats.ks_2samp(a, b, method="asymp").pvalue for a, b in zip(ours, theirs, strict=True)) > 1e-4
    wrong = replicate(problem.replace(correlation=-0.5), "paired", h=2, replications=20_000, rng=2)
    assert stats.ks_2samp(ours[0], wrong.samples, method="asymp").pvalue < 1e-4


@pytest.mark.parametrize(
    "correlation", [-0.6, 1.1, np.nan, np.eye(2), [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]], "high"]
)
def test_an_impossible_correlation_is_refused(correlation):
    with pytest.raises(ValueError, match="correlation"):
        Problem(LINE, DESIGN, np.eye(3, 2), delta=1, correlation=correlation)


def test_the_case_study_takes_an_eighth_of_the_published_samples():
    patients, rng = barrett.population(), np.random.default_rng(1)
    study, options = (barrett.simulate, barrett.ALTERNATIVES, barrett.design(), patients), {"delta": 1 / 6}
    options |= {"n0": 200, "lengthen": False, "procedure": "paired", "rng": rng}  # as in chapter 19
    options["h"] = rsc.critical_constant(*study[2:], k=3, n0=200, procedure="paired")
    policies, test = [rsc.select(*study, **options) for _ in range(12)], patients.sample(2000, rng=2)
    truth = pd.DataFrame(np.asarray(barrett.expected_qalys(test)))
    chosen = [policy.predict(test).to_numpy().argmax(axis=1) for policy in policies]
    regrets = [truth.max(axis=1) - truth.to_numpy()[np.arange(len(test)), which] for which in chosen]
    assert np.mean([policy.total_samples for policy in policies]) < 55_000
    assert np.mean(np.less(regrets, 1 / 6)) > 0.95


def test_a_queue_in_ciw_against_queueing_theory():
    ciw = pytest.importorskip("ciw")
    rates, speeds, price, customers = {"quiet": 0.4, "busy": 1.0}, [2, 3, 5], 0.25, 30
    outputs = defaultdict(list)

    class Listed(ciw.dists.Distribution):  # Ciw cannot copy its own Sequential from Python 3.14 on
        def __init__(self, times):
            self.times = list(times)

        def sample(self, t=None, ind=None):
            return self.times.pop(0)

    def cost(speed, rate, rng):
        gaps, work = rng.exponential(size=(2, customers))
        services = work / speed
        services[0] = work[0] / (speed - rate)  # a whole stay in the steady state, so no warm-up is needed
        network = ciw.create_network(
            arrival_distributions=[Listed([*gaps / rate, np.inf])],
            service_distributions=[Listed(services)],
            number_of_servers=[1],
        )
        queue = ciw.Simulation(network)
        queue.simulate_until_max_customers(customers)
        return price * speed + rate * np.mean([r.exit_date - r.arrival_date for r in queue.get_all_records()])

    def simulator(speed, x, n, rng):
        outputs[x["day"], speed] += (costs := [cost(speed, rates[x["day"]], rng) for _ in range(n)])
        return costs

    days, design = rsc.Covariates({"day": dict.fromkeys(rates, 0.5)}), {"day": list(rates)}
    policy = rsc.select(
        simulator, speeds, design, days, delta=0.1, n0=20, procedure="paired", minimize=True, rng=1
    )
    # An M/M/1 queue holds rate / (speed - rate) customers on average.
    theory = np.array(
        [[price * speed + rate / (speed - rate) for speed in speeds] for rate in rates.values()]
    )
    assert list(policy.choose(design)) == [speeds[i] for i in theory.argmin(axis=1)] == [2, 3]
    errors = np.asarray(policy.predict(design)) - theory
    assert np.ptp(errors, axis=1).max() < 4 * 0.1 / policy.guarantee.h  # four standard errors of a difference
    assert np.corrcoef([outputs["busy", speed][:20] for speed in speeds]).min() > 0.7
    assert policy.findings == ()


def test_a_hundred_alternatives_in_bounded_memory():
    def shared(alternative, x, n, rng):
        return alternative / 100 * rng.random(n)

    tracemalloc.start()
    policy = rsc.select(shared, range(100), None, rsc.Covariates(), delta=0.0015, procedure="paired", rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert policy.choose({}) == 99 and 8 * policy.total_samples > 200e6 and peak < 30e6


# Workers, checkpoints and files


def test_workers_give_the_same_bits():
    with joblib.parallel_config(backend="threading"):
        assert finished(workers=3) == finished()


@pytest.mark.parametrize("calls", [6, 30, 45])
def test_a_broken_run_goes_on_to_the_same_policy(tmp_path, calls):
    left = iter(range(calls, -1, -1))
    with pytest.raises(ZeroDivisionError):
        finished(lambda *run: (1 / next(left), simulate(*run))[1], checkpoint=tmp_path / "run.json")
    assert rsc.Experiment.load(tmp_path / "run.json").samples > 0
    assert finished(checkpoint=tmp_path / "run.json") == finished()


def answer(wanted):
    """Run outside Python, as it were, with each replication's number as its seed."""
    runs = wanted.to_dict("records")
    y = [simulate(run["alternative"], run, 1, np.random.default_rng(run["replication"]))[0] for run in runs]
    return wanted.assign(y=y)


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 99))
def test_telling_in_any_order_and_saving_in_between(tmp_path_factory, seed):
    whole, path, told = start(), tmp_path_factory.mktemp("told") / "run.json", []
    pieces = copy.copy(whole)
    while not whole.done:
        told.append(runs := answer(whole.ask()))
        whole.tell(runs)
        part = np.random.default_rng(seed).integers(3, size=10**4)[runs["replication"]]
        for i in range(3):
            pd.testing.assert_frame_equal(
                pieces.ask(), runs[part >= i].drop(columns="y").reset_index(drop=True)
            )
            pieces.tell(pd.read_csv(io.StringIO(runs[part == i].sample(frac=1, random_state=seed).to_csv())))
            pieces.save(path)
            pieces = rsc.Experiment.load(path)
    pd.testing.assert_frame_equal(pieces.policy().coefficients, whole.policy().coefficients, rtol=1e-9)
    everything = pd.concat(told)
    assert (everything.groupby("replication")["point"].nunique() == 1).all()
    assert not everything.duplicated(["replication", "alternative"]).any()
    assert len(everything) == whole.policy().total_samples and list(whole.ask()) == list(runs)[:-1]


def test_python_can_finish_what_an_outside_simulator_began():
    experiment = start()
    experiment.tell(answer(experiment.ask()[8:40]))
    experiment.run(simulate, stages=1, rng=1)
    experiment.tell(answer(experiment.ask()[-8:]))
    experiment.run(simulate)
    assert experiment.policy().choose({"x": 1}) == "c"
    assert experiment.diagnostics().table.index.tolist() == ["b - a", "wild - a", "c - a"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda runs: runs.drop(columns=["run", "replication"]), "no column 'replication'"),
        (lambda runs: runs.drop(index=10), "rows 8, 9, 11 are paired with others that the table lacks"),
        (lambda runs: pd.concat([runs, runs[:1].assign(y=0)]), "has two outputs.*in rows 0, 236"),
        (lambda runs: runs[:4].assign(replication=0), "'replication' is 0 in rows 4, 5, 6, 7"),
        (
            lambda runs: runs.drop(columns="run").assign(replication=runs["replication"] + 1),
            "lists no runs for rows 76, 77",
        ),
        (lambda runs: runs.assign(y=runs["y"] * 1e200), "overflow"),
    ],
)
def test_bad_pairs_are_refused_and_change_nothing(spoil, words):
    experiment = start()
    runs = answer(experiment.ask())
    experiment.tell(runs[:4])
    with pytest.raises(ValueError, match=words):
        experiment.tell(spoil(runs[4:]))
    experiment.tell(runs[4:])
    assert (experiment.stage, experiment.samples) == (2, 240)


def test_ask_lists_a_huge_stage_a_part_at_a_time(monkeypatch):
    monkeypatch.setattr("rsc.engine.telling.numbering.MOST_LISTED", 99)
    experiment = start()
    assert experiment.ask()["replication"].tolist() == np.repeat(range(25), 4).tolist()
    experiment.tell(answer(experiment.ask()))
    assert experiment.ask()["replication"].tolist() == np.repeat(range(25, 50), 4).tolist()


def test_files_of_version_2_still_open():
    # The first stage was simulated, five replications of the second were told, and then two blocks were run.
    experiment, saved = (
        rsc.Experiment.load(SAMPLES / "experiment-v2.json"),
        rsc.Policy.load(SAMPLES / "policy-v2.json"),
    )
    experiment.run(simulate)
    assert (experiment.samples, experiment.policy().guarantee) == (saved.total_samples, saved.guarantee)
    pd.testing.assert_frame_equal(experiment.policy().coefficients, saved.coefficients, rtol=1e-9)
