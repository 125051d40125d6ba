"""How much harm a run's findings may do to its policy, and what the user should do next.

A choice can go wrong in two ways, and the share at risk counts both. It is an estimate, and no bound.

Bias. The run's own means are joined smoothly between the design points, with no regard to the linear model.
A choice is wrong if it is delta or more from the best of those.

Noise. The errors are as large as the findings imply. As in the guarantee, we take the least favorable case
that the outputs leave open: every rival that is still in contention is just delta behind.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from rsc.covariates.populations import Population
from rsc.covariates.weighted import representative_sample
from rsc.diagnostics.evidence import Effect, FirstStage
from rsc.engine.tally import Tally
from rsc.policy.curve import Interpolation

INDIVIDUALS = 256  # who stand for the population
_DRAWS = 256  # of the errors
_PLAUSIBLE = 2.0  # standard errors, within which a rival may be only delta behind
_SMOOTH = 1.9  # the variogram's power. Near 2, which it must stay below, the interpolation is like a spline


def stand_ins(population: Population) -> np.ndarray:
    """Return encoded individuals who stand for the population, with equal weights."""
    points, weights = representative_sample(population, INDIVIDUALS)
    quantiles = (np.arange(INDIVIDUALS) + 0.5) / INDIVIDUALS
    return points[np.searchsorted(np.cumsum(weights), quantiles)]


def share_at_risk(
    first: FirstStage,
    later: Sequence[Tally],
    effects: Mapping[str, Effect],
    individuals: np.ndarray,
    chosen: np.ndarray,
) -> float:
    """Estimate the share of the encoded `individuals` whose `chosen` alternative is wrong."""
    procedure = first.procedure
    regression = procedure.regression
    means, sizes, variances = first.with_later(later)
    sd = _standard_errors(sizes, variances, effects, procedure.n0)
    if first.paired:  # the first alternative less itself
        means = np.insert(means, 0, 0, axis=0)
        sd = np.insert(sd, 0, 0, axis=0)
    if procedure.minimize:
        means = -means

    weights = regression.weights(individuals).T
    estimates = means @ weights
    if "misfit" in effects:
        interpolation = Interpolation(regression.features, regression.points, power=_SMOOTH)
        residuals = np.array([interpolation.at_points(row) for row in regression.residuals(means)])
        estimates += interpolation.interpolate(residuals, individuals)
    everyone = np.arange(len(individuals))
    leads = estimates[chosen, everyone] - estimates  # of the choice over each alternative
    wrong = leads.min(axis=0) <= -procedure.delta
    if effects.keys() == {"misfit"}:
        return float(wrong.mean())

    repeats = "repeats" in effects  # then one error may serve all the points, and not average out
    prediction_variances = (sd @ weights) ** 2 if repeats else sd**2 @ weights**2
    lead_sd = np.sqrt(prediction_variances + prediction_variances[chosen, everyone])
    in_contention = leads < procedure.delta + _PLAUSIBLE * lead_sd
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(_DRAWS):
        normals = rng.standard_normal((len(sd), 1) if repeats else sd.shape)
        errors = (sd * normals) @ weights
        overtakes = errors - errors[chosen, everyone] > procedure.delta
        shares.append(np.mean(wrong | (overtakes & in_contention).any(axis=0)))
    return float(np.mean(shares))


def _standard_errors(
    sizes: np.ndarray, variances: np.ndarray, effects: Mapping[str, Effect], n0: int
) -> np.ndarray:
    """Return those of the means at the design points, as the findings leave them."""
    if "repeats" in effects:  # later calls may have added nothing to the first
        sizes = np.minimum(sizes, n0)
    inflation = max(effect.inflation for effect in effects.values())
    least_variance = max(effect.variance for effect in effects.values())
    effective_sizes = np.maximum(sizes / inflation, 1)
    return np.sqrt(np.maximum(variances, least_variance) / effective_sizes)


def next_call(kinds: Collection[str], n0: int) -> str:
    """Say what to call next. Dependent outputs come first, since they would mislead any other method too."""
    if "repeats" in kinds or "serial correlation" in kinds:
        return "Make the simulator's runs independent, and then call rsc.select again."
    if "no variance" in kinds:
        return "Unless the simulator is meant to have no noise, mend it and call rsc.select again."
    if "misfit" in kinds:
        return (
            "Call rsc.audit(policy, simulate, covariates) to measure the share on fresh runs, or "
            "rsc.learn(simulate, alternatives, covariates, delta=...), which needs no linear model."
        )
    return f"Call rsc.select again with a longer first stage, such as n0={10 * n0}."
