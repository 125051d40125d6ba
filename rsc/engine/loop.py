"""The loop that runs any method on a Python simulator: ask, simulate, tell, until done or out of budget."""

from collections.abc import Iterator
from contextlib import nullcontext
from math import inf

from rsc.engine.blocks import Block, blocks
from rsc.engine.checkpoints import Checkpoint, Recorder
from rsc.engine.core import Engine
from rsc.engine.progress import Progress
from rsc.engine.runner import Runner
from rsc.engine.warning import RunWarning


def run(
    engine: Engine,
    runner: Runner,
    progress: Progress,
    *,
    checkpoint: Checkpoint | None = None,
    max_samples: float = inf,
    rounds: float = inf,
) -> bool:
    """Run until the method is done, or has completed so many `rounds`, and return True.

    Return False if the next round would bring the total above `max_samples`. None of it is then started.
    """
    recorder = None
    if checkpoint is not None and checkpoint.path is not None:
        recorder = Recorder(checkpoint)
    with recorder or nullcontext(), runner, progress:
        engine.warn()
        while engine.stage_shown <= rounds and not engine.done:
            tally = engine.ask()
            earlier = engine.samples - tally.samples
            if earlier + tally.size > max_samples:
                return False
            progress.begin(engine.stage_shown, tally, earlier)
            _run_round(engine, runner, progress, recorder)
    return True


def _run_round(engine: Engine, runner: Runner, progress: Progress, recorder: Recorder | None) -> None:
    """Run the round in progress. A warning that the user has made an error waits for the blocks under way."""
    stopped_by: RunWarning | None = None

    def wanted() -> Iterator[Block]:
        for block in blocks(engine, runner.jobs):
            if stopped_by is not None:
                return
            yield block

    for result in runner.results(wanted(), promptly=recorder is not None):
        engine.tell(result)
        if recorder is not None:
            recorder.record(result)
        progress.advance(result)
        if result.output_samples and stopped_by is None:  # the monitor has something new to look at
            try:
                engine.warn()
            except RunWarning as error:
                stopped_by = error
                if runner.jobs == 1:  # nothing is under way, but the rest of a shared block would be
                    break
    if stopped_by is not None:
        raise stopped_by
    engine.warn()
