"""What an experiment remembers of the tables it was told, so that no run is counted twice.

Outputs can also repeat by chance, and to drop those would bias the means. So a row is called old only on
strong evidence, which `traces` weighs. book/reference/tables.md states the limits.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rsc.experiment.traces import Match, Opening, Trace, draw, keys_of, occurrences, shared, split

_PROOF = -np.log2(1e-10)
# Outputs of many digits that have never tied agree by chance far more rarely than their orderings say.
_PROOF_IF_CONTINUOUS = -np.log2(1e-2)
_LEAST_ROWS = 4  # that such a proof must rest on
_SUSPICION = -np.log2(1e-4)  # for all of a table's comparisons together. It earns a warning
_BITS = 20  # six digits of an output are compared, which survive a file
_LATEST = 16  # tables that are remembered however small they are
_SMALL = 10  # rows
_MOST_TABLES, _MOST_CELLS = 256, 4096  # of the earlier tables, largest first


class Verdict(NamedTuple):
    """A table's rows beside those of earlier tables, each kind as a mask."""

    old: np.ndarray  # they make up whole tables that were told before
    overlap: np.ndarray  # others that repeat earlier outputs
    doubtful: np.ndarray  # they look like a table told before, but are too few to be sure
    memory: "Memory"  # to keep, if the table is taken in


@dataclass(frozen=True)
class Memory:
    traces: list[Trace] = field(default_factory=list)
    forgotten: list[int] = field(default_factory=list)  # a sample of the tables whose traces were let go
    precision: int = 0  # the bits of an output that are compared, fixed by the first table that varies
    tied: bool = False  # whether two runs of one cell have had equal outputs

    def judge(self, cells: np.ndarray, y: np.ndarray) -> Verdict:
        """Compare a table, which has at least one row, with the earlier ones."""
        precision = self.precision or _precision(y)
        keys = keys_of(y, precision or _BITS)
        tags = cells << 32 | keys
        tied = self.tied or bool(occurrences(tags)[0].any())

        def continuous(match: Match) -> bool:
            return not tied and match.bits > 0 and _many_digits(y[match.rows])

        def proven(match: Match) -> bool:
            lenient = len(match.rows) >= _LEAST_ROWS and continuous(match)
            return match.bits > (_PROOF_IF_CONTINUOUS if lenient else _PROOF)

        old, overlap, doubtful = np.zeros((3, len(y)), dtype=bool)
        new = np.arange(len(y))
        whole = rest = split(new, cells, y, keys)
        absorbed, latest = [], Trace.of(whole, tags, Opening(new, cells, y, keys))
        for trace in sorted(self.traces, key=lambda trace: -trace.size):
            while len(new):  # a table may hold an earlier one more than once
                if not proven(match := trace.in_order(rest)):
                    doubtful[match.rows] |= continuous(match)
                    match = trace.in_any_order(tags[new])
                    if not proven(match := Match(new[match.rows], match.bits)):
                        break
                old[match.rows] = True
                new = np.flatnonzero(~old)
                rest = split(new, cells, y, keys)
                absorbed.append(trace)

        pooled = [*self.forgotten, *(tag for trace in self.traces for tag in trace.sample)]
        common = shared(pooled, tags[new])
        matches = [Match(new[common.rows], common.bits), *(t.beginnings(rest) for t in self.traces)]
        if len(new):
            opening = Opening(new, cells, y, keys)
            matches += [trace.reopening(rest, opening) for trace in self.traces]
        for match in matches:
            overlap[match.rows] |= proven(match)
            doubtful[match.rows] |= match.bits > _SUSPICION + np.log2(len(matches))
        tied = tied or bool(np.isin(tags[new], pooled).any())
        traces = [*(trace for trace in self.traces if trace not in absorbed), latest]
        return Verdict(
            old, overlap, doubtful & ~old, Memory(traces, self.forgotten, precision, tied).trimmed()
        )

    def trimmed(self) -> "Memory":
        """Keep the latest tables and the largest, so that neither the file nor `judge` grows without end."""
        earlier = sorted(self.traces[:-_LATEST], key=lambda trace: -trace.size)
        cells = np.cumsum([len(trace.cells) for trace in earlier[:_MOST_TABLES]])
        n = sum(t.size >= _SMALL and c <= _MOST_CELLS for t, c in zip(earlier, cells, strict=False))
        tags = np.array([*self.forgotten, *(tag for t in earlier[n:] for tag in t.sample)], dtype=np.int64)
        return replace(self, traces=earlier[:n] + self.traces[-_LATEST:], forgotten=draw(tags))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Memory":
        traces, forgotten = [Trace(*trace) for trace in content["traces"]], content["forgotten"]
        entries = [entry for trace in traces for entry in trace.cells]
        lists = [*entries, *(part for trace in traces for part in trace[1:]), forgotten]
        if (
            not all(isinstance(number, int) and 0 <= number < 2**56 for part in lists for number in part)
            or not all(len(entry) > 2 and entry[1] for entry in entries)
            or not all(trace.cells for trace in traces)
            or content["precision"] not in range(53)
        ):
            raise ValueError("its memory of the tables that were told is not one that rsc wrote")
        return cls(traces, forgotten, int(content["precision"]), bool(content["tied"]))


def _precision(y: np.ndarray) -> int:
    """Return the bits to compare: more for outputs that share their leading digits, and 0 if none vary."""
    half = y.max() / 2 - y.min() / 2
    return int(np.clip(11 + np.log2(np.abs(y).max() / half), _BITS, 44)) if half else 0


def _many_digits(y: np.ndarray) -> bool:
    """Whether most of the outputs have more than four significant digits."""
    return bool(np.mean([abs(float(f"{v:.4g}") - v) > 1e-12 * abs(v) for v in y[:100].tolist()]) > 0.5)
