"""How an alternative's outputs are spread over the design points. The notation is that of ../fits.py."""

import numpy as np

from rsc.procedures.sequential.fits import WEIGHT_RATIO, LinearFits
from rsc.procedures.sequential.tuning.constants import Tuning


def allocation(
    basis: np.ndarray, variances: np.ndarray, x: np.ndarray, interest: np.ndarray, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    """Return (s, m) sample sizes that suit the predictions at x, and the (n, s) variances that they give.

    The (s, m) `variances` are those of one output, and `interest` is the (s, n) weight of each individual for
    each alternative. An alternative's sizes add up to the root of the weighted variance that one output would
    give it, which is the best division between alternatives too.
    """
    moments = _second_moments(x, interest, tuning)
    largest = variances.max(axis=1)
    relative = np.maximum(variances / largest[:, None], 1 / WEIGHT_RATIO)
    shares = _best_shares(basis, relative, moments, tuning)

    errors = relative / shares
    one_output = LinearFits.fit(basis, shares, errors, errors)  # only the covariances are used
    totals = np.sqrt((moments * one_output.covariances).sum(axis=(1, 2)))
    scale = largest**0.5
    return shares * (totals * scale)[:, None], one_output.variances(x) * (scale / totals)


def _second_moments(x: np.ndarray, interest: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Return (s, d, d) weighted sums of x x', with a trace of about 1. They say which predictions matter."""
    d = x.shape[1]
    moments = np.empty((len(interest), d, d))
    for i, weights in enumerate(interest):
        wanted = weights > 0
        moments[i] = (x[wanted].T * weights[wanted]) @ x[wanted]
    traces = np.trace(moments, axis1=1, axis2=2)
    moments /= traces[:, None, None] + 1e-300  # a trace is zero if there is no interest
    return moments + tuning.interest_anywhere / d * np.eye(d)


def _best_shares(basis: np.ndarray, variances: np.ndarray, moments: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Move outputs, step by step, to the points at which one more would most lower the weighted variance."""
    m = len(basis)
    shares = np.sqrt(variances)
    for _ in range(tuning.allocation_steps):
        information = (basis.T * (shares / variances)[:, None]) @ basis
        influence = np.linalg.solve(information, basis.T[None])
        gain = (influence * (moments @ influence)).sum(axis=1) / variances
        shares = shares * np.sqrt(gain)
        shares = (1 - tuning.even_share) * shares / shares.sum(axis=1, keepdims=True) + tuning.even_share / m
    return shares
