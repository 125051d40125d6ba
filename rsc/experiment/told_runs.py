"""What an experiment keeps of its run list: the list's name, and the outputs that were told under it."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsc.files import storage


@dataclass(eq=False)
class ToldRuns:
    """The outputs serve only to notice one that has been changed since, so seven digits are enough."""

    name: str | None = None  # it begins each run's identifier, and fixes the seeds
    runs: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # sorted
    outputs: np.ndarray = field(default_factory=lambda: np.empty(0, dtype="<f4"))

    def add(self, runs: np.ndarray, y: np.ndarray) -> None:
        order = np.argsort(runs := np.r_[self.runs, runs], kind="stable")
        with np.errstate(over="ignore"):
            self.runs, self.outputs = runs[order], np.r_[self.outputs, y.astype("<f4")][order]

    def recall(self, runs: np.ndarray) -> np.ndarray:
        """Return the output that was told of each run, or NaN."""
        at = np.searchsorted(self.runs, runs)
        return np.where(np.append(self.runs, -1)[at] == runs, np.append(self.outputs, np.nan)[at], np.nan)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "runs": np.setxor1d(self.runs, self.runs + 1).reshape(-1, 2).tolist(),
            "outputs": storage.pack(self.outputs, "<f4"),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "ToldRuns":
        outputs = storage.unpack(content["outputs"], "<f4")
        ends = np.array(content["runs"], dtype=np.int64).reshape(-1, 2)
        if (
            not re.fullmatch("r[0-9a-f]{8}", content["name"])
            or (np.diff(ends.ravel(), prepend=0) <= 0).any()
            or np.diff(ends).sum() != len(outputs)
        ):
            raise ValueError("its record of the run list is not one that rsc wrote")
        runs = [np.arange(first, end) for first, end in ends]
        return cls(content["name"], np.concatenate([cls().runs, *runs]), outputs)
