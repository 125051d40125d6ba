"""How well the allocation rules select: with some subjects at random, and with a more accurate index.

Name the studies to run, from "guide", "mars" and "pipeline". By default all run.
That takes about 9 minutes. "pipeline" pairs 3,000 trials on MARS, and 2,000 on the others, of 600 subjects.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rsc
from rsc import bayes
from rsc.problems import linear, mars

RULES = {
    "epsilon 0": bayes.FEVIMC(),
    "epsilon 0.25": bayes.FEVIMC(epsilon=0.25),
    "epsilon 0.5": bayes.FEVIMC(epsilon=0.5),
    "epsilon 0.75": bayes.FEVIMC(epsilon=0.75),
    "top-two": bayes.TopTwoThompson(),
    "Thompson": bayes.Thompson(),
    "random": bayes.Random(),
}


def report(title: str, model: bayes.Model, rules: dict[str, Any], horizon: int = 600, **more: Any) -> None:
    """Print each rule's final EOC in thousandths, and its paired difference from the first rule's."""
    result = bayes.replicate(model, rules, horizon=horizon, sizes=[horizon], rng=1, **more)
    first = next(iter(rules))
    differences = {name: result.difference(name, first).iloc[0] for name in rules}
    table = pd.DataFrame(differences).T
    table.insert(0, "EOC", result.eoc.iloc[0])
    table.insert(1, "EOC se", result.eoc_se.iloc[0])
    table *= 1e3
    table["seconds"] = result.seconds
    print(title, table.round(2).to_string(), "", sep="\n", flush=True)


def guide() -> None:
    people = rsc.Covariates({"x2": stats.uniform(), "x3": stats.uniform()})
    model = bayes.Model(range(5), people, noise_variance=4, prior_covariance=4, contexts=1024)
    problems = {
        "Crossing": [[1, 0, 0], [1.5, -2, 0], [-0.5, 2, 0], [1.5, 0, -2], [-0.5, 0, 2]],
        "Two contenders": [[0, 1, 0], [0, 0, 1], [-3, 1, 1], [-3, 1, 0], [-3, 0, 1]],
        "Slippage": linear.slippage(5, 3, 0.5),
        "From the prior": None,
    }
    for name, truth in problems.items():
        report(name, model, RULES, horizon=1355, truth=truth, replications=300)


def on_mars() -> None:
    report("MARS", mars.model(continuous=True), RULES, truth=mars.truth(), replications=4000)


def pipeline() -> None:
    def estimators(eta_off: int) -> dict[str, bayes.FEVIMC]:
        return {
            "importance=False": bayes.FEVIMC(eta_off=eta_off),
            "importance=True": bayes.FEVIMC(eta_off=eta_off, importance=True),
        }

    rules = estimators(10) | {"epsilon 0.25": bayes.FEVIMC(epsilon=0.25)}
    report(
        "MARS, delay 50", mars.model(continuous=True), rules, truth=mars.truth(), delay=50, replications=3000
    )
    model = bayes.Model(range(5), rsc.Covariates(), noise_variance=1, prior_covariance=1)
    for name, truth in {"from the prior": None, "slippage": 0.2 * np.eye(5)[0]}.items():
        report(f"Five arms, {name}, delay 50", model, estimators(1), truth=truth, delay=50, replications=2000)


if __name__ == "__main__":
    studies = {"guide": guide, "mars": on_mars, "pipeline": pipeline}
    for study in sys.argv[1:] or studies:
        studies[study]()
