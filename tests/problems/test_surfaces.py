import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import rsc
from rsc.evaluation import Replications, replicate, score
from rsc.problems import surfaces

unit = st.floats(0, 1)
LINE, SQUARE = surfaces.population(2), surfaces.population(3)
FLAT = np.zeros((2, 101))


@pytest.mark.parametrize(("d", "roughness"), [(2, 0.5), (2, 3), (3, 0.5), (3, 3)])
def test_unfiltered_surfaces_have_the_stated_covariance(d, roughness):
    n, grid = 1500, surfaces.grid(d).to_numpy()
    nodes = np.linspace(0, len(grid) - 1, 8).astype(int)
    values = surfaces.draw(d, roughness, n, min_r_squared=0, rng=1).reshape(n, -1)[:, nodes]
    covariance = np.exp(-roughness * cdist(grid[nodes], grid[nodes], "sqeuclidean"))
    assert (abs(values.T @ values / n - covariance) < 4 * np.sqrt((1 + covariance**2) / n)).all()
    assert (abs(values.mean(axis=0)) < 4 / np.sqrt(n)).all()


@pytest.mark.parametrize("d", [2, 3])
def test_r_squared_is_that_of_a_regression_and_the_filter_applies_it(d):
    pool = surfaces.draw(d, 3, 20, rng=2)
    y, grid = pool.reshape(20, -1).T, surfaces.grid(d)
    unexplained = np.linalg.lstsq(np.c_[np.ones(len(grid)), grid], y)[1]
    expected = 1 - unexplained / (len(y) * y.var(axis=0))
    np.testing.assert_allclose(surfaces.r_squared(pool), expected)
    assert expected.min() >= 0.8
    assert surfaces.r_squared(surfaces.draw(d, 3, 20, min_r_squared=0, rng=2)).min() < 0.8


def test_a_constant_surface_is_linear():
    assert surfaces.r_squared(np.full((2, 101), 0.1)).tolist() == [1, 1]


def test_a_seed_fixes_the_surfaces():
    np.testing.assert_array_equal(surfaces.draw(3, 1, 3, rng=3), surfaces.draw(3, 1, 5, rng=3)[:3])
    assert not np.array_equal(surfaces.draw(3, 1, 3, rng=3), surfaces.draw(3, 1, 3, rng=4))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(unit, unit)
def test_interpolation_is_exact_for_a_bilinear_surface(a, b):
    x2, x3 = surfaces.grid(3).to_numpy().T
    stack = np.reshape([x2 - 2 * x3, x2 * x3], (2, 101, 101))
    means = surfaces.problem(stack, rsc.designs.minimax(SQUARE), SQUARE).means_at({"x3": b, "x2": a})
    np.testing.assert_allclose(means, [[a - 2 * b, a * b]], atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from([2, 3]), st.integers(2, 6), st.integers(0, 1000), st.booleans())
def test_scoring_by_intervals_equals_scoring_point_by_point(d, k, seed, parallel):
    rng = np.random.default_rng(seed)
    truth = surfaces.draw(d, 3, k, min_r_squared=0, rng=rng)
    coefficients, center = rng.normal(size=(7, k, d)), np.r_[0, rng.random(d - 1)]
    if parallel:
        coefficients[:, 1, -1] = coefficients[:, 0, -1]
    rows = surfaces.population(d).matrix(surfaces.grid(d)) - center
    means = truth.reshape(k, -1)
    lost = means.max(axis=0) - means[(coefficients @ rows.T).argmax(axis=1), np.arange(len(rows))]
    pcs, regret = surfaces.score_planes(Replications(coefficients, np.zeros(7), center=center), truth)
    np.testing.assert_allclose(pcs, (lost < 0.2).mean(axis=1))
    np.testing.assert_allclose(regret, lost.mean(axis=1), atol=1e-12)


def test_a_regret_of_exactly_delta_is_a_wrong_selection():
    truth = FLAT + np.c_[[0.3, 0.1]]  # 0.3 - 0.1 rounds to just below 0.2
    always_the_second = Replications(np.array([[[0, 0], [1, 0]]]), np.zeros(1))
    pcs, regret = surfaces.score_planes(always_the_second, truth)
    assert (pcs[0], regret[0]) == pytest.approx((0, 0.2))


def test_scoring_by_intervals_equals_the_general_scorer():
    truth = surfaces.draw(3, 3, 5, rng=5)
    problem = surfaces.problem(truth, rsc.designs.extreme(SQUARE, repeats=2), SQUARE)
    runs = replicate(problem, "ts", replications=20, rng=6)
    general = score(runs, problem, test=surfaces.grid(3))
    pcs, regret = surfaces.score_planes(runs, truth)
    assert (pcs.mean(), regret.mean()) == pytest.approx((general.pcs_average.value, general.regret.value))


def test_policies_in_another_basis_of_the_same_size_are_not_taken_for_planes():
    curved = surfaces.population(2, basis=["x2**2"])
    problem = surfaces.problem(FLAT, surfaces.grid(2).iloc[[0, -1]], curved)
    runs = replicate(problem, "ts", h=1, replications=2, rng=1)
    with pytest.raises(ValueError, match="not 2 planes"):
        surfaces.score_planes(runs, FLAT)


def test_published_sample_sizes_follow_from_the_published_constants():
    # With two distinct design points a line always fits, so E[N] is h^2 / delta^2, plus 1/2 for rounding up.
    rows = surfaces.published().loc[2].xs("extreme", level="design")
    np.testing.assert_allclose(5 * 4 * (rows["h"] ** 2 / 0.2**2 + 0.5), rows["samples"], atol=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: surfaces.draw(4, 1, 5), "must be 2 or 3"),
        (lambda: surfaces.draw(2, 0, 5), "roughness must be a positive"),
        (lambda: surfaces.draw(2, np.nan, 5), "roughness must be a positive"),
        (lambda: surfaces.draw(2, "3", 5), "roughness must be a positive"),
        (lambda: surfaces.draw(2, 1, 5, min_r_squared=None), "min_r_squared must be"),
        (lambda: surfaces.r_squared(FLAT + np.c_[[0, np.nan]]), "surface 1 has a missing"),
        (lambda: surfaces.problem(FLAT + np.inf, surfaces.grid(2), LINE), "surface 0 has a missing"),
        (lambda: surfaces.score_planes([], FLAT), "runs must come from"),
        (lambda: surfaces.draw(2, 1, 0), "size must be"),
        (lambda: surfaces.draw(2, 1, 5, min_r_squared=1), "min_r_squared must be"),
        (lambda: surfaces.draw(2, 1000, 5, rng=1), "lower roughness"),
        (lambda: surfaces.problem(FLAT, surfaces.grid(2), SQUARE), r"population\(2\)"),
        (lambda: surfaces.r_squared(np.zeros(101)), "surfaces must have shape"),
        (lambda: surfaces.score_planes(Replications(np.zeros((1, 2, 3)), np.zeros(1)), FLAT), "not 2 planes"),
        (lambda: surfaces.problem(FLAT, surfaces.grid(2), LINE).means_at({"x2": 1.01}), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
