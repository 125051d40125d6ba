"""The training data of `learn`, and the model that is fitted to them.

An output is split into the *level*, which is the mean over the k alternatives in one replication, and each
alternative's *contrast* with that level. Only the contrasts decide a choice.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from rsc.auditing.caps import Extremes
from rsc.covariates.features import Features
from rsc.engine.moments import Moments, merge
from rsc.engine.reducers import Reducer
from rsc.engine.tally import Tally
from rsc.learning.fitting import Fit
from rsc.policy.kriging import Kriging, Scaler

_MOST_POINTS = 1500  # in the model. The earliest, which had the fewest replications, are dropped


class Row(NamedTuple):
    """What is kept of one individual's runs."""

    contrasts: Moments  # k means, and the average of the k sums of squares
    level: Moments
    swing: Any  # the most by which a difference between two alternatives has strayed from its mean

    @classmethod
    def of(cls, outputs: np.ndarray) -> "Row":
        level = outputs.mean(axis=0)
        contrasts = _moments(outputs - level)
        noise = outputs - level - contrasts.mean[:, None]
        return cls(contrasts, _moments(level), np.ptp(noise, axis=0).max())

    @classmethod
    def read(cls, row: np.ndarray) -> "Row":
        """Undo `numbers`. Given a table with a column for each individual, it reads them all."""
        n = row[0]
        level, contrast_squares, level_squares, swing = row[-4:]
        return cls(Moments(n, row[1:-4], contrast_squares), Moments(n, level, level_squares), swing)

    def numbers(self) -> np.ndarray:
        contrasts, level, swing = self
        return np.hstack(
            [level.n, contrasts.mean, level.mean, np.mean(contrasts.squares), level.squares, swing]
        )


class ContrastReducer(Reducer):
    name = "contrasts"

    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        return np.array([Row.of(values).numbers() for values in outputs])

    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        first = Row.read(earlier)
        second = Row.read(later)
        moved = np.ptp(
            second.contrasts.mean - first.contrasts.mean
        )  # the most by which a mean difference did
        swing = max(first.swing, second.swing) + moved
        return Row(
            merge(first.contrasts, second.contrasts), merge(first.level, second.level), swing
        ).numbers()

    def floors(self, series: int) -> list[float]:
        return [-inf] * (series + 1) + [0, 0, 0]


def training_extremes(tally: Tally, sign: int) -> Extremes:
    """Bound the outputs of a round of `CONTRASTS`: no lead passed its mean by more than the swing."""
    assert tally.round.individuals is not None
    rows = Row.read(tally.summaries.T)
    means = sign * rows.contrasts.mean.T
    half = rows.swing[:, None] / 2
    return Extremes(tally.round.individuals, means - half, means + half)


def _moments(values: np.ndarray) -> Moments:
    means = values.mean(axis=-1)
    return Moments(values.shape[-1], means, np.square(values - means[..., None]).sum(axis=-1))


CONTRASTS = ContrastReducer()


class Training:
    """Has a row for each distinct individual that was simulated, the latest last."""

    fit: Fit  # of the contrasts, once there are any

    def __init__(self, features: Features, population_sample: np.ndarray, delta: float) -> None:
        self.features = Features(features.variables)  # the basis plays no part
        self.scaler = Scaler.of(features, population_sample)
        self.samples = 0
        self.rows: dict[tuple[float, ...], np.ndarray] = {}
        self._delta = delta

    def add(self, tally: Tally) -> None:
        """Take in a round of `CONTRASTS`, and fit the contrasts again."""
        assert tally.round.individuals is not None
        for individual, row in zip(tally.round.individuals.tolist(), tally.summaries, strict=True):
            earlier = self.rows.pop(tuple(individual), None)
            self.rows[tuple(individual)] = row if earlier is None else CONTRASTS.merge(earlier, row)
        self.rows = dict(list(self.rows.items())[-_MOST_POINTS:])
        start = self.fit.tuning if self.samples else None
        self.fit = self._fitted(self._table().contrasts, start)
        self.samples += tally.size

    def model(self) -> Kriging:
        level = self._fitted(self._table().level)
        return Kriging(self.features, self.scaler, self._points(), self.fit.surface, level.surface)

    def _points(self) -> np.ndarray:
        return np.array(list(self.rows))

    def _table(self) -> Row:
        return Row.read(np.array(list(self.rows.values())).T)

    def _fitted(self, moments: Moments, start: np.ndarray | None = None) -> Fit:
        means = np.atleast_2d(moments.mean).T
        return Fit(
            self.scaler, self._points(), means, moments.squares, moments.n, delta=self._delta, start=start
        )
