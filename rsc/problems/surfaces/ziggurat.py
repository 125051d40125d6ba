"""MATLAB's ``randn`` from the seed 0: Marsaglia and Tsang's ziggurat, on the Mersenne Twister.

The ziggurat covers the bell exp(-x^2 / 2) with 256 horizontal layers of equal area, numbered from the top.
A draw picks a layer, and a point x across its width. If x is within the width of the layer above, it is
surely under the bell. Otherwise a second number decides. The lowest layer also stands for the tails.
"""

from collections.abc import Callable, Iterator
from math import copysign, erfc, exp, log, pi, sqrt

import numpy as np

from rsc.problems.imitation import MATLAB_SEED

_LAYERS = 256
_TAIL = 3.65415288536101  # where the lowest layer hands over to the tail, if all have the same area


def matlab_normals() -> Iterator[float]:
    """Yield the numbers that ``randn`` does."""
    widths = _widths()
    twister = np.random.RandomState(MATLAB_SEED)
    uniform = twister.random_sample
    while True:
        # Of two 32-bit words, 8 bits pick the layer, and 29 + 24 bits make a number between -1 and 1.
        first, second = twister.randint(2**32, size=2, dtype=np.uint32).tolist()
        layer, low_bits = divmod(second, 2**24)
        bits = (first >> 3) * 2**24 + low_bits
        inner = widths[layer]
        outer = widths[layer + 1]
        x = (bits / 2**52 - 1) * outer

        if abs(x) <= inner:
            yield x
        elif layer == _LAYERS - 1:
            yield copysign(_from_the_tail(uniform), x)
        else:
            bottom = _bell(outer)
            height = bottom + uniform() * (_bell(inner) - bottom)
            if height < _bell(x):
                yield x


def _bell(x: float) -> float:
    return exp(-x * x / 2)


def _widths() -> list[float]:
    """Return zero, and then the half-width of each layer from the top down."""
    area_of_tail = sqrt(pi / 2) * erfc(_TAIL / sqrt(2))
    area = _TAIL * _bell(_TAIL) + area_of_tail
    upward = [area / _bell(_TAIL), _TAIL]
    while len(upward) < _LAYERS:
        width = upward[-1]
        top = _bell(width) + area / width
        upward.append(sqrt(-2 * log(top)))
    return [0.0, *reversed(upward)]


def _from_the_tail(uniform: Callable[[], float]) -> float:
    """Draw a normal number beyond the tail's start, by rejection from an exponential."""
    while True:
        excess = -log(uniform()) / _TAIL
        if -2 * log(uniform()) > excess**2:
            return _TAIL + excess
