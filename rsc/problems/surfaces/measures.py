"""One row of Table 3: run TS on the 100 problems, and sum up each measure with its standard errors.

The table gives the mean and the standard deviation, over the problems, of each problem's mean of a measure.
"""

from typing import NamedTuple

import numpy as np

from rsc.evaluation import Problem
from rsc.evaluation.individuals import regret_limit
from rsc.evaluation.replication import Replications, run_many
from rsc.problems.surfaces.authors import problems
from rsc.problems.surfaces.fields import DELTA, Floats, nodes
from rsc.problems.surfaces.planes import score_planes
from rsc.procedures.protocol import Truth
from rsc.procedures.ts import TS

MEASURES = ("samples", "pcs", "regret")

_PAPER_RUNS = 1000  # of each problem
_PAPER_INDIVIDUALS = 10_000  # on which the paper scores each problem
_PROBE = 100  # runs, and individuals, that measure how much individuals differ


class Results(NamedTuple):
    """Arrays with a row for each of the `MEASURES`, and a column for each problem."""

    means: Floats
    between_runs: Floats  # the variance of one run's figure
    between_individuals: Floats  # the variance of one individual's figure


def run_problems(pool: Floats, whole: Problem, h: float, count: int, rng: np.random.Generator) -> Results:
    """Run TS `count` times on each choice of five surfaces. `whole` is the problem of the whole pool."""
    truth = whole.truth
    means = []
    between_runs = []
    between_individuals = []
    for chosen in problems():
        method = TS(whole.regression, len(chosen), h, whole.delta, whole.n0, whole.alpha)
        truth_of_five = Truth(truth.means[chosen], truth.sd[chosen], truth.mixing[chosen])
        runs = run_many(method, truth_of_five, count, rng)
        five = pool[chosen]
        pcs, regret = score_planes(runs, five)
        outcomes = np.array([runs.samples, pcs, regret])
        means.append(outcomes.mean(axis=1))
        between_runs.append(outcomes.var(axis=1, ddof=1))
        between_individuals.append(_variances_between_individuals(runs, five, rng))
    return Results(np.transpose(means), np.transpose(between_runs), np.transpose(between_individuals))


def _variances_between_individuals(runs: Replications, five: Floats, rng: np.random.Generator) -> list[float]:
    """Estimate the variance of each measure over individuals, which scoring on a sample of them adds."""
    places = rng.integers(five[0].size, size=_PROBE)
    means = five.reshape(len(five), -1)[:, places]  # (k, individuals)
    points = nodes(five.ndim)[places]
    rows = np.insert(points, 0, 1, axis=1) - runs.center
    predictions = runs.coefficients[:_PROBE] @ rows.T  # (runs, k, individuals)
    chosen = predictions.argmax(axis=1)
    regret = means.max(axis=0) - means[chosen, np.arange(_PROBE)]
    correct = regret < regret_limit(DELTA, five)
    return [
        0.0,  # the sample size does not depend on the individual
        correct.mean(axis=0).var(ddof=1),
        regret.mean(axis=0).var(ddof=1),
    ]


def summarize(results: Results, count: int) -> dict[tuple[str, str], float]:
    """Return the row's figures, by the two levels of the table's columns, such as ("se", "pcs_sd")."""
    means = results.means
    our_variances = results.between_runs / count
    their_variances = results.between_runs / _PAPER_RUNS + results.between_individuals / _PAPER_INDIVIDUALS
    figures = {
        "value": (means.mean(axis=1), means.std(axis=1, ddof=1)),
        "se": _standard_errors(means, our_variances),
        "published_se": _standard_errors(means, their_variances),
    }
    row = {}
    for kind, (of_mean, of_sd) in figures.items():
        for i, measure in enumerate(MEASURES):
            row[kind, measure] = of_mean[i]
            row[kind, f"{measure}_sd"] = of_sd[i]
    return row


def _standard_errors(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the standard errors of each row's mean and standard deviation, given its entries' variances."""
    n = means.shape[1]
    variance_of_mean = variances.sum(axis=1) / n**2

    # The delta method: `slopes` are the derivatives of a row's standard deviation by its entries.
    deviations = means - means.mean(axis=1, keepdims=True)
    sd = means.std(axis=1, ddof=1, keepdims=True)
    slopes = np.divide(deviations, (n - 1) * sd, out=np.zeros_like(means), where=sd > 0)
    variance_of_sd = (slopes**2 * variances).sum(axis=1)
    return np.sqrt(variance_of_mean), np.sqrt(variance_of_sd)
