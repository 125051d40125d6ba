"""Where a policy's choice changes along a covariate. Its plots and its rule in words both rest on this.

Individuals are encoded. `held` is one individual, and `j` is the position of the covariate that is varied.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rsc._validation import Label, plain
from rsc.policy.models import Model, batches

UNDEFINED = -1  # the choice where a basis function is not finite, as log(x) is not at 0

_MOST_HALVINGS = 40
_MOST_CHANGES = 1000  # any more are rounding errors between equal alternatives
_NARROWEST = 1e-9  # of the range. A narrower interval is a tie at one point, as where several lines meet


class Interval(NamedTuple):
    """Values of a numeric covariate for which one alternative is chosen. Both ends belong to it."""

    low: float
    high: float
    chosen: int  # the alternative's position


@dataclass(frozen=True)
class DecisionRule:
    """The part of a policy that chooses, which is all that a picture or a sentence needs."""

    model: Model
    alternatives: tuple[Label, ...]
    minimize: bool

    def best(self, encoded: np.ndarray) -> np.ndarray:
        """Return the position of each individual's alternative, or UNDEFINED."""
        chosen = np.full(len(encoded), UNDEFINED)
        defined = self.model.features.defined(encoded)
        for batch in batches(len(defined), self.model.width):
            rows = defined[batch]
            chosen[rows] = self.model.best(encoded[rows], self.minimize)
        return chosen

    def intervals(self, held: np.ndarray, j: int, values: np.ndarray) -> list[Interval]:
        """Follow the choice as covariate j goes through its sorted `values`."""
        chosen = self.best(along(held, j, values))
        defined = chosen != UNDEFINED
        if not defined.any():
            return []
        values, chosen = self._narrow_changes(held, j, values[defined], chosen[defined])
        intervals = _runs(values, chosen)
        if self.model.features.variables[j].whole:
            return intervals
        return _drop_ties(intervals, _NARROWEST * (values[-1] - values[0]))

    def _narrow_changes(
        self, held: np.ndarray, j: int, values: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add values, with their choices, by halving every gap across which the choice changes.

        That also finds any alternative that is chosen only inside such a gap.
        """
        for _ in range(_MOST_HALVINGS):
            changes = np.flatnonzero(chosen[1:] != chosen[:-1])
            before = values[changes]
            after = values[changes + 1]
            middles = before / 2 + after / 2
            if self.model.features.variables[j].whole:
                middles = np.floor(middles)
            found = self.best(along(held, j, middles))
            is_new = (before < middles) & (middles < after) & (found != UNDEFINED)
            if not is_new.any() or len(changes) > _MOST_CHANGES:
                break
            places = changes[is_new] + 1
            values = np.insert(values, places, middles[is_new])
            chosen = np.insert(chosen, places, found[is_new])
        return values, chosen


def _runs(values: np.ndarray, chosen: np.ndarray) -> list[Interval]:
    """Return an interval for each run of values that get the same choice."""
    starts = np.flatnonzero(chosen[1:] != chosen[:-1]) + 1
    intervals = []
    for start, stop in pairwise([0, *starts, len(values)]):
        intervals.append(Interval(values[start], values[stop - 1], int(chosen[start])))
    return intervals


def _drop_ties(intervals: list[Interval], narrowest: float) -> list[Interval]:
    """Leave out the intervals that are too narrow, and join neighbors that then have the same choice."""
    kept: list[Interval] = []
    for interval in intervals:
        if interval.high - interval.low < narrowest:
            continue
        if kept and kept[-1].chosen == interval.chosen:
            kept[-1] = kept[-1]._replace(high=interval.high)
        else:
            kept.append(interval)
    return kept


def along(held: np.ndarray, j: int, values: np.ndarray) -> np.ndarray:
    """Return copies of one individual, who differ in covariate j."""
    encoded = np.tile(held, (len(values), 1))
    encoded[:, j] = values
    return encoded


def label_texts(labels: Sequence[Label]) -> list[str]:
    """Return labels as they are shown: on one line, and quoted only to tell 1 from "1"."""
    texts = [" ".join(str(plain(label)).split()) for label in labels]
    counts = Counter(texts)
    for position, text in enumerate(texts):
        if not text or counts[text] > 1:
            texts[position] = repr(plain(labels[position]))
    return texts
