import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc
from rsc import bayes

PEOPLE = rsc.Covariates({"age": stats.uniform(40, 40), "sex": {"f": 0.6, "m": 0.4}})


def model(covariates=PEOPLE, **options):
    return bayes.Model(["a", "b"], covariates, **{"noise_variance": 1, "prior_covariance": 1} | options)


def test_rows_and_coefficients_give_the_same_means():
    labeled = model(shared=["age", "intercept"], own={"b": ["sex[m]", "age"]})
    theta, x = np.array([2.0, 3, 5, 7]), {"age": 50, "sex": "m"}
    assert (labeled.rows(x) @ theta).tolist() == [103, 458]
    assert (labeled.coefficients(theta) @ PEOPLE.matrix(x)[0]).tolist() == [103, 458]


@pytest.mark.parametrize(
    ("covariates", "expected", "tolerance"),
    [
        (rsc.Covariates({"u": stats.binom(3, 0.2)}), 0.6, 1e-12),
        (rsc.Covariates({"u": stats.binom(9000, 0.5)}, basis=["abs(u - 4500)"]), np.sqrt(4500 / np.pi), 1e-3),
        (
            rsc.Covariates({"g": {"x": 0.1, "y": 0.9}, "u": stats.expon()}, basis=["u * (g == 'x')"]),
            0.1,
            2e-3,
        ),
        (rsc.Covariates.from_data(pd.DataFrame({"u": [1, 1, 1, 5]})), 2, 1e-12),
        (rsc.Covariates.from_sampler(lambda n, rng: rng.random(n), {"u": (0, 1)}), 0.5, 4 * 0.58 / 64),
    ],
)
def test_the_contexts_stand_for_the_population(covariates, expected, tolerance):
    # The prior prefers "a" for everyone, and "b" is truly better by the value of the one term.
    wrong = model(covariates, own={"b": [covariates.columns[1]]}, prior_mean=-1)
    result = bayes.replicate(wrong, {"r": bayes.Random()}, horizon=1, replications=2, truth=[1], rng=1)
    assert result.eoc.loc[0, "r"] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"age": stats.norm()}}, "rsc.Covariates"),
        ({"noise_variance": 0}, "noise_variance"),
        ({"prior_mean": [1, 2]}, "prior_mean must be one number or 6"),
        ({"prior_mean": np.nan}, "prior_mean must be finite"),
        ({"prior_covariance": -1}, "prior_covariance must be positive semidefinite"),
        ({"prior_covariance": np.eye(5)}, "prior_covariance must be one variance"),
        ({"shared": ["sex"]}, r"names from 'intercept', 'age', 'sex\[m\]'"),
        ({"shared": "age"}, "must be a list"),
        ({"own": {"c": ["age"]}}, "unknown alternative 'c'"),
        ({"own": {"a": ["age", "age"]}}, "repeat"),
        ({"own": {}, "shared": ["age"]}, "nothing to choose"),
    ],
)
def test_invalid_models(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (bayes.FEVIMC, {"eta_on": 0}, "eta_on"),
        (bayes.FEVIMC, {"crn": "no"}, "crn must be True or False"),
        (bayes.FEVIMC, {"centered": False}, "conditioning=False"),
        (bayes.FEVI, {"bins": 3}, "cut points"),
        (bayes.FEVI, {"bins": {"age": [60, 50]}}, "increasing"),
    ],
)
def test_invalid_rules(rule, options, message):
    with pytest.raises(ValueError, match=message):
        rule(**options)


def test_the_noise_and_the_prior_cannot_be_changed_behind_the_kernels_back():
    with pytest.raises(AttributeError):
        model().noise_variance = 9
    with pytest.raises(ValueError, match="read-only"):
        model().prior.root[0, 0] = 9
