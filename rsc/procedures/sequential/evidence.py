"""What one round's outputs say about the differences between alternatives (chapter 20, "One round's test").

    s, m      the numbers of alternatives that the round sampled, and of design points
    position  an alternative's place among those s
    x         (n, d) individuals, in the coordinates of fits.py
    D, W      the estimate of mu_i(x) - mu_l(x) from this round's outputs alone, and of its variance
    t         Student's quantile at the test's level, with the degrees of freedom of its smallest sample

The lower bound L = D - t sqrt(W) exceeds the true difference with a probability of at most the level, given
all the earlier rounds. Larger means are better.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsc.procedures.sequential.decisions import RoundPlan
from rsc.procedures.sequential.fits import LinearFits
from rsc.procedures.sequential.levels import student_quantiles
from rsc.procedures.sequential.settings import SequentialSettings


class RoundOutputs(NamedTuple):
    """The summaries of a complete round."""

    means: np.ndarray  # (s, m)
    squares: np.ndarray  # about the means: (s, m), or (s, s, m) for the differences of a paired round


@dataclass(frozen=True, eq=False)
class RoundEvidence(ABC):
    """All that is needed to repeat one round's tests, for any individual."""

    sampled: np.ndarray  # (s,) the alternatives' numbers
    quantiles: np.ndarray  # (classes, s) t for each class of ranks, at each alternative's degrees of freedom

    @classmethod
    @abstractmethod
    def of(
        cls,
        settings: SequentialSettings,
        plan: RoundPlan,
        level: float,
        guess: np.ndarray,
        outputs: RoundOutputs,
    ) -> "RoundEvidence":
        """Summarize a round. The (s, m) guess at an output's variance must come from the earlier rounds."""

    @abstractmethod
    def differences(self, x: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return D and W, both (n, s), for the lead of the alternative at the position own[i] for x[i]."""


@dataclass(frozen=True, eq=False)
class IndependentEvidence(RoundEvidence):
    """A round in which each alternative has its own random numbers, sample sizes and weights."""

    fits: LinearFits
    expected: LinearFits  # only its covariances are used: those that the earlier rounds led us to expect
    ceiling_quantiles: np.ndarray | None  # (s,) t for the ceilings, if the round paid for them

    @classmethod
    def of(
        cls,
        settings: SequentialSettings,
        plan: RoundPlan,
        level: float,
        guess: np.ndarray,
        outputs: RoundOutputs,
    ) -> "IndependentEvidence":
        n = plan.sizes[plan.sampled]
        variances, freedom = sample_variances(outputs.squares, n - 1, settings.pooled)
        test_levels = level * (1 - plan.ceiling_share) * plan.rank_shares
        ceiling_quantiles = None
        if plan.ceiling_share:
            ceiling_level = np.array([level * plan.ceiling_share])
            ceiling_quantiles = student_quantiles(ceiling_level, freedom)[0]

        basis = settings.regression.orthonormal
        guess_for_means = guess / n
        return cls(
            plan.sampled,
            student_quantiles(test_levels, freedom),
            LinearFits.fit(basis, outputs.means, variances / n, guess_for_means),
            LinearFits.fit(basis, outputs.means, guess_for_means, guess_for_means),
            ceiling_quantiles,
        )

    def differences(self, x: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = self.fits.means(x)
        variances = self.fits.variances(x)
        own_mean = np.take_along_axis(means, own[:, None], axis=1)
        own_variance = np.take_along_axis(variances, own[:, None], axis=1)
        return own_mean - means, own_variance + variances


def sample_variances(squares: np.ndarray, freedom: np.ndarray, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances, (s, m) or (s, 1) if pooled, and each alternative's least degrees of freedom."""
    if pooled:
        squares = squares.sum(axis=1, keepdims=True)
        freedom = freedom.sum(axis=1, keepdims=True)
    return squares / freedom, freedom.min(axis=1)
