"""What an audit costs in samples on the case study, and what it adds to a slow simulator's time.

Name the parts to run, and the runs of each case: ``python benchmarks/audit.py paired statin 100``. The parts
`unpaired` and `overhead` take a fifth and a tenth as many.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

import rsc
from rsc.problems import barrett

DELTA = 1 / 6
STUDY = barrett.simulate, barrett.ALTERNATIVES, barrett.design(), barrett.population()
SECONDS_AN_OUTPUT = 1e-3


@cache
def paired_policy(run: int) -> rsc.Policy:
    """Make a policy as chapter 19 does, with a first stage of exactly 200."""
    rng = np.random.default_rng([0, run])
    return rsc.select(*STUDY, delta=DELTA, n0=200, procedure="paired", h=constant(), lengthen=False, rng=rng)


@cache
def constant() -> float:
    return rsc.critical_constant(*STUDY[2:], k=3, n0=200, procedure="paired")


def audits(name: str, policy: Callable[[int], Any], runs: int, **settings: Any) -> None:
    settings.update(alternatives=barrett.ALTERNATIVES, delta=DELTA, bounds=(0, 46))
    reports = [
        rsc.audit(policy(run), barrett.simulate, STUDY[3], **settings, rng=np.random.default_rng([1, run]))
        for run in range(runs)
    ]
    costs = np.array([report.samples for report in reports])
    print(
        f"{name}: {dict(Counter(report.outcome for report in reports))}. Samples: median "
        f"{np.median(costs):,.0f}, mean {costs.mean():,.0f} ± {stats.sem(costs):,.0f}, 90th percentile "
        f"{np.quantile(costs, 0.9):,.0f}, most {costs.max():,}. Individuals: median "
        f"{np.median([report.individuals for report in reports]):.0f}",
        flush=True,
    )
    if isinstance(policy(0), rsc.Policy):
        own = np.array([policy(run).total_samples for run in range(runs)])
        print(f"  The policy's own mean is {own.mean():,.0f}. Both: {np.mean(own + costs):,.0f}", end=", ")
        print(f"and below the published 425,552 in {np.sum(own + costs < 425_552)} runs", flush=True)
        patients = STUDY[3].sample(20_000, rng=0)
        means = np.asarray(barrett.expected_qalys(patients))
        badly = means.max(axis=1, keepdims=True) - means >= DELTA
        chosen = (np.asarray(policy(run).choose(patients))[:, None] for run in range(runs))
        shares = np.array([badly[each == np.array(barrett.ALTERNATIVES)].mean() for each in chosen])
        for words, rows in ("under 1%", shares < 0.01), ("1% or more", shares >= 0.01):
            if rows.any():
                print(f"  {rows.sum()} policies serve {words} badly. Their mean is {costs[rows].mean():,.0f}")


def paired(runs: int) -> None:
    audits("The paired policy", paired_policy, runs)


def statin(runs: int) -> None:
    audits("Always statin", lambda run: lambda x: "statin", runs)


def unpaired(runs: int) -> None:
    audits("The paired policy, with paired=False", paired_policy, max(runs // 5, 2), paired=False)


def overhead(runs: int) -> None:
    """Time all but the simulator, and set that against a millisecond for each output that it gave."""
    customers, inside = rsc.Covariates({"spend": stats.uniform(0, 100)}), 0.0
    lines = {"email": (6, 0.02, 4), "coupon": (3, 0.12, 8), "call": (-6, 0.24, 12)}

    def shop(offer: Any, x: dict[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
        base, slope, sd = lines[offer]
        return rng.normal(base + slope * x["spend"], noise * sd, n)

    def timed(*arguments: Any) -> np.ndarray:
        nonlocal inside
        start = time.process_time()
        outputs = simulate(*arguments)
        inside += time.process_time() - start
        return outputs

    def best(x: dict[str, Any]) -> str:
        return "email" if x["spend"] < 30 else "coupon" if x["spend"] < 75 else "call"

    simulate: Any
    offers: dict[str, Any] = {"alternatives": list(lines), "delta": 0.5}
    study = {"bounds": (0, 46), "max_samples": 10**6}
    cases: list[tuple[str, Any, Any, rsc.Covariates, dict[str, Any], float]] = [
        ("The case study", paired_policy(0), barrett.simulate, STUDY[3], study, 1),
        ("The shop", best, shop, customers, offers, 1),
        ("The shop, with a hundredth of the noise", best, shop, customers, offers, 0.01),
    ]
    for name, policy, simulate, people, settings, noise in cases:  # noqa: B007
        inside, start, count = 0.0, time.process_time(), max(runs // 10, 1)
        samples = sum(rsc.audit(policy, timed, people, **settings, rng=run).samples for run in range(count))
        own = time.process_time() - start - inside
        print(
            f"{name}: {samples / count:,.0f} samples and {own / count:.2f} s an audit, an overhead of "
            f"{own / (samples * SECONDS_AN_OUTPUT):.1%}"
        )


def main() -> None:
    warnings.simplefilter("ignore", rsc.RunWarning)
    runs = next((int(word) for word in sys.argv[1:] if word.isdigit()), 100)
    parts = [paired, statin, unpaired, overhead]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part(runs)


if __name__ == "__main__":
    main()
