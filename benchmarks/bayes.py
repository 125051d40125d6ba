"""The time of one step of a Bayesian trial, against plain numpy, and its growth in arms and contexts.

A step is the indices, the allocation and the update for one subject, averaged over many trials. fEVI-MC takes
5 draws. Except in MARS, each arm has its own intercept and slope. The kernels gain by merging contexts and
arms that are alike, and by leaving the envelope once the rest is below rounding error.

A second table has the time and the relative standard error of `Trial.indices` while outcomes are pending.
"""

import time

import numpy as np
import pandas as pd
from scipy import special, stats
from timing import race

import rsc
from rsc import bayes
from rsc.problems import mars


def plain_log_h(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """log h along the last axis. Each line hands over to the first steeper line that crosses it."""
    rise = b[..., None, :] - b[..., :, None]
    drop = a[..., :, None] - a[..., None, :]
    with np.errstate(all="ignore"):
        # A line is on top from its last crossing with a flatter line to its first with a steeper one.
        crossing = drop / rise
        with_steeper = np.where(rise > 0, crossing, np.inf)
        start = np.where(rise < 0, crossing, -np.inf).max(axis=-1)
        end = with_steeper.min(axis=-1)

        # It is hidden by a parallel line that is higher, or by an equal one that comes earlier.
        is_earlier = np.tri(a.shape[-1], k=-1, dtype=bool)
        is_covered = (drop < 0) | ((drop == 0) & is_earlier)
        is_hidden = ((rise == 0) & is_covered).any(axis=-1)
        has_corner = (start < end) & (end < np.inf) & ~is_hidden

        c = np.where(has_corner, np.abs(end), 0)
        following = with_steeper.argmin(axis=-1, keepdims=True)
        step = np.take_along_axis(rise, following, axis=-1)[..., 0]
        mills_ratio = np.sqrt(np.pi / 2) * special.erfcx(c / np.sqrt(2))
        tail = np.maximum(1 - c * mills_ratio, 1e-300)
        log_density = -(c**2) / 2 - np.log(2 * np.pi) / 2
        terms = np.where(has_corner, np.log(step * tail) + log_density, -np.inf)
    return np.logaddexp.reduce(terms, axis=-1)


def plain_step(model: bayes.Model, contexts: pd.DataFrame, weights: np.ndarray, steps: int = 100) -> float:
    """Microseconds for a step of exact fEVI that visits every arm, context and line, vectorized over all."""
    rng = np.random.default_rng(1)
    future = np.array([model.rows(x) for x in contexts.to_dict("records")])
    truth = model.prior.sample(1, rng=rng)[0]
    arrivals = rng.choice(len(weights), steps, p=weights)

    def trial() -> None:
        mean = model.prior.mean
        covariance = model.prior.covariance
        for context in arrivals:
            rows = future[context]
            spread = rows @ covariance
            sd = np.sqrt(model.noise_variance + (spread * rows).sum(axis=1))
            sigmas = spread / sd[:, None]
            a = future @ mean
            b = (future @ sigmas.T).transpose(2, 0, 1)
            log_indices = np.logaddexp.reduce(plain_log_h(a, b) + np.log(weights), axis=1)
            arm = log_indices.argmax()
            surprise = rows[arm] @ (truth - mean) + rng.normal(0, np.sqrt(model.noise_variance))
            mean = mean + sigmas[arm] * surprise / sd[arm]
            covariance = covariance - np.outer(sigmas[arm], sigmas[arm])

    return race(trial, rounds=3)[0] / steps * 1e6


def compare(model: bayes.Model, contexts: pd.DataFrame, weights: np.ndarray, trials: int) -> dict[str, float]:
    rules: dict[str, bayes.FEVI | bayes.FEVIMC] = {
        "fEVI": bayes.FEVI(),
        "MC": bayes.FEVIMC(eta_on=5, eta_off=1),
    }
    result = bayes.replicate(model, rules, horizon=600, replications=trials, sizes=[600], rng=1)
    exact, sampled = result.seconds / (600 * trials) * 1e6
    plain = plain_step(model, contexts, weights)
    return {"numpy us": plain, "fEVI us": exact, "speed-up": plain / exact, "fEVI-MC 5x1 us": sampled}


def read_indices(k: int, covariates: rsc.Covariates) -> dict[str, float]:
    """The time and the error of `Trial.indices`, after 10 outcomes of each arm and with 2 more pending."""
    rng = np.random.default_rng(1)
    model = bayes.Model(range(k), covariates, noise_variance=1, prior_covariance=1)
    truth = model.prior.sample(1, rng=rng)[0]
    trial = bayes.Trial(model)
    arrivals = covariates.sample(12 * k, rng=rng)
    for subject in range(12 * k):
        x = arrivals.iloc[[subject]]
        arm = subject % k
        trial.allocate(subject, x, alternative=arm)
        if subject < 10 * k:
            trial.record(subject, rng.normal(model.rows(x)[arm] @ truth))

    trial.indices(x, rng=0)  # compile off the clock
    start = time.process_time()
    logs = pd.DataFrame([trial.indices(x, log=True, rng=seed) for seed in range(8)])
    return {
        "seconds": (time.process_time() - start) / len(logs),
        "median error %": 100 * logs.std().median(),
        "worst error %": 100 * logs.std().max(),
        "log10 of the least": logs.mean().min() / np.log(10),
    }


def main() -> None:
    a, b = np.random.default_rng(1).normal(size=(2, 100, 6))
    np.testing.assert_allclose(plain_log_h(a, b), bayes.log_h(a, b), rtol=1e-9, atol=1e-9)

    patients = pd.DataFrame({"group": np.repeat([1, 2, 3, 4], 3), "z": np.tile([0, 1, 2], 4)})
    weights = np.outer([59, 129, 184, 150], [1, 2, 1]).ravel() / (522 * 4)
    table = {"MARS: 8 arms, 12 contexts": compare(mars.model(), patients, weights, 300)}
    for k, m in [(2, 12), (4, 12), (8, 12), (16, 12), (32, 12), (8, 48), (8, 192)]:
        # Every arm has its own intercept and slope, so no two arms, lines or contexts coincide.
        covariates = rsc.Covariates({"u": stats.randint(0, m)}, basis=[f"2 * u / {m} - 1"])
        model = bayes.Model(range(k), covariates, noise_variance=1, prior_covariance=1)
        row = compare(model, pd.DataFrame({"u": range(m)}), np.full(m, 1 / m), 4)
        table[f"no structure: {k} arms, {m} contexts"] = row
    print(pd.DataFrame(table).T.round(1).to_string())

    table = {}
    for k in (5, 10, 20):
        table[f"indices: {k} arms, no covariates"] = read_indices(k, rsc.Covariates())
        table[f"indices: {k} arms, 4,096 contexts"] = read_indices(k, rsc.Covariates({"u": stats.uniform()}))
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main()
