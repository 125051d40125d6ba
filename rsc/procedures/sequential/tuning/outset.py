"""What is tuned before the first round: the reserve, the most rounds, and the population's sample."""

from math import ceil

import numpy as np

from rsc.covariates.populations import Population
from rsc.procedures.sequential.population import PopulationSample

MOST_ROUNDS = 20  # before a finish in two stages
RESERVE = 0.15  # the share of alpha that is kept back for that finish

_LISTED = 4096  # individuals. A larger population is polled, if it can be
_MOST_LISTED = 2**16  # individuals, if it cannot
_LEAST_ALPHA = 0.005  # that polls can resolve
_EXPECTED_OPEN = 80  # individuals in a poll, when a share alpha of the population is open
_LEAST_POLL = 256
_LARGEST_POLL = 8192


def listed_sample(population: Population, target: str, alpha: float) -> PopulationSample | None:
    """Return everyone, or None if the population should be polled. Refuse if neither serves."""
    worst = target == "worst"
    can_poll = not worst and alpha >= _LEAST_ALPHA
    most = _LISTED if can_poll else _MOST_LISTED
    sample = PopulationSample.listed(population, worst)
    if sample is not None and len(sample.individuals) <= most:
        return sample
    if can_poll:
        return None

    finite = f"a finite population of at most {_MOST_LISTED:,} distinct individuals"
    two_stages = "a two-stage procedure, such as 'exact+' or 'paired'"
    if worst:
        raise ValueError(
            f"a sequential procedure covers target='worst' only for {finite}, such as categories or "
            f"Covariates.from_data. Use target='average', or {two_stages}"
        )
    raise ValueError(
        f"a sequential procedure covers an alpha below {_LEAST_ALPHA} only for {finite}. Use {two_stages}"
    )


def poll_size(alpha: float) -> int:
    return int(np.clip(ceil(_EXPECTED_OPEN / alpha), _LEAST_POLL, _LARGEST_POLL))
