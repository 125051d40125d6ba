"""How a round's level is divided among its tests (chapter 20, "When a customer is settled").

    q       the round's level, for each open individual
    rival   the alternative that a test bounds another's lead over
    rank    of that other alternative: how many were predicted to be ahead of it before the round, not
            counting the rival. The k - 1 alternatives that can meet one rival have the ranks 0 to k - 2
    class   a group of ranks: 0, 1, 2 to 3, 4 to 7, and so on

A test has the level q times the share of its class. Only the tests against the best alternative can lead to a
bad choice. So it is enough that, for any one rival, the shares of the k - 1 ranks add up to 1 at most.
"""

import numpy as np
from scipy import special

_ROUNDING = 1e-12


def rank_class(ranks: np.ndarray) -> np.ndarray:
    """Return the class of each rank, which is its number of binary digits."""
    return np.frexp(ranks)[1]


def class_sizes(k: int) -> np.ndarray:
    """Return how many of the k - 1 ranks are in each class."""
    return np.bincount(rank_class(np.arange(k - 1)))


def check_shares(shares: np.ndarray, k: int) -> None:
    """Refuse shares, one for each class, that would give the tests against a rival more than the level."""
    sizes = class_sizes(k)
    if shares.shape != sizes.shape or not (shares > 0).all() or not shares @ sizes <= 1 + _ROUNDING:
        raise ValueError(f"{shares.tolist()} do not divide a level among {k - 1} ranks")


def student_quantiles(levels: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return Student's upper quantiles, with a row for each level and a column for each degrees of freedom.

    The lower bound is proved only for quantiles of 0 or more, so a level above 1/2 counts as 1/2.
    """
    return -special.stdtrit(freedom, np.minimum(levels, 0.5)[:, None])
