"""Quadrature over variance estimates."""

import numpy as np
from scipy import special


def minimum_rule(dof: int, copies: int, tail: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for the smallest of `copies` independent chi-square variables, over `dof`.

    This is the trapezoid rule in log t, whose error falls exponentially with the number of nodes because the
    density is smooth and vanishes at both ends. Probability `tail` is left out at each end, and `step` is
    the spacing in units of the interquartile range.
    """
    shape = dof / 2

    def log_quantile(log_survival: float) -> float:
        each = log_survival / copies
        if each < -1:
            return float(np.log(special.gammainccinv(shape, np.exp(each))))
        return float(np.log(special.gammaincinv(shape, -np.expm1(each))))

    spread = min(log_quantile(np.log(0.25)) - log_quantile(np.log(0.75)), 1.0)
    u = np.arange(log_quantile(np.log(tail)), log_quantile(-tail), -step * spread)
    t = np.exp(u)
    log_density = (
        shape * (u - np.log(shape)) - (t - shape) + (copies - 1) * np.log(special.gammaincc(shape, t))
    )
    weights = np.exp(log_density - log_density.max())
    return t / shape, weights / weights.sum()
