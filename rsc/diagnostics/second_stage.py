"""A second stage that is far noisier than the first."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from rsc._numbers import format_number
from rsc.diagnostics.evidence import Effect, Finding, FirstStage, SampledBlock
from rsc.diagnostics.pooling import worst_group, worst_member
from rsc.engine.samples import OutputSample
from rsc.procedures.protocol import Series

_SKEWED = 4.0  # an exponential sample's variance falls short as if it were a normal one's over this


class LaterVariance(NamedTuple):
    """The variance of a series at a point, from the sampled blocks of the second stage."""

    series: Series
    point: int
    variance: float
    dof: int


def later_variances(blocks: Sequence[SampledBlock]) -> list[LaterVariance]:
    requests = defaultdict(list)
    for block in blocks:
        if block.stage == 2:
            requests[block.alternatives, block.point].append(block)
    variances = []
    for (alternatives, point), own in requests.items():
        whole = reduce(OutputSample.merged, [block.sample for block in own])
        dof = whole.n - 1
        if dof == 0:
            continue
        start = 0 if len(alternatives) == 1 else 1  # of paired alternatives, only the differences count
        for position in range(start, len(alternatives)):
            variance = whole.squares[position] / dof
            variances.append(LaterVariance(own[0].series(position), point, variance, dof))
    return variances


def noisier(first: FirstStage, later: Sequence[LaterVariance]) -> Finding | None:
    """Find a second stage whose variance is far above both the first's and what its size allows for."""
    if not later:
        return None
    variances = np.array([cell.variance for cell in later])
    dofs = np.array([cell.dof for cell in later])
    allowed = _allowed_variances(first, later)
    p = special.fdtrc(dofs / 2, first.procedure.n0 - 1, variances / allowed / _SKEWED)
    scores = -special.ndtri(np.clip(p, 1e-300, 1 - 1e-9))

    def p_value(total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return special.ndtr(-total / np.sqrt(count))

    groupings = [np.arange(len(later)), np.array([cell.series[0] for cell in later])]
    if not first.paired:  # the differences at a point may share their noise, so those are not pooled
        groupings.append(np.array([cell.point for cell in later]))
        groupings.append(np.zeros(len(later), int))
    group = worst_group(groupings, np.array([scores, np.ones(len(later))]), p_value)
    if group is None:
        return None
    worst = worst_member(group, scores)
    where = first.name(later[worst].series, later[worst].point)
    sd = format_number(np.sqrt(variances[worst]))
    allowed_sd = format_number(np.sqrt(allowed[worst]))
    return Finding(
        f"The second stage is far noisier than the first: {where} has a standard deviation of {sd}, and was "
        f"given enough runs for {allowed_sd}. Most likely the first stage missed rare large outputs, or the "
        "simulator changed between the stages. Run again with a larger n0, or make each output the mean of "
        "many runs.",
        Effect(variance=float(variances.mean())),
    )


def _allowed_variances(first: FirstStage, later: Sequence[LaterVariance]) -> np.ndarray:
    """Return the first stage's variance of each, or the one that its sample size allows for if larger."""
    each_run = (first.procedure.delta / first.procedure.h) ** 2
    first_variances = dict(zip(first.series, first.variances, strict=True))
    allowed = []
    for cell in later:
        size = first.counts[cell.series, cell.point].min()
        variance = size * each_run
        if cell.series in first_variances:
            variance = max(variance, first_variances[cell.series][cell.point])
        allowed.append(variance)
    return np.array(allowed)
