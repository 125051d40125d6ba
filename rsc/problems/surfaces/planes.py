"""Score linear policies on a whole grid at once."""

import numpy as np
from numpy.typing import ArrayLike

from rsc import _validation
from rsc.evaluation import Replications
from rsc.evaluation.individuals import regret_limit
from rsc.problems.surfaces.fields import AXIS, DELTA, STEPS, Floats, as_stack, nodes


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
    k, d = len(stack), stack.ndim
    if not isinstance(runs, Replications):
        raise ValueError(f"runs must come from rsc.evaluation.replicate; got a {type(runs).__name__}")
    if runs.coefficients.shape[1:] != (k, d):
        raise ValueError(f"{runs} are not {k} planes in {d - 1} covariates; use rsc.evaluation.score")
    delta = _validation.positive_number("delta", delta)
    regrets = (stack.max(axis=0) - stack).reshape(k, -1, AXIS.size)
    lines = regrets.shape[1]
    totals = np.zeros((2, k, lines, AXIS.size + 1))
    np.cumsum(regrets < regret_limit(delta, stack), axis=-1, out=totals[0, ..., 1:])
    np.cumsum(regrets, axis=-1, out=totals[1, ..., 1:])

    # Sort each policy's alternatives by slope along the lines. It then chooses them in that order.
    order = runs.coefficients[..., -1].argsort(axis=1)
    planes = np.take_along_axis(runs.coefficients, order[..., None], axis=1).swapaxes(0, 1)  # (k, R, d)
    starts = np.c_[np.ones(lines), nodes(d)[:: AXIS.size]] - runs.center
    heights, slopes = planes @ starts.T, planes[..., -1:] / STEPS
    scores = np.zeros((2, len(order)))
    first = np.zeros(heights.shape[1:], dtype=np.intp)
    for i in range(k):
        overtaken = np.full(first.shape, float(AXIS.size))
        for j in range(i + 1, k):
            crossing = (heights[i] - heights[j]) / np.maximum(slopes[j] - slopes[i], 1e-100)
            np.minimum(overtaken, crossing, out=overtaken)
        last = np.ceil(np.maximum(overtaken, first)).astype(np.intp)
        offsets = (order[:, i, None] * lines + np.arange(lines)) * (AXIS.size + 1)
        for total, score in zip(totals, scores, strict=True):
            score += (total.take(offsets + last) - total.take(offsets + first)).sum(axis=1)
        first = last
    return scores[0] / stack[0].size, scores[1] / stack[0].size
