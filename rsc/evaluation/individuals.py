"""Apply many linear policies to many individuals, and count what their choices lose.

There are R policies, k alternatives, d terms in the model and n individuals. `coefficients` has the shape
(R, k, d). An individual's regret is the best true mean less that of the chosen alternative, and a selection
is correct if the regret is strictly below delta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsc.covariates.features import Points
from rsc.evaluation.problem import Problem

_INDIVIDUALS_AT_ONCE = 1024
_PREDICTIONS_AT_ONCE = 2**18  # few enough to stay in the processor's cache
_FEW_ALTERNATIVES = 16  # up to this, a pass over each is faster than argmax along so short an axis


def regret_limit(delta: float, means: np.ndarray) -> float:
    """Return the computed regret below which a selection is correct.

    Under slippage every wrong choice has a regret of exactly delta. Rounding must not make it less, so the
    limit leaves room for an error in delta itself, and for 16 roundings of the largest mean.
    """
    error_in_delta = 1e-9 * delta
    error_in_means = 16 * np.finfo(float).eps * np.abs(means).max()
    return float(delta - (error_in_delta + error_in_means))


class Outcomes(NamedTuple):
    """How R policies served n individuals."""

    policy_pcs: np.ndarray  # (R,) each policy's share of correct selections
    policy_regret: np.ndarray  # (R,) each policy's mean regret
    individual_pcs: np.ndarray  # (n,) the share of policies that select correctly for each individual


@dataclass(frozen=True)
class Individuals:
    """Test individuals: their centered rows of the model, and what each alternative costs them."""

    rows: np.ndarray  # (n, d)
    regrets: np.ndarray  # (n, k)
    limit: float  # a regret below this is a correct selection

    @classmethod
    def at(cls, points: Points, problem: Problem, center: np.ndarray | float) -> "Individuals":
        """Prepare the individuals at `points` for policies that are measured from `center`."""
        rows = problem.covariates.matrix(points) - center
        means = problem.means_at(points)
        if len(rows) == 0:
            raise ValueError("there are no individuals to score the policies on")
        regrets = means.max(axis=1, keepdims=True) - means
        return cls(np.ascontiguousarray(rows), regrets, regret_limit(problem.delta, means))

    def __getitem__(self, which: slice | np.ndarray) -> "Individuals":
        return Individuals(self.rows[which], self.regrets[which], self.limit)

    def outcomes(self, coefficients: np.ndarray) -> Outcomes:
        """Apply every policy to every individual, a block of each at a time."""
        count, k, _ = coefficients.shape
        n = len(self.rows)
        correct_by_policy = np.zeros(count)
        regret_by_policy = np.zeros(count)
        correct_by_individual = np.zeros(n)

        individuals_at_once = min(n, _INDIVIDUALS_AT_ONCE)
        policies_at_once = max(_PREDICTIONS_AT_ONCE // (individuals_at_once * k), 1)
        for first_individual in range(0, n, individuals_at_once):
            individuals = slice(first_individual, first_individual + individuals_at_once)
            rows = self.rows[individuals]
            regrets = self.regrets[individuals]
            row_starts = k * np.arange(len(rows))  # in the flattened regrets
            for first_policy in range(0, count, policies_at_once):
                policies = slice(first_policy, first_policy + policies_at_once)
                choices = _choices(coefficients[policies], rows)
                lost = regrets.take(row_starts + choices)
                correct = lost < self.limit
                correct_by_policy[policies] += correct.sum(axis=1)
                regret_by_policy[policies] += lost.sum(axis=1)
                correct_by_individual[individuals] += correct.sum(axis=0)
        return Outcomes(correct_by_policy / n, regret_by_policy / n, correct_by_individual / count)


def _choices(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the (R, n) alternatives that R policies choose for n rows. A tie goes to the first."""
    count, k, d = coefficients.shape
    n = len(rows)
    if k > _FEW_ALTERNATIVES:
        predictions = rows @ coefficients.reshape(-1, d).T
        return predictions.reshape(n, count, k).argmax(axis=2).T

    best = coefficients[:, 0] @ rows.T
    choices = np.zeros((count, n), dtype=np.uint8)
    for i in range(1, k):
        predictions = coefficients[:, i] @ rows.T
        # This is choices[leads] = i, since i exceeds every earlier choice. It is several times as fast.
        leads = predictions > best
        np.maximum(choices, leads * np.uint8(i), out=choices)
        np.maximum(best, predictions, out=best)
    return choices
