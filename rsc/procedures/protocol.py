"""What a procedure must say, so that the rest of the library can run, save and score it.

There are k alternatives, m design points and d columns in the linear model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsc import _limits
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.designs.regression import Regression
from rsc.engine.moments import HigherMoments
from rsc.engine.reducers import DIFFERENCES, MOMENTS
from rsc.engine.rounds import Round
from rsc.engine.tally import Tally

PROCEDURES: dict[str, type["Procedure"]] = {}

Series = tuple[int, ...]  # an alternative's outputs, (i,), or the difference of two, (i, l)


class Truth(NamedTuple):
    """Normal outputs at the design points: (k, m) means and standard deviations.

    On a shared stream, the alternatives' errors have the correlation matrix ``mixing @ mixing.T``.
    """

    means: np.ndarray
    sd: np.ndarray
    mixing: np.ndarray


@dataclass(eq=False)
class Procedure(ABC):
    """One run of a procedure. It is a method of the engine (`rsc.engine.core.Method`) that ends in a fit.

    A subclass that sets `name` is offered to users under it. docs/architecture.md has an example.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # the name as the book prints it
    assumptions: ClassVar[str]  # the sentences that end its guarantee
    pooled: ClassVar[bool] = False  # whether it assumes one variance for all of an alternative's points
    needs_noise: ClassVar[bool] = False  # whether a best alternative with no noise can double alpha, if k > 2

    regression: Regression
    k: int
    h: float
    delta: float
    n0: int
    alpha: float
    minimize: bool = False
    rounds: list[Tally] = field(default_factory=list, init=False)  # those that are complete

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            PROCEDURES[cls.name] = cls

    # Before the first round

    @classmethod
    @abstractmethod
    def constant(cls, inputs: ConstantInputs) -> Constant:
        """Return h."""

    def prepare(self, inputs: ConstantInputs, rng: np.random.Generator) -> None:  # noqa: B027
        """Note what the run will need of the population. A run that is loaded gets `restore` instead."""

    def reseed(self, rng: np.random.Generator) -> None:  # noqa: B027
        """Draw again whatever `prepare` drew, if it has not yet been used."""

    def setup(self) -> dict[str, Any]:
        """Return what `prepare` noted, as JSON can hold it."""
        return {}

    def restore(self, setup: dict[str, Any]) -> None:  # noqa: B027
        """Undo `setup`."""

    def start_again(self, n0: int) -> None:
        """Forget the first round that was planned, for one of this size. h stays as it is."""
        self.n0 = n0
        self.restore(self.setup())

    # Round by round

    @abstractmethod
    def plan(self) -> Round:
        """Return the round that follows `rounds`. To end the run, return one that is `last`."""

    def resume(self, round_: Round) -> None:  # noqa: B027
        """Adopt the decisions of a round from a checkpoint. Only a procedure with more state needs this."""

    def take(self, tally: Tally) -> None:
        """Take in a complete round."""
        self.rounds.append(tally)

    # The result

    @abstractmethod
    def fit(self) -> np.ndarray:
        """Return the policy's (k, d) centered coefficients, once every round is in."""

    def so_far(self) -> tuple[np.ndarray, float] | None:
        """Return the coefficients and the settled share of a run that is stopped early, if it can be."""
        return None

    def error_variances(self) -> np.ndarray | None:
        """Return the variance of the error in each mean that `fit` regressed, or None if it is unknown.

        The errors must be independent between design points. The shape is (k, m) if they are independent
        between alternatives too. If not, it is (k, k, m), for the differences. A policy's standard errors
        come from these.
        """
        return None

    @classmethod
    def gives_errors(cls) -> bool:
        return cls.error_variances is not Procedure.error_variances

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the (runs, k, d) coefficients and the sample sizes of many runs, without their outputs."""
        raise ValueError(f"{self.title} cannot be replicated quickly. Score a list of its policies instead")

    # What most procedures need

    def first_stage(self, tally: Tally) -> tuple[list[Series], HigherMoments]:
        """Return the series whose means must be linear, and their (series, m) moments in the first round.

        That round must run every alternative at every point: either each by itself with the reducer
        `MOMENTS`, or all of them paired with `DIFFERENCES`. A later round with `DIFFERENCES` can be read too.
        """
        if not tally.round.paired:
            moments = tally.summaries.T.copy().reshape(5, self.k, -1)
            return [(i,) for i in range(self.k)], HigherMoments(*moments)
        at_points = []
        for row in tally.summaries:
            series, _ = DIFFERENCES.split(row)
            at_points.append(np.broadcast_arrays(*MOMENTS.moments(series)))
        moments = np.array(at_points).transpose(1, 2, 0)
        differences = moments[:, 1:]  # the first series is the first alternative by itself
        first, *others = tally.round.cell(0)[0]
        return [(i, first) for i in others], HigherMoments(*differences)

    def stein(self, variances: np.ndarray, least: int) -> np.ndarray:
        """Return Stein's N = max(ceil(h^2 S^2 / delta^2), least), as whole numbers held in floats."""
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.ceil(variances * np.square(self.h / self.delta))
        return countable(np.maximum(sizes, least), "the second stage", self.delta, variances)

    def require_few_pairs(self) -> None:
        """Refuse a paired run whose table of differences would be too large."""
        m = self.regression.m
        subject = f"an experiment of {self.k:,} alternatives at {m:,} design points"
        _limits.require("paired differences", m * self.k * (self.k - 1) // 2, subject)


def countable(sizes: np.ndarray, what: str, delta: float, variances: np.ndarray) -> np.ndarray:
    """Return sample sizes, unless one is more than a float can count."""
    if not sizes.max() < 2.0**53:
        raise ValueError(
            f"{what} would need {sizes.max():.3g} samples at one design point. "
            f"delta = {delta:g} is far too small for a variance of {variances.max():.3g}"
        )
    return sizes
