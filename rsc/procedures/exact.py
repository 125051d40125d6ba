"""The exact procedures: the stages are weighted to free the error's law of the variances (chapter 18)."""

import numpy as np
from scipy import special

from rsc.constants.dudewicz_dalal import student_curve
from rsc.constants.error_curve import negligible
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.student_sums import StudentSum
from rsc.procedures.ts import TS, TSPlus

_INCREDIBLE = 1e-17  # the chance, with normal errors, of a gap between the stages that we refuse to magnify
_NOISY = "The best alternative's variance must not be zero."


class ExactPlus(TSPlus):
    name = title = "exact+"
    assumptions = f"{TSPlus.assumptions} {_NOISY}"

    @classmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        dof, m = cls.degrees_of_freedom(goal.n0, goal.regression), goal.regression.m
        if cls.pooled or m == 1:
            return goal.by_leverage(student_curve(goal.k, dof, negligible(goal.alpha)))
        return goal.by_sums(StudentSum(goal.k, dof, m, goal.alpha))

    def sample_sizes(self, variances: np.ndarray) -> np.ndarray:
        return self.stein(variances, self.n0 + 1)  # there must be a second stage to weight

    def share(
        self, first: np.ndarray, second: np.ndarray, sizes: np.ndarray, variances: np.ndarray
    ) -> np.ndarray:
        """Tilt the weight to the second stage, for a variance of sigma^2 delta^2 / (h^2 S^2).

        Tilting it to the first stage would do as well, but this way the estimate stays between the two means
        unless h S < delta. The tilt grows like 1 / S, so the plain mean is kept where it would magnify
        something other than normal noise: where S is zero but for rounding, and where the stages are too far
        apart for S to explain.
        """
        level = np.abs(first).max(axis=-1, keepdims=True) if self.pooled else np.abs(first)
        sd, plain = np.sqrt(variances), super().share(first, second, sizes, variances)
        noisy = sd > max(self.n0, 64) * np.finfo(float).eps * level
        balance = np.sqrt(self.n0 * plain)  # the gap's standard deviation is sigma / balance
        limit = -special.stdtrit(self.degrees_of_freedom(self.n0, self.regression), _INCREDIBLE / 2)
        credible = np.abs(second - first) * balance <= limit * sd
        needed = sd * (self.h / self.delta)  # the root of the sample size that would need no tilt
        slack = np.sqrt(np.maximum(1 - needed**2 / sizes, 0))
        return plain + np.where(noisy & credible, balance * slack / np.maximum(needed, 1e-290), 0)


class Exact(ExactPlus):
    name = title = "exact"
    assumptions, pooled = f"{TS.assumptions} {_NOISY}", True
