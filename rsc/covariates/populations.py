"""The laws that covariates can follow. Each draws encoded points, as `features` defines them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rsc.covariates.features import Features, Variable

Sampler = Callable[[int, np.random.Generator], Any]
Density = Callable[[pd.DataFrame], Any]

_MOST_ATOMS = 10_000  # a discrete distribution with more values than this is treated as a continuous one
_NOTHING = 1e-20  # a probability too small to matter to any average


@dataclass(frozen=True, eq=False)
class Discrete:
    """A covariate with finitely many values."""

    values: np.ndarray
    probabilities: np.ndarray

    def quantile(self, u: np.ndarray, side: int = 1) -> np.ndarray:
        """Return the value with a share u below it, or for the `side` -1, above it."""
        return self.values[::side][np.searchsorted(np.cumsum(self.probabilities[::side])[:-1], u, "right")]


@dataclass(frozen=True)
class Uniform:
    """A uniform covariate. Its quantiles are ten times quicker by hand than through scipy."""

    low: float
    high: float

    def quantile(self, u: np.ndarray, side: int = 1) -> np.ndarray:
        return (self.low if side > 0 else self.high) + side * (self.high - self.low) * u


@dataclass(frozen=True)
class Quantiles:
    """Any other scipy distribution, by its quantiles from below and from above."""

    variable: Variable
    from_below: Callable[[np.ndarray], np.ndarray]
    from_above: Callable[[np.ndarray], np.ndarray]
    continuous: bool

    def quantile(self, u: np.ndarray, side: int = 1) -> np.ndarray:
        inverse = self.from_below if side > 0 else self.from_above
        try:
            return np.clip(inverse(u), self.variable.low, self.variable.high)  # it can round past an end
        except (RuntimeError, TypeError) as error:
            raise ValueError(
                f"scipy cannot compute the far quantiles of {self.variable.name!r}. Give a bounded "
                "distribution in its place, or give a large sample to Covariates.from_data"
            ) from error


Marginal = Discrete | Uniform | Quantiles


def read_marginal(name: str, law: Any) -> tuple[Variable, Marginal]:
    """Interpret what the user gave for one independent covariate."""
    if isinstance(law, Mapping | pd.Series):
        return _read_categories(name, dict(law))
    try:
        low, high = (float(end) for end in law.support())
        quantiles = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
    except (AttributeError, TypeError):
        raise ValueError(
            f"{name!r} must be a scipy distribution of one variable, such as stats.uniform(0, 100), "
            f"or a mapping from categories to probabilities, not {law!r}"
        ) from None
    if not low < high:
        raise ValueError(f"the distribution of {name!r} has invalid parameters, or takes only one value")
    family = getattr(law, "dist", law)
    if isinstance(family, type(stats.uniform)):
        return Variable(name, low, high), Uniform(low, high)
    if hasattr(family, "xk"):
        values, mass = family.xk + (low - family.xk[0]), family.pk
    elif isinstance(family, stats.rv_discrete) and low > -np.inf and law.sf(low + _MOST_ATOMS) < _NOTHING:
        values = np.arange(low, min(high, low + _MOST_ATOMS) + 1)
        mass = law.pmf(values)
    else:
        # scipy does not export these classes. A transformed distribution has a pmf, which never returns.
        continuous = {"ContinuousDistribution", "Mixture"} & {kind.__name__ for kind in type(law).__mro__}
        discrete = isinstance(family, stats.rv_discrete) or bool(
            not continuous and hasattr(law, "pmf") and law.pmf(law.median()) > 0
        )
        variable = Variable(name, low, high, whole=discrete)
        return variable, Quantiles(variable, *quantiles, continuous=not discrete)
    kept = mass > (0 if high < np.inf else _NOTHING)
    atoms = Discrete(values[kept].astype(float), mass[kept] / mass.sum())
    low, high = float(atoms.values[0]), float(atoms.values[-1]) if high < np.inf else high
    return Variable(name, low, high, whole=bool((atoms.values % 1 == 0).all())), atoms


def _read_categories(name: str, law: dict[Any, Any]) -> tuple[Variable, Discrete]:
    variable = Variable.category(name, law)
    mass = pd.to_numeric(pd.Series(list(law.values()), dtype=object), errors="coerce").to_numpy(dtype=float)
    if not (mass > 0).all() or abs(mass.sum() - 1) > 1e-6:
        raise ValueError(f"the probabilities of {name!r} must be positive and sum to 1, not {law}")
    return variable, Discrete(variable.extremes(), mass / mass.sum())


@dataclass(frozen=True)
class Independent:
    """Covariates that are independent of one another."""

    marginals: Sequence[Marginal]

    def discrete_marginals(self) -> dict[int, Discrete]:
        """Return the covariates that have finitely many values, by position."""
        return {i: marginal for i, marginal in enumerate(self.marginals) if isinstance(marginal, Discrete)}

    def at_quantiles(self, u: np.ndarray) -> np.ndarray:
        """Map (n, p) numbers in (0, 1) to encoded points, a column at a time."""
        points = np.empty(u.shape, order="F")
        for position, marginal in enumerate(self.marginals):
            points[:, position] = marginal.quantile(u[:, position])
        return points

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.at_quantiles(np.maximum(rng.random((len(self.marginals), n)), 2.0**-54).T)


@dataclass(frozen=True, eq=False)
class Observed:
    """A list of individuals, each as likely as the next."""

    rows: np.ndarray

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.rows[rng.integers(len(self.rows), size=n)]


@dataclass(frozen=True)
class Sampled:
    """Covariates known through the user's sampler, and perhaps through a density too."""

    features: Features
    sampler: Sampler
    density: Density | None

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        drawn, names = self.sampler(n, rng), self.features.names
        if isinstance(drawn, np.ndarray):
            shape = n, len(names)
            if drawn.squeeze().shape != tuple(size for size in shape if size != 1):  # scipy drops axes of 1
                raise ValueError(f"the sampler returned the shape {drawn.shape}, not {shape}")
            drawn = pd.DataFrame(drawn.reshape(shape), columns=list(names), copy=False)
        points = self.features.encode(drawn, "the sampler's output")
        if len(points) != n:
            raise ValueError(f"the sampler was asked for {n} individuals and returned {len(points)}")
        for variable, values in zip(self.features.variables, points.T, strict=True):
            if n and (values.min() < variable.low or values.max() > variable.high):
                raise ValueError(
                    f"the sampler drew {variable.name!r} from {values.min():g} to {values.max():g}, "
                    f"outside its bounds ({variable.low:g}, {variable.high:g})"
                )
        return points

    def box(self) -> Independent:
        """Return the uniform law over the bounds, which the density reweights."""
        return Independent(
            [
                Discrete(v.extremes(), np.full(len(v.levels), 1 / len(v.levels)))
                if v.levels
                else Uniform(v.low, v.high)
                for v in self.features.variables
            ]
        )

    def weigh(self, points: np.ndarray) -> np.ndarray:
        """Return the user's density at encoded points."""
        assert self.density is not None
        weights = np.asarray(self.density(self.features.decode(points)), dtype=float).reshape(-1)
        if len(weights) != len(points) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("density must return one finite, non-negative number for each row")
        return weights


Population = Independent | Observed | Sampled
