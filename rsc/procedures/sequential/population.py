"""The individuals through whom a sequential procedure knows the population (chapter 20)."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from scipy import special

from rsc._validation import finite, probabilities
from rsc.covariates.populations import Population
from rsc.covariates.weighted import list_individuals, merge_duplicates
from rsc.files.storage import pack, unpack

ROUNDS = 20  # at most, before a finish in two stages
_MOST_LISTED = 2**16  # individuals
_LISTED = 4096  # a larger population is polled, if it can be
_LEAST_ALPHA = 0.005  # that polls can resolve
_EXPECTED = 80  # individuals in a share alpha of a poll
_POLL = (256, 8192)  # its least and greatest size


@dataclass(frozen=True, eq=False)
class PopulationSample:
    """Everyone with their probabilities, or else random draws: a sample to plan on, and a poll a round."""

    individuals: np.ndarray  # encoded
    probabilities: np.ndarray | None
    worst: bool  # whether each individual is promised 1 - alpha

    @classmethod
    def listing(cls, population: Population, target: str, alpha: float) -> "PopulationSample | None":
        """Return the panel of everyone, or None if they must be polled. Refuse if neither serves."""
        if (listed := list_individuals(population)) is not None:
            individuals, shares = merge_duplicates(*listed)
            if len(individuals) <= (_MOST_LISTED if target == "worst" or alpha < _LEAST_ALPHA else _LISTED):
                return cls(individuals, shares, target == "worst")
        finite = f"a finite population of at most {_MOST_LISTED:,} distinct individuals"
        if target == "worst":
            raise ValueError(
                f"a sequential procedure covers target='worst' only for {finite}, such as categories or "
                "Covariates.from_data. Use target='average', or procedure='exact+'"
            )
        if alpha < _LEAST_ALPHA:
            raise ValueError(
                f"a sequential procedure covers an alpha below {_LEAST_ALPHA} only for {finite}. Use "
                "procedure='exact+'"
            )
        return None

    @classmethod
    def drawn(cls, population: Population, alpha: float, rng: np.random.Generator) -> "PopulationSample":
        size = int(np.clip(ceil(_EXPECTED / alpha), *_POLL))
        # A user's sampler may return its draws in groups, and each poll must be a fair sample.
        return cls(rng.permutation(population.draw(size * (ROUNDS + 1), rng)), None, False)

    @property
    def polled(self) -> bool:
        return self.probabilities is None

    def poll(self, number: int) -> np.ndarray:
        """Return the individuals to poll after a round. Those of round 0 are only for planning."""
        size = len(self.individuals) // (ROUNDS + 1)
        return self.individuals[number * size : (number + 1) * size]

    def known(self, rounds: int) -> np.ndarray:
        """Return those whom the plan may look at after so many rounds: everyone, or the earlier polls."""
        return self.individuals[: rounds * len(self.poll(0))] if self.polled else self.individuals

    def to_dict(self) -> dict[str, Any]:
        return {
            "count": len(self.individuals),
            "individuals": pack(self.individuals),
            "probabilities": None if self.probabilities is None else pack(self.probabilities),
            "worst": self.worst,
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any], covariates: int) -> "PopulationSample":
        count, worst = content["count"], bool(content["worst"])
        if not (isinstance(count, int) and 0 < count <= _POLL[1] * (ROUNDS + 1)):
            raise ValueError(f"a panel cannot have {count!r} individuals")
        individuals = finite("the panel", unpack(content["individuals"])).reshape(count, covariates)
        if (shares := content["probabilities"]) is not None:
            return cls(individuals, probabilities("the panel's probabilities", unpack(shares), count), worst)
        if count % (ROUNDS + 1) or worst:
            raise ValueError(f"the panel must list everyone, or hold {ROUNDS + 1} polls of one size")
        return cls(individuals, None, False)


def most_open(size: int, allowance: float, fee: float) -> int:
    """Return the most open individuals in a poll that allow a stop, or -1 if none does.

    Whatever the true share u, (u - allowance) P(Binomial(size, u) <= most) must not exceed the fee. On each
    of many short intervals the first factor is taken at the right end and the second at the left: a bound.
    """
    edges = allowance + (1 - allowance) * np.r_[0, np.geomspace(0.01 / size, 1, 300)]
    low, high = -1, size  # the first is allowed and the second is not
    while high - low > 1:
        middle = (low + high) // 2
        luck = ((edges[1:] - allowance) * special.bdtr(middle, size, edges[:-1])).max()
        low, high = (middle, high) if luck <= fee else (low, middle)
    return low
