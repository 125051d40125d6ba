"""Pooling weak evidence: a fault may touch one cell, one alternative, one point, or everything."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

LEVEL = 0.002  # of each test, for all of its groups together
_LEAST_SKEWNESS = 0.01  # a gamma law with this skewness stands for the normal one


def worst_group(
    groupings: Iterable[np.ndarray], terms: np.ndarray, p_value: Callable[..., np.ndarray]
) -> np.ndarray | None:
    """Return the members of the most significant group, if it is significant after Bonferroni's correction.

    A grouping gives each item a number, or -1 to leave it out. `terms` has a column for each item, and
    `p_value` gets the groups' sums of each row.
    """
    usable = [labels for labels in groupings if (labels >= 0).any()]
    least_p = LEVEL
    worst = None
    for labels in usable:
        numbers, sums = _sums_by_group(labels, terms)
        p = p_value(*sums) * len(numbers) * len(usable)
        if (p < least_p).any():
            least_p = np.nanmin(p)
            worst = labels == numbers[np.nanargmin(p)]
    return worst


def _sums_by_group(labels: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the numbers of the groups that have members, and their sums of each row of `terms`."""
    members = np.flatnonzero(labels >= 0)
    if len(members) < len(labels):
        labels = labels[members]
        terms = terms[:, members]
    numbers = np.flatnonzero(np.bincount(labels))
    return numbers, [np.bincount(labels, row)[numbers] for row in terms]


def worst_member(group: np.ndarray, scores: np.ndarray) -> int:
    """Return the position of the group's highest score."""
    return int(np.where(group, scores, -np.inf).argmax())


def upper_tail(excess: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Return the chance that a sum exceeds its mean by this much, from the gamma law with its cumulants.

    Antithetic pairs are sound, and make every term appear twice. So the law is that of such a sum.
    """
    skewness = np.maximum(2**0.5 * third / variance**1.5, _LEAST_SKEWNESS)
    shape = 4 / skewness**2
    value = shape + excess * np.sqrt(shape / (2 * variance))
    return special.gammaincc(shape, np.maximum(value, 0))
