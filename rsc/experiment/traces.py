"""A bounded trace of a told table, and the evidence that a later table repeats its runs.

Evidence is counted in bits: minus log2 of the chance that independent runs would agree as well. Independent
outputs of one cell are exchangeable, so the chance is found by counting orderings, whatever their law.
Outputs come here as 32-bit *keys*, which are equal where the outputs agree in their leading digits.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from operator import eq
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, rel_entr

SAMPLE = 128  # outputs of a table that are remembered one by one
_STARTS = (4, 8, 16, 32, 64, 128, 256)  # the beginnings of a cell that get digests of their own
_BASE = 0x9E3779B97F4A7C15  # odd, so it has an inverse modulo 2**64


def keys_of(y: np.ndarray, precision: int) -> np.ndarray:
    """Hash each output's leading `precision` bits. Unlike decimal ones, their cuts miss rounded outputs."""
    fraction, exponent = np.frexp(y)
    words = (np.ldexp(np.rint(np.ldexp(fraction, precision)), exponent - precision) + 0.0).view(np.uint64)
    for _ in range(3):
        words = (words ^ words >> np.uint64(32)) * np.uint64(_BASE)
    return (words >> np.uint64(32)).astype(np.int64)


def occurrences(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each value, how many equal ones come before it, and how many there are in all."""
    order = np.argsort(values, kind="stable")
    first, end = (np.searchsorted(values[order], values, side) for side in ("left", "right"))
    return np.argsort(order) - first, end - first


class Cell:
    """One cell's outputs, in the order of the table."""

    def __init__(self, rows: np.ndarray, y: np.ndarray, keys: np.ndarray) -> None:
        self.rows, self._y, self._keys = rows, y[rows], keys[rows]
        self._sums = np.cumsum((self._keys + 1).astype(np.uint64) * self._powers(_BASE))
        self.starts = [int(self._sums[n - 1]) >> 12 for n in _STARTS if n <= len(rows)]
        self.digest = int(self._sums[-1]) >> 12  # 52 bits, which any JSON reader keeps

    def _powers(self, base: int) -> np.ndarray:
        return np.cumprod(np.full(len(self.rows), base, dtype=np.uint64))

    def find(self, n: int, digest: int) -> int | None:
        """Return the first position at which n successive outputs have this digest."""
        if n > len(self.rows):
            return None
        if int(self._sums[n - 1]) >> 12 == digest:
            return 0
        later = (self._sums[n:] - self._sums[:-n]) * self._inverses[:-n] >> np.uint64(12) == digest
        return int(later.argmax()) + 1 if later.any() else None

    @cached_property
    def _inverses(self) -> np.ndarray:
        return self._powers(pow(_BASE, -1, 2**64))

    def bits(self, start: int, n: int) -> float:
        """Return the evidence in a match of n outputs: how few of the cell's orderings put them there."""
        if self._counts is None:
            return 0.0
        left = self._counts[start : start + n] - occurrences(self._keys[start : start + n])[0]
        return float(np.log2((len(self.rows) - np.arange(n)) / left).sum())

    @cached_property
    def _counts(self) -> np.ndarray | None:
        """How often each output occurs, or None if the cell is sorted or grouped, which hides its order."""
        counts, m = occurrences(self._keys)[1], len(self.rows)
        up, down = np.sum(self._y[1:] > self._y[:-1]), np.sum(self._y[1:] < self._y[:-1])
        arranged = m > 3 and (min(up, down) == 0 or up + down < (m - counts.mean()) / 2)
        return None if arranged else counts


def split(rows: np.ndarray, cells: np.ndarray, y: np.ndarray, keys: np.ndarray) -> dict[int, Cell]:
    """Group these rows of a table by cell."""
    rows = rows[np.argsort(cells[rows], kind="stable")]
    present, starts = np.unique(cells[rows], return_index=True)
    return {
        c: Cell(own, y, keys) for c, own in zip(present.tolist(), np.split(rows, starts)[1:], strict=True)
    }


class Opening(Cell):
    """The first of these rows of a table, whatever their cells. Its `marks` are what a trace keeps of it."""

    def __init__(self, rows: np.ndarray, cells: np.ndarray, y: np.ndarray, keys: np.ndarray) -> None:
        super().__init__(rows[: _STARTS[-1]], y, keys)
        self.cells = cells[self.rows]
        self.marks = [int(self.cells[0]), *self.starts]


class Match(NamedTuple):
    """Rows of a table that agree with earlier ones."""

    rows: np.ndarray
    bits: float


_NONE = Match(np.empty(0, dtype=np.int64), 0.0)


class Trace(NamedTuple):
    """What is kept of a table. A *tag* is a key together with its cell, ``cell << 32 | key``."""

    cells: list[list[int]]  # each is [cell, n, digest of its n outputs, *digests of its beginnings]
    sample: list[int]  # the tags of rows drawn at random
    marks: Sequence[int] = ()  # the first row's cell, then the digests of the table's beginnings

    @classmethod
    def of(cls, table: dict[int, Cell], tags: np.ndarray, opening: Opening) -> "Trace":
        cells = [[c, len(cell.rows), cell.digest, *cell.starts] for c, cell in table.items()]
        return cls(cells, draw(tags), opening.marks)

    @property
    def size(self) -> int:
        return sum(entry[1] for entry in self.cells)

    def in_order(self, table: dict[int, Cell]) -> Match:
        """Find all of the old table: each cell's outputs as one stretch of the same cell's."""
        found = []
        for c, n, digest, *_ in self.cells:
            if c not in table or (start := table[c].find(n, digest)) is None:
                return _NONE
            found.append((table[c], start, n))
        bits = sum(cell.bits(start, n) for cell, start, n in found)
        if any(start for _, start, _ in found):  # pay for the places that were tried
            bits -= sum(np.log2((start + 1.0) * (start + 2)) for _, start, _ in found)
        return Match(np.concatenate([cell.rows[start : start + n] for cell, start, n in found]), bits)

    def in_any_order(self, tags: np.ndarray) -> Match:
        """Find all of an old table that was small enough to be sampled whole."""
        if self.size > len(self.sample) or not np.isin(self.sample, tags).all():
            return _NONE
        sample, rows = np.sort(self.sample), np.flatnonzero(np.isin(tags, self.sample))
        wanted = np.searchsorted(sample, tags[rows], "right") - np.searchsorted(sample, tags[rows])
        rows = rows[occurrences(tags[rows])[0] < wanted]
        return Match(rows, shared(self.sample, tags).bits) if len(rows) == self.size else _NONE

    def beginnings(self, table: dict[int, Cell]) -> Match:
        """Find the cells that begin as the old table's did, as when a program starts again from its seed."""
        found = []
        for c, n, digest, *starts in self.cells:
            if cell := table.get(c):
                same = [
                    length for length, a, b in zip(_STARTS, starts, cell.starts, strict=False) if a == b
                ] + [n] * (cell.find(n, digest) == 0)
                if same:
                    found.append(
                        Match(cell.rows[: same[-1]], cell.bits(0, same[-1]) - np.log2(len(starts) + 1))
                    )
        if not found:
            return _NONE
        found.sort(key=lambda match: -match.bits)
        c, j = len(self.cells), np.arange(1, len(found) + 1)
        choices = (gammaln(c + 1) - gammaln(j + 1) - gammaln(c - j + 1) + np.log(c)) / np.log(2)
        bits = np.cumsum([match.bits for match in found]) - choices  # pay for picking the best j cells
        return Match(np.concatenate([match.rows for match in found[: bits.argmax() + 1]]), bits.max())

    def reopening(self, table: dict[int, Cell], opening: Opening) -> Match:
        """Find the old table's first outputs at the top of this one, which begins with the same cell.

        A program that starts again from its seed replays one stream across cells of other sizes, and a few
        counts in the first cell prove nothing by themselves. Only orderings within the cells are equally
        likely, so they give the evidence. It is capped by that of the rows together, which may be sorted.
        """
        agreed = len(list(takewhile(bool, map(eq, self.marks, opening.marks))))
        if agreed < 2:
            return _NONE
        rows = opening.rows[: _STARTS[agreed - 2]]
        present, counts = np.unique(opening.cells[: len(rows)], return_counts=True)
        within = sum(table[c].bits(0, n) for c, n in zip(present.tolist(), counts.tolist(), strict=True))
        return Match(rows, min(within, opening.bits(0, len(rows))) - np.log2(len(self.marks)))


def draw(tags: np.ndarray) -> list[int]:
    """Return a sample of the tags, chosen by position alone."""
    lots = keys_of(np.arange(len(tags)) + len(tags) * np.pi, 52)
    return sorted(tags[np.argsort(lots, kind="stable")[:SAMPLE]].tolist())


def shared(sample: Sequence[int], tags: np.ndarray) -> Match:
    """Find the rows whose outputs are in the sample, in any order.

    Pool a cell's a old outputs and its b new ones, and take the values that occur exactly twice. If all are
    independent, such a pair has one member on each side with the chance 2ab / ((a + b)(a + b - 1)).
    """
    old = np.array(sample, dtype=np.int64)
    values, counts = np.unique(np.r_[old, tags], return_counts=True)
    pairs = values[counts == 2]
    across = pairs[np.isin(pairs, old) & np.isin(pairs, tags)]
    if not len(across):
        return _NONE
    a, b = (np.bincount(side >> 32, minlength=(values[-1] >> 32) + 1)[pairs >> 32] for side in (old, tags))
    chance, rate = np.mean(2 * a * b / ((a + b) * (a + b - 1))), len(across) / len(pairs)
    chernoff = len(pairs) * (rel_entr(rate, chance) + rel_entr(1 - rate, 1 - chance)) / np.log(2)
    return Match(np.flatnonzero(np.isin(tags, across)), chernoff if rate > chance else 0.0)
