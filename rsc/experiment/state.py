"""An experiment's whole state: its settings, its procedure on the engine, and what it has been told."""

from typing import Any

from rsc.diagnostics.monitor import AssumptionMonitor
from rsc.engine.core import Engine
from rsc.engine.streams import RootSeed
from rsc.engine.tally import Tally
from rsc.engine.telling import ToldRuns
from rsc.experiment.settings import Settings


class ExperimentState:
    def __init__(self, settings: Settings, seed: RootSeed | None = None) -> None:
        self.settings = settings
        self.procedure = settings.new_procedure()
        self.engine = Engine(self.procedure, settings.task(), AssumptionMonitor(self.procedure), seed)
        self.told = ToldRuns()

    def findings(self) -> dict[str, str]:
        """Return what the outputs so far say against the guarantee, by kind."""
        self.engine.monitor.review(self.engine)
        return self.engine.monitor.findings

    def continues(self, earlier: "ExperimentState") -> bool:
        """Whether this could be `earlier` with more outputs."""
        ours = self.engine.tallies
        theirs = earlier.engine.tallies
        if any(tally.samples for tally in theirs[len(ours) :]):
            return False
        return all(map(_extends, ours, theirs))

    def to_dict(self) -> dict[str, Any]:
        content = self.settings.to_dict() | self.engine.to_dict()
        content["setup"] = self.procedure.setup()
        content["told"] = self.told.to_dict()
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "ExperimentState":
        state = cls(Settings.from_dict(content))
        state.procedure.restore(content["setup"])
        state.engine.restore(content)
        if not state.engine.tallies:
            raise ValueError("it has no first stage")
        state.told = ToldRuns.from_dict(content["told"])
        return state


def _extends(later: Tally, earlier: Tally) -> bool:
    """Whether each request has more outputs in `later`, or else the very same."""
    if later.summaries.shape != earlier.summaries.shape:
        return not earlier.samples
    same = (later.summaries == earlier.summaries).all(axis=1)
    return bool((same | (later.counts > earlier.counts)).all())
