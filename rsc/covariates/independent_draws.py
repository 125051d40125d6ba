"""Drawing individuals who are independent of one another, even from a sampler whose draws are not."""

import numpy as np

from rsc.covariates.populations import Population, Sampled

_CALL_SIZE = 200  # individuals asked for in one call of a sampler
_VARIED = 16  # different individuals, on whom two calls do not agree by chance


def draw_independently(population: Population, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return n encoded individuals, for a guarantee that rests on their independence.

    The draws of one call of a user's sampler may share something, such as a shop or a day. So each individual
    comes from a call of its own. That call is for many, of whom one is picked at random, because a sampler
    may also fill each group in proportion to the number asked for. Such a sampler's shares are then right to
    half a percent.
    """
    if not isinstance(population, Sampled):
        return rng.permutation(population.draw(n, rng))
    individuals = np.empty((n, len(population.features.names)))
    previous = np.empty(0)
    for row in range(n):
        drawn = population.draw(_CALL_SIZE, rng)
        if np.array_equal(drawn, previous):
            _refuse_if_varied(drawn)
        individuals[row] = drawn[rng.integers(_CALL_SIZE)]
        previous = drawn
    return individuals


def _refuse_if_varied(repeated: np.ndarray) -> None:
    """Two calls may agree by chance on a few categories, but not on many different individuals."""
    if len(np.unique(repeated, axis=0)) > _VARIED:
        raise ValueError(
            "the sampler returned the same individuals twice, so it cannot give fresh ones. Have it take all "
            "of its randomness from rng, or use Covariates.from_data for a fixed table"
        )
