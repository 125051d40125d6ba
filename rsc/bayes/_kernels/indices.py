"""The fEVI index, exact or estimated.

Three facts make the indices cheap. Terms shared by all alternatives cancel in h, so contexts that differ
only in those terms form one *kind*. Alternatives whose own terms all vanish at a context are one line in h
and one arm to try. And a pipeline of any length moves the alternatives' own coefficients by a normal vector
of at most as many dimensions as there are such coefficients.
"""

import math

import numpy as np
from numpy.random import Generator

from rsc.bayes._kernels.arrays import EXACT, MEMORY, Contexts, Floats, Ints, Layout, Workspace
from rsc.bayes._kernels.compiler import inline
from rsc.bayes._kernels.envelope import add, add_h, add_ties
from rsc.bayes._kernels.update import line_value, preposterior


@inline
def _factor_pipeline(pending: Floats, s: int, spread: Floats, factor: Floats) -> int:
    """Factor the pipeline's covariance, sum sigma sigma', from coefficient s on. Returns the rank."""
    n, p = pending.shape
    if n <= p - s:
        for row in range(n):
            for i in range(s, p):
                factor[row, i] = pending[row, i]
        return n
    largest = 0.0
    for i in range(s, p):
        for j in range(s, i + 1):
            total = 0.0
            for row in range(n):
                total += pending[row, i] * pending[row, j]
            spread[i, j] = spread[j, i] = total
        largest = max(largest, spread[i, i])
    for rank in range(p - s):  # Cholesky's method with pivoting, since the matrix is often singular
        pivot = s
        for i in range(s, p):
            if spread[i, i] > spread[pivot, pivot]:
                pivot = i
        if spread[pivot, pivot] <= 1e-14 * largest:
            return rank
        scale = 1.0 / math.sqrt(spread[pivot, pivot])
        for i in range(s, p):
            factor[rank, i] = spread[pivot, i] * scale
        for i in range(s, p):
            for j in range(s, p):
                spread[i, j] -= factor[rank, i] * factor[rank, j]
    return p - s


@inline
def _line_moments(
    start: Ints, contexts: Contexts, kind: int, mean: Floats, rank: int, work: Workspace, out: Floats
) -> None:
    """The covariance of one kind's intercepts over the pipeline, and in the last row their mean."""
    for i in range(contexts.n_lines[kind]):
        out[-1, i] = line_value(start, contexts, kind, i, mean)
        for row in range(rank):
            work.loadings[i, row] = line_value(start, contexts, kind, i, work.factor[row])
        for j in range(i + 1):
            total = 0.0
            for row in range(rank):
                total += work.loadings[i, row] * work.loadings[j, row]
            out[i, j] = out[j, i] = total


@inline
def _distinct_arms(layout: Layout, root: Floats, x: Floats, work: Workspace) -> int:
    """Fill work.slot and work.sigma for the arriving subject, and return the number of distinct arms."""
    n, plain = 0, -1
    for arm in range(len(work.slot)):
        is_plain = True
        for c in range(layout.start[arm], layout.start[arm + 1]):
            is_plain &= x[layout.column[c]] == 0.0
        if is_plain and plain >= 0:
            work.slot[arm] = plain
            continue
        if is_plain:
            plain = n
        work.slot[arm] = n
        preposterior(layout, root, x, arm, work.direction, work.sigma[n])
        n += 1
    return n


@inline
def _draw_contexts(contexts: Contexts, n: int, add_shared: bool, rng: Generator, work: Workspace) -> int:
    """Draw n contexts, count them by kind and return the number of kinds present."""
    n_present = 0
    if add_shared:
        for c in range(len(work.shared)):
            work.shared[c] = 0.0
    for _ in range(n):
        u = rng.random() * len(contexts.cutoff)
        cell = int(u)
        other = contexts.alias[cell]
        row = other + (cell - other) * (u - cell < contexts.cutoff[cell])
        kind = contexts.kind[row]
        work.present[n_present] = kind
        n_present += work.tally[kind] == 0
        work.tally[kind] += 1
        if add_shared:
            for c in range(len(work.shared)):
                work.shared[c] += contexts.shared[row, c]
    return n_present


@inline
def fill_indices(
    layout: Layout,
    contexts: Contexts,
    rule: np.void,
    mean: Floats,
    root: Floats,
    pending: Floats,
    x: Floats,
    rng: Generator,
    work: Workspace,
) -> None:
    """Fill work.scores with the indices, or under conditioning with their logarithms."""
    start, scores, theta, total = layout.start, work.scores, work.theta, work.total
    k, s, p = len(scores), start[0], len(mean)
    method, eta_on, eta_off = rule["method"], rule["eta_on"], rule["eta_off"]
    conditioning, crn, centered = rule["conditioning"], rule["crn"], rule["centered"]
    for i in range(p):
        theta[i] = mean[i]
    n_arms = _distinct_arms(layout, root, x, work)
    moved = s if centered else 0  # the first coefficient whose movement by the pipeline matters
    rank = _factor_pipeline(pending, moved, work.spread, work.factor)
    samples, importance = eta_on * eta_off, rule["importance"] and rank > 0
    if conditioning and rank == 0:  # nothing is left to draw in the outer loop
        eta_on, eta_off = 1, samples
    for place in range(min(MEMORY, len(contexts.weight))):
        for slot in range(k + 1):
            work.tag[place, slot] = -1

    for turn in range(1 if crn else k):  # one pass for all arms, or fresh draws for each
        first, last = (0, n_arms) if crn else (work.slot[turn], work.slot[turn] + 1)
        for slot in range(first, last):
            total[slot, 0] = total[slot, 1] = 0.0
        for _ in range(eta_on):
            if rank > 0:
                for i in range(moved, p):
                    theta[i] = mean[i]
                for j in range(rank):
                    z = rng.standard_normal()
                    for i in range(moved, p):
                        theta[i] += z * work.factor[j, i]
            if method == EXACT:
                n_present = len(contexts.weight)
            else:
                n_present = _draw_contexts(contexts, eta_off, not conditioning, rng, work)
            z = rng.standard_normal() if importance or not conditioning else 0.0
            if not conditioning:
                for slot in range(first, last):
                    common = 0.0
                    for c in range(s):
                        common += work.shared[c] * (work.sigma[slot, c] * z + (theta[c] - mean[c]))
                    total[slot, 0] += common

            for position in range(n_present):
                if method == EXACT:
                    kind, weight = position, contexts.weight[position]
                else:
                    kind = work.present[position]
                    weight = float(work.tally[kind])
                    work.tally[kind] = 0
                n, place = contexts.n_lines[kind], kind & (MEMORY - 1)
                a = work.values[place, k]
                if importance and work.tag[place, k] != kind:
                    _line_moments(start, contexts, kind, mean, rank, work, work.moments[place])
                if rank > 0 or work.tag[place, k] != kind:
                    work.tag[place, k] = kind
                    for line in range(n):
                        a[line] = line_value(start, contexts, kind, line, theta)
                for slot in range(first, last):
                    b = work.values[place, slot]
                    is_new = work.tag[place, slot] != kind
                    if is_new:
                        work.tag[place, slot] = kind
                        for line in range(n):
                            b[line] = line_value(start, contexts, kind, line, work.sigma[slot])
                    m, e = total[slot, 0], total[slot, 1]
                    if not conditioning:
                        before, after = a[0], a[0] + b[0] * z
                        for line in range(1, n):
                            before, after = max(before, a[line]), max(after, a[line] + b[line] * z)
                        if not centered:
                            before = -math.inf
                            for line in range(n):
                                before = max(before, line_value(start, contexts, kind, line, mean))
                        m += weight * (after - before)
                    elif importance:
                        m, e = add_ties(m, e, weight, a, b, z, work.moments[place], n)
                    elif crn or rank > 0:
                        m, e = add_h(m, e, weight, a, b, n)
                    else:  # identical arms draw different contexts, but share each context's h
                        known = work.known_h[place, slot]
                        if is_new:
                            known[0], known[1] = add_h(0.0, 0.0, 1.0, a, b, n)
                        m, e = add(m, e, weight * known[0], known[1])
                    total[slot, 0], total[slot, 1] = m, e

        for slot in range(first, last):
            average = total[slot, 0] / samples
            total[slot, 0] = math.log(average) + total[slot, 1] if conditioning else average
        for arm in range(k) if crn else range(turn, turn + 1):
            scores[arm] = total[work.slot[arm], 0]
