"""From individuals' scores to bounds on the share who are badly served, valid whenever the audit stops.

The guarantee rests on this file and on `wealth`. Chapter 21 has the proofs.

Notation:
    p           a share of badly served individuals, to be tested
    CERTIFY     the side that bets against "at least p". If that is true, E (1 - doubt) <= 1 - p (1 - g)
    REFUTE      the side that bets against "at most p". If that is true, E suspicion <= p + (1 - p) SUSPICION

Each side divides an individual's score by that bound, and stakes a share of its wealth on the ratio. If it is
betting against the truth, its wealth is a nonnegative supermartingale. So by Ville's inequality it ever
reaches 1 / (1 - confidence) with a chance of at most 1 - confidence.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from rsc import _validation
from rsc.auditing.wealth import SUSPICION, Scores

CERTIFY, REFUTE = 0, 1


@dataclass(frozen=True, eq=False)
class ShareTest:
    """Each side divides its wealth among fixed `stakes`, by the `weights`. Both arrays have a row a side."""

    stakes: np.ndarray
    weights: np.ndarray
    confidence: float

    @classmethod
    def of(cls, stakes: ArrayLike, weights: ArrayLike, confidence: float) -> "ShareTest":
        """Make the test, if the stakes and the weights keep it valid."""
        stakes = _validation.finite("the stakes", stakes)
        weights = _validation.finite("the weights", weights, stakes.shape)
        within_means = (weights > 0).all() and (weights.sum(axis=1) <= 1 + 1e-9).all()
        if len(stakes) != 2 or not within_means or not ((0 <= stakes) & (stakes < 1)).all():
            raise ValueError("each side's stakes must be shares of its wealth, with weights that sum to 1")
        return cls(stakes, weights, confidence)

    @property
    def goal(self) -> float:
        """The log of the wealth that rejects a share."""
        return float(-np.log1p(-self.confidence))

    def log_wealth(self, side: int, scores: Scores, p: float) -> np.ndarray:
        """Return the log of a side's wealth after each individual."""
        if side == CERTIFY:
            ratios = (1 - scores.doubt) / (1 - p * (1 - scores.g))
        else:
            ratios = scores.suspicion / (p + (1 - p) * SUSPICION)
        returns = self.stakes[side] * (ratios[:, None] - 1)
        paths = np.log1p(returns).cumsum(axis=0) + np.log(self.weights[side])
        top = paths.max(axis=1)  # np.logaddexp.reduce gives the same, but is slow for a long audit
        return top + np.log(np.exp(paths - top[:, None]).sum(axis=1))

    def excess(self, p: float, side: int, scores: Scores) -> float:
        """Return by how much the side's highest log wealth has passed the goal. It rejects p from 0 on."""
        return float(self.log_wealth(side, scores, p).max(initial=0)) - self.goal

    def verdict(self, scores: Scores, alpha: float) -> str | None:
        if self.excess(alpha, REFUTE, scores) >= 0:
            return "refuted"
        if self.excess(alpha, CERTIFY, scores) >= 0:
            return "certified"
        return None

    def bound(self, side: int, scores: Scores, alpha: float) -> float:
        """Return the most that the share can be, or for REFUTE the least.

        The search starts from alpha, so that rounding cannot put the bound on the other side of the verdict.
        """
        easiest, hardest = (1.0, 0.0) if side == CERTIFY else (0.0, 1.0)  # of the shares to reject
        if self.excess(easiest, side, scores) < 0:
            return easiest
        if self.excess(alpha, side, scores) >= 0:
            return float(optimize.brentq(self.excess, alpha, hardest, args=(side, scores)))
        return float(optimize.brentq(self.excess, easiest, alpha, args=(side, scores)))
