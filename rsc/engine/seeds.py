"""Integer seeds, for simulators that take one for each run.

Many take no more than 31 bits, and among 55,000 random seeds of that size two are more likely than not to be
equal. So an experiment numbers its runs, and a run's seed is its number under a permutation.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

LARGEST = 2**31 - 2  # seeds run from 1 to this, since some generators cannot start from 0 or 2^31 - 1

_MASK = 2**31 - 1
_ODD = (0x2C1B3C6D, 0x297A2D39, 0x45D9F3B5, 0x68E31DA5)


def seeds_of(numbers: Sequence[int] | np.ndarray, secret: bytes) -> np.ndarray:
    """Map numbers from 0 to LARGEST - 1, one to one, to seeds that look random. `secret` picks the map."""
    shifts = np.frombuffer(hashlib.shake_128(secret).digest(4 * len(_ODD)), "<u4").tolist()
    seeds = np.array(numbers, dtype=np.int64) + 1
    todo = np.arange(len(seeds))
    while len(todo):  # applying a permutation until it is back in a set permutes that set
        x = seeds[todo]
        for shift, odd in zip(shifts, _ODD, strict=True):  # each of these steps can be undone
            x = ((x + shift) & _MASK) * odd & _MASK
            x ^= x >> 15
        seeds[todo] = x
        todo = todo[(x < 1) | (x > LARGEST)]
    return seeds
