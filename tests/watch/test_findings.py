"""Each kind of fault gets its warning, and sound runs get none. benchmarks/watch.py measures the rates."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import rsc
from rsc.problems import barrett, linear

LINE = rsc.Covariates({"x": stats.uniform()})
REPEATS, SERIAL, NOISIER, MISFIT = "outputs repeat", "are correlated", "far noisier", "not linear"
PROCEDURES = ["ts", "ts+", "exact", "exact+", "paired"]


def start(k=4, m=3, **options):
    design, covariates = ({"x": np.linspace(0, 1, m)}, LINE) if m > 1 else (None, rsc.Covariates())
    return rsc.Experiment(range(k), design, covariates, **{"delta": 0.2, "h": 2.5} | options)


def watch(simulate, *, rng=1, workers=None, **options):
    """Return the warnings of the first stage, and those of the second."""
    experiment, stages = start(**options), []
    for stage in (1, 2):
        with warnings.catch_warnings(record=True, action="always") as seen:
            experiment.run(simulate, stages=stage, rng=rng, workers=workers)
        stages.append([str(w.message) for w in seen if w.category is rsc.RunWarning])
    assert experiment.policy().findings == (*stages[0], *stages[1])
    return stages


def only(words, findings):
    return len(findings) == 1 and words in findings[0]


def apart(noise):
    """Give each alternative numbers of its own, even if it is paired."""
    return lambda a, x, n, rng: noise(a, x.get("x", 0), n, np.random.default_rng([a, rng.integers(2**60)]))


def drifting(rho, n, rng):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 60))[60:]


# Repeats

LAWS = {
    "normal": lambda a, x, n, rng: rng.normal(a + x, 1 + x, n),
    "lognormal": lambda a, x, n, rng: rng.lognormal(0, 0.3 + 0.1 * a + 0.1 * x, n),
    "counts": lambda a, x, n, rng: rng.poisson(3 + a, n),
    "coins": lambda a, x, n, rng: rng.random(n) < 0.3 + 0.05 * a + 0.1 * x,
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("by", [lambda a, x: 0, lambda a, x: a, lambda a, x: int(10 * x)])
def test_a_seed_that_cells_share_is_found_in_the_first_stage(law, by):
    def simulate(a, x, n, rng):
        return LAWS[law](a * (law != "counts"), x["x"], n, np.random.default_rng(by(a, x["x"])))

    first, _ = watch(simulate)
    assert only(REPEATS, first) and "seeds itself" in first[0] and "at design point" in first[0]


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_constant_seed_with_numbers_for_each_alternative(procedure):
    def simulate(a, x, n, rng):
        return np.random.default_rng(0).normal(size=(n, 4))[:, a]

    first, second = watch(simulate, procedure=procedure, m=2)
    assert only(REPEATS, first) and not second


@pytest.mark.parametrize("n0", [5, 10, 50])
def test_the_global_seed_with_two_alternatives_and_no_covariates(n0):
    def simulate(a, x, n, rng):
        legacy = np.random.RandomState(42)  # the numbers that follow np.random.seed(42)
        return legacy.normal(3 * a, 1 + a, n)

    first, second = watch(simulate, k=2, m=1, n0=n0)
    assert only(REPEATS, first) and not second


@pytest.mark.parametrize("law", LAWS)
def test_a_seed_for_each_cell_is_found_early_in_the_second_stage(law):
    def simulate(a, x, n, rng):
        return LAWS[law](a, x["x"], n, np.random.default_rng([a, int(10 * x["x"])]))

    experiment = start(delta=0.05)
    with warnings.catch_warnings(action="error"), pytest.raises(rsc.RunWarning, match=REPEATS):
        experiment.run(simulate, rng=1)
    assert experiment.stage == 2 and experiment.samples < experiment.total_samples / 3


@pytest.mark.parametrize("k", [2, 150])
def test_a_generator_that_the_model_owns_repeats_only_with_workers(k):
    own = np.random.default_rng(5)

    def simulate(a, x, n, rng):
        return own.normal(a, 1, n)

    assert watch(simulate, k=k, m=2) == [[], []]
    assert only(REPEATS, watch(simulate, k=k, m=2, workers=2)[0])


# Serial correlation


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_successive_outputs_of_a_run(procedure):
    first, second = watch(apart(lambda a, x, n, rng: drifting(0.9, n, rng)), procedure=procedure, m=2)
    assert only(SERIAL, first) and "one long run" in first[0] and not any(SERIAL in words for words in second)


def test_one_long_run_that_goes_on_across_calls():
    path = iter(drifting(0.8, 10**5, np.random.default_rng(1)))
    assert only(SERIAL, watch(lambda a, x, n, rng: np.fromiter(path, float, n), k=2, m=1)[0])


def test_the_one_correlated_alternative_is_named():
    first, _ = watch(lambda a, x, n, rng: drifting(0.7 * (a == 7), n, rng) > 0, k=20)
    assert only(SERIAL, first) and "alternative 7 " in first[0]


def test_something_drawn_once_for_a_call():
    first, second = watch(lambda a, x, n, rng: rng.normal(rng.normal(0, 0.5), 1, n), m=2)
    assert not first and only("from one batch of runs", second)


# Variances


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_rare_events(procedure):
    rare = apart(lambda a, x, n, rng: rng.random(n) < (0.004 if a == 3 else 0.014))
    first, _ = watch(rare, m=2, delta=0.01, procedure=procedure, lengthen=False)
    assert only("rare event", first) and "Raise n0" in first[0]
    assert watch(rare, m=2, delta=0.01, n0=2000, procedure=procedure) == [[], []]
    assert watch(rare, m=2, delta=0.1, procedure=procedure) == [[], []]  # too rare to matter


def test_an_event_that_is_rare_at_one_point():
    first, _ = watch(
        lambda a, x, n, rng: rng.random(n) < 0.002 + 0.5 * x["x"], k=2, delta=0.01, lengthen=False
    )
    assert only("design point 0 (x=0.0) is zero", first)


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
def test_every_run_seeded_alike(procedure):
    def simulate(a, x, n, rng):
        return [np.random.default_rng(a).exponential() for _ in range(n)]

    def once_a_call(a, x, n, rng):
        return np.full(n, rng.exponential())

    assert only("seeded alike", watch(simulate, procedure=procedure)[0])
    assert only("seeded alike", watch(apart(once_a_call), m=2, procedure=procedure)[0])


def test_rare_large_losses_on_top_of_normal_noise():
    first, _ = watch(lambda a, x, n, rng: rng.normal(size=n) - 60 * (rng.random(n) < 0.015), lengthen=False)
    assert only("of 50 outputs, with a jump of about", first)


def test_paired_alternatives_that_seldom_differ():
    def simulate(a, x, n, rng):
        return rng.normal(0, 10, n) + a * 50 * (rng.random(n) < rate)

    for rate, words in {0.01: "alternative 1 less 0", 1e-6: "never differed"}.items():
        assert only(words, watch(simulate, k=2, m=5, procedure="paired", lengthen=False)[0]), rate


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_second_stage_that_is_far_noisier(procedure):
    experiment = start(procedure=procedure)
    experiment.run(apart(lambda a, x, n, rng: rng.normal(0, 1, n)), stages=1, rng=1)
    with pytest.warns(rsc.RunWarning, match=f"{NOISIER}.* alternative 2 "):
        experiment.run(apart(lambda a, x, n, rng: rng.normal(0, 8 if a == 2 else 1, n)))
    assert only(NOISIER, experiment.policy().findings)


# Lack of fit


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("k", [2, 5])
def test_a_gross_misfit_is_found_before_the_second_stage(procedure, k):
    hill = apart(lambda a, x, n, rng: rng.normal((a == 1) * (20 * x * (1 - x) - 2), 1, n))
    first, second = watch(hill, k=k, m=5, procedure=procedure)
    assert only(MISFIT, first) and "alternative 1 " in first[0] and not second


def test_a_misfit_that_the_first_stage_is_too_noisy_to_show():
    hill = apart(lambda a, x, n, rng: rng.normal(a * (10 * x * (1 - x) - 1), 8, n))
    first, second = watch(hill, k=2, m=5, n0=20)
    assert not first and only(MISFIT, second)


@pytest.mark.parametrize("minimize", [False, True])
def test_a_moderate_misfit_counts_only_if_it_changes_choices(minimize):
    def simulate(a, x, n, rng):  # 1 and 2 are close, and 0 is far below both
        return rng.normal([-9, 0, 0.55 - 3.2 * x["x"] * (1 - x["x"])][a], 0.01, n)

    first, _ = watch(simulate, k=3, m=5, minimize=minimize)
    assert first == [] if minimize else only(MISFIT, first)


def test_a_queue_from_ciw_on_an_augmented_design():
    ciw = pytest.importorskip("ciw")

    def cost(servers, rate, seed):
        ciw.seed(int(seed))
        pace = ciw.dists.Exponential
        line = ciw.Simulation(
            ciw.create_network(
                arrival_distributions=[pace(rate), None],
                service_distributions=[pace(2.0), pace(8.0)],
                routing=[[0.0, 1.0], [0.0, 0.0]],
                number_of_servers=[servers, 1],
            )
        )
        line.simulate_until_max_time(45)
        waits = [record.waiting_time for record in line.get_all_records() if 5 < record.arrival_date <= 40]
        return 4 * servers + 10 * sum(waits) / 35

    def simulate(servers, x, n, rng):
        return [cost(servers, x["rate"], seed) for seed in rng.integers(2**31, size=n)]

    rates = rsc.Covariates({"rate": stats.uniform(1, 2)})
    with pytest.warns(rsc.RunWarning, match=f"{MISFIT}.* alternative 2 "):
        rsc.select(
            simulate, [2, 3, 4], rsc.designs.augmented(rates), rates, delta=1.5, n0=20, minimize=True, rng=1
        )


# Sound runs


def antithetic(axis):
    def noise(a, x, n, rng):
        u = rng.random((n + 1) // 2)
        return -np.log(np.stack([u, 1 - u], axis).ravel()[:n])

    return noise


SOUND = {
    "normal": lambda a, x, n, rng: rng.normal(x, 1, n),
    "exponential": lambda a, x, n, rng: rng.exponential(0.5 + x, n),
    "counts": lambda a, x, n, rng: rng.poisson(1 + x, n),
    "coins": lambda a, x, n, rng: 2 * (rng.random(n) < 0.4),
    "do nothing": lambda a, x, n, rng: rng.exponential(1, n) if a else np.zeros(n),
    "shared misfit": lambda a, x, n, rng: rng.normal(20 * x * x, 1, n),
    "antithetic neighbors": antithetic(1),
    "antithetic halves": antithetic(0),
}


def test_sound_runs_seldom_warn():
    shapes = [(2, 1, "ts+"), (3, 3, "paired"), (4, 3, "ts+"), (4, 4, "ts"), (30, 3, "exact+")]
    warned = [
        (law, n0, k, found)
        for seed, (law, n0, (k, m, procedure)) in enumerate(product(SOUND, (5, 10, 50), shapes))
        if any(found := watch(apart(SOUND[law]), k=k, m=m, n0=n0, procedure=procedure, delta=0.3, rng=seed))
    ]
    assert len(warned) <= stats.binom.isf(0.01, len(SOUND) * 15, 0.01), warned


@pytest.mark.parametrize(("jump", "warns"), [(25, False), (100, True)])
def test_a_lone_outlier_counts_only_if_it_swamps_its_alternatives_variance(jump, warns):
    """Over 500 outputs of variance 1, the jumps add 1.25 and 20 to it."""

    def simulate(a, x, n, rng):
        return rng.normal(size=n) + jump * (np.arange(n) == 7) * (a == 1 and x["x"] == 0 and n == 50)

    first, _ = watch(simulate, m=10, lengthen=False)
    assert only("rests on 1 of 50 outputs", first) if warns else not first


def test_jumps_at_a_quiet_point_count_though_the_other_points_are_noisy():
    def simulate(a, x, n, rng):
        return rng.normal(0, 10, n) if x["x"] else rng.normal(size=n) - 50 * (rng.random(n) < 0.015)

    assert only("at design point 0 (x=0.0) rests on", watch(simulate, delta=0.5, lengthen=False)[0])


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_an_alternative_that_does_nothing_is_silent(procedure):
    assert watch(apart(SOUND["do nothing"]), procedure=procedure) == [[], []]


@pytest.mark.parametrize("number", range(11))
def test_the_test_problems_are_silent(number):
    problem = linear.problem(number)
    task = problem.simulate, range(problem.k), problem.design, problem.covariates
    assert not rsc.select(*task, delta=problem.delta, rng=1).findings


@pytest.mark.parametrize(("procedure", "n0"), [("ts+", 100), ("paired", 200)])
def test_the_case_study_is_silent(procedure, n0):
    """Its differences miss their planes by up to three times delta, but only where the choice is clear."""
    study = barrett.simulate, barrett.ALTERNATIVES, barrett.design(), barrett.population()
    assert not rsc.select(*study, delta=1 / 6, n0=n0, procedure=procedure, rng=1).findings


@pytest.mark.parametrize(
    "simulate",
    [
        lambda a, x, n, rng: rng.normal(1e6 + 0.1 * a, 30, n),  # all of the noise is shared
        lambda a, x, n, rng: drifting(0.9, n, rng) + min(a, 1) * rng.normal(size=n),  # and 1 equals 2
    ],
)
def test_noise_that_paired_alternatives_share_is_harmless(simulate):
    assert watch(simulate, k=3, procedure="paired") == [[], []]


# Tables


def tell(experiment, simulate, arrange=lambda table: [table], seed=1):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(record=True, action="always") as seen:
        while not experiment.done:
            wanted = experiment.ask()
            runs = wanted.loc[wanted.index.repeat(wanted["n"])].reset_index(drop=True)
            cells = runs.groupby(["alternative", "point"])["n"]
            runs["y"] = cells.transform(lambda rows: simulate(*rows.name, len(rows), rng) * 1.0)
            tables = arrange(runs)
            if len(tables) > 1:  # each run needs its own identifier. It gets the next of its cell
                keys = ["alternative", "point"]
                arrived = pd.concat(tables).sort_values(keys, kind="stable").index
                identifiers = experiment.ask(each_run=True).sort_values(keys, kind="stable")["run"]
                tables = [table.assign(run=identifiers.set_axis(arrived)) for table in tables]
            for table in tables:
                experiment.tell(table)
    assert experiment.policy().findings == tuple(str(w.message) for w in seen)
    return experiment.policy().findings


def thirds(table):
    return [table.iloc[rows] for rows in np.array_split(np.arange(len(table)), 3)]


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
@pytest.mark.parametrize(
    ("simulate", "words"),
    [
        (lambda a, j, n, rng: drifting(0.8, n, rng), SERIAL),
        (lambda a, j, n, rng: np.random.default_rng(a).normal(j, 1, n) + rng.normal(0, 0.1, n), REPEATS),
        (lambda a, j, n, rng: rng.normal(a * (j == 1), 0.5, n), MISFIT),
    ],
)
def test_tell_is_watched_too(procedure, simulate, words):
    assert words in tell(start(procedure=procedure), simulate)[0]


def test_how_a_table_is_cut_does_not_change_a_finding():
    def simulate(a, j, n, rng):
        return drifting(0.8, n, rng)

    def one_by_one(table):
        return [table[i : i + 1] for i in range(len(table))]

    found = [tell(start(k=2, m=1, delta=0.4), simulate, cut) for cut in (lambda t: [t], thirds, one_by_one)]
    assert only(SERIAL, found[0]) and found[0] == found[1] == found[2]


@pytest.mark.parametrize("law", ["normal", "counts", "coins"])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda table: [table.sort_values("y")],
        lambda table: thirds(table.sort_values("y", ascending=False)),
        lambda table: [table.sort_values(["point", "y"])],
        lambda table: [part.sort_values("y") for part in thirds(table)],
    ],
)
def test_sorted_tables_are_silent(law, arrange):
    assert not tell(start(delta=0.1), lambda a, j, n, rng: SOUND[law](a, j / 2, n, rng), arrange)
