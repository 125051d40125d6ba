"""A normal belief about regression coefficients, and its conjugate update."""

from __future__ import annotations

from collections.abc import Mapping
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsc import _limits
from rsc._validation import Seed, finite, generator, positive_number, whole_number
from rsc.bayes._kernels import update
from rsc.bayes._kernels.arrays import Floats, Layout


class Belief:
    """A normal law for the p coefficients of a linear regression (Chapter 15).

    The covariance is held as a square root, so it stays symmetric and positive semidefinite through any
    number of updates. A belief never changes: `update` returns a new one.

    Parameters
    ----------
    mean : array_like, shape (p,)
        p is at most 2,000.
    covariance : float or array_like, shape (p,) or (p, p)
        A common variance, p variances, or a positive semidefinite matrix.

    Examples
    --------
    >>> from rsc.bayes import Belief
    >>> belief = Belief([0, 0], 3).update([1, 0], 8, noise_variance=1)
    >>> belief.mean.round(2), belief.covariance.diagonal().round(2)
    (array([6., 0.]), array([0.75, 3.  ]))
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self._mean = finite("mean", mean)
        if self._mean.ndim != 1 or len(self._mean) == 0:
            raise ValueError(
                f"mean must be a vector with at least one entry, not of shape {self._mean.shape}"
            )
        _limits.require(
            "coefficients of a Bayesian model", len(self._mean), f"a total of {len(self._mean):,}"
        )
        self._root = _square_root(finite("covariance", covariance), len(self._mean))

    @property
    def mean(self) -> Floats:
        """The mean, theta, of shape (p,)."""
        return self._mean.copy()

    @property
    def covariance(self) -> Floats:
        """The covariance, Sigma, of shape (p, p)."""
        return self._root.T @ self._root

    def preposterior(self, row: ArrayLike, *, noise_variance: float) -> Floats:
        """How far one outcome will move the mean: by this vector times a standard normal variable.

        It is Sigma u / sqrt(sigma^2 + u' Sigma u) for the regressors u = `row` (Equation 3 of Alban et al.).

        Examples
        --------
        >>> from rsc.bayes import Belief
        >>> Belief([0, 0], 3).preposterior([1, 0], noise_variance=1).round(2)
        array([1.5, 0. ])
        """
        return shrink(self._root, finite("row", row, self._mean.shape), noise_variance)[1]

    def update(self, row: ArrayLike, y: float, *, noise_variance: float) -> Belief:
        """The belief after seeing the outcome `y` at the regressors `row` (Equation 2 of Alban et al.).

        Examples
        --------
        >>> from rsc.bayes import Belief
        >>> Belief([0], 1).update([1], 4, noise_variance=3).mean.round(2)
        array([1.])
        """
        row, y = finite("row", row, self._mean.shape), outcome(y)
        root, sigma, sd = shrink(self._root, row, noise_variance)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._mean + sigma * ((y - row @ self._mean) / sd)
        if not np.isfinite(mean).all():
            raise ValueError(f"the outcome {y!r} or its regressors are so large that the update overflows")
        return _from_root(mean, root)

    def sample(self, n: int, *, rng: Seed = None) -> Floats:
        """Draw n coefficient vectors, one a row.

        Examples
        --------
        >>> from rsc.bayes import Belief
        >>> Belief([0, 0], 1).sample(5, rng=1).shape
        (5, 2)
        """
        shape = whole_number("n", n, 0), len(self._mean)
        return self._mean + generator(rng).standard_normal(shape) @ self._root

    def __repr__(self) -> str:
        sd = np.sqrt(self.covariance.diagonal())
        return f"Belief(mean={self._mean.round(3).tolist()}, sd={sd.round(3).tolist()})"


def outcome(y: float) -> float:
    if not isinstance(y, Real) or not isfinite(y):
        raise ValueError(f"an outcome must be one finite number, not {y!r}")
    return float(y)


def root_of(belief: Belief) -> Floats:
    """The matrix R, with R'R the covariance. It must not be written to."""
    return belief._root


def shrink(root: Floats, row: Floats, noise_variance: float) -> tuple[Floats, Floats, float]:
    """The root after an outcome at `row`, the preposterior standard deviation, and the outcome's own."""
    p = len(row)
    layout = Layout(np.array([p, p]), np.arange(p), positive_number("noise_variance", noise_variance))
    root, sigma = root.copy(), np.empty(p)
    return root, sigma, update.shrink(layout, root, row, 0, np.empty(p), sigma)


def belief_to_dict(belief: Belief) -> dict[str, Any]:
    return {"mean": belief._mean.tolist(), "root": belief._root.tolist()}


def belief_from_dict(content: Mapping[str, Any], p: int) -> Belief:
    return _from_root(finite("a mean", content["mean"], (p,)), finite("a root", content["root"], (p, p)))


def _from_root(mean: Floats, root: Floats) -> Belief:
    belief = Belief.__new__(Belief)
    belief._mean, belief._root = mean, root
    return belief


def _square_root(covariance: Floats, p: int) -> Floats:
    """A matrix R with R'R = covariance."""
    if covariance.shape in [(), (p,)]:
        covariance = covariance * np.eye(p)
    if covariance.shape != (p, p):
        raise ValueError(
            f"covariance must be one variance, {p} variances or a {p} by {p} matrix, "
            f"not of shape {covariance.shape}"
        )
    if (covariance.diagonal() < 0).any():
        raise ValueError("covariance must be positive semidefinite, but it has a negative variance")
    # Judge the correlations, so that a vague prior on one coefficient cannot hide a mistake in another.
    sd = np.sqrt(covariance.diagonal())
    if covariance[sd == 0].any():
        raise ValueError("covariance must be positive semidefinite, but a term with no variance covaries")
    unit = np.where(sd > 0, sd, 1)
    correlation = covariance / np.outer(unit, unit)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise ValueError("covariance must be symmetric")
    try:
        root = np.linalg.cholesky(correlation).T  # keeps independent blocks exactly independent
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -1e-9:
            raise ValueError(
                "covariance must be positive semidefinite, but has a negative eigenvalue"
            ) from None
        root = (vectors * np.sqrt(values.clip(0))).T
    return np.ascontiguousarray(root * sd)
