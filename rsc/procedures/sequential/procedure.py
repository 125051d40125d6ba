"""A sequential run as a `Procedure`: its decisions become requests, and their results become outputs."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from rsc import _validation
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.covariates.populations import Population
from rsc.engine.moments import HigherMoments
from rsc.engine.reducers import MOMENTS
from rsc.engine.rounds import Round, block_length, separately, stop
from rsc.engine.tally import Tally
from rsc.procedures.exact import Exact, ExactPlus
from rsc.procedures.protocol import Procedure, Truth
from rsc.procedures.sequential.budget import Finish
from rsc.procedures.sequential.decisions import RoundDecision, RoundPlan, read_finish
from rsc.procedures.sequential.evidence import IndependentEvidence, RoundEvidence, RoundOutputs
from rsc.procedures.sequential.population import PopulationSample, listed_sample
from rsc.procedures.sequential.settings import SequentialSettings
from rsc.procedures.sequential.state import SequentialState
from rsc.procedures.sequential.tuning import constants, outset
from rsc.procedures.sequential.tuning.strategy import Strategy

# The share of alpha for the usual finish. It is not tuning: it defines the h that users see and may give.
FINISH_SHARE = 0.6

_LAST_RESORT_RTOL = 1e-3  # of its h, which is seldom used


@dataclass(eq=False)
class SequentialProcedure(Procedure):
    """Its h is the constant of the usual finish. A subclass says how a round is simulated and tested.

    `rounds` holds the engine's tallies, a finish's too. `state.rounds` has only the rounds with tests.
    """

    two_stage_type: ClassVar[type[Procedure]]
    evidence_type: ClassVar[type[RoundEvidence]]
    strategy_type: ClassVar[type[Strategy]]

    tuning: constants.Tuning = field(default_factory=lambda: constants.TUNING, init=False, repr=False)
    state: SequentialState = field(init=False, repr=False)  # from `prepare` or `restore` on
    two_stages: Procedure | None = field(default=None, init=False)  # the finish, once it has begun
    # A population that is polled is held until the first round is in, so that `reseed` can draw from it.
    population_to_poll: Population | None = field(default=None, init=False)

    @abstractmethod
    def requests(self, plan: RoundPlan) -> Round:
        """Return the round that takes the plan's sample sizes."""

    @abstractmethod
    def outputs(self, tally: Tally) -> RoundOutputs:
        """Read the summaries of such a round."""

    @abstractmethod
    def draw_outputs(self, truth: Truth, plan: RoundPlan, rng: np.random.Generator) -> RoundOutputs:
        """Draw those summaries from their distribution."""

    # Before the first round

    @classmethod
    def constant(cls, inputs: ConstantInputs) -> Constant:
        listed_sample(inputs.population, inputs.target, inputs.alpha)  # refuses what is not covered
        return cls.two_stage_type.constant(replace(inputs, alpha=FINISH_SHARE * inputs.alpha))

    def prepare(self, inputs: ConstantInputs, rng: np.random.Generator) -> None:
        sample = listed_sample(inputs.population, inputs.target, inputs.alpha)
        if sample is None:
            self.population_to_poll = inputs.population
            size = outset.poll_size(self.alpha)
            sample = PopulationSample.drawn(inputs.population, outset.MOST_ROUNDS, size, rng)
        reserve = outset.RESERVE * self.alpha
        h = self.two_stage_type.constant(replace(inputs, alpha=reserve, rtol=_LAST_RESORT_RTOL)).h
        self.begin(sample, outset.MOST_ROUNDS, Finish(reserve, h))

    def begin(self, sample: PopulationSample, most_rounds: int, last_resort: Finish) -> None:
        """Make the state of a run that has no rounds yet."""
        settings = SequentialSettings(
            regression=self.regression,
            k=self.k,
            delta=self.delta,
            n0=self.n0,
            alpha=self.alpha,
            pooled=self.pooled,
            most_rounds=most_rounds,
            finish=Finish(FINISH_SHARE * self.alpha, self.h),
            last_resort=last_resort,
        )
        strategy = self.strategy_type(settings, self.tuning)
        self.state = SequentialState(settings, sample, self.evidence_type, strategy)

    def reseed(self, rng: np.random.Generator) -> None:
        if self.population_to_poll is not None:
            rounds = self.state.settings.most_rounds
            size = self.state.sample.poll_size
            self.state.sample = PopulationSample.drawn(self.population_to_poll, rounds, size, rng)

    def setup(self) -> dict[str, Any]:
        return {
            "most_rounds": self.state.settings.most_rounds,
            "last_resort": self.state.settings.last_resort._asdict(),
            "sample": self.state.sample.to_dict(),
        }

    def restore(self, setup: dict[str, Any]) -> None:
        most_rounds = _validation.whole_number("most_rounds", setup["most_rounds"], 1)
        covariates = len(self.regression.features.names)
        sample = PopulationSample.from_dict(setup["sample"], covariates, most_rounds)
        self.begin(sample, most_rounds, read_finish(setup["last_resort"]))

    # Round by round

    def plan(self) -> Round:
        if self.two_stages is not None:
            title = f"Round {len(self.rounds) + 1}, stage 2 of the finish"
            return replace(self.two_stages.plan(), title=title)
        decision = self.state.decide()
        self._begin_any_finish(decision)
        return self.round_of(decision)

    def round_of(self, decision: RoundDecision) -> Round:
        """Return the next round, which carries out this decision and records it."""
        title = f"Round {len(self.rounds) + 1}"
        if decision.finish is not None:
            round_ = self._two_stages(decision.finish).plan()
            title += ", stage 1 of the finish"
        elif decision.plan is None:  # the run is over
            return stop(decision.to_dict())
        elif not self.rounds:
            # The plan's sizes are all n0. It is asked for as a first stage, whose outputs the monitor tests.
            round_ = self._two_stages(self.state.settings.finish).plan()
        else:
            round_ = self.requests(decision.plan)
            title += f", {int(100 * decision.settled)}% settled"
        return replace(round_, title=title, decisions=decision.to_dict())

    def resume(self, round_: Round) -> None:
        if self.two_stages is not None:
            self.two_stages.resume(round_)
            return
        sizes = round_.totals(round_.n[:, None], self.k, self.regression.m).astype(np.int64)
        decision = RoundDecision.from_dict(round_.decisions, sizes)
        if not self.rounds and decision.plan is None:
            raise ValueError("the first round must have tests")
        if not _same_requests(round_, self.round_of(decision)):
            raise ValueError(f"round {len(self.rounds) + 1} has other requests than its decisions call for")
        self.state.adopt(decision)
        self._begin_any_finish(decision)

    def take(self, tally: Tally) -> None:
        super().take(tally)
        self.population_to_poll = None
        if self.two_stages is not None:
            self.two_stages.take(tally)
        elif not tally.round.last:
            outputs = self.outputs(tally)
            if self.minimize:
                outputs = outputs._replace(means=-outputs.means)
            self.state.take(outputs)

    def _begin_any_finish(self, decision: RoundDecision) -> None:
        if decision.finish is not None:
            self.two_stages = self._two_stages(decision.finish)

    def _two_stages(self, finish: Finish) -> Procedure:
        return self.two_stage_type(self.regression, self.k, finish.h, self.delta, self.n0, finish.alpha)

    # The result

    def fit(self) -> np.ndarray:
        if self.two_stages is not None:
            return self.two_stages.fit()
        return self._fit_of_rounds()

    def so_far(self) -> tuple[np.ndarray, float] | None:
        if not self.rounds:
            return None
        settled = self.state.decide().settled  # first, since the decision may keep the earlier fits
        return self._fit_of_rounds(), settled

    def _fit_of_rounds(self) -> np.ndarray:
        at_points = self.state.rounds[-1].coefficients @ self.regression.orthonormal.T
        return self.regression.fit(-at_points if self.minimize else at_points)

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        coefficients = np.empty((runs, self.k, self.regression.d))
        samples = np.empty(runs)
        settings = self.state.settings
        for run in range(runs):
            self.begin(self.state.sample, settings.most_rounds, settings.last_resort)
            self.reseed(rng)
            coefficients[run], samples[run] = self._replicate_once(truth, rng)
        return coefficients, samples

    def _replicate_once(self, truth: Truth, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        samples = 0.0
        decision = self.state.decide()
        while decision.plan is not None:
            self.state.take(self.draw_outputs(truth, decision.plan, rng))
            samples += decision.plan.sizes.sum()
            decision = self.state.decide()
        if decision.finish is None:
            return self._fit_of_rounds(), samples
        coefficients, more = self._two_stages(decision.finish).replicate(truth, 1, rng)
        return coefficients[0], samples + more[0]


def _same_requests(saved: Round, expected: Round) -> bool:
    return (
        np.array_equal(saved.alternatives, expected.alternatives)
        and np.array_equal(saved.points, expected.points)
        and np.array_equal(saved.n, expected.n)
        and saved.reducer.name == expected.reducer.name
        and saved.paired == expected.paired
        and saved.last == expected.last
    )


class SequentialPlus(SequentialProcedure):
    """The alternatives are simulated independently, and each has a variance of its own at each point."""

    name = "sequential+"
    title = name
    assumptions = ExactPlus.assumptions
    needs_noise = True
    two_stage_type = ExactPlus
    evidence_type = IndependentEvidence
    strategy_type = Strategy

    def requests(self, plan: RoundPlan) -> Round:
        length = block_length(int(plan.sizes.sum()), self.tuning.blocks, least=self.n0)
        sizes = np.where(plan.sizes > 0, plan.sizes, -1)  # a size of 0 would still make a request
        return separately(sizes, MOMENTS, length=length)

    def outputs(self, tally: Tally) -> RoundOutputs:
        moments = HigherMoments(*tally.summaries.T.reshape(5, -1, self.regression.m))
        return RoundOutputs(moments.mean, moments.squares)

    def draw_outputs(self, truth: Truth, plan: RoundPlan, rng: np.random.Generator) -> RoundOutputs:
        n = plan.sizes[plan.sampled]
        sd = truth.sd[plan.sampled]
        means = rng.normal(truth.means[plan.sampled], sd / np.sqrt(n))
        return RoundOutputs(means, sd**2 * rng.chisquare(n - 1))


class Sequential(SequentialPlus):
    """An alternative's design points share one variance."""

    name = "sequential"
    title = name
    assumptions = Exact.assumptions
    pooled = True
    two_stage_type = Exact
