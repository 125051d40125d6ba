"""The clock that the benchmarks share."""

import time
from collections.abc import Callable

import numpy as np


def race(*tasks: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each task's least CPU time. They take turns, so that a busy machine slows them alike."""
    times = np.empty((rounds, len(tasks)))
    for turn, which in np.ndindex(times.shape):
        start = time.process_time()
        tasks[which]()
        times[turn, which] = time.process_time() - start
    return times.min(axis=0).tolist()
