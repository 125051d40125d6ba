import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsc.bayes import Belief


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 6), st.floats(0.01, 50))
def test_updates_equal_the_batch_posterior(seed, p, noise):
    rng = np.random.default_rng(seed)
    mean, root, rows, y = (
        rng.normal(size=p),
        rng.normal(size=(p + 2, p)),
        rng.normal(size=(9, p)),
        rng.random(9),
    )
    belief = Belief(mean, root.T @ root)
    for row, outcome in zip(rows, y, strict=True):
        before, sigma = belief, belief.preposterior(row, noise_variance=noise)
        belief = belief.update(row, outcome, noise_variance=noise)
        np.testing.assert_allclose(before.covariance - belief.covariance, np.outer(sigma, sigma), atol=1e-10)
    precision = np.linalg.inv(root.T @ root)
    covariance = np.linalg.inv(precision + rows.T @ rows / noise)
    np.testing.assert_allclose(belief.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(belief.mean, covariance @ (precision @ mean + rows.T @ y / noise), atol=1e-8)


def test_covariance_survives_100_000_updates_from_a_vague_prior():
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(100_000, 3)) @ [[1, 1, 0], [0, 1e-3, 0], [0, 0, 1e3]]  # nearly collinear
    belief = Belief(np.zeros(3), 1e12)
    for row in rows:
        belief = belief.update(row, 0.0, noise_variance=1e-4)
    covariance = belief.covariance
    assert (covariance == covariance.T).all()
    np.linalg.cholesky(covariance)
    np.testing.assert_allclose(covariance, np.linalg.inv(np.eye(3) / 1e12 + rows.T @ rows / 1e-4), rtol=1e-5)


def test_a_singular_prior_keeps_what_it_knows():
    belief = Belief([1, 1, 5], [[1, 1, 0], [1, 1, 0], [0, 0, 0]]).update([1, 0, 1], 8, noise_variance=1)
    np.testing.assert_allclose(belief.mean, [2, 2, 5])


def test_samples_have_the_covariance():
    covariance = np.array([[4, -1.5], [-1.5, 1]])
    draws = Belief([3, 0], covariance).sample(100_000, rng=1)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=4 * 4 * np.sqrt(2 / 100_000))


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 2], [2, 1]], "negative eigenvalue"),
        ([[1e12, 2e6], [2e6, 1]], "negative eigenvalue"),
        ([[0, 1e-6], [1e-6, 1]], "no variance"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([1, -1], "negative variance"),
        ([1, np.inf], "finite"),
        (np.eye(3), "2 by 2"),
        ("wide", "numeric"),
    ],
)
def test_invalid_covariances(covariance, message):
    with pytest.raises(ValueError, match=message):
        Belief([0, 0], covariance)
