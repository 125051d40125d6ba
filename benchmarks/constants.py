"""The benchmark's h, beside the published method written plainly.

The baseline is the method of the authors' code: nested adaptive quadrature on an 11-point grid in each
covariate. It is timed at 25 points, and scaled to the root finder's nine passes over the grid. Our time
includes building the table.
"""

import math

import numpy as np
from scipy import integrate, optimize
from timing import race

import rsc
from rsc.constants.slepian import slepian_curve
from rsc.problems import linear

PROBLEM = linear.problem(0)
DOF = 50 * 8 - 4
GRID = rsc.designs.factorial(dict.fromkeys(PROBLEM.covariates.names, np.linspace(0, 1, 11)))
LEVERAGES = rsc.designs.leverage(PROBLEM.design, PROBLEM.covariates, GRID)
TIMED = 25  # of the grid's 1,331 points
LOG_NORMALIZER = math.lgamma(DOF / 2) + DOF / 2 * math.log(2)


def plain_bound(h: float, leverage: float) -> float:
    """Nested adaptive quadrature. It is helped by scalar functions from `math`, and by a finite range."""

    def density(t: float) -> float:
        return math.exp((DOF / 2 - 1) * math.log(t) - t / 2 - LOG_NORMALIZER)

    def inner(s: float, t: float) -> float:
        return math.erfc(-h / math.sqrt(2 * DOF * (1 / t + 1 / s) * leverage)) / 2 * density(s)

    def outer(t: float) -> float:
        return integrate.quad(inner, 100, 1000, args=(t,))[0] ** (PROBLEM.k - 1) * density(t)

    return float(integrate.quad(outer, 100, 1000)[0])


def from_scratch(problem: rsc.evaluation.Problem, procedure: str = "ts", target: str = "average") -> float:
    slepian_curve.cache_clear()
    return problem.critical_constant(procedure, target)


def main() -> None:
    # The number of passes over the grid that a root finder needs, counted on the quick table.
    curve, ends = slepian_curve(PROBLEM.k, DOF, 1, 1e-13), GRID.isin([0, 1]).sum(axis=1).to_numpy()
    weights = 0.5**ends / 1000
    search = optimize.root_scalar(
        lambda h: weights @ curve.error(h / np.sqrt(LEVERAGES)) - 0.05, bracket=(2, 5), xtol=1e-4
    )
    part = np.random.default_rng(1).choice(LEVERAGES, TIMED)
    gap = max(abs(1 - plain_bound(3.4, v) - curve.error(3.4 / np.sqrt(v))) for v in part)
    plain, ours = race(lambda: [plain_bound(3.4, v) for v in part], lambda: from_scratch(PROBLEM))
    plain *= len(LEVERAGES) / TIMED * search.function_calls
    print(f"plain quadrature agrees to {gap:.0e}, and needs {search.function_calls} passes over the grid")
    print(f"plain quadrature, extrapolated            {plain:9.1f} s")
    print(f"critical_constant, with its table         {ours:9.4f} s   ratio {plain / ours:,.0f}")

    large = linear.problem(12)
    times = race(lambda: from_scratch(large, "ts+"), lambda: from_scratch(large, "ts+", "worst"))
    print("Problem 12, TS+: average target {:.3f} s, worst-case target {:.3f} s".format(*times))


if __name__ == "__main__":
    main()
