"""First-stage variances that cannot be trusted to size the second stage: they are zero, or rest on jumps."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rsc._numbers import format_number
from rsc.diagnostics.evidence import Effect, Finding, FirstStage, SampledBlock
from rsc.diagnostics.pooling import LEVEL, worst_group, worst_member
from rsc.engine.samples import ROUNDING
from rsc.procedures.jumps import Jumps

# An event is rare if a first stage expects fewer than this many, and its rate is below this.
_FEW_EVENTS = 3.0
_LOW_RATE = 0.15
_INFLATION = 4.0  # of a variance by outliers, below which they are only a long tail
_EXPOSED = 0.9  # a sample size that allows for one jump in each first stage has an exposure of 1

_RARE = (
    "A first stage that misses a rare event gets both the mean and the variance wrong, and orders too few "
    "runs. Raise n0 until each first stage sees ten or more, or make each output the mean of many runs."
)


def no_variance(where: str, for_rare_events: str) -> Finding:
    """Say that no output varies. `where` names one series, and the other argument is a cure."""
    return Finding(
        f"No output varies: the runs of {where} have a variance of zero, as do all others. "
        "Either every run is seeded alike, or the outputs are rare events and none has happened. Take "
        f"all randomness from rng, or {for_rare_events}. If the simulator has no randomness, ignore this.",
        effect=None,
    )


def first_variances(
    first: FirstStage, blocks: Sequence[SampledBlock], *, lengthened: bool
) -> dict[str, Finding | None]:
    """Find a variance that is zero or rests on a few outputs, where a missed jump would matter.

    If the first stage was `lengthened`, a flat cell has had runs enough.
    """
    n0 = first.procedure.n0
    samples = [block.sample for block in blocks]
    size = np.abs(first.moments.mean)
    shared_sd = np.inf
    if first.paired:  # a difference is rounded as its terms are
        shared_sd = max((np.sqrt(sample.squares[0] / sample.n) for sample in samples), default=0.0)
        size = size + shared_sd + max((abs(sample.means[0]) for sample in samples), default=0.0)
    flat = np.sqrt(first.variances) <= ROUNDING * size
    within = max((sample.squares.max() / sample.n for sample in samples), default=np.inf)
    calls_are_constant = np.sqrt(within) <= ROUNDING * size.max()
    constant = flat.all() and (calls_are_constant or not first.paired)
    if calls_are_constant and _calls_differ(blocks):  # one draw serves each call
        constant = True

    where = first.name(first.series[0], 0)
    if constant:
        return {"no variance": no_variance(where, "raise n0")}
    if not flat.all():
        return {"thin variance": _rare_jumps(first, flat, lengthened)}
    if not first.moments.mean.any() and shared_sd / n0 > first.procedure.delta / 2:
        never_differed = Finding(
            f"The alternatives never differed in the first stage: {where} is always zero, as is every other. "
            f"If they differ now and then by about {format_number(shared_sd)}, as the outputs do, it would "
            f"matter. {_RARE}",
            Effect(variance=shared_sd**2 / n0),
        )
        return {"thin variance": never_differed}
    return {}


def _calls_differ(blocks: Sequence[SampledBlock]) -> bool:
    """Whether two blocks of one request have different means."""
    firsts: dict[tuple[tuple[int, ...], int], np.ndarray] = {}
    for block in blocks:
        means = firsts.setdefault((block.alternatives, block.point), block.sample.means)
        if not np.allclose(means, block.sample.means, rtol=ROUNDING, atol=0):
            return True
    return False


def _rare_jumps(first: FirstStage, flat: np.ndarray, lengthened: bool) -> Finding | None:
    procedure = first.procedure
    n0 = procedure.n0
    if n0 == 2:  # two outputs are always two clusters
        return None
    jumps = Jumps.of(first.moments, flat)
    outlying = ~flat & (_chance_of_gap(jumps, n0) * flat.size < LEVEL)
    jumpy = jumps.two_valued | outlying
    if not jumpy.any():
        return None
    usual_jump = float(np.median(jumps.sizes[jumpy]))
    exposure = usual_jump * procedure.h / (procedure.delta * np.sqrt(n0 * first.sizes))
    exposed = exposure > _EXPOSED
    if usual_jump / n0 <= procedure.delta / 2 or not exposed.any():
        return None

    swamped = _swamped(first.variances, np.where(jumpy, jumps.within, 1))
    suspects = outlying & ~jumps.two_valued & swamped
    are_rare = jumps.events[jumpy].mean() < min(_FEW_EVENTS, _LOW_RATE / 2 * n0)
    if not (suspects.any() and are_rare):
        suspects = _too_few(jumps.events, flat, n0) & exposed
    if lengthened:
        suspects &= ~flat
    if not suspects.any():
        return None

    row, point = divmod(worst_member(suspects, -jumps.events), flat.shape[1])
    what = f"is zero, though elsewhere outputs jump by about {format_number(usual_jump)}"
    if not flat[row, point]:
        events = max(round(jumps.events[row, point]), 1)
        jump = format_number(jumps.sizes[row, point])
        what = f"rests on {events} of {n0:,} outputs, with a jump of about {jump}"
    where = first.name(first.series[row], point)
    return Finding(
        f"The first-stage variance of {where} {what}. {_RARE}", Effect(variance=usual_jump**2 / n0)
    )


def _chance_of_gap(jumps: Jumps, n0: int) -> np.ndarray:
    """Return the chance that an exponential sample has a gap this large beside the spread of the rest."""
    gap = np.sqrt(1 / (jumps.balance * jumps.within))
    dof = (n0 - 2) / 2
    return n0 * (1 + gap / dof) ** -dof


def _swamped(variances: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Find where an alternative's jumps, spread over its points, would multiply the usual variance.

    `within` is the share of a variance that is not from jumps. Any long tail gives an outlier in a large
    enough first stage, but one so seldom that a sample which misses it is still about the right size.
    """
    quiet = variances * within
    usual = np.minimum(np.median(quiet, axis=1, keepdims=True), np.median(quiet, axis=0))
    from_jumps = (variances - quiet).mean(axis=1, keepdims=True)
    return usual + from_jumps > _INFLATION * usual


def _too_few(events: np.ndarray, flat: np.ndarray, n0: int) -> np.ndarray:
    """Mark the cells with too few events to be the bad luck of a coin that is not rare."""
    varies = ~flat.all(axis=1, keepdims=True)  # a constant alternative is no evidence by itself
    flat_alone = flat & varies
    chance_of_none = (1 - events[~flat].mean() / n0) ** n0
    if flat_alone.any() and chance_of_none * flat.size < LEVEL:
        return flat_alone

    rate = min(_LOW_RATE, _FEW_EVENTS / n0)

    def p_value(count: np.ndarray, flips: np.ndarray) -> np.ndarray:
        return special.betainc(flips - count, count + 1, 1 - rate)  # the binomial law's lower tail

    rows, columns = np.indices(events.shape)
    groupings = [np.where(varies, rows, -1).ravel(), columns.ravel(), np.zeros(events.size, int)]
    counts = np.minimum(events, 3 * _FEW_EVENTS).ravel()  # so that one busy cell cannot hide the rest
    group = worst_group(groupings, np.array([counts, np.full(events.size, n0)]), p_value)
    if group is None:
        return np.zeros(events.shape, dtype=bool)
    return group.reshape(events.shape)
