"""One run of a sequential procedure: how it spends alpha, and when it stops (chapter 20).

The guarantee rests on one rule. The budget starts at alpha, and whatever risks an error is paid for from it
before the outputs or the poll that it concerns are seen: a round's tests, a poll's luck, the individuals who
are left open at the end, or a finish in two stages.
"""

from collections.abc import Sequence
from copy import deepcopy
from math import ceil, isfinite, log
from typing import Any, NamedTuple

import numpy as np

from rsc.procedures.protocol import Procedure, countable
from rsc.procedures.sequential.comparisons import OpenComparisons, RoundEvidence, class_shares, thresholds
from rsc.procedures.sequential.fits import LinearFits
from rsc.procedures.sequential.planner import SampleSizePlanner, fewest
from rsc.procedures.sequential.population import ROUNDS, PopulationSample, most_open

WAY_OUT = 0.6  # the share of alpha for a finish in two stages, where that looks cheaper
LAST_RESORT = 0.15  # and for one after the last round. No test or poll may spend it

# The rest affect only the cost. They were tuned on problems like those of chapter 20.
_FIRST = 0.1  # of alpha, for the first round
# A round that aims to be the last spends this share of the spare budget, and aims to leave this share of the
# rest open. The second pair is for one that follows a near miss.
_ATTEMPT, _RETRY = (0.45, 1.0), (0.35, 0.5)
_LUMP = 0.2  # it may also miss this share of the heaviest open individual, since a retry for one is cheap
_RISK = 0.15  # the chance that such a round fails, if everyone must settle
_FEE = 0.06  # of the spare budget, for a poll that may stop the run
_NEARLY = 0.9  # the settled share from which the planes move only if that settles more
_GROWTH = 4.0, 6.0  # the most by which the second round, and a later one, may exceed the effort so far
_SPEND, _SHRINK = 0.75, 0.6  # powers of the part of the need that a smaller round takes
_CEILINGS = 0.12, 0.25  # such a round's ceilings get this share of the spare budget, times that power
_MANY = 20  # alternatives in a round, above which ceilings are worth their cost
_BORROWED = 4  # degrees of freedom that a point's weight takes from the alternative's other points
_PATIENCE = 0.1  # of the way out's cost, which is spent before it is taken
_CAUTION = 1.4  # allows for retries, when a forecast is compared with that cost


class RoundDecision(NamedTuple):
    """What was decided after a round. With neither sizes nor a finish, the guarantee holds."""

    settled: float  # the share of the population, by the latest poll if it is polled
    budget: float  # what is left once the next round's tests are paid for
    level: float = 0.0  # of those tests, for each open individual
    sizes: np.ndarray | None = None  # (k, m), with zeros for an alternative that rests
    finish: float | None = None  # the constant of a two-stage procedure, to be run on fresh outputs
    kept: bool = False  # whether the planes stay as they were before the round
    ceilings: float = 0.0  # the share of the level that goes to upper bounds, for use in later rounds

    def row(self) -> list[Any]:
        return list(self._replace(sizes=None if self.sizes is None else self.sizes.tolist()))  # type: ignore[arg-type]

    @classmethod
    def read(cls, row: Sequence[Any], shape: tuple[int, int]) -> "RoundDecision":
        settled, budget, level, sizes, finish, kept, ceilings = row
        finish = None if finish is None else float(finish)
        step = cls(float(settled), float(budget), float(level), None, finish, bool(kept), float(ceilings))
        if not 0 <= step.ceilings < 1:
            raise ValueError(f"{ceilings!r} is not a share of a level")
        if not (isfinite(sum(step[:3]) + (step.finish or 0)) and min(step[:3]) >= 0 and step.settled <= 1):
            raise ValueError(f"{list(step[:3])} are not a settled share, a budget and a level")
        if sizes is None:
            return step
        sizes = np.array(sizes)
        if sizes.shape != shape or sizes.dtype.kind != "i" or not sizes.any() or not step.level:
            raise ValueError(f"a round must have a level, and {shape[0]} by {shape[1]} whole sample sizes")
        if (sizes[sizes.any(axis=1)] < 2).any():
            raise ValueError("a round takes two or more outputs at each point, or none at any")
        return step._replace(sizes=sizes)


class SequentialState:
    """Give `take` the summaries of each round that `step` asks for. Larger means are better.

    The `terms` are the procedure's, whose h is that of the way out. The `last_resort` is the other finish's.
    A run that was saved is given its `steps`, and follows them as far as they go.
    """

    def __init__(
        self,
        terms: Procedure,
        last_resort: float,
        panel: PopulationSample,
        steps: Sequence[RoundDecision] = (),
    ) -> None:
        self.terms, self.last_resort, self.panel = terms, last_resort, panel
        shape, level = (terms.k, terms.regression.m), _FIRST * terms.alpha
        self.steps = list(steps) or [RoundDecision(0.0, terms.alpha - level, level, np.full(shape, terms.n0))]
        self.looks: list[RoundEvidence] = []
        self._means, self._totals, self._squares, self._freedom = np.zeros((4, *shape))
        self._known: OpenComparisons | None = None

    @property
    def step(self) -> RoundDecision:
        """What follows the rounds that have been taken in."""
        if len(self.steps) == len(self.looks):
            kept = self._move_or_keep()
            self.steps.append(self._decide(self.steps[-1].budget)._replace(kept=kept))
        return self.steps[len(self.looks)]

    def take(self, means: np.ndarray, squares: np.ndarray) -> None:
        """Take in the means and sums of squares, (s, m), of the alternatives that were sampled."""
        step, k = self.step, self.terms.k
        assert step.sizes is not None
        sampled = np.flatnonzero(step.sizes[:, 0])
        n, basis = step.sizes[sampled], self.terms.regression.orthonormal
        guess = self._guess()[sampled] / n  # made before the outputs, since it weights their tests
        self._totals[sampled] += n
        self._squares[sampled] += squares
        self._freedom[sampled] += n - 1
        self._means[sampled] += (means - self._means[sampled]) * (n / self._totals[sampled])
        errors = self._guess() / self._totals
        self._overall = LinearFits.fit(
            basis, self._means, errors, errors if self.looks else np.ones_like(errors)
        )
        kept = self.looks and any(later.kept for later in self.steps[len(self.looks) + 1 :][:1])
        variances, freedom = self._estimate(squares, n - 1)
        shares = class_shares(k) if self.looks else np.array([1 / (k - 1)])
        look = RoundEvidence(
            sampled,
            LinearFits.fit(basis, means, variances / n, guess),
            LinearFits.fit(basis, means, guess, guess),
            thresholds(step.level * (1 - step.ceilings) * shares, freedom),
            thresholds(np.array([step.level * step.ceilings]), freedom)[0] if step.ceilings else None,
            self.looks[-1].fitted if kept else self._overall.coefficients,
        )
        self.looks.append(look)

    def _guess(self) -> np.ndarray:
        """Return the (k, m) variances of an output as the rounds so far suggest them: zeros before any."""
        pooled = self._squares.sum(axis=1, keepdims=True) / np.maximum(
            self._freedom.sum(axis=1, keepdims=True), 1
        )
        if self.terms.pooled:
            return np.broadcast_to(pooled, self._squares.shape)
        return (self._squares + _BORROWED * pooled) / (self._freedom + _BORROWED)

    def contests(self, individuals: np.ndarray) -> OpenComparisons:
        """Return the state of any encoded individuals."""
        terms = self.terms
        return OpenComparisons(terms.regression.whiten(individuals), terms.k, terms.delta).advance(self.looks)

    def _estimate(self, squares: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances, and each alternative's least degrees of freedom."""
        if self.terms.pooled:
            squares, freedom = squares.sum(axis=1, keepdims=True), freedom.sum(axis=1, keepdims=True)
        return squares / freedom, freedom.min(axis=1)

    def _move_or_keep(self) -> bool:
        """Bring the known individuals up to date, and return whether the planes are kept.

        When few are open, the planes' moving can reopen more individuals than the round has settled. They
        are never kept twice running, since they may hold a choice that cannot be settled.
        """
        *earlier, latest = self.looks
        if self._known is None:
            individuals = self.terms.regression.whiten(self.panel.known(len(self.looks)))
            self._known = OpenComparisons(individuals, self.terms.k, self.terms.delta)
        before = self._known.advance(earlier)
        other = deepcopy(before) if self.steps[-1].settled >= _NEARLY and not self.steps[-1].kept else None
        moved = before.advance(self.looks)
        if other is not None:
            looks = [*earlier, latest._replace(fitted=earlier[-1].fitted)]
            if self._masses() @ other.advance(looks).open < self._masses() @ moved.open:
                self.looks, self._known = looks, other
        return self._known is other

    def _masses(self) -> np.ndarray:
        count = len(self.panel.known(len(self.looks)))
        return np.full(count, 1 / count) if self.panel.probabilities is None else self.panel.probabilities

    def _decide(self, budget: float) -> RoundDecision:
        panel, rounds, known, masses = self.panel, len(self.looks), self._known, self._masses()
        assert known is not None
        share = min(float(masses @ known.open), 1.0)
        if not panel.polled:
            risk = float(known.open.any()) if panel.worst else share
            if risk <= budget:
                return RoundDecision(1 - share, budget)
            step = self._plan(known, None if panel.worst else masses, risk, budget)
            return step._replace(settled=1 - share, level=step.level / risk)

        # All but the level is decided without the new poll, so its luck cannot buy anything else.
        size, most = len(panel.poll(0)), -1
        if share <= 1.3 * budget:
            fee = _FEE * (budget - LAST_RESORT * self.terms.alpha)
            budget -= fee
            most = most_open(size, budget, fee)
        poll = self.contests(panel.poll(rounds))
        if (count := int(poll.open.sum())) <= most:
            return RoundDecision(1 - count / size, budget)
        step = self._plan(known, masses, max(share, budget), budget)
        known.join(poll)
        return step._replace(settled=1 - count / size, level=step.level * (size + 1) / (count + 1))

    def _plan(
        self, known: OpenComparisons, masses: np.ndarray | None, risk: float, budget: float
    ) -> RoundDecision:
        """Return the next round, with what it spends in the place of its level; or a finish."""
        terms, alpha, way_out = self.terms, self.terms.alpha, self.terms.h
        beyond_way_out = budget - WAY_OUT * alpha
        if len(self.looks) == ROUNDS:
            return RoundDecision(0.0, budget, finish=way_out if beyond_way_out >= 0 else self.last_resort)
        spend, aim = _RETRY if masses is not None and risk < 3 * budget else _ATTEMPT
        aim /= 1 + sum(step.settled >= _NEARLY for step in self.steps)  # each miss drains the budget
        spent, least = spend * (budget - LAST_RESORT * alpha), fewest(terms)
        if not known.open.any():  # only the new poll has found anyone open, so there is nothing to go by
            return RoundDecision(
                0.0, budget - spent, spent, np.maximum(self._totals // 2, least).astype(np.int64)
            )

        variances = np.broadcast_to(self._estimate(self._squares, self._freedom)[0], self._totals.shape)
        with np.errstate(over="ignore"):
            two_stages = np.maximum(np.square(np.sqrt(variances) * way_out / terms.delta), terms.n0 + 1).sum()
        forecast = SampleSizePlanner(
            terms, known, self.looks, masses, self._overall, self._guess(), self._totals
        )
        allowed = _RISK
        if masses is not None:
            at_stake = masses[known.open]
            allowed = min(aim * (budget - spent) + _LUMP * at_stake.max(), at_stake.sum() / 2.5)
        efforts = forecast.cheapest(spent / risk, allowed)
        prices = forecast.pattern.sum(axis=1)
        to_the_end, patient, ceilings = efforts @ prices, False, 0.0
        growth = _GROWTH[len(self.looks) > 1]
        if (excess := efforts.max() / (growth * forecast.effort_so_far)) > 1:
            # The forecast rests on too little. Grow toward it in as few even steps as the limit allows.
            steps = ceil(log(excess) / log(1 + _GROWTH[1]))
            most = forecast.effort_so_far * min(max(excess ** (1 / steps) - 1, 1), growth)
            part = most / efforts.max()
            efforts, spent = np.minimum(efforts * part**_SHRINK, most), spent * part**_SPEND
            many = np.count_nonzero(efforts) > _MANY
            extra = many * _CEILINGS[0] * (budget - LAST_RESORT * alpha) * part ** _CEILINGS[1]
            spent, ceilings = spent + extra, extra / (spent + extra)
            if beyond_way_out > 0 and to_the_end > 0.3 * two_stages:
                spent = min(spent, beyond_way_out / 2)
            to_the_end += efforts @ prices
            patient = self._totals.sum() + efforts @ prices < _PATIENCE * two_stages
        if beyond_way_out >= 0 and not patient and _CAUTION * to_the_end > two_stages:
            return RoundDecision(0.0, budget, finish=way_out)
        sizes = countable(forecast.sizes(efforts), "the next round", terms.delta, variances)
        return RoundDecision(0.0, budget - spent, spent, sizes.astype(np.int64), ceilings=ceilings)
