"""The training data, and what to do next: whom to simulate, how often, and when an audit is worth its cost.

These rules affect only the cost, but a checkpoint's jobs depend on them.
"""

import numpy as np
from scipy import special

from rsc.covariates.features import Features
from rsc.engine.rounds import LONGEST_BLOCK
from rsc.learning.fitting import Fit
from rsc.policy.kriging import Kriging, Scaler

CROWD = 1024  # fresh individuals, on whom a fit is judged and among whom the next are chosen
FIRST_REPLICATIONS = 8

_GROWTH = 0.6  # a round, as a share of all the training before it
_FEWEST_REPLICATIONS = 4
_MOST_AT_ONCE = 512  # individuals in a round
_MOST_POINTS = 1500  # in the model. The earliest, which had the fewest replications, are dropped
_AT_RANDOM = 0.3  # of a round's individuals, in case the model is sure and wrong


def first_individuals(p: int) -> int:
    return 32 + 12 * p


def condense(outputs: np.ndarray) -> np.ndarray:
    """Return the k contrasts' means and the level's; then a contrast's sum of squares, and the level's."""
    level = outputs.mean(axis=0)
    rows = np.vstack([outputs - level, level])
    means = rows.mean(axis=1)
    squares = np.square(rows - means[:, None]).sum(axis=1)
    return np.concatenate([means, [squares[:-1].mean(), squares[-1]]])


class Training:
    """What has been simulated for training, with a row for each distinct individual, the latest last."""

    def __init__(self, space: Scaler, k: int, *, delta: float, alpha: float, minimize: bool) -> None:
        self._space, self._k, self._delta, self._alpha = space, k, delta, alpha
        self._sign = -1 if minimize else 1
        self._rows: dict[tuple[float, ...], tuple[int, np.ndarray]] = {}
        self._tuning: np.ndarray | None = None
        self.samples = 0

    def add(self, points: np.ndarray, n: int, results: list[np.ndarray]) -> None:
        """Take in what `condense` made of n replications at each point, and fit the contrasts again."""
        self.samples += n * self._k * len(points)
        for point, row in zip(map(tuple, points.tolist()), results, strict=True):
            before, old = self._rows.pop(point, (0, np.zeros_like(row)))
            gaps, share = row[:-2] - old[:-2], n / (before + n)
            between = before * share * np.array([np.square(gaps[:-1]).mean(), gaps[-1] ** 2])
            self._rows[point] = before + n, np.r_[old[:-2] + share * gaps, old[-2:] + row[-2:] + between]
        self._rows = dict(list(self._rows.items())[-_MOST_POINTS:])
        self._points = np.array(list(self._rows))
        self._fit = self._fitted(slice(self._k), -2, self._tuning)
        self._tuning = self._fit.tuning

    def _fitted(self, means: slice, squares: int, start: np.ndarray | None = None) -> Fit:
        n, rows = map(np.array, zip(*self._rows.values(), strict=True))
        return Fit(
            self._space, self._points, rows[:, means], rows[:, squares], n, delta=self._delta, start=start
        )

    def model(self, features: Features) -> Kriging:
        level = self._fitted(slice(self._k, self._k + 1), -1)
        return Kriging(features, self._space, self._points, self._fit.surface, level.surface)

    def judge(self, crowd: np.ndarray) -> tuple[bool, float]:
        """Return whether the fit itself expects to pass an audit, and roughly what one would cost."""
        values, errors, noise = self._fit.forecast(crowd)
        values = np.sort(self._sign * values, axis=1)
        leads, of_difference = values[:, -1:] - values[:, :-1], 2 * self._k / (self._k - 1)
        # The chance of losing delta / 2. Such a choice is correct, but slow to clear.
        chances = special.ndtr(-(leads + 0.5) / np.sqrt(of_difference * errors)[:, None])
        self._crowd, self._risks = crowd, np.minimum(chances.sum(axis=1), 1)
        self._noise = of_difference * float(np.average(noise, weights=self._risks + 1e-12))
        replications = np.maximum(3 * of_difference * noise[:, None] / (leads + 1) ** 2, FIRST_REPLICATIONS)
        each = (replications.sum(axis=1) + replications.max(axis=1)).mean()
        cost = float(7 / self._alpha * each)
        # An error in the policy makes its audit much dearer, so it pays to train past the first good fit.
        return bool(self._risks.mean() <= self._alpha / 8 and self.samples >= cost / 3), cost

    def plan(self, suspects: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Return the next individuals and their replications: the doubtful, and those like the `suspects`."""
        total, crowd, space = _GROWTH * self.samples / self._k, self._crowd, self._space
        # Once an average is well within delta, another individual tells more than another replication.
        enough = np.clip(4 * self._noise, _FEWEST_REPLICATIONS, LONGEST_BLOCK)
        size = int(np.clip(total / enough, first_individuals(crowd.shape[1]), _MOST_AT_ONCE))
        suspects, interest = suspects[: size // 4], self._risks + 1e-12
        interest /= interest.sum()
        if len(suspects):
            distances = space.distances(space.place(suspects), space.place(crowd), self._fit.surface.lengths)
            near = np.argsort(distances, axis=1, kind="stable")[:, : CROWD // 32]
            interest += np.bincount(near.ravel(), minlength=len(crowd)) / near.size
        chances = _AT_RANDOM / len(crowd) + (1 - _AT_RANDOM) * interest / interest.sum()
        chosen = rng.choice(len(crowd), size - len(suspects), replace=False, p=chances)
        n = int(np.clip(total / size, _FEWEST_REPLICATIONS, LONGEST_BLOCK))
        return np.vstack([crowd[chosen], suspects]), n
