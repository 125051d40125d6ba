"""What is decided between two rounds, and how a checkpoint records it.

The record holds every tuned number that a round's tests and choices depend on. So a release with other tuning
repeats the earlier rounds exactly, and uses its own rules only from there on.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from rsc import _validation
from rsc.procedures.sequential.budget import Finish
from rsc.procedures.sequential.levels import check_shares


@dataclass(frozen=True, eq=False)
class RoundPlan:
    """How a round samples and tests. The guarantee holds for any plan that can be constructed."""

    sizes: np.ndarray  # (k, m) whole numbers, with a row of zeros for an alternative that rests
    rank_shares: np.ndarray  # of the tests' level, for one alternative of each class of ranks
    ceiling_share: float  # of the round's level, which goes to ceilings and not to its tests
    borrowed_freedom: float  # that the guess at a point's variance takes from the other points

    def __post_init__(self) -> None:
        taken = self.sizes[self.sizes.any(axis=1)]
        if not taken.size or (taken < 2).any():
            raise ValueError(
                "a round takes two or more outputs of an alternative at each point, or none at any"
            )
        check_shares(self.rank_shares, k=len(self.sizes))
        if not 0 <= self.ceiling_share < 1:
            raise ValueError(f"{self.ceiling_share!r} is not a share of a level")
        _validation.positive_number("borrowed_freedom", self.borrowed_freedom)

    @property
    def sampled(self) -> np.ndarray:
        """The numbers of the alternatives that do not rest."""
        return np.flatnonzero(self.sizes[:, 0])


@dataclass(frozen=True, eq=False)
class RoundDecision:
    """What follows a round: another round, a finish, or with neither of them the end of the run."""

    settled: float  # the share of the population, by the latest poll if it is polled
    kept_fits: bool  # whether the choices stay as they were before the round
    budget: float  # what is left of alpha, once the poll and the next round are paid for
    plan: RoundPlan | None = None  # of the next round
    level: float = 0.0  # of the next round, for each open individual
    finish: Finish | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.settled <= 1:
            raise ValueError(f"{self.settled!r} is not a settled share")
        if self.plan is not None and not 0 < self.level < inf:
            raise ValueError(f"{self.level!r} is not the level of a round")
        if self.finish is not None and not self.finish.alpha <= self.budget:
            raise ValueError(f"a budget of {self.budget:g} cannot pay for a finish at {self.finish.alpha:g}")

    def to_dict(self) -> dict[str, Any]:
        """Return all but the sample sizes, which are saved as the round's requests."""
        content: dict[str, Any] = {
            "settled": self.settled,
            "kept_fits": self.kept_fits,
            "budget": self.budget,
        }
        if self.plan is not None:
            content["level"] = self.level
            content["rank_shares"] = self.plan.rank_shares.tolist()
            content["ceiling_share"] = self.plan.ceiling_share
            content["borrowed_freedom"] = self.plan.borrowed_freedom
        if self.finish is not None:
            content["finish"] = self.finish._asdict()
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any], sizes: np.ndarray) -> "RoundDecision":
        """Read the decisions of a round whose requests add up to these (k, m) sample sizes."""
        settled = float(content["settled"])
        kept_fits = _validation.flag("kept_fits", content["kept_fits"])
        budget = float(content["budget"])
        if "finish" in content:
            return cls(settled, kept_fits, budget, finish=read_finish(content["finish"]))
        if not sizes.any():
            return cls(settled, kept_fits, budget)
        plan = RoundPlan(
            sizes,
            rank_shares=np.array(content["rank_shares"], dtype=float),
            ceiling_share=float(content["ceiling_share"]),
            borrowed_freedom=float(content["borrowed_freedom"]),
        )
        return cls(settled, kept_fits, budget, plan, float(content["level"]))


def read_finish(content: dict[str, Any]) -> Finish:
    alpha = _validation.positive_number("the alpha of a finish", content["alpha"])
    h = _validation.positive_number("the h of a finish", content["h"])
    return Finish(alpha, h)
