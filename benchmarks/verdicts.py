"""How often an audit with default settings gives a wrong verdict, and what a right one costs.

    python benchmarks/verdicts.py [AUDITS] [LAW ...]

Outputs are costs, the runs are paired, and the policy always chooses alternative 0. Under each law it is
worse than alternative 1 by delta or a little more for a small group, and the two tie exactly for everyone
else. So the group's share is the share who are badly served, and the target is 5%:

    6%      a certificate is wrong. The event that decides befalls about 1.2 runs in 1,000
    4%      a refutation is wrong
    0%      the policy is perfect, and should be certified. This gives the cost

Two more cases put a constant difference against a jump that befalls everyone once in 1,000 runs. An audit
that is near the target may never end, so each has a budget, which is over twice a certificate's cost.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import rsc

PEOPLE = rsc.Covariates({"x": stats.uniform()})

Draw = Callable[[bool, int, np.random.Generator], np.ndarray]  # n costs: the worse ones, or the usual


class Law(NamedTuple):
    draw: Draw
    delta: float
    budget: int


def coin_flips(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.random(n) < (0.0701 if worse else 0.05)


def counts(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
    usual, extra = rng.poisson([0.5, 0.0201], (n, 2)).T
    return usual + extra if worse else usual


def zero_inflated(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
    """One run in ten has a lognormal claim, whose mean is 10."""
    has_claim = rng.random(n) < (0.1201 if worse else 0.1)
    return has_claim * 10 * np.exp(rng.standard_normal(n) - 0.5)


def lognormal(log_sd: float) -> Draw:
    def draw(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
        mean = 1.101 if worse else 1
        return mean * np.exp(log_sd * rng.standard_normal(n) - log_sd**2 / 2)

    return draw


def waits(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
    """The wait in a steady M/M/1 queue that serves at rate 1. Its mean, load / (1 - load), is 1 or 1.101."""
    load = 0.524 if worse else 0.5
    return np.maximum(np.log(load / (1 - rng.random(n))), 0) / (1 - load)


def rare_jumps(worse: bool, n: int, rng: np.random.Generator) -> np.ndarray:
    """A saving of 1, against a loss of 75.1 once in 50 runs."""
    usual = rng.normal(20, 3, n)
    lost = rng.random(n) < 0.02
    return usual - 1 + 75.1 * lost if worse else usual


def everyone_jumps(saving: float) -> Draw:
    """A steady `saving`, which a jump once in 1,000 runs turns into as large a loss on average."""

    def draw(differs: bool, n: int, rng: np.random.Generator) -> np.ndarray:
        usual = rng.normal(20, 3, n)
        jumped = rng.random(n) < 0.001
        return usual + saving * (2000 * jumped - 1) if differs else usual

    return draw


LAWS = {
    "coin flips": Law(coin_flips, 0.02, budget=100_000),
    "counts": Law(counts, 0.02, budget=200_000),
    "zero-inflated": Law(zero_inflated, 0.2, budget=800_000),
    "lognormal, log-sd 1": Law(lognormal(1), 0.1, budget=80_000),
    "lognormal, log-sd 2": Law(lognormal(2), 0.1, budget=150_000),
    "waits": Law(waits, 0.1, budget=200_000),
    "rare jumps": Law(rare_jumps, 0.5, budget=150_000),
}
EVERYONE = {
    "a rare loss for everyone": (Law(everyone_jumps(1), 0.5, budget=10**7), "certified"),
    "a rare win for everyone": (Law(everyone_jumps(-1), 0.5, budget=10**7), "refuted"),
}


def audits(law: Law, share: float, count: int) -> list[rsc.Audit]:
    def simulate(alternative: int, x: dict[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
        return law.draw(alternative == 0 and x["x"] < share, n, rng).astype(float)

    settings: dict[str, Any] = {"delta": law.delta, "minimize": True, "max_samples": law.budget}
    return [
        rsc.audit(
            lambda people: [0] * len(people), simulate, PEOPLE, alternatives=[0, 1], **settings, rng=seed
        )
        for seed in range(count)
    ]


def tally(reports: list[rsc.Audit], outcome: str) -> str:
    return f"{sum(report.outcome == outcome for report in reports)} of {len(reports)} {outcome}"


def cost(reports: list[rsc.Audit]) -> str:
    return f"a median of {np.median([report.samples for report in reports]):,.0f} samples"


def main(count: int, names: list[str]) -> None:
    for name in names or [*LAWS, *EVERYONE]:
        if name in EVERYONE:
            law, wrong = EVERYONE[name]
            reports = audits(law, 1, count)
            right = "refuted" if wrong == "certified" else "certified"
            print(
                f"{name}: wrongly {tally(reports, wrong)}; {tally(reports, right)}, in {cost(reports)}",
                flush=True,
            )
            continue
        law = LAWS[name]
        print(f"{name}, 6% badly served: {tally(audits(law, 0.06, count), 'certified')}", flush=True)
        print(f"{name}, 4% badly served: {tally(audits(law, 0.04, count), 'refuted')}", flush=True)
        perfect = audits(law, 0, max(count // 5, 1))
        print(f"{name}, nobody: {tally(perfect, 'certified')}, in {cost(perfect)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rsc.RunWarning)  # a warning does not make a wrong verdict right
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60, sys.argv[2:])
