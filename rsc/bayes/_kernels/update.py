"""The regression's predictions, and its conjugate update."""

import math

from rsc.bayes._kernels.arrays import Contexts, Floats, Ints, Layout
from rsc.bayes._kernels.compiler import entry, inline


@inline
def preposterior(layout: Layout, root: Floats, x: Floats, arm: int, direction: Floats, out: Floats) -> float:
    """Equation 3, for the covariance root' root. Returns the standard deviation of the outcome."""
    p, variance = len(out), layout.noise_variance
    for i in range(p):
        out[i] = 0.0
    for j in range(p):
        f = direction[j] = predict(layout, root[j], x, arm)
        variance += f * f
        for i in range(p):
            out[i] += f * root[j, i]
    sd = math.sqrt(variance)
    for i in range(p):
        out[i] *= 1.0 / sd
    return sd


@entry
def shrink(layout: Layout, root: Floats, x: Floats, arm: int, direction: Floats, sigma: Floats) -> float:
    """Equation 5 in Potter's square-root form, in place. Fills sigma and returns the outcome's deviation."""
    sd = preposterior(layout, root, x, arm, direction, sigma)
    scale = 1.0 / (sd + math.sqrt(layout.noise_variance))
    for j in range(len(sigma)):
        step = scale * direction[j]
        for i in range(len(sigma)):
            root[j, i] -= step * sigma[i]
    return sd


@inline
def predict(layout: Layout, theta: Floats, x: Floats, arm: int) -> float:
    total = 0.0
    for c in range(layout.start[0]):
        total += theta[c] * x[layout.column[c]]
    for c in range(layout.start[arm], layout.start[arm + 1]):
        total += theta[c] * x[layout.column[c]]
    return total


@inline
def predict_own(layout: Layout, theta: Floats, x: Floats, arm: int) -> float:
    total = 0.0
    for c in range(layout.start[arm], layout.start[arm + 1]):
        total += theta[c] * x[layout.column[c]]
    return total


@inline
def line_value(start: Ints, contexts: Contexts, kind: int, line: int, vector: Floats) -> float:
    arm = contexts.lines[kind, line]
    total = 0.0
    for c in range(start[arm], start[arm + 1]):
        total += contexts.own[kind, c] * vector[c]
    return total
