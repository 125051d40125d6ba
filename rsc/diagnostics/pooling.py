"""Pooling weak evidence: a fault may touch one cell, one alternative, one point, or everything."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

LEVEL = 0.002  # of each test, for all of its groups together


def worst_group(
    groupings: Iterable[np.ndarray], terms: np.ndarray, p_value: Callable[..., np.ndarray]
) -> np.ndarray | None:
    """Return the members of the most significant group, if it is significant after Bonferroni's correction.

    A grouping gives each item a number, or -1 to leave it out. `terms` has a column for each item, and
    `p_value` gets the groups' sums of each row.
    """
    tests: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for labels in groupings:
        members = np.flatnonzero(labels >= 0)
        inside, own = (terms, labels) if len(members) == len(labels) else (terms[:, members], labels[members])
        if len(present := np.flatnonzero(np.bincount(own))):
            tests.append((labels, present, np.array([np.bincount(own, row)[present] for row in inside])))
    if not tests:
        return None
    sizes = [len(present) for _, present, _ in tests]
    p = p_value(*np.hstack([sums for *_, sums in tests])) * np.repeat(sizes, sizes) * len(tests)
    if not (p < LEVEL).any():
        return None
    at = int(np.nanargmin(p))
    labels = tests[np.repeat(range(len(tests)), sizes)[at]][0]
    return labels == np.concatenate([present for _, present, _ in tests])[at]


def upper_tail(excess: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Return the chance that a sum exceeds its mean by this much, from the gamma law with its cumulants.

    Antithetic pairs are sound, and make every term appear twice. So the law is that of such a sum.
    """
    shape = 4 / np.maximum(2**0.5 * third / variance**1.5, 0.01) ** 2
    return special.gammaincc(shape, np.maximum(shape + excess * np.sqrt(shape / (2 * variance)), 0))
