"""A test problem: a population, a design, and normal outputs with known means."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsc import _validation
from rsc.constants import critical_constant
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.covariates.features import Points, records
from rsc.designs.regression import Regression
from rsc.procedures.protocol import Truth

Surface = Callable[[pd.DataFrame], ArrayLike]

_NOBODY = None, (), ()


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A selection problem with normal errors whose truth is known. Larger means are better.

    Parameters
    ----------
    covariates : Covariates
        The population.
    design : DataFrame
        Where to simulate.
    means : array or callable
        The (k, d) coefficients of linear means, or a function from a DataFrame of n individuals to their
        (n, k) means.
    sd : float, array or callable
        The errors' standard deviation: one number, one for each alternative, or a function like `means`,
        which may return one column for all alternatives.
    delta, alpha, n0
        The settings of the procedures, as for `rsc.select`.
    correlation : float or array
        Between two alternatives' errors when they get the same random numbers, as in the paired procedure:
        one number, or a (k, k) matrix. By default they share one error, each times its own `sd`.

    Examples
    --------
    >>> from rsc.evaluation import Problem
    >>> import rsc; from scipy import stats
    >>> line = rsc.Covariates({"x": stats.uniform(0, 1)})
    >>> problem = Problem(line, rsc.designs.extreme(line), means=[[0, 4], [1, 0]], sd=2, delta=0.5)
    >>> problem.means_at({"x": [0, 1]})
    array([[0., 1.],
           [4., 1.]])
    >>> problem.sd_at({"x": 0})
    array([[2., 2.]])
    >>> policy = rsc.select(problem.simulate, range(problem.k), problem.design, line, delta=0.5, rng=1)
    >>> policy.choose({"x": 0.9})
    0
    >>> problem.replace(alpha=0.01).critical_constant("ts") > problem.critical_constant("ts")
    True
    """

    covariates: Covariates
    design: pd.DataFrame
    means: ArrayLike | Surface
    sd: ArrayLike | Surface = 1.0
    _: KW_ONLY
    delta: float
    alpha: float = 0.05
    n0: int = 50
    correlation: ArrayLike = 1.0
    _mixing: np.ndarray | None = field(init=False, default=None)
    regression: Regression = field(init=False)
    truth: Truth = field(init=False)
    _key: Callable[[Any], Any] = field(init=False)
    _at_design: dict[Any, tuple[list[float], list[float]]] = field(init=False)

    def __post_init__(self) -> None:
        regression = Regression(self.design, require_covariates(self.covariates).features)
        design = regression.features.decode(regression.points)
        for name in ("means", "sd", "correlation"):  # copied, so that a later change is not half seen
            if not callable(given := getattr(self, name)) and not np.isscalar(given):
                object.__setattr__(self, name, _numbers(name, given).copy())
        means, sd = _moments(self, design)
        # A simulator is called tens of thousands of times, so it looks the design points up.
        key = itemgetter(*self.covariates.names) if self.covariates.names else len
        known = {
            key(x): (mean.tolist(), spread.tolist())
            for x, mean, spread in zip(records(design), means, sd, strict=True)
        }
        object.__setattr__(self, "_key", key)
        object.__setattr__(self, "design", design)
        object.__setattr__(self, "regression", regression)
        object.__setattr__(self, "_at_design", known)
        _validation.whole_number("the number of alternatives", self.k, 2)
        object.__setattr__(self, "_mixing", _root(self.correlation, self.k))
        mixing = np.ones((self.k, 1)) if self._mixing is None else self._mixing
        object.__setattr__(self, "truth", Truth(means.T.copy(), sd.T.copy(), mixing))
        object.__setattr__(self, "delta", _validation.positive_number("delta", self.delta))
        object.__setattr__(self, "alpha", _validation.error_probability(self.alpha, self.k))
        object.__setattr__(self, "n0", _validation.whole_number("n0", self.n0, 2))

    @property
    def k(self) -> int:
        """The number of alternatives. They are numbered from 0."""
        return len(next(iter(self._at_design.values()))[0])

    def means_at(self, points: Points) -> np.ndarray:
        """Return the (n, k) true means at `points`."""
        frame = self.covariates.features.frame(points, "points")
        if callable(self.means):
            means = _numbers("means", self.means(frame))
        else:
            coefficients, d = _numbers("means", self.means), len(self.covariates.columns)
            if coefficients.ndim != 2 or coefficients.shape[1] != d:
                raise ValueError(f"means must have the shape (k, {d}), not {coefficients.shape}")
            means = self.covariates.matrix(frame) @ coefficients.T
        if means.ndim != 2 or len(means) != len(frame):
            raise ValueError(f"means must give a finite (n, k) array for n = {len(frame)}, not {means.shape}")
        if not np.isfinite(means).all():
            point = frame.iloc[np.argwhere(~np.isfinite(means))[0, 0]].to_dict()
            raise ValueError(f"means must be finite, but are not at {point}")
        return means

    def sd_at(self, points: Points) -> np.ndarray:
        """Return the (n, k) standard deviations of one output at `points`."""
        return _moments(self, points)[1]

    def simulate(
        self, alternative: int, x: Mapping[str, Any], n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw n outputs of one alternative at x. This is a simulator that `rsc.select` accepts."""
        first, latest = self._latest
        point, means, sd = latest.get(x.get(first), _NOBODY) if type(x) is dict else _NOBODY
        if point is None or x != point:
            known = self._at_design.get(self._key(x))
            means, sd = known or (self.means_at(x)[0], self.sd_at(x)[0])
            if known and type(x) is dict and len(x) == len(self.covariates.names):
                latest[x.get(first)] = dict(x), means, sd
        if self._mixing is None:
            return rng.normal(means[alternative], sd[alternative], n)
        errors = rng.standard_normal((n, self._mixing.shape[1])) @ self._mixing[alternative]
        return means[alternative] + sd[alternative] * errors

    @cached_property
    def _latest(self) -> tuple[str, dict[Any, Any]]:
        """The first covariate, and for each of its values the design point that was last simulated.

        With many covariates, to hash them all costs more than a small sample, and far more than to compare.
        """
        return "".join(self.covariates.names[:1]), {}

    def critical_constant(self, procedure: str, target: str = "average") -> float:
        """Return `rsc.critical_constant` for this problem."""
        return critical_constant(
            self.design,
            self.covariates,
            k=self.k,
            n0=self.n0,
            alpha=self.alpha,
            procedure=procedure,
            target=target,
        )

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some of the parameters changed."""
        return replace(self, **changes)

    def __repr__(self) -> str:
        return (
            f"Problem(k={self.k}, d={self.regression.d}, m={self.regression.m}, "
            f"delta={self.delta:g}, alpha={self.alpha:g}, n0={self.n0})"
        )


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an rsc.evaluation.Problem, not {type(problem).__name__}")


def _moments(problem: Problem, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, k) means and standard deviations at `points`, evaluating the means once."""
    frame = problem.covariates.features.frame(points, "points")
    means = problem.means_at(frame)
    sd = _numbers("sd", problem.sd(frame) if callable(problem.sd) else problem.sd)
    # A function's flat array could be one for each individual or, when n = k, one for each alternative.
    partial = (len(frame), 1) if callable(problem.sd) else means.shape[1:]
    if sd.shape not in ((), partial, means.shape) or not (np.isfinite(sd) & (sd >= 0)).all():
        raise ValueError(
            f"sd must be finite and not negative, with the shape (), {partial} or {means.shape}. "
            f"It has the shape {sd.shape}, and its least value is {sd.min(initial=np.inf):g}"
        )
    return means, np.broadcast_to(sd, means.shape)


def _root(correlation: Any, k: int) -> np.ndarray | None:
    """Return a root of the correlation matrix, or None if every correlation is 1."""
    matrix = _numbers("correlation", correlation)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(k, dtype=bool), 1, matrix)
    if matrix.shape != (k, k) or not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise ValueError(
            f"correlation must be a number, or a symmetric ({k}, {k}) matrix with a diagonal of 1"
        )
    if (matrix == 1).all():
        return None
    values, axes = np.linalg.eigh(matrix)
    if not values[0] > -1e-9:
        raise ValueError(
            f"no {k} errors have such a correlation: the matrix has the eigenvalue {values[0]:.3g}. "
            f"One number must lie between {-1 / (k - 1):.3g} and 1"
        )
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T  # the one root that no choice of axes affects


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, in rows of the same length") from None
