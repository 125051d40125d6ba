"""Interval arithmetic: a range that holds a function's values over ranges of its arguments.

Each end of an interval is a number, or an array that stands for many intervals at once. Where a function is
undefined, the result holds NaN or infinity. The ends are rounded like any other float, and not outward.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """The numbers from `low` to `high`."""

    low: Any
    high: Any


def increasing(function: Callable[..., Any]) -> Callable[..., Interval]:
    """Extend to intervals a function that increases in each of its arguments."""

    def on_intervals(*arguments: Interval) -> Interval:
        lows = [argument.low for argument in arguments]
        highs = [argument.high for argument in arguments]
        return Interval(function(*lows), function(*highs))

    return on_intervals


exp = increasing(np.exp)
log = increasing(np.log)


def negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def subtract(a: Interval, b: Interval) -> Interval:
    return Interval(a.low - b.high, a.high - b.low)


def multiply(a: Interval, b: Interval) -> Interval:
    products = np.broadcast_arrays(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    return Interval(np.min(products, axis=0), np.max(products, axis=0))


def divide(a: Interval, b: Interval) -> Interval:
    holds_zero = (b.low <= 0) & (b.high >= 0)
    low = np.where(holds_zero, -np.inf, 1 / b.high)
    high = np.where(holds_zero, np.inf, 1 / b.low)
    return multiply(a, Interval(low, high))


def absolute(a: Interval) -> Interval:
    distance_from_zero = np.maximum(0, np.maximum(a.low, -a.high))
    return Interval(distance_from_zero, np.maximum(-a.low, a.high))


def square_root(a: Interval) -> Interval:
    """Bound the root only where it is defined, since the range of x - x**2 on [0, 1] seems to dip below 0."""
    low = np.maximum(a.low, 0)
    return Interval(np.sqrt(low), np.sqrt(a.high))


def power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.low) > 0:  # the exponent depends on a covariate
        return exp(multiply(b, log(a)))
    exponent = b.low
    if exponent < 0:
        return divide(Interval(1.0, 1.0), power(a, negative(b)))
    if exponent % 2 == 0:
        a = absolute(a)
    return Interval(a.low**exponent, a.high**exponent)


def sine(a: Interval) -> Interval:
    at_low = np.sin(a.low)
    at_high = np.sin(a.high)
    low = np.where(_holds_angle(a, -np.pi / 2), -1, np.minimum(at_low, at_high))
    high = np.where(_holds_angle(a, np.pi / 2), 1, np.maximum(at_low, at_high))
    return Interval(low, high)


def _holds_angle(a: Interval, angle: float) -> Any:
    """Tell whether the interval holds the angle plus some whole number of turns."""
    first_turn = np.ceil((a.low - angle) / (2 * np.pi))
    last_turn = np.floor((a.high - angle) / (2 * np.pi))
    return first_turn <= last_turn


def cosine(a: Interval) -> Interval:
    return sine(Interval(a.low + np.pi / 2, a.high + np.pi / 2))


def greater(a: Interval, b: Interval, at_a_tie: int = 0) -> Interval:
    """Bound the comparison a > b, which is 1 if it holds and 0 if not."""
    difference = subtract(a, b)
    return Interval(np.heaviside(difference.low, at_a_tie), np.heaviside(difference.high, at_a_tie))


def at_least(a: Interval, b: Interval) -> Interval:
    return greater(a, b, at_a_tie=1)


def equal(a: Interval, b: Interval) -> Interval:
    return multiply(at_least(a, b), at_least(b, a))
