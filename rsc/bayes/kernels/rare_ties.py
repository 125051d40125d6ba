"""The fEVI index with a pipeline, to a small relative error however small it is.

As in `envelope.add_ties`, E h(a, b) is a sum over pairs of lines: the density of their tie, which is exact,
times a mean over the draws in which the pair is then on top. But for an alternative that is far behind, being
on top is rare too, and no draw would see it. So each line that is expected to be above the tie is *drawn*
below it, the likeliest to be above first, and the draw is weighted by the chance of that. This is the
simulator of Geweke, Hajivassiliou and Keane. It has no bias.

The variables are each of the n lines' *lead* over line i of the pair, and after those, Z. They are normal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rsc.bayes.kernels.arrays import ContextTable, Floats, Ints, Layout, Workspace
from rsc.bayes.kernels.compiler import entry, inline
from rsc.bayes.kernels.envelope import is_below, tie_term, tie_variance
from rsc.bayes.kernels.indices import fill_lines
from rsc.bayes.kernels.pipeline import factor_pipeline, fill_moments
from rsc.bayes.kernels.scaled import ZERO, Scaled, add, draw_tail, log_tail, logarithm
from rsc.bayes.kernels.update import clear, preposterior

_RARE = 0.25  # a line is drawn below the tie if it is expected this many standard deviations above it
_FIXED = 1e-10  # a lead is fixed once this share of its variance is left, which is rounding error


class Leads(NamedTuple):
    """One kind's lines, one draw of them, and the law of their leads given those fixed so far."""

    moments: Floats  # (k + 1, k) the intercepts' covariance, and in the last row their mean
    slopes: Floats  # (k,)
    draw: Floats  # (k + 1,) each line's deviation from its mean, then Z
    mean: Floats  # (k + 1,) of the leads, then of Z
    deviation: Floats  # (k + 1,) of the draw from that mean
    variance: Floats  # (k + 1,)
    least_variance: Floats  # (k,) at or below which a lead is fixed
    factor: Floats  # (k, k + 1) the rows of a Cholesky factor, one for each lead that has been fixed


def empty_leads(k: int) -> Leads:
    return Leads(
        moments=np.zeros((k + 1, k)),
        slopes=np.zeros(k),
        draw=np.zeros(k + 1),
        mean=np.zeros(k + 1),
        deviation=np.zeros(k + 1),
        variance=np.zeros(k + 1),
        least_variance=np.zeros(k),
        factor=np.zeros((k, k + 1)),
    )


@entry
def log_gains(
    layout: Layout,
    contexts: ContextTable,
    mean: Floats,
    root: Floats,
    pending: Floats,
    x: Floats,
    arm: int,
    draws: Ints,
    rng: Generator,
    work: Workspace,
    leads: Leads,
    out: Floats,
) -> None:
    """Write the logarithm of each kind's part of one arm's index, estimated from that kind's `draws`.

    The arguments up to x are those of `trials.score`.
    """
    sigma = work.sigma[0]
    preposterior(layout, root, x, arm, work.direction, sigma)
    rank = factor_pipeline(pending, layout.start[0], work)
    for kind in range(len(out)):
        n = contexts.n_lines[kind]
        weight = contexts.weight[kind] / draws[kind]
        fill_moments(layout.start, contexts, kind, mean, rank, work, leads.moments)
        fill_lines(layout.start, contexts, kind, sigma, leads.slopes)
        total = ZERO
        for _ in range(draws[kind]):
            _draw_lines(leads, n, work.loadings, rank, rng)
            for i in range(n):
                for j in range(n):
                    if leads.slopes[i] > leads.slopes[j]:
                        total = add(total, _pair_term(leads, n, i, j, weight, rng))
        out[kind] = logarithm(total)


@inline
def _draw_lines(leads: Leads, n: int, loadings: Floats, rank: int, rng: Generator) -> None:
    clear(leads.draw)
    for row in range(rank):
        normal = rng.standard_normal()
        for line in range(n):
            leads.draw[line] += loadings[line, row] * normal
    z = rng.standard_normal()
    for line in range(n):
        leads.draw[line] += leads.slopes[line] * z
    leads.draw[n] = z


@inline
def _pair_term(leads: Leads, n: int, i: int, j: int, weight: float, rng: Generator) -> Scaled:
    """An estimate of what the tie of lines i and j adds to weight * E h(a, b)."""
    rise = leads.slopes[i] - leads.slopes[j]
    variance = tie_variance(leads.moments, i, j, rise)
    if variance == 0.0:  # the slopes are so close that the rise's square underflows
        return ZERO
    _start(leads, n, i)
    gap = leads.mean[j]
    _fix(leads, n, i, j, 0.0, 0)

    log_chance = 0.0
    for step in range(1, n - 1):
        rival = _likeliest_above(leads, n)
        if rival < 0:
            break
        sd = math.sqrt(leads.variance[rival])
        distance = leads.mean[rival] / sd
        log_chance += log_tail(distance)
        _fix(leads, n, i, rival, sd * (distance - draw_tail(distance, rng)), step)

    # The other lines are left to the draw.
    for other in range(n):
        if other == i or other == j:
            continue
        lead = leads.mean[other] + leads.deviation[other]
        size = abs(leads.moments[-1, other] - leads.moments[-1, i]) + math.sqrt(variance)
        if not is_below(lead, size, leads.slopes, other, i, j):
            return ZERO
    corner = leads.mean[n] + leads.deviation[n]
    mantissa, exponent = tie_term(weight, rise, gap, variance, corner)
    return mantissa, exponent + log_chance


@inline
def _start(leads: Leads, n: int, i: int) -> None:
    """Set the law of the leads over line i, with none of them fixed."""
    for line in range(n):
        leads.mean[line] = leads.moments[-1, line] - leads.moments[-1, i]
        leads.deviation[line] = leads.draw[line] - leads.draw[i]
        rise = leads.slopes[i] - leads.slopes[line]
        leads.variance[line] = tie_variance(leads.moments, i, line, rise)
        leads.least_variance[line] = _FIXED * leads.variance[line]
    leads.mean[n] = 0.0
    leads.deviation[n] = leads.draw[n]
    leads.variance[n] = 1.0


@inline
def _likeliest_above(leads: Leads, n: int) -> int:
    """The unfixed line that is least likely to be below the tie, or -1 if that is rare for none."""
    rival = -1
    furthest = _RARE
    for line in range(n):
        if leads.mean[line] > 0.0 and leads.variance[line] > leads.least_variance[line]:
            distance = leads.mean[line] / math.sqrt(leads.variance[line])
            if distance > furthest:
                rival = line
                furthest = distance
    return rival


@inline
def _fix(leads: Leads, n: int, i: int, line: int, value: float, step: int) -> None:
    """Condition the law and the draw on one line's lead having this value, after `step` earlier ones."""
    # Every variable's covariance with that lead, less what the earlier steps account for.
    covariance = leads.moments
    row = leads.factor[step]
    row[n] = leads.slopes[line] - leads.slopes[i]
    of_line_i = covariance[i, line] - covariance[i, i]
    for other in range(n):
        of_intercepts = covariance[other, line] - covariance[other, i] - of_line_i
        row[other] = of_intercepts + (leads.slopes[other] - leads.slopes[i]) * row[n]
    for earlier in range(step):
        for other in range(n + 1):
            row[other] -= leads.factor[earlier, line] * leads.factor[earlier, other]

    sd = math.sqrt(leads.variance[line])
    shift = (value - leads.mean[line]) / sd
    excess = leads.deviation[line] / sd
    for other in range(n + 1):
        row[other] /= sd
        leads.mean[other] += row[other] * shift
        leads.deviation[other] -= row[other] * excess
        leads.variance[other] -= row[other] ** 2
    leads.variance[line] = 0.0
