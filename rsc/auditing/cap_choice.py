"""How high to set the caps. `caps` has the words, and needs only that no lead is above its cap.

A low cap is soon passed, and the bets under it are wasted. A high one keeps the stakes small. Caps also allow
for *jumps*, which the theorem does not ask for: a rare move in the choice's favor, or the step between two
values of a count, shows how far a difference could move against it.
"""

from math import ceil, floor, log10

import numpy as np

from rsc.auditing.caps import Extremes
from rsc.auditing.wealth import AuditBatch

LEAST_CAP = 2  # in deltas

_HEADROOM = 1.5  # a new cap, over the largest lead or jump so far
_HARMLESS_JUMP = 2  # times the cap. Ordinary noise goes as far, so it is no reason to start afresh
_BULK = (0.01, 0.99)  # quantiles of the screening's differences, beyond which a value is a jump
_TIED = 0.1  # the share of outputs on one value, from which they count as discrete


def next_cap(cap: float, lead: float, jump: float, in_use: bool) -> float:
    """Return a side's cap, given the largest lead and jump so far. One `in_use` is kept if it can be."""
    if in_use and lead <= cap and jump <= _HARMLESS_JUMP * cap:
        return cap
    wanted = _HEADROOM * max(lead, jump)
    return cap if wanted <= cap else round_up(wanted)


def round_up(value: float) -> float:
    """Round up to two digits, so that a report can print the very cap that was used."""
    exponent = floor(log10(value)) - 1
    return float(f"{ceil(value / 10.0**exponent - 1e-9)}e{exponent}")


def screening_extremes(individuals: np.ndarray, outputs: np.ndarray, chosen: np.ndarray) -> Extremes:
    """Describe one replication of each individual, whose (individuals, k) outputs are better if larger."""
    own = outputs[np.arange(len(chosen)), chosen]
    differences = outputs - own[:, None]
    low, high = np.quantile(differences, _BULK, axis=0)
    jump = max(np.max(low - differences), np.max(differences - high))
    # Paired coin flips or counts tie nearly always, and then differ by a whole step.
    _, repeats = np.unique(own, return_counts=True)
    if repeats.max() > max(_TIED * len(own), 1):
        jump = max(jump, np.ptp(own))
    return Extremes(individuals, differences, differences, float(jump))


def batch_extremes(batch: AuditBatch, delta: float) -> Extremes:
    """Describe what a batch has seen. Each output is measured from the choice's."""
    low = np.where(batch.rival, delta * (1 - batch.greatest), 0)
    high = np.where(batch.rival, delta * (1 - batch.least), 0)
    from_mean = np.maximum(batch.greatest - batch.margins, batch.margins - batch.least)
    return Extremes(batch.individuals, low, high, delta * float(from_mean.max()))
