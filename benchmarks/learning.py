"""What `rsc.learn` costs and how well it serves, on known surfaces and on queues in Ciw; and its overhead.

Name the parts to run, and the runs of each case: ``python benchmarks/learning.py surfaces shapes 100``. The
other parts are ``overhead``, ``line`` and ``network``. The last two need Ciw, and take minutes a run.
"""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rsc
from rsc.problems import surfaces

Mean = Callable[[Any], Any]  # of one individual, or of a table of them
UNIT = stats.uniform()
CIW_RARITY = 0.01  # Ciw is slow, and this makes the screening a tenth of the usual one


def served(policy: rsc.Policy, people: pd.DataFrame, means: np.ndarray, delta: float) -> float:
    chosen = [policy.alternatives.index(label) for label in policy.choose(people)]
    return float(np.mean(means.max(axis=1) - means[np.arange(len(people)), chosen] < delta))


def report(name: str, results: list[tuple[float, rsc.Policy]]) -> None:
    shares = np.array([share for share, _ in results])
    costs = np.array([policy.total_samples for _, policy in results])
    audits = [policy.certificate.samples for _, policy in results if policy.certificate]
    print(
        f"{name:32} {len(audits)} of {len(results)} certified, {(shares >= 0.95).sum()} serve 95%; served "
        f"{shares.mean():.4f}, least {shares.min():.3f}; samples: median {np.median(costs):,.0f}, mean "
        f"{costs.mean():,.0f}, most {costs.max():,}; last audit's median {np.median(audits):,.0f}",
        flush=True,
    )


def on_grid(five: np.ndarray) -> Callable[..., np.ndarray]:
    """Return a quick simulator of the surfaces at the nearest grid point, with noise of variance 1."""
    return lambda i, x, n, rng: rng.normal(five[i, *(round(100 * value) for value in x.values())], 1, n)


def robustness(runs: int) -> None:
    """Each run has five surfaces of its own. With paired=False their errors are independent."""
    for d, roughness, paired in (2, 0.5, 0), (2, 3, 0), (3, 0.5, 0), (3, 3, 0), (3, 3, 1):
        rng, population, results = np.random.default_rng(22), surfaces.population(d), []
        for five in np.split(surfaces.draw(d, roughness, 5 * runs, rng=rng), runs):
            policy = rsc.learn(on_grid(five), range(5), population, delta=0.2, paired=bool(paired), rng=rng)
            results.append((served(policy, surfaces.grid(d), five.reshape(5, -1).T, 0.2), policy))
        report(f"d = {d}, lambda = {roughness}{', one error' * paired}", results)


def shapes(runs: int) -> None:
    ten = rsc.Covariates({f"x{i}": UNIT for i in range(10)})
    mixed = {"a": stats.lognorm(1.5), "b": stats.cauchy(), "c": {"u": 0.4, "v": 0.4, "w": 0.2}}
    cases: dict[str, tuple[rsc.Covariates, list[Mean]]] = {
        "ten, of which three matter": (
            ten,
            [lambda x: np.sin(6 * x["x0"]) + x["x1"] - 0.5, lambda x: 2 * abs(x["x2"] - 0.5) - 0.3],
        ),
        "ten, which all matter": (
            ten,
            [
                lambda x: sum(x[f"x{i}"] - 0.5 for i in range(10)),
                lambda x: sum((-1) ** i * x[f"x{i}"] ** 2 for i in range(10)),
            ],
        ),
        "ten, with a step in two": (ten, [lambda x: 2.0 * ((x["x0"] > 0.4) & (x["x1"] < 0.7)) - 1]),
        "long tails and a category": (
            rsc.Covariates(mixed),
            [
                lambda x: np.log(x["a"]) * (x["c"] == "u") + np.tanh(x["b"]) * (x["c"] == "v"),
                lambda x: (x["c"] == "w") - 0.5,
            ],
        ),
    }
    for name, (population, rivals) in cases.items():

        def simulate(i: int, x: Any, n: int, rng: np.random.Generator, rivals: list[Mean] = rivals) -> Any:
            return rng.normal(rivals[i - 1](x) if i else 0, 1, n)

        people, k = population.sample(10_000, rng=0), len(rivals) + 1
        means = np.column_stack([np.zeros(len(people)), *(mean(people) for mean in rivals)])
        policies = (
            rsc.learn(simulate, range(k), population, delta=0.2, paired=False, rng=s) for s in range(runs)
        )
        report(name, [(served(policy, people, means, 0.2), policy) for policy in policies])


def overhead(runs: int) -> None:
    """Everything but the simulator is timed, and set beside 1 ms for each output."""
    for paired in (False, True):
        shares = []
        for seed in range(runs):
            simulate, inside = on_grid(surfaces.draw(3, 3, 5, rng=seed)), [0.0]

            def timed(*arguments: Any, simulate: Any = simulate, inside: list[float] = inside) -> Any:
                began = time.process_time()
                outputs = simulate(*arguments)
                inside[0] += time.process_time() - began
                return outputs

            began = time.process_time()
            policy = rsc.learn(timed, range(5), surfaces.population(3), delta=0.2, paired=paired, rng=seed)
            shares.append((time.process_time() - began - inside[0]) / (1e-3 * policy.total_samples))
        print(f"overhead with paired={paired}: median {np.median(shares):.1%}, most {max(shares):.1%}")


def simulated_queue(
    rate: float, speeds: Sequence[float], servers: Sequence[int], rework: float, seed: int
) -> float:
    """Return the mean number waiting at two stations in a row, from time 5 to 40, by Ciw."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), None],
        service_distributions=[ciw.dists.Exponential(speed) for speed in speeds],
        routing=[[0.0, 1.0], [0.0, rework]],
        number_of_servers=list(servers),
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(45)
    return float(sum(r.waiting_time for r in simulation.get_all_records() if 5 < r.arrival_date <= 40) / 35)


def erlang_queue(load: Any, c: int) -> Any:
    """Return the mean number waiting for c exponential servers, in the long run."""
    busy = load**c / factorial(c) / (1 - load / c)
    return busy / (busy + sum(load**j / factorial(j) for j in range(c))) * load / (c - load)


def queues(
    population: rsc.Covariates,
    staffings: list[tuple[int, int]],
    speeds: tuple[float, float],
    wage: float,
    runs: int,
) -> None:
    """Audit the linear policy, and learn another. By Jackson's theorem each station is an M/M/c queue."""

    def simulate(servers: tuple[int, int], x: Any, n: int, rng: np.random.Generator) -> Any:
        seeds, rework = rng.integers(2**31, size=n).tolist(), x.get("rework", 0.0)
        waiting = [simulated_queue(x["rate"], speeds, servers, rework, seed) for seed in seeds]
        return wage * sum(servers) + 10 * np.array(waiting)

    people = population.sample(20_000, rng=0)
    loads = people["rate"] / speeds[0], people["rate"] / (1 - people.get("rework", 0)) / speeds[1]
    costs = np.column_stack([wage * sum(s) + 10 * sum(map(erlang_queue, loads, s)) for s in staffings])
    for seed in range(1, runs + 1):
        goal: dict[str, Any] = {"delta": 1.5, "minimize": True, "rng": seed}
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            linear = rsc.select(
                simulate, staffings, rsc.designs.extreme(population), population, n0=20, **goal
            )
        audit = rsc.audit(linear, simulate, population, rarity=CIW_RARITY, rng=100 + seed, max_samples=10_000)
        print(
            f"seed {seed}, TS+: {linear.total_samples:,} samples, {len(seen)} warnings, serves "
            f"{served(linear, people, -costs, 1.5):.3f} by theory; {audit.outcome} in {audit.samples:,}",
            flush=True,
        )
        policy = rsc.learn(simulate, staffings, population, rarity=CIW_RARITY, max_samples=100_000, **goal)
        print(f"learn serves {served(policy, people, -costs, 1.5):.3f} by theory\n{policy!r}", flush=True)


def line(runs: int) -> None:
    queues(rsc.Covariates({"rate": stats.uniform(1, 2)}), [(2, 1), (3, 1), (4, 1)], (2.0, 8.0), 4, runs)


def network(runs: int) -> None:
    population = rsc.Covariates({"rate": stats.uniform(0.8, 1.2), "rework": stats.uniform(0, 0.4)})
    queues(population, [(1, 1), (2, 1), (1, 2), (2, 2)], (3.0, 4.5), 3, runs)


PARTS = {"surfaces": robustness, "shapes": shapes, "overhead": overhead, "line": line, "network": network}

if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10)
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or ["overhead"]:
        PARTS[part](count)
