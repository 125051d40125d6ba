"""The compiled indices against plain numpy versions that exploit no structure."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rsc
from rsc import bayes
from rsc.problems import mars

NOISE = 2.5


def random_trial(seed, levels=4, pending=0):
    """A trial with a random labeling and a dense prior, and the population's contexts and weights."""
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(levels, 2))
    law = stats.rv_discrete(values=(np.arange(levels), weights))
    covariates = rsc.Covariates({"u": law, "g": {"a": 0.3, "b": 0.7}}, basis=[f"u / {levels}", "g"])

    def some():
        return [name for name in covariates.columns if rng.random() < 0.4]

    shared, own = some(), {0: list(covariates.columns), 1: some(), 2: some(), 3: ["g[b]"]}
    p = len(shared) + sum(map(len, own.values()))
    root = rng.normal(size=(p, p)) / np.sqrt(p)
    options = {"prior_mean": rng.normal(size=p) / 2, "prior_covariance": root @ root.T + np.eye(p) / 4}
    model = bayes.Model(range(5), covariates, noise_variance=NOISE, shared=shared, own=own, **options)
    trial = bayes.Trial(model, rng=rng)
    for subject, x in enumerate(covariates.sample(3 + pending, rng=rng).to_dict("records")):
        trial.allocate(subject, x, alternative=rng.integers(5))
        if subject < 3:
            trial.record(subject, rng.normal())
    contexts = [{"u": u, "g": g} for u in range(levels) for g in "ab"]
    return trial, contexts, np.outer(weights, [0.3, 0.7]).ravel()


def plain_log_indices(model, means, covariance, x, contexts, weights):
    """Log indices of shape (means, k), from every context and every line."""
    future = np.array([model.rows(context) for context in contexts])
    rows = model.rows(x)
    sigmas = rows @ covariance / np.sqrt(model.noise_variance + np.diag(rows @ covariance @ rows.T))[:, None]
    a, b = np.einsum("cip,np->nci", future, means), np.einsum("cip,wp->wci", future, sigmas)
    return special.logsumexp(bayes.log_h(a[:, None], b), b=weights, axis=-1)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([2, 20]), st.sampled_from("ab"))
def test_exact_index_equals_the_plain_sum(seed, levels, g):
    trial, contexts, weights = random_trial(seed, levels)
    x, belief = {"u": 1, "g": g}, trial.belief
    expected = plain_log_indices(trial.model, belief.mean[None], belief.covariance, x, contexts, weights)[0]
    np.testing.assert_allclose(trial.indices(x, rule=bayes.FEVI(), log=True), expected, atol=1e-8)


def test_exact_index_deep_in_the_tail():
    model = mars.model(noise_variance=NOISE)
    trial, rng = bayes.Trial(model, bayes.Random(), rng=1), np.random.default_rng(2)
    truth = np.array([0, 0, 0, 0, 0, 3, 9, 0, -3, 6])
    for subject, x in enumerate(mars.covariates().sample(150, rng=rng).to_dict("records")):
        trial.record(subject, model.rows(x)[trial.allocate(subject, x) - 1] @ truth + rng.normal())
    contexts = [{"group": group, "z": 0} for group in (1, 2)]
    x, belief = {"group": 2, "z": 1}, trial.belief
    expected = plain_log_indices(
        model, belief.mean[None], belief.covariance, x, contexts, [393 / 522, 129 / 522]
    )
    assert expected.min() < -1000
    np.testing.assert_allclose(trial.indices(x, rule=bayes.FEVI(), log=True), expected[0], rtol=1e-9)


@pytest.mark.parametrize("pending", [0, 2, 25])
def test_every_estimator_is_unbiased(pending):
    trial, contexts, weights = random_trial(3, levels=10, pending=pending)
    model, x, now = trial.model, {"u": 7, "g": "a"}, trial.belief.covariance
    waiting = trial.subjects.loc[trial.pending]
    rows = np.array([model.rows(s)[s["alternative"]] for _, s in waiting.iterrows()]).reshape(-1, len(now))
    cleared = np.linalg.inv(np.linalg.inv(now) + rows.T @ rows / NOISE)
    means = np.random.default_rng(4).multivariate_normal(trial.belief.mean, now - cleared, 5000)
    samples = np.exp(plain_log_indices(model, means, cleared, x, contexts, weights))
    future = np.array([model.rows(context) for context in contexts])
    gain = weights @ ((future @ means.T).max(axis=1) - (future @ trial.belief.mean).max(axis=1)[:, None])

    for conditioning, crn, centered, importance in itertools.product([True, False], repeat=4):
        if not centered if conditioning else importance:
            continue
        options = {"conditioning": conditioning, "crn": crn, "centered": centered, "importance": importance}
        rule = bayes.FEVIMC(eta_on=1500, eta_off=3, **options)
        estimates = pd.DataFrame([trial.indices(x, rule=rule, rng=seed) for seed in range(30)])
        target = samples if centered else samples + gain[:, None]
        se = np.hypot(estimates.sem(), stats.sem(target))
        assert (abs(estimates.mean() - target.mean(axis=0)) < 4 * se).all(), rule
        assert not conditioning or (se < 0.05 * target.mean(axis=0)).all()

    by_default = pd.DataFrame([trial.indices(x, rng=seed) for seed in range(10)])
    se = np.hypot(by_default.sem(), stats.sem(samples))
    assert (abs(by_default.mean() - samples.mean(axis=0)) < 4 * se).all()


def waiting(mean, covariance, pending):
    options = {"noise_variance": 1, "prior_mean": mean, "prior_covariance": covariance}
    trial = bayes.Trial(bayes.Model(range(len(mean)), rsc.Covariates(), **options))
    for subject, arm in enumerate(pending):
        trial.allocate(subject, {}, alternative=arm)
    return trial


@pytest.mark.parametrize("gap", [0.2, 0.6, 3])
def test_importance_sampling_keeps_a_small_index_within_a_factor_of_two(gap):
    # Two arms have a closed form: the value of the pipeline and one more outcome, less the pipeline's.
    learned = 1 / 150 - 1 / (150 + np.array([25, 26]))
    sd = np.sqrt(learned + learned[0])
    c = gap / sd
    values = np.log(sd * (1 - c * np.sqrt(np.pi / 2) * special.erfcx(c / np.sqrt(2)))) + stats.norm.logpdf(c)
    exact = special.logsumexp(values, b=[-1, 1])

    trial = waiting([gap, 0], 1 / 150, [0, 1] * 25)
    plain, tilted = (
        np.array([trial.indices({}, rule=rule, log=True, rng=seed)[0] for seed in range(20)]) - exact
        for rule in (bayes.FEVIMC(), bayes.FEVIMC(importance=True))
    )
    assert abs(tilted).max() < np.log(2)
    assert abs(np.exp(tilted).mean() - 1) < 4 * stats.sem(np.exp(tilted))
    assert np.median(plain) < np.log(1e-100)  # as the docstrings warn


@pytest.mark.parametrize("doses", [[0, 1, 2, 3], [0.3, 0.1, 0.7, 0.7], [0, 0, 1, 1]])
def test_importance_sampling_where_a_singular_prior_makes_lines_meet(doses):
    # Every mean is its dose times one unknown slope, so all the lines cross where that slope is zero.
    doses = np.array(doses, float)
    trial = waiting(0.4 * doses, np.outer(doses, doses), [2, 3])
    precision = 1 + doses[2] ** 2 + doses[3] ** 2

    def value(precision):
        sd = np.sqrt(1 - 1 / precision)
        return np.ptp(doses) * (sd * stats.norm.pdf(0.4 / sd) - 0.4 * stats.norm.sf(0.4 / sd))

    rule = bayes.FEVIMC(eta_on=200, eta_off=1, importance=True)
    estimates = pd.DataFrame([trial.indices({}, rule=rule, rng=seed) for seed in range(30)])
    exact = value(precision + doses**2) - value(precision)
    assert (abs(estimates.mean() - exact) <= 4 * estimates.sem() + 1e-12).all()


def test_identical_arms_tie_only_with_common_random_numbers():
    trial, x = bayes.Trial(mars.model()), {"group": 2, "z": 1}
    trial.allocate("first", x, alternative=5)
    for conditioning, crn in itertools.product([True, False], repeat=2):
        rule = bayes.FEVIMC(eta_on=1000, conditioning=conditioning, crn=crn)
        assert trial.indices(x, rule=rule, rng=1)[[1, 2, 3]].nunique() == (1 if crn else 3)


def test_arms_that_tie_by_symmetry_are_chosen_uniformly():
    covariance = np.full((4, 4), 0.3) + 0.7 * np.eye(4)
    model = bayes.Model("a b c d".split(), rsc.Covariates(), noise_variance=1, prior_covariance=covariance)
    chosen = pd.Series([bayes.Trial(model, bayes.FEVI(), rng=seed).allocate(0, {}) for seed in range(400)])
    assert stats.chisquare(chosen.value_counts().reindex(model.alternatives, fill_value=0)).pvalue > 1e-3


def test_thompson_allocates_by_the_probability_of_being_best():
    options = {"noise_variance": 1, "prior_mean": [1, 0], "prior_covariance": [[4, 1.5], [1.5, 1]]}
    model = bayes.Model(["a", "b"], rsc.Covariates(), **options)
    wins = sum(bayes.Trial(model, bayes.Thompson(), rng=seed).allocate(0, {}) == "a" for seed in range(1000))
    assert stats.binomtest(wins, 1000, stats.norm.cdf(1 / np.sqrt(2))).pvalue > 1e-3
