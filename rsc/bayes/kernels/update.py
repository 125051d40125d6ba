"""The regression's predictions, and its conjugate update. The equations are those of Alban et al."""

import math

from rsc.bayes.kernels.arrays import ContextTable, Floats, Ints, Layout
from rsc.bayes.kernels.compiler import entry, inline


@inline
def copy(source: Floats, target: Floats, first: int) -> None:
    """target[first:] = source[first:], which numba cannot do without its runtime."""
    for i in range(first, len(source)):
        target[i] = source[i]


@inline
def clear(vector: Floats) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@inline
def predict(layout: Layout, theta: Floats, x: Floats, arm: int) -> float:
    """An arm's mean for a subject with features x, if the coefficients are theta."""
    total = 0.0
    for c in range(layout.start[0]):
        total += theta[c] * x[layout.column[c]]
    for c in range(layout.start[arm], layout.start[arm + 1]):
        total += theta[c] * x[layout.column[c]]
    return total


@inline
def predict_own(layout: Layout, theta: Floats, x: Floats, arm: int) -> float:
    """The same without the shared terms, which cancel when arms are compared."""
    total = 0.0
    for c in range(layout.start[arm], layout.start[arm + 1]):
        total += theta[c] * x[layout.column[c]]
    return total


@inline
def line_value(start: Ints, contexts: ContextTable, kind: int, line: int, vector: Floats) -> float:
    """A line's own terms at one kind of context, times a vector of coefficients."""
    arm = contexts.lines[kind, line]
    total = 0.0
    for c in range(start[arm], start[arm + 1]):
        total += contexts.own[kind, c] * vector[c]
    return total


@inline
def preposterior(
    layout: Layout, root: Floats, x: Floats, arm: int, direction: Floats, sigma: Floats
) -> float:
    """Fill sigma by Equation 3, and return the standard deviation of the outcome.

    For the regressors u, `direction` is left holding root u, and sigma is root' root u over that deviation.
    """
    p = len(sigma)
    variance = layout.noise_variance
    clear(sigma)
    for j in range(p):
        loading = predict(layout, root[j], x, arm)
        direction[j] = loading
        variance += loading * loading
        for i in range(p):
            sigma[i] += loading * root[j, i]
    sd = math.sqrt(variance)
    for i in range(p):
        sigma[i] *= 1.0 / sd
    return sd


@entry
def shrink(layout: Layout, root: Floats, x: Floats, arm: int, direction: Floats, sigma: Floats) -> float:
    """Update the root in place for one outcome, by Equation 5 in Potter's square-root form.

    It fills sigma, and returns the standard deviation of the outcome, as `preposterior` does.
    """
    p = len(sigma)
    sd = preposterior(layout, root, x, arm, direction, sigma)
    scale = 1.0 / (sd + math.sqrt(layout.noise_variance))
    for j in range(p):
        step = scale * direction[j]
        for i in range(p):
            root[j, i] -= step * sigma[i]
    return sd
