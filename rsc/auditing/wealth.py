"""The bets on one individual: is some rival delta or more better than the policy's choice? (Chapter 21.)

The guarantee rests on this file, `shares` and `caps`. None has a tuning constant.

Notation, for one individual and one rival:
    margin      of a replication: delta less the rival's advantage, in units of delta. The individual is
                badly served if some rival's margins have a mean of 0 or less
    stake       the share of its wealth that a bettor puts on each margin. Wealth starts at 1, and each
                replication multiplies it by 1 + stake * margin
    FOR         the bettor whose stakes are positive. It wins if its wealth reaches 1 / g
    AGAINST     the one whose stakes are negative. It wins if its wealth reaches (k - 1) / SUSPICION
    g           the greatest chance that a badly served individual is cleared
    cap         the largest difference of outputs that a bettor can afford to lose on: see `caps`

A bettor on the wrong side cannot expect to gain. So any stakes, block sizes and reasons to stop are valid, if
they are fixed before the outputs that they affect.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsc.engine.moments import Moments, merge
from rsc.engine.reducers import Reducer
from rsc.engine.rounds import NOBODY
from rsc.engine.tally import Tally

FOR, AGAINST = 0, 1
SUSPICION = 0.05  # the greatest chance that a well served individual is convicted
MOST_AT_STAKE = 0.95  # of the wealth, on one replication


class Outcome(NamedTuple):
    """What some replications showed. Each array has an entry for each rival, and `gain` one row a bettor."""

    mean: np.ndarray  # of the margins
    squares: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    gain: np.ndarray  # in the log of the wealth, at the end
    peak: np.ndarray  # and at its highest

    @classmethod
    def read(cls, numbers: np.ndarray) -> "Outcome":
        """Undo `numbers`."""
        rows = numbers.reshape(-1, 8).T
        return cls(rows[0], rows[1], rows[2], rows[3], gain=rows[4:6], peak=rows[6:8])

    def numbers(self) -> np.ndarray:
        """Return eight numbers for one rival after another."""
        return np.vstack(self).T.ravel()


class Bets(Reducer):
    """Plays the bets on a request whose first alternative is the policy's choice. The others are rivals.

    `stakes` is (requests, 2 bettors, rivals). `unit` is delta, with a minus sign if smaller means are better.
    """

    name = "bets"

    def __init__(self, stakes: ArrayLike, unit: float) -> None:
        self.stakes = np.asarray(stakes, dtype=float)
        self.unit = unit

    def parameters(self) -> dict[str, Any]:
        return {"stakes": self.stakes.tolist(), "unit": self.unit}

    def for_request(self, request: int) -> "Bets":
        return Bets(self.stakes[request : request + 1], self.unit)

    def reduce(self, outputs: np.ndarray) -> np.ndarray:
        (values,) = outputs
        margins = 1 - (values[1:] - values[0]) / self.unit
        returns = self.stakes[0, :, : len(margins), None] * margins
        returns = np.maximum(returns, -MOST_AT_STAKE)  # only past a cap, and no verdict then uses this
        paths = np.log1p(returns).cumsum(axis=2)
        mean = margins.mean(axis=1)
        squares = np.square(margins - mean[:, None]).sum(axis=1)
        outcome = Outcome(
            mean, squares, margins.min(axis=1), margins.max(axis=1), paths[..., -1], paths.max(2)
        )
        return np.append(values.shape[1], outcome.numbers())[None]

    def merge(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        first = Outcome.read(earlier[1:])
        second = Outcome.read(later[1:])
        whole = merge(Moments(earlier[0], *first[:2]), Moments(later[0], *second[:2]))
        outcome = Outcome(
            whole.mean,
            whole.squares,
            least=np.minimum(first.least, second.least),
            greatest=np.maximum(first.greatest, second.greatest),
            gain=first.gain + second.gain,
            peak=np.maximum(first.peak, first.gain + second.peak),
        )
        return np.append(whole.n, outcome.numbers())

    def floors(self, series: int) -> list[float]:
        return [-inf, 0, *[-inf] * 6] * (series - 1)


class Scores(NamedTuple):
    """What the bets say of each individual, in the order in which they were drawn.

    A badly served individual has E doubt >= 1 - g, and a well served one has E suspicion <= SUSPICION.
    """

    doubt: np.ndarray
    suspicion: np.ndarray
    g: np.ndarray

    @classmethod
    def joined(cls, parts: list["Scores"]) -> "Scores":
        return cls(*np.hstack([np.empty((3, 0)), *parts]))


class AuditBatch:
    """Individuals who are tested side by side. Arrays are (individuals, k), or one such for each bettor."""

    def __init__(
        self, individuals: np.ndarray, chosen: np.ndarray, k: int, g: float, caps: np.ndarray, delta: float
    ) -> None:
        shape = (len(chosen), k)
        self.individuals = individuals  # encoded
        self.chosen = chosen
        self.g = g
        self.caps = caps.copy()
        self.reach = caps[:, None, None] / delta + 1  # the largest margin that each bettor may lose on
        self.rival = np.arange(k) != chosen[:, None]
        self.open = np.ones(len(chosen), dtype=bool)  # who is still being tested
        self.samples = np.zeros(len(chosen), dtype=np.int64)
        self.goals = np.log([1 / g, (k - 1) / SUSPICION])
        self.wealth = np.zeros((2, *shape))  # in logs. A bettor stops on reaching its goal
        # The margins so far:
        self.n = np.zeros(shape)
        self.margins = np.zeros(shape)  # their mean
        self.squares = np.zeros(shape)
        self.least = np.full(shape, np.inf)
        self.greatest = np.full(shape, -np.inf)
        self.unbiased = np.ones(shape)  # the mean of the first block, which no stopping has biased

    @property
    def contested(self) -> np.ndarray:
        """The rivals against which the bettor FOR the choice has not yet won."""
        return self.rival & (self.wealth[FOR] < self.goals[FOR])

    @property
    def cleared(self) -> np.ndarray:
        return np.count_nonzero(self.contested, axis=1) == 0

    @property
    def convicted(self) -> np.ndarray:
        return (self.wealth[AGAINST] >= self.goals[AGAINST]).any(axis=1)

    def allowed(self, stakes: np.ndarray) -> np.ndarray:
        """Return these (2, individuals, k) stakes, cut to the sign and the size that the proof allows."""
        most = MOST_AT_STAKE / self.reach
        return np.array([stakes[FOR].clip(0, most[FOR]), stakes[AGAINST].clip(-most[AGAINST], 0)])

    def errors(self) -> np.ndarray:
        """Return the standard errors of the mean margins."""
        return np.sqrt(self.squares / np.maximum(self.n * (self.n - 1), 1))

    def scores(self) -> Scores:
        """Score each individual. One who is still open gets the scores that least help a verdict."""
        weakest = np.where(self.rival, self.wealth[FOR], np.inf).min(axis=1)
        doubt = -np.expm1(weakest - self.goals[FOR])
        suspicion = np.exp(self.wealth[AGAINST] - self.goals[AGAINST]).sum(axis=1, where=self.rival)
        return Scores(
            doubt=np.where(self.open, 1, doubt),
            suspicion=np.where(self.open, 0, np.minimum(suspicion, 1)),
            g=np.full(len(self.open), self.g),
        )

    def take(self, tally: Tally) -> None:
        """Take in a round of `Bets`, which has a request for each open individual."""
        round_ = tally.round
        members = np.flatnonzero(self.open)
        self.samples[members] += round_.n * round_.widths
        # From here on, arrays have an entry for each individual and rival that were run.
        rivals = round_.alternatives[:, 1:]
        was_run = (rivals != NOBODY) & (round_.n[:, None] > 0)
        requests = np.nonzero(was_run)[0]
        who = members[requests]
        rival = rivals[was_run]
        outcome = Outcome.read(tally.summaries[:, 1:].reshape(*rivals.shape, 8)[was_run])
        self._add_margins((who, rival), round_.n[requests], outcome)
        wealth = self.wealth[:, who, rival]
        goals = self.goals[:, None]
        has_won = wealth + np.maximum(outcome.peak, 0) >= goals
        self.wealth[:, who, rival] = np.where(has_won, goals, wealth + outcome.gain)

    def _add_margins(self, at: tuple[np.ndarray, np.ndarray], n: np.ndarray, outcome: Outcome) -> None:
        self.unbiased[at] = np.where(self.n[at] == 0, outcome.mean, self.unbiased[at])
        earlier = Moments(self.n[at], self.margins[at], self.squares[at])
        self.n[at], self.margins[at], self.squares[at] = merge(earlier, Moments(n, *outcome[:2]))
        self.least[at] = np.minimum(self.least[at], outcome.least)
        self.greatest[at] = np.maximum(self.greatest[at], outcome.greatest)
