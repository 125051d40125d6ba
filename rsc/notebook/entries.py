"""Line up the arguments of a check as a table, with a row for each entry and a column for each argument."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Labeled: TypeAlias = pd.Series | pd.DataFrame

_SIGNED = ("value", "expected")  # every other argument is an error or a tolerance


def line_up(claim: str, **arguments: Any) -> pd.DataFrame:
    """Match labeled arguments by label and others by position. The index names each entry in words."""
    model = _label_source(list(arguments.values()))
    arrays = {}
    for name, argument in arguments.items():
        aligned = _align(claim, name, argument, model)
        arrays[name] = _numbers(claim, name, aligned)
    shape = _common_shape(claim, arrays)

    if model is not None and model.shape == shape:
        axes = model.axes
    else:
        axes = [pd.RangeIndex(1, length + 1) for length in shape]
    labels = [_entry_label(axes, position) for position in np.ndindex(shape)]

    columns = {}
    for name, array in arrays.items():
        columns[name] = np.broadcast_to(array, shape).ravel()
    return pd.DataFrame(columns, index=labels)


def _label_source(arguments: list[Any]) -> Labeled | None:
    """Return the argument whose labels the others follow: the first DataFrame, or else the first Series."""
    for kind in (pd.DataFrame, pd.Series):
        for argument in arguments:
            if isinstance(argument, kind):
                return argument
    return None


def _align(claim: str, name: str, argument: Any, model: Labeled | None) -> Any:
    """Put a labeled argument in the order of the model's labels."""
    if model is None or not isinstance(argument, Labeled):
        return argument

    if argument.ndim == model.ndim:
        for axis, model_axis in zip(argument.axes, model.axes, strict=True):
            if not _same_labels(axis, model_axis):
                raise ValueError(f"{claim}: the labels of {name} do not match those of the other arguments")
        return argument.reindex_like(model)

    # A Series beside a DataFrame has a number for each column, or for each row.
    if _same_labels(argument.index, model.columns):
        return argument.reindex(model.columns)
    if _same_labels(argument.index, model.index):
        return argument.reindex(model.index).to_frame()
    return argument


def _same_labels(axis: pd.Index, other: pd.Index) -> bool:
    """Whether two axes are the same, or can be made so by reordering."""
    if axis.equals(other):
        return True
    return axis.is_unique and other.is_unique and set(axis) == set(other)


def _numbers(claim: str, name: str, argument: Any) -> np.ndarray:
    # An Estimate is a tuple, so its standard error would be checked as a second entry.
    if isinstance(argument, tuple) and hasattr(argument, "se"):
        raise ValueError(f"{claim}: {name} is an Estimate. Pass its value and its se separately")
    try:
        array = np.asarray(argument, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{claim}: {name} must be numbers, not {type(argument).__name__}") from None
    if array.size == 0:
        raise ValueError(f"{claim}: {name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{claim}: {name} holds NaN or infinity")
    if name not in _SIGNED and (array < 0).any():
        raise ValueError(f"{claim}: {name} is negative")
    return array


def _common_shape(claim: str, arrays: dict[str, np.ndarray]) -> tuple[int, ...]:
    """Return the shape that all arguments broadcast to, if one of them has it.

    Otherwise a column set against a row would compare every pair.
    """
    shapes = {name: array.shape for name, array in arrays.items()}
    mismatch = ValueError(f"{claim}: the shapes do not match: {shapes}")
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise mismatch from None
    if shape not in shapes.values():
        raise mismatch
    return shape


def _entry_label(axes: Sequence[pd.Index], position: tuple[int, ...]) -> str:
    """Name an entry by its labels. A bare number takes the name of its level, as in "k = 5, ts"."""
    words = []
    for axis, place in zip(axes, position, strict=True):
        key = axis[place]
        parts = key if isinstance(key, tuple) else (key,)
        level_names = list(axis.names)
        if len(level_names) != len(parts):  # the labels are tuples on an axis of one level
            level_names = [None] * len(parts)
        for part, level_name in zip(parts, level_names, strict=True):
            word = f"{part:g}" if isinstance(part, float) else str(part)
            if level_name is not None and not isinstance(part, str):
                word = f"{level_name} = {word}"
            words.append(word)
    return ", ".join(words)
