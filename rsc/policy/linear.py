"""The linear model of the means, which `select` and a Bayesian trial fit (chapter 1).

Notation: there are k alternatives, and an individual's row x has d columns, the first for the intercept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsc._display import Paragraph, Part, Table
from rsc._numbers import format_number
from rsc._validation import Label, finite
from rsc.covariates.features import Features
from rsc.policy.curve import SharedCurve
from rsc.policy.errors import MOST_NUMBERS, Errors, Sampling, saved_errors
from rsc.policy.models import Model, batches


@dataclass(frozen=True, eq=False)
class Linear(Model):
    """Alternative i's predicted mean at x is ``(x - center) @ coefficients[i]``, plus any shared curve.

    Keeping the center apart keeps full precision for a covariate that is far from zero.
    """

    features: Features
    coefficients: np.ndarray  # (k, d)
    center: np.ndarray  # (d,)
    errors: Errors | None = None
    curve: SharedCurve | None = None

    entry = "coefficients"
    promise_entry = "guarantee"

    @classmethod
    def checked(
        cls,
        features: Features,
        k: int,
        coefficients: Any,
        center: Any,
        errors: Errors | None,
        curve: SharedCurve | None = None,
    ) -> "Linear":
        """Make the model from numbers that a caller or a file gave. A `center` of None is zero."""
        d = len(features.columns)
        if center is None:
            center = np.zeros(d)
        coefficients = finite("the coefficients", coefficients, (k, d))
        center = finite("the center", center, (d,))
        if errors and errors.size > MOST_NUMBERS:
            errors = None
        if isinstance(errors, Sampling):
            errors = replace(errors, curve=curve)
        return cls(features, coefficients, center, errors, curve)

    @property
    def width(self) -> int:
        return max(self.coefficients.shape)

    def means(self, encoded: np.ndarray) -> np.ndarray:
        means = self.contrasts(encoded)
        if self.curve:
            for rows in batches(len(encoded), len(self.curve.points)):
                means[:, rows] += self.curve.at(encoded[rows])
        return means

    def contrasts(self, encoded: np.ndarray) -> np.ndarray:
        matrix = self.features.expand(encoded)
        matrix -= self.center
        return self.coefficients @ matrix.T

    def best(self, encoded: np.ndarray, minimize: bool) -> np.ndarray:
        # This gives what argmax does, but is quicker along the short axis of a wide array.
        means = self.contrasts(encoded)
        best_means = means.min(axis=0) if minimize else means.max(axis=0)
        is_best = means == best_means
        k = len(means)
        ranks = np.arange(k, 0, -1, dtype=np.min_scalar_type(k))  # the first alternative's is the highest
        highest_rank = (is_best * ranks[:, None]).max(axis=0)
        return k - highest_rank

    def simulated_points(self) -> np.ndarray | None:
        if isinstance(self.errors, Sampling):
            return self.errors.regression.points
        return None

    def describe(self, alternatives: Sequence[Label]) -> list[Part]:
        table = self.coefficient_table(alternatives)
        five_digits = partial(format_number, digits=5)
        parts: list[Part] = [Table(table, max_rows=12, max_cols=8, float_format=five_digits)]
        if self.curve and self.curve.values.any():
            note = "The means share a curve. It changes no choice, and predict adds it to this fit."
            parts.append(Paragraph(note))
        return parts

    def coefficient_table(self, alternatives: Sequence[Label]) -> pd.DataFrame:
        uncentered = self.coefficients.copy()
        uncentered[:, 0] -= self.coefficients @ self.center
        index = pd.Index(alternatives, name="alternative", tupleize_cols=False)
        return pd.DataFrame(uncentered, index=index, columns=list(self.features.columns))

    def why_no_errors(self) -> str:
        return (
            f"either they would take over {MOST_NUMBERS:,} numbers, or it was saved by the first "
            "release. In that case, load the experiment or trial and call policy()"
        )

    def to_dict(self) -> dict[str, Any]:
        return {"center": self.center.tolist(), "coefficients": self.coefficients.tolist()}

    @classmethod
    def from_dict(cls, content: dict[str, Any], features: Features, k: int) -> "Linear":
        errors = saved_errors(content.get("errors", {}), features, k)
        curve = None
        if "curve" in content:
            curve = SharedCurve.from_dict(content["curve"], features, k)
        return cls.checked(features, k, content["coefficients"], content["center"], errors, curve)
