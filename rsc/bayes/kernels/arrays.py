"""What the kernels are given, and the memory in which they work.

Notation, for all of `rsc.bayes`:

    k       alternatives. An *arm* is an alternative's position, from 0 to k - 1
    d       features of a subject, which are the columns of the covariates' matrix
    p       coefficients: the s shared ones first, then each alternative's own
    m       contexts, which are the covariates of the future subjects
    c       kinds of context. Two contexts are of one kind if they differ only in the shared terms
    x       (d,) the features of the arriving subject
    mean    (p,) the belief's mean, theta
    root    (p, p) a square root of the belief's covariance: Sigma = root' root
    sigma   (p,) a preposterior standard deviation: one outcome moves the mean by sigma Z
    a, b    the intercepts and slopes of the lines a + bZ, which are the means at one context after that move

The *pipeline* is the subjects who have been allocated, and whose outcomes are pending.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# The ways to score the arms.
EXACT, MONTE_CARLO, THOMPSON, RANDOM = range(4)

# A rule is one record of this type. Its fields are the options of the classes in `rsc.bayes.rules`.
OPTIONS = np.dtype(
    [
        ("method", np.int64),
        ("eta_on", np.int64),
        ("eta_off", np.int64),
        ("epsilon", np.float64),
        ("beta", np.float64),
        ("conditioning", np.bool_),
        ("crn", np.bool_),
        ("centered", np.bool_),
        ("importance", np.bool_),
    ],
    align=True,
)

# Indices this close, relatively, are tied: symmetric arms differ by rounding alone.
TIE = 1e-10

# How many kinds keep their lines while one subject is allocated. It is a power of two.
CACHED_KINDS = 16


class Layout(NamedTuple):
    """The regression: which coefficients enter each alternative's mean, and what they multiply."""

    start: Ints  # (k + 1,) alternative i owns coefficients start[i]:start[i + 1], and start[0] = s
    column: Ints  # (p,) the feature that each coefficient multiplies
    noise_variance: float


class ContextTable(NamedTuple):
    """The m contexts at which the final policy is used, grouped into c kinds."""

    cutoff: Floats  # (m,) Walker's alias table for drawing a context
    alias: Ints  # (m,)
    kind: Ints  # (m,)
    shared: Floats  # (m, s) what multiplies the shared coefficients
    weight: Floats  # (c,) the probability of each kind
    own: Floats  # (c, p) what multiplies the other coefficients; the first s columns are unused
    n_lines: Ints  # (c,) how many of the alternatives' lines are distinct
    lines: Ints  # (c, k) one alternative for each distinct line


class Workspace(NamedTuple):
    """Scratch memory for one thread."""

    scores: Floats  # (k,) the result: the arm with the highest score is allocated
    theta: Floats  # (p,) a draw of the coefficients
    direction: Floats  # (p,) the root times one outcome's regressors
    loadings: Floats  # (k, p) how each line, or each arm, depends on independent normal variables
    rivals: Floats  # (3, k) each arm's lead over Thompson's leader: its mean, its sd and log P(lead > 0)

    # Arms that are alike for the arriving subject share a slot, and their index is computed once.
    slot: Ints  # (k,) each arm's slot
    sigma: Floats  # (k, p) each slot's preposterior standard deviation
    total: Floats  # (k, 2) each slot's sum of gains, as a mantissa and an exponent

    # How the pipeline moves the mean.
    spread: Floats  # (p, p) the covariance of that move
    factor: Floats  # (p, p) a square root of it, in the first rows

    # The contexts of one draw.
    tally: Ints  # (c,) how many are of each kind; all zero between draws
    present: Ints  # (c + 1,) the kinds that were drawn
    shared: Floats  # (s,) the sum of their shared terms

    # A cache of lines. A kind's place in it is its number modulo CACHED_KINDS.
    cached_kind: Ints  # (CACHED_KINDS, k + 1) the kind that each row of `lines` is for, or -1
    lines: Floats  # (CACHED_KINDS, k + 1, k) the slopes for each slot, and in the last row the intercepts
    known_h: Floats  # (CACHED_KINDS, k, 2) h for each slot, as a mantissa and an exponent
    moments: Floats  # (CACHED_KINDS, k + 1, k) the intercepts' covariance, and in the last row their mean


def workspace(layout: Layout, contexts: ContextTable) -> Workspace:
    k = len(layout.start) - 1
    p = len(layout.column)
    kinds = len(contexts.weight)
    return Workspace(
        scores=np.zeros(k),
        theta=np.zeros(p),
        direction=np.zeros(p),
        loadings=np.zeros((k, p)),
        rivals=np.zeros((3, k)),
        slot=np.zeros(k, np.int64),
        sigma=np.zeros((k, p)),
        total=np.zeros((k, 2)),
        spread=np.zeros((p, p)),
        factor=np.zeros((p, p)),
        tally=np.zeros(kinds, np.int64),
        present=np.zeros(kinds + 1, np.int64),
        shared=np.zeros(layout.start[0]),
        cached_kind=np.zeros((CACHED_KINDS, k + 1), np.int64),
        lines=np.zeros((CACHED_KINDS, k + 1, k)),
        known_h=np.zeros((CACHED_KINDS, k, 2)),
        moments=np.zeros((CACHED_KINDS, k + 1, k)),
    )


class TrialInputs(NamedTuple):
    """The random numbers of n simulated trials of T subjects."""

    truth: Floats  # (n, p) the true coefficients
    features: Floats  # (n, T, d) the subjects' features, from which their outcomes come
    seen: Floats  # (n, T, d) those features as the experimenter sees them, which may be binned
    noise: Floats  # (n, T)


class TrialResults(NamedTuple):
    """What n simulated trials of T subjects leave behind, and the memory in which they run."""

    cost: Floats  # (n, sizes) the opportunity cost at each of the sample sizes asked for
    final: Floats  # (n, p) the last posterior mean
    arms: Ints  # (n, T, rules) the allocation, then what each other rule would have chosen
    scores: Floats  # (n, T, k) the allocating rule's scores, kept only if there are other rules
    means: Floats  # (T + 1, p) the posterior mean given the first t outcomes
    sigmas: Floats  # (T + 1, p) each subject's preposterior standard deviation; the last row is scratch
    roots: Floats  # (2, p, p) the root given all subjects so far, and given those who have reported
