"""Betting on each individual: is some rival delta or more better than the policy's choice?

A replication's *margin* against a rival is delta less the rival's advantage, here in units of delta. Two
bettors start with a wealth of 1 for each rival, and stake shares of it on the margins: one that their mean is
positive, the other that it is negative. Neither can expect to gain if it is not. So any stakes, block sizes
and reasons to stop are valid if they are fixed before the outputs that they affect. The private constants
affect only the cost, but a checkpoint's jobs depend on them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsc._validation import Label
from rsc.auditing.campaign import Campaign, Job
from rsc.auditing.margin_model import MarginForecast
from rsc.engine.rounds import LONGEST_BLOCK

SUSPICION = 0.05  # the greatest chance that a well served individual is convicted
SHORTEST = 8  # replications in a block

_MOST_AT_STAKE = 0.95  # of the wealth, on one replication
_BORROWED = 200  # replications that the forecast of a variance counts for
_CHANCE = 12  # squared standard errors by which replications may miss a forecast without discrediting it
_HOPE, _HOPE_ERROR = 1.8, 0.45  # the margin that a good policy suggests, and the relative error of that
_CAUTION = 0.5  # the first bettor stakes this share of Kelly's stake
_BOLDNESS = 0.8  # but no less than Kelly's for this share of the least margin that is worth a bet
_PRICE = 24.0  # that margin is the root of this many variances, over the samples spent
_CLEAR = 2.5  # for the second bettor it is this many times `worth`, unless the policy is suspect
_OPTIMISM = 0.5  # standard errors that are added to a margin, in judging its worth
_LOST = 5.0  # a bettor gives up when the log of its wealth has fallen by this much
_PART = 0.25  # a block is this share of the replications that a bet is expected to need
_SWAY = 0.3  # or of those that give the log of its wealth this variance


@dataclass(frozen=True, eq=False)
class Stakes:
    """Condenses a block whose first row is the policy's choice. `stakes` has a row for each bettor."""

    stakes: np.ndarray
    unit: float  # delta, with a minus sign if smaller means are better
    clipped: bool

    def __call__(self, outputs: np.ndarray) -> np.ndarray:
        """Return each rival's mean margin, squares, least, greatest, 2 final log gains and 2 highest ones."""
        margins = 1 - (outputs[1:] - outputs[0]) / self.unit
        returns = self.stakes[:, :, None] * margins
        if self.clipped:
            returns = returns.clip(-_MOST_AT_STAKE, _MOST_AT_STAKE)
        paths, means = np.log1p(returns).cumsum(axis=2), margins.mean(axis=1)
        squares = np.square(margins - means[:, None]).sum(axis=1)
        return np.vstack([means, squares, margins.min(1), margins.max(1), paths[..., -1], paths.max(axis=2)])


class Rules(NamedTuple):
    """What the finished waves have fixed for the next."""

    g: float  # the greatest chance that a badly served individual is cleared
    opening: int  # replications in everyone's first block
    suspect: bool  # whether the doubts so far are too many for a certificate
    spent: int  # samples
    worth: float  # a margin that is worth a bet whatever it costs
    farthest: float  # of any margin from its mean


@dataclass(eq=False)
class Wave:
    """Individuals who are examined side by side. Arrays are (individuals, alternatives), or 2 of those."""

    campaign: Campaign
    people: list[dict[str, Label]]
    chosen: np.ndarray
    rules: Rules
    forecast: MarginForecast

    def __post_init__(self) -> None:
        shape = len(self.people), len(self.campaign.alternatives)
        self.rival = np.arange(shape[1]) != self.chosen[:, None]
        self.n, self.margins, self.squares = np.zeros((3, *shape))
        self._least, self._greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._goals = np.log([1 / self.rules.g, (shape[1] - 1) / SUSPICION])
        self._wealth = np.zeros((2, *shape))  # in logs. A bettor stops on reaching its goal
        self.open = np.ones(shape[0], dtype=bool)
        self.samples = np.zeros(shape[0], dtype=np.int64)
        self.unbiased = np.ones(shape)  # the margins of the first block, which no stopping has biased
        self._stakes, self._waits = self._bets()  # for the next block

    @property
    def cleared(self) -> np.ndarray:
        return np.count_nonzero(self._contested, axis=1) == 0

    @property
    def convicted(self) -> np.ndarray:
        return (self._wealth[1] >= self._goals[1]).any(axis=1)

    @property
    def _contested(self) -> np.ndarray:
        return self.rival & (self._wealth[0] < self._goals[0])

    def scores(self) -> np.ndarray:
        """Return each individual's doubt W, suspicion V, and g. One who is still open is of least help.

        A badly served individual has E W >= 1 - g, and a well served one E V <= SUSPICION.
        """
        weakest = np.where(self.rival, self._wealth[0], np.inf).min(axis=1)
        strongest = np.exp(self._wealth[1] - self._goals[1]).sum(axis=1, where=self.rival)
        scores = [-np.expm1(weakest - self._goals[0]), np.minimum(strongest, 1)]
        return np.vstack([np.where(self.open, [[1], [0]], scores), np.full(len(self.open), self.rules.g)])

    def errors(self) -> np.ndarray:
        """Return the margins' standard errors."""
        return np.sqrt(self.squares / np.maximum(self.n * (self.n - 1), 1))

    def farthest(self) -> float:
        """Return the greatest distance of a margin from its mean."""
        return float(np.maximum(self._greatest - self.margins, self.margins - self._least).max())

    def _spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each margin's variance, and the size of margin that the stakes must be able to bear."""
        variances = (self.squares + _BORROWED * self.forecast.noise) / (self.n + _BORROWED)
        if bounds := self.campaign.bounds:
            reach = np.full(self.n.shape, (bounds[1] - bounds[0]) / self.campaign.delta + 1)
        else:
            seen = np.maximum(np.maximum(-self._least, self._greatest), self.rules.farthest + 1)
            reach = np.maximum(seen, 4 * np.sqrt(variances))
        return np.maximum(variances, reach / 5), reach  # a long reach slows a bet as noise does

    def _beliefs(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the margin in its own favor that each bettor expects, and the standard error of that.

        Both weigh the forecast against the replications. The first also supposes that the policy is right.
        """
        expected, errors, _, misfit = self.forecast
        precision = self.n / variances
        n = np.maximum(self.n, 1e-50)
        # A forecast that the replications contradict is trusted only as far as it has proved right.
        noise = np.maximum(variances, self.squares / n) / n
        missed = (self.margins - expected) ** 2 - _CHANCE * noise
        errors = np.maximum(errors + misfit**2, missed)
        hope = np.max(
            [expected - 1.5 * np.sqrt(errors), self.margins - 1.5 * np.sqrt(noise)], 0, initial=_HOPE
        )
        faith = np.array([1 / (_HOPE_ERROR * hope) ** 2, np.zeros_like(hope)])
        total = precision + 1 / errors + faith
        means = (precision * self.margins + expected / errors + faith * hope) / total
        means[1] *= -1
        return means, total**-0.5

    def _bets(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the two bettors' stakes, and the replications that each expects to need: inf to give up.

        At Kelly's stake, z / variance, wealth grows at the rate z^2 / (2 variance). A bet is worth making
        while that is better than the audit as a whole has done, so smaller margins are pursued as it goes on.
        """
        variances, reach = self._spread()
        means, errors = self._beliefs(variances)
        least = np.minimum(np.sqrt(_PRICE * variances / (self.rules.spent + 1)), self.rules.worth)
        aims = np.array([np.maximum(_CAUTION * means[0], _BOLDNESS * least), np.maximum(means[1], 0)])
        stakes = np.minimum(aims / variances, _MOST_AT_STAKE / reach)
        growth = stakes * np.maximum(aims, means) - stakes**2 * variances / 2
        waits = (self._goals[:, None, None] - self._wealth) / np.maximum(growth, 1e-100)
        waits = np.minimum(waits, _SWAY / np.maximum(stakes**2 * variances, 1e-100))
        # Unless the policy is suspect, a conviction serves only the report.
        least = np.array(
            [least, least if self.rules.suspect else np.full_like(least, _CLEAR * self.rules.worth)]
        )
        best = means + _OPTIMISM * errors
        best[0] = np.maximum(best[0], _OPTIMISM * errors[1] - means[1])  # hope must not hold it back
        worth = (best > least) & (self._wealth > -_LOST) & self._contested
        worth[0] &= (worth[0] == self._contested).all(axis=1, keepdims=True)  # the weakest sets the doubt
        stakes[0] *= worth[0]
        worth[1] &= self.rules.suspect or self.margins < 0
        return stakes, np.where(worth, np.minimum(waits, 1e100), np.inf)

    def step(self) -> bool:
        """Run one more block for everyone who is open. Return False if the budget does not allow it."""
        campaign, contested = self.campaign, self._contested
        so_far = self.n.max(axis=1)
        longest = np.minimum(2 * so_far, LONGEST_BLOCK)
        sizes = np.clip(_PART * self._waits.min(axis=(0, 2)), np.maximum(so_far / 10, SHORTEST), longest)
        sizes = np.where(so_far > 0, sizes, self.rules.opening).astype(int)

        stakes = self._stakes * [[[1]], [[-1]]]  # the second bettor stakes against the margin
        unit = -campaign.delta if campaign.minimize else campaign.delta
        who = np.flatnonzero(self.open).tolist()
        rivals = [np.flatnonzero(contested[i]) for i in who]
        jobs = [
            Job(
                (int(self.chosen[i]), *them.tolist()),
                self.people[i],
                int(sizes[i]),
                Stakes(stakes[:, i, them], unit, campaign.bounds is None),
            )
            for i, them in zip(who, rivals, strict=True)
        ]
        if (results := campaign.run(jobs)) is None:
            return False
        self.samples[who] += [job.n * len(job.alternatives) for job in jobs]
        rows = np.repeat(who, list(map(len, rivals)))
        self._take((rows, np.concatenate(rivals)), sizes[rows], np.hstack(results))
        if not so_far.any():
            self.unbiased = np.where(self.rival, self.margins, 1)
        self._stakes, self._waits = self._bets()
        self.open &= ~self.convicted & np.isfinite(self._waits).any(axis=(0, 2))
        return True

    def _take(self, at: tuple[np.ndarray, np.ndarray], n: np.ndarray, results: np.ndarray) -> None:
        means, squares, least, greatest = results[:4]
        gaps, share = means - self.margins[at], n / (self.n[at] + n)
        self.squares[at] += squares + gaps**2 * self.n[at] * share
        self.margins[at] += gaps * share
        self.n[at] += n
        self._least[at] = np.minimum(self._least[at], least)
        self._greatest[at] = np.maximum(self._greatest[at], greatest)
        wealth, goals = self._wealth[:, at[0], at[1]], self._goals[:, None]
        self._wealth[:, at[0], at[1]] = np.where(wealth + results[6:] >= goals, goals, wealth + results[4:6])
