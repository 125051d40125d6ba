"""What a procedure must say, so that the rest of the library can run, save and score it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsc.constants.inputs import Constant, ConstantInputs
from rsc.designs.regression import Regression
from rsc.engine.rounds import Round, countable

Rounds = Sequence[np.ndarray]  # for each round, a row that summarizes each of its requests

PROCEDURES: dict[str, type["Procedure"]] = {}


class Truth(NamedTuple):
    """Normal outputs at the design points: (k, m) means and standard deviations.

    On a shared stream, the alternatives' errors have the correlation matrix ``mixing @ mixing.T``.
    """

    means: np.ndarray
    sd: np.ndarray
    mixing: np.ndarray


@dataclass(frozen=True)
class Procedure(ABC):
    """A procedure with its constants fixed. Its state is the summaries that it is given, and its `notes`.

    A subclass that sets `name` is offered to users under it. docs/architecture.md has an example.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # the name as the book prints it
    assumptions: ClassVar[str]  # the sentences that end its guarantee
    pooled: ClassVar[bool] = False  # whether it assumes one variance for all of an alternative's points

    regression: Regression
    k: int
    h: float
    delta: float
    n0: int
    alpha: float
    minimize: bool = False
    notes: dict[str, Any] = field(default_factory=dict, compare=False)  # whatever else one run must remember

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            PROCEDURES[cls.name] = cls

    @classmethod
    @abstractmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        """Return h."""

    def prepare(self, goal: ConstantInputs, rng: np.random.Generator) -> None:  # noqa: B027
        """Note what the run will need of the population. A run that is loaded gets `restore` instead."""

    def reseed(self, rng: np.random.Generator) -> None:  # noqa: B027
        """Draw again whatever `prepare` drew, if it has not yet been used."""

    @abstractmethod
    def plan(self, rounds: Rounds) -> Round:
        """Return the round that follows these complete ones. To stop, return an empty one that is `last`."""

    @abstractmethod
    def fit(self, rounds: Rounds) -> np.ndarray:
        """Return the policy's (k, d) centered coefficients, given every round."""

    def so_far(self, rounds: Rounds) -> tuple[np.ndarray, float] | None:
        """Return the coefficients and the settled share of a run that is stopped early, if it can be."""
        return None

    def error_variances(self, rounds: Rounds) -> np.ndarray | None:
        """Return the variance of the error in each mean that `fit` regressed, or None if it is unknown.

        The errors must be independent between design points. The shape is (k, m) if they are independent
        between alternatives too. If not, it is (k, k, m), for the differences. A policy's standard errors
        come from these.
        """
        return None

    @classmethod
    def gives_errors(cls) -> bool:
        return cls.error_variances is not Procedure.error_variances

    def first_stage(self, rounds: Rounds) -> tuple[list[tuple[int, ...]], np.ndarray]:
        """Return the series whose means must be linear, and their first stage's (5, series, m) `MOMENTS`.

        A series is an alternative, (i,), or a difference, (i, l). By default the first round is taken to hold
        the moments of each alternative at each point, in that order.
        """
        return [(i,) for i in range(self.k)], rounds[0].T.copy().reshape(5, self.k, -1)

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the (runs, k, d) coefficients and the sample sizes of many runs, without their outputs."""
        raise ValueError(f"{self.title} cannot be replicated quickly. Score a list of its policies instead")

    def save(self, rounds: list[list[Any]]) -> dict[str, Any]:
        """Return the entries of a saved experiment that hold these rounds, the last of them unfinished."""
        return {"rounds": rounds}

    def restore(self, content: dict[str, Any]) -> list[list[Any]]:
        """Return the rows of each round that `save` wrote."""
        return list(content["rounds"])

    def stein(self, variances: np.ndarray, least: int) -> np.ndarray:
        """Return N = max(ceil(h^2 S^2 / delta^2), least), as whole numbers held in floats."""
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.maximum(np.ceil(variances * np.square(self.h / self.delta)), least)
        return countable(sizes, "the second stage", self.delta, variances)
