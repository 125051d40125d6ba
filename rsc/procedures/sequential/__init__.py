"""The sequential procedures: rounds go to the comparisons that are still open (chapter 20).

The guarantee rests on the files of this folder. It holds whatever tuning/ answers. Read them in this order:

    budget.py        the budget of error, which refuses to overspend
    settings.py      what is fixed before the first round
    decisions.py     what is decided between two rounds, and which plans are allowed
    state.py         the algorithm: what each round pays, when the run may stop, and what tuning/ is asked
    levels.py        how a round's level is divided among its tests
    fits.py          weighted least squares
    evidence.py      one round's lower bounds on the differences
    comparisons.py   for whom those bounds settle the choice
    population.py    the open share, by listing the population or by polling it
    procedure.py     joins all of it to the engine, and finds the constants of the finishes
    paired.py        the same on common random numbers

A run takes outputs in three ways, and each gets its sample sizes from another place.

    the first round   n0 of each alternative at each point, like the first stage of a two-stage procedure
    a later round     the sizes of a `RoundPlan`, which tuning/strategy.py proposes. An alternative that
                      gets none is said to *rest*
    a finish          two more rounds, which are the stages of exact, exact+ or paired. That procedure sets
                      their sizes, and its guarantee needs them all

`SequentialProcedure.round_of` turns each decision into the engine's `Round` of requests.
"""

from rsc.procedures.sequential.paired import SequentialPaired
from rsc.procedures.sequential.procedure import Sequential, SequentialPlus
