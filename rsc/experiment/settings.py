"""What is fixed before an experiment's first output: its alternatives, design, model and guarantee."""

from dataclasses import dataclass
from math import isclose
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from rsc import _limits, _validation
from rsc._validation import Label
from rsc.covariates.features import Features, label_array
from rsc.designs.regression import Regression
from rsc.engine.task import Task
from rsc.policy.guarantee import Guarantee, guarantee_to_dict, saved_guarantee
from rsc.procedures import Procedure, procedure_named


@dataclass(frozen=True, eq=False)
class Settings:
    """The population is not here. A procedure that needs more of it than h keeps that in its `setup`."""

    alternatives: tuple[Label, ...]
    points: list[dict[str, Label]]  # the design, in the user's own values and types
    regression: Regression
    guarantee: Guarantee
    minimize: bool

    def __post_init__(self) -> None:
        k = len(self.alternatives)
        m = len(self.points)
        subject = f"an experiment of {k:,} alternatives at {m:,} design points"
        _limits.require("cells", k * m, subject)
        _limits.require("first-stage runs", k * m * self.guarantee.n0, f"{subject}, with this n0,")

    def new_procedure(self) -> Procedure:
        promise = self.guarantee
        kind = procedure_named(promise.procedure)
        k = len(self.alternatives)
        return kind(self.regression, k, promise.h, promise.delta, promise.n0, promise.alpha, self.minimize)

    def task(self) -> Task:
        return Task("select", self.alternatives, self.regression.features, self.points)

    def design(self) -> pd.DataFrame:
        return _frame(self.points, self.regression.features)

    def table(self, alternatives: np.ndarray, points: np.ndarray) -> pd.DataFrame:
        """Return a row for each of these alternatives and points, with its label and its covariates."""
        rows = self.design().iloc[points].reset_index()
        rows.insert(0, "alternative", label_array(self.alternatives)[alternatives])
        return rows

    def name(self, which: tuple[int, ...], point: int) -> str:
        """Name a request for a message."""
        labels = _validation.listing(self.alternatives[i] for i in which)
        noun = "alternative" if len(which) == 1 else "alternatives"
        return f"{noun} {labels} at design point {point}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "alternatives": list(self.alternatives),
            **self.regression.features.to_dict(),
            "design": [list(point.values()) for point in self.points],
            "minimize": self.minimize,
            "guarantee": guarantee_to_dict(self.guarantee),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Settings":
        features = Features.from_dict(content)
        points = []
        for row in content["design"]:
            values = [_validation.label(value, "the design") for value in row]
            points.append(dict(zip(features.names, values, strict=True)))
        guarantee = saved_guarantee(content["guarantee"])
        _validation.whole_number("n0", guarantee.n0, 2)
        return cls(
            _validation.alternatives(content["alternatives"]),
            points,
            Regression(_frame(points, features), features),
            guarantee,
            _validation.flag("minimize", content["minimize"]),
        )

    def differences(self, saved: "Settings") -> list[str]:
        """Name each setting that `saved` has otherwise."""
        here = self.to_dict()
        there = saved.to_dict()
        here |= here["guarantee"]
        there |= there["guarantee"]
        found = []
        for name in ("procedure", "target", "delta", "alpha", "n0", "minimize", "basis"):
            if here[name] != there[name]:
                found.append(f"{name} is {here[name]!r} here, but {there[name]!r} there")
        for name in ("alternatives", "covariates", "design"):
            if here[name] != there[name]:
                found.append(_first_difference(name, here[name], there[name]))
        # Most of the above change h too. The tolerance lets a run move to a machine that rounds otherwise.
        if not found and not isclose(here["h"], there["h"], rel_tol=1e-7):
            difference = f"h is {here['h']:.8g} here, but {there['h']:.8g} there"
            if not (here["h_given"] or there["h_given"]):
                difference += ", so the covariates' distribution differs"
            found.append(difference)
        return found


def _first_difference(name: str, here: list[Any], there: list[Any]) -> str:
    if len(here) != len(there):
        return f"{name} has {len(here)} entries here, but {len(there)} there"
    at = next(i for i in range(len(here)) if here[i] != there[i])
    return f"entry {at} of {name} is {here[at]!r} here, but {there[at]!r} there"


def own_values(design: Any, regression: Regression) -> list[dict[str, Label]]:
    """Return the rows of the frame `design` as plain Python values. An int stays an int."""
    features = regression.features
    points = [dict(zip(features.names, row, strict=True)) for row in regression.points.tolist()]
    for variable in features.variables:
        name = variable.name
        if variable.levels:
            for point in points:
                point[name] = variable.levels[int(point[name])]
        elif design[name].dtype != float:
            for point, given in zip(points, design[name].tolist(), strict=True):
                if isinstance(given, Integral):
                    point[name] = _validation.label(given, "the design")
    return points


def _frame(points: list[dict[str, Label]], features: Features) -> pd.DataFrame:
    columns = {name: label_array([point[name] for point in points]) for name in features.names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(points), name="point"))
