"""The budget of error of a sequential run (chapter 20, "The procedure and its guarantee").

    alpha   the chance of a bad choice that the guarantee allows
    B       the part of alpha that is left. It starts at alpha

Whatever risks an error is paid for from B before the outputs or the poll that it concerns are seen: a round's
tests, and a poll's luck. A run ends with something that B covers: the individuals who are left open, or a
finish in two stages.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Finish(NamedTuple):
    """A two-stage procedure, to be run on fresh outputs. With the constant h, its error is at most alpha."""

    alpha: float
    h: float


@dataclass(frozen=True)
class AlphaBudget:
    """What is left of alpha. No test or poll may spend the reserve, so a finish can always be paid for."""

    left: float
    reserve: float

    @property
    def spare(self) -> float:
        """What tests and polls may still spend."""
        return self.left - self.reserve

    def spend(self, amount: float) -> "AlphaBudget":
        """Return the budget after a payment, or refuse one that it cannot make."""
        if not 0 <= amount <= self.spare:
            raise ValueError(f"a run cannot spend {amount:g} of alpha when it has {self.spare:g} to spare")
        return AlphaBudget(self.left - amount, self.reserve)

    def covers(self, risk: float) -> bool:
        """Whether the run may end in a way that has this chance of a bad choice."""
        return risk <= self.left
