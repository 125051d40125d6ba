"""Checks of the arguments that several public functions share.

Each check returns its argument in the form that the library works with, or raises a ValueError that says
what is wrong. `name` is what the message calls the argument.
"""

import inspect
import os
import reprlib
from collections import Counter
from collections.abc import Iterable
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from rsc import _limits

Label = str | int | float | bool | tuple[Any, ...]
Seed = int | np.random.Generator | np.random.SeedSequence | None

TARGETS = ("average", "worst")


def _is_whole(value: Any) -> bool:
    if isinstance(value, float):
        return value.is_integer()
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, or explain why it is not a whole number of at least `least`."""
    if not _is_whole(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a float, or explain why it is not positive and finite."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text such as "False" would be true, so it is refused."""
    is_scalar = isinstance(value, Real) or getattr(value, "shape", None) == ()
    if not is_scalar or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def workers(value: Any) -> int | None:
    """Return a number of workers as joblib counts them. None leaves the choice to joblib's settings."""
    if value is None:
        return None
    if not _is_whole(value) or value == 0:
        raise ValueError(f"workers must be a whole number, or -1 for one on each core, not {value!r}")
    return int(value)


def share(name: str, value: Any, least: float = 0) -> float:
    """Return `value` as a float, if it lies strictly between `least` and 1."""
    if not isinstance(value, Real) or not least < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between {least:g} and 1, not {value!r}")
    return float(value)


def finite(name: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return `value` as a fresh, C-ordered array of finite floats, of this shape if one is given.

    That is also the one type of array for which the Bayesian kernels are compiled.
    """
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numeric, not {reprlib.repr(value)}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must be of shape {shape}, not {array.shape}")
    return array


def probabilities(name: str, value: Any, count: int) -> np.ndarray:
    """Return `value` as an array of `count` probabilities that sum to 1."""
    shares = finite(name, value, (count,))
    if shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"{name} must be shares that sum to 1")
    return shares


def bounds(value: Any) -> tuple[float, float] | None:
    """Return the limits of a simulator's outputs, if there are any."""
    if value is None:
        return None
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        low, high = value
        if isinstance(low, Real) and isinstance(high, Real) and 0 < float(high) - float(low) < np.inf:
            return float(low), float(high)
    raise ValueError(f"bounds must be two finite numbers (low, high) with low < high, not {value!r}")


def simulator(value: Any) -> Any:
    """Return `value` if it is a function, unless it plainly takes the arguments of a single run."""
    if not callable(value):
        raise ValueError(f"simulate must be a function simulate(alternative, x, n, rng), not {value!r}")
    if not accepts(value, 4) and accepts(value, 3):
        raise ValueError(
            "simulate must be a function simulate(alternative, x, n, rng), but it takes three arguments. "
            "If it does one run, as run(alternative, x, seed), pass rsc.per_run(run)"
        )
    return value


def accepts(function: Any, count: int) -> bool:
    """Tell whether a function takes this many arguments. If it has no signature, assume that it does."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def checkpoint(value: Any) -> Path:
    """Return a checkpoint's absolute path, since a simulator may change the working folder."""
    if not isinstance(value, str | os.PathLike) or Path(value).is_dir():
        raise ValueError(f"checkpoint must be the path of a file, not {value!r}")
    return Path(value).absolute()


def generator(rng: Any, *, spawning: bool = False) -> np.random.Generator:
    """Return the Generator that `rng` stands for; with `spawning`, one that can start child streams."""
    if isinstance(rng, np.random.RandomState):  # as default_rng itself does from NumPy 2.2
        rng = rng._bit_generator
    try:
        made = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed, such as 1, or a numpy Generator, not {rng!r}") from None
    if spawning and made.bit_generator.seed_seq is None:  # it came from a RandomState
        return np.random.default_rng(made.integers(2**32, size=4))
    return made


def error_probability(alpha: Any, k: int) -> float:
    """Return alpha if the target 1 - alpha is one that guessing among k alternatives misses."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < (k - 1) / k:
        raise ValueError(
            f"1 - alpha must lie strictly between 1/k = {1 / k:.4g} and 1, but alpha is {alpha!r}. "
            "alpha is the chance of a wrong selection, such as 0.05"
        )
    return float(alpha)


def one_of(name: str, value: Any, options: Iterable[str]) -> str:
    """Return `value` if it is among `options`."""
    allowed = list(options)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed)}, not {value!r}")
    return value


def label(value: Any, what: str, depth: int = 1) -> Label:
    """Return `value` as Python data that a JSON file can hold. A named tuple keeps its type until then."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple | list):
        _limits.require("levels of nesting in a label", depth, f"a label in {what}")
        parts = [label(part, what, depth + 1) for part in value]
        make_tuple = getattr(value, "_make", tuple)  # a named tuple has _make
        return make_tuple(parts)
    is_finite_float = isinstance(value, float) and isfinite(value)
    if isinstance(value, str | int) or is_finite_float:
        return value
    raise ValueError(f"{what} must be strings, finite numbers or tuples of those, not {value!r}")


def plain(value: Label) -> Label:
    """Return a label as a saved file gives it back: a named tuple loses its names."""
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value


def alternatives(values: Any) -> tuple[Label, ...]:
    """Return the alternatives' labels, if there are at least two and no two are the same."""
    if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
        raise ValueError(f"alternatives must be a list of labels, such as ['a', 'b'], not {values!r}")
    values = _limits.listed("alternatives", values, "the list of alternatives", "Screen them first")
    labels = tuple(label(value, "alternatives") for value in values)
    if len(labels) < 2:
        raise ValueError(f"there must be at least two alternatives, not {len(labels)}")
    if len(set(labels)) < len(labels):
        twice = [value for value, count in Counter(labels).items() if count > 1]
        raise ValueError(f"duplicate alternatives: {listing(twice)}")
    return labels


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Spell out the first few values for an error message."""
    items = []
    for value in values:
        if isinstance(value, np.generic):
            value = value.item()
        items.append(repr(value))
    text = ", ".join(items[:most])
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text
