"""What the watch keeps of a block, and which blocks it keeps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rsc.engine.rounds import Round
from rsc.files import storage

HEAD = 256  # outputs kept from the start of a block
ROUNDING = 1e3 * np.finfo(float).eps  # a spread below this share of the outputs' size is not noise

_MOST_REQUESTS = 128  # that are watched in a round
_OPENING = 8  # requests that are always watched, since workers that copy a generator repeat these
_BLOCKS = 64  # shared among the watched requests, though each gets one and the opening ones two
_GOLDEN = (5**0.5 - 1) / 2


class OutputSample(NamedTuple):
    """n replications of one or more series: the first alternative's outputs, then each other's less those."""

    n: int
    means: np.ndarray
    squares: np.ndarray  # about the means
    series: int  # whose first values `head` holds: the noisiest difference, or 0 if none varies
    head: np.ndarray  # empty if the outputs came sorted

    @classmethod
    def of(cls, outputs: np.ndarray) -> "OutputSample":
        values = np.subtract(outputs, outputs[0], order="C")
        values[0] = outputs[0]
        n, series, heads = values.shape[1], 0, values[:, :HEAD].copy()
        means = np.add.reduce(values, 1) / n
        values -= means[:, None]
        squares = np.add.reduce(np.square(values, values), 1)
        if len(values) > 1 and squares[1:].max() > ROUNDING**2 * (squares[0] + n * np.square(means).max()):
            series = 1 + int(squares[1:].argmax())
        return cls(n, means, squares, series, heads[series].copy())

    def merged(self, later: "OutputSample") -> "OutputSample":
        n, gap, head = self.n + later.n, later.means - self.means, self.head
        if len(head) == self.n and self.series == later.series:
            head = np.concatenate([head, later.head])[:HEAD]
        squares = self.squares + later.squares + gap**2 * (self.n * later.n / n)
        return OutputSample(n, self.means + gap * (later.n / n), squares, self.series, head)

    def row(self) -> list[Any]:
        return [self.n, self.series, storage.pack(np.concatenate([self.means, self.squares, self.head]))]

    @classmethod
    def read(cls, row: Sequence[Any], width: int) -> "OutputSample":
        n, series, text = row
        means, squares, head = np.split(storage.unpack(text), [width, 2 * width])
        if not (
            isinstance(n, int)
            and isinstance(series, int)
            and 0 < n < 2**53
            and 0 <= series < len(squares) == width
            and len(head) <= min(n, HEAD)
        ):
            raise ValueError(f"{[n, series]} does not begin the excerpt of a block")
        return cls(n, means, squares, series, head)


def watched(round_: Round) -> dict[int, int]:
    """Return the requests to watch, and how many of the first replications of each.

    Multiples of the golden ratio spread the sample over the alternatives and the points. It depends only on
    the number of requests, so the second stage is watched where the first was.
    """
    index = np.arange(len(round_.n))
    chosen = index[(index < _OPENING) | (index * _GOLDEN % 1 * len(index) < _MOST_REQUESTS)].tolist()
    sizes = {i: n for i in chosen if (n := int(round_.n[i]))}
    share = _BLOCKS // max(len(sizes), 1)
    return {i: min(n, max(share, 1 + (i < _OPENING)) * round_.length) for i, n in sizes.items()}
