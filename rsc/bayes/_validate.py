"""Checks on the sizes and outcomes that users pass to rsc.bayes."""

from math import isfinite
from numbers import Real

MOST = 2000  # coefficients, or alternatives. Memory grows as the square of each


def few_enough(count: int, what: str, advice: str) -> None:
    if count > MOST:
        raise ValueError(f"a Bayesian model can have at most {MOST:,} {what}, not {count:,}. {advice}")


def outcome(y: float) -> float:
    if not isinstance(y, Real) or not isfinite(y):
        raise ValueError(f"an outcome must be one finite number, not {y!r}")
    return float(y)
