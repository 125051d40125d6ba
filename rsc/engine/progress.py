"""Telling the user how a round is going, and whether it will take hours."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

from tqdm import tqdm

from rsc import _frontend
from rsc.engine.warning import RunWarning

_PATIENCE = 1.0  # seconds before a progress bar appears unasked
_LONG = 3600.0  # seconds of a round that are worth a warning
_MEASURED = 1.0  # seconds of simulation after which a round's own pace is trusted
_OVERHEAD = 1e-3  # seconds that a call may take apart from its runs
_UNITS = {"years": 365.25 * 86400, "days": 86400, "hours": 3600}
# Even a disabled tqdm would start a thread, and on some systems a process.
_NO_BAR = SimpleNamespace(update=lambda n: None, set_postfix_str=lambda text, refresh: None)


class Progress:
    """Counts finished blocks, for a bar and for a forecast. `jobs` of them run at a time."""

    def __init__(self, show: bool | None, jobs: int) -> None:
        self._show, self._jobs = show, jobs
        self._pace = (0.0, 0.0)  # the least and the most seconds a run that the last round suggests

    def bar(self, **options: Any) -> Any:
        """Return a bar that counts runs. By default a long run shows it if someone is looking."""
        watched = _frontend.is_live() or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if self._show is None else self._show):
            return nullcontext(_NO_BAR)
        return tqdm(unit=" runs", unit_scale=True, delay=0 if self._show else _PATIENCE, **options)

    @contextmanager
    def stage(
        self, number: int, done: int, total: int, title: str = ""
    ) -> Iterator[Callable[[int, int, float], None]]:
        """Give a function that takes a number of requests, their outputs and the simulator's seconds."""
        settled = self._warn_if_long(number, total - done, *self._pace)
        calls, outputs, seconds, longest, slowest, its_outputs = 0, 0, 0.0, 0.0, 0.0, 0

        def pace() -> float:
            """Leave out the part with the longest calls: it may have compiled or loaded something."""
            return (seconds - slowest) / max(outputs - its_outputs, 1)

        def advance(requests: int, n: int, took: float) -> None:
            nonlocal calls, outputs, seconds, longest, slowest, its_outputs, settled
            calls, outputs, seconds = calls + requests, outputs + n, seconds + took
            if took / requests > longest:
                longest, slowest, its_outputs = took / requests, took, n
            shown.update(n)
            if not settled and seconds - slowest > _MEASURED:
                settled = True
                self._warn_if_long(number, total - done - outputs, pace(), pace())

        with self.bar(desc=title or f"Stage {number}", initial=done, total=total) as shown:
            yield advance
        # Quick calls may be nearly all overhead, which the longer blocks of the next round spread thin.
        self._pace = max(pace() - _OVERHEAD * calls / max(outputs, 1), pace() / 100), pace()

    def _warn_if_long(self, number: int, runs: int, least: float, most: float) -> bool:
        low, high = runs * least / self._jobs, runs * most / self._jobs
        if low < _LONG:
            return False
        estimate = f"about {_spoken(high)}" if high < 2 * low else f"{_spoken(low)} to {_spoken(high)}"
        _frontend.warn(
            f"Stage {number} needs {runs:,} more runs, which at the pace so far will take {estimate}. A "
            "second stage shrinks as 1 / delta^2, and workers share it. With a checkpoint you can stop and "
            "go on later",
            RunWarning,
        )
        return True


def _spoken(seconds: float) -> str:
    unit = next((name for name, size in _UNITS.items() if seconds >= 2 * size), "hours")
    count = seconds / _UNITS[unit]
    return f"{count:,.{int(count < 10)}f} {unit}"
