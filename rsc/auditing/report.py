"""From the state of an audit to its report."""

from typing import Any

import numpy as np
import pandas as pd

from rsc.auditing.gain import gain
from rsc.auditing.method import AuditMethod
from rsc.auditing.settings import AuditSettings
from rsc.auditing.wealth import AGAINST, FOR, AuditBatch
from rsc.certificate import Audit, Gain
from rsc.covariates.features import label_array

_VERDICTS = ["badly served", "unsettled", "cleared"]  # in the order of the table


def report(audit: AuditMethod, findings: tuple[str, ...]) -> Audit:
    settings = audit.settings
    has_bounds = settings.bounds is not None
    lower = 0.0
    upper = 1.0
    caps = None
    if not audit.unscreened():
        lower = 1 - audit.share_test(FOR).bound(settings.alpha)
        upper = 1 - audit.share_test(AGAINST).bound(settings.alpha)
        caps = (float(audit.caps[FOR]), float(audit.caps[AGAINST]))
    table = _table(audit.tested(), settings)
    return Audit(
        audit.verdict() or "out of budget",
        lower,
        upper,
        delta=settings.delta,
        alpha=settings.alpha,
        confidence=settings.confidence,
        bounds=settings.bounds,
        caps=None if has_bounds else caps,
        rarity=None if has_bounds else settings.rarity,
        paired=settings.paired,
        individuals=len(table),
        samples=audit.samples,
        findings=findings,
        gain=_gain(audit),
        table=table,
    )


def _gain(audit: AuditMethod) -> Gain | None:
    """Use each individual's first runs, which no stopping has biased."""
    settings = audit.settings
    advantages = [-extremes.low for extremes, _ in audit.screenings]
    for batch in audit.batches_run():
        advantages.append(settings.delta * (batch.unbiased - 1))
    if not advantages or audit.unscreened():
        return None
    return gain(np.vstack(advantages), audit.caps, audit.risk, settings.alternatives)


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
