"""How far a linear model's predictions may be from the true means. See book/reference/saved-files.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsc._validation import finite
from rsc.covariates.features import Features
from rsc.designs.regression import Regression

MOST_NUMBERS = 10**6  # errors that take more would swamp the saved policy, so they are not kept


@dataclass(frozen=True, eq=False)
class Sampling:
    """The errors of means that were estimated at design points, independently from point to point.

    A prediction is sum_j a_j(x) times the estimate at point j, so its variance is sum_j a_j(x)^2 times
    that estimate's. `variances` is (k, m) for independent alternatives. For paired ones it is (k, k, m), and
    holds the variance of each difference.
    """

    regression: Regression
    variances: np.ndarray

    @property
    def size(self) -> int:
        return self.variances.size + self.regression.points.size

    @property
    def differences_only(self) -> bool:
        return self.variances.ndim == 3

    @property
    def width(self) -> int:
        """The numbers that each individual takes in the work below."""
        return self.regression.m

    def of_means(self, encoded: np.ndarray) -> np.ndarray:
        """Return the (k, n) standard errors of the predictions."""
        return np.sqrt(self.variances @ np.square(self.regression.weights(encoded)).T)

    def of_differences(self, encoded: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the standard error of each individual's difference between two alternatives."""
        table = self.variances
        at_points = table[first, second] if self.differences_only else table[first] + table[second]
        return np.sqrt((np.square(self.regression.weights(encoded)) * at_points).sum(axis=1))

    def to_dict(self) -> dict[str, Any]:
        name = "differences" if self.differences_only else "variances"
        return {"design": self.regression.points.tolist(), name: self.variances.tolist()}


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal belief: the coefficients' error is a sum of the (r, k, d) `root`'s layers, each times a Z."""

    features: Features
    root: np.ndarray
    differences_only = False

    @property
    def size(self) -> int:
        return self.root.size

    @property
    def width(self) -> int:
        return self.root.shape[0] * self.root.shape[1]

    def of_means(self, encoded: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.root @ self.features.expand(encoded).T, axis=0)

    def of_differences(self, encoded: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        layers, each = self.root @ self.features.expand(encoded).T, np.arange(len(encoded))
        return np.linalg.norm(layers[:, first, each] - layers[:, second, each], axis=0)

    def to_dict(self) -> dict[str, Any]:
        return {"root": self.root.tolist()}


Errors = Sampling | Posterior


def saved_errors(content: dict[str, Any], features: Features, k: int) -> Errors | None:
    """Undo `to_dict`. A form that only a later release knows gives None."""
    if "root" in content:
        shape = len(content["root"]), k, len(features.columns)
        return Posterior(features, finite("the errors' root", content["root"], shape))
    if (name := "variances" if "variances" in content else "differences") not in content:
        return None
    m = len(points := features.saved_points("the errors' design", content["design"]))
    variances = finite(f"the errors' {name}", content[name], (k, m) if name == "variances" else (k, k, m))
    if variances.min() < 0:
        raise ValueError("the errors hold a negative variance")
    return Sampling(Regression(features.decode(points), features), variances)
