"""Running summaries: all that an experiment keeps of its outputs."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

Summarizer = Callable[[np.ndarray], np.ndarray]  # from contiguous (r, w, n) outputs to r rows

_sum = np.add.reduce  # pairwise, and unlike a BLAS product it gives the same bits on any number of threads


class Summary(NamedTuple):
    """A way to keep n replications of w alternatives as a row of numbers, of which n is the first.

    The functions must have names, so that an experiment can be pickled.
    """

    of: Summarizer
    merged: Callable[[list[float], list[float]], list[float]]  # two samples' rows, neither empty, as one
    each: tuple[float, ...]  # the least that an alternative's numbers can be
    pair: tuple[float, ...] = ()  # and those of each pair of alternatives, which follow

    def floors(self, w: int) -> tuple[float, ...]:
        return self.each * w + self.pair * (w * (w - 1) // 2)


def _moments(outputs: np.ndarray) -> np.ndarray:
    r, _, n = outputs.shape
    values = outputs[0, 0] if r == 1 else outputs[:, 0].T  # a column a sample. One is quicker with no axis
    deviations = values - values[0]  # so that equal outputs have a variance of exactly zero
    shifts = _sum(deviations) / n
    deviations -= shifts
    squares = deviations * deviations
    columns = [
        0 * shifts + n,
        values[0] + shifts,
        _sum(squares),
        _sum(squares * deviations),
        _sum(squares**2),
    ]
    return np.array(columns, ndmin=2) if r == 1 else np.transpose(columns)


def _merged_moments(a: list[float], b: list[float]) -> list[float]:
    # Each sum is expanded binomially about the new mean, so no large numbers cancel.
    n, gap = a[0] + b[0], b[1] - a[1]
    squares = cubes = fourths = 0.0
    for (size, _, m2, m3, m4), e in ((a, -gap * b[0] / n), (b, gap * a[0] / n)):  # its mean less the new one
        squares += m2 + size * e * e
        cubes += m3 + e * (3 * m2 + size * e * e)
        fourths += m4 + e * (4 * m3 + e * (6 * m2 + size * e * e))
    return [n, a[1] + gap * b[0] / n, squares, cubes, fourths]


def _means(outputs: np.ndarray) -> np.ndarray:
    r, w, n = outputs.shape
    if r == w == 1:  # the usual case with a checkpoint, tens of thousands of times
        return np.array([n, _sum(outputs, None) / n], ndmin=2)
    return np.hstack([np.full((r, 1), n), _sum(outputs, 2) / n])


def _merged_means(a: list[float], b: list[float]) -> list[float]:
    n = a[0] + b[0]
    return [n, *(old + (new - old) * b[0] / n for old, new in zip(a[1:], b[1:], strict=True))]


# One alternative's mean, and its sums of 2nd, 3rd and 4th powers about that mean.
MOMENTS = Summary(_moments, _merged_moments, (-inf, 0, -inf, -inf))
# Each alternative's mean.
MEANS = Summary(_means, _merged_means, (-inf,))
