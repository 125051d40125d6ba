"""From a covariate's normal scores to its values, with full precision in both tails.

The value at the score z is the covariate's quantile at Phi(z). Importance sampling works on scores, because
they are standard normal whatever the covariate's distribution is.
"""

import warnings
from collections.abc import Callable
from functools import partial
from math import inf, nextafter

import numpy as np
from scipy import special

from rsc.covariates.populations import Discrete, Marginal, Quantiles, Uniform

_LARGEST_SCORE = 10  # scores are cut off here, at a probability of 1e-23
_TABLE_SIZE = 2**14 + 1
_FAR_TAIL = 1e-12  # a probability this small marks the tail of a count, such as a Poisson one


def has_tail(marginal: Marginal) -> bool:
    """Tell whether a covariate is unbounded. A count may be, though it is listed as far as it matters."""
    if isinstance(marginal, Discrete):
        return bool(marginal.probabilities.min() < _FAR_TAIL)
    return isinstance(marginal, Quantiles) and not marginal.variable.bounded


def score_map(marginal: Marginal) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from scores to values. Far quantiles are slow, so a tail is read from a table."""
    if isinstance(marginal, Discrete) or not has_tail(marginal):
        return partial(_values_at, marginal)

    scores, step = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _TABLE_SIZE, retstep=True)
    table = _values_at(marginal, scores)
    known = np.isfinite(table)  # some scipy distributions cannot go below a probability of 1e-16
    table = np.interp(scores, scores[known], table[known])
    rises = np.diff(table, append=table[-1])

    def interpolate(z: np.ndarray) -> np.ndarray:
        place = (np.clip(z, -_LARGEST_SCORE, _LARGEST_SCORE) + _LARGEST_SCORE) / step
        below = place.astype(int)
        return table[below] + (place - below) * rises[below]

    return interpolate


def move_inside(marginal: Marginal, values: np.ndarray) -> np.ndarray:
    """Move values off the ends of a continuous range, in place.

    Only rounding puts them there, and a term such as log(1 - x) would fail.
    """
    if isinstance(marginal, Uniform):
        low = marginal.low
        high = marginal.high
    elif isinstance(marginal, Quantiles) and marginal.continuous:
        low = marginal.variable.low
        high = marginal.variable.high
    else:
        return values
    if low > -inf:
        low = nextafter(low, inf)
    if high < inf:
        high = nextafter(high, -inf)
    return values.clip(low, high, out=values)


def _values_at(marginal: Marginal, z: np.ndarray) -> np.ndarray:
    tail = special.ndtr(-np.minimum(np.abs(z), _LARGEST_SCORE))
    lower = z < 0
    values = np.empty_like(z)
    with warnings.catch_warnings(action="ignore"):  # scipy warns where a quantile underflows to its bound
        values[lower] = marginal.quantile(tail[lower])
        values[~lower] = marginal.upper_quantile(tail[~lower])
    return move_inside(marginal, values)
