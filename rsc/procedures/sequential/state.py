"""One run of a sequential procedure: what it pays for, and when it may stop (chapter 20's algorithm).

    B   the budget of error that is left, which starts at alpha
    u   the share of the population that is open. For the worst-case target it is 1 while anyone is
    s   what a round spends of B
    q   the level at which the round tests each open individual, s / u

After each round the run stops if B covers u. Otherwise it finishes in two stages with an error that B covers,
or pays s for another round. Larger means are better.

Whatever the theorem leaves free is asked of a `Strategy`, from tuning/. Its answers may be anything, since
they are checked here or in decisions.py. It must only read what it is shown, and it is never shown the
outputs or the poll that an answer concerns.

    first_round       what the first round spends, and its plan
    guess_variances   the guesses that weight a round's fits. It is then given the round's outputs, by `take`
    coefficients      the fits that make the choices
    keeps_fits        whether the choices stay as they were before the latest round
    fee               what to pay for the coming poll
    propose           what the next round spends, and its plan, or else None for the usual finish
"""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from rsc.procedures.sequential.budget import AlphaBudget, Finish
from rsc.procedures.sequential.comparisons import CompleteRound, OpenComparisons
from rsc.procedures.sequential.decisions import RoundDecision
from rsc.procedures.sequential.evidence import RoundEvidence, RoundOutputs
from rsc.procedures.sequential.population import PopulationSample, most_open, polled_level
from rsc.procedures.sequential.settings import SequentialSettings
from rsc.procedures.sequential.tuning.strategy import Proposal, Situation, Strategy


@dataclass(eq=False)
class SequentialState:
    """Call `decide`, and then `take` the outputs of the round that it plans, until it plans none.

    A run that comes from a checkpoint calls `adopt` in place of `decide`.
    """

    settings: SequentialSettings
    sample: PopulationSample
    evidence_type: type[RoundEvidence]
    strategy: Strategy
    rounds: list[CompleteRound] = field(default_factory=list)
    decisions: list[RoundDecision] = field(default_factory=list)  # number r follows r rounds
    # The comparisons of everyone, or of the earlier polls. Keeping them saves repeating their tests.
    _known: OpenComparisons | None = None

    def decide(self) -> RoundDecision:
        """Return what follows the rounds that are in. It is decided once."""
        if len(self.decisions) == len(self.rounds):
            if self.rounds:
                self._decide_after_round()
            else:
                self._decide_first_round()
        return self.decisions[-1]

    def adopt(self, decision: RoundDecision) -> None:
        """Follow a decision that a checkpoint recorded, unless the budget could not have paid for it."""
        del self.decisions[len(self.rounds) :]
        self._known = None
        if len(self.rounds) < 2 and decision.kept_fits:
            raise ValueError("there are no earlier fits to keep before the second round")
        if decision.plan is not None and len(self.rounds) >= self.settings.most_rounds:
            raise ValueError(f"this run can have at most {self.settings.most_rounds} rounds")
        budget = self._budget()
        budget.spend(budget.left - decision.budget)  # only to refuse a payment that is too large
        if self.rounds:
            self.rounds = self._rounds_with_choices(decision.kept_fits)
        self.decisions.append(decision)

    def take(self, outputs: RoundOutputs) -> None:
        """Take in the round that was planned."""
        decision = self.decide()
        assert decision.plan is not None
        guess = self.strategy.guess_variances(decision.plan)  # before it sees the outputs that these weight
        evidence = self.evidence_type.of(self.settings, decision.plan, decision.level, guess, outputs)
        self.strategy.take(decision.plan, outputs)
        self.rounds.append(CompleteRound(evidence, self.strategy.coefficients))

    def comparisons(self, individuals: np.ndarray) -> OpenComparisons:
        """Return where any encoded individuals stand after the rounds so far."""
        return self._untested(individuals).advance(self.rounds)

    def _untested(self, individuals: np.ndarray) -> OpenComparisons:
        x = self.settings.regression.whiten(individuals)
        return OpenComparisons(x, self.settings.k, self.settings.delta)

    def _budget(self) -> AlphaBudget:
        left = self.decisions[-1].budget if self.decisions else self.settings.alpha
        return AlphaBudget(left, reserve=self.settings.last_resort.alpha)

    def _rounds_with_choices(self, kept_fits: bool) -> list[CompleteRound]:
        """Return the rounds, with the choices after the latest made by the new fits or by the old ones."""
        coefficients = self.rounds[-2].coefficients if kept_fits else self.strategy.coefficients
        return [*self.rounds[:-1], self.rounds[-1]._replace(coefficients=coefficients)]

    def _decide_first_round(self) -> None:
        spend, plan = self.strategy.first_round()
        if (plan.sizes != self.settings.n0).any():
            raise ValueError("the first round takes n0 outputs of each alternative at each point")
        budget = self._budget().spend(spend)
        level = spend  # everyone is open, so q = s
        self.decisions.append(RoundDecision(0.0, False, budget.left, plan, level))

    def _decide_after_round(self) -> None:
        individuals, masses = self.sample.known(len(self.rounds))
        known = self._known
        if known is None:
            known = self._untested(individuals)
        self._known = None  # so that nothing half updated is kept, if the next round cannot be planned
        known.advance(self.rounds[:-1])

        def open_share_if(kept_fits: bool) -> float:
            trial = deepcopy(known).advance(self._rounds_with_choices(kept_fits))
            return float(masses @ trial.open)

        kept_fits = len(self.rounds) > 1 and self.strategy.keeps_fits(self.decisions[-1], open_share_if)
        self.rounds = self._rounds_with_choices(kept_fits)
        known.advance(self.rounds)

        open_share = min(float(masses @ known.open), 1.0)
        situation = Situation(
            known, masses, open_share, self.sample.worst, self.rounds, self.decisions, self._budget()
        )
        if self.sample.polled:
            self.decisions.append(self._decide_by_poll(situation, kept_fits))
        else:
            self.decisions.append(self._decide_by_list(situation, kept_fits))
        self._known = known

    def _decide_by_list(self, situation: Situation, kept_fits: bool) -> RoundDecision:
        """The known individuals are everyone, so u is known."""
        budget = situation.budget
        share = situation.open_share
        stop = RoundDecision(1 - share, kept_fits, budget.left)
        u = float(situation.known.open.any()) if self.sample.worst else share
        if budget.covers(u):
            return stop

        proposal = self._round_or_finish(situation, u)
        if isinstance(proposal, Finish):
            return replace(stop, finish=proposal)
        left = budget.spend(proposal.spend).left
        return replace(stop, budget=left, plan=proposal.plan, level=proposal.spend / u)

    def _decide_by_poll(self, situation: Situation, kept_fits: bool) -> RoundDecision:
        """The new poll decides whether to stop, and sets the level. All else is decided without it."""
        size = self.sample.poll_size
        fee = self.strategy.fee(situation)
        budget = situation.budget.spend(fee)
        most = most_open(size, budget.left, fee) if fee else -1  # with no fee, no count stops the run

        poll = self.comparisons(self.sample.poll(len(self.rounds)))
        count = int(poll.open.sum())
        stop = RoundDecision(1 - count / size, kept_fits, budget.left)
        if count <= most:
            return stop

        likely_u = max(situation.open_share, budget.left)  # the run would have stopped if u were much less
        proposal = self._round_or_finish(replace(situation, budget=budget), likely_u)
        situation.known.join(poll)  # for the plans of later rounds
        if isinstance(proposal, Finish):
            return replace(stop, finish=proposal)
        left = budget.spend(proposal.spend).left
        return replace(stop, budget=left, plan=proposal.plan, level=polled_level(proposal.spend, size, count))

    def _round_or_finish(self, situation: Situation, u: float) -> Proposal | Finish:
        """Return how the run goes on. A finish follows the last round allowed, so every run ends."""
        if len(self.rounds) < self.settings.most_rounds:
            return self.strategy.propose(situation, u) or self.settings.finish
        if situation.budget.covers(self.settings.finish.alpha):
            return self.settings.finish
        return self.settings.last_resort
