"""Where blocks run: in this process, or on a pool of workers."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Self

from rsc import _validation
from rsc.engine.blocks import Block
from rsc.engine.calls import Simulator, run_block
from rsc.engine.tally import Result

_PATIENCE = 0.02  # seconds of simulation for which finished requests may wait to be reduced together


class Runner(ExitStack):
    """A context that runs one simulator's blocks, round after round. `jobs` of them run at a time.

    It is an ExitStack so that leaving it stops the workers' unfinished blocks. It can be entered again.
    """

    def __init__(self, simulate: Simulator, workers: int | None) -> None:
        super().__init__()
        self._simulate = _validation.simulator(simulate)
        self._pool = None
        workers = _validation.workers(workers)
        # With no number, the user may have configured joblib. Nobody can have, if it was never imported.
        if workers != 1 and (workers is not None or "joblib" in sys.modules):
            from rsc.engine.workers import Pool

            self._pool = Pool.of(workers)
        self.jobs = 1 if self._pool is None else self._pool.jobs

    def __enter__(self) -> Self:
        if self._pool is not None:
            self.enter_context(self._pool.parallel)
        return self

    def results(self, blocks: Iterable[Block], promptly: bool = False) -> Iterator[Result]:
        """Yield results as they finish. After an error, blocks under way finish and no more start.

        With `promptly`, each result is of one request, as a checkpoint needs. In this process it then comes
        before the next request begins.
        """
        patience = 0 if promptly else _PATIENCE
        if self._pool is not None:
            return self.enter_context(closing(self._pool.results(self._simulate, blocks, patience)))
        return self._results_here(blocks, patience)

    def _results_here(self, blocks: Iterable[Block], patience: float) -> Iterator[Result]:
        for block in blocks:
            yield from run_block(self._simulate, block, patience)
