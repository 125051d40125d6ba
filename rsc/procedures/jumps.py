"""Reading a sample's moments as two clusters of outputs with a jump between them.

A sample of just two values, of which the rarer has the share p, has

    kurtosis = skewness^2 + 1 = 1 / (p (1 - p)) - 3,

and every other sample has a kurtosis above skewness^2 + 1. So the kurtosis gives p, and the excess over that
bound says how far the sample is from having two values.
"""

from typing import NamedTuple

import numpy as np

from rsc.engine.moments import HigherMoments

_TIED = 1e-10  # a share of the variance within the clusters that is only rounding error


class Jumps(NamedTuple):
    """The two clusters of each of many samples."""

    balance: np.ndarray  # p (1 - p)
    events: np.ndarray  # the outputs in the smaller cluster
    sizes: np.ndarray  # the distance between the clusters
    within: np.ndarray  # the share of the variance that lies within them
    two_valued: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, moments: HigherMoments, flat: np.ndarray) -> "Jumps":
        """Read the moments. A sample that is `flat`, with all of its outputs equal, has no events."""
        n, _, squares, cubes, fourths = moments
        kurtosis = np.where(flat, np.inf, n * (fourths / squares) / squares)
        squared_skewness = n * (cubes / squares**1.5) ** 2
        balance = 1 / (kurtosis + 3)
        share = (1 - np.sqrt(np.maximum(1 - 4 * balance, 0))) / 2
        sizes = np.where(flat, 0, np.sqrt(squares / (n * balance)))
        within = np.maximum(kurtosis - squared_skewness - 1, 0) / (squared_skewness + 4)
        return cls(balance, n * share, sizes, within, ~flat & (within < _TIED))
