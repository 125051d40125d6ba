"""A round: the runs that a procedure wants next, and the tally of those that are in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np

from rsc.engine.reducers import MEANS, Summary

LONGEST_BLOCK = 2**16  # replications in one call of the simulator, which bounds the memory
_MOST_REQUESTS, _MOST_OUTPUTS = 128, 2**17  # in a shared block. More generators would wake the collector


@dataclass(frozen=True, eq=False)
class Round:
    """r requests that can all run at once, in blocks of `length` replications that `summary` condenses.

    A request is for n replications at a design point. In each, all of its alternatives run on the same random
    numbers. The stream is named by the round, the first alternative, the point, and the position counted from
    `first`. Two requests that share the first three must not overlap in the last.
    """

    alternatives: np.ndarray  # (r, w). A request of fewer than w ends in -1s
    points: np.ndarray
    n: np.ndarray
    first: np.ndarray
    summary: Summary
    last: bool = False  # whether the procedure is done after it
    length: int = LONGEST_BLOCK
    title: str = ""  # for the progress bar, in place of the stage's number

    @property
    def members(self) -> np.ndarray:
        """The alternatives of one request after another."""
        return self.alternatives[self.alternatives >= 0]

    def cell(self, index: int) -> tuple[tuple[int, ...], int]:
        """Return a request's alternatives and its point."""
        return tuple(i for i in self.alternatives[index].tolist() if i >= 0), int(self.points[index])

    def totals(self, values: np.ndarray, k: int, m: int) -> np.ndarray:
        """Add up (r, w) or (r, 1) values by alternative and point."""
        cells, values = np.broadcast_arrays(self.alternatives * m + self.points[:, None], values)
        return np.bincount(cells[cells >= 0], values[cells >= 0], k * m).reshape(k, m)


def separately(sizes: np.ndarray, summary: Summary, **options: Any) -> Round:
    """Request a (k, m) array of sample sizes: each alternative by itself, at one point after another.

    An alternative whose sizes are negative is left out.
    """
    which, points = np.nonzero(sizes >= 0)
    return Round(
        which[:, None], points, sizes[which, points].astype(np.int64), 0 * points, summary, **options
    )


def countable(sizes: np.ndarray, what: str, delta: float, variances: np.ndarray) -> np.ndarray:
    """Return sample sizes, unless one is more than a float can count."""
    if not sizes.max() < 2.0**53:
        raise ValueError(
            f"{what} would need {sizes.max():.3g} samples at one design point. "
            f"delta = {delta:g} is far too small for a variance of {variances.max():.3g}"
        )
    return sizes


def block_length(replications: int, blocks: int, least: int, most: int = LONGEST_BLOCK) -> int:
    """Return a power of two that gives about this many blocks, so that workers finish together."""
    return min(max(1 << (replications // blocks).bit_length(), least), most)


class Tally:
    """A row of `summaries` for each request of a round. That of a narrower request ends in zeros.

    Floating-point sums depend on their order. So a block that finishes before its predecessors waits, and a
    request's blocks are always merged from first to last.
    """

    def __init__(self, round_: Round) -> None:
        self.round, self.paired = round_, round_.alternatives.shape[1] > 1
        self.widths: list[int] = (round_.alternatives >= 0).sum(axis=1).tolist()
        self._floors = {w: round_.summary.floors(w) for w in {*self.widths, round_.alternatives.shape[1]}}
        self.summaries = np.zeros((len(round_.n), 1 + max(map(len, self._floors.values()))))
        self.waiting: dict[tuple[int, int], np.ndarray] = {}  # by request and start
        self.size = sum(map(mul, self.widths, round_.n.tolist()))
        self.samples = 0  # outputs that are in, of `size`

    @property
    def complete(self) -> bool:
        return self.samples == self.size

    @property
    def finished(self) -> int:
        """The outputs that are in or waiting."""
        return self.samples + sum(self.widths[at[0]] * int(rows[0, 0]) for at, rows in self.waiting.items())

    @property
    def counts(self) -> np.ndarray:
        """The replications of each request that are in."""
        return self.summaries[:, 0].astype(np.int64)

    @property
    def needed(self) -> np.ndarray:
        """The replications of each request that are not in."""
        return self.round.n - self.counts

    def extended(self, index: int, rows: np.ndarray) -> Any:
        """Return what the summaries from `index` on would be with the outputs of a block."""
        if not self.summaries[index, 0]:
            return rows
        return self.round.summary.merged(self.summaries[index, : rows.size].tolist(), rows[0].tolist())

    def add(self, index: int, start: int, rows: Any) -> None:
        """Take in the block that follows `start` replications of a request. A repeat changes nothing."""
        if start > (have := self.summaries.item(index, 0)):
            self.waiting[index, start] = rows
        while rows is not None and start == have:
            n, (count, columns) = int(rows.item(0)), rows.shape
            self.summaries[index : index + count, :columns] = self.extended(index, rows) if have else rows
            self.samples += n * self.widths[index] if count == 1 else int(rows[:, 0].sum())
            start = have = start + n
            rows = self.waiting.pop((index, start), None)

    def rows(self) -> list[tuple[Any, ...]]:
        """Return the summaries as they are saved."""
        rows = zip(self.counts.tolist(), *self.summaries.T[1:].tolist(), strict=True)
        return [row[: 1 + len(self._floors[w])] for row, w in zip(rows, self.widths, strict=True)]

    def read(self, index: int, start: int, row: Sequence[Any]) -> None:
        """Validate a saved block, and take it in."""
        if not all(type(i) is int and i >= 0 for i in (index, start)) or index >= len(self.summaries):
            raise ValueError(f"the block at {index}, {start} is not part of this experiment")
        floors, due = self._floors[self.widths[index]], self.round.n[index]
        padded = self.round.summary == MEANS and not self.paired and len(row) == 5  # as version 1 may have it
        n, values = row[0], [float(value) for value in row[1 : 2 if padded else None]]
        sound = (floor <= value and abs(value) < np.inf for floor, value in zip(floors, values, strict=True))
        if not (isinstance(n, int) and n >= 0 and len(values) == len(floors) and all(sound)):
            raise ValueError(
                f"{row[:9]} are not the moments of a sample: {1 + len(floors):,} finite numbers, of which "
                "the first is a count, and no sum of squares is negative"
            )
        if start + n > due:
            raise ValueError(
                f"it has more outputs at design point {self.round.points[index]} than the {due} due"
            )
        if n:
            self.add(index, start, np.array([[n, *values]]))

    def missing(self, gather: bool) -> Iterator[tuple[int, int, int, int]]:
        """Yield each block still to run: its requests, as a first and an end, and the first's start and size.

        The cuts depend only on the round, so they are the same for any workers and after an interruption.
        With `gather`, small requests share a block, because the upkeep of one costs as much as thousands of
        normal variates. No result depends on that.
        """
        n, length, finished = self.round.n, self.round.length, set(self.waiting)
        whole = (self.counts == 0) & (n > 0) & (n <= length) & (gather and not self.paired)
        group = np.cumsum(np.maximum(n * whole, _MOST_OUTPUTS // _MOST_REQUESTS)) // _MOST_OUTPUTS
        follows = whole & np.roll(whole, 1) & (group == np.roll(group, 1))
        follows[:2] = False  # the first call may compile or load something, so it is timed by itself
        sizes, starts = n.tolist(), self.counts.tolist()
        for index, after in pairwise([*np.flatnonzero(~follows).tolist(), len(n)]):
            start, size = starts[index], sizes[index]
            while start < size:
                end = start - start % length + length
                if (index, start) not in finished:
                    yield index, after, start, min(end, size) - start
                start = end
