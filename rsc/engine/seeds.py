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
    digest = hashlib.shake_128(secret).digest(4 * len(_ODD))
    shifts = np.frombuffer(digest, "<u4").tolist()
    seeds = np.array(numbers, dtype=np.int64) + 1
    # A permutation that is applied until it leads back into a set permutes that set.
    outside = np.ones(len(seeds), dtype=bool)
    while outside.any():
        seeds[outside] = _permuted(seeds[outside], shifts)
        outside = (seeds < 1) | (seeds > LARGEST)
    return seeds


def _permuted(values: np.ndarray, shifts: list[int]) -> np.ndarray:
    """Scramble 31-bit numbers, by steps that can each be undone."""
    for shift, odd in zip(shifts, _ODD, strict=True):
        values = (values + shift) & _MASK
        values = (values * odd) & _MASK
        values ^= values >> 15
    return values
