"""The means and variances from all the rounds together. Arrays are (k, m), for alternatives and points.

They give the choices, the guesses that weight the next round's fits, and the planner's forecasts. No test
uses them as evidence, since the early rounds decided the sizes of the later ones.
"""

import numpy as np

from rsc.procedures.sequential.decisions import RoundPlan
from rsc.procedures.sequential.evidence import RoundOutputs, sample_variances
from rsc.procedures.sequential.fits import LinearFits
from rsc.procedures.sequential.settings import SequentialSettings


class Estimates:
    """For alternatives that are simulated independently."""

    fits: LinearFits  # of all k alternatives, once there is a round
    variances: np.ndarray  # of one output, smoothed as the latest round's plan said

    def __init__(self, settings: SequentialSettings) -> None:
        self.settings = settings
        shape = (settings.k, settings.regression.m)
        self.counts = np.zeros(shape)
        self.means = np.zeros(shape)
        self.squares = np.zeros(shape)  # about each round's own means
        self.freedom = np.zeros(shape)

    def take(self, plan: RoundPlan, outputs: RoundOutputs) -> None:
        is_first = not self.counts.any()
        sampled = plan.sampled
        n = plan.sizes[sampled]
        self.counts[sampled] += n
        self.squares[sampled] += outputs.squares
        self.freedom[sampled] += n - 1
        self.means[sampled] += (outputs.means - self.means[sampled]) * (n / self.counts[sampled])
        self.variances = self.smoothed_variances(plan.borrowed_freedom)

        errors = self.variances / self.counts
        guess = np.ones_like(errors) if is_first else self._guess_for_fits(errors)
        self.fits = LinearFits.fit(self.settings.regression.orthonormal, self.means, errors, guess)

    def smoothed_variances(self, borrowed_freedom: float) -> np.ndarray:
        """Return the variances of one output, drawn toward the alternative's average. They start at zero."""
        total_freedom = np.maximum(self.freedom.sum(axis=1, keepdims=True), 1)
        average = self.squares.sum(axis=1, keepdims=True) / total_freedom
        if self.settings.pooled:
            return np.broadcast_to(average, self.squares.shape)
        return (self.squares + borrowed_freedom * average) / (self.freedom + borrowed_freedom)

    def sample_variances(self) -> np.ndarray:
        """Return the variances of one output, as a two-stage procedure would estimate them."""
        variances, _ = sample_variances(self.squares, self.freedom, self.settings.pooled)
        return np.broadcast_to(variances, self.squares.shape)

    def _guess_for_fits(self, errors: np.ndarray) -> np.ndarray:
        """Return the variances of the means by which the fits weight the design points."""
        return errors
