"""From an experiment's outputs to its policy: the fit, its errors, and what can be promised of it."""

from dataclasses import replace

import numpy as np

from rsc.diagnostics.evidence import FirstStage
from rsc.diagnostics.risk import next_call, share_at_risk
from rsc.diagnostics.shared_curve import shared_curve
from rsc.experiment.state import ExperimentState
from rsc.policy import Policy
from rsc.policy.errors import Sampling
from rsc.policy.linear import Linear


def conclude(
    state: ExperimentState, coefficients: np.ndarray, variances: np.ndarray | None, settled: float | None
) -> Policy:
    """Return the policy that has the procedure's coefficients, error variances and settled share."""
    settings = state.settings
    procedure = state.procedure
    regression = settings.regression
    findings = state.findings()
    first = state.monitor.first_stage(state.engine)
    errors = None if variances is None else Sampling(regression, variances)
    curve = shared_curve(first, procedure.rounds[1:])
    model = Linear.checked(regression.features, procedure.k, coefficients, regression.center, errors, curve)

    guarantee = replace(settings.guarantee, untested=regression.untested(), settled=settled)
    if procedure.n0 > guarantee.n0:
        guarantee = replace(guarantee, lengthened=procedure.n0)
    if procedure.needs_noise and procedure.k > 2 and not first.variances.all():
        guarantee = replace(guarantee, noiseless=True)
    if findings:
        guarantee = replace(
            guarantee,
            findings=tuple(findings.values()),
            at_risk=_share_at_risk(state, first, model),
            advice=next_call(findings, procedure.n0),
        )
    return Policy(
        settings.alternatives,
        regression.features,
        model,
        minimize=settings.minimize,
        total_samples=state.engine.samples,
        guarantee=guarantee,
    )


def _share_at_risk(state: ExperimentState, first: FirstStage, model: Linear) -> float | None:
    """Return None if some finding's effect is unknown, or an earlier release kept nobody to judge it on."""
    effects = state.monitor.effects
    if state.individuals is None or effects.keys() != state.monitor.findings.keys():
        return None
    chosen = model.best(state.individuals, state.settings.minimize)
    return share_at_risk(first, state.procedure.rounds[1:], effects, state.individuals, chosen)
