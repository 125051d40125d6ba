"""What differs in the tuning on common random numbers. It has no constants of its own.

A paired round gives all of its alternatives the same sample sizes. So they have one pattern and one effort,
and a comparison's noise is that of its own pair's difference.
"""

import numpy as np

from rsc.procedures.paired import Paired
from rsc.procedures.sequential.decisions import RoundPlan
from rsc.procedures.sequential.evidence import RoundOutputs
from rsc.procedures.sequential.fits import WEIGHT_RATIO, LinearFits, coefficient_maps
from rsc.procedures.sequential.settings import SequentialSettings
from rsc.procedures.sequential.tuning.allocation import allocation
from rsc.procedures.sequential.tuning.estimates import Estimates
from rsc.procedures.sequential.tuning.planner import SampleSizePlanner
from rsc.procedures.sequential.tuning.strategy import Strategy


class PairedEstimates(Estimates):
    """An alternative's own variance is taken to be half that of its difference from another, on average."""

    def __init__(self, settings: SequentialSettings) -> None:
        super().__init__(settings)
        shape = (settings.k, settings.k, settings.regression.m)
        self.pair_variances = np.zeros(shape)  # of each difference, in the latest round that ran both

    def take(self, plan: RoundPlan, outputs: RoundOutputs) -> None:
        sampled = plan.sampled
        n = plan.sizes[sampled[0]]
        self.pair_variances[np.ix_(sampled, sampled)] = outputs.squares / (n - 1)
        own_squares = outputs.squares.sum(axis=1) / (2 * (len(sampled) - 1))
        means = outputs.means
        if self.counts.any():
            means = self._align(sampled, n, means)
        super().take(plan, RoundOutputs(means, own_squares))

    def _align(self, sampled: np.ndarray, n: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Shift the old means and the new ones to one level at each point, and return the new ones.

        The sampled alternatives share a noise that the resting ones did not meet. Left in, it would pass for
        a difference between the two groups. It shows as the average move from the old means to the new.
        """
        counts = self.counts[sampled]
        errors = self.variances[sampled] * (1 / counts + 1 / n)  # of each alternative's move
        largest = np.maximum(errors.max(axis=0), np.finfo(float).tiny)
        weights = 1 / np.maximum(errors / largest, 1 / WEIGHT_RATIO)
        shared = np.average(means - self.means[sampled], axis=0, weights=weights)
        # The best level lies between the two, nearer to the one that has more replications.
        new_share = n / (n + self.counts.max(axis=0))
        self.means += new_share * shared
        return means - (1 - new_share) * shared

    def _guess_for_fits(self, errors: np.ndarray) -> np.ndarray:
        """Give all the fits the weights that suit the most sampled, so that whatever they share cancels."""
        most_sampled = self.counts.sum(axis=1).argmax()
        return errors[most_sampled][None]


class PairedPlanner(SampleSizePlanner):
    """Every alternative that has an open comparison is sampled."""

    estimates: PairedEstimates

    def cheapest(self, level: float, allowed: float) -> np.ndarray:
        ladder = self._ladder(level)
        for effort, quantile in zip(ladder.efforts[1:], ladder.quantiles[1:], strict=True):
            stays = self._stays_open(self.unit_errors.sum(axis=0) / effort, quantile)
            if self._mass_left_open(1 - stays) <= allowed:
                break
        return np.where(self.involved, effort, 0)

    def _errors_so_far(self, fits: LinearFits) -> np.ndarray:
        counts = self.estimates.counts[self.ends].min(axis=0)
        return self._half_errors(counts, self._typical_variances() / counts.max(axis=0))

    def _allocate(self) -> tuple[np.ndarray, np.ndarray]:
        interest = np.bincount(self.individual, self._interest())
        variances = self._typical_variances()
        basis = self.settings.regression.orthonormal
        pattern, _ = allocation(basis, variances, self.x, interest[None], self.tuning)
        return np.repeat(pattern, self.settings.k, axis=0), self._half_errors(pattern, variances / pattern)

    def _pair_variances(self) -> np.ndarray:
        """Return the (c, m) variances of one difference between each comparison's ends."""
        return np.maximum(self.estimates.pair_variances[self.ends[0], self.ends[1]], self.floor)

    def _typical_variances(self) -> np.ndarray:
        return self._pair_variances().mean(axis=0, keepdims=True)

    def _half_errors(self, counts: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Return the variance of each comparison's predicted gap, as (2, c) halves: one for each end."""
        maps = coefficient_maps(self.settings.regression.orthonormal, guess)
        weights = self.x[self.individual] @ maps[0]
        errors = (weights**2 * self._pair_variances() / counts).sum(axis=1)
        return np.array([errors, errors]) / 2


class PairedStrategy(Strategy):
    estimates: PairedEstimates
    estimates_type = PairedEstimates
    planner_type = PairedPlanner
    sets_ceilings = False

    def _sizes_so_far(self) -> np.ndarray:
        counts = self.estimates.counts
        return np.broadcast_to(counts.max(axis=0), counts.shape)

    def _finish_cost(self) -> float:
        settings = self.settings
        finish = settings.finish
        paired = Paired(settings.regression, settings.k, finish.h, settings.delta, settings.n0, finish.alpha)
        try:
            sizes = paired.sizes(np.moveaxis(self.estimates.pair_variances, -1, 0))
        except ValueError:  # it would need more outputs than can be counted
            return np.inf
        return float(np.where(sizes.goes_on, sizes.most[:, None], sizes.everyone[:, None]).sum())
