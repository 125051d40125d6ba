"""Merging the moments of two samples, without their outputs.

Each field may be a number or an array, so one call merges many pairs of samples.
"""

from typing import Any, NamedTuple


class Moments(NamedTuple):
    """A sample's size, its mean, and its sum of squares about that mean."""

    n: Any
    mean: Any
    squares: Any = 0.0


class HigherMoments(NamedTuple):
    """The same, and the sums of third and fourth powers about the mean."""

    n: Any
    mean: Any
    squares: Any
    cubes: Any
    fourths: Any


def merge(first: Moments | HigherMoments, second: Moments | HigherMoments) -> Moments:
    """Return the moments of two samples taken together. The first may be empty."""
    n = first.n + second.n
    share = second.n / n
    gap = second.mean - first.mean
    between = gap * gap * first.n * share
    return Moments(n, first.mean + gap * share, first.squares + second.squares + between)


def merge_higher(first: HigherMoments, second: HigherMoments) -> HigherMoments:
    """Merge the higher powers too. Each sum is expanded about the new mean, so no large numbers cancel."""
    whole = merge(first, second)
    gap = second.mean - first.mean
    offsets = [-gap * second.n / whole.n, gap * first.n / whole.n]  # each part's mean less the new one
    cubes = 0.0
    fourths = 0.0
    for part, offset in zip([first, second], offsets, strict=True):
        spread = part.n * offset * offset
        cubes += part.cubes + offset * (3 * part.squares + spread)
        fourths += part.fourths + offset * (4 * part.cubes + offset * (6 * part.squares + spread))
    return HigherMoments(*whole, cubes, fourths)
