"""The decisions that the theorem leaves free: how much to spend, how fast to grow, and when to finish.

The strategy first plans an *attempt*: a round that should be the last. If that would be many times larger
than all the rounds so far, its forecast rests on too little, and a smaller round is taken on the way to it.
An *effort* is the multiple of its pattern of sample sizes that an alternative takes, as in planner.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, log
from typing import NamedTuple

import numpy as np

from rsc.procedures.protocol import countable
from rsc.procedures.sequential.budget import AlphaBudget
from rsc.procedures.sequential.comparisons import CompleteRound, OpenComparisons
from rsc.procedures.sequential.decisions import RoundDecision, RoundPlan
from rsc.procedures.sequential.evidence import RoundOutputs
from rsc.procedures.sequential.levels import class_sizes
from rsc.procedures.sequential.settings import SequentialSettings
from rsc.procedures.sequential.tuning.constants import Tuning
from rsc.procedures.sequential.tuning.estimates import Estimates
from rsc.procedures.sequential.tuning.planner import SampleSizePlanner, least_size


@dataclass(frozen=True)
class Situation:
    """What a strategy may look at after a round. The latest poll is not in it."""

    known: OpenComparisons  # of everyone, or of the earlier polls
    masses: np.ndarray  # those individuals' shares of the population
    open_share: float  # of those individuals
    worst: bool  # whether every one of them must settle
    rounds: Sequence[CompleteRound]
    decisions: Sequence[RoundDecision]  # the one before each round
    budget: AlphaBudget


class Proposal(NamedTuple):
    """A round, and what to spend on it."""

    spend: float
    plan: RoundPlan


class _Draft(NamedTuple):
    """A round whose efforts are not yet sample sizes."""

    efforts: np.ndarray
    spend: float
    ceiling_share: float = 0.0


def rank_shares(k: int, tuning: Tuning) -> np.ndarray:
    """Return the share of a level for one alternative of each class of ranks. The leader gets the most."""
    sizes = class_sizes(k)
    later_classes = tuning.second_share * tuning.share_fall ** np.arange(len(sizes) - 1)
    totals = np.r_[1, later_classes]
    return totals / totals.sum() / sizes


def equal_shares(k: int) -> np.ndarray:
    """Return the shares of the first round, before which nobody leads."""
    return np.full(len(class_sizes(k)), 1 / (k - 1))


class Strategy:
    """For alternatives that are simulated independently. `SequentialState` calls the public methods."""

    estimates_type = Estimates
    planner_type = SampleSizePlanner
    sets_ceilings = True

    def __init__(self, settings: SequentialSettings, tuning: Tuning) -> None:
        self.settings = settings
        self.tuning = tuning
        self.estimates = self.estimates_type(settings)

    @property
    def coefficients(self) -> np.ndarray:
        """The (k, d) fits of all the outputs so far."""
        return self.estimates.fits.coefficients

    def guess_variances(self, plan: RoundPlan) -> np.ndarray:
        """Return the (s, m) variances of one output by which the coming round's fits are weighted."""
        return self.estimates.smoothed_variances(plan.borrowed_freedom)[plan.sampled]

    def take(self, plan: RoundPlan, outputs: RoundOutputs) -> None:
        self.estimates.take(plan, outputs)

    def first_round(self) -> Proposal:
        k = self.settings.k
        sizes = np.full((k, self.settings.regression.m), self.settings.n0)
        plan = RoundPlan(sizes, equal_shares(k), 0.0, self.tuning.borrowed_freedom)
        return Proposal(self.tuning.first_spend * self.settings.alpha, plan)

    def keeps_fits(self, last: RoundDecision, open_share_if: Callable[[bool], float]) -> bool:
        """Whether the choices should stay as they were before the latest round, which `last` planned.

        When few are open, moving the fits can reopen more individuals than the round has settled. They are
        never kept twice running, since they may hold a choice that cannot be settled.
        """
        if last.settled < self.tuning.nearly_settled or last.kept_fits:
            return False
        if_kept = open_share_if(True)
        if_moved = open_share_if(False)
        return if_kept < if_moved

    def fee(self, situation: Situation) -> float:
        """Return what to pay so that the coming poll may stop the run. For nothing, it may not."""
        if situation.open_share > self.tuning.fee_from * situation.budget.left:
            return 0.0
        return self.tuning.fee * situation.budget.spare

    def propose(self, situation: Situation, u: float) -> Proposal | None:
        """Return the next round, or None if the finish looks cheaper. A share of about u will be tested."""
        spend, aim = self._spend_and_aim(situation, u)
        if not situation.known.open.any():  # only the new poll found anyone open, so there is little to go by
            sizes = np.maximum(self._sizes_so_far() // 2, least_size(self.settings, self.tuning))
            return self._propose_sizes(sizes, spend, ceiling_share=0.0)

        masses = None if situation.worst else situation.masses
        planner = self.planner_type(self.estimates, situation.known, situation.rounds, masses, self.tuning)
        leader_level = spend / u * rank_shares(self.settings.k, self.tuning)[0]
        efforts = planner.cheapest(leader_level, self._allowed_open(situation, spend, aim))
        draft = _Draft(efforts, spend)

        outputs_per_effort = planner.pattern.sum(axis=1)
        cost_to_end = efforts @ outputs_per_effort
        finish_cost = self._finish_cost()
        beyond_finish = situation.budget.left - self.settings.finish.alpha  # of the budget
        is_early = False  # whether the rounds have cost too little to give them up
        most_effort = self._most_effort(efforts.max(), planner.effort_so_far, len(situation.rounds))
        if most_effort is not None:  # the attempt is out of reach
            draft = self._smaller_round(draft, most_effort, situation.budget)
            if beyond_finish > 0 and cost_to_end > self.tuning.finish_in_sight * finish_cost:
                draft = draft._replace(spend=min(draft.spend, beyond_finish / 2))
            round_cost = draft.efforts @ outputs_per_effort
            cost_to_end += round_cost
            is_early = self.estimates.counts.sum() + round_cost < self.tuning.patience * finish_cost

        if beyond_finish >= 0 and not is_early and self.tuning.caution * cost_to_end > finish_cost:
            return None
        return self._propose_sizes(planner.sizes(draft.efforts), draft.spend, draft.ceiling_share)

    def _spend_and_aim(self, situation: Situation, u: float) -> tuple[float, float]:
        """Return what an attempt spends, and the multiple of the remaining budget that it may leave open."""
        share = self.tuning.attempt_spend
        aim = self.tuning.attempt_aim
        if not situation.worst and u < self.tuning.near_miss * situation.budget.left:
            share = self.tuning.retry_spend
            aim = self.tuning.retry_aim
        misses = sum(decision.settled >= self.tuning.nearly_settled for decision in situation.decisions)
        return share * situation.budget.spare, aim / (1 + misses)  # each miss drains the budget

    def _allowed_open(self, situation: Situation, spend: float, aim: float) -> float:
        """Return the share that an attempt aims to leave open, or for the worst case its risk of failing."""
        if situation.worst:
            return self.tuning.worst_case_risk
        at_stake = situation.masses[situation.known.open]
        allowed = aim * (situation.budget.left - spend) + self.tuning.lump * at_stake.max()
        return float(min(allowed, at_stake.sum() / self.tuning.least_progress))

    def _most_effort(self, wanted: float, so_far: float, rounds: int) -> float | None:
        """Return the effort that grows toward an attempt in few even steps, or None if that is in reach."""
        growth = self.tuning.second_growth if rounds == 1 else self.tuning.growth
        excess = wanted / (growth * so_far)
        if not excess > 1:
            return None
        steps = ceil(log(excess) / log(1 + self.tuning.growth))
        even_growth = excess ** (1 / steps) - 1
        return float(so_far * min(max(even_growth, 1), growth))

    def _smaller_round(self, attempt: _Draft, most_effort: float, budget: AlphaBudget) -> _Draft:
        part = most_effort / attempt.efforts.max()
        efforts = np.minimum(attempt.efforts * part**self.tuning.effort_power, most_effort)
        for_tests = attempt.spend * part**self.tuning.spend_power
        for_ceilings = 0.0
        if self.sets_ceilings and np.count_nonzero(efforts) > self.tuning.many:
            for_ceilings = self.tuning.ceiling_spend * budget.spare * part**self.tuning.ceiling_power
        spend = for_tests + for_ceilings
        return _Draft(efforts, spend, for_ceilings / spend)

    def _propose_sizes(self, sizes: np.ndarray, spend: float, ceiling_share: float) -> Proposal:
        """Make the plan of a round. The sample sizes of every round but the first pass through here."""
        sizes = countable(sizes, "the next round", self.settings.delta, self.estimates.sample_variances())
        shares = rank_shares(self.settings.k, self.tuning)
        plan = RoundPlan(sizes.astype(np.int64), shares, float(ceiling_share), self.tuning.borrowed_freedom)
        return Proposal(float(spend), plan)

    def _sizes_so_far(self) -> np.ndarray:
        """Return the (k, m) sizes of a round that would repeat all the rounds so far."""
        return self.estimates.counts

    def _finish_cost(self) -> float:
        """Return the outputs that the usual finish would take."""
        deviations = np.sqrt(self.estimates.sample_variances())
        with np.errstate(over="ignore"):
            sizes = np.square(deviations * self.settings.finish.h / self.settings.delta)
            return float(np.maximum(sizes, self.settings.n0 + 1).sum())
