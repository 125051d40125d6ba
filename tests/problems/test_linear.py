import numpy as np
import pytest
from scipy import stats

from rsc.problems import linear


@pytest.mark.parametrize("number", range(13))
def test_the_published_sample_size_follows_from_the_problem(number):
    """E N is about h^2 sigma^2 / delta^2 + 1/2 at each point. The published h has four digits."""
    problem, row = linear.problem(number), linear.published().loc[("average", number, "ts")]
    expected = (row["h"] ** 2 * problem.sd_at(problem.design) ** 2 + 0.5).sum()
    assert row["samples"] == pytest.approx(expected, rel=2e-3)


def test_problem_9_draws_a_normal_conditioned_on_the_cube():
    drawn = linear.problem(9).covariates.sample(20_000, rng=1).to_numpy()
    plain = np.random.default_rng(2).multivariate_normal([0.5] * 3, 0.5 + 0.5 * np.eye(3), 300_000)
    plain = plain[((plain > 0) & (plain < 1)).all(axis=1)]
    uniform = np.random.default_rng(3).random((20_000, 3))
    spread = lambda x: x.var(axis=1)  # noqa: E731
    assert stats.ks_2samp(spread(drawn), spread(plain)).pvalue > 1e-4
    assert stats.ks_2samp(spread(uniform), spread(plain)).pvalue < 1e-4


def test_problem_6_has_zero_variance_at_the_origin():
    assert linear.problem(6).sd_at({"x2": 0, "x3": 0, "x4": 0}).tolist() == [[10, 0, 0, 0, 0]]


def test_an_unknown_problem_is_refused():
    with pytest.raises(ValueError, match="0 to 12"):
        linear.problem(13)
