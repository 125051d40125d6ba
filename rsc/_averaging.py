"""Solve E[error(h / sqrt(leverage of X))] = alpha, to a stated accuracy, for any population.

A finite population is summed. Otherwise sixteen independent randomizations of one rule are refined until
they agree. The seeds are fixed, so the answer is the same on every call (chapter 6).
"""

import warnings
from collections.abc import Callable, Iterator
from math import prod

import numpy as np
from scipy import special
from scipy.stats import qmc

from rsc._curve import Curve
from rsc._features import grid
from rsc._populations import Atoms, Independent, Observed, Population, Sampled, from_normal_scores
from rsc._regression import Regression

_COPIES = 16
_MOST_SUMMED = 2**20  # individuals in a finite population of independent covariates
_MOST_CELLS = 256  # combinations of finite covariates that are crossed with the points of the others
_MOST_POINTS = 2**28
_BIN = 1 / 512  # in log leverage. Binning moves h by less than 1e-5 of itself
_BLOCK = 2**16  # numbers handled at once, so that they stay in the processor's cache

Batch = tuple[int, np.ndarray, np.ndarray]  # which randomization, encoded points, their weights


def solve(curve: Curve, alpha: float, regression: Regression, population: Population, rtol: float) -> float:
    """Return h. Its standard error is at most a quarter of `rtol` times h, or a warning says what it is."""
    if (listed := list_individuals(population)) is not None:
        leverages = regression.leverage(listed[0])
        if len(leverages) <= 4096:
            return curve.solve(alpha, leverages, listed[1])
        histogram = _Histogram(regression.m, copies=1)
        histogram.add(0, leverages, listed[1])
        return curve.solve(alpha, *histogram.pooled())
    assert not isinstance(population, Observed)
    if isinstance(population, Sampled) and population.density is None:
        return _refine(curve, alpha, regression, _Draws(population), rtol)
    rule = _Sobol(population)
    rule.aim(curve, alpha, regression)
    return _refine(curve, alpha, regression, rule, rtol)


def list_individuals(population: Population) -> tuple[np.ndarray, np.ndarray] | None:
    """Return all the encoded individuals and their probabilities, if there are few enough to list."""
    if isinstance(population, Observed):
        return population.rows, np.full(len(population.rows), 1 / len(population.rows))
    if isinstance(population, Independent):
        atoms = [law for law in population.marginals if isinstance(law, Atoms)]
        if len(atoms) == len(population.marginals) and prod(len(a.values) for a in atoms) <= _MOST_SUMMED:
            return _cells(atoms)
    return None


def _cells(atoms: list[Atoms]) -> tuple[np.ndarray, np.ndarray]:
    return grid([a.values for a in atoms]), grid([a.probabilities for a in atoms]).prod(axis=1)


class _Histogram:
    """The law of the leverage, for each randomization. A point shares its weight between two bins."""

    def __init__(self, m: int, copies: int = _COPIES) -> None:
        self._least = 1 / m  # the leverage at the center of the design
        self.mass = np.zeros((copies, 2))

    def add(self, copy: int, leverages: np.ndarray, weights: np.ndarray) -> None:
        place = np.clip(np.log(leverages / self._least), 0, 600) / _BIN
        below = place.astype(int)
        if (missing := below.max() + 2 - self.mass.shape[1]) > 0:
            self.mass = np.pad(self.mass, [(0, 0), (0, missing)])
        upper_share, size = (place - below) * weights, self.mass.shape[1]
        self.mass[copy] += np.bincount(below, weights - upper_share, size)
        self.mass[copy, 1:] += np.bincount(below, upper_share, size - 1)

    def each(self, total: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins in use and each copy's weights, which are divided by `total` or else their sum."""
        used = np.flatnonzero(self.mass.any(axis=0))
        if not self.mass.any(axis=1).all():
            raise ValueError("the density is zero almost everywhere within the bounds. Narrow the bounds")
        return self._least * np.exp(used * _BIN), self.mass[:, used] / (
            total or self.mass.sum(axis=1)[:, None]
        )

    def pooled(self) -> tuple[np.ndarray, np.ndarray]:
        leverages, weights = self.each()
        return leverages, weights.mean(axis=0)


class _Draws:
    """Plain Monte Carlo, for a population that is only a sampler."""

    cells = 1
    normalized = True
    advice = "Give Covariates.from_sampler a density, or pass"

    def __init__(self, population: Sampled) -> None:
        self._population, self._rng = population, np.random.default_rng(0)

    def batches(self, n: int) -> Iterator[Batch]:
        size = min(n, _BLOCK)
        for copy in list(range(_COPIES)) * (n // size):
            yield copy, self._population.draw(size, self._rng), np.ones(size)


class _Sobol:
    """Scrambled Sobol' points under random digital shifts, crossed with the finite covariates' values."""

    advice = "Pass"

    def __init__(self, population: Independent | Sampled) -> None:
        self._density: Callable[[np.ndarray], np.ndarray] | None = None
        if isinstance(population, Sampled):
            self._density, population = population.weigh, population.box()
        self.normalized = self._density is None
        self._marginals = population.marginals
        crossed: dict[int, Atoms] = {}
        finite = [(i, law) for i, law in enumerate(self._marginals) if isinstance(law, Atoms)]
        for i, law in sorted(finite, key=lambda pair: pair[1].probabilities.min()):  # rare values first
            if prod(len(a.values) for a in [*crossed.values(), law]) <= _MOST_CELLS:
                crossed[i] = law
        self._crossed, (self._cell_values, self._cell_weights) = list(crossed), _cells(list(crossed.values()))
        self._free = [i for i in range(len(self._marginals)) if i not in crossed]
        self.cells = len(self._cell_weights)
        self._rng = np.random.default_rng(0)
        self._engine = qmc.Sobol(max(len(self._free), 1), rng=self._rng)
        self._shifts = self._rng.integers(2**30, size=(_COPIES, self._engine.d, 1), dtype=np.int32)
        self._stretch: np.ndarray | None = None

    def batches(self, n: int) -> Iterator[Batch]:
        size = min(n, 2 ** int(np.log2(max(_BLOCK / len(self._marginals), 4096) / self.cells)))
        for _ in range(n // size):
            digits = np.ascontiguousarray(self._engine.random(size).T * 2**30, dtype=np.int32)
            for copy, shift in enumerate(self._shifts):
                u = ((digits ^ shift) + 0.5) * 2.0**-30
                if self._stretch is None:
                    values = [self._marginals[i].quantile(row) for i, row in zip(self._free, u, strict=False)]
                    yield copy, *self._cross(values, np.ones(size))
                else:
                    yield copy, *self._stretched(special.ndtri(u))[:2]

    def _cross(self, values: list[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.empty((len(self._marginals), self.cells, len(weights)))
        points[self._crossed] = self._cell_values.T[:, :, None]
        for position, row in zip(self._free, values, strict=True):
            points[position] = row
        encoded, weights = points.reshape(len(points), -1).T, np.outer(self._cell_weights, weights).ravel()
        return encoded, weights if self._density is None else weights * self._density(encoded)

    def _stretched(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return points, their likelihood ratios and their normal scores, given (q, n) normal variates."""
        stretch = np.eye(len(normal)) if self._stretch is None else self._stretch
        z = stretch @ normal
        ratio = np.exp(np.linalg.slogdet(stretch)[1] + ((normal**2).sum(axis=0) - (z**2).sum(axis=0)) / 2)
        values = [from_normal_scores(self._marginals[i], row) for i, row in zip(self._free, z, strict=False)]
        return *self._cross(values, ratio), z

    def aim(self, curve: Curve, alpha: float, regression: Regression, rounds: int = 6) -> None:
        """If few individuals account for most errors, sample them more often (the cross-entropy method).

        The covariates' normal scores are stretched to the second moments that they have among wrong
        selections. No direction is shrunk, so the likelihood ratio is bounded.
        """
        q = self._engine.d
        for round_ in range(rounds):
            n = max((2048 if round_ == 0 else 1024 * max(q, 8)) // self.cells, 256)
            points, weights, z = self._stretched(self._rng.standard_normal((q, n)))
            if not weights.any():
                return
            leverages, weights = regression.leverage(points), weights / weights.sum()
            histogram = _Histogram(regression.m, copies=1)
            histogram.add(0, leverages, weights)
            h = curve.solve(alpha, *histogram.pooled())
            blame = (weights * curve.error(h / np.sqrt(leverages))).reshape(self.cells, n).sum(axis=0)
            if round_ == 0 and _effective_size(blame) > n / 8 and alpha >= 1e-3:
                return
            while _effective_size(blame) < min(n / 16, np.count_nonzero(blame) / 2):
                blame **= 0.8  # too few points carry the blame for their moments to be trusted
            variances, axes = np.linalg.eigh((z * blame / blame.sum()) @ z.T)
            noise = (1 + np.sqrt(q / _effective_size(blame))) ** 2
            self._stretch = axes * np.sqrt(np.where(variances > noise, variances, 1)) @ axes.T


def _effective_size(weights: np.ndarray) -> float:
    return float(1 / ((weights / weights.sum()) ** 2).sum())


def _refine(curve: Curve, alpha: float, regression: Regression, rule: _Draws | _Sobol, rtol: float) -> float:
    """Double the number of points until the randomizations agree on h."""
    histogram, n = _Histogram(regression.m), 0
    while True:
        more = n or 2 ** int(np.log2(max(2048 / rule.cells, 64)))
        for copy, points, weights in rule.batches(more):
            histogram.add(copy, regression.leverage(points), weights)
        n += more
        leverages, weights = histogram.each(n if rule.normalized else None)
        pooled = weights.mean(axis=0)
        h = curve.solve(alpha, leverages, pooled)
        errors = curve.error(h / np.sqrt(leverages))
        slope = pooled @ (errors - curve.error(1.001 * h / np.sqrt(leverages))) / 0.001
        accuracy = 4 * (weights @ errors).std(ddof=1) / np.sqrt(_COPIES) / slope
        if accuracy <= rtol:
            return h
        used = n * _COPIES * rule.cells
        hopeless = used >= _MOST_POINTS / 16 and accuracy / rtol > 2 * np.sqrt(_MOST_POINTS / used)
        if hopeless or used >= _MOST_POINTS:
            warnings.warn(
                f"h = {h:.5g} has a relative error of up to {accuracy:.1e} after {used:,} points, not "
                f"{rtol:.1e}. {rule.advice} a larger rtol to critical_constant, and its result as h",
                stacklevel=5,
            )
            return h
