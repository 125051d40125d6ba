"""From individuals' scores to bounds on the share who are badly served, valid whenever the audit stops.

The guarantee rests on this file, `wealth` and `caps`. Chapter 21 has the proofs.

Notation:
    p           a share of badly served individuals, to be tested
    FOR         the side that bets against "at least p". If that is true, E (1 - doubt) <= 1 - p (1 - g)
    AGAINST     the side that bets against "at most p". If that is true, E suspicion <= p + (1 - p) SUSPICION

Each side divides an individual's score by that bound, and stakes a share of its wealth on the ratio. If it is
betting against the truth, its wealth is a nonnegative supermartingale. So by Ville's inequality it ever
reaches 1 / risk with a chance of at most that risk.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from rsc import _validation
from rsc.auditing.wealth import FOR, SUSPICION, Scores


class Mixture(NamedTuple):
    """Each side divides its wealth among fixed `stakes`, by the `weights`. Both arrays have a row a side."""

    stakes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, stakes: ArrayLike, weights: ArrayLike) -> "Mixture":
        """Make the mixture, if its stakes and weights keep the test valid."""
        stakes = _validation.finite("the stakes", stakes)
        weights = _validation.finite("the weights", weights, stakes.shape)
        are_shares = ((0 <= stakes) & (stakes < 1)).all()
        within_means = (weights > 0).all() and (weights.sum(axis=1) <= 1 + 1e-9).all()
        if len(stakes) != 2 or not are_shares or not within_means:
            raise ValueError("each side's stakes must be shares of its wealth, with weights that sum to 1")
        return cls(stakes, weights)

    def to_dict(self) -> dict[str, Any]:
        return {"stakes": self.stakes.tolist(), "weights": self.weights.tolist()}


@dataclass(frozen=True, eq=False)
class ShareTest:
    """One side's bets on these scores. It rejects a true claim with a chance of at most `risk`."""

    side: int
    mixture: Mixture
    scores: Scores
    risk: float

    @property
    def goal(self) -> float:
        """The log of the wealth that rejects a share."""
        return float(-np.log(self.risk))

    def log_wealth(self, p: float) -> np.ndarray:
        """Return the log of the wealth after each individual."""
        if self.side == FOR:
            ratios = (1 - self.scores.doubt) / (1 - p * (1 - self.scores.g))
        else:
            ratios = self.scores.suspicion / (p + (1 - p) * SUSPICION)
        returns = self.mixture.stakes[self.side] * (ratios[:, None] - 1)
        paths = np.log1p(returns).cumsum(axis=0) + np.log(self.mixture.weights[self.side])
        top = paths.max(axis=1)  # np.logaddexp.reduce gives the same, but is slow for a long audit
        return top + np.log(np.exp(paths - top[:, None]).sum(axis=1))

    def _excess(self, p: float) -> float:
        """Return by how much the highest log wealth so far has passed the goal."""
        return float(self.log_wealth(p).max(initial=0)) - self.goal

    def rejects(self, p: float) -> bool:
        return self._excess(p) >= 0

    def bound(self, alpha: float) -> float:
        """Return the most that the share can be, or for the side AGAINST the least.

        The search starts from alpha, so that rounding cannot put the bound on the other side of the verdict.
        """
        easiest = 1.0 if self.side == FOR else 0.0  # of the shares to reject
        hardest = 1 - easiest
        if not self.rejects(easiest):
            return easiest
        if self.rejects(alpha):
            return float(optimize.brentq(self._excess, alpha, hardest))
        return float(optimize.brentq(self._excess, easiest, alpha))
