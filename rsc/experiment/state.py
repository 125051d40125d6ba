"""An experiment's whole state: its settings, its procedure on the engine, and what it has been told."""

from typing import Any

import numpy as np

from rsc.diagnostics.monitor import AssumptionMonitor
from rsc.engine.core import Engine
from rsc.engine.streams import RootSeed
from rsc.engine.tally import Tally
from rsc.experiment.memory import Memory
from rsc.experiment.settings import Settings
from rsc.experiment.told_runs import ToldRuns


class ExperimentState:
    def __init__(self, settings: Settings, seed: RootSeed | None = None) -> None:
        self.settings = settings
        self.procedure = settings.new_procedure()
        self.engine = Engine(self.procedure, settings.task(), AssumptionMonitor(self.procedure), seed)
        self.batches: list[str] = []  # fingerprints of the tables that were told
        self.memory = Memory()  # by which their rows are recognized in a later table
        self.told: list[list[int]] = []  # the numbered replications that were told, as [first, last + 1]
        self.register = ToldRuns()

    def were_told(self, replications: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.ravel(self.told), replications, side="right") % 2 == 1

    def mark_told(self, replications: np.ndarray) -> None:
        """Add these to the intervals of told numbers. An end that two intervals share joins them."""
        ends = np.setxor1d(np.setxor1d(replications, replications + 1), np.ravel(self.told).astype(np.int64))
        self.told = ends.reshape(-1, 2).tolist()

    def findings(self) -> dict[str, str]:
        """Return what the outputs so far say against the guarantee, by kind."""
        self.engine.monitor.review(self.engine)
        return self.engine.monitor.findings

    def continues(self, earlier: "ExperimentState") -> bool:
        """Whether this could be `earlier` with more outputs."""
        ours = self.engine.tallies
        theirs = earlier.engine.tallies
        if self.batches[: len(earlier.batches)] != earlier.batches:
            return False
        if any(tally.samples for tally in theirs[len(ours) :]):
            return False
        return all(map(_extends, ours, theirs))

    def to_dict(self) -> dict[str, Any]:
        content = self.settings.to_dict() | self.engine.to_dict()
        content["setup"] = self.procedure.setup()
        content["batches"] = self.batches
        content["told"] = self.told
        if self.memory.traces:
            content["memory"] = self.memory.to_dict()
        if self.register.name:
            content["run_list"] = self.register.to_dict()
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "ExperimentState":
        state = cls(Settings.from_dict(content))
        state.procedure.restore(content["setup"])
        state.engine.restore(content)
        if not state.engine.tallies:
            raise ValueError("it has no first stage")
        state.batches = [str(fingerprint) for fingerprint in content["batches"]]
        state.told = [[int(first), int(end)] for first, end in content.get("told", [])]
        if "memory" in content:
            state.memory = Memory.from_dict(content["memory"])
        if "run_list" in content:
            state.register = ToldRuns.from_dict(content["run_list"])
        return state


def _extends(later: Tally, earlier: Tally) -> bool:
    """Whether each request has more outputs in `later`, or else the very same."""
    if later.summaries.shape != earlier.summaries.shape:
        return not earlier.samples
    same = (later.summaries == earlier.summaries).all(axis=1)
    return bool((same | (later.counts > earlier.counts)).all())
