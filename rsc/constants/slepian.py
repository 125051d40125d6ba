"""The error curve of TS and TS+: the lower bound on PCS that Slepian's inequality gives (chapter 6).

    g(r) = E_t[ q(r, t)^(k - 1) ],    where    q(r, t) = E_s[ Phi(r / sqrt(dof / t + dof / s)) ].

Notation
--------
r      h / sqrt(leverage)
t, s   the chi-square variables behind the variance estimates of the best alternative and of a rival
q      the chance that the best alternative beats one rival, given t
"""

from functools import lru_cache

import numpy as np
from scipy import special

from rsc.constants.chi_square import minimum_rule
from rsc.constants.error_curve import ErrorCurve


@lru_cache(maxsize=256)
def slepian_curve(k: int, dof: int, copies: int, floor: float) -> ErrorCurve:
    """Tabulate g, where s and t are each the least of `copies` chi-squares: 1 for TS, and m for TS+."""
    ratios, weights = minimum_rule(dof, copies, tail=floor / (100 * k), step=0.25)
    # The integrand of q is symmetric in t and s, so it is computed on one triangle and mirrored.
    rows, columns = np.triu_indices(len(ratios))
    scales = -1 / np.sqrt(1 / ratios[rows] + 1 / ratios[columns])
    losses = np.empty((len(ratios), len(ratios)))  # the chance of losing to one rival, given t and s

    def log_pcs(r: float) -> float:
        triangle = special.ndtr(r * scales)
        losses[rows, columns] = triangle
        losses[columns, rows] = triangle
        log_q = np.log1p(-losses @ weights)
        log_beats_all = (k - 1) * log_q
        error = -weights @ np.expm1(log_beats_all)
        if error < 0.5:  # work from whichever of g and 1 - g is the smaller, to keep its precision
            return float(np.log1p(-error))
        return float(special.logsumexp(log_beats_all, b=weights))

    return ErrorCurve(log_pcs, floor)
