"""Where to simulate. A design is a DataFrame in the covariates' own units, one row a design point."""

from rsc.designs.factorials import augmented, extreme, factorial
from rsc.designs.prediction_variance import LeverageBound, highest_leverage, leverage
from rsc.designs.space_filling import latin_hypercube, minimax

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
