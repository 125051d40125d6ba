"""The fEVI index, exact or estimated (Chapters 15 to 17). The notation is in `arrays`.

An arm's index is the mean of h(a, b) over the future subjects and over the pipeline's outcomes. The
intercepts a are the alternatives' means at a context once the pipeline has reported, and the slopes b say how
one more outcome of that arm would move them.

Two facts make it cheap. Terms shared by all alternatives cancel in h, so contexts that differ only in those
terms form one *kind*. And alternatives whose own terms all vanish are one line in h at a future subject, and
one *slot* to try for the arriving subject.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rsc.bayes.kernels.arrays import CACHED_KINDS, EXACT, ContextTable, Floats, Ints, Layout, Workspace
from rsc.bayes.kernels.compiler import inline
from rsc.bayes.kernels.envelope import add_h, add_ties
from rsc.bayes.kernels.pipeline import draw_mean, factor_pipeline, fill_moments
from rsc.bayes.kernels.scaled import ZERO, add, logarithm, times
from rsc.bayes.kernels.update import clear, copy, line_value, preposterior


class Estimator(NamedTuple):
    """What stays the same over all the draws for one subject. The flags are those of `FEVIMC`."""

    start: Ints  # as in `Layout`
    contexts: ContextTable
    mean: Floats
    rank: int  # how many normal variables the pipeline's move takes; 0 if nothing is pending
    exact: bool  # sum over all the contexts, instead of drawing some
    conditioning: bool
    crn: bool
    centered: bool
    importance: bool


@inline
def fill_indices(
    layout: Layout,
    contexts: ContextTable,
    rule: np.void,
    mean: Floats,
    root: Floats,
    pending: Floats,
    x: Floats,
    rng: Generator,
    work: Workspace,
) -> None:
    """Fill work.scores with the indices, or under conditioning with their logarithms."""
    k = len(work.scores)
    n_slots = fill_slots(layout, root, x, work)
    copy(mean, work.theta, 0)
    _empty_cache(contexts, work)

    # The pipeline's move of the shared coefficients cancels in a centered gain.
    first_moved = layout.start[0] if rule["centered"] else 0
    rank = factor_pipeline(pending, first_moved, work)
    estimator = Estimator(
        layout.start,
        contexts,
        mean,
        rank,
        rule["method"] == EXACT,
        rule["conditioning"],
        rule["crn"],
        rule["centered"],
        rule["importance"] and rank > 0,
    )

    eta_on = rule["eta_on"]
    eta_off = rule["eta_off"]
    samples = eta_on * eta_off
    if estimator.conditioning and rank == 0:  # nothing is left to draw in the outer loop
        eta_on = 1
        eta_off = samples

    # With common random numbers one pass serves all the arms. Without them, each arm has its own.
    passes = 1 if estimator.crn else k
    for turn in range(passes):
        if estimator.crn:
            arms = range(0, k)
            slots = range(0, n_slots)
        else:
            arms = range(turn, turn + 1)
            slots = range(work.slot[turn], work.slot[turn] + 1)

        for slot in slots:
            work.total[slot, 0] = 0.0
            work.total[slot, 1] = 0.0
        for _ in range(eta_on):
            if rank > 0:
                draw_mean(mean, first_moved, rank, rng, work)
            _add_gains(estimator, eta_off, slots, rng, work)

        for slot in slots:
            average = work.total[slot, 0] / samples
            if estimator.conditioning:
                average = logarithm((average, work.total[slot, 1]))
            work.total[slot, 0] = average
        for arm in arms:
            work.scores[arm] = work.total[work.slot[arm], 0]


@inline
def fill_slots(layout: Layout, root: Floats, x: Floats, work: Workspace) -> int:
    """Fill work.slot and work.sigma for the arriving subject, and return the number of slots."""
    n_slots = 0
    plain_slot = -1  # of the arms whose own terms all vanish
    for arm in range(len(work.slot)):
        is_plain = True
        for c in range(layout.start[arm], layout.start[arm + 1]):
            is_plain &= x[layout.column[c]] == 0.0
        if is_plain and plain_slot >= 0:
            work.slot[arm] = plain_slot
            continue
        if is_plain:
            plain_slot = n_slots
        work.slot[arm] = n_slots
        preposterior(layout, root, x, arm, work.direction, work.sigma[n_slots])
        n_slots += 1
    return n_slots


@inline
def _empty_cache(contexts: ContextTable, work: Workspace) -> None:
    for place in range(min(CACHED_KINDS, len(contexts.weight))):
        for row in range(work.cached_kind.shape[1]):
            work.cached_kind[place, row] = -1


@inline
def _add_gains(estimator: Estimator, eta_off: int, slots: range, rng: Generator, work: Workspace) -> None:
    """Add to each slot's total its gains at eta_off contexts, or at all, if the mean becomes work.theta."""
    contexts = estimator.contexts
    if estimator.exact:
        n_kinds = len(contexts.weight)
    else:
        n_kinds = _draw_contexts(contexts, eta_off, not estimator.conditioning, rng, work)

    z = 0.0  # the arriving subject's outcome, standardized
    if estimator.importance or not estimator.conditioning:
        z = rng.standard_normal()

    if not estimator.conditioning:  # a sampled gain includes the move of the shared terms
        for slot in slots:
            gain = 0.0
            for c in range(len(work.shared)):
                move = work.sigma[slot, c] * z + (work.theta[c] - estimator.mean[c])
                gain += work.shared[c] * move
            work.total[slot, 0] += gain

    for position in range(n_kinds):
        if estimator.exact:
            kind = position
            weight = contexts.weight[kind]
        else:
            kind = work.present[position]
            weight = float(work.tally[kind])
            work.tally[kind] = 0
        _add_gains_at(estimator, kind, weight, z, slots, work)


@inline
def _draw_contexts(contexts: ContextTable, n: int, add_shared: bool, rng: Generator, work: Workspace) -> int:
    """Draw n contexts, count them by kind and return the number of kinds present."""
    n_present = 0
    if add_shared:
        clear(work.shared)
    for _ in range(n):
        # Walker's method. Arithmetic stands in for two branches here, which would often be mispredicted.
        u = rng.random() * len(contexts.cutoff)
        cell = int(u)
        alias = contexts.alias[cell]
        keeps_cell = u - cell < contexts.cutoff[cell]
        row = alias + (cell - alias) * keeps_cell

        kind = contexts.kind[row]
        is_first = work.tally[kind] == 0
        work.present[n_present] = kind
        n_present += is_first
        work.tally[kind] += 1
        if add_shared:
            for c in range(len(work.shared)):
                work.shared[c] += contexts.shared[row, c]
    return n_present


@inline
def _add_gains_at(
    estimator: Estimator, kind: int, weight: float, z: float, slots: range, work: Workspace
) -> None:
    """Add to each slot's total the weight times its gain at one kind of context."""
    k = len(work.scores)
    n = estimator.contexts.n_lines[kind]
    place = kind & (CACHED_KINDS - 1)

    a = work.lines[place, k]
    is_cached = work.cached_kind[place, k] == kind
    if estimator.importance and not is_cached:
        moments = work.moments[place]
        fill_moments(estimator.start, estimator.contexts, kind, estimator.mean, estimator.rank, work, moments)
    if estimator.rank > 0 or not is_cached:  # a pipeline moves the intercepts at every draw
        work.cached_kind[place, k] = kind
        fill_lines(estimator.start, estimator.contexts, kind, work.theta, a)

    for slot in slots:
        b = work.lines[place, slot]
        is_cached = work.cached_kind[place, slot] == kind
        if not is_cached:
            work.cached_kind[place, slot] = kind
            fill_lines(estimator.start, estimator.contexts, kind, work.sigma[slot], b)

        total = (work.total[slot, 0], work.total[slot, 1])
        if not estimator.conditioning:
            gain = _sampled_gain(estimator, kind, a, b, z)
            total = (total[0] + weight * gain, total[1])
        elif estimator.importance:
            total = add_ties(total, weight, a, b, z, work.moments[place], n)
        elif estimator.crn or estimator.rank > 0:
            total = add_h(total, weight, a, b, n)
        else:  # the arms of one slot draw different contexts, but share each context's h
            known = work.known_h[place, slot]
            if not is_cached:
                known[0], known[1] = add_h(ZERO, 1.0, a, b, n)
            total = add(total, times(weight, (known[0], known[1])))
        work.total[slot, 0], work.total[slot, 1] = total


@inline
def fill_lines(start: Ints, contexts: ContextTable, kind: int, vector: Floats, out: Floats) -> None:
    """Write the intercepts of one kind's lines if the vector is a mean, or their slopes if it is a sigma."""
    for line in range(contexts.n_lines[kind]):
        out[line] = line_value(start, contexts, kind, line, vector)


@inline
def _sampled_gain(estimator: Estimator, kind: int, a: Floats, b: Floats, z: float) -> float:
    """The best mean after the outcome z, less the best before it, or if not centered, less today's best."""
    n = estimator.contexts.n_lines[kind]
    before = a[0]
    after = a[0] + b[0] * z
    for line in range(1, n):
        before = max(before, a[line])
        after = max(after, a[line] + b[line] * z)
    if not estimator.centered:
        before = -math.inf
        for line in range(n):
            today = line_value(estimator.start, estimator.contexts, kind, line, estimator.mean)
            before = max(before, today)
    return after - before
