"""The expected gain from choosing among lines after seeing a normal variable."""

import numpy as np
from numpy.typing import ArrayLike

from rsc._validation import finite
from rsc.bayes._kernels import envelope
from rsc.bayes._kernels.arrays import Floats


def log_h(a: ArrayLike, b: ArrayLike) -> float | Floats:
    """The logarithm of h(a, b) = E max(a + bZ) - max(a), where Z is standard normal.

    Chapter 15 derives h from the upper envelope of the lines. The logarithm stays accurate where h itself
    would underflow, and is minus infinity when all the slopes are equal.

    Parameters
    ----------
    a, b : array_like, shape (..., n)
        The intercepts and slopes of n lines, in any order. Leading axes are broadcast.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from rsc.bayes import log_h
    >>> round(log_h([0, -40], [0, 1]), 6)
    -808.298568
    """
    a, b = finite("a", a), finite("b", b)
    if a.ndim == 0 or b.ndim == 0 or a.shape[-1] != b.shape[-1] or a.shape[-1] == 0:
        raise ValueError(
            f"a and b must have one entry for each of one or more lines, not shapes {a.shape} and {b.shape}"
        )
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise ValueError(
            f"the leading axes of a and b must broadcast, but their shapes are {a.shape} and {b.shape}"
        ) from None
    a, b = (np.broadcast_to(array, shape).reshape(-1, shape[-1]) for array in (a, b))
    # h is homogeneous. Scaling by a power of two is exact, and keeps differences and products in range.
    _, power = np.frexp(np.abs(b).max(axis=1, keepdims=True))
    a = np.ldexp(a, -power.clip(min=0))  # shrink before taking differences, but enlarge after
    with np.errstate(over="ignore"):
        a = np.maximum(np.ldexp(a - a.max(axis=1, keepdims=True), -power.clip(max=0)), -1e300)
    out = np.empty(len(a))
    envelope.log_h(np.ascontiguousarray(a), np.ascontiguousarray(np.ldexp(b, -power)), out)
    out += power[:, 0] * np.log(2)
    return out.reshape(shape[:-1]) if len(shape) > 1 else float(out[0])
