"""The sequential procedures: rounds go to the comparisons that are still open (chapter 20).

The guarantee rests on the files of this folder, and on none in tuning/. Read them in this order:

    budget.py        the budget of error, which refuses to overspend
    state.py         the algorithm: what each round pays, and when the run may stop
    levels.py        how a round's level is divided among its tests
    fits.py          weighted least squares
    evidence.py      one round's lower bounds on the differences
    comparisons.py   for whom those bounds settle the choice
    population.py    the open share, by listing the population or by polling it
    paired.py        the same on common random numbers

settings.py and decisions.py hold what is fixed before the first round and between rounds. procedure.py joins
all of it to the engine.
"""

from rsc.procedures.sequential.paired import SequentialPaired
from rsc.procedures.sequential.procedure import Sequential, SequentialPlus
