"""The corner of highest leverage, when the model's terms are linear (chapter 6).

Leverage is convex, so over a box it is highest at a corner. In whitened coordinates it is a squared length,
and a corner is a sum of vectors, one for each covariate. So the task is to make that sum as long as possible.

Notation
--------
base     (d,), the whitened corner at which every covariate has its first extreme value
steps    for each covariate, a (values, d) array: what each of its extreme values adds to the base. Row 0 is 0
choice   (p,), which row of its steps each covariate takes
"""

from math import prod

import numpy as np

from rsc.designs.regression import Regression

_MOST_CORNERS = 2**26  # that are all tried
_BLOCK = 64  # rows of the table of corners that are held at once
_MOST_RELAXATIONS = 64
_CLIMBS = 512  # from random corners
_ASCENT_STEPS = 300  # on each relaxation
_ROUNDING = 1 + 1e-12  # a factor larger than rounding error


def search(regression: Regression) -> tuple[np.ndarray, float | None]:
    """Return the best encoded corner found and, unless all were tried, a leverage that none exceeds."""
    axes = [variable.extremes() for variable in regression.features.variables]
    base, steps = _decompose(regression, axes)
    if prod(len(axis) for axis in axes) <= _MOST_CORNERS:
        choice = _try_every_corner(base, steps)
        bound = None
    else:
        choice = _climb(base, steps)
        bound = _bound_every_corner(base, steps)
    corner = [axis[row] for axis, row in zip(axes, choice, strict=True)]
    return np.array(corner), bound


def _decompose(regression: Regression, axes: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the base and the steps, given each covariate's extreme values."""
    first_corner = np.array([[axis[0] for axis in axes]])
    base = regression.whiten(first_corner)[0]
    steps = []
    for position, axis in enumerate(axes):
        moved = np.repeat(first_corner, len(axis), axis=0)
        moved[:, position] = axis
        steps.append(regression.whiten(moved) - base)
    return base, steps


def _all_sums(base: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
    """Return the base plus one row of each array, for every choice. The last array varies fastest."""
    sums = base[None]
    for step in steps:
        sums = (sums[:, None] + step).reshape(-1, len(base))
    return sums


def _squared_lengths(vectors: np.ndarray) -> np.ndarray:
    return (vectors**2).sum(axis=1)


def _try_every_corner(base: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
    """Return the best choice.

    Split the covariates into two groups, so that a corner is a + b, with a from the first and b from the
    second. Over all pairs, |a + b|^2 = |a|^2 + 2 a'b + |b|^2 takes one matrix product.
    """
    if not steps:
        return np.empty(0, dtype=int)
    sizes = [len(step) for step in steps]
    split = min(range(len(sizes) + 1), key=lambda i: prod(sizes[:i]) + prod(sizes[i:]))
    a = _all_sums(base, steps[:split])
    b = _all_sums(np.zeros_like(base), steps[split:])
    b_squared = _squared_lengths(b)

    best_for_each_a = []
    for start in range(0, len(a), _BLOCK):
        block = a[start : start + _BLOCK]
        gains = 2 * block @ b.T + b_squared
        best_for_each_a.append(gains.max(axis=1) + _squared_lengths(block))
    best_a = int(np.concatenate(best_for_each_a).argmax())
    best_b = int((2 * b @ a[best_a] + b_squared).argmax())
    return np.array(np.unravel_index(best_a * len(b) + best_b, sizes))


def _climb(base: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
    """Return a good choice. From many random corners, change one covariate at a time while that gains."""
    sizes = [len(step) for step in steps]
    choices = np.random.default_rng(0).integers(sizes, size=(_CLIMBS, len(steps)))
    corners = base + sum(step[choices[:, position]] for position, step in enumerate(steps))
    leverages = _squared_lengths(corners)
    previous_total = -np.inf
    while leverages.sum() > previous_total * _ROUNDING:
        previous_total = leverages.sum()
        for position, step in enumerate(steps):
            corners -= step[choices[:, position]]
            gains = 2 * corners @ step.T + _squared_lengths(step)
            choices[:, position] = gains.argmax(axis=1)
            corners += step[choices[:, position]]
        leverages = _squared_lengths(corners)
    return choices[leverages.argmax()]


def _bound_every_corner(base: np.ndarray, steps: list[np.ndarray]) -> float:
    """Return a leverage that no corner exceeds.

    The largest categories are enumerated. Every other step is freed to be taken or not, which can only raise
    the bound. A corner is then the middle of the box, plus or minus half of each step.
    """
    largest_first = sorted(range(len(steps)), key=lambda position: -len(steps[position]))
    enumerated = []
    relaxations = 1
    for position in largest_first:
        size = len(steps[position])
        if size > 2 and relaxations * size <= _MOST_RELAXATIONS:
            enumerated.append(position)
            relaxations *= size

    freed = [step[1:] for position, step in enumerate(steps) if position not in enumerated]
    half_steps = np.vstack(freed) / 2
    middles = _all_sums(base + half_steps.sum(axis=0), [steps[position] for position in enumerated])
    return max(_semidefinite_bound(np.vstack([middle, half_steps])) for middle in middles)


def _semidefinite_bound(vectors: np.ndarray) -> float:
    """Bound the greatest |sum of s_i v_i|^2 = s'Qs over signs s, where Q is the Gram matrix of the n rows v.

    For any y, s'Qs = sum(y) + s'(Q - diag y)s <= sum(y) + n * (largest eigenvalue of Q - diag y). The bound
    is valid whatever y is. Ascent on the relaxation that replaces signs by unit vectors only makes it tight.
    """
    n = len(vectors)
    gram = vectors @ vectors.T
    ascent = gram + 1e-9 * np.trace(gram) * np.eye(n)  # the ridge keeps every row off 0
    rank = int(np.sqrt(2 * n)) + 2  # the relaxation has a solution of this rank or less
    units = np.random.default_rng(0).standard_normal((n, rank))
    for _ in range(_ASCENT_STEPS):
        units = ascent @ units
        units /= np.linalg.norm(units, axis=1, keepdims=True)
    y = np.einsum("ij,ij->i", gram @ units, units)
    largest_eigenvalue = np.linalg.eigvalsh(gram - np.diag(y))[-1]
    return float(y.sum() + n * largest_eigenvalue) * _ROUNDING
