"""The exact procedures: the stages are weighted to free the error's law of the variances (chapter 18).

The notation and the two stages are those of `ts`.
"""

import numpy as np
from scipy import special

from rsc.constants.dudewicz_dalal import student_curve
from rsc.constants.error_curve import negligible
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.student_sums import StudentSum
from rsc.procedures.ts import TS, Stages, TSPlus

_INCREDIBLE = 1e-17  # the chance, with normal errors, of a gap between the stages that we refuse to magnify
_NOISY = "The best alternative's variance must not be zero."


class ExactPlus(TSPlus):
    name = "exact+"
    title = name
    assumptions = f"{TSPlus.assumptions} {_NOISY}"
    needs_noise = True

    @classmethod
    def constant(cls, inputs: ConstantInputs) -> Constant:
        dof = cls.degrees_of_freedom(inputs.n0, inputs.regression)
        m = inputs.regression.m
        if cls.pooled or m == 1:
            return inputs.by_leverage(student_curve(inputs.k, dof, negligible(inputs.alpha)))
        return inputs.by_sums(StudentSum(inputs.k, dof, m, inputs.alpha))

    def sample_sizes(self, variances: np.ndarray) -> np.ndarray:
        return self.stein(variances, self.n0 + 1)  # there must be a second stage to weight

    def share(self, stages: Stages) -> np.ndarray:
        """Tilt the weight to the second stage, for a variance of sigma^2 delta^2 / (h^2 S^2).

        Tilting it to the first stage would do as well, but this way the estimate stays between the two means
        unless h S < delta.
        """
        plain = super().share(stages)
        balance = np.sqrt(self.n0 * plain)  # the gap between the stages has the deviation sigma / balance
        needed = np.sqrt(stages.variances) * (self.h / self.delta)  # the root of the N that needs no tilt
        slack = np.sqrt(np.maximum(1 - needed**2 / stages.sizes, 0))
        tilt = balance * slack / np.maximum(needed, 1e-290)
        return plain + np.where(self._looks_normal(stages, balance), tilt, 0)

    def _looks_normal(self, stages: Stages, balance: np.ndarray) -> np.ndarray:
        """Say where the tilt, which grows like 1 / S, would magnify nothing but normal noise.

        That is not so where S is zero but for rounding, or the stages are too far apart for S to explain.
        """
        sd = np.sqrt(stages.variances)
        level = np.abs(stages.first)
        if self.pooled:
            level = level.max(axis=-1, keepdims=True)
        noisy = sd > max(self.n0, 64) * np.finfo(float).eps * level
        dof = self.degrees_of_freedom(self.n0, self.regression)
        limit = -special.stdtrit(dof, _INCREDIBLE / 2)
        credible = np.abs(stages.second - stages.first) * balance <= limit * sd
        return noisy & credible


class Exact(ExactPlus):
    name = "exact"
    title = name
    assumptions = f"{TS.assumptions} {_NOISY}"
    pooled = True
