"""The rules of the two-stage procedures: the one home of the variance, sample-size and mean formulas.

Arrays end in an axis of m design points. Any axes before it (alternatives, macro-replications) are carried
along, so an experiment and a million macro-replications run the same code.
"""

from dataclasses import dataclass

import numpy as np

from rsc._regression import Regression
from rsc._validation import one_of

_MOST_SAMPLES = 2.0**53  # beyond this a float cannot count


@dataclass(frozen=True)
class Procedure:
    """What sets one procedure apart: whether an alternative's design points share one variance estimate."""

    name: str
    pooled: bool

    def degrees_of_freedom(self, n0: int, regression: Regression) -> int:
        return n0 * regression.m - regression.d if self.pooled else n0 - 1


PROCEDURES = {p.name: p for p in (Procedure("ts", pooled=True), Procedure("ts+", pooled=False))}


def procedure_named(name: str) -> Procedure:
    return PROCEDURES[one_of("procedure", name, PROCEDURES)]


@dataclass(frozen=True)
class Rule:
    """A procedure with all of its constants fixed (chapters 4 and 5)."""

    procedure: Procedure
    regression: Regression
    h: float
    delta: float
    n0: int

    def variances(self, means: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return S^2, given each point's first-stage mean and its sum of squares about that mean.

        The last axis has length m, or 1 if the variance is pooled.
        """
        if self.procedure.pooled:
            squares = (squares.sum(axis=-1) + self.n0 * self.regression.lack_of_fit(means))[..., None]
        return squares / self.procedure.degrees_of_freedom(self.n0, self.regression)

    def sample_sizes(self, variances: np.ndarray) -> np.ndarray:
        """Return N = max(ceil(h^2 S^2 / delta^2), n0), as whole numbers held in floats."""
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.maximum(np.ceil(variances * np.square(self.h / self.delta)), self.n0)
        if not sizes.max() < _MOST_SAMPLES:
            raise ValueError(
                f"the second stage would need {sizes.max():.3g} samples at one design point. "
                f"delta = {self.delta:g} is far too small for a variance of {variances.max():.3g}"
            )
        return sizes

    def coefficients(
        self, first: np.ndarray, second: np.ndarray, sizes: np.ndarray, variances: np.ndarray
    ) -> np.ndarray:
        """Return the (..., d) centered coefficients, given the means of the two stages.

        Where there was no second stage, `second` may hold any finite number.
        """
        return self.regression.fit(first + (1 - self.n0 / sizes) * (second - first))
