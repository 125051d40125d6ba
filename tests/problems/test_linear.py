import numpy as np
import pytest
from scipy import stats

from rsc import designs
from rsc.problems import imitation, linear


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


def test_problem_10_has_the_authors_design():
    """The constants below depend on every point. This pins their order too."""
    assert linear.problem(10).design.iloc[0].tolist() == pytest.approx(
        [0.652594, 0.303025, 0.24169], abs=5e-7
    )
    assert linear.problem(11).design.equals(linear.problem(12).design)


@pytest.mark.parametrize("m, p", [(2, 1), (6, 3), (7, 12), (98, 49)])
def test_the_authors_rule_puts_one_point_in_each_slice(m, p):
    slices = np.sort(np.floor(m * imitation.latin_hypercube(m, p)), axis=0)
    assert (slices == np.arange(m)[:, None]).all()


@pytest.mark.parametrize("number, m, seed", [(10, 6, 0), (10, 6, 5), (11, 98, 0)])
def test_a_seed_draws_another_design(number, m, seed):
    drawn = linear.problem(number, rng=seed)
    assert drawn.design.equals(designs.latin_hypercube(drawn.covariates, m, rng=seed))
    assert not drawn.design.equals(linear.problem(number).design)


def test_no_seed_draws_a_fresh_design():
    assert not linear.problem(10, rng=None).design.equals(linear.problem(10, rng=None).design)


@pytest.mark.parametrize("procedure", ["ts", "ts+"])
@pytest.mark.parametrize("number", range(13))
def test_every_published_constant_is_recovered(number, procedure):
    paper = linear.published().xs((number, procedure), level=("problem", "procedure"))
    average, worst = (linear.imitated_constant(number, procedure, target) for target in ("average", "worst"))
    assert average == pytest.approx(paper.loc["average", "h_in_code"], abs=5e-5)
    assert worst == pytest.approx(paper.loc["worst", "h"], abs=5e-4)


def test_the_tables_round_the_constants_of_the_code():
    paper = linear.published().loc["average"]
    assert ((paper["h_in_code"] * 10_000).round() + 5).floordiv(10).equals((paper["h"] * 1000).round())


def test_the_kronrod_rule_is_exact_to_degree_22():
    powers = np.arange(23)
    moments = imitation.KRONROD_WEIGHTS @ imitation.KRONROD_NODES[:, None] ** powers
    assert moments == pytest.approx((1 + (-1) ** powers) / (powers + 1), abs=1e-14)


@pytest.mark.parametrize(
    "arguments, cause", [((13, "ts"), "0 to 12"), ((0, "exact"), "procedure"), ((0, "ts", "best"), "target")]
)
def test_only_a_published_constant_can_be_imitated(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        linear.imitated_constant(*arguments)
