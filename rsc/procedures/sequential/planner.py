"""How many outputs would settle the open contests (chapter 20). No guarantee depends on these forecasts."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy import special

from rsc.procedures.protocol import Procedure
from rsc.procedures.sequential.comparisons import OpenComparisons, RoundEvidence, class_shares, thresholds
from rsc.procedures.sequential.fits import LinearFits, allocation

_MOST_CONTESTS = 6000  # that a forecast looks at
_STEP = 1.25  # between the efforts that it tries
_FARTHEST = 3000  # times the effort so far, beyond which it does not look
_RANGE = 1e5  # the most between its greatest effort and its least
_HARD = 2  # the power of its difficulty by which a contest pulls outputs to its own design points
_FREEDOM = 12  # degrees, below which a threshold rises steeply
_BACK = 2  # rungs below its own pick at which a distant rival expects the leader to stand


def fewest(terms: Procedure) -> int:
    """Return the least number of outputs that a sampled alternative takes at a point."""
    return max(ceil(terms.n0 / 5), 2) if terms.pooled else terms.n0


class SampleSizePlanner:
    """The chance that each open contest stays open, as a function of the next round's efforts.

    An alternative with the effort v takes v * `pattern` outputs at the design points, which suits its
    standard deviations and the individuals for whom it has hard contests.
    """

    def __init__(
        self,
        terms: Procedure,
        contests: OpenComparisons,
        looks: Sequence[RoundEvidence],
        masses: np.ndarray | None,
        overall: LinearFits,
        variances: np.ndarray,
        totals: np.ndarray,
    ) -> None:
        """Take the fit and the (k, m) variances and sizes so far. With no masses, everyone must settle."""
        basis, delta = terms.regression.orthonormal, terms.delta
        self._delta, self._k, self._least, self._pooled = delta, terms.k, fewest(terms), terms.pooled
        variances = np.maximum(variances, floor := 1e-12 * max(variances.max(), delta**2))
        overall = overall._replace(
            covariances=overall.covariances + floor / totals.max() * np.eye(len(basis.T))
        )
        if masses is None:
            rows, rivals = _hardest(contests, overall, delta)
            self._masses, self._starts = np.ones(len(rows)), np.arange(len(rows))
        else:
            rows, rivals, self._masses = _sample(contests, masses)
            self._starts = np.flatnonzero(np.diff(rows, prepend=-1))  # of each individual's contests
        self._ends = np.array([contests.choice[rows], rivals])
        who, which = np.unique(rows, return_inverse=True)
        x, cells = contests.individuals[who], (np.array([which, which]), self._ends)
        means, self._errors = overall.means(x)[cells], overall.variances(x)[cells]
        self._gaps, self._known = means[0] - means[1], self._errors.sum(axis=0)
        self._room = means[0] + delta - contests.ceilings(looks, who)[which, rivals]
        difficulty = np.square(x).sum(axis=1)[which] / ((self._gaps + delta) ** 2 + self._known)
        interest = np.zeros((len(who), self._k))
        np.add.at(interest, cells, self._masses * (difficulty / difficulty.max()) ** _HARD)
        self.pattern, unit = allocation(basis, variances, x, interest.T)
        self._unit = unit[cells]  # the variances at an effort of 1
        self._involved = np.bincount(self._ends.ravel(), minlength=self._k) > 0
        self.effort_so_far = float((totals.sum(axis=1) / self.pattern.sum(axis=1))[self._involved].max())

    def cheapest(self, level: float, allowed: float) -> np.ndarray:
        """Return the least efforts that should leave no more than `allowed` open, with tests at `level`."""
        efforts, limits = self._ladder(level * class_shares(self._k)[0])
        rungs = np.arange(1, len(efforts))[:, None]
        # The chance that the rival's ceiling is not cleared, at each of the leader's efforts.
        own = self._unit[0] / efforts[rungs]
        short = (limits[rungs] * np.sqrt(own) - self._room) / np.sqrt(own + self._errors[0])
        alone = np.vstack([np.ones_like(self._gaps), special.ndtr(short)])
        # First suppose that both of a pair get the same effort. A distant rival then finds that the leader
        # gets more for the sake of closer ones, and so needs less itself, or nothing.
        even = self._stays(self._unit.sum(axis=0) / efforts[rungs], limits[rungs])
        leaders = self._pick(efforts, limits, allowed, alone, even, even, alone[-3])[self._ends[0]]
        variance = self._unit[0] / efforts[np.maximum(leaders - 1, rungs)] + self._unit[1] / efforts[rungs]
        uneven, resting = self._stays(variance, limits[rungs]), _at(alone, np.maximum(leaders - _BACK, 0))
        picked = self._pick(efforts, limits, allowed, alone, even, uneven, resting)
        return efforts[picked if picked.any() else self._involved * (len(efforts) - 1)]  # no round is empty

    def sizes(self, efforts: np.ndarray) -> np.ndarray:
        """Return the (k, m) sample sizes of these efforts, as whole numbers held in floats."""
        sizes = np.ceil(efforts[:, None] * self.pattern)
        return np.maximum(sizes, self._fewest(sizes.max())) * (efforts[:, None] > 0)

    def _fewest(self, most: np.ndarray) -> np.ndarray:
        """Return a round's least sample size. A quiet alternative's freedom sets its pairs' thresholds."""
        enough = 1 + _FREEDOM / (self.pattern.shape[1] if self._pooled else 1)
        return np.maximum(np.floor(np.minimum(np.sqrt(most), enough)), self._least)

    def _ladder(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the efforts to try, from 0 up, and a typical threshold at each."""
        pattern = self.pattern[self._involved]
        lowest = self._least / pattern.max()
        for_a_tie = np.sqrt(self._unit.sum(axis=0).max()) * (1 - special.ndtri(min(level, 0.3))) / self._delta
        highest = max(min(for_a_tie, np.sqrt(_FARTHEST * self.effort_so_far)) ** 2, 8 * lowest)
        rungs = int(np.log(min(highest / lowest, _RANGE)) / np.log(_STEP)) + 2
        efforts = np.r_[0, np.geomspace(max(lowest, highest / _RANGE), highest, rungs)]
        floor = self._fewest(efforts[:, None] * pattern.max())
        freedom = np.maximum(np.outer(efforts, np.median(pattern, axis=0)), floor) - 1
        return efforts, thresholds(np.array([level]), freedom.sum(1) if self._pooled else freedom.min(1))[0]

    def _pick(
        self,
        efforts: np.ndarray,
        limits: np.ndarray,
        allowed: float,
        alone: np.ndarray,
        leading: np.ndarray,
        trailing: np.ndarray,
        resting: np.ndarray,
    ) -> np.ndarray:
        """Put a price on staying open, at which each alternative picks its rung. Find the least that does.

        The last three are the chances of staying open that the leader sees at each rung above the first,
        that the rival sees there, and that the rival sees if it rests.
        """
        count, masses = len(efforts), self._masses
        stays = (
            np.minimum(alone, np.vstack([alone[0], leading])),
            np.minimum(resting, np.vstack([alone[0], trailing])),
        )
        cells = (self._ends[:, None] * count + np.arange(count)[:, None]).ravel()
        left = np.bincount(cells, (stays * masses).ravel(), self._k * count).reshape(self._k, count)
        costs = np.outer(self.pattern.sum(axis=1), efforts)
        low, high = costs[self._involved, 1].max() / 100, costs.max() * 1e3 / allowed
        while high > 1.1 * low:
            price = np.sqrt(low * high)
            rungs = (costs + price * left).argmin(axis=1)[self._ends]
            variance, weaker = (self._unit / efforts[np.maximum(rungs, 1)]).sum(axis=0), rungs.min(axis=0)
            closes = (weaker > 0) * (1 - self._stays(variance, limits[weaker]))
            closes = np.maximum(closes, 1 - _at(alone, rungs[0]))
            unsettled = masses[self._starts] @ (1 - np.multiply.reduceat(closes, self._starts))
            low, high = (price, high) if unsettled > allowed else (low, price)
        return (costs + high * left).argmin(axis=1)

    def _stays(self, variance: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Return the chance that whichever of a pair then leads does not clear the other."""
        short, spread = limit * np.sqrt(variance) - self._delta, np.sqrt(variance + self._known)
        overtaken = -self._gaps * variance / self._known  # a new difference below this changes the choice
        upper, lower = np.maximum(short, overtaken), np.minimum(-short, overtaken)
        return special.ndtr((upper - self._gaps) / spread) - special.ndtr((lower - self._gaps) / spread)


def _at(table: np.ndarray, rungs: np.ndarray) -> np.ndarray:
    """Return each contest's entry at its own rung."""
    return table[rungs, np.arange(len(rungs))]


def _sample(contests: OpenComparisons, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the individuals, rivals and masses of the contests of a systematic sample of those open."""
    rows = np.flatnonzero(contests.open & (masses > 0))
    count, masses = max(_MOST_CONTESTS * len(rows) // int(contests.standing.sum()), 50), masses[rows]
    if count < len(rows):
        total = np.cumsum(masses)
        drawn = np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
        rows, times = np.unique(rows[drawn], return_counts=True)
        masses = times * total[-1] / count
    which, rivals = np.nonzero(contests.standing[rows])
    return rows[which], rivals, masses[which]


def _hardest(contests: OpenComparisons, overall: LinearFits, delta: float) -> np.ndarray:
    """Return the individuals and rivals of the hardest open contest of each pair that has one."""
    rows, k, found = np.flatnonzero(contests.open), len(overall.coefficients), []
    for i in np.unique(contests.choice[rows]):
        own = rows[contests.choice[rows] == i]
        least, where = np.full(k, np.inf), np.zeros(k, dtype=int)
        for part in np.array_split(own, min(len(own), len(own) * k // 2**19 + 1)):
            x = contests.individuals[part]
            means, errors = overall.means(x), overall.variances(x)
            ease = (means[:, i, None] - means + delta) / np.sqrt(errors[:, i, None] + errors)
            ease[~contests.standing[part]] = np.inf
            where = np.where(ease.min(axis=0) < least, part[ease.argmin(axis=0)], where)
            least = np.minimum(least, ease.min(axis=0))
        found.append(np.array([where, np.arange(k)])[:, np.isfinite(least)])
    return np.hstack(found)
