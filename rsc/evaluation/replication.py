"""Many runs of a procedure at once, from their sufficient statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rsc import _validation
from rsc._validation import Seed
from rsc.constants.inputs import ConstantInputs
from rsc.evaluation.problem import Problem, require_problem
from rsc.policy.policy import Policy, linear_form
from rsc.procedures import procedure_named
from rsc.procedures.protocol import Procedure, Truth

_CELLS = 2**16  # replications x alternatives x design points drawn at once, to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Replications:
    """The policies from R runs of a method.

    Attributes
    ----------
    coefficients : (R, k, d) array
        Run r predicts ``(x - center) @ coefficients[r, i]`` for alternative i, where x is a row of
        `Covariates.matrix`.
    samples : (R,) array
        Each run's total sample size.
    center : (d,) array or 0
        Zero in the intercept's place.
    h : float or None
        The critical constant, if there was one.

    Examples
    --------
    >>> from rsc.evaluation import Replications
    >>> import numpy as np
    >>> Replications(np.zeros((100, 2, 4)), samples=np.full(100, 80))
    Replications(R=100, k=2, d=4)
    """

    coefficients: np.ndarray
    samples: np.ndarray
    center: np.ndarray | float = field(default=0.0, kw_only=True)
    h: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if np.ndim(self.coefficients) != 3 or np.shape(self.samples) != np.shape(self.coefficients)[:1]:
            raise ValueError("coefficients must have the shape (R, k, d), and samples the shape (R,)")

    def __repr__(self) -> str:
        return "Replications(R={}, k={}, d={})".format(*self.coefficients.shape)


def stack(policies: Replications | Sequence[Policy], problem: Problem) -> Replications:
    """Bring policies into the form of `Replications`, and see that they belong to `problem`."""
    require_problem(problem)
    if not isinstance(policies, Replications):
        if (
            not isinstance(policies, Sequence)
            or not policies
            or not all(isinstance(p, Policy) for p in policies)
        ):
            raise ValueError("policies must be the result of replicate, or a list of rsc.Policy")
        columns, centers, fitted = zip(*map(linear_form, policies), strict=True)
        if set(columns) != {problem.covariates.columns}:
            raise ValueError(f"the policies must have the problem's terms, {problem.covariates.columns}")
        if any(p.minimize or p.alternatives != policies[0].alternatives for p in policies):
            raise ValueError(
                "the policies must maximize over the same alternatives. Negate costs to score them"
            )
        coefficients = np.array(fitted)
        coefficients[:, :, 0] += [own @ (centers[0] - c) for own, c in zip(fitted, centers, strict=True)]
        samples = np.array([p.total_samples for p in policies])
        policies = Replications(coefficients, samples, center=centers[0], h=policies[0].h)
    if policies.coefficients.shape[1:] != (problem.k, len(problem.covariates.columns)):
        raise ValueError(f"{policies} do not have the alternatives and terms of {problem}")
    return policies


def replicate(
    problem: Problem,
    procedure: str = "ts+",
    *,
    target: str = "average",
    h: float | None = None,
    replications: int = 10_000,
    rng: Seed = None,
) -> Replications:
    """Run a procedure many times on a problem with normal errors (chapter 10).

    At each design point the first-stage mean is normal, its sum of squares is an independent multiple of a
    chi-square, and the second-stage mean is normal. Drawing those three numbers in place of every output
    gives policies with exactly the law of `rsc.select`'s. The means need not be linear. For the paired
    procedure the means are jointly normal, and the sums of squares and products are a Wishart matrix. A
    sequential run draws two numbers a point in each round, and takes milliseconds where the others take
    microseconds, so ask for fewer.

    Parameters
    ----------
    problem : Problem
        What to solve.
    procedure, target, h
        As for `rsc.select`.
    replications : int
        How many runs, R.
    rng : seed or Generator, optional
        The source of randomness.

    Examples
    --------
    >>> from rsc.evaluation import replicate
    >>> from rsc.problems import linear
    >>> replicate(linear.problem(0), "ts", replications=100, rng=1)
    Replications(R=100, k=5, d=4)
    """
    require_problem(problem)
    count = _validation.whole_number("replications", replications, 1)
    kind, generator = procedure_named(procedure), _validation.generator(rng)
    regression, population = problem.regression, problem.covariates.population
    goal = ConstantInputs(regression, population, target, k=problem.k, n0=problem.n0, alpha=problem.alpha)
    h = kind.constant(goal).h if h is None else _validation.positive_number("h", h)
    method = kind(regression, problem.k, h, problem.delta, problem.n0, problem.alpha)
    method.prepare(goal, generator)
    return run_many(method, problem.truth, count, generator)


def run_many(method: Procedure, truth: Truth, count: int, generator: np.random.Generator) -> Replications:
    """Replicate a procedure whose settings have been checked."""
    coefficients, samples = np.empty((count, method.k, method.regression.d)), np.empty(count)
    block = max(_CELLS // truth.means.size, 1)
    for start in range(0, count, block):
        runs = slice(start, min(start + block, count))
        coefficients[runs], samples[runs] = method.replicate(truth, runs.stop - start, generator)
    return Replications(coefficients, samples, center=method.regression.center, h=method.h)
