"""Reducers: ways to keep many outputs as one short row of numbers.

A request runs w alternatives n times each. Its outputs are a (w, n) array, whose rows are called *series*. If
the round names q measures there are q w series: every alternative's first measure, then its second, and so
on.
"""

from abc import ABC, abstractmethod
from math import inf, isqrt
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import pdist

from rsc.engine.moments import HigherMoments, Moments, merge, merge_higher
from rsc.files import storage

_KINDS: dict[str, type["Reducer"]] = {}

_sum = np.add.reduce  # pairwise, and unlike a BLAS product it gives the same bits on any number of threads


class Reducer(ABC):
    """Turns a request's outputs into a row, whose first number is the count of replications.

    It runs on the workers, so that outputs need not travel. An output that is not finite must give a row that
    is not finite. A checkpoint records the reducer by its `name` and its `parameters`.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        _KINDS[cls.name] = cls

    @abstractmethod
    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        """Map the (r, series, n) outputs of r requests to r rows."""

    @abstractmethod
    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return one row for two successive parts of a request. Neither is empty."""

    @abstractmethod
    def floors(self, series: int) -> list[float]:
        """Return the least value of each number after the count, by which a saved row is checked."""

    def outline(self, row: np.ndarray) -> np.ndarray:
        """Return the means and standard deviations in a row, if it has any, to compare it with another."""
        return np.empty(0)

    def for_request(self, request: int) -> "Reducer":
        """Return the reducer of one request. Override this if each request has parameters of its own."""
        return self

    def parameters(self) -> dict[str, Any]:
        """Return the arguments of the constructor, as JSON can hold them."""
        return {}


def saved_reducer(name: str, parameters: dict[str, Any]) -> Reducer:
    if name not in _KINDS:
        raise storage.Newer(f"the reducer {name!r}")
    return _KINDS[name](**parameters)


class MeanReducer(Reducer):
    """The row is n, and the mean of each series."""

    name = "means"

    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        requests, series, n = outputs.shape
        rows = np.empty((requests, 1 + series))
        rows[:, 0] = n
        rows[:, 1:] = _sum(outputs, 2) / n
        return rows

    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        whole = merge(Moments(earlier[0], earlier[1:]), Moments(later[0], later[1:]))
        return np.append(whole.n, whole.mean)

    def floors(self, series: int) -> list[float]:
        return [-inf] * series

    def outline(self, row: np.ndarray) -> np.ndarray:
        return row[1:]


class MomentReducer(Reducer):
    """The row is n, and for each series its mean and its sums of 2nd, 3rd and 4th powers about that mean."""

    name = "moments"

    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        requests, series, n = outputs.shape
        deviations = outputs - outputs[..., :1]  # so that equal outputs have a variance of exactly zero
        shifts = _sum(deviations, 2) / n
        deviations -= shifts[..., None]
        squares = deviations * deviations
        rows = np.empty((requests, 1 + 4 * series))
        rows[:, 0] = n
        rows[:, 1::4] = outputs[..., 0] + shifts
        rows[:, 2::4] = _sum(squares, 2)
        rows[:, 3::4] = _sum(squares * deviations, 2)
        rows[:, 4::4] = _sum(squares * squares, 2)
        return rows

    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        whole = merge_higher(self.moments(earlier), self.moments(later))
        return np.append(whole.n, np.column_stack(whole[1:]))

    def floors(self, series: int) -> list[float]:
        return [-inf, 0, -inf, -inf] * series

    def outline(self, row: np.ndarray) -> np.ndarray:
        moments = self.moments(row)
        return np.append(moments.mean, np.sqrt(moments.squares / moments.n))

    @staticmethod
    def moments(row: np.ndarray) -> HigherMoments:
        """Return the moments in a row, each as an array over the series."""
        return HigherMoments(row[0], *row[1:].reshape(-1, 4).T)


class DifferenceReducer(Reducer):
    """For alternatives that run on common random numbers, whose differences are what matters.

    The row begins as that of `MOMENTS`, for the first alternative and then for each other one less the first.
    The sums of squares of the differences (0, 1), (0, 2), ..., (1, 2), ... follow.
    """

    name = "differences"

    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        return np.array([self._row(values) for values in outputs])

    @staticmethod
    def _row(values: np.ndarray) -> np.ndarray:
        gaps = values - values[0]
        series = np.vstack([values[0], gaps[1:]])
        moments = MOMENTS.reduce(series[None])[0]
        gaps = gaps - gaps[:, :1]  # so that a constant difference has a variance of exactly zero
        gaps -= gaps.mean(axis=1, keepdims=True)
        return np.append(moments, pdist(gaps, "sqeuclidean"))

    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        earlier_series, earlier_pairs = self.split(earlier)
        later_series, later_pairs = self.split(later)
        moves = MOMENTS.moments(later_series).mean - MOMENTS.moments(earlier_series).mean
        moves[0] = 0  # the first alternative less itself
        pair_moves = pdist(moves[:, None], "cityblock")  # a sum of squares needs only how far its mean moved
        pairs = merge(Moments(earlier[0], 0, earlier_pairs), Moments(later[0], pair_moves, later_pairs))
        return np.append(MOMENTS.merge(earlier_series, later_series), pairs.squares)

    def floors(self, series: int) -> list[float]:
        return MOMENTS.floors(series) + [0] * (series * (series - 1) // 2)

    def outline(self, row: np.ndarray) -> np.ndarray:
        return MOMENTS.outline(self.split(row)[0])

    @staticmethod
    def split(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the part that is a row of `MOMENTS`, and the pairs' sums of squares."""
        width = (isqrt(41 + 8 * len(row)) - 7) // 2  # solves len(row) = 1 + 4 w + w (w - 1) / 2
        end = 1 + 4 * width
        return row[:end], row[end:]


MEANS = MeanReducer()
MOMENTS = MomentReducer()
DIFFERENCES = DifferenceReducer()
