"""What the sequential procedure takes in samples, and in work of its own as the alternatives grow.

Name the parts to run: many, samples, paired, work.
"""

import sys
import time
import tracemalloc
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

import rsc
from rsc.evaluation import Problem, replicate, score
from rsc.problems import barrett, ding, linear

HEADINGS = "                         runs  sequential     against   ratio           median    most     PCS"


def planes(k: int, seed: int) -> Problem:
    cube = linear.problem(0)
    means = np.random.default_rng(seed).uniform(0, 5, (k, 4))
    return cube.replace(design=rsc.designs.extreme(cube.covariates), means=means, delta=0.25, n0=10)


def exact_cost(problem: Problem) -> float:
    return float(replicate(problem, "exact", replications=2000, rng=1).samples.mean())


def report(name: str, samples: np.ndarray, against: float, pcs: float | None = None) -> None:
    ratios = samples / against
    print(
        f"{name:24}{len(samples):5}{samples.mean():12,.0f}{against:12,.0f}{ratios.mean():8.3f} ±"
        f"{stats.sem(ratios):6.3f}{np.median(ratios):8.3f}{ratios.max():8.2f}{pcs or np.nan:8.3f}",
        flush=True,
    )


def many() -> None:
    print(HEADINGS)
    problems = [planes(100, seed) for seed in range(100, 160)]  # none of these was used in tuning
    runs = [
        replicate(problem, "sequential", replications=2, rng=seed) for seed, problem in enumerate(problems)
    ]
    pcs = np.mean([score(*pair, rng=1).pcs_average.value for pair in zip(runs, problems, strict=True)])
    taken = np.array([run.samples.mean() for run in runs])  # one set's runs are not independent
    report("100 random planes", taken, exact_cost(problems[0]), float(pcs))


def samples() -> None:
    print(HEADINGS)
    spend = rsc.Covariates({"spend": stats.uniform(0, 100)})
    benchmark = linear.problem(0)
    shop = Problem(spend, rsc.designs.extreme(spend), [[6, 0.02], [3, 0.12], [-6, 0.24]], sd=8, delta=0.5)
    cases = {f"the shop, {delta}": shop.replace(delta=delta) for delta in (0.02, 0.5)}
    cases |= {"slippage": benchmark, "ties": benchmark.replace(means=np.ones((5, 4)))}
    published = ding.published()["adaptive"]
    theirs = [*map(ding.standard_case, (10, 20, 50)), *map(ding.random_case, range(1, 6))]
    for name, problem in (cases | dict(zip(published.index, theirs, strict=True))).items():
        result = replicate(problem, "sequential", replications=40 if name in cases else 200, rng=1)
        against = exact_cost(problem) if name in cases else published[name]
        report(name, result.samples, against, score(result, problem, rng=1).pcs_average.value)

    study = (barrett.simulate, barrett.ALTERNATIVES, barrett.design(), barrett.population())
    ours, exact = (
        np.array(
            [rsc.select(*study, delta=1 / 6, n0=100, procedure=p, rng=s).total_samples for s in range(8)]
        )
        for p in ("sequential+", "exact+")
    )
    report("the case study", ours, exact.mean())


def paired_problems() -> dict[str, Problem]:
    """Return problems whose alternatives share their noise.

    Nothing was tuned for sequential-paired, which has the constants of the other sequential procedures. Its
    planner was tried on the shop and on slippage, but not on the rest.
    """
    spend = rsc.Covariates({"spend": stats.uniform(0, 100)})
    offers = np.array([[6, 0.02], [3, 0.12], [-6, 0.24], [0, 0]])
    shop = Problem(spend, rsc.designs.extreme(spend), offers, sd=8, delta=0.05, correlation=0.9)
    problems = {"the shop": shop}
    for correlation in (0, -0.3):
        problems[f"the shop, rho = {correlation}"] = shop.replace(correlation=correlation)
    problems["slippage"] = linear.problem(0).replace(correlation=0.5)
    for k in (10, 100):
        problems[f"{k} planes"] = planes(k, 200 + k).replace(delta=0.1, correlation=0.9)

    neighbors = 0.95 ** np.abs(np.subtract.outer(range(20), range(20)))
    problems["20 planes, in a chain"] = planes(20, 220).replace(delta=0.1, correlation=neighbors)
    for number in (2, 3):
        case = ding.random_case(number)
        problems[f"Ding et al.'s random {number}"] = case.replace(delta=0.05, correlation=0.8)
    return problems


def report_paired(name: str, taken: Mapping[str, np.ndarray], pcs: float) -> None:
    columns = [f"{runs.mean():13,.0f} ±{stats.sem(runs):9,.0f}" for runs in taken.values()]
    print(f"{name:24}{''.join(columns)}{pcs:8.3f}", flush=True)


def paired() -> None:
    """Compare pairing and rounds together with each alone, in 20 runs. The PCS is that of the first."""
    names = ("sequential-paired", "paired", "sequential+")
    print(" " * 24 + "".join(f"{name:>24}" for name in names) + "     PCS")
    for title, problem in paired_problems().items():
        results = {name: replicate(problem, name, replications=20, rng=1) for name in names}
        pcs = score(results[names[0]], problem, rng=1).pcs_average.value
        report_paired(title, {name: result.samples for name, result in results.items()}, pcs)

    study = (barrett.simulate, barrett.ALTERNATIVES, barrett.design(), barrett.population())
    truth = Problem(barrett.population(), barrett.design(), barrett.expected_qalys, delta=1 / 6)
    policies = {}
    for name in names:
        policies[name] = [rsc.select(*study, delta=1 / 6, n0=200, procedure=name, rng=s) for s in range(8)]
    taken = {name: np.array([policy.total_samples for policy in policies[name]]) for name in names}
    pcs = score(policies[names[0]], truth, test=truth.covariates.sample(5000, rng=1)).pcs_average.value
    report_paired("the case study", taken, pcs)


def own_seconds(problem: Problem) -> tuple[float, int, int]:
    """Return the CPU time of a run outside its simulator, with its rounds and samples."""
    simulating = 0.0

    def simulate(i: int, x: Mapping[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
        nonlocal simulating
        simulating -= time.process_time()
        outputs = problem.simulate(i, x, n, rng)
        simulating += time.process_time()
        return outputs

    start = time.process_time()
    experiment = rsc.Experiment(
        range(problem.k), problem.design, problem.covariates, delta=0.25, n0=10, procedure="sequential"
    )
    experiment.run(simulate, rng=1)
    experiment.policy()
    return time.process_time() - start - simulating, experiment.stage - 1, experiment.samples


def work() -> None:
    print("    k  rounds     samples  own seconds  peak MB")
    for k in (10, 100, 1000):
        problem = planes(k, 100)
        seconds, rounds, taken = own_seconds(problem)
        tracemalloc.start()
        own_seconds(problem)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{k:5}{rounds:8}{taken:12,}{seconds:13.1f}{peak / 1e6:9.0f}", flush=True)


PARTS = {"many": many, "samples": samples, "paired": paired, "work": work}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
