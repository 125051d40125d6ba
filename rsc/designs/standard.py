"""Where to simulate. A design is a DataFrame in the covariates' own units, one row a design point."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from math import prod, sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from rsc import _limits
from rsc._validation import Seed, generator, whole_number
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.covariates.features import Points, grid, records
from rsc.covariates.populations import Discrete, Independent, Observed
from rsc.designs import worst_case
from rsc.designs.regression import Regression

_POINTS = "points of a factorial design"

# Eight points in the unit square (Melissen and Schuur 1996), as in Table 2 of Shen, Hong and Zhang (2021).
_SQUARE_COVERING = np.array(
    [*product([0.1557, 0.8443], [0.2086, 0.7914]), (0.2468, 0.5), (0.7532, 0.5), (0.5, 0.1794), (0.5, 0.8206)]
)


def factorial(levels: Mapping[str, Iterable[Any]]) -> pd.DataFrame:
    """Return every combination of the given values of each covariate.

    Examples
    --------
    >>> from rsc.designs import factorial
    >>> factorial({"age": [61, 74], "smoker": ["no", "yes"]})
       age smoker
    0   61     no
    1   61    yes
    2   74     no
    3   74    yes
    """
    if not isinstance(levels, Mapping):
        raise ValueError("levels must map each covariate's name to its values, such as {'age': [61, 74]}")
    axes = {}
    for name, values in levels.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name] = list(islice(values, _limits.LIMITS[_POINTS] + 1)) if is_list else []
        if not axes[name]:
            raise ValueError(f"the levels of {name!r} must be a list of one or more values, not {values!r}")
    _refuse_huge(prod(map(len, axes.values())))
    return pd.DataFrame(list(product(*axes.values())), columns=list(axes))


def extreme(covariates: Covariates, *, repeats: int = 1) -> pd.DataFrame:
    """Return the corners of the population's range, in every category, `repeats` times over.

    When the means are linear, no symmetric design of this size needs fewer samples (chapter 11). But corners
    cannot show that a mean is curved. Unless you know that none is, use `augmented`.

    Examples
    --------
    >>> from rsc.designs import extreme
    >>> import rsc; from scipy import stats
    >>> extreme(rsc.Covariates({"spend": stats.uniform(0, 100)}))
       spend
    0    0.0
    1  100.0
    """
    features = require_covariates(covariates).features
    features.require_bounded("the extreme design")
    axes = [variable.extremes() for variable in features.variables]
    repeats = whole_number("repeats", repeats, 1)
    _refuse_huge(repeats * prod(map(len, axes)))
    return features.decode(np.tile(grid(axes), (repeats, 1)))


def augmented(covariates: Covariates) -> pd.DataFrame:
    """Return the corners of the population's range and some points inside it, in every category.

    The points inside are the center, and for each numeric covariate two more, a quarter of its range to
    either side. They let a run warn you if the means are curved (chapter 23). A covariate with few values
    takes the nearest that it has.

    Examples
    --------
    >>> from rsc.designs import augmented
    >>> import rsc; from scipy import stats
    >>> augmented(rsc.Covariates({"spend": stats.uniform(0, 100)}))["spend"].tolist()
    [0.0, 25.0, 50.0, 75.0, 100.0]
    """
    features, population = require_covariates(covariates).features, covariates.population
    features.require_bounded("the augmented design")
    corners, center = [v.extremes() for v in features.variables], []
    sides: dict[int, np.ndarray] = {}
    for i, v in enumerate(features.variables):
        inside = v.low + (v.high - v.low) * np.array([0.5, 0.25, 0.75])
        law = population.marginals[i] if isinstance(population, Independent) else population
        if isinstance(law, Discrete | Observed):
            values = law.values if isinstance(law, Discrete) else np.unique(law.rows[:, i])
            values = values[1:-1] if len(values) > 2 else values  # an end would show no curvature
            inside = values[np.abs(values - inside[:, None]).argmin(axis=1)]
        inside = inside.round() if v.whole else inside
        center.append(v.extremes() if v.levels else inside[:1])
        sides |= {} if v.levels else {i: inside[1:]}
    layouts = [corners, center, *([*center[:i], side, *center[i + 1 :]] for i, side in sides.items())]
    _refuse_huge(sum(prod(map(len, axes)) for axes in layouts))
    points = np.vstack([grid(axes) for axes in layouts])
    return features.decode(np.unique(points, axis=0) if features.names else points[:1])


def latin_hypercube(covariates: Covariates, m: int, *, rng: Seed = None) -> pd.DataFrame:
    """Return m random points, with one in each of the m equally likely slices of every covariate.

    The covariates are paired at random, so dependence between them is not kept.

    Examples
    --------
    >>> from rsc.designs import latin_hypercube
    >>> import rsc; from scipy import stats
    >>> design = latin_hypercube(rsc.Covariates({"x": stats.uniform(0, 4)}), 4, rng=1)
    >>> sorted(design["x"].astype(int))
    [0, 1, 2, 3]
    """
    features, population = require_covariates(covariates).features, covariates.population
    source = generator(rng, spawning=True)
    u = qmc.LatinHypercube(len(features.names), rng=source).random(_size(m, len(features.columns)))
    if isinstance(population, Independent):
        return features.decode(population.at_quantiles(u))
    ordered = np.sort(population.draw(64 * max(len(u), 256), source), axis=0)
    return features.decode(np.take_along_axis(ordered, (u * len(ordered)).astype(int), axis=0))


def minimax(covariates: Covariates, m: int | None = None) -> pd.DataFrame:
    """Return m points that leave no part of the range far from one of them, in every category.

    With one numeric covariate m may be any number, and is 4 by default. With two it is 8. The defaults are
    the designs of Table 2 of Shen, Hong and Zhang, which withstand curved means well (chapter 12).
    A covariate that takes whole numbers is rounded.

    Examples
    --------
    >>> from rsc.designs import minimax
    >>> import rsc; from scipy import stats
    >>> minimax(rsc.Covariates({"x": stats.uniform(0, 8)}))["x"].tolist()
    [1.0, 3.0, 5.0, 7.0]
    """
    features = require_covariates(covariates).features
    features.require_bounded("the minimax design")
    numbers = [v for v in features.variables if not v.levels and v.low < v.high]
    if not numbers:
        return extreme(covariates)
    if len(numbers) == 1:
        m = 4 if m is None else _size(m, len(features.columns))
        unit = (np.arange(m)[:, None] + 0.5) / m
    elif len(numbers) == 2 and m in (None, 8):
        unit = _SQUARE_COVERING
    else:
        raise ValueError(
            "a minimax design is known for one numeric covariate, or for two with m = 8, "
            f"not for {len(numbers)}{'' if m is None else f' with m = {m}'}. "
            "latin_hypercube spreads points in any dimension"
        )
    spread = pd.DataFrame(
        {v.name: v.low + (v.high - v.low) * u for v, u in zip(numbers, unit.T, strict=True)}
    )
    counts = [v.name for v in numbers if v.whole]
    spread[counts] = spread[counts].round().astype(np.int64)
    categories = factorial({v.name: v.levels or [v.low] for v in features.variables if v not in numbers})
    return categories.merge(spread, how="cross")[list(features.names)]


def _size(m: int, d: int) -> int:
    m = whole_number("m", m, 1)
    _limits.require("numbers in a design's matrix", m * d, f"m = {m:,}")
    return m


def _refuse_huge(m: int) -> None:
    _limits.require(
        _POINTS, m, f"a design of at least {m:,} points", "With many covariates use latin_hypercube"
    )


def leverage(design: Points, covariates: Covariates, points: Points) -> np.ndarray:
    """Return V(x) = x'(X'X)^(-1)x at each of `points`, where X is the design matrix.

    With N outputs of variance sigma^2 at each design point, the prediction at x has variance
    sigma^2 V(x) / N (chapter 4).

    Examples
    --------
    >>> from rsc.designs import factorial, leverage
    >>> import rsc; from scipy import stats
    >>> line = rsc.Covariates({"x": stats.uniform(0, 1)})
    >>> leverage(factorial({"x": [0, 0.5]}), line, {"x": [0.25, 0.5, 1]}).round(6)
    array([0.5, 1. , 5. ])
    """
    features = require_covariates(covariates).features
    return Regression(design, features).leverage(features.encode(points))


@dataclass(frozen=True)
class LeverageBound:
    """The highest leverage in a population lies between `lower` and `upper`.

    Attributes
    ----------
    lower : float
        The leverage of `point`.
    upper : float
        A value that no leverage exceeds. The worst-case target uses it.
    point : dict
        The individual of highest leverage found.

    Examples
    --------
    >>> from rsc.designs import LeverageBound
    >>> round(LeverageBound(lower=4.0, upper=4.41, point={"x": 1.0}).excess, 6)
    0.05
    """

    lower: float
    upper: float
    point: dict[str, Any]

    @property
    def excess(self) -> float:
        """The most by which the worst-case h can exceed what is needed, as a fraction; 0 when exact."""
        return sqrt(self.upper / self.lower) - 1


def highest_leverage(design: Points, covariates: Covariates) -> LeverageBound:
    """Find the individual whom the design predicts worst (chapter 6).

    The answer is exact for an observed population, and for linear terms with up to 2^26 corners. With more
    corners a semidefinite relaxation gives the upper bound, and with basis functions interval arithmetic
    does. A sampler's population is taken to fill its bounds.

    Examples
    --------
    >>> from rsc.designs import factorial, highest_leverage
    >>> import rsc; from scipy import stats
    >>> bound = highest_leverage(factorial({"x": [0, 0.5]}), rsc.Covariates({"x": stats.uniform(0, 1)}))
    >>> bound.point, round(bound.upper, 6), bound.excess
    ({'x': 1.0}, 5.0, 0.0)
    """
    features = require_covariates(covariates).features
    point, lower, upper = worst_case.search(Regression(design, features), covariates.population)
    return LeverageBound(lower, upper, records(features.decode(point[None]))[0])
