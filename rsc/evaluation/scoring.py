"""Score policies against the truth: PCS, regret and sample size, each with a standard error."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsc import _validation
from rsc._validation import Seed
from rsc.covariates.features import Points, grid
from rsc.covariates.populations import Independent
from rsc.designs import worst_case
from rsc.evaluation.problem import Problem
from rsc.evaluation.replication import Replications, replicate, stack
from rsc.files.table import reading
from rsc.policy import Policy

_GROUPS = 200  # of runs; a group shares one fresh sample of individuals
_SUSPECTS = 64  # individuals, and corners, that are examined closely in the search for the worst
_SCORES = 2**18  # predictions made at once
_FEW = 16  # alternatives, up to which a pass over each is faster than argmax along so short an axis


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error.

    Examples
    --------
    >>> from rsc.evaluation import Estimate
    >>> Estimate(0.95812, 0.00083)
    0.95812 ± 0.00083
    """

    value: float
    se: float

    def __repr__(self) -> str:
        if not 0 < self.se < np.inf:
            return f"{self.value:,.10g} ± {self.se:g}"
        digits = max(0, 1 - int(np.floor(np.log10(self.se))))
        return f"{self.value:,.{digits}f} ± {self.se:,.{digits}f}"


@dataclass(frozen=True)
class Evaluation:
    """How a method performed over many macro-replications.

    Attributes
    ----------
    pcs_average : Estimate
        PCS_E, the chance that a random individual's regret is strictly below delta.
    pcs_worst : Estimate
        PCS(x) for the hardest individual found among the corners and the test sample. Each half of the runs
        is scored on the individual that the other half found, so the search does not bias the estimate down.
        PCS_min is at most this.
    regret : Estimate
        The mean shortfall of the chosen alternative from the best.
    samples : Estimate
        The mean total sample size.
    h : float or None
        The critical constant, if there was one.
    replications : int
        The number of runs.

    Examples
    --------
    >>> from rsc.evaluation import evaluate
    >>> from rsc.problems import linear
    >>> evaluate(linear.problem(0), "ts", replications=200, rng=1).replications
    200
    """

    pcs_average: Estimate
    pcs_worst: Estimate
    regret: Estimate
    samples: Estimate
    h: float | None
    replications: int

    def __repr__(self) -> str:
        rows = [
            f"  {name:<12} {getattr(self, name)}"
            for name in ("pcs_average", "pcs_worst", "regret", "samples")
        ]
        constant = "" if self.h is None else f", h = {self.h:.4g}"
        return "\n".join([f"Evaluation of {self.replications:,} macro-replications{constant}", *rows])


def regret_limit(delta: float, means: np.ndarray) -> float:
    """Return the computed regret below which a selection is correct.

    Under slippage every wrong choice has a regret of exactly delta. Rounding must not make it less.
    """
    return float(delta - (1e-9 * delta + 16 * np.finfo(float).eps * np.abs(means).max()))


@dataclass(frozen=True)
class _Individuals:
    """Test individuals: their centered rows of the model, and what each alternative costs them."""

    rows: np.ndarray  # (n, d)
    regrets: np.ndarray  # (n, k)
    limit: float  # a regret below this is a correct selection

    @classmethod
    def at(cls, points: Points, problem: Problem, runs: Replications) -> "_Individuals":
        rows, means = problem.covariates.matrix(points) - runs.center, problem.means_at(points)
        if not len(rows):
            raise ValueError("there are no individuals to score the policies on")
        regrets = means.max(axis=1, keepdims=True) - means
        return cls(np.ascontiguousarray(rows), regrets, regret_limit(problem.delta, means))

    def __getitem__(self, which: slice | np.ndarray) -> "_Individuals":
        return _Individuals(self.rows[which], self.regrets[which], self.limit)

    def outcomes(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each run's share of correct selections, its mean regret, and each individual's PCS."""
        (count, k, _), n = coefficients.shape, len(self.rows)
        correct, regret, individual = np.zeros(count), np.zeros(count), np.zeros(n)
        height = min(n, 1024)
        width = max(_SCORES // (height * k), 1)
        for top in range(0, n, height):
            rows, regrets = self.rows[top : top + height], self.regrets[top : top + height]
            offsets = k * np.arange(len(rows))
            for left in range(0, count, width):
                block = slice(left, left + width)
                lost = regrets.take(_choices(coefficients[block], rows) + offsets)
                good = lost < self.limit
                correct[block] += good.sum(axis=1)
                regret[block] += lost.sum(axis=1)
                individual[top : top + height] += good.sum(axis=0)
        return correct / n, regret / n, individual / count


def _choices(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the (R, n) alternatives that R policies choose for n rows. A tie goes to the first."""
    count, k, d = coefficients.shape
    if k > _FEW:
        return (rows @ coefficients.reshape(-1, d).T).reshape(len(rows), count, k).argmax(axis=2).T
    best, choices = coefficients[:, 0] @ rows.T, np.zeros((count, len(rows)), dtype=np.uint8)
    for i in range(1, k):
        predictions = coefficients[:, i] @ rows.T
        np.maximum(choices, (predictions > best) * np.uint8(i), out=choices)
        np.maximum(best, predictions, out=best)
    return choices


def _mean(groups: Sequence[np.ndarray]) -> Estimate:
    """Average over independent groups of nearly equal size, whose members may be dependent."""
    return Estimate(
        float(np.concatenate(groups).mean()),
        float(np.std([group.mean() for group in groups], ddof=1) / np.sqrt(len(groups))),
    )


def _independent_mean(values: np.ndarray) -> Estimate:
    return Estimate(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))


def _corners(problem: Problem) -> np.ndarray:
    """Return the encoded corners that are likeliest to be hard, if the population has corners."""
    features, population = problem.covariates.features, problem.covariates.population
    bounded = all(variable.bounded for variable in features.variables)
    axes = [variable.extremes() for variable in features.variables]
    if bounded and isinstance(population, Independent) and prod(map(len, axes)) <= _SUSPECTS:
        corners = grid(axes)
        return corners[features.defined(corners)]
    if bounded and features.linear:
        return worst_case.search(problem.regression, population)[0][None]
    return np.empty((0, len(axes)))


def score(
    policies: Replications | Sequence[Policy],
    problem: Problem,
    *,
    test: int | pd.DataFrame = 500,
    rng: Seed = None,
) -> Evaluation:
    """Score independent runs of a method against a problem's true means (chapter 10).

    Parameters
    ----------
    policies : Replications or list of Policy
        Two or more runs. A policy's alternatives are matched to the problem's by position.
    problem : Problem
        Only its population, means and delta matter here.
    test : int or DataFrame
        A number: the runs are split into up to 200 groups, each scored on that many fresh individuals, and
        the standard errors cover both kinds of randomness. A DataFrame: every run is scored on its rows,
        which then stand for the population.
    rng : seed or Generator, optional
        The source of the fresh individuals.

    Examples
    --------
    >>> from rsc.evaluation import replicate, score
    >>> from rsc.problems import linear
    >>> problem = linear.problem(0)
    >>> result = score(replicate(problem, "ts", replications=1000, rng=1), problem, rng=2)
    >>> result.pcs_worst.value < 0.8 and result.pcs_average.value > 0.94
    True
    """
    runs = stack(policies, problem)
    count = _validation.whole_number("the number of replications", len(runs.samples), 2)
    features = problem.covariates.features
    if reading.is_table(test):
        test = features.frame(test, "test")
        batches = np.array_split(runs.coefficients, 2)
        everyone = _Individuals.at(test, problem, runs)
        corners, members = np.arange(0), [np.arange(len(test))] * 2
    else:
        batches = np.array_split(runs.coefficients, min(count, _GROUPS))
        n = _validation.whole_number("test", test, 1) * len(batches)
        drawn = np.vstack(
            [problem.covariates.population.draw(n, _validation.generator(rng)), _corners(problem)]
        )
        everyone = _Individuals.at(features.decode(drawn), problem, runs)
        corners, members = np.arange(n, len(drawn)), np.split(np.arange(n), len(batches))
    correct, regret, individual = zip(
        *(everyone[which].outcomes(batch) for which, batch in zip(members, batches, strict=True)), strict=True
    )

    middle = len(batches) // 2
    halves = np.split(runs.coefficients, [sum(map(len, batches[:middle]))])
    at_worst = []
    for side, groups in enumerate((slice(middle), slice(middle, None))):
        hardest = np.concatenate(members[groups])[np.argsort(np.concatenate(individual[groups]))[:_SUSPECTS]]
        suspects = everyone[np.r_[corners, hardest]]
        worst = suspects.outcomes(halves[side])[2].argmin()
        at_worst.append(suspects[worst : worst + 1].outcomes(halves[1 - side])[0])

    def average(groups: Sequence[np.ndarray]) -> Estimate:
        return _independent_mean(np.concatenate(groups)) if isinstance(test, pd.DataFrame) else _mean(groups)

    worst_pcs, samples = _independent_mean(np.concatenate(at_worst)), _independent_mean(runs.samples)
    return Evaluation(average(correct), worst_pcs, average(regret), samples, runs.h, count)


def pcs_at(policies: Replications | Sequence[Policy], problem: Problem, points: Points) -> pd.DataFrame:
    """Estimate PCS(x) at each of `points`: the share of runs whose regret there is strictly below delta.

    Returns a DataFrame with the columns ``pcs`` and ``se``, one row for each point.

    Examples
    --------
    >>> from rsc.evaluation import pcs_at, replicate
    >>> from rsc.problems import linear
    >>> problem = linear.problem(7)
    >>> runs = replicate(problem, "ts", replications=10_000, rng=1)
    >>> pcs_at(runs, problem, {"x2": [0.25, 1.0]}).round(1)
       pcs   se
    0  1.0  0.0
    1  0.8  0.0
    """
    runs = stack(policies, problem)
    pcs = _Individuals.at(points, problem, runs).outcomes(runs.coefficients)[2]
    index = points.index if isinstance(points, pd.DataFrame) else None
    return pd.DataFrame({"pcs": pcs, "se": np.sqrt(pcs * (1 - pcs) / len(runs.samples))}, index=index)


def evaluate(
    problem: Problem,
    procedure: str = "ts+",
    *,
    target: str = "average",
    h: float | None = None,
    replications: int = 10_000,
    test: int | pd.DataFrame = 500,
    rng: Seed = None,
) -> Evaluation:
    """Run a procedure many times and score it: `replicate`, then `score`, on separate random streams.

    Examples
    --------
    >>> from rsc.evaluation import evaluate
    >>> from rsc.problems import linear
    >>> result = evaluate(linear.problem(0), "ts", rng=1)
    >>> round(result.h, 3), round(result.pcs_average.value, 2)
    (3.39, 0.96)
    """
    for_runs, for_test = _validation.generator(rng, spawning=True).spawn(2)
    runs = replicate(problem, procedure, target=target, h=h, replications=replications, rng=for_runs)
    return score(runs, problem, test=test, rng=for_test)
