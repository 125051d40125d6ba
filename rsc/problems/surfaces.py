"""Random, nearly linear response surfaces: the robustness study of Shen, Hong and Zhang (2021, 7.2).

A surface is an array of values on the grid 0, 0.01, ..., 1 in each covariate. As in the paper, ``d`` counts
the intercept, so a surface has shape (101,) when ``d = 2`` and (101, 101) when ``d = 3``. A stack of surfaces
has one more axis in front.
"""

from collections.abc import Sequence
from functools import cache, partial
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

from rsc import _validation
from rsc.covariates import Covariates
from rsc.evaluation import Problem, Replications
from rsc.evaluation._scoring import regret_limit

__all__ = ["draw", "grid", "population", "problem", "published", "r_squared", "score_planes"]

Floats = NDArray[np.float64]

_STEPS = 100
_AXIS = np.arange(_STEPS + 1) / _STEPS
_NAMES = ["x2", "x3"]  # the paper's first covariate is the constant 1
_UNIFORM = stats.uniform(0, 1)
_DELTA = 0.2
_BATCH = 64
_PATIENCE = 20_000  # rejections in a row before `draw` gives up

# Table 3, with the constants h of the authors' code (github.com/shenhaihui/rsc).
_TABLE_3 = [
    (2, 0.5, "extreme", 1.8543, 0.965, 0.002, 1730, 2, 0.9948, 0.0086, 0.007, 0.008),
    (2, 0.5, "minimax", 2.3902, 0.965, 0.002, 2869, 5, 0.9978, 0.0037, 0.005, 0.005),
    (2, 3.0, "extreme", 1.8543, 0.921, 0.003, 1730, 2, 0.8558, 0.1394, 0.100, 0.109),
    (2, 3.0, "minimax", 2.3902, 0.921, 0.003, 2941, 50, 0.9799, 0.0297, 0.013, 0.016),
    (3, 0.5, "extreme", 1.4718, 0.917, 0.003, 2282, 70, 0.9528, 0.0586, 0.024, 0.027),
    (3, 0.5, "minimax", 2.1468, 0.917, 0.003, 4659, 16, 0.9876, 0.0118, 0.008, 0.007),
    (3, 3.0, "extreme", 1.4718, 0.863, 0.002, 2425, 120, 0.7358, 0.1306, 0.204, 0.139),
    (3, 3.0, "minimax", 2.1468, 0.863, 0.002, 4904, 96, 0.9133, 0.0502, 0.047, 0.030),
]


def draw(
    d: int,
    roughness: float,
    size: int,
    *,
    min_r_squared: float = 0.8,
    rng: np.random.Generator | int | None = None,
) -> Floats:
    """Draw surfaces from a Gaussian random field, keeping those that a plane fits well.

    The field has mean 0 and covariance ``exp(-roughness * |z - z'|**2)``. That is a product over the
    coordinates, so a surface is ``L @ Z @ L.T`` for a matrix ``Z`` of standard normals, where ``L @ L.T``
    is the covariance along one axis (chapter 12).

    Parameters
    ----------
    d : {2, 3}
        One more than the number of covariates.
    roughness : float
        The paper's lambda, which is 0.5 or 3 there.
    size : int
        The number of surfaces.
    min_r_squared : float, optional
        Surfaces with a smaller `r_squared` are discarded. Zero keeps all.
    rng : numpy.random.Generator or int, optional
        The source of randomness, or a seed.

    Returns
    -------
    ndarray of shape (size, 101) or (size, 101, 101)

    Raises
    ------
    ValueError
        If an argument is out of range, or almost no surface is as linear as required.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> surfaces.draw(3, 0.5, 5, rng=1).shape
    (5, 101, 101)
    """
    _check_dimension(d)
    roughness = _validation.positive_number("roughness", roughness)
    size = _validation.whole_number("size", size, 1)
    if not isinstance(min_r_squared, Real) or not 0 <= float(min_r_squared) < 1:
        raise ValueError(f"min_r_squared must be at least 0 and below 1; got {min_r_squared!r}")
    rng = np.random.default_rng(rng)

    # The covariance is singular to machine precision, so Cholesky fails and few eigenvectors matter.
    values, vectors = np.linalg.eigh(np.exp(-roughness * np.subtract.outer(_AXIS, _AXIS) ** 2))
    vectors *= np.where(vectors[0] < 0, -1, 1)  # so that a seed gives the same surface with any LAPACK
    matters = values > 1e-12 * values[-1]
    factor = vectors[:, matters] * np.sqrt(values[matters])

    kept: list[Floats] = []
    rejected = 0
    while len(kept) < size:
        fields = rng.standard_normal((_BATCH, *[factor.shape[1]] * (d - 1))) @ factor.T
        if d == 3:
            fields = factor @ fields
        passed = fields[r_squared(fields) >= min_r_squared]
        kept.extend(passed)
        rejected = 0 if len(passed) else rejected + _BATCH
        if rejected > _PATIENCE:
            raise ValueError(
                f"none of {_PATIENCE:,} surfaces of roughness {roughness} reached an R squared of "
                f"{min_r_squared}; lower roughness or min_r_squared"
            )
    return np.array(kept[:size])


def r_squared(surfaces: ArrayLike) -> Floats:
    """Return the share of each surface's variance over the grid that its least-squares plane explains.

    Parameters
    ----------
    surfaces : array_like of shape (n, 101) or (n, 101, 101)

    Returns
    -------
    ndarray of shape (n,)
        A constant surface gets 1, since a plane fits it exactly.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> x = surfaces.grid(2)["x2"]
    >>> surfaces.r_squared([3 * x, x**2]).round(2)
    array([1.  , 0.94])
    """
    stack = _stack(surfaces)
    flat = stack.reshape(len(stack), _AXIS.size ** (stack.ndim - 1))
    flat = flat - flat.mean(axis=1, keepdims=True)
    # On a full grid the centered coordinates are orthogonal, so their sums of squares add.
    directions = _nodes(stack.ndim) - 0.5
    explained = ((flat @ directions) ** 2).sum(axis=1) / (directions[:, 0] ** 2).sum()
    total = np.einsum("ij,ij->i", flat, flat)
    return np.divide(explained, total, out=np.ones_like(total), where=np.ptp(flat, axis=1) > 0)


def grid(d: int) -> pd.DataFrame:
    """Return the points at which a surface is stored, in the order of ``surface.ravel()``.

    Parameters
    ----------
    d : {2, 3}
        One more than the number of covariates.

    Returns
    -------
    pandas.DataFrame
        The column ``x2``, and ``x3`` when ``d = 3``.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> surfaces.grid(3).shape
    (10201, 2)
    """
    _check_dimension(d)
    return pd.DataFrame(_nodes(d), columns=_NAMES[: d - 1], copy=True)


def population(d: int, *, basis: Sequence[str] | None = None) -> Covariates:
    """Return the study's covariates, ``x2`` and perhaps ``x3``, independent and uniform on [0, 1].

    Parameters
    ----------
    d : {2, 3}
        One more than the number of covariates.
    basis : list of str, optional
        The model's terms, as for `rsc.Covariates`.

    Returns
    -------
    rsc.Covariates

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> surfaces.population(2, basis=["x2", "x2**2"]).matrix({"x2": 0.5})
    array([[1.  , 0.5 , 0.25]])
    """
    _check_dimension(d)
    return Covariates(dict.fromkeys(_NAMES[: d - 1], _UNIFORM), basis=basis)


def problem(surfaces: ArrayLike, design: pd.DataFrame, covariates: Covariates) -> Problem:
    """Return the problem of choosing among `surfaces`, with unit noise, delta = 0.2 and n0 = 50.

    Between grid points the means are interpolated linearly.

    Parameters
    ----------
    surfaces : array_like of shape (k, 101) or (k, 101, 101)
        The alternatives' means.
    design : DataFrame
        Table 2's designs are ``rsc.designs.extreme(covariates, repeats=2)`` and
        ``rsc.designs.minimax(covariates)``.
    covariates : rsc.Covariates
        From `population`.

    Returns
    -------
    rsc.evaluation.Problem

    Examples
    --------
    >>> import rsc
    >>> from rsc.problems import surfaces
    >>> square = surfaces.population(3)
    >>> surfaces.problem(surfaces.draw(3, 0.5, 5, rng=1), rsc.designs.minimax(square), square)
    Problem(k=5, d=3, m=8, delta=0.2, alpha=0.05, n0=50)
    """
    stack = _stack(surfaces)
    if not isinstance(covariates, Covariates) or list(covariates.names) != _NAMES[: stack.ndim - 1]:
        raise ValueError(f"surfaces of shape {stack.shape} need the covariates population({stack.ndim})")
    interpolate = RegularGridInterpolator([_AXIS] * (stack.ndim - 1), np.moveaxis(stack, 0, -1))
    return Problem(covariates, design, partial(_means, interpolate), sd=1.0, delta=_DELTA, n0=50)


def score_planes(runs: Replications, surfaces: ArrayLike, *, delta: float = _DELTA) -> tuple[Floats, Floats]:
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
    stack = _stack(surfaces)
    k, d = len(stack), stack.ndim
    if not isinstance(runs, Replications):
        raise ValueError(f"runs must come from rsc.evaluation.replicate; got a {type(runs).__name__}")
    if runs.coefficients.shape[1:] != (k, d):
        raise ValueError(f"{runs} are not {k} planes in {d - 1} covariates; use rsc.evaluation.score")
    delta = _validation.positive_number("delta", delta)
    regrets = (stack.max(axis=0) - stack).reshape(k, -1, _AXIS.size)
    lines = regrets.shape[1]
    totals = np.zeros((2, k, lines, _AXIS.size + 1))
    np.cumsum(regrets < regret_limit(delta, stack), axis=-1, out=totals[0, ..., 1:])
    np.cumsum(regrets, axis=-1, out=totals[1, ..., 1:])

    # Sort each policy's alternatives by slope along the lines. It then chooses them in that order.
    order = runs.coefficients[..., -1].argsort(axis=1)
    planes = np.take_along_axis(runs.coefficients, order[..., None], axis=1).swapaxes(0, 1)  # (k, R, d)
    starts = np.c_[np.ones(lines), _nodes(d)[:: _AXIS.size]] - runs.center
    heights, slopes = planes @ starts.T, planes[..., -1:] / _STEPS
    scores = np.zeros((2, len(order)))
    first = np.zeros(heights.shape[1:], dtype=np.intp)
    for i in range(k):
        overtaken = np.full(first.shape, float(_AXIS.size))
        for j in range(i + 1, k):
            crossing = (heights[i] - heights[j]) / np.maximum(slopes[j] - slopes[i], 1e-100)
            np.minimum(overtaken, crossing, out=overtaken)
        last = np.ceil(np.maximum(overtaken, first)).astype(np.intp)
        offsets = (order[:, i, None] * lines + np.arange(lines)) * (_AXIS.size + 1)
        for total, score in zip(totals, scores, strict=True):
            score += (total.take(offsets + last) - total.take(offsets + first)).sum(axis=1)
        first = last
    return scores[0] / stack[0].size, scores[1] / stack[0].size


def published() -> pd.DataFrame:
    """Return Table 3 of Shen, Hong and Zhang (2021), with the constants ``h`` of their published code.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``d``, ``roughness`` and ``design``. The columns ``r_squared``, ``samples``, ``pcs`` and
        ``regret`` are means. Each has a partner ending in ``_sd``: the figure that the table prints in
        brackets as a standard deviation. That of ``r_squared`` is in fact a variance (chapter 12).

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> print(surfaces.published().loc[(3, 3, "extreme"), "pcs"])
    0.7358
    """
    measures = [name + suffix for name in ("r_squared", "samples", "pcs", "regret") for suffix in ("", "_sd")]
    index = ["d", "roughness", "design"]
    return pd.DataFrame(_TABLE_3, columns=[*index, "h", *measures]).set_index(index)


def _check_dimension(d: int) -> None:
    if not isinstance(d, Integral) or d not in (2, 3):
        raise ValueError(f"d counts the intercept, and must be 2 or 3; got {d!r}")


def _means(interpolate: RegularGridInterpolator, points: pd.DataFrame) -> Floats:
    names = _NAMES[: len(interpolate.grid)]
    at = (points if list(points) == names else points[names]).to_numpy(float)  # selecting is the slow part
    if not ((at >= 0) & (at <= 1)).all():
        raise ValueError("the surfaces are defined only where every covariate is between 0 and 1")
    return interpolate(at)


@cache
def _nodes(d: int) -> Floats:
    return np.stack(np.meshgrid(*[_AXIS] * (d - 1), indexing="ij"), axis=-1).reshape(-1, d - 1)


def _stack(surfaces: ArrayLike) -> Floats:
    stack = np.asarray(surfaces, dtype=float)
    if stack.shape[1:] not in (_AXIS.shape, _AXIS.shape * 2):
        raise ValueError(f"surfaces must have shape (n, 101) or (n, 101, 101); got {stack.shape}")
    if not np.isfinite(stack).all():
        raise ValueError(f"surface {np.argwhere(~np.isfinite(stack))[0, 0]} has a missing or infinite value")
    return stack
