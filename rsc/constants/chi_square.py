"""A quadrature rule for averaging over a variance estimate, or over the least of several (chapter 6).

A variance estimate over its true value is distributed as t / dof, where t is chi-square with dof degrees of
freedom. The code works with t / 2, which has the gamma distribution of shape dof / 2.
"""

import numpy as np
from scipy import special


def minimum_rule(dof: int, copies: int, tail: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for t / dof, where t is the least of `copies` independent chi-squares.

    This is the trapezoid rule in log t, whose error falls exponentially with the number of nodes because the
    density is smooth and vanishes at both ends. Probability `tail` is left out at each end, and `step` is
    the spacing in units of the interquartile range. The nodes decrease, and the weights sum to 1.
    """
    shape = dof / 2

    def log_quantile(log_survival: float) -> float:
        """Return the log of the value that the least of the gamma variables exceeds with this log chance."""
        log_survival_of_each = log_survival / copies
        if log_survival_of_each < -1:  # invert whichever tail is the smaller, to keep its precision
            quantile = special.gammainccinv(shape, np.exp(log_survival_of_each))
        else:
            quantile = special.gammaincinv(shape, -np.expm1(log_survival_of_each))
        return float(np.log(quantile))

    interquartile_range = log_quantile(np.log(0.25)) - log_quantile(np.log(0.75))
    spacing = step * min(interquartile_range, 1.0)
    highest = log_quantile(np.log(tail))
    lowest = log_quantile(-tail)  # log(1 - tail) is -tail
    log_nodes = np.arange(highest, lowest, -spacing)
    nodes = np.exp(log_nodes)

    # The least is at a node if one variable is there and the others are above it. Constants cancel.
    log_density_of_one = shape * (log_nodes - np.log(shape)) - (nodes - shape)
    log_others_above = (copies - 1) * np.log(special.gammaincc(shape, nodes))
    log_density = log_density_of_one + log_others_above
    weights = np.exp(log_density - log_density.max())
    return nodes / shape, weights / weights.sum()
