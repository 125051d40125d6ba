"""From the state of an audit to its report."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsc.auditing.method import AuditMethod
from rsc.auditing.settings import AuditSettings
from rsc.auditing.shares import CERTIFY, REFUTE
from rsc.auditing.wealth import AuditBatch
from rsc.certificate import Audit, Gain
from rsc.covariates.features import label_array

_VERDICTS = ["badly served", "unsettled", "cleared"]  # in the order of the table


def report(audit: AuditMethod, findings: tuple[str, ...]) -> Audit:
    settings = audit.settings
    scores = audit.scores()
    tested = [batch for batch in audit.scored if batch.samples.any()]
    return Audit(
        audit.verdict() or "out of budget",
        lower=1 - audit.test.bound(CERTIFY, scores, settings.alpha),
        upper=1 - audit.test.bound(REFUTE, scores, settings.alpha),
        delta=settings.delta,
        alpha=settings.alpha,
        confidence=audit.test.confidence,
        bounds=settings.bounds,
        paired=settings.paired,
        individuals=len(scores.doubt),
        samples=audit.samples,
        findings=findings,
        gain=_gain(tested, settings, audit.test.confidence) if tested else None,
        table=_table(tested, settings),
    )


def _gain(tested: list[AuditBatch], settings: AuditSettings, confidence: float) -> Gain:
    """Estimate the least, over the alternatives, of the policy's mean advantage over one for everybody.

    The lower limit needs no allowance for the number of alternatives: only the truly best one can break it.
    """
    advantages = (np.vstack([batch.unbiased for batch in tested]) - 1) * settings.delta
    n, k = advantages.shape
    means = advantages.mean(axis=0)
    errors = advantages.std(axis=0, ddof=1) / np.sqrt(n)
    below, above = -special.stdtrit(n - 1, (1 - confidence) / np.array([2, 2 * k]))
    low = float((means - below * errors).min())
    high = float((means + above * errors).min())
    return Gain(float(means.min()), low, high, settings.alternatives[means.argmin()])


def against_strongest_rival(tested: list[AuditBatch], settings: AuditSettings) -> pd.DataFrame:
    """Return a row for each individual, in the order in which they were drawn."""
    labels = label_array(settings.alternatives)
    rows: list[tuple[Any, ...]] = []
    for batch in tested:
        strongest = np.where(batch.rival, batch.margins, np.inf).argmin(axis=1)
        at = (np.arange(len(strongest)), strongest)
        losses = settings.delta * (1 - batch.margins[at])
        errors = settings.delta * batch.errors()[at]
        verdicts = np.select([batch.convicted, ~batch.cleared], _VERDICTS[:2], _VERDICTS[2]).tolist()
        rows.extend(
            zip(labels[batch.chosen], labels[strongest], losses, errors, batch.samples, verdicts, strict=True)
        )
    return pd.DataFrame(rows, columns=["chosen", "rival", "loss", "se", "samples", "verdict"])


def worst_first(results: pd.DataFrame) -> np.ndarray:
    """Return the order of the rows of `against_strongest_rival`, by verdict and then by loss."""
    ranks = [_VERDICTS.index(verdict) for verdict in results["verdict"]]
    return np.lexsort((-results["loss"].to_numpy(float), ranks))


def _table(tested: list[AuditBatch], settings: AuditSettings) -> pd.DataFrame:
    features = settings.covariates.features
    results = against_strongest_rival(tested, settings)
    nobody = np.empty((0, len(features.names)))
    people = features.decode(np.vstack([nobody, *(batch.individuals for batch in tested)]))
    people = people.rename(columns={name: f"{name} (covariate)" for name in results})
    return people.join(results).iloc[worst_first(results)].rename_axis("individual")
