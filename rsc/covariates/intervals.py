"""Interval arithmetic: a range that surely holds a function's values over ranges of its arguments.

An interval is a pair (low, high) of arrays. Where a function is undefined the result holds NaN or infinity.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Interval = tuple[Any, Any]


def increasing(function: Callable[..., Any]) -> Callable[..., Interval]:
    """Extend a function that increases in each of its arguments."""
    return lambda *ranges: (function(*(r[0] for r in ranges)), function(*(r[1] for r in ranges)))


def negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def subtract(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def multiply(a: Interval, b: Interval) -> Interval:
    products = np.array(np.broadcast_arrays(*(x * y for x in a for y in b)))
    return products.min(axis=0), products.max(axis=0)


def divide(a: Interval, b: Interval) -> Interval:
    pole = (b[0] <= 0) & (b[1] >= 0)
    return multiply(a, (np.where(pole, -np.inf, 1 / b[1]), np.where(pole, np.inf, 1 / b[0])))


def absolute(a: Interval) -> Interval:
    return np.maximum(0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])


def root(a: Interval) -> Interval:
    """Bound the square root where it is defined: the range of x - x**2 on [0, 1] seems to dip below 0."""
    return np.sqrt(np.maximum(a[0], 0)), np.sqrt(a[1])


def power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) > 0:  # the exponent depends on a covariate
        return increasing(np.exp)(multiply(b, increasing(np.log)(a)))
    exponent = b[0]
    if exponent < 0:
        return divide((1.0, 1.0), power(a, (-exponent, -exponent)))
    low, high = absolute(a) if exponent % 2 == 0 else a
    return low**exponent, high**exponent


def sine(a: Interval) -> Interval:
    def holds(angle: float) -> Any:
        return np.floor((a[1] - angle) / (2 * np.pi)) >= np.ceil((a[0] - angle) / (2 * np.pi))

    ends = np.sin(a[0]), np.sin(a[1])
    low = np.where(holds(-np.pi / 2), -1, np.minimum(*ends))
    return low, np.where(holds(np.pi / 2), 1, np.maximum(*ends))


def cosine(a: Interval) -> Interval:
    return sine((a[0] + np.pi / 2, a[1] + np.pi / 2))


def greater(a: Interval, b: Interval, at_a_tie: int = 0) -> Interval:
    return np.heaviside(a[0] - b[1], at_a_tie), np.heaviside(a[1] - b[0], at_a_tie)


def equal(a: Interval, b: Interval) -> Interval:
    return multiply(greater(a, b, 1), greater(b, a, 1))
