"""The weighted list of contexts that stands for the population, and its arrangement for the kernels.

A *context* is one future subject's covariates. The notation is in `rsc.bayes.kernels.arrays`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from rsc import _limits
from rsc._validation import listing
from rsc.bayes.kernels.arrays import ContextTable, Floats, Ints, Layout
from rsc.covariates import Covariates
from rsc.covariates.features import Features
from rsc.covariates.weighted import can_list, stratified_sample

# The cut points of each covariate that the experimenter sees only in bins.
Bins = Mapping[str, Sequence[float]] | None


def list_contexts(covariates: Covariates, most: int) -> tuple[Floats, Floats]:
    """Encoded contexts and their probabilities: all of them if they are few, or else up to `most`."""
    if not can_list(covariates.population, most):
        numbers = most * len(covariates.columns)
        _limits.require("numbers in a design's matrix", numbers, f"contexts = {most:,}")
    return stratified_sample(covariates.population, most)


@dataclass(eq=False)
class ContextList:
    """A model's m contexts, which can be seen as they are or in bins."""

    features: Features
    layout: Layout
    points: Floats  # (m, covariates), encoded
    weights: Floats  # (m,)
    _tables: dict[str, ContextTable] = field(default_factory=dict)

    def expand(self, encoded: Floats, bins: Bins = None) -> Floats:
        """The features of encoded points, after moving each binned covariate to the mean of its bin."""
        if bins:
            encoded = encoded.copy()
            for name, cuts in bins.items():
                position = self._numeric_position(name)
                means = self._bin_means(position, cuts)
                member = np.digitize(encoded[:, position], cuts)
                encoded[:, position] = means[member]
        return np.ascontiguousarray(self.features.expand(encoded))

    def table(self, bins: Bins = None) -> ContextTable:
        """The contexts as the kernels read them. Each way of binning is arranged once."""
        key = repr(bins)
        if key not in self._tables:
            matrix = self.expand(self.points, bins)
            self._tables[key] = _tabulate(self.layout, matrix, self.weights)
        return self._tables[key]

    def _numeric_position(self, name: str) -> int:
        numeric = [variable.name for variable in self.features.variables if not variable.levels]
        if name not in numeric:
            raise ValueError(f"cannot bin {name!r}. The numeric covariates are {listing(numeric) or 'none'}")
        return self.features.names.index(name)

    def _bin_means(self, position: int, cuts: Sequence[float]) -> Floats:
        values = self.points[:, position]
        member = np.digitize(values, cuts)
        mass = np.bincount(member, self.weights, len(cuts) + 1)
        if not mass.all():
            name = self.features.names[position]
            raise ValueError(f"the cut points {listing(cuts)} leave a bin of {name!r} empty")
        return np.bincount(member, self.weights * values) / mass


def _tabulate(layout: Layout, matrix: Floats, weights: Floats) -> ContextTable:
    """Group the contexts, whose features are the matrix's rows, into kinds."""
    possible = weights > 0
    matrix = matrix[possible]
    weights = weights[possible] / weights.sum()

    # Contexts are of one kind if they are equal but for their shared terms.
    s = layout.start[0]
    terms = matrix[:, layout.column]
    shared = terms[:, :s].copy()
    terms[:, :s] = 0
    own, kind = np.unique(terms, axis=0, return_inverse=True)
    kind = kind.ravel()

    n_lines, lines = _distinct_lines(layout, own)
    cutoff, alias = _alias_table(weights)
    return ContextTable(
        cutoff=cutoff,
        alias=alias,
        kind=kind.astype(np.int64),
        shared=shared,
        weight=np.bincount(kind, weights).astype(float),
        own=np.ascontiguousarray(own),
        n_lines=n_lines.astype(np.int64),
        lines=np.ascontiguousarray(lines, dtype=np.int64),
    )


def _distinct_lines(layout: Layout, own: Floats) -> tuple[Ints, Ints]:
    """For each kind, how many lines are distinct, and the arms in an order that puts those first.

    The arms whose own terms all vanish have the same line, and the first of them stands for the rest.
    """
    k = len(layout.start) - 1
    is_plain = np.empty((len(own), k), bool)
    for arm, (low, high) in enumerate(pairwise(layout.start)):
        is_plain[:, arm] = ~own[:, low:high].any(axis=1)
    is_repeat = is_plain & (is_plain.cumsum(axis=1) > 1)
    n_lines = k - is_repeat.sum(axis=1)
    return n_lines, np.argsort(is_repeat, axis=1, kind="stable")


def _alias_table(weights: Floats) -> tuple[Floats, Ints]:
    """Walker's table: pick a cell uniformly, keep it with probability cutoff, or else take its alias."""
    cutoff = weights * len(weights)
    alias = np.arange(len(weights), dtype=np.int64)
    short = list(np.flatnonzero(cutoff < 1))
    tall = list(np.flatnonzero(cutoff > 1))
    while short and tall:  # a tall cell fills a short one up to 1
        cell = short.pop()
        donor = tall[-1]
        alias[cell] = donor
        cutoff[donor] -= 1 - cutoff[cell]
        if cutoff[donor] < 1:
            short.append(tall.pop())
    return cutoff, alias
