"""From individuals' scores to bounds on the share who are badly served, valid whenever the audit stops.

Each side bets against a share p. Its wealth is a nonnegative supermartingale if p is right, so by Ville's
inequality it ever reaches 1 / (1 - confidence) with a chance of at most 1 - confidence.
"""

import numpy as np
from scipy import optimize

from rsc.auditing.bets import SUSPICION

# Each side divides its wealth among several fixed stakes, by these weights.
_STAKES = np.array([[0.95, 0.8, 0.55, 0.3, 0.12, 0.04], [0.7, 0.4, 0.2, 0.1, 0.04, 0.01]])
_WEIGHTS = np.array([[0.42, 0.28, 0.14, 0.1, 0.04, 0.02], [0.15, 0.25, 0.3, 0.15, 0.1, 0.05]])
CERTIFY, REFUTE = 0, 1


def log_wealth(side: int, scores: np.ndarray, p: float) -> np.ndarray:
    """Return a side's wealth after each individual, against a share of at least p, or of at most p.

    `scores` has the three rows of `Wave.scores`.
    """
    doubts, suspicions, g = scores
    if side == CERTIFY:
        ratios = (1 - doubts) / (1 - p * (1 - g))
    else:
        ratios = suspicions / (p + (1 - p) * SUSPICION)
    paths = np.log1p(_STAKES[side] * (ratios[:, None] - 1)).cumsum(axis=0) + np.log(_WEIGHTS[side])
    top = paths.max(axis=1)  # np.logaddexp.reduce gives the same, but is slow for a long audit
    return top + np.log(np.exp(paths - top[:, None]).sum(axis=1))


def excess(p: float, side: int, scores: np.ndarray, confidence: float) -> float:
    """Return the log of the highest wealth so far, over the wealth that rejects p."""
    return float(log_wealth(side, scores, p).max(initial=0) + np.log1p(-confidence))


def bound(side: int, scores: np.ndarray, alpha: float, confidence: float) -> float:
    """Return the most that the share can be, or the least. It is on the side of alpha that the test is."""
    sure, unsure = (1.0, 0.0) if side == CERTIFY else (0.0, 1.0)
    if excess(sure, side, scores, confidence) < 0:
        return sure
    ends = (alpha, unsure) if excess(alpha, side, scores, confidence) >= 0 else (sure, alpha)
    return float(optimize.brentq(excess, *ends, args=(side, scores, confidence)))


def still_needed(scores: np.ndarray, g: float, alpha: float, confidence: float, most: int) -> int:
    """Return how many more individuals would certify if all were cleared, up to `most`."""
    hoped = log_wealth(CERTIFY, np.hstack([scores, np.tile([[0], [0], [g]], most)]), alpha)[scores.shape[1] :]
    return min(int(np.searchsorted(hoped, -np.log1p(-confidence))) + 1, most)
