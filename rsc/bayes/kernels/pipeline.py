"""How the pending outcomes will move the belief's mean.

Each moves it by its own sigma times an independent normal variable. So together they move it by a normal
vector with the covariance sum sigma sigma', which takes at most p normal variables to draw, however many
subjects are pending. `first` is the first coefficient whose move matters.
"""

import math

from numpy.random import Generator

from rsc.bayes.kernels.arrays import ContextTable, Floats, Ints, Workspace
from rsc.bayes.kernels.compiler import inline
from rsc.bayes.kernels.update import copy, line_value


@inline
def factor_pipeline(pending: Floats, first: int, work: Workspace) -> int:
    """Fill the first rows of work.factor with a square root of that covariance, and return their number."""
    n, p = pending.shape
    if n <= p - first:  # the sigmas are such a root already, and are few enough
        for subject in range(n):
            copy(pending[subject], work.factor[subject], first)
        return n
    for i in range(first, p):
        for j in range(first, i + 1):
            total = 0.0
            for subject in range(n):
                total += pending[subject, i] * pending[subject, j]
            work.spread[i, j] = total
            work.spread[j, i] = total
    return _cholesky(work.spread, first, work.factor)


@inline
def _cholesky(matrix: Floats, first: int, factor: Floats) -> int:
    """Cholesky's method with pivoting, since the matrix is often singular. It uses the matrix up."""
    p = len(matrix)
    largest = 0.0
    for i in range(first, p):
        largest = max(largest, matrix[i, i])

    for rank in range(p - first):
        pivot = first
        for i in range(first, p):
            if matrix[i, i] > matrix[pivot, pivot]:
                pivot = i
        if matrix[pivot, pivot] <= 1e-14 * largest:  # the rest is rounding error
            return rank
        scale = 1.0 / math.sqrt(matrix[pivot, pivot])
        for i in range(first, p):
            factor[rank, i] = matrix[pivot, i] * scale
        for i in range(first, p):
            for j in range(first, p):
                matrix[i, j] -= factor[rank, i] * factor[rank, j]
    return p - first


@inline
def draw_mean(mean: Floats, first: int, rank: int, rng: Generator, work: Workspace) -> None:
    """Fill work.theta with a draw of what the mean will be, once the pipeline has reported."""
    copy(mean, work.theta, first)
    for row in range(rank):
        z = rng.standard_normal()
        for i in range(first, len(mean)):
            work.theta[i] += z * work.factor[row, i]


@inline
def fill_moments(
    start: Ints, contexts: ContextTable, kind: int, mean: Floats, rank: int, work: Workspace, out: Floats
) -> None:
    """Write the covariance of one kind's intercepts over the pipeline, and in the last row their mean."""
    loadings = work.loadings
    for i in range(contexts.n_lines[kind]):
        out[-1, i] = line_value(start, contexts, kind, i, mean)
        for row in range(rank):
            loadings[i, row] = line_value(start, contexts, kind, i, work.factor[row])
        for j in range(i + 1):
            covariance = 0.0
            for row in range(rank):
                covariance += loadings[i, row] * loadings[j, row]
            out[i, j] = covariance
            out[j, i] = covariance
