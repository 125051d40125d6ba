"""What is fixed before an experiment's first output: its alternatives, design, model and guarantee."""

from dataclasses import dataclass, field
from math import isclose
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from rsc import _limits, _validation
from rsc._validation import Label
from rsc.covariates.features import Features, label_array
from rsc.designs.regression import Regression
from rsc.engine.blocks import point_name
from rsc.policy.guarantee import Guarantee, guarantee_to_dict, saved_guarantee
from rsc.procedures import Procedure, procedure_named


@dataclass(frozen=True, eq=False)
class Settings:
    """The population is not here. A procedure that needs more of it than h keeps that in its notes."""

    alternatives: tuple[Label, ...]
    points: list[dict[str, Label]]  # the design, in the user's own values and types
    regression: Regression
    guarantee: Guarantee
    minimize: bool
    notes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        k, m = len(self.alternatives), len(self.points)
        subject = f"an experiment of {k:,} alternatives at {m:,} design points"
        _limits.require("cells", k * m, subject)
        _limits.require("first-stage runs", k * m * self.guarantee.n0, f"{subject}, with this n0,")
        if self.guarantee.procedure == "paired":
            _limits.require("paired differences", m * k * (k - 1) // 2, subject)

    @property
    def procedure(self) -> Procedure:
        g = self.guarantee
        return procedure_named(g.procedure)(
            self.regression, len(self.alternatives), g.h, g.delta, g.n0, g.alpha, self.minimize, self.notes
        )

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
        return f"alternative{'s' * (len(which) > 1)} {labels} at design point {point}"

    def describe(self, series: tuple[int, ...], point: int) -> str:
        """Name an alternative, (i,), or a difference, (i, l), at a design point, for a finding."""
        who = " less ".join(repr(self.alternatives[i]) for i in series)
        return f"alternative {who} at {point_name(point, self.points[point])}"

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
        points = [
            dict(zip(features.names, (_validation.label(value, "the design") for value in row), strict=True))
            for row in content["design"]
        ]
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
        here, there = ({**(d := s.to_dict()), **d["guarantee"]} for s in (self, saved))
        found = [
            f"{name} is {here[name]!r} here, but {there[name]!r} there"
            for name in ("procedure", "target", "delta", "alpha", "n0", "minimize", "basis")
            if here[name] != there[name]
        ]
        for name in ("alternatives", "covariates", "design"):
            ours, theirs = here[name], there[name]
            if len(ours) != len(theirs):
                found.append(f"{name} has {len(ours)} entries here, but {len(theirs)} there")
            elif ours != theirs:
                at = next(i for i in range(len(ours)) if ours[i] != theirs[i])
                found.append(f"entry {at} of {name} is {ours[at]!r} here, but {theirs[at]!r} there")
        # Most of the above change h too. The tolerance lets a run move to a machine that rounds otherwise.
        if not found and not isclose(here["h"], there["h"], rel_tol=1e-7):
            cause = "" if here["h_given"] or there["h_given"] else ", so the covariates' distribution differs"
            found.append(f"h is {here['h']:.8g} here, but {there['h']:.8g} there{cause}")
        return found


def own_values(design: Any, regression: Regression) -> list[dict[str, Label]]:
    """Return the rows of the frame `design` as plain Python values. An int stays an int."""
    points = [dict(zip(regression.features.names, row, strict=True)) for row in regression.points.tolist()]
    for v in (v for v in regression.features.variables if v.levels or design[v.name].dtype != float):
        for point, given in zip(points, design[v.name].tolist(), strict=True):
            if v.levels:
                point[v.name] = v.levels[int(point[v.name])]
            elif isinstance(given, Integral):
                point[v.name] = _validation.label(given, "")
    return points


def _frame(points: list[dict[str, Label]], features: Features) -> pd.DataFrame:
    columns = {name: label_array([point[name] for point in points]) for name in features.names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(points), name="point"))
