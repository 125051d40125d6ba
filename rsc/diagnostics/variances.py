"""First-stage variances that cannot be trusted to size the second stage."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import special

from rsc.diagnostics.evidence import FirstStage, Seen
from rsc.diagnostics.pooling import LEVEL, worst_group
from rsc.engine.samples import ROUNDING, OutputSample

# For each alternative or difference: a point, the variance there, and its degrees of freedom.
SecondStage = dict[tuple[int, ...], list[tuple[int, float, int]]]

# An event is rare if a first stage expects fewer than this many, and its rate is below this.
_FEW, _RATE = 3.0, 0.15
_INFLATION = 4.0  # of a variance by outliers, below which they are only a long tail
_SKEWED = 4.0  # an exponential sample's variance falls short as if it were a normal one's over this

_RARE = (
    "A first stage that misses a rare event gets both the mean and the variance wrong, and orders too few "
    "runs. Raise n0 until each first stage sees ten or more, or make each output the mean of many runs."
)


def thin_variance(study: FirstStage, seen: Sequence[Seen]) -> str | None:
    """Find a variance that is zero or rests on a few outputs, where a missed jump would matter."""
    n0, delta = study.procedure.n0, study.procedure.delta
    size, level = np.abs(study.means), np.inf
    if study.paired:  # a difference is rounded as its terms are
        level = max((np.sqrt(b.excerpt.squares[0] / b.excerpt.n) for b in seen), default=0.0)
        size = size + level + max((abs(b.excerpt.means[0]) for b in seen), default=0.0)
    flat = np.sqrt(study.variances) <= ROUNDING * size
    # A paired first stage takes several calls, and each may have a constant of its own.
    within = max((b.excerpt.squares.max() / b.excerpt.n for b in seen), default=np.inf)
    constant = np.sqrt(within) <= ROUNDING * size.max() if study.paired else flat.all()
    if not (constant or flat.all()):
        return _rare_jumps(study, flat) if n0 > 2 else None
    where = study.name(study.series[0], 0)
    if constant:
        return (
            f"No output varies: the runs of {where} have a variance of zero, as do all others. "
            "Either every run is seeded alike, or the outputs are rare events and none has happened. Take "
            "all randomness from rng, or raise n0. If the simulator has no randomness, ignore this."
        )
    if not study.means.any() and level / n0 > delta / 2:
        return (
            f"The alternatives never differed in the first stage: {where} is always zero, as is every other. "
            f"If they differ now and then by about {level:.3g}, as the outputs do, it would matter. {_RARE}"
        )
    return None


def _rare_jumps(study: FirstStage, flat: np.ndarray) -> str | None:
    n0, delta, h = study.procedure.n0, study.procedure.delta, study.procedure.h
    kurtosis = np.where(flat, np.inf, n0 * (study.fourths / study.squares) / study.squares)
    skew = n0 * (study.cubes / study.squares**1.5) ** 2
    # A sample of two values has kurtosis = skewness^2 + 1 = 1 / (p q) - 3, where p is the rarer one's share.
    # Near that, `rest` is the part of the variance that lies within the two clusters.
    spread = 1 / (kurtosis + 3)
    events = n0 * (1 - np.sqrt(np.maximum(1 - 4 * spread, 0))) / 2
    rest = np.maximum(kurtosis - skew - 1, 0) / (skew + 4)
    jumps = np.sqrt(study.squares / (n0 * spread))
    two_valued = ~flat & (rest < 1e-10)
    # The chance that an exponential sample has a gap this large beside the spread of the rest.
    gap, dof = np.sqrt(1 / (spread * rest)), max(n0 - 2, 1) / 2
    outlying = ~flat & (n0 * (1 + gap / dof) ** -dof * flat.size < LEVEL)
    if not (jumpy := two_valued | outlying).any():
        return None

    jump = float(np.median(jumps[jumpy]))
    exposure = (
        jump * h / (delta * np.sqrt(n0 * study.sizes))
    )  # 1 if the sample size allows for one jump in n0
    if jump / n0 <= delta / 2 or not (exposed := exposure > 0.9).any():
        return None
    group = _too_few(events, flat, n0)
    noisy = outlying & ~two_valued & _swamped(study.variances, np.where(jumpy, rest, 1))
    if noisy.any() and events[jumpy].mean() < min(_FEW, _RATE / 2 * n0):
        group = noisy
    elif group is None or not (group := group & exposed).any():
        return None
    i, j = np.unravel_index(np.where(group, events, np.inf).argmin(), events.shape)
    what = f"is zero, though elsewhere outputs jump by about {jump:.3g}"
    if not flat[i, j]:
        what = (
            f"rests on {max(round(events[i, j]), 1)} of {n0} outputs, with a jump of about {jumps[i, j]:.3g}"
        )
    return f"The first-stage variance of {study.name(study.series[i], int(j))} {what}. {_RARE}"


def _swamped(variances: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Find where an alternative's jumps, spread over its points, would multiply the usual variance.

    `rest` is the share of a variance that is not from jumps. Any long tail gives an outlier in a large enough
    first stage, but one so seldom that a sample which misses it is still about the right size.
    """
    quiet = variances * rest
    usual = np.minimum(np.median(quiet, axis=1, keepdims=True), np.median(quiet, axis=0))
    return usual + (variances - quiet).mean(axis=1, keepdims=True) > _INFLATION * usual


def _too_few(events: np.ndarray, flat: np.ndarray, n0: int) -> np.ndarray | None:
    """Find cells with too few events to be the bad luck of a coin that is not rare."""
    varies = ~flat.all(axis=1, keepdims=True)  # a constant alternative is no evidence by itself
    if (lone := flat & varies).any() and (1 - events[~flat].mean() / n0) ** n0 * flat.size < LEVEL:
        return lone
    rows, columns = np.indices(events.shape)
    groupings = [np.where(varies, rows, -1).ravel(), columns.ravel(), np.zeros(events.size, int)]
    rate = min(_RATE, _FEW / n0)
    terms = np.array([np.minimum(events, 3 * _FEW).ravel(), np.full(events.size, n0)])
    group = worst_group(groupings, terms, lambda seen, n: special.betainc(n - seen, seen + 1, 1 - rate))
    return None if group is None else group.reshape(events.shape)


def second_stage(seen: Sequence[Seen]) -> SecondStage:
    requests, variances = defaultdict(list), defaultdict(list)
    for block in seen:
        if block.stage == 2:
            requests[block.alternatives, block.point].append(block)
    for (alternatives, j), blocks in requests.items():
        if (whole := reduce(OutputSample.merged, [block.excerpt for block in blocks])).n > 1:
            for at in range(len(alternatives) > 1, len(alternatives)):
                variances[blocks[0].series(at)].append((j, whole.squares[at] / (whole.n - 1), whole.n - 1))
    return variances


def noisier(study: FirstStage, later: SecondStage) -> str | None:
    """Find a second stage whose variance is far above both the first's and what its size allows for."""
    procedure, firsts = study.procedure, dict(zip(study.series, study.variances, strict=True))
    found, rows = [], []
    for series, points in later.items():
        for j, variance, dof in points:
            size = min(study.counts[i, j] for i in series)
            found.append((series, j))
            rows.append((variance, firsts[series][j] if series in firsts else 0, size, dof))
    if not found:
        return None
    second, first, sizes, dofs = np.array(rows).T
    allowed = np.maximum(first, sizes * (procedure.delta / procedure.h) ** 2)
    p = special.fdtrc(dofs / 2, procedure.n0 - 1, second / allowed / _SKEWED)
    scores = -special.ndtri(np.clip(p, 1e-300, 1 - 1e-9))
    who, where = np.array([(series[0], point) for series, point in found]).T
    # The differences at a point may share their noise, so they are not pooled with one another.
    groupings = [np.arange(len(found)), who, *([] if study.paired else [where, 0 * where])]
    terms = np.array([scores, np.ones(len(found))])
    if (group := worst_group(groupings, terms, lambda z, n: special.ndtr(-z / np.sqrt(n)))) is None:
        return None
    at = np.where(group, scores, -np.inf).argmax()
    return (
        f"The second stage is far noisier than the first: {study.name(*found[at])} has a standard deviation "
        f"of {np.sqrt(second[at]):.3g}, and was given enough runs for {np.sqrt(allowed[at]):.3g}. Most "
        "likely the first stage missed rare large outputs, or the simulator changed between the stages. Run "
        "again with a larger n0, or make each output the mean of many runs."
    )
