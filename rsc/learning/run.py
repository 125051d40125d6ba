"""From a simulator to a certified policy, with no design and no basis."""

from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from typing import Any

from rsc import _frontend, _validation
from rsc._validation import Seed
from rsc.auditing import running
from rsc.auditing.report import report
from rsc.auditing.settings import AuditSettings
from rsc.certificate import Audit, Certificate
from rsc.covariates import Covariates
from rsc.engine.calls import Simulator
from rsc.engine.warning import RunWarning
from rsc.files.storage import FilePath
from rsc.learning import planning
from rsc.learning.method import LearnMethod
from rsc.policy import Policy


def learn(
    simulate: Simulator,
    alternatives: Iterable[Any],
    covariates: Covariates,
    *,
    delta: float,
    alpha: float = 0.05,
    confidence: float = 0.95,
    minimize: bool = False,
    objective: str | None = None,
    bounds: tuple[float, float] | None = None,
    rarity: float = 0.001,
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
    alpha, objective, confidence, bounds, rarity, paired
        As for `audit`. With no bounds, the cap is above every difference that the training saw too.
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
    settings = AuditSettings(
        "learn",
        _validation.alternatives(alternatives),
        covariates,
        delta=delta,
        alpha=alpha,
        confidence=confidence,
        minimize=minimize,
        bounds=bounds,
        paired=paired,
        objective=objective,
        rarity=rarity,
    )
    first_round = settings.k * planning.FIRST_REPLICATIONS * planning.first_individuals(len(covariates.names))
    max_samples = _validation.whole_number("max_samples", max_samples, first_round)
    options = running.RunOptions(rng, workers, max_samples, checkpoint, progress)
    method, engine = running.run(settings, partial(LearnMethod, settings), simulate, options)

    findings = tuple(engine.monitor.findings.values())
    certificate = None
    if engine.done and method.audit is not None:
        certificate = _certificate(report(method.audit, findings))
    else:
        _frontend.warn(
            f"The budget of {max_samples:,} samples ended before a policy was certified, so this one has no "
            "certificate. Raise max_samples or delta. With a checkpoint, a second call goes on.",
            RunWarning,
        )
    return Policy(
        settings.alternatives,
        method.training.features,
        method.model(),
        minimize=settings.minimize,
        total_samples=engine.samples,
        certificate=certificate,
        findings=findings,
    )


def _certificate(last_audit: Audit) -> Certificate:
    """Keep the statement of the last audit, without its table."""
    return Certificate(**{part.name: getattr(last_audit, part.name) for part in fields(Certificate)})
