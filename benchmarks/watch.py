"""How often the watch warns of sound runs and of faulty ones, and how often the diagnostics cry wolf.

Name the parts to run, and the runs of each case: ``python benchmarks/watch.py sound faults diagnostics 200``.

book/reference/warnings.md shows ``sound faults risk 40``, ``published diagnostics 100`` and ``ties 200``. A
sound case has normal, exponential, lognormal, Poisson or coin-flip outputs, waits that are often zero, a
constant alternative, antithetic pairs or a shared misfit. Its seven experiments span ts, ts+, exact+ and
paired, and 1 to 10 points. The diagnostics' rate is the largest among 1,000 alternatives, over n0 = 10, 20
and 50 and 3 or 8 points.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import signal, stats

import rsc
from rsc.problems import barrett, linear

Noise = Callable[[int, float, int, np.random.Generator], np.ndarray]  # of alternative a, at x, n times
LINE = rsc.Covariates({"x": stats.uniform()})
KINDS = {
    "The outputs repeat": "repeats",
    "Successive": "serial",
    "The second stage": "noisier",
    "The means": "misfit",
}


def antithetic(n: int, rng: np.random.Generator, axis: int) -> np.ndarray:
    u = rng.random((n + 1) // 2)
    return np.stack([u, 1 - u], axis).ravel()[:n]


# Each law has a standard deviation near 1, and the same mean for all alternatives, linear in x.
LAWS: dict[str, Noise] = {
    "normal": lambda a, x, n, rng: rng.normal(x, 1, n),
    "exponential": lambda a, x, n, rng: rng.exponential(1, n),
    "exponential, scale 1 to 10": lambda a, x, n, rng: rng.exponential(0.2 + 1.8 * x, n),
    "Poisson(1 to 3)": lambda a, x, n, rng: rng.poisson(1 + 2 * x, n),
    "Poisson(0.5)": lambda a, x, n, rng: 1.5 * rng.poisson(0.5, n),
    "coin(0.5)": lambda a, x, n, rng: 2.0 * (rng.random(n) < 0.5),
    "coin(0.2 to 0.5)": lambda a, x, n, rng: 2.0 * (rng.random(n) < 0.2 + 0.3 * x),
    "one constant alternative": lambda a, x, n, rng: rng.exponential(1, n) if a else np.ones(n),
    "antithetic neighbors": lambda a, x, n, rng: -np.log(antithetic(n, rng, 1)),
    "antithetic halves": lambda a, x, n, rng: -np.log(antithetic(n, rng, 0)),
    "shared misfit": lambda a, x, n, rng: rng.normal(20 * x * x, 1, n),
    "waits, half of them zero": lambda a, x, n, rng: (rng.random(n) < 0.5) * rng.exponential(1.2, n),
    "lognormal(0.7)": lambda a, x, n, rng: rng.lognormal(0, 0.7, n),
}


def design(m: int) -> tuple[Any, rsc.Covariates]:
    return ({"x": np.linspace(0, 1, m)}, LINE) if m > 1 else (None, rsc.Covariates())


@cache
def constant(k: int, m: int, n0: int, procedure: str) -> float:
    return rsc.critical_constant(*design(m), k=k, n0=n0, procedure=procedure)


def kinds(policy: rsc.Policy) -> list[str]:
    return [next((KINDS[s] for s in KINDS if words.startswith(s)), "variance") for words in policy.findings]


def experiment(k: int, m: int, n0: int, procedure: str, delta: float) -> rsc.Experiment:
    h = constant(k, m, n0, procedure)
    return rsc.Experiment(range(k), *design(m), delta=delta, n0=n0, procedure=procedure, h=h)


def simulator(noise: Noise, procedure: str, lead: float = 0.0) -> Callable[..., np.ndarray]:
    def simulate(a: int, x: dict[str, float], n: int, rng: np.random.Generator) -> np.ndarray:
        if procedure == "paired":  # the alternatives fall out of step, so their differences are noisy
            rng.bit_generator.advance(a << 64)  # type: ignore[attr-defined]
        return noise(a, x.get("x", 0.0), n, rng) + lead * (a == 0)

    return simulate


def sound(runs: int) -> None:
    shapes = [
        (2, 1, "ts+"),
        (2, 3, "paired"),
        (4, 3, "ts+"),
        (4, 5, "ts"),
        (3, 10, "ts+"),
        (10, 3, "exact+"),
        (100, 3, "ts+"),
    ]
    sizes = 5, 10, 20, 50
    print(f"Sound runs that warn, %. Columns are n0 = {sizes}; each pools", shapes)
    rng, alarms, total = np.random.default_rng(1), Counter[Any](), Counter[Any]()
    for name, noise in LAWS.items():
        for n0, (k, m, procedure) in product(sizes, shapes):
            for _ in range(runs if k < 100 else runs // 4):
                run = experiment(k, m, n0, procedure, delta=float(rng.choice([0.15, 0.5])))
                run.run(simulator(noise, procedure), rng=rng)
                found = kinds(run.policy())
                total.update([(name, n0), (k, m, procedure), "all"])
                if found:
                    alarms.update([(name, n0), (k, m, procedure), "all", (name, n0, k, procedure, *found)])
        print(f"{name:28}", *(f"{100 * alarms[name, n0] / total[name, n0]:6.1f}" for n0 in sizes))
    for key in [*shapes, "all"]:
        print(f"{key!s:28}{100 * alarms[key] / total[key]:7.2f} of {total[key]:,}")
    print("The alarms:", {key: n for key, n in alarms.items() if len(key) > 4})


def published(runs: int) -> None:
    print("The papers' problems: runs that warn")
    rng = np.random.default_rng(2)
    for number in range(13):
        problem, count = linear.problem(number), runs if number < 10 else max(runs // 20, 1)
        task = problem.simulate, range(problem.k), problem.design, problem.covariates
        for procedure in ("ts", "ts+"):
            h = problem.critical_constant(procedure)
            found = [rsc.select(*task, delta=1, procedure=procedure, h=h, rng=rng) for _ in range(count)]
            print(f"Problem {number}, {procedure}: {sum(bool(p.findings) for p in found)} of {count}")
    study = barrett.simulate, barrett.ALTERNATIVES, barrett.design(), barrett.population()
    for procedure, n0 in (("ts+", 100), ("paired", 200)):
        h = rsc.critical_constant(*study[2:], k=3, n0=n0, procedure=procedure)
        found = [
            rsc.select(*study, delta=1 / 6, n0=n0, procedure=procedure, h=h, rng=rng) for _ in range(runs)
        ]
        print(f"Case study, {procedure}: {Counter(k for p in found for k in kinds(p))} of {runs}")


def faulty(seed: int) -> Iterator[tuple[str, Noise, float]]:
    """Yield each fault's name, simulator and delta. `seed` is what a user would have typed in."""

    def seeded(law: str, key: Callable[[int, int], tuple[int, ...]]) -> Noise:
        def noise(a: int, x: float, n: int, rng: np.random.Generator) -> np.ndarray:
            own = np.random.default_rng([seed, *key(a, int(100 * x))])
            return LAWS[law](a, x, (n + 1) * 4, own)[a % 4 :: 4][:n]  # the alternatives fall out of step

        return noise

    def drifting(rho: float) -> Noise:
        return lambda a, x, n, rng: signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=n + 60))[
            60:
        ]

    for law in ("normal", "Poisson(1 to 3)", "coin(0.2 to 0.5)"):
        yield f"one seed, {law}", seeded(law, lambda a, x: ()), 0.2
    yield "a seed for each cell", seeded("normal", lambda a, x: (a, x)), 0.2
    yield "every run seeded alike", lambda a, x, n, rng: np.full(n, rng.normal()), 0.2
    for rho in (0.3, 0.9):
        yield f"serial correlation {rho}", drifting(rho), 0.2
    yield "one draw shared by a call", lambda a, x, n, rng: rng.normal(rng.normal(0, 0.5), 1, n), 0.2
    yield "events at a rate of 1%", lambda a, x, n, rng: rng.random(n) < 0.01, 0.01
    yield "normal, and 2% lose 50", lambda a, x, n, rng: rng.normal(size=n) - 50 * (rng.random(n) < 0.02), 0.2
    yield "a bend of 2 delta", lambda a, x, n, rng: rng.normal((a == 0) * 1.6 * x * x, 1, n), 0.2
    yield "a bend of 10 delta", lambda a, x, n, rng: rng.normal((a == 0) * 8 * x * x, 1, n), 0.2
    yield "lognormal(1.5)", lambda a, x, n, rng: rng.lognormal(0, 1.5, n) / 9, 0.2


def faults(runs: int) -> None:
    settings = [(4, 3, 50, "ts+"), (4, 3, 10, "ts+"), (2, 1, 50, "ts+"), (4, 3, 50, "paired")]
    print("Faults: PCS / % warned after the first stage / % warned in all, for (k, m, n0) in", settings)
    rng, people = np.random.default_rng(3), {"x": np.linspace(0.025, 0.975, 20)}
    for at, (name, *_) in enumerate(faulty(0)):
        cells, found = [], Counter[str]()
        for k, m, n0, procedure in settings:
            results = []
            for seed in range(runs):
                _, noise, delta = list(faulty(seed))[at]
                run, simulate = experiment(k, m, n0, procedure, delta), simulator(noise, procedure, delta)
                with warnings.catch_warnings(record=True, action="always") as early:
                    run.run(simulate, stages=1, rng=rng)
                run.run(simulate)
                policy = run.policy()
                found.update(kinds(policy))
                right = np.mean(policy.choose(people if m > 1 else {}) == 0)
                results.append((right, 100 * bool(early), 100 * bool(policy.findings)))
            cells.append("{:5.2f}{:4.0f}{:4.0f}".format(*np.mean(results, axis=0)))
        print(f"{name:28}", *cells, dict(found), sep=" |")


def diagnostics(runs: int) -> None:
    print("Sound alternatives with p < 0.05, %: lack of fit, unequal variances. Columns are (n0, m)")
    settings = list(product((10, 20, 50), (3, 8)))
    print(" " * 28, *(f"{s!s:>11}" for s in settings))
    laws = LAWS | {"lognormal": lambda a, x, n, rng: rng.lognormal(size=n)}
    for name in [*list(LAWS)[:7], "lognormal"]:
        cells = []
        for n0, m in settings:
            run = rsc.Experiment(range(10 * runs), *design(m), delta=9, n0=n0, h=1)
            run.run(simulator(laws[name], "ts+"), stages=1, rng=4)
            fit, variances = 100 * (run.diagnostics().table[["p_fit", "p_variances"]] < 0.05).mean()
            cells.append(f"{fit:6.1f}" + (f"{'-':>5}" if " to " in name else f"{variances:5.1f}"))
        print(f"{name:28}", *cells)


# Outputs that tie, and delta. Alternative 0 is better by just over that. It is listed last, and loses a tie.
TIES: dict[str, tuple[Noise, float]] = {
    "coins, 2% against 1%": (lambda a, x, n, rng: rng.random(n) < 0.02 - 0.01 * a, 0.0099),
    "coins, 0.2% against 0.1%": (lambda a, x, n, rng: rng.random(n) < 0.002 - 0.001 * a, 0.00099),
    "counts, 0.06 against 0.03": (lambda a, x, n, rng: rng.poisson(0.06 - 0.03 * a, n), 0.0297),
    "exponential, 4% or 2% of runs": (
        lambda a, x, n, rng: (rng.random(n) < 0.04 - 0.02 * a) * rng.exponential(1, n),
        0.0198,
    ),
    "exponential, 16% or 8% of runs": (
        lambda a, x, n, rng: (rng.random(n) < 0.16 - 0.08 * a) * rng.exponential(1, n),
        0.0792,
    ),
    "a premium, or 400 once in 200": (
        lambda a, x, n, rng: -400.0 * (rng.random(n) < 0.005) if a else np.full(n, -1.0),
        0.99,
    ),
}


def ties(runs: int) -> None:
    """Compare a first stage that may be lengthened with one that may not."""
    settings = [(1, "ts+"), (3, "ts+"), (3, "paired")]
    print(
        "Wrong choices in %, and mean samples: without lengthening, then with it. (m, procedure) in", settings
    )
    rng = np.random.default_rng(5)
    people = {"x": np.linspace(0.025, 0.975, 20)}
    for name, (noise, delta) in TIES.items():
        cells = []
        for (m, procedure), lengthen in product(settings, (False, True)):
            start = rsc.Experiment([1, 0], *design(m), delta=delta, procedure=procedure, lengthen=lengthen)
            results = []
            for _ in range(runs):
                run = copy(start)
                run.run(simulator(noise, procedure), rng=rng)
                wrong = np.mean(run.policy().choose(people if m > 1 else {}) != 0)
                results.append((100 * wrong, run.samples))
            cells.append("{:5.1f}{:7.0f}".format(*np.mean(results, axis=0)))
        print(f"{name:31}", *cells, sep=" |", flush=True)


def risk(runs: int) -> None:
    """Compare the share at risk that a policy states with the share of its choices that are wrong."""
    print("Among the runs that warn: their number, the true share in %, the stated one, and the mean gap")
    rng = np.random.default_rng(6)
    x = np.linspace(0.0025, 0.9975, 200)
    cases = [(name, at, 0) for at, (name, *_) in enumerate(faulty(0)) if "bend" not in name]
    cases += [(f"a hill of {height} delta", 0, height) for height in (5, 10, 40, 200)]
    for name, at, height in cases:
        results = []
        for seed in range(runs):
            _, noise, delta = list(faulty(seed))[at]
            advantage = np.full(len(x), delta)  # of alternative 0 over the rest
            simulate = simulator(noise, "ts+", delta)
            if height:
                advantage = hill(x, height * delta)
                simulate = simulator(partial(on_hill, height * delta), "ts+")
            run = experiment(4, 5, 50, "ts+", delta)
            run.run(simulate, rng=rng)
            policy = run.policy()
            assert policy.guarantee is not None
            regrets = np.where(policy.choose({"x": x}) == 0, -advantage, advantage)
            if policy.guarantee.at_risk is not None:
                results.append((np.mean(regrets >= delta), policy.guarantee.at_risk))
        if results:
            true, stated = 100 * np.array(results).T
            gap = np.abs(true - stated).mean()
            print(f"{name:28}{len(results):4}{true.mean():6.1f}{stated.mean():6.1f}{gap:6.1f}")


def hill(x: Any, height: float) -> Any:
    return height * (4 * x * (1 - x) - 0.8)


def on_hill(height: float, a: int, x: float, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(hill(x, height) if a == 0 else 0, 1, n)


def main() -> None:
    warnings.simplefilter("ignore", rsc.RunWarning)
    runs = next((int(word) for word in sys.argv[1:] if word.isdigit()), 100)
    parts = [sound, published, faults, diagnostics, ties, risk]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part(runs)


if __name__ == "__main__":
    main()
