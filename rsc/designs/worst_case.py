"""The highest leverage in a population, which sets the constant of the worst-case target (chapter 6).

An observed population is tried row by row. With linear terms the highest leverage is at a corner, which
`highest_corner` finds. With basis functions it may be anywhere, and we search by branch and bound. Where the
answer is not exact, it lies between certified bounds.
"""

from typing import NamedTuple

import numpy as np

from rsc import _frontend
from rsc.covariates.populations import Observed, Population
from rsc.designs import highest_corner
from rsc.designs.boxes import MOST_CELLS, Boxes
from rsc.designs.regression import Regression

_MOST_BOXES = 2**17
_MOST_ROUNDS = 400  # of halving
_GAP = 1e-5  # a box is settled if its bound is within this share of the highest leverage found
_LOOSE = 2  # a bound this many times the highest leverage found is worth a warning


class HighestLeverage(NamedTuple):
    """The result of a search."""

    point: np.ndarray  # (p,), the encoded individual of highest leverage found
    lower: float  # its leverage
    upper: float  # a leverage that nobody exceeds


def search(regression: Regression, population: Population) -> HighestLeverage:
    """Find the individual of highest leverage, or else bound that leverage."""
    regression.features.require_bounded("the worst-case target")
    bound: float | None = None  # none is needed if the point is surely the highest
    if isinstance(population, Observed):
        point = population.rows[regression.leverage(population.rows).argmax()]
    elif regression.features.linear:
        point, bound = highest_corner.search(regression)
    else:
        point, bound = _branch_and_bound(regression, population)
    lower = float(regression.leverage(point[None])[0])
    upper = lower if bound is None else max(lower, bound)
    return HighestLeverage(point, lower, upper)


def _branch_and_bound(regression: Regression, population: Population) -> tuple[np.ndarray, float]:
    """Halve every box that might hold a higher leverage. Return the best point found, and an upper bound."""
    boxes = Boxes.covering(regression, population)
    if boxes is None:
        raise ValueError(
            f"the worst-case target with basis functions handles up to {MOST_CELLS:,} combinations of "
            "categories and discrete values. Use Covariates.from_data, or the average target"
        )
    point = boxes.low[0]
    lower = 0.0
    bound_on_settled = 0.0
    for _ in range(_MOST_ROUNDS):
        probes = boxes.probes()
        leverages = regression.leverage(probes)
        if leverages.max() > lower:
            point = probes[leverages.argmax()]
            lower = float(leverages.max())
        bounds = boxes.leverage_bounds()
        unsettled = bounds > lower * (1 + _GAP)
        bound_on_settled = max(bound_on_settled, bounds[~unsettled].max(initial=0))
        if not unsettled.any() or 2 * unsettled.sum() > _MOST_BOXES:
            break
        boxes = boxes[unsettled].halved()

    upper = float(max(bound_on_settled, bounds.max()))
    if not np.isfinite(upper):
        raise ValueError(
            "the worst-case target needs basis functions that are bounded over the population, and no "
            "bound was found for these"
        )
    if upper > _LOOSE * lower:
        _frontend.warn(
            f"the highest leverage lies between {lower:.4g} and {upper:.4g}, so the worst-case target may "
            f"take up to {upper / lower:,.0f} times the samples that it needs. Centered terms, such as "
            "(year - 2020)**2 for year**2, are bounded more tightly"
        )
    return point, upper
