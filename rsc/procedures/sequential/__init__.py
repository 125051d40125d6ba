"""The sequential procedures: rounds go to the contests that are still open (chapter 20).

This file joins a `SequentialState` to the protocol. The others in its folder hold the method.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rsc import _validation
from rsc.constants.inputs import Constant, ConstantInputs
from rsc.engine.reducers import MOMENTS
from rsc.engine.rounds import Round, block_length, separately
from rsc.procedures.exact import Exact, ExactPlus
from rsc.procedures.protocol import Procedure, Rounds, Truth
from rsc.procedures.sequential.population import ROUNDS, PopulationSample
from rsc.procedures.sequential.state import LAST_RESORT, WAY_OUT, RoundDecision, SequentialState


class SequentialPlus(Procedure):
    """h is the constant of the two-stage finish that it takes where that looks cheaper.

    Its notes hold the ``course``. Until the first output is in they also hold a ``population`` that is
    polled, so that the polls can be drawn again from another seed.
    """

    name = title = "sequential+"
    assumptions = ExactPlus.assumptions
    finisher: type[ExactPlus] = ExactPlus

    @classmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        PopulationSample.listing(goal.population, goal.target, goal.alpha)  # refuses what is not covered
        return cls.finisher.constant(replace(goal, alpha=WAY_OUT * goal.alpha))

    def prepare(self, goal: ConstantInputs, rng: np.random.Generator) -> None:
        if (panel := PopulationSample.listing(goal.population, goal.target, goal.alpha)) is None:
            self.notes["population"] = goal.population
            panel = PopulationSample.drawn(goal.population, goal.alpha, rng)
        last_resort = self.finisher.constant(replace(goal, alpha=LAST_RESORT * goal.alpha, rtol=1e-3)).h
        self.notes["course"] = SequentialState(self, last_resort, panel)

    def reseed(self, rng: np.random.Generator) -> None:
        if population := self.notes.get("population"):
            self.notes["course"].panel = PopulationSample.drawn(population, self.alpha, rng)

    def _course(self, rounds: Rounds) -> SequentialState:
        """Return the course, once it has taken in those of these complete rounds that are its own."""
        course: SequentialState = self.notes["course"]
        self.notes.pop("population", None)
        while len(course.looks) < len(rounds) and course.step.sizes is not None:
            _, means, squares, _, _ = rounds[len(course.looks)].T.reshape(5, -1, self.regression.m)
            course.take(-means if self.minimize else means, squares)
        return course

    def _finisher(self, h: float) -> ExactPlus:
        return self.finisher(self.regression, self.k, h, self.delta, self.n0, self.alpha)

    def plan(self, rounds: Rounds) -> Round:
        if not rounds:
            return replace(self._finisher(self.h).plan([]), title="Round 1")
        course, number = self._course(rounds), len(rounds) + 1
        step, later = course.step, rounds[len(course.looks) :]
        if step.finish is not None:
            title = f"Round {number}, stage {len(later) + 1} of the finish"
            return replace(self._finisher(step.finish).plan(later), title=title)
        if step.sizes is None:
            return separately(np.empty((0, 0)), MOMENTS, last=True)
        length = block_length(int(step.sizes.sum()), 128, self.n0)
        title = f"Round {number}, {int(100 * step.settled)}% settled"
        return separately(np.where(step.sizes > 0, step.sizes, -1), MOMENTS, length=length, title=title)

    def fit(self, rounds: Rounds) -> np.ndarray:
        course = self._course(rounds)
        if (h := course.step.finish) is not None:
            return self._finisher(h).fit(rounds[len(course.looks) :])
        return self._fitted(course)

    def so_far(self, rounds: Rounds) -> tuple[np.ndarray, float] | None:
        if not rounds:
            return None
        course = self._course(rounds)
        settled = course.step.settled  # deciding the step may change the planes
        return self._fitted(course), settled

    def _fitted(self, course: SequentialState) -> np.ndarray:
        return self.regression.fit(
            course.looks[-1].fitted @ self.regression.orthonormal.T * (-1 if self.minimize else 1)
        )

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        coefficients, samples = np.empty((runs, self.k, self.regression.d)), np.zeros(runs)
        for run in range(runs):
            self.reseed(rng)
            course = SequentialState(self, self.notes["course"].last_resort, self.notes["course"].panel)
            while (sizes := course.step.sizes) is not None:
                n, means, sd = (part[sizes[:, 0] > 0] for part in (sizes, truth.means, truth.sd))
                course.take(rng.normal(means, sd / np.sqrt(n)), sd**2 * rng.chisquare(n - 1))
                samples[run] += n.sum()
            coefficients[run] = self._fitted(course)
            if (h := course.step.finish) is not None:
                (coefficients[run],), (more,) = self._finisher(h).replicate(truth, 1, rng)
                samples[run] += more
        return coefficients, samples

    def save(self, rounds: list[list[Any]]) -> dict[str, Any]:
        course = self.notes["course"]
        return {
            **super().save(rounds),
            "steps": [step.row() for step in course.steps],
            "last_resort": course.last_resort,
            "panel": course.panel.to_dict(),
        }

    def restore(self, content: dict[str, Any]) -> list[list[Any]]:
        steps = [RoundDecision.read(row, (self.k, self.regression.m)) for row in content["steps"]]
        if not 0 < len(steps) <= ROUNDS + 1 or steps[0].sizes is None or (steps[0].sizes != self.n0).any():
            raise ValueError(f"there must be 1 to {ROUNDS + 1} steps, and the first must take n0 everywhere")
        last_resort = _validation.positive_number("last_resort", content["last_resort"])
        panel = PopulationSample.from_dict(content["panel"], len(self.regression.features.names))
        self.notes["course"] = SequentialState(self, last_resort, panel, steps)
        return super().restore(content)


class Sequential(SequentialPlus):
    name = title = "sequential"
    assumptions, pooled, finisher = Exact.assumptions, True, Exact
