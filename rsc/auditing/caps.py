"""An audit with no bounds: it caps the differences, and shows that they seldom pass the cap (chapter 21).

The guarantee rests on this file, `wealth` and `shares`.

Notation:
    lead        by how much one alternative's output is better than another's, in one replication
    cap         the largest lead that a side's bets allow for. The side FOR the policy caps a rival's lead
                over the choice, and the side AGAINST caps the choice's lead over a rival
    rarity      the share of the whole population's replications that may pass a cap unseen
    risk        1 - confidence

A cap is fixed before the bets that it covers, so they are exact for leads that are cut off at it. A verdict
uses only the bets under a cap that no output has passed. Each larger cap starts afresh, with a share of the
risk. Another share pays for the claim that a cap is seldom passed.
"""

from math import ceil, log, log1p
from typing import NamedTuple

import numpy as np

# Shares of the risk, which add up to 1.
_SCREENING = 1 / 5
_FIRST_CAP = 3 / 5
_LATER_CAPS = 1 / 5


def screening_size(rarity: float, risk: float) -> int:
    """Return how many fresh individuals must have had a run of every alternative, before any verdict.

    If a share `rarity` of replications pass some level, all N of theirs miss it with the chance
    (1 - rarity)^N. But for that chance, a cap that is above all N is above the level.
    """
    return ceil(log(_SCREENING * risk) / log1p(-rarity))


def cap_risk(number: int, risk: float) -> float:
    """Return the risk that a side may run under its cap of this number, from 1."""
    if number == 1:
        return _FIRST_CAP * risk
    return _LATER_CAPS * risk / (number * (number - 1))


class Extremes(NamedTuple):
    """The range of each alternative's outputs for some individuals. Larger is better here.

    An output may be measured from anything that all the alternatives share in its replication.
    """

    individuals: np.ndarray  # encoded
    low: np.ndarray  # (individuals, k)
    high: np.ndarray
    jump: float = 0.0  # the size of a rare move that was seen, and that could as well go the other way

    def leads(self, chosen: np.ndarray) -> np.ndarray:
        """Return the most by which a rival can have led these choices, and they a rival."""
        is_choice = np.arange(self.low.shape[1]) == chosen[:, None]
        of_rivals = self.high - self.low[is_choice][:, None]
        of_choices = self.high[is_choice][:, None] - self.low
        return np.array([of_rivals[~is_choice].max(), of_choices[~is_choice].max()])
