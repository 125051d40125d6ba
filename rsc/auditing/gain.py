"""The policy's gain over the best single alternative, with an interval that holds whenever the audit stops.

Let psi(s) = -log(1 - s) - s. For a variable u >= -1 and a stake 0 <= s < 1,

    exp(s u - psi(s) u^2) <= 1 + s u.

So for independent u of mean m, exp(s sum(u - m) - psi(s) sum(u^2)) is a nonnegative supermartingale. Ville's
inequality turns that into a lower limit for m, and several stakes share its risk (chapter 21).
"""

import numpy as np

from rsc._validation import Label
from rsc.certificate import Gain

_STAKES = 0.9 / 2.0 ** np.arange(10)


def gain(advantages: np.ndarray, caps: np.ndarray, risk: float, labels: tuple[Label, ...]) -> Gain:
    """Estimate the least of k mean advantages, from a row of them for each individual.

    The advantages lie between -caps[0] and caps[1]. The lower limit needs no allowance for the number of
    alternatives, because only the truly best one can break it.
    """
    means = advantages.mean(axis=0)
    lows = lower_limits(advantages, caps[0], risk / 2)
    highs = -lower_limits(-advantages, caps[1], risk / (2 * len(labels)))
    return Gain(float(means.min()), float(lows.min()), float(highs.min()), labels[means.argmin()])


def lower_limits(values: np.ndarray, cap: float, risk: float) -> np.ndarray:
    """Return a lower confidence limit for the mean of each column, whose values are at least -cap."""
    scaled = values / cap
    stakes = _STAKES[:, None]
    penalties = (-np.log1p(-stakes) - stakes) * np.square(scaled).sum(axis=0)
    margins = (np.log(len(_STAKES) / risk) + penalties) / (stakes * len(values))
    return cap * np.maximum(scaled.mean(axis=0) - margins.min(axis=0), -1)
