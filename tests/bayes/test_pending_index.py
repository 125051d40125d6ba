"""What `Trial.indices` gives by default, against quadrature and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rsc
from rsc import bayes


def log_loss(distance, sd):
    """log E max(sd Z - |distance|, 0)."""
    c = np.abs(distance) / sd
    return np.log(sd * (1 - c * np.sqrt(np.pi / 2) * special.erfcx(c / np.sqrt(2)))) + stats.norm.logpdf(c)


def log_gain(means, sds, arm, wider):
    """How much E max of independent normals rises if one's sd becomes `wider`, by quadrature."""
    reach = 9 * max(wider, *sds)
    grid, step = np.linspace(min(means) - reach, max(means) + reach, 4001, retstep=True)
    others = stats.norm(np.delete(means, arm)[:, None], np.delete(sds, arm)[:, None])
    log_cdf = others.logcdf(grid)
    log_density = log_cdf.sum(axis=0) + special.logsumexp(others.logpdf(grid) - log_cdf, axis=0)
    after = log_loss(grid - means[arm], wider)
    before = log_loss(grid - means[arm], sds[arm])
    return special.logsumexp(log_density + after + np.log1p(-np.exp(before - after))) + np.log(step)


def exact_log_indices(means, precision, pending):
    """For independent alternatives with no covariates, and noise of variance 1."""
    sds = np.sqrt(1 / precision - 1 / (precision + pending))
    wider = np.sqrt(1 / precision - 1 / (precision + pending + 1))
    return np.array([log_gain(means, sds, arm, wider[arm]) for arm in range(len(means))])


def waiting(means, covariance, pending, rule=None):
    options = {"noise_variance": 1, "prior_mean": means, "prior_covariance": covariance}
    trial = bayes.Trial(bayes.Model(range(len(means)), rsc.Covariates(), **options), rule)
    for subject, arm in enumerate(np.repeat(range(len(means)), pending)):
        trial.allocate(subject, {}, alternative=arm)
    return trial


def assert_accurate(trial, x, exact):
    """Every index has a standard error of at most 5%, and no bias."""
    estimates = np.array([trial.indices(x, log=True, rng=seed) for seed in range(20)])
    ratios = np.exp(estimates - exact)
    assert (ratios.std(axis=0) < 0.05).all()
    assert (abs(ratios.mean(axis=0) - 1) < 4 * stats.sem(ratios)).all()


@pytest.mark.parametrize(
    ("means", "precision", "pending"),
    [
        ([0.2, 0], [150, 150], [25, 25]),
        ([3, 0], [150, 150], [25, 25]),  # the indices are about 1e-1014
        ([0, 2.5, 3], [10, 10, 10], [5, 5, 5]),  # the first must pass two others
        ([0, 2.9, 3], [10, 100, 5], [5, 5, 20]),
        ([0, 3, 3, 3, 3], [10] * 5, [5] * 5),
        ([0, 0, 0, 0], [1] * 4, [1, 2, 3, 4]),
    ],
)
def test_every_index_is_accurate_however_far_behind(means, precision, pending):
    means, precision = np.array(means, float), np.array(precision)
    assert_accurate(waiting(means, 1 / precision, pending), {}, exact_log_indices(means, precision, pending))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 10_000), st.integers(2, 6))
def test_random_problems_have_the_right_indices_within_a_quarter(seed, k):
    rng = np.random.default_rng(seed)
    means, precision, pending = rng.normal(size=k), rng.uniform(2, 40, k), rng.integers(1, 12, k)
    ours = waiting(means, 1 / precision, pending).indices({}, log=True, rng=seed)
    assert abs(ours - exact_log_indices(means, precision, pending)).max() < np.log(1.25)


def test_an_index_that_comes_from_a_rare_context():
    # Only the 1 in 1,000 who have u = 1 could be better served by another alternative.
    weights = [0.999, 0.001]
    people = rsc.Covariates({"u": stats.bernoulli(weights[1])})
    means = np.array([[3, 0], [0, 2.8], [-1, 2]])
    model = bayes.Model(range(3), people, noise_variance=1, prior_mean=means.ravel(), prior_covariance=0.1)
    trial = bayes.Trial(model)
    for subject in range(12):
        trial.allocate(subject, {"u": subject % 2}, alternative=subject % 3)

    def moved(row, rows):
        """The sd of the move in one alternative's mean at `row`, from outcomes at `rows`."""
        return np.sqrt(row @ (np.eye(2) / 10 - np.linalg.inv(10 * np.eye(2) + rows.T @ rows)) @ row)

    contexts = np.array([[1, 0], [1, 1]])
    pending = np.tile(contexts, (2, 1))
    parts = np.empty((2, 3))
    for position, row in enumerate(contexts):
        sds = np.full(3, moved(row, pending))
        wider = moved(row, np.vstack([pending, [1, 1]]))
        parts[position] = [log_gain(means @ row, sds, arm, wider) for arm in range(3)]
    assert_accurate(trial, {"u": 1}, special.logsumexp(parts.T, b=weights, axis=1))


@pytest.mark.parametrize("doses", [[0.5, 1, 2, 3], [0.3, 0.1, 0.7, 0.7], [1, 1, 2, 2]])
def test_a_singular_prior_that_makes_lines_meet(doses):
    # Every mean is its dose times one unknown slope, so all the lines cross where that slope is zero.
    doses = np.array(doses, float)
    precision = 1 + doses[2] ** 2 + doses[3] ** 2
    before = np.exp(log_loss(0.4, np.sqrt(1 - 1 / precision)))
    after = np.exp(log_loss(0.4, np.sqrt(1 - 1 / (precision + doses**2))))
    trial = waiting(0.4 * doses, np.outer(doses, doses), [0, 0, 1, 1])
    assert_accurate(trial, {}, np.log(np.ptp(doses) * (after - before)))


def test_an_outcome_that_can_teach_nothing_has_the_index_zero():
    indices = waiting([0, 1, 2], [0, 1, 1], [1, 1, 0]).indices({}, rng=1)
    assert (indices > 0).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "rule",
    [
        bayes.FEVIMC(),
        bayes.FEVIMC(conditioning=False, centered=False),
        bayes.FEVI(),
        bayes.FEVI(ignore_pending=True),
        bayes.Thompson(),
    ],
)
@pytest.mark.parametrize("pending", [0, 5])
def test_the_indices_do_not_depend_on_the_rule_that_allocates(rule, pending):
    default, other = (waiting([0, 1, 2], 0.1, pending, each) for each in (None, rule))
    assert other.indices({}, log=True, rng=1).equals(default.indices({}, log=True, rng=1))


def test_with_nothing_pending_the_indices_are_exact():
    model = bayes.Model(range(3), rsc.Covariates({"u": stats.norm()}), noise_variance=1, prior_covariance=1)
    trial = bayes.Trial(model)
    assert trial.indices({"u": 1}).equals(trial.indices({"u": 1}, rule=bayes.FEVI()))
