"""Where a policy's choice changes along a covariate, and the rule in words that follows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, log10, prod
from typing import NamedTuple

import numpy as np

from rsc._validation import Label, plain
from rsc.covariates.features import Variable, grid
from rsc.policy.models import Model, batches

_MOST_GROUPS = 12  # combinations of categories,
_MOST_PIECES = 8  # stretches of a number, and
_MOST_HELD = 6  # other numbers at fixed values, that the words can hold
_STEPS = 1000  # of the grid that is searched for changes
_MISPLACED = 0.001  # the share of a population that the rounding of one threshold may move


class Piece(NamedTuple):
    """A stretch of a number on which one alternative is chosen. Both ends belong to it."""

    low: float
    high: float
    chosen: int


def texts(labels: Sequence[Label]) -> list[str]:
    """Return labels as they are shown: on one line, and quoted only to tell 1 from "1"."""
    bare = [" ".join(str(plain(label)).split()) for label in labels]
    counts = Counter(bare)
    return [
        text if text and counts[text] == 1 else repr(plain(label))
        for text, label in zip(bare, labels, strict=True)
    ]


@dataclass(frozen=True)
class Chooser:
    """All that a picture or a sentence needs of a policy."""

    model: Model
    alternatives: tuple[Label, ...]
    minimize: bool

    def best(self, encoded: np.ndarray) -> np.ndarray:
        """Return each individual's alternative by its position, or -1 where a term is not finite."""
        chosen, rows = np.full(len(encoded), -1), self.model.features.defined(encoded)
        for part in batches(len(rows), self.model.width):
            chosen[rows[part]] = self.model.best(encoded[rows[part]], self.minimize)
        return chosen

    def pieces(self, held: np.ndarray, position: int, values: np.ndarray) -> list[Piece]:
        """Follow one number through its sorted `values`, with the other covariates as in `held`.

        Each change between neighbors is narrowed by halving, which also finds any alternative that is chosen
        only between them.
        """
        whole = self.model.features.variables[position].whole
        chosen = self.best(along(held, position, values))
        values, chosen = values[chosen >= 0], chosen[chosen >= 0]
        if not len(values):
            return []
        for _ in range(40):
            changes = np.flatnonzero(chosen[1:] != chosen[:-1])
            middles = values[changes] / 2 + values[changes + 1] / 2
            middles = np.floor(middles) if whole else middles
            found = self.best(along(held, position, middles))
            new = (values[changes] < middles) & (middles < values[changes + 1]) & (found >= 0)
            if not new.any() or len(changes) > _STEPS:  # so many are rounding errors between equals
                break
            values = np.insert(values, changes[new] + 1, middles[new])
            chosen = np.insert(chosen, changes[new] + 1, found[new])
        ends = np.flatnonzero(np.diff(chosen, append=-2))
        starts = np.r_[0, ends[:-1] + 1]
        found_pieces = [
            Piece(values[a], values[b], int(chosen[a])) for a, b in zip(starts, ends, strict=True)
        ]
        # A tie at a single point, as where several lines meet, is not a stretch.
        least = 0 if whole else 1e-9 * (values[-1] - values[0])
        kept: list[Piece] = []
        for piece in (piece for piece in found_pieces if piece.high - piece.low >= least):
            same = bool(kept) and kept[-1].chosen == piece.chosen
            kept.append(kept.pop()._replace(high=piece.high) if same else piece)
        return kept

    def rule(self, crowd: np.ndarray) -> str | None:
        """Put the policy into words, if it has at most one number and a few categories.

        The words cover the covariates' whole range. Where that is unbounded, they cover the `crowd`. Of
        several numbers, those in which the crowd is all alike are held there.
        """
        variables = self.model.features.variables
        numbers = [j for j, v in enumerate(variables) if not _levels(v) and v.low < v.high]
        axes = [v.extremes() if _levels(v) else crowd[:1, j] for j, v in enumerate(variables)]
        fixed = [j for j in numbers if len(numbers) > 1 and not np.ptp(crowd[:, j])]
        numbers = [j for j in numbers if j not in fixed]
        if len(numbers) > 1 or len(fixed) > _MOST_HELD or prod(map(len, axes)) > _MOST_GROUPS:
            return None
        names, groups = texts(self.alternatives), grid(axes)
        if numbers:
            clauses = [self._clause(held, numbers[0], np.sort(crowd[:, numbers[0]])) for held in groups]
        else:
            clauses = [names[i] if i >= 0 else None for i in self.best(groups)]
        alike: dict[str, list[np.ndarray]] = {}
        for clause, held in zip(clauses, groups, strict=True):
            if clause is None:
                return None
            alike.setdefault(clause, []).append(held)
        if len(alike) == 1:
            lines = [f"Choose {clause}{' for everyone' * (clause in names)}." for clause in alike]
        else:
            lines = [
                f"If {_condition(variables, np.array(rows))}, choose {text}." for text, rows in alike.items()
            ]
        if numbers and not (number := variables[numbers[0]]).bounded:
            low, high = ends_of(number, crowd[:, numbers[0]])
            lines.append(f"This covers {number.name} from {low:.4g} to {high:.4g}.")
        if fixed:
            where = " and ".join(f"{variables[j].name} = {crowd[0, j]:.6g}" for j in fixed)
            lines.append(f"This is for {where}.")
        return "\n".join(lines)

    def _clause(self, held: np.ndarray, position: int, seen: np.ndarray) -> str | None:
        """Return such words as "email for spend below 30, coupon from 30 to 75, call above 75"."""
        variable, names = self.model.features.variables[position], texts(self.alternatives)
        low, high = ends_of(variable, seen)
        values = np.r_[
            np.linspace(low, high, _STEPS + 1), seen[:: max(len(seen) // _STEPS, 1)].clip(low, high)
        ]
        pieces = self.pieces(held, position, np.unique(values.round() if variable.whole else values))
        if not 0 < len(pieces) <= _MOST_PIECES:
            return None
        if len(pieces) == 1:
            return names[pieces[0].chosen]
        if variable.whole:
            spans = [f"from {a:.0f} to {b:.0f}" if a < b else f"at {a:.0f}" for a, b, _ in pieces]
            if pieces[0].low < pieces[0].high:
                spans[0] = f"up to {pieces[0].high:.0f}"
            if pieces[-1].low < pieces[-1].high:
                spans[-1] = f"from {pieces[-1].low:.0f} up"
        else:
            cuts = _rounded(np.array([low, *(piece.low for piece in pieces[1:]), high]), seen)
            between = [f"from {a} to {b}" for a, b in zip(cuts, cuts[1:], strict=False)]
            spans = [f"below {cuts[0]}", *between, f"above {cuts[-1]}"]
        spans[0] = f"for {variable.name} {spans[0]}"
        return ", ".join(f"{names[piece.chosen]} {span}" for piece, span in zip(pieces, spans, strict=True))


def along(held: np.ndarray, position: int, values: np.ndarray) -> np.ndarray:
    """Return copies of one encoded individual, who differ in one covariate."""
    encoded = np.tile(held, (len(values), 1))
    encoded[:, position] = values
    return encoded


def _levels(variable: Variable) -> Sequence[Label]:
    """Return a category's levels. In words, a number that has two values, as 0 and 1, is a category too."""
    if variable.levels or not (variable.whole and variable.high - variable.low == 1):
        return variable.levels or ()
    return int(variable.low), int(variable.high)


def ends_of(variable: Variable, seen: np.ndarray) -> tuple[float, float]:
    """Return a number's range. An unbounded end is the furthest value seen."""
    low = variable.low if np.isfinite(variable.low) else min(seen.min(), variable.high)
    return low, variable.high if np.isfinite(variable.high) else max(seen.max(), low)


def _rounded(marks: np.ndarray, seen: np.ndarray) -> list[str]:
    """Write the inner marks to a hundredth of the range or so, or finer where marks or people crowd."""
    words = []
    for before, cut, after in zip(marks, marks[1:], marks[2:], strict=False):
        first = 2 - floor(log10(marks[-1] - marks[0]))
        for decimals in range(first, first + 12):
            short = round(float(cut), decimals) + 0.0  # never -0
            moved = abs(np.searchsorted(seen, short) - np.searchsorted(seen, cut))
            if abs(short - cut) < min(cut - before, after - cut) / 4 and moved <= _MISPLACED * len(seen):
                break
        words.append(f"{short:.15g}")
    return words


def _condition(variables: Sequence[Variable], rows: np.ndarray) -> str:
    """Describe these combinations of categories, leaving out a category that makes no difference."""
    codes = [np.unique(column) for column in rows.T]
    if prod(map(len, codes)) > len(rows):  # not every combination of them, so take one category at a time
        j = next(j for j, found in enumerate(codes) if len(found) > 1)
        return ", or ".join(_condition(variables, rows[rows[:, j] == code]) for code in codes[j])
    return " and ".join(
        f"{v.name} is {' or '.join(texts(levels)[int(code - v.low)] for code in found)}"
        for v, found in zip(variables, codes, strict=True)
        if len(found) < len(levels := _levels(v))
    )
