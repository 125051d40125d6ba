"""What is fixed before the first round of a sequential run."""

from dataclasses import dataclass

from rsc.designs.regression import Regression
from rsc.procedures.sequential.budget import Finish


@dataclass(frozen=True)
class SequentialSettings:
    """There are k alternatives. The regression has m design points and d coefficients."""

    regression: Regression
    k: int
    delta: float
    n0: int
    alpha: float
    pooled: bool  # whether each alternative has one variance at all the design points
    most_rounds: int  # after which the run must finish in two stages
    finish: Finish  # the usual one, which the budget covers only early in a run
    last_resort: Finish  # a dearer one, which the budget's reserve always covers
