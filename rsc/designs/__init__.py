"""Where to simulate. A design is a DataFrame in the covariates' own units, one row a design point."""

from rsc.designs.standard import (
    LeverageBound,
    augmented,
    extreme,
    factorial,
    highest_leverage,
    latin_hypercube,
    leverage,
    minimax,
)

__all__ = [
    "LeverageBound",
    "augmented",
    "extreme",
    "factorial",
    "highest_leverage",
    "latin_hypercube",
    "leverage",
    "minimax",
]
