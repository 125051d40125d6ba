"""What the constant h depends on, and which method solves for it under each target (chapters 6 and 18)."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from rsc import _limits, _validation
from rsc.constants import averaging, exact_average, exact_worst
from rsc.constants.error_curve import ErrorCurve
from rsc.constants.student_sums import StudentSum
from rsc.covariates.populations import Population
from rsc.designs import worst_case
from rsc.designs.regression import Regression

_FINE_RTOL = 1e-4  # the default where it is cheap: for an error curve and few covariates
_FEW_COVARIATES = 5
_COARSE_RTOL = 1e-3  # the default elsewhere
_WORST_CASE_GAP = 0.4  # the search for the hardest individual stops within this share of rtol


class Constant(NamedTuple):
    """A value of h, and the most by which a bound on the worst case may have raised it, as a fraction."""

    h: float
    excess: float = 0.0


@dataclass
class ConstantInputs:
    """All that h can depend on. It checks the user's arguments, for every public function that takes them."""

    regression: Regression
    population: Population
    target: str
    _: KW_ONLY
    k: int
    n0: int
    alpha: float
    rtol: float | None = None

    def __post_init__(self) -> None:
        self.target = _validation.one_of("target", self.target, _validation.TARGETS)
        self.k = _validation.whole_number("k, the number of alternatives,", self.k, 2)
        self.alpha = _validation.error_probability(self.alpha, self.k)
        self.n0 = _validation.whole_number("n0", self.n0, 2)
        if self.rtol is not None:
            self.rtol = _validation.positive_number("rtol", self.rtol)
        _limits.require("first-stage runs", self.n0, f"n0 = {self.n0:,}")

    def by_leverage(self, curve: ErrorCurve) -> Constant:
        """Solve for h where the chance of an error is `curve` at h / sqrt(leverage)."""
        if self.target == "worst":
            highest = worst_case.search(self.regression, self.population)
            h = curve.solve_at(self.alpha, highest.upper)
            excess = np.sqrt(highest.upper / highest.lower) - 1
            return Constant(h, float(excess))

        few = len(self.regression.features.names) <= _FEW_COVARIATES
        rtol = self.rtol or (_FINE_RTOL if few else _COARSE_RTOL)
        h = averaging.solve(curve, self.alpha, self.regression, self.population, rtol)
        return Constant(h)

    def by_sums(self, sums: StudentSum) -> Constant:
        """Solve for h where a prediction's error is a weighted sum of Student variables."""
        if self.regression.d == 1:  # with only an intercept, everyone has the same weights
            weights = np.full((1, sums.m), 1 / sums.m)
            h = sums.distributions(weights).solve(np.ones(1), guess=1.0)
            return Constant(h)

        rtol = self.rtol or _COARSE_RTOL
        if self.target == "worst":
            lower, upper = exact_worst.solve(sums, self.regression, self.population, _WORST_CASE_GAP * rtol)
            return Constant(upper, upper / lower - 1)
        h = exact_average.solve(sums, self.regression, self.population, rtol)
        return Constant(h)
