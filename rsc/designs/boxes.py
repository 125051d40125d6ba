"""Boxes of individuals, for the searches that bound the worst case by halving them."""

from dataclasses import dataclass
from math import prod

import numpy as np

from rsc.covariates.features import grid
from rsc.covariates.populations import Discrete, Independent, Observed, Population
from rsc.designs.regression import Regression

MOST_CELLS = 2**17  # combinations of categories and discrete values


@dataclass(frozen=True, eq=False)
class Boxes:
    """n boxes, by their (n, p) encoded lower and upper corners. A finite covariate has one value in each."""

    regression: Regression
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def covering(cls, regression: Regression, population: Population) -> "Boxes | None":
        """Return boxes that cover a bounded population, or None if that takes too many."""
        if isinstance(population, Observed):
            rows = np.unique(population.rows, axis=0)
            return cls(regression, rows, rows)
        variables = regression.features.variables
        finite = {i: v.extremes() for i, v in enumerate(variables) if v.levels}
        if isinstance(population, Independent):
            finite |= {
                i: law.values for i, law in enumerate(population.marginals) if isinstance(law, Discrete)
            }
        if prod(map(len, finite.values())) > MOST_CELLS:
            return None
        low = grid([finite.get(i, np.array([v.low])) for i, v in enumerate(variables)])
        high = grid([finite.get(i, np.array([v.high])) for i, v in enumerate(variables)])
        return cls(regression, low, high)

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, which: np.ndarray) -> "Boxes":
        return Boxes(self.regression, self.low[which], self.high[which])

    def probes(self) -> np.ndarray:
        """Return individuals worth trying: each box's middle, then its corner away from the design."""
        middle = (self.low + self.high) / 2
        return np.vstack(
            [middle, np.where(middle > self.regression.points.mean(axis=0), self.high, self.low)]
        )

    def halved(self) -> "Boxes":
        """Cut each box across its widest side, as a share of that covariate's range."""
        widths = np.array([(v.high - v.low) or 1 for v in self.regression.features.variables])
        low, high, middle = self.low, self.high, (self.low + self.high) / 2
        cut = np.eye(len(widths), dtype=bool)[((high - low) / widths).argmax(axis=1)]
        lows, highs = [low, np.where(cut, middle, low)], [np.where(cut, middle, high), high]
        return Boxes(self.regression, np.vstack(lows), np.vstack(highs))

    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, d) arrays c and r such that each box's centered columns lie within r of c."""
        ranges = [term.over(self.low, self.high) for term in self.regression.features.terms]
        bottom, top = np.array([np.ones((2, len(self))), *ranges]).transpose(1, 2, 0)
        return (bottom + top) / 2 - self.regression.center, (top - bottom) / 2

    @np.errstate(all="ignore")
    def leverage_bounds(self) -> np.ndarray:
        """Bound the leverage (c + e)'A(c + e) over each box, where |e| <= r."""
        (middle, radius), whitener = self._columns(), self.regression.whitener
        whitened = middle @ whitener
        bounds = (
            (whitened**2).sum(axis=1)
            + 2 * (np.abs(whitened @ whitener.T) * radius).sum(axis=1)
            + ((radius @ np.abs(whitener @ whitener.T)) * radius).sum(axis=1)
        )
        return np.where(np.isnan(bounds), np.inf, bounds)

    @np.errstate(all="ignore")
    def weight_bounds(self, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest |a_j(x)| over each box, given that none exceeds `limit`."""
        (middle, radius), hat = self._columns(), self.regression.whitener @ self.regression.orthonormal.T
        weights, slack = np.abs(middle @ hat), radius @ np.abs(hat)
        return np.fmax(weights - slack, 0), np.fmin(weights + slack, limit)
