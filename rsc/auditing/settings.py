"""What is fixed before the first run of `audit` or `learn`."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsc import _validation
from rsc._validation import Label
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.engine.task import Bounds, Task

_FINGERPRINT = 1024  # individuals by whom a checkpoint knows its population


@dataclass
class AuditSettings:
    """The arguments that the two share, checked."""

    name: str  # "audit" or "learn"
    alternatives: tuple[Label, ...]
    covariates: Covariates
    delta: float
    alpha: float
    confidence: float
    minimize: bool
    bounds: Bounds | None
    paired: bool
    objective: str | None
    rarity: float

    def __post_init__(self) -> None:
        require_covariates(self.covariates)
        self.delta = _validation.positive_number("delta", self.delta)
        self.alpha = _validation.share("alpha", self.alpha)
        self.confidence = _validation.share("confidence", self.confidence, least=0.5)
        self.minimize = _validation.flag("minimize", self.minimize)
        self.paired = _validation.flag("paired", self.paired)
        self.bounds = _validation.bounds(self.bounds)
        self.rarity = _validation.share("rarity", self.rarity)
        if not isinstance(self.objective, str | None):
            raise ValueError(f"objective must be the name of a measure, not {self.objective!r}")

    @property
    def k(self) -> int:
        return len(self.alternatives)

    @property
    def sign(self) -> int:
        """What to multiply an output by, so that larger is better."""
        return -1 if self.minimize else 1

    @property
    def measures(self) -> tuple[str, ...]:
        """The named outputs that a request asks for."""
        return () if self.objective is None else (self.objective,)

    def task(self) -> Task:
        features = self.covariates.features
        return Task(self.name, self.alternatives, features, bounds=self.bounds, keeps_outputs=True)

    def to_dict(self) -> dict[str, Any]:
        """Return what a checkpoint must agree with, as JSON gives it back."""
        content = {
            "task": self.name,
            "alternatives": self.alternatives,
            "covariates": self.covariates.features.to_dict()["covariates"],
            "population": self._fingerprint(),
            "delta": self.delta,
            "alpha": self.alpha,
            "confidence": self.confidence,
            "minimize": self.minimize,
            "bounds": self.bounds,
            "paired": self.paired,
            "objective": self.objective,
            "rarity": self.rarity,
        }
        return json.loads(json.dumps(content))

    def _fingerprint(self) -> list[str]:
        """Return the means of a fixed sample of the population, to six digits that any machine agrees on."""
        sample = self.covariates.population.draw(_FINGERPRINT, np.random.default_rng(0))
        return [f"{mean:.6g}" for mean in sample.mean(axis=0)]
