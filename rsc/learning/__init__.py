"""A flexible model of the means, and the choice of whom to simulate next (chapter 22)."""

from rsc.learning.run import learn

__all__ = ["learn"]
