"""What only affects the cost of a sequential run. The guarantee holds whatever these files decide.

    outset.py       before the first round: the reserve, the most rounds, and the size of a poll
    constants.py    every other tuned number
    strategy.py     between rounds: how much to spend, how fast to grow, and when to finish in two stages
    estimates.py    the means and variances from all the rounds together, which give the choices
    planner.py      the sample sizes that should settle the open comparisons
    targets.py      which of those comparisons the planner looks at
    allocation.py   how an alternative's outputs are spread over the design points
    paired.py       what differs on common random numbers

A checkpoint records every number that its rounds depend on, but two kinds of formula matter to saved files.
Those of the estimates give the weights and the choices of a saved round, so a change to them needs a new
entry in ../decisions.py. And a journal of format version 2 holds no decisions, so rsc/migrations plans its
rounds again with the constants of that time. The tests of the released samples check both.
"""
