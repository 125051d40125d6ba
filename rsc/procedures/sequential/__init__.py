"""The sequential procedures: rounds go to the contests that are still open (chapter 20).

This file joins a `SequentialState` to the protocol. The others in its folder hold the method.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rsc import _validation
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.covariates.populations import Population
from rsc.engine.reducers import MOMENTS
from rsc.engine.rounds import Round, block_length, separately, stop
from rsc.engine.tally import Tally
from rsc.procedures.exact import Exact, ExactPlus
from rsc.procedures.protocol import Procedure, Truth
from rsc.procedures.sequential.population import PopulationSample
from rsc.procedures.sequential.state import LAST_RESORT, WAY_OUT, RoundDecision, SequentialState


class SequentialPlus(Procedure):
    """h is the constant of the two-stage finish that it takes where that looks cheaper.

    Its notes hold the ``course``. Until the first output is in they also hold a ``population`` that is
    polled, so that the polls can be drawn again from another seed.
    """

    name = title = "sequential+"
    assumptions = ExactPlus.assumptions
    finisher: type[ExactPlus] = ExactPlus
    state: SequentialState
    finish: ExactPlus | None = None
    polled: Population | None = None

    @classmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        PopulationSample.listing(goal.population, goal.target, goal.alpha)  # refuses what is not covered
        return cls.finisher.constant(replace(goal, alpha=WAY_OUT * goal.alpha))

    def prepare(self, goal: ConstantInputs, rng: np.random.Generator) -> None:
        if (panel := PopulationSample.listing(goal.population, goal.target, goal.alpha)) is None:
            self.polled = goal.population
            panel = PopulationSample.drawn(goal.population, goal.alpha, rng)
        last_resort = self.finisher.constant(replace(goal, alpha=LAST_RESORT * goal.alpha, rtol=1e-3)).h
        self.state = SequentialState(self, last_resort, panel)

    def reseed(self, rng: np.random.Generator) -> None:
        if population := self.polled:
            self.state.panel = PopulationSample.drawn(population, self.alpha, rng)

    def _finisher(self, h: float) -> ExactPlus:
        return self.finisher(self.regression, self.k, h, self.delta, self.n0, self.alpha)

    def plan(self) -> Round:
        if self.finish is None:
            step = self.state.step
            round_ = self.round_of(step)
            if step.finish is not None:
                self.finish = self._finisher(step.finish)
            return round_
        return replace(self.finish.plan(), title=f"Round {len(self.rounds) + 1}, stage 2 of the finish")

    def round_of(self, step: RoundDecision) -> Round:
        number = len(self.rounds) + 1
        decisions = {"step": step.row()}
        if step.finish is not None:
            title = f"Round {number}, stage 1 of the finish"
            return replace(self._finisher(step.finish).plan(), title=title, decisions=decisions)
        if step.sizes is None:
            return stop(decisions)
        if number == 1:
            return separately(step.sizes, MOMENTS, title="Round 1", decisions=decisions)
        length = block_length(int(step.sizes.sum()), 128, self.n0)
        title = f"Round {number}, {int(100 * step.settled)}% settled"
        sizes = np.where(step.sizes > 0, step.sizes, -1)
        return separately(sizes, MOMENTS, length=length, title=title, decisions=decisions)

    def resume(self, round_: Round) -> None:
        if self.finish is not None:
            return
        step = RoundDecision.read(round_.decisions["step"], (self.k, self.regression.m))
        looks = self.state.looks
        self.state.steps[len(looks) :] = [step]
        if step.kept:
            looks[-1] = looks[-1]._replace(fitted=looks[-2].fitted)
        if step.finish is not None:
            self.finish = self._finisher(step.finish)

    def take(self, tally: Tally) -> None:
        super().take(tally)
        self.polled = None
        if self.finish is not None:
            self.finish.take(tally)
        elif tally.size:
            _, means, squares, _, _ = tally.summaries.T.reshape(5, -1, self.regression.m)
            self.state.take(-means if self.minimize else means, squares)

    def fit(self) -> np.ndarray:
        return self._fitted(self.state) if self.finish is None else self.finish.fit()

    def so_far(self) -> tuple[np.ndarray, float] | None:
        if not self.rounds:
            return None
        return self._fitted(self.state), self.state.step.settled

    def _fitted(self, course: SequentialState) -> np.ndarray:
        return self.regression.fit(
            course.looks[-1].fitted @ self.regression.orthonormal.T * (-1 if self.minimize else 1)
        )

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        coefficients, samples = np.empty((runs, self.k, self.regression.d)), np.zeros(runs)
        for run in range(runs):
            self.reseed(rng)
            course = SequentialState(self, self.state.last_resort, self.state.panel)
            while (sizes := course.step.sizes) is not None:
                n, means, sd = (part[sizes[:, 0] > 0] for part in (sizes, truth.means, truth.sd))
                course.take(rng.normal(means, sd / np.sqrt(n)), sd**2 * rng.chisquare(n - 1))
                samples[run] += n.sum()
            coefficients[run] = self._fitted(course)
            if (h := course.step.finish) is not None:
                (coefficients[run],), (more,) = self._finisher(h).replicate(truth, 1, rng)
                samples[run] += more
        return coefficients, samples

    def setup(self) -> dict[str, Any]:
        return {"last_resort": self.state.last_resort, "panel": self.state.panel.to_dict()}

    def restore(self, setup: dict[str, Any]) -> None:
        last_resort = _validation.positive_number("last_resort", setup["last_resort"])
        panel = PopulationSample.from_dict(setup["panel"], len(self.regression.features.names))
        self.state = SequentialState(self, last_resort, panel)


class Sequential(SequentialPlus):
    name = title = "sequential"
    assumptions, pooled, finisher = Exact.assumptions, True, Exact
