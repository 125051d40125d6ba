"""What is tuned before the first round: the reserve, the most rounds, and the size of a poll."""

from math import ceil

import numpy as np

MOST_ROUNDS = 20  # before a finish in two stages
RESERVE = 0.15  # the share of alpha that is kept back for that finish

_EXPECTED_OPEN = 80  # individuals in a poll, when a share alpha of the population is open
_LEAST_POLL = 256
_LARGEST_POLL = 8192


def poll_size(alpha: float) -> int:
    return int(np.clip(ceil(_EXPECTED_OPEN / alpha), _LEAST_POLL, _LARGEST_POLL))
