"""Procedures TS and TS+ of Shen, Hong and Zhang (chapters 4 and 5).

Notation:
    n0      the first stage's outputs of each alternative at each design point
    S^2     the variance that those outputs estimate
    N       the outputs of both stages together: max(ceil(h^2 S^2 / delta^2), n0)

Arrays end in an axis of m design points. The formulas are vectorized over any axes before it, so one
experiment and a million macro-replications run the same code.
"""

from typing import NamedTuple

import numpy as np

from rsc.constants.error_curve import negligible
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.slepian import slepian_curve
from rsc.designs.regression import Regression
from rsc.engine.reducers import MEANS, MOMENTS
from rsc.engine.rounds import Round, block_length, separately
from rsc.procedures.protocol import Procedure, Truth

_LINEAR = "It assumes means that are linear in the model's terms, and independent normal errors"
_BLOCKS = 128  # into which the second stage is cut, roughly


class Stages(NamedTuple):
    """All that the estimate needs of the two stages."""

    first: np.ndarray  # the first stage's means
    second: np.ndarray  # the second's alone. Where there was none, any finite number
    sizes: np.ndarray  # N
    variances: np.ndarray  # S^2


class TSPlus(Procedure):
    """Each alternative has a variance of its own at each design point."""

    name = "ts+"
    title = "TS+"
    assumptions = f"{_LINEAR}."

    @classmethod
    def degrees_of_freedom(cls, n0: int, regression: Regression) -> int:
        if cls.pooled:
            return n0 * regression.m - regression.d
        return n0 - 1

    @classmethod
    def constant(cls, inputs: ConstantInputs) -> Constant:
        dof = cls.degrees_of_freedom(inputs.n0, inputs.regression)
        estimates = 1 if cls.pooled else inputs.regression.m  # of the variance, for each alternative
        return inputs.by_leverage(slepian_curve(inputs.k, dof, estimates, negligible(inputs.alpha)))

    def variances(self, means: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return S^2, given each point's first-stage mean and its sum of squares about that mean.

        The last axis has length m, or 1 if the variance is pooled.
        """
        if self.pooled:
            about_the_fit = squares.sum(axis=-1) + self.n0 * self.regression.lack_of_fit(means)
            squares = about_the_fit[..., None]
        return squares / self.degrees_of_freedom(self.n0, self.regression)

    def sample_sizes(self, variances: np.ndarray) -> np.ndarray:
        return self.stein(variances, self.n0)

    def share(self, stages: Stages) -> np.ndarray:
        """Return the weight of the second stage's mean."""
        return 1 - self.n0 / stages.sizes

    def coefficients(self, stages: Stages) -> np.ndarray:
        """Return the (..., d) centered coefficients."""
        means = stages.first + self.share(stages) * (stages.second - stages.first)
        return self.regression.fit(means)

    def plan(self) -> Round:
        shape = (self.k, self.regression.m)
        if not self.rounds:
            return separately(np.full(shape, self.n0), MOMENTS)
        _, first = self.first_stage(self.rounds[0])
        sizes = self.sample_sizes(self.variances(first.mean, first.squares))
        more = np.broadcast_to(sizes - self.n0, shape)
        length = block_length(int(more.sum()), _BLOCKS, least=self.n0)
        return separately(more, MEANS, last=True, length=length)

    def _stages(self) -> Stages:
        _, first = self.first_stage(self.rounds[0])
        more, second = self.rounds[1].summaries.T.reshape(2, self.k, -1)
        variances = self.variances(first.mean, first.squares)
        return Stages(first.mean, np.where(more > 0, second, first.mean), self.n0 + more, variances)

    def fit(self) -> np.ndarray:
        return self.coefficients(self._stages())

    def error_variances(self) -> np.ndarray | None:
        """Given S, a mean's error is normal with the variance sigma^2 c, where c is 1 / N for a plain mean.

        So it is S sqrt(c) times Student's t, whose variance is dof / (dof - 2).
        """
        dof = self.degrees_of_freedom(self.n0, self.regression)
        if dof <= 2:
            return None
        stages = self._stages()
        weight = self.share(stages)
        c = (1 - weight) ** 2 / self.n0 + weight**2 / np.maximum(stages.sizes - self.n0, 1)
        return stages.variances * c * dof / (dof - 2)

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape = (runs, *truth.means.shape)
        first = truth.means + truth.sd / np.sqrt(self.n0) * rng.standard_normal(shape)
        variances = self.variances(first, self._draw_squares(truth.sd, runs, rng))
        sizes = self.sample_sizes(variances)
        more = np.maximum(sizes - self.n0, 1)
        second = truth.means + truth.sd / np.sqrt(more) * rng.standard_normal(shape)
        samples = np.broadcast_to(sizes, shape).sum(axis=(1, 2))
        return self.coefficients(Stages(first, second, sizes, variances)), samples

    def _draw_squares(self, sd: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the first stage's sums of squares."""
        dof = self.n0 - 1
        if self.pooled and (sd == sd[:, :1]).all():
            # A pooled variance uses them only through their total, which one chi-square variable gives.
            dof *= self.regression.m
            sd = sd[:, :1]
        return sd**2 * rng.chisquare(dof, (runs, *sd.shape))


class TS(TSPlus):
    """An alternative's design points share one variance."""

    name = "ts"
    title = "TS"
    assumptions = f"{_LINEAR} with one variance for each alternative."
    pooled = True
