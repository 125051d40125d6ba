"""The numbers that steer a sequential run from round to round. They were tuned on problems like chapter 20's.

Any of them may be changed. A checkpoint records those that its rounds depend on (see ../decisions.py).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """An *attempt* is a round that should be the last, as strategy.py explains."""

    # Spending
    first_spend: float = 0.1  # of alpha, for the first round
    attempt_spend: float = 0.45  # of the spare budget, for an attempt
    attempt_aim: float = 1.0  # times the budget that then remains: the share that it aims to leave open
    retry_spend: float = 0.35  # these two replace those after a near miss
    retry_aim: float = 0.5
    near_miss: float = 3  # times the budget: an open share below this is one
    lump: float = 0.2  # it may also miss this share of the heaviest open individual, as a retry is cheap
    least_progress: float = 2.5  # it aims to divide the open share by at least this
    worst_case_risk: float = 0.15  # the chance that it fails, if everyone must settle
    fee: float = 0.06  # of the spare budget, for a poll that may stop the run
    fee_from: float = 1.3  # times the budget: with more than this open, a stop is too unlikely to pay for

    # Growing
    second_growth: float = 4.0  # the most by which the second round may exceed the effort so far
    growth: float = 6.0  # and a later round
    spend_power: float = 0.75  # a round that is a part p of an attempt spends p to this power of its spend
    effort_power: float = 0.6  # and its lesser alternatives take p to this power of their efforts
    ceiling_spend: float = 0.12  # of the spare budget, for such a round's ceilings
    ceiling_power: float = 0.25  # times p to this power
    many: int = 20  # alternatives in a round, above which ceilings are worth their cost

    # Finishing in two stages
    patience: float = 0.1  # of the finish's cost, which is spent on rounds before it is taken
    caution: float = 1.4  # allows for retries, when a forecast is compared with that cost
    finish_in_sight: float = 0.3  # of that cost: before a dearer attempt, rounds leave the finish its alpha

    # Tests and choices
    second_share: float = 0.18  # what the runner-up gets of a level, over what the leader gets
    share_fall: float = 0.3  # and each later class of ranks, over the class before it
    borrowed_freedom: float = 4.0  # degrees, that the guess at a point's variance takes from the other points
    nearly_settled: float = 0.9  # the settled share from which the fits move only if that settles more

    # Forecasting (planner.py has the terms)
    rung_ratio: float = 1.25  # between neighboring efforts
    farthest: float = 3000  # times the effort so far, beyond which the ladder does not reach
    ladder_range: float = 1e5  # the most between the ladder's greatest effort and its least
    least_range: float = 8  # and the least
    highest_level: float = 0.3  # at which the effort that would settle a tie is reckoned
    difficulty_power: int = 2  # by which a hard comparison pulls outputs to its own design points
    enough_freedom: float = 12  # degrees, below which Student's quantile rises steeply
    pooled_saving: float = 5  # a pooled variance lets a point take this many times fewer outputs than n0
    leader_back: int = 2  # rungs below its own pick at which a resting rival expects the leader to stand
    near_top: int = -3  # the rung at which it expects the leader before that has picked
    price_tolerance: float = 1.1  # the ratio to which the price of staying open is found
    variance_floor: float = 1e-12  # times the largest variance, so that nothing is divided by zero

    # The comparisons that a forecast looks at
    most_comparisons: int = 6000
    least_individuals: int = 50

    # Spreading outputs over the design points
    allocation_steps: int = 12  # toward the best allocation
    interest_anywhere: float = 0.02  # the interest in predictions that nobody has asked for
    even_share: float = 0.004  # the share of the outputs that each step spreads evenly

    # Running
    blocks: int = 128  # into which a round is cut, roughly


TUNING = Tuning()
