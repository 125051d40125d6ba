"""The adapter for a simulator that takes a seed and gives one result a call."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rsc import _validation
from rsc.engine.calls import Simulator
from rsc.engine.streams import take_seeds

__all__ = ["per_run"]

Run = Callable[[Any, dict[str, Any], int], Any]
Measure = str | int | Callable[[Any], Any] | None


def per_run(run: Run, measure: Measure = None) -> Simulator:
    """Make a simulator for `select`, `audit` and `learn` from a function that does one run (chapter 23).

    No seed is used twice in an experiment, except that alternatives share theirs where runs are paired: under
    the two paired procedures, and by default in `audit` and `learn`. The seeds follow from the experiment's
    ``rng``, whatever the number of workers. If a run fails, the error gives its seed.

    Parameters
    ----------
    run : callable
        ``run(alternative, x, seed)`` does one whole run, where x is a dict from the covariates' names to
        their values. It must take all of its randomness from the seed, an int from 1 to 2^31 - 2. It may
        seed a global generator, as ``ciw.seed`` does, unless you have asked joblib for threads.
    measure : str, int or callable, optional
        The number to use, if the result holds several: its key, column or attribute, its position, or a
        function of the result.

    Returns
    -------
    callable
        ``simulate(alternative, x, n, rng)``. Called by hand, it draws n distinct seeds from ``rng``.

    Examples
    --------
    >>> import random, rsc; from scipy import stats
    >>> def run(cashiers, x, seed):
    ...     wait = random.Random(seed).gauss(x["customers"] / cashiers, 1)
    ...     return {"wait": wait, "cost": 10 * cashiers + wait}
    >>> shops = rsc.Covariates({"customers": stats.uniform(5, 30)})
    >>> simulate = rsc.per_run(run, measure="cost")
    >>> design = rsc.designs.extreme(shops)
    >>> policy = rsc.select(simulate, [1, 2], design, shops, delta=1, minimize=True, rng=1)
    >>> policy.choose({"customers": [10, 30]}).tolist()
    [1, 2]
    """
    if not callable(run) or not _validation.accepts(run, 3):
        raise ValueError(
            f"run must be a function run(alternative, x, seed), not {run!r}. One that takes "
            "(alternative, x, n, rng) needs no adapter"
        )
    if isinstance(measure, bool) or not (
        isinstance(measure, str | int | np.integer | None) or callable(measure)
    ):
        raise ValueError(
            f"measure must be one name, a position or a function of the run's result, not {measure!r}. "
            "To weigh several measures, give a function that returns their total"
        )
    return _PerRun(run, measure)


@dataclass(frozen=True)
class _PerRun:
    run: Run
    measure: Measure

    def __call__(self, alternative: Any, x: dict[str, Any], n: int, rng: _validation.Seed) -> np.ndarray:
        outputs = np.empty(_validation.whole_number("n", n, 0))
        for i, seed in enumerate(take_seeds(_validation.generator(rng), len(outputs))):
            try:
                outputs[i] = _measured(self.run(alternative, dict(x), seed), self.measure)
            except Exception as error:
                error.add_note(f"The run had the seed {seed}")
                raise
        return outputs


def _measured(result: Any, measure: Measure) -> float:
    if measure is None or result is None:
        value = result
    else:
        value = measure(result) if callable(measure) else _part(result, measure)
    if isinstance(value, np.ndarray | pd.Series) and value.size == 1:
        value = np.nan if np.ma.is_masked(value) else value.item()
    if isinstance(value, Real | Decimal | np.bool_) and isfinite(number := float(value)):
        return number
    found = "the run returned" if measure is None or result is None else "the run's measure is"
    if value is None or isinstance(value, Real | Decimal | str | bytes):
        raise ValueError(f"{found} {reprlib.repr(value)}, not a finite number")
    if measure is None and (names := _names(result)):
        how = f"Name one of {_validation.listing(names)}, as in rsc.per_run(run, measure={names[0]!r})"
    else:
        how = "Give as measure a function that makes one number of the result, such as a mean"
        how += ", or that number's position" * (measure is None)
    raise ValueError(f"{found} a {type(value).__name__}, not one number. {how}")


def _part(result: Any, measure: str | int) -> Any:
    names = _names(result)
    if isinstance(result, Mapping | pd.Series | pd.DataFrame):
        if measure in names:  # never an attribute: a Series without "size" or "mean" has both
            return result[measure]
    elif isinstance(measure, str):
        if measure in names and isinstance(result, np.ndarray | np.void):
            return result[measure]
        if hasattr(result, measure) and not isinstance(result, np.ndarray | np.generic | Real):
            return getattr(result, measure)
    elif isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim):
        if -len(result) <= measure < len(result):
            return result[measure]
    has = f"It has {_validation.listing(names)}" if names else f"It is {reprlib.repr(result)}"
    raise ValueError(f"the run's result has no measure {measure!r}. {has}")


def _names(result: Any) -> list[Any]:
    """Return the names of a result's measures, as far as they can be told."""
    if isinstance(result, Mapping | pd.Series | pd.DataFrame):
        return list(result.keys())
    if isinstance(result, np.ndarray | np.void):
        return list(result.dtype.names or ())
    names = getattr(result, "_fields", None) or getattr(result, "__dataclass_fields__", None)
    return [name for name in names or getattr(result, "__dict__", ()) if not name.startswith("_")]
