"""Stand in for a population by a weighted list of contexts, and arrange it for the kernels."""

import numpy as np

from rsc import _limits
from rsc.bayes._kernels.arrays import Contexts, Floats, Ints, Layout
from rsc.covariates import Covariates
from rsc.covariates.weighted import can_list, stratified_sample


def list_contexts(covariates: Covariates, most: int) -> tuple[Floats, Floats]:
    """Encoded contexts and their probabilities: all of them if they are few, or else up to `most`."""
    if not can_list(covariates.population, most):
        numbers = most * len(covariates.columns)
        _limits.require("numbers in a design's matrix", numbers, f"contexts = {most:,}")
    return stratified_sample(covariates.population, most)


def tabulate(layout: Layout, features: Floats, weights: Floats) -> Contexts:
    """Group the contexts (rows of `features`) into kinds, and list each kind's distinct lines."""
    features, weights = features[weights > 0], weights[weights > 0] / weights.sum()
    s, k = layout.start[0], len(layout.start) - 1
    terms = features[:, layout.column]
    shared = terms[:, :s].copy()
    terms[:, :s] = 0
    own, kind = np.unique(terms, axis=0, return_inverse=True)
    kind = kind.ravel()

    spans = zip(layout.start[:-1], layout.start[1:], strict=True)
    plain = np.column_stack([~own[:, low:high].any(axis=1) for low, high in spans])
    repeated = plain & (plain.cumsum(axis=1) > 1)
    cutoff, alias = _alias_table(weights)
    return Contexts(
        cutoff=cutoff,
        alias=alias,
        kind=kind.astype(np.int64),
        shared=shared,
        weight=np.bincount(kind, weights).astype(float),
        own=np.ascontiguousarray(own),
        n_lines=(k - repeated.sum(axis=1)).astype(np.int64),
        lines=np.ascontiguousarray(np.argsort(repeated, axis=1, kind="stable"), dtype=np.int64),
    )


def _alias_table(weights: Floats) -> tuple[Floats, Ints]:
    """Walker's table: pick a cell uniformly, keep it with probability cutoff, or else take its alias."""
    cutoff = weights * len(weights)
    alias = np.arange(len(weights), dtype=np.int64)
    short, tall = list(np.flatnonzero(cutoff < 1)), list(np.flatnonzero(cutoff > 1))
    while short and tall:
        cell, donor = short.pop(), tall[-1]
        alias[cell] = donor
        cutoff[donor] -= 1 - cutoff[cell]
        if cutoff[donor] < 1:
            short.append(tall.pop())
    return cutoff, alias
