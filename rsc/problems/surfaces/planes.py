"""Score linear policies on a whole grid at once.

The grid is cut into *lines* of 101 points, along which only the last covariate changes: one line when d = 2,
and 101 when d = 3. There are R policies and k alternatives.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rsc import _validation
from rsc.evaluation import Replications
from rsc.evaluation.individuals import regret_limit
from rsc.problems.surfaces.fields import AXIS, DELTA, STEPS, Floats, as_stack, names, nodes


def score_planes(runs: Replications, surfaces: ArrayLike, *, delta: float = DELTA) -> tuple[Floats, Floats]:
    """Score linear policies at every point of the grid, without visiting each point.

    Along a line of the grid a linear policy chooses each alternative on one interval, so its total regret is
    a few differences of cumulative sums. The averages are those of ``rsc.evaluation.score`` with
    ``test=grid(d)``, which also serves for policies with basis functions.

    Parameters
    ----------
    runs : rsc.evaluation.Replications
        R policies that are linear in the covariates themselves, with no other basis functions.
    surfaces : array_like of shape (k, 101) or (k, 101, 101)
        The true means.
    delta : float, optional
        A selection is correct if its regret is strictly below this.

    Returns
    -------
    pcs, regret : ndarray of shape (R,)
        Each policy's share of correct selections, and its mean regret.

    Examples
    --------
    >>> import numpy as np
    >>> from rsc.evaluation import Replications
    >>> from rsc.problems import surfaces
    >>> x = surfaces.grid(2)["x2"]
    >>> always_the_first = Replications(np.array([[[1, 0], [0, 0]]]), samples=np.zeros(1))
    >>> np.round(surfaces.score_planes(always_the_first, [x, 1 - x]), 2)
    array([[0.59],
           [0.25]])
    """
    stack = as_stack(surfaces)
    k = len(stack)
    d = stack.ndim
    _require_planes(runs, k, d)
    delta = _validation.positive_number("delta", delta)

    regrets = (stack.max(axis=0) - stack).reshape(k, -1, AXIS.size)  # (k, lines, 101)
    correct_before = _totals_before(regrets < regret_limit(delta, stack))
    regret_before = _totals_before(regrets)
    line_count = regrets.shape[1]

    correct = np.zeros(len(runs.coefficients))
    regret = np.zeros(len(runs.coefficients))
    for chosen, start, stop in _intervals(runs, d):
        # Places in the flattened totals, which are much faster to take than three indices.
        lines = chosen[:, None] * line_count + np.arange(line_count)
        line_starts = lines * (AXIS.size + 1)
        left = line_starts + start
        right = line_starts + stop
        correct += (correct_before.take(right) - correct_before.take(left)).sum(axis=1)
        regret += (regret_before.take(right) - regret_before.take(left)).sum(axis=1)
    points = stack[0].size
    return correct / points, regret / points


def _require_planes(runs: Replications, k: int, d: int) -> None:
    if not isinstance(runs, Replications):
        raise ValueError(f"runs must come from rsc.evaluation.replicate; got a {type(runs).__name__}")
    other_terms = runs.columns is not None and list(runs.columns[1:]) != names(d)
    if other_terms or runs.coefficients.shape[1:] != (k, d):
        raise ValueError(f"{runs} are not {k} planes in {d - 1} covariates; use rsc.evaluation.score")


def _totals_before(values: np.ndarray) -> Floats:
    """Sum along each line. Entry j of the (k, lines, 102) result is the total over the points before j."""
    totals = values.cumsum(axis=-1, dtype=float)
    return np.insert(totals, 0, 0, axis=-1)


def _intervals(runs: Replications, d: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Walk along the lines, and yield the (R,) alternatives chosen next and where they are chosen.

    A policy takes its alternatives in order of rising slope. It chooses each from the point `start` up to,
    but not including, `stop`. Both have the shape (R, lines), and are equal where it is never best.
    """
    order = runs.coefficients[..., -1].argsort(axis=1)  # (R, k)
    planes = np.take_along_axis(runs.coefficients, order[..., None], axis=1).swapaxes(0, 1)  # (k, R, d)
    first_points = nodes(d)[:: AXIS.size]
    first_rows = np.insert(first_points, 0, 1, axis=1) - runs.center
    heights = planes @ first_rows.T  # (k, R, lines) at the start of each line
    slopes = planes[..., -1:] / STEPS  # (k, R, 1) for a step of the grid

    k = len(planes)
    start = np.zeros(heights.shape[1:], dtype=np.intp)
    for i in range(k):
        overtaken = np.full(start.shape, float(AXIS.size))  # where a steeper plane first passes this one
        for j in range(i + 1, k):
            gain = np.maximum(slopes[j] - slopes[i], 1e-100)  # parallel planes then cross far off the grid
            crossing = (heights[i] - heights[j]) / gain
            np.minimum(overtaken, crossing, out=overtaken)
        stop = np.ceil(np.maximum(overtaken, start)).astype(np.intp)
        yield order[:, i], start, stop
        start = stop
