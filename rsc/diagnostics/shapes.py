"""Tests of the first stage's variances and tails, for `Diagnostics`. Arrays are (series, design points)."""

import numpy as np
from scipy import special


def bartlett_box(
    squares: np.ndarray, fourths: np.ndarray, within: np.ndarray, asymmetry: np.ndarray, n0: int
) -> np.ndarray:
    """Test that each row's variances are equal. Heavy tails spread them more, by 1 + kurtosis / 2.

    The kurtosis of all points pooled is right if the variances are equal, but grows with the very differences
    that are sought, and can hide them. The average `within` points does not, but in small samples it is
    several times too low. So a multiple of the second caps the first. A small sample shows its skewness
    sooner, and the square of that, the `asymmetry`, sets a floor. The factors in n0 were fitted to
    exponential, Laplace and lognormal samples (benchmarks/watch.py).
    """
    m = squares.shape[1]
    dof = n0 - 1
    pooled = m * n0 * fourths.sum(axis=1) / squares.sum(axis=1) ** 2 - 3
    capped = np.minimum(pooled, 3 * within)
    floor = asymmetry * (1 + 40 / n0)
    kurtosis = np.maximum(capped, floor) * (1 + 90 / n0**2)
    # Counts may all be equal by chance, so a variance of zero is read as that of one odd output.
    one_odd_output = squares.mean(axis=1, keepdims=True) * 4 / n0
    squares = np.where(squares > 0, squares, one_odd_output)
    statistic = m * dof * (np.log(squares.mean(axis=1)) - np.log(squares).mean(axis=1))
    bartletts_factor = 1 + (m + 1) / (3 * m * dof)
    scale = bartletts_factor * (1 + kurtosis / 2)
    return special.chdtrc(m - 1, np.maximum(statistic, 0) / scale)


def anscombe_glynn(fourth_moment: np.ndarray, n0: int, points: np.ndarray) -> np.ndarray:
    """Test the average of independent samples' standardized fourth moments against its law for normal data.

    Its exact mean, variance and skewness are matched by the reciprocal of a chi-square variable.
    """
    n = np.float64(n0)
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5) * points)
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness = skewness * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3) * points))
    dof = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    standardized = (fourth_moment - mean) / np.sqrt(variance)
    reciprocal = 1 + standardized * np.sqrt(2 / (dof - 4))
    return special.chdtr(dof, (dof - 2) / np.maximum(reciprocal, 1e-300))
