"""From one individual's chance of a wrong selection to the h that meets a target."""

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


class Constant(NamedTuple):
    h: float
    excess: float = 0.0  # the most by which a bound on the worst case may have raised h, as a fraction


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
        self.rtol = None if self.rtol is None else _validation.positive_number("rtol", self.rtol)
        _limits.require("first-stage runs", self.n0, f"n0 = {self.n0:,}")

    def by_leverage(self, curve: ErrorCurve) -> Constant:
        """Solve for h where the chance of an error is `curve` at h / sqrt(leverage)."""
        if self.target == "worst":
            _, lower, upper = worst_case.search(self.regression, self.population)
            h = curve.solve(self.alpha, np.array([upper]), np.ones(1))
            return Constant(h, float(np.sqrt(upper / lower) - 1))
        rtol = self.rtol or (1e-4 if len(self.regression.features.names) <= 5 else 1e-3)
        return Constant(averaging.solve(curve, self.alpha, self.regression, self.population, rtol))

    def by_sums(self, contest: StudentSum) -> Constant:
        """Solve for h where a prediction's error is a weighted sum of Student variables."""
        rtol = self.rtol or 1e-3
        if self.regression.d == 1:  # everyone has the same weights, 1 / m
            return Constant(contest.laws(np.full((1, contest.m), 1 / contest.m)).solve(np.ones(1), 1.0))
        if self.target == "worst":
            lower, upper = exact_worst.solve(contest, self.regression, self.population, 0.4 * rtol)
            return Constant(upper, upper / lower - 1)
        return Constant(exact_average.solve(contest, self.regression, self.population, rtol))
