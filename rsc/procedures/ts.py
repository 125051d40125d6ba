"""Procedures TS and TS+ of Shen, Hong and Zhang (chapters 4 and 5).

Arrays end in an axis of m design points. Any axes before it (alternatives, macro-replications) are carried
along, so an experiment and a million macro-replications run the same formulas.
"""

from typing import Any

import numpy as np

from rsc.constants.error_curve import negligible
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.slepian import slepian_curve
from rsc.designs.regression import Regression
from rsc.engine.reducers import MEANS, MOMENTS
from rsc.engine.rounds import Round, block_length, separately
from rsc.procedures.protocol import Procedure, Rounds, Truth

_LINEAR = "It assumes means that are linear in the model's terms, and independent normal errors"


class TSPlus(Procedure):
    """Each alternative has a variance of its own at each design point."""

    name = "ts+"
    title = "TS+"
    assumptions = f"{_LINEAR}."

    @classmethod
    def degrees_of_freedom(cls, n0: int, regression: Regression) -> int:
        return n0 * regression.m - regression.d if cls.pooled else n0 - 1

    @classmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        dof, copies = cls.degrees_of_freedom(goal.n0, goal.regression), 1 if cls.pooled else goal.regression.m
        return goal.by_leverage(slepian_curve(goal.k, dof, copies, negligible(goal.alpha)))

    def variances(self, means: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return S^2, given each point's first-stage mean and its sum of squares about that mean.

        The last axis has length m, or 1 if the variance is pooled.
        """
        if self.pooled:
            squares = (squares.sum(axis=-1) + self.n0 * self.regression.lack_of_fit(means))[..., None]
        return squares / self.degrees_of_freedom(self.n0, self.regression)

    def sample_sizes(self, variances: np.ndarray) -> np.ndarray:
        return self.stein(variances, self.n0)

    def share(
        self, first: np.ndarray, second: np.ndarray, sizes: np.ndarray, variances: np.ndarray
    ) -> np.ndarray:
        """Return the weight of the second stage's mean."""
        return 1 - self.n0 / sizes

    def coefficients(
        self, first: np.ndarray, second: np.ndarray, sizes: np.ndarray, variances: np.ndarray
    ) -> np.ndarray:
        """Return the (..., d) centered coefficients, given the means of the two stages.

        Where there was no second stage, `second` may hold any finite number.
        """
        return self.regression.fit(first + self.share(first, second, sizes, variances) * (second - first))

    def plan(self, rounds: Rounds) -> Round:
        if not rounds:
            return separately(np.full((self.k, self.regression.m), self.n0), MOMENTS)
        _, means, squares, _, _ = self.first_stage(rounds)[1]
        sizes = self.sample_sizes(self.variances(means, squares)) - self.n0
        more = np.broadcast_to(sizes, means.shape).astype(np.int64)
        length = block_length(sum(more.ravel().tolist()), 128, self.n0)
        return separately(more, MEANS, last=True, length=length)

    def _stages(self, rounds: Rounds) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the arguments of `share` and `coefficients`."""
        _, first, squares, _, _ = self.first_stage(rounds)[1]
        (n, second), variances = rounds[1].T.reshape(2, *first.shape), self.variances(first, squares)
        return first, np.where(n > 0, second, first), self.sample_sizes(variances), variances

    def fit(self, rounds: Rounds) -> np.ndarray:
        return self.coefficients(*self._stages(rounds))

    def error_variances(self, rounds: Rounds) -> np.ndarray | None:
        """Given S, a mean's error is normal with the variance sigma^2 c, where c is 1 / N for a plain mean.

        So it is S sqrt(c) times Student's t, whose variance is dof / (dof - 2).
        """
        if (dof := self.degrees_of_freedom(self.n0, self.regression)) <= 2:
            return None
        first, _, sizes, variances = stages = self._stages(rounds)
        weight = self.share(*stages)
        c = (1 - weight) ** 2 / self.n0 + weight**2 / np.maximum(sizes - self.n0, 1)
        return np.broadcast_to(variances * c * dof / (dof - 2), first.shape).copy()

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        (means, sd, _), n0 = truth, self.n0
        # A pooled variance uses the sums of squares only through their total, which one chi-square gives.
        summed = self.pooled and bool((sd == sd[:, :1]).all())
        dof, spread = ((n0 - 1) * self.regression.m, sd[:, :1] ** 2) if summed else (n0 - 1, sd**2)
        first = means + sd / np.sqrt(n0) * rng.standard_normal((runs, *means.shape))
        variances = self.variances(first, spread * rng.chisquare(dof, (runs, *spread.shape)))
        sizes = self.sample_sizes(variances)
        second = means + sd / np.sqrt(np.maximum(sizes - n0, 1)) * rng.standard_normal(first.shape)
        samples = np.broadcast_to(sizes, first.shape).sum(axis=(1, 2))
        return self.coefficients(first, second, sizes, variances), samples

    def save(self, rounds: list[list[Any]]) -> dict[str, Any]:
        first, *second = rounds
        return {"first_stage": first, "second_stage": second[0] if second else [[0, 0.0]] * len(first)}

    def restore(self, content: dict[str, Any]) -> list[list[Any]]:
        return [content["first_stage"], content["second_stage"]]


class TS(TSPlus):
    """An alternative's design points share one variance."""

    name, title, pooled = "ts", "TS", True
    assumptions = f"{_LINEAR} with one variance for each alternative."
