"""For whom the choice is settled (chapter 20). Larger means are better here.

In a round, a candidate *beats* a rival at x if that round's outputs show it to be better, and *clears* the
rival if they show it to be less than delta worse. An individual is *settled* when every rival of the present
choice has been beaten by some candidate, or cleared by that choice, in any round. A rival takes part with its
own new outputs, or else with its *ceiling*: an upper bound on its mean that an earlier round paid for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rsc.procedures.sequential.fits import LinearFits

_SECOND = 0.18  # what the runner-up gets of an individual's level, over what the leader gets
_FALL = 0.3  # and each later class of ranks, over the class before it
_CHUNK = 2**19  # contests at a time, which bounds the memory


class RoundEvidence(NamedTuple):
    """One round's evidence on the s alternatives that it sampled."""

    sampled: np.ndarray  # (s,) their numbers
    planes: LinearFits  # from this round's outputs alone
    expected: LinearFits  # the same, with the covariances that the earlier rounds led us to expect
    thresholds: np.ndarray  # (classes, s) Student's quantile at each class's level and each one's freedom
    headroom: np.ndarray | None  # (s,) the quantile for the ceilings, if the round paid for them
    fitted: np.ndarray  # (k, d) the coefficients that give the choices after this round


def rank_class(ahead: np.ndarray) -> np.ndarray:
    """Group candidates by how many are ahead of them: 0, 1, 2 to 3, 4 to 7, and so on."""
    return np.frexp(ahead)[1]


def class_shares(k: int) -> np.ndarray:
    """Return the share of the level for one candidate of each class. Those of a rival's k - 1 sum to 1."""
    members = np.bincount(rank_class(np.arange(k - 1)))
    totals = np.r_[1, _SECOND * _FALL ** np.arange(len(members) - 1)]
    return totals / totals.sum() / members


def thresholds(levels: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return the (levels, freedoms) upper quantiles. The test is proved only for those of 0 or more."""
    return -special.stdtrit(freedom, np.minimum(levels, 0.5)[:, None])


class OpenComparisons:
    """The contests of n individuals, who are given by their (n, d) coordinates, as in `planes`.

    Only the present choice's contests are held. Where the choice changes, its tests are done afresh from the
    rounds' summaries, so no table of pairs is needed.
    """

    def __init__(self, individuals: np.ndarray, k: int, delta: float) -> None:
        self.individuals, self._delta = individuals, delta
        self.choice = np.full(len(individuals), -1)
        self.standing = np.ones((len(individuals), k), dtype=bool)  # rivals neither beaten nor cleared
        self.beaten = np.zeros_like(self.standing)
        self.open: np.ndarray = np.ones(len(individuals), dtype=bool)
        self.tested: list[np.ndarray] = []  # who was open before each round

    def advance(self, looks: Sequence[RoundEvidence]) -> "OpenComparisons":
        """Take in those of all the rounds so far that are new."""
        n, k = self.standing.shape
        step = max(_CHUNK // max(k, 64), 1)
        for latest in range(len(self.tested), len(looks)):
            self.tested.append(self.open)
            for start in range(0, n, step):
                rows = np.arange(start, min(start + step, n))
                choice = (self.individuals[rows] @ looks[latest].fitted.T).argmax(axis=1)
                changed = rows[choice != self.choice[rows]]
                self.choice[rows] = choice
                self.standing[changed] = ~self.beaten[changed]
                self.standing[changed, self.choice[changed]] = False
                for number in range(latest + 1):
                    among = rows if number == latest else changed
                    if len(among := among[self.tested[number][among]]):
                        self._test(looks, number, among)
            self.open = np.any(self.standing, axis=1)
        return self

    def join(self, other: "OpenComparisons") -> None:
        """Add other individuals, who have seen the same rounds."""
        for name in ("individuals", "choice", "standing", "beaten", "open"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(other, name)]))
        self.tested = [np.concatenate(pair) for pair in zip(self.tested, other.tested, strict=True)]

    def ceilings(self, looks: Sequence[RoundEvidence], rows: np.ndarray) -> np.ndarray:
        """Return the (rows, k) least upper bounds on the means, from the rounds that found each row open."""
        x, least = self.individuals[rows], np.full((self.standing.shape[1], len(rows)), np.inf)
        for look, tested in zip(looks, self.tested, strict=False):
            if look.headroom is not None:
                upper = look.planes.means(x) + look.headroom * np.sqrt(look.planes.variances(x))
                upper[~tested[rows]] = np.inf
                least[look.sampled] = np.minimum(least[look.sampled], upper.T)
        return least.T

    def _test(self, looks: Sequence[RoundEvidence], number: int, rows: np.ndarray) -> None:
        """Test the present choice of these individuals on one round's outputs."""
        look, k = looks[number], self.standing.shape[1]
        position = np.full(k, -1)
        position[look.sampled] = np.arange(len(look.sampled))
        rows = rows[position[self.choice[rows]] >= 0]
        x, choice = self.individuals[rows], self.choice[rows]
        # From here on, an array has an entry for each individual and rival that is not yet beaten.
        each, rival = np.nonzero(~self.beaten[rows] & (np.arange(k) != choice[:, None]))
        own, other, classes = position[choice][each], position[rival], np.zeros_like(each)
        if number:  # the level goes by the choice's rank before the round, among all but the rival
            before = x @ looks[number - 1].fitted.T
            mine = np.take_along_axis(before, choice[:, None], 1)
            ahead = (before > mine) | (before == mine) & (np.arange(k) < choice[:, None])
            classes = rank_class(ahead.sum(axis=1)[each] - ahead[each, rival])
        alone = look.thresholds[classes, own]
        both = np.maximum(alone, look.thresholds[classes, other])
        means, variances = look.planes.means(x), look.planes.variances(x)
        mean, variance = means[each, own], variances[each, own]
        lower = mean - means[each, other] - both * np.sqrt(variance + variances[each, other])
        lower[other < 0] = -np.inf
        if any(earlier.headroom is not None for earlier in looks[:number]):
            # Which of the two bounds to use is decided by the earlier rounds alone: the likelier to clear.
            ceiling, expected = self.ceilings(looks[:number], rows)[each, rival], look.expected.variances(x)
            lead, noise = mine[each, 0] + self._delta, expected[each, own]
            with np.errstate(divide="ignore", invalid="ignore"):
                afresh = (lead - before[each, rival]) / np.sqrt(noise + expected[each, other]) - both
                by_ceiling = (other < 0) | ((lead - ceiling) / np.sqrt(noise) - alone > afresh)
            lower = np.where(by_ceiling, mean - alone * np.sqrt(variance) - ceiling, lower)
        self.beaten[rows[each], rival] = lower > 0
        self.standing[rows[each], rival] &= ~(lower > -self._delta)
