"""The highest leverage in a population: exactly where possible, and between certified bounds otherwise."""

from math import prod

import numpy as np

from rsc import _frontend
from rsc.covariates.populations import Observed, Population
from rsc.designs.boxes import MOST_CELLS, Boxes
from rsc.designs.regression import Regression

_MOST_CORNERS = 2**26
_MOST_RELAXATIONS = 64
_MOST_BOXES = 2**17
_MOST_SPLITS = 400
_GAP = 1e-5  # relative, at which subdivision stops
_LOOSE = 2  # a bound this many times the highest leverage found is worth a warning

Found = tuple[np.ndarray, float]  # the best encoded point found, and an upper bound on all leverage


def search(regression: Regression, population: Population) -> tuple[np.ndarray, float, float]:
    """Return the encoded point of highest leverage found, its leverage, and a bound that none exceeds."""
    features = regression.features
    features.require_bounded("the worst-case target")
    if isinstance(population, Observed):
        point, upper = population.rows[regression.leverage(population.rows).argmax()], 0.0
    elif not features.linear:
        point, upper = _subdivide(regression, population)
    else:
        axes = [variable.extremes() for variable in features.variables]
        base, steps = _steps(regression, axes)
        enumerable = prod(map(len, axes)) <= _MOST_CORNERS
        choice, upper = _enumerate(base, steps) if enumerable else _relax(base, steps)
        point = np.array([axis[i] for axis, i in zip(axes, choice, strict=True)])
    lower = float(regression.leverage(point[None])[0])
    return point, lower, max(lower, upper)


def _steps(regression: Regression, axes: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Write each whitened corner as `base` plus one row from each covariate's array of steps."""
    first = np.array([[axis[0] for axis in axes]])
    base, steps = regression.whiten(first)[0], []
    for position, axis in enumerate(axes):
        moved = np.repeat(first, len(axis), axis=0)
        moved[:, position] = axis
        steps.append(regression.whiten(moved) - base)
    return base, steps


def _all_sums(base: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
    sums = base[None]
    for step in steps:
        sums = (sums[:, None] + step).reshape(-1, len(base))
    return sums


def _enumerate(base: np.ndarray, steps: list[np.ndarray]) -> Found:
    """Try every corner as the sum of two halves, since |a + b|^2 over all pairs is one matrix product."""
    sizes = [len(step) for step in steps]
    half = min(range(len(sizes) + 1), key=lambda i: prod(sizes[:i]) + prod(sizes[i:]))
    left, right = _all_sums(base, steps[:half]), _all_sums(0 * base, steps[half:])
    lengths = (right**2).sum(axis=1)
    best = [
        (2 * block @ right.T + lengths).max(axis=1) + (block**2).sum(axis=1)
        for block in np.split(left, range(64, len(left), 64))
    ]
    row = int(np.concatenate(best).argmax())
    column = int((2 * right @ left[row] + lengths).argmax())
    return np.array(np.unravel_index(row * len(right) + column, sizes) if sizes else [], dtype=int), 0.0


def _relax(base: np.ndarray, steps: list[np.ndarray]) -> Found:
    """Climb from many corners for a lower bound, and solve a semidefinite program for an upper one.

    The largest categories are enumerated. Any others have their dummies freed to be 0 or 1 each, which can
    only raise the bound.
    """
    fixed: list[int] = []
    for i in sorted(range(len(steps)), key=lambda i: -len(steps[i])):
        if len(steps[i]) > 2 and prod(len(steps[j]) for j in [*fixed, i]) <= _MOST_RELAXATIONS:
            fixed.append(i)
    halves = np.vstack([step[1:] / 2 for i, step in enumerate(steps) if i not in fixed])
    middles = _all_sums(base + halves.sum(axis=0), [steps[i] for i in fixed])
    upper = max(_semidefinite_bound(np.vstack([middle, halves])) for middle in middles)
    return _climb(base, steps), upper


def _climb(base: np.ndarray, steps: list[np.ndarray], starts: int = 512) -> np.ndarray:
    """Change one covariate at a time, from many random corners, until no change raises the leverage."""
    choice = np.random.default_rng(0).integers([len(step) for step in steps], size=(starts, len(steps)))
    total = base + sum(step[column] for step, column in zip(steps, choice.T, strict=True))
    reached = -np.inf
    while (lengths := (total**2).sum(axis=1)).sum() > reached * (1 + 1e-12):
        reached = lengths.sum()
        for position, step in enumerate(steps):
            total -= step[choice[:, position]]
            choice[:, position] = (2 * total @ step.T + (step**2).sum(axis=1)).argmax(axis=1)
            total += step[choice[:, position]]
    return choice[lengths.argmax()]


def _semidefinite_bound(vectors: np.ndarray, sweeps: int = 300) -> float:
    """Bound max |sum_i s_i v_i|^2 = max s'Qs over signs s.

    For any y, s'Qs = sum(y) + s'(Q - diag y)s <= sum(y) + n * (largest eigenvalue of Q - diag y). The bound
    is valid whatever y is; ascent on the relaxation that replaces signs by unit vectors only makes it tight.
    """
    gram, n = vectors @ vectors.T, len(vectors)
    ascent = gram + 1e-9 * np.trace(gram) * np.eye(n)
    units = np.random.default_rng(0).standard_normal((n, int(np.sqrt(2 * n)) + 2))
    for _ in range(sweeps):
        units = ascent @ units
        units /= np.linalg.norm(units, axis=1, keepdims=True)
    y = np.einsum("ij,ij->i", gram @ units, units)
    return float(y.sum() + n * np.linalg.eigvalsh(gram - np.diag(y))[-1]) * (1 + 1e-12)


def _subdivide(regression: Regression, population: Population) -> Found:
    """Branch and bound, for basis functions: halve every box that might hold a higher leverage."""
    if (boxes := Boxes.covering(regression, population)) is None:
        raise ValueError(
            f"the worst-case target with basis functions handles up to {MOST_CELLS:,} combinations of "
            "categories and discrete values. Use Covariates.from_data, or the average target"
        )
    point, lower, set_aside = boxes.low[0], 0.0, 0.0
    for _ in range(_MOST_SPLITS):
        values = regression.leverage(tried := boxes.probes())
        if values.max() > lower:
            point, lower = tried[values.argmax()], float(values.max())
        bounds = boxes.leverage_bounds()
        live = bounds > lower * (1 + _GAP)
        set_aside = max(set_aside, bounds[~live].max(initial=0))
        if not live.any() or 2 * live.sum() > _MOST_BOXES:
            break
        boxes = boxes[live].halved()
    if not np.isfinite(bounds.max()):
        raise ValueError(
            "the worst-case target needs basis functions that are bounded over the population, and no "
            "bound was found for these"
        )
    upper = float(max(set_aside, bounds.max()))
    if upper > _LOOSE * lower:
        _frontend.warn(
            f"the highest leverage lies between {lower:.4g} and {upper:.4g}, so the worst-case target may "
            f"take up to {upper / lower:,.0f} times the samples that it needs. Centered terms, such as "
            "(year - 2020)**2 for year**2, are bounded more tightly"
        )
    return point, upper
