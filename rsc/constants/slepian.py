"""The error curve of TS and TS+."""

from functools import lru_cache

import numpy as np
from scipy import special

from rsc.constants.chi_square import minimum_rule
from rsc.constants.error_curve import ErrorCurve


@lru_cache(maxsize=256)
def slepian_curve(k: int, dof: int, copies: int, floor: float) -> ErrorCurve:
    """Tabulate E_t[(E_s Phi(r / sqrt(dof (1/t + 1/s))))^(k - 1)], the lower bound on PCS(x).

    Here s and t are each the smallest of `copies` chi-square variables: 1 for TS, and m for TS+.
    """
    ratios, weights = minimum_rule(dof, copies, tail=floor / (100 * k), step=0.25)
    rows, columns = np.triu_indices(len(ratios))
    scales = -1 / np.sqrt(1 / ratios[rows] + 1 / ratios[columns])
    losses = np.empty((len(ratios), len(ratios)))

    def log_pcs(r: float) -> float:
        losses[rows, columns] = losses[columns, rows] = special.ndtr(r * scales)
        log_wins = (k - 1) * np.log1p(-losses @ weights)
        error = -weights @ np.expm1(log_wins)
        return float(np.log1p(-error) if error < 0.5 else special.logsumexp(log_wins, b=weights))

    return ErrorCurve(log_pcs, floor)
