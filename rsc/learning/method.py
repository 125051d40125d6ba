"""`learn` as a method of the engine: it trains and audits by turns, until a policy is certified.

The certificate rests on the audits, and on three things here. Audit j may err with a chance of
(1 - confidence) / (j (j + 1)), and those add up to 1 - confidence. Each audit's caps begin above every output
before it. And the policy that is returned is the very one that was audited, so an audit's first round records
it, as the decision ``model``.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rsc.auditing.caps import Extremes
from rsc.auditing.method import AuditMethod
from rsc.auditing.report import against_strongest_rival, worst_first
from rsc.auditing.settings import AuditSettings
from rsc.engine.rounds import Round, together
from rsc.engine.streams import OwnStreams
from rsc.engine.tally import Tally
from rsc.learning import planning
from rsc.learning.planning import Assessment
from rsc.learning.training import CONTRASTS, Training, training_extremes
from rsc.policy.kriging import Kriging


class LearnMethod:
    _assessment: Assessment  # of the latest fit
    _audited: Kriging  # the model of the latest audit

    def __init__(self, settings: AuditSettings, streams: OwnStreams) -> None:
        self._settings = settings
        self._streams = streams
        self._first_candidates = self._draw_candidates()
        self.training = Training(settings.covariates.features, self._first_candidates, settings.delta)
        self._seen: list[Extremes] = []  # of every output before the present audit
        self.audit: AuditMethod | None = None  # while one is going on, or has certified
        self._audits = 0
        self._audited_at = 0  # the training's samples when the latest audit began

    def model(self) -> Kriging:
        """Return the model that is being audited, or else the latest fit."""
        return self.training.model() if self.audit is None else self._audited

    def plan(self) -> Round:
        covariates = len(self._settings.covariates.names)
        if not self.training.samples:
            first = self._first_candidates[: planning.first_individuals(covariates)]
            return self.training_round(first, planning.FIRST_REPLICATIONS)
        suspects = np.empty((0, covariates))
        if self.audit is not None:
            round_ = self.audit.plan()
            if not round_.last or self.audit.verdict() == "certified":
                return round_
            suspects = _not_cleared(self.audit)
            self._end_audit()
        elif self._assessment.is_time_to_audit(self.training.samples - self._audited_at):
            round_ = self._begin_audit(self.training.model()).plan()
            return replace(round_, decisions=round_.decisions | {"model": self._audited.to_dict()})
        return self.training_round(*self._assessment.next_round(suspects, self._streams.next()))

    def resume(self, round_: Round) -> None:
        if round_.reducer.name == CONTRASTS.name:
            self._streams.skip_to(round_.decisions["streams"])
            self._end_audit()
            return
        if "model" in round_.decisions:
            saved = round_.decisions["model"]
            self._begin_audit(Kriging.from_dict(saved, self.training.features, self._settings.k))
        if self.audit is None:
            raise ValueError("an audit's first round must hold its model")
        self.audit.resume(round_)

    def take(self, tally: Tally) -> None:
        if self.audit is not None:
            self.audit.take(tally)
        else:
            self.training.add(tally)
            self._seen.append(training_extremes(tally, self._settings.sign))
            self._assessment = Assessment(self.training, self._draw_candidates(), self._settings)

    def has_same_policy(self) -> bool:
        return True  # the checkpoint holds the policy itself

    def training_round(self, individuals: np.ndarray, n: int) -> Round:
        """Ask for n replications of every alternative, for each of these encoded individuals."""
        return together(
            np.arange(self._settings.k),
            np.full(len(individuals), n),
            CONTRASTS,
            paired=self._settings.paired,
            individuals=individuals,
            measures=self._settings.measures,
            decisions={"streams": self._streams.used},
            title=f"training for audit {self._audits + 1}",
        )

    def _draw_candidates(self) -> np.ndarray:
        return self._settings.covariates.population.draw(planning.CANDIDATES, self._streams.next())

    def _begin_audit(self, model: Kriging) -> AuditMethod:
        self._audits += 1
        self._audited = model
        self._audited_at = self.training.samples
        risk = (1 - self._settings.confidence) / (self._audits * (self._audits + 1))
        choose = partial(model.best, minimize=self._settings.minimize)
        abandon = partial(planning.is_hopeless, training=self.training)
        self.audit = AuditMethod(self._settings, choose, self._streams, risk, self._seen, abandon)
        return self.audit

    def _end_audit(self) -> None:
        if self.audit is not None:
            self._seen += self.audit.extremes()
        self.audit = None


def _not_cleared(audit: AuditMethod) -> np.ndarray:
    """Return the encoded individuals whom an audit could not clear, the worst served first."""
    results = against_strongest_rival(audit.scored, audit.settings)
    order = worst_first(results)
    failed = order[results["verdict"].to_numpy()[order] != "cleared"]
    return np.vstack([batch.individuals for batch in audit.scored])[failed]
