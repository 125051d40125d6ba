"""The audit as a method of the engine: batches of fresh individuals, until there is a verdict.

A round has one request for each open individual of the present batch. Its decisions are:
    open        the positions of those individuals in the batch
    streams     how many of the method's own random streams have been used
    batch       only in a batch's first round: its ``g``, and whether it is a ``pilot``, which is not scored
    test        only in the audit's first round: the ``stakes`` and ``weights`` of the `ShareTest`
With the stakes that the reducer holds, that is all on which a verdict depends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsc import _validation
from rsc.auditing import batches
from rsc.auditing.batches import BatchSettings
from rsc.auditing.margin_model import LANDMARKS, MarginModel
from rsc.auditing.settings import AuditSettings
from rsc.auditing.shares import ShareTest
from rsc.auditing.stakes import Advice, Adviser
from rsc.auditing.wealth import AuditBatch, Bets, Scores
from rsc.engine.rounds import NOBODY, Round, stop
from rsc.engine.streams import OwnStreams
from rsc.engine.tally import Tally

Choose = Callable[[np.ndarray], np.ndarray]  # from encoded individuals to their alternatives' positions


class AuditMethod:
    """Tests the policy `choose`. After each batch, `abandon` may end the audit with no verdict."""

    def __init__(
        self,
        settings: AuditSettings,
        choose: Choose,
        streams: OwnStreams,
        confidence: float,
        abandon: Callable[["AuditMethod"], bool] = lambda audit: False,
    ) -> None:
        self.settings = settings
        self.test = ShareTest.of(batches.SHARE_STAKES, batches.SHARE_WEIGHTS, confidence)
        self.pilots: list[AuditBatch] = []
        self.scored: list[AuditBatch] = []
        self.samples = 0
        self.adviser: Adviser | None = None  # of the present batch
        self._choose = choose
        self._streams = streams
        self._abandon = abandon
        self._closed_scores: list[Scores] = []  # of the scored batches before the present one
        landmarks = settings.covariates.population.draw(LANDMARKS, streams.next())
        self._model = MarginModel(settings.covariates.features, landmarks, settings.k)

    def scores(self) -> Scores:
        """Score everyone who has been tested, outside a pilot."""
        present = self.scored[len(self._closed_scores) :]
        return Scores.joined(
            self._closed_scores + [batch.scores() for batch in present if batch.samples.any()]
        )

    def verdict(self) -> str | None:
        return self.test.verdict(self.scores(), self.settings.alpha)

    def plan(self) -> Round:
        if self.adviser is None:
            return self._new_batch(batches.PILOT, BatchSettings(), pilot=True)
        batch = self.adviser.batch
        if batch not in self.pilots:
            advice = self.adviser.advise()
            batch.open &= advice.goes_on
            if self.verdict() or (not batch.open.any() and self._abandon(self)):
                return stop(self._decisions(batch))
            if batch.open.any():
                return self._round(batch, advice, self._decisions(batch))
        settings = self._close_batch()
        size = batches.next_size(self.test, self.scores(), settings, self.settings.alpha)
        return self._new_batch(size, settings, pilot=False)

    def resume(self, round_: Round) -> None:
        decisions = round_.decisions
        self._streams.skip_to(decisions["streams"])
        if "test" in decisions:
            self.test = ShareTest.of(**decisions["test"], confidence=self.test.confidence)
        if "batch" in decisions:
            self._resume_batch(round_)
        if self.adviser is None:
            raise ValueError("an audit's first round must begin a batch")
        batch = self.adviser.batch
        batch.open = np.zeros(len(batch.chosen), dtype=bool)
        batch.open[decisions["open"]] = True
        if not round_.last and not np.array_equal(round_.alternatives[:, 0], batch.chosen[batch.open]):
            raise ValueError("a round must have a request for each open individual")

    def take(self, tally: Tally) -> None:
        assert self.adviser is not None
        if tally.size:
            self.adviser.batch.take(tally)
            self.samples += tally.size

    def has_same_policy(self) -> bool:
        """Whether the policy makes the choices that a checkpoint recorded."""
        tested = self.pilots + self.scored
        return all(np.array_equal(self._choose(batch.individuals), batch.chosen) for batch in tested)

    def _close_batch(self) -> BatchSettings:
        """Learn from the present batch, and return the settings of the next."""
        assert self.adviser is not None
        batch = self.adviser.batch
        if batch in self.pilots:
            batch.open &= self.adviser.advise().goes_on
        else:
            batch.open[:] = False
            self._closed_scores.append(batch.scores())
        self._model.add(batch, self.adviser.forecast)
        finished = self.scored or self.pilots
        settings = batches.next_settings(finished, self.scores(), self.settings.alpha, self.samples)
        farthest = max(batches.farthest_margin(batch), self.adviser.settings.farthest)
        return settings._replace(farthest=farthest)

    def _open_batch(
        self, individuals: np.ndarray, chosen: np.ndarray, settings: BatchSettings, pilot: bool
    ) -> Adviser:
        batch = AuditBatch(individuals, chosen, self.settings.k, settings.g)
        (self.pilots if pilot else self.scored).append(batch)
        reach = None
        if self.settings.bounds is not None:
            low, high = self.settings.bounds
            reach = (high - low) / self.settings.delta + 1
        self.adviser = Adviser(batch, settings, self._model.forecast(individuals, chosen), reach)
        return self.adviser

    def _new_batch(self, size: int, settings: BatchSettings, pilot: bool) -> Round:
        rng = self._streams.next()
        drawn = self.settings.covariates.population.draw(size, rng)
        individuals = rng.permutation(drawn)  # a sampler may return its draws in groups
        is_first = self.adviser is None
        adviser = self._open_batch(individuals, self._choose(individuals), settings, pilot)
        decisions = self._decisions(adviser.batch)
        decisions["batch"] = {"g": settings.g, "pilot": pilot}
        if is_first:
            decisions["test"] = {"stakes": self.test.stakes.tolist(), "weights": self.test.weights.tolist()}
        return self._round(adviser.batch, adviser.advise(), decisions)

    def _resume_batch(self, round_: Round) -> None:
        recorded = round_.decisions["batch"]
        settings = BatchSettings() if self.adviser is None else self._close_batch()
        settings = settings._replace(g=_validation.share("g", recorded["g"]))
        assert round_.individuals is not None
        self._open_batch(round_.individuals, round_.alternatives[:, 0], settings, recorded["pilot"])

    def _decisions(self, batch: AuditBatch) -> dict[str, Any]:
        return {"open": np.flatnonzero(batch.open).tolist(), "streams": self._streams.used}

    def _round(self, batch: AuditBatch, advice: Advice, decisions: dict[str, Any]) -> Round:
        """Ask, for each open individual, for the policy's choice and the rivals that are still contested."""
        settings = self.settings
        members = np.flatnonzero(batch.open)
        contested = batch.contested[members]
        most = contested.sum(axis=1).max()
        rivals = np.argsort(~contested, axis=1, kind="stable")[:, :most]  # the contested ones come first
        stakes = advice.stakes[:, members[:, None], rivals].swapaxes(0, 1)
        rivals[~np.take_along_axis(contested, rivals, axis=1)] = NOBODY
        unit = -settings.delta if settings.minimize else settings.delta
        return Round(
            alternatives=np.column_stack([batch.chosen[members], rivals]),
            points=np.arange(len(members)),
            n=advice.sizes[members],
            reducer=Bets(stakes, unit, clipped=settings.bounds is None),
            paired=settings.paired,
            individuals=batch.individuals[members],
            measures=settings.measures,
            decisions=decisions,
            title=self._title(),
        )

    def _title(self) -> str:
        doubts = self.scores().doubt
        return f"{np.count_nonzero(doubts == 0):,} of {len(doubts):,} individuals cleared"
