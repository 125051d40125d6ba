"""From a simulator to a certified policy, with no design and no basis."""

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsc import _frontend, _validation
from rsc._validation import Seed
from rsc.auditing.campaign import Campaign, Job
from rsc.auditing.examination import examine
from rsc.certificate import Certificate
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.covariates.features import Features, records
from rsc.engine.blocks import Simulator
from rsc.engine.runner import Runner
from rsc.engine.warning import RunWarning
from rsc.files.storage import FilePath
from rsc.learning.training import CROWD, FIRST_REPLICATIONS, Training, condense, first_individuals
from rsc.policy.kriging import Kriging, Scaler
from rsc.policy.policy import Policy


def learn(
    simulate: Simulator,
    alternatives: Iterable[Any],
    covariates: Covariates,
    *,
    delta: float,
    alpha: float = 0.05,
    confidence: float = 0.95,
    minimize: bool = False,
    bounds: tuple[float, float] | None = None,
    paired: bool = True,
    rng: Seed = None,
    workers: int | None = None,
    max_samples: int = 10**7,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Policy:
    """Learn and certify a policy that is less than delta from the best for 1 - alpha of the individuals.

    It fits the means by stochastic kriging, audits the policy on fresh individuals, simulates more where it
    was wrong or unsure, and repeats. Audit j may err with a chance of (1 - `confidence`) / (j (j + 1)). So
    the chance of returning a false certificate is at most 1 - `confidence`, whatever the shape of the means
    (chapter 22).

    Parameters
    ----------
    simulate, alternatives, covariates, delta, minimize
        As for `select`. The simulator must accept anyone in the population. The basis plays no part. Up to
        about ten covariates are practical: numbers, bounded or not, and categories.
    alpha, confidence, bounds, paired
        As for `audit`. Without `bounds` the certificate assumes something of the errors, and says what.
    rng, workers, max_samples, checkpoint, progress
        As for `select`, except that reaching `max_samples` gives a `RunWarning`, and the latest policy with
        no certificate. With a checkpoint, call again with a larger one to go on.

    Returns
    -------
    Policy
        Its ``certificate`` is a `Certificate`, or None if the budget ended first. ``total_samples`` counts
        the training and every audit. It has no ``coefficients`` and no ``guarantee``.

    Raises
    ------
    ValueError
        For an invalid argument, or an output that is outside `bounds` or not finite.

    Examples
    --------
    >>> import rsc; from scipy import stats
    >>> customers = rsc.Covariates({"spend": stats.uniform(0, 100)})
    >>> def simulate(offer, x, n, rng):
    ...     return rng.normal(5 if offer == "email" else 8 - abs(x["spend"] - 50) / 8, 2, n)
    >>> policy = rsc.learn(simulate, ["email", "coupon"], customers, delta=0.5, paired=False, rng=1)
    >>> policy.choose({"spend": [10, 50, 90]})
    array(['email', 'coupon', 'email'], dtype=object)
    >>> policy.certificate.lower >= 0.95
    True
    """
    features, labels = (
        Features(require_covariates(covariates).features.variables),
        _validation.alternatives(alternatives),
    )
    campaign = Campaign("learn", labels, covariates, delta, alpha, confidence, minimize, bounds, paired)
    least = len(labels) * FIRST_REPLICATIONS * first_individuals(len(features.names))
    _validation.whole_number("max_samples", max_samples, least)
    with campaign.running(Runner(simulate, workers, progress), rng, max_samples, checkpoint):
        model, certificate = _attempts(campaign, features)
    if certificate is None:
        _frontend.warn(
            f"The budget of {campaign.max_samples:,} samples ended before a policy was certified, so this "
            "one has no certificate. Raise max_samples or delta. With a checkpoint, a second call goes on.",
            RunWarning,
        )
    findings = tuple(campaign.findings.values())
    return Policy(
        labels,
        features,
        model,
        minimize=campaign.minimize,
        total_samples=campaign.samples,
        certificate=certificate,
        findings=findings,
    )


def _attempts(campaign: Campaign, features: Features) -> tuple[Kriging, Certificate | None]:
    """Train and audit by turns, until a policy is certified or the budget ends."""
    k, minimize = len(campaign.alternatives), campaign.minimize
    population = campaign.covariates.population
    crowd = population.draw(CROWD, campaign.generator())
    training = Training(
        Scaler.of(features, crowd), k, delta=campaign.delta, alpha=campaign.alpha, minimize=minimize
    )
    points, n = crowd[: first_individuals(len(features.names))], FIRST_REPLICATIONS
    attempt = audited_at = 0

    def hopeless(doubt: float, allowed: float, spent: int) -> bool:
        # Each doubt takes many individuals to outweigh. A better policy is cheaper, unless training is dear.
        return doubt > 1.5 + allowed / 2 and spent > training.samples / 2

    while True:
        campaign.say(f"training for audit {attempt + 1}")
        people = records(features.decode(points))
        if (results := campaign.run([Job(tuple(range(k)), x, n, condense) for x in people])) is None:
            return training.model(features), None
        training.add(points, n, results)
        ready, cost = training.judge(population.draw(CROWD, campaign.generator()))
        suspects = points[:0]
        if ready or training.samples - audited_at > cost:  # a model may think too little of itself
            attempt, audited_at, model = attempt + 1, training.samples, training.model(features)
            confidence = 1 - (1 - campaign.confidence) / (attempt * (attempt + 1))
            report = examine(campaign, partial(_choose, model, minimize), confidence, hopeless)
            if report.certified:
                stated = {part.name: getattr(report, part.name) for part in fields(Certificate)}
                return model, replace(Certificate(**stated), confidence=campaign.confidence)
            if campaign.exhausted:
                return model, None
            failed = report.table[report.table["verdict"] != "cleared"]
            suspects = features.encode(failed.iloc[:, : len(features.names)].set_axis(features.names, axis=1))
        points, n = training.plan(suspects, campaign.generator())


def _choose(model: Kriging, minimize: bool, people: pd.DataFrame) -> np.ndarray:
    return model.best(model.features.encode(people), minimize)
