"""Weighted individuals whose sums estimate averages over a population, in independent randomized copies."""

import warnings
from collections.abc import Callable, Iterator
from math import inf, nextafter, prod

import numpy as np
from scipy import special
from scipy.stats import qmc

from rsc.covariates.populations import Discrete, Independent, Marginal, Quantiles, Sampled, Uniform
from rsc.covariates.weighted import Crossing

COPIES = 16
_MOST_CELLS = 256  # combinations of finite covariates that are crossed with the points of the others
_BLOCK = 2**16  # numbers handled at once, so that they stay in the processor's cache
_REACH = 10  # normal scores are cut off here, at a probability of 1e-23

Batch = tuple[int, np.ndarray, np.ndarray]  # which copy, encoded points, their weights


class Draws:
    """Plain Monte Carlo, for a population that is only a sampler."""

    cells = 1
    normalized = True
    advice = "Give Covariates.from_sampler a density, or pass"

    def __init__(self, population: Sampled) -> None:
        self._population, self._rng = population, np.random.default_rng(0)

    def batches(self, n: int) -> Iterator[Batch]:
        """Yield n more points for each copy."""
        size = min(n, _BLOCK)
        for copy in list(range(COPIES)) * (n // size):
            yield copy, self._population.draw(size, self._rng), np.ones(size)


class Sobol:
    """Scrambled Sobol' points under random digital shifts, crossed with the finite covariates' values.

    When errors are rare they come from far-out individuals, so the points can be pushed outward and weighted
    back. The push acts on the covariates' normal scores in two ways. The matrix `stretch` moves all of them.
    And if there are unbounded covariates, half of the points move just one of those, because with a heavy
    tail one covariate alone makes an individual extreme.
    """

    advice = "Pass"

    def __init__(self, population: Independent | Sampled, alpha: float) -> None:
        self._density: Callable[[np.ndarray], np.ndarray] | None = None
        if isinstance(population, Sampled):
            self._density, population = population.weigh, population.box()
        self.normalized = self._density is None
        self._marginals = population.marginals
        crossed: dict[int, Discrete] = {}
        finite = [(i, law) for i, law in enumerate(self._marginals) if isinstance(law, Discrete)]
        for i, law in sorted(finite, key=lambda pair: pair[1].probabilities.min()):  # rare values first
            if prod(len(a.values) for a in [*crossed.values(), law]) <= _MOST_CELLS and not _has_tail(law):
                crossed[i] = law
        self._crossing = Crossing(self._marginals, crossed)
        self._free = self._crossing.free
        self.cells, self.dimension = self._crossing.cells, max(len(self._free), 1)

        # Uniform covariates are mapped all at once, if no point can round to an end of its range.
        flat = [(f.low, f.high - f.low) for f in self._marginals if isinstance(f, Uniform)]
        wide = len(flat) == len(self._marginals) > 0 and all(w > 1e-5 * abs(low) for low, w in flat)
        self._box = np.array(flat, dtype=float).T[..., None] if wide else None

        self.stretch: np.ndarray | None = None
        self._from_scores = [_score_map(self._marginals[i]) for i in self._free]
        unbounded = [row for row, i in enumerate(self._free) if _has_tail(self._marginals[i])]
        # One more coordinate of the sequence picks a slot, which names the covariate to move, or -1 for all.
        half = 2 ** (len(unbounded) - 1).bit_length()
        self._slots = np.r_[np.full(half, -1), np.resize(unbounded, half)] if unbounded else np.array([-1])
        self._push = max(1.0, -0.8 * special.ndtri(alpha))

        self._rng = np.random.default_rng(0)
        self._engine = qmc.Sobol(self.dimension + bool(unbounded), rng=self._rng)
        self._shifts = self._rng.integers(2**30, size=(COPIES, self._engine.d, 1), dtype=np.int32)

    def batches(self, n: int) -> Iterator[Batch]:
        """Yield n more points in each cell for each copy. n is a power of two."""
        size = min(n, 2 ** int(np.log2(max(_BLOCK / len(self._marginals), 4096) / self.cells)))
        for _ in range(n // size):
            digits = np.ascontiguousarray(self._engine.random(size).T * 2**30, dtype=np.int32)
            for copy, shift in enumerate(self._shifts):
                u = (digits ^ shift) + 0.5
                if self.stretch is not None or len(self._slots) > 1:
                    u *= 2.0**-30
                    yield copy, *self._pushed(special.ndtri(u[-self.dimension :]), u[0])[:2]
                elif self._box is None:
                    laws = zip((self._marginals[i] for i in self._free), u * 2.0**-30, strict=False)
                    values = [_inside(law, law.quantile(row)) for law, row in laws]
                    yield copy, *self._weighed(*self._crossing.cross(values, np.ones(size)))
                else:
                    u *= self._box[1] * 2.0**-30
                    u += self._box[0]
                    yield copy, *self._weighed(u.T, np.ones(size))

    def pilot(self, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return n independent points in each cell, their weights, and their (dimension, n) normal scores."""
        return self._pushed(self._rng.standard_normal((self.dimension, n)), self._rng.random(n))

    def _pushed(self, normal: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stretch = np.eye(self.dimension) if self.stretch is None else self.stretch
        moved = self._slots[(u * len(self._slots)).astype(int)]
        alone = normal * np.where(np.arange(self.dimension)[:, None] == moved, self._push, 1)
        z = np.where(moved < 0, stretch @ normal, alone)
        # The density of this mixture over the standard normal's; its inverse is the weight.
        shares = np.bincount(self._slots + 1, minlength=self.dimension + 1) / len(self._slots)
        gain = (z**2 - (np.linalg.inv(stretch) @ z) ** 2).sum(axis=0) / 2 - np.linalg.slogdet(stretch)[1]
        excess = shares[0] * np.exp(np.minimum(gain, 600))
        if shares[0] < 1:
            excess += shares[1:] @ np.exp(np.minimum(z**2 / 2 * (1 - self._push**-2), 600)) / self._push
        values = [from_scores(row) for from_scores, row in zip(self._from_scores, z, strict=False)]
        return *self._weighed(*self._crossing.cross(values, 1 / excess)), z

    def _weighed(self, encoded: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return encoded, weights if self._density is None else weights * self._density(encoded)


def _at_scores(marginal: Marginal, z: np.ndarray) -> np.ndarray:
    """Map normal scores to the covariate's values, keeping full precision in both tails."""
    tail, values = special.ndtr(-np.minimum(np.abs(z), _REACH)), np.empty_like(z)
    with warnings.catch_warnings(action="ignore"):  # scipy warns where a quantile underflows to its bound
        values[z < 0] = marginal.quantile(tail[z < 0])
        values[z >= 0] = marginal.quantile(tail[z >= 0], -1)
    return _inside(marginal, values)


def _inside(marginal: Marginal, values: np.ndarray) -> np.ndarray:
    """Move values off the ends of a continuous range, where only rounding puts them and log(1 - x) fails."""
    if isinstance(marginal, Discrete) or (isinstance(marginal, Quantiles) and not marginal.continuous):
        return values
    ends = marginal.variable if isinstance(marginal, Quantiles) else marginal
    low = nextafter(ends.low, inf) if ends.low > -inf else -inf
    high = nextafter(ends.high, -inf) if ends.high < inf else inf
    return values.clip(low, high, out=values)


def _has_tail(marginal: Marginal) -> bool:
    if isinstance(marginal, Discrete):  # such as a Poisson count, listed as far as it matters
        return bool(marginal.probabilities.min() < 1e-12)
    return isinstance(marginal, Quantiles) and not marginal.variable.bounded


def _score_map(marginal: Marginal) -> Callable[[np.ndarray], np.ndarray]:
    """Return `_at_scores` for one covariate. If it is unbounded, interpolate: far quantiles are slow."""
    if isinstance(marginal, Discrete) or not _has_tail(marginal):
        return lambda z: _at_scores(marginal, z)
    scores, step = np.linspace(-_REACH, _REACH, 2**14 + 1, retstep=True)
    table = _at_scores(marginal, scores)
    known = np.isfinite(table)  # some scipy distributions cannot go below a probability of 1e-16
    table = np.interp(scores, scores[known], table[known])
    rises = np.diff(table, append=table[-1])

    def interpolate(z: np.ndarray) -> np.ndarray:
        place = (np.clip(z, -_REACH, _REACH) + _REACH) / step
        below = place.astype(int)
        return table[below] + (place - below) * rises[below]

    return interpolate
