import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, spatial, stats

from rsc import Covariates, designs
from rsc.designs import highest_corner

REGIONS = {"north": 0.5, "south": 0.25, "east": 0.25}


def cube(p, **more):
    return Covariates({f"x{w}": stats.uniform() for w in range(p)} | more)


def plain_leverage(design, covariates, points):
    matrix, rows = covariates.matrix(design), covariates.matrix(points)
    return np.einsum("ij,jk,ik->i", rows, np.linalg.inv(matrix.T @ matrix), rows)


def test_the_extreme_design_is_every_corner_in_every_category():
    design = designs.extreme(Covariates({"x": stats.uniform(2, 3), "region": REGIONS}), repeats=2)
    assert sorted(design.itertuples(index=False)) == sorted(2 * list(product([2, 5], REGIONS)))
    assert designs.extreme(Covariates()).shape == (1, 0)


@pytest.mark.parametrize(
    "covariates",
    [
        Covariates({"servers": stats.randint(1, 11)}),
        Covariates.from_data(pd.DataFrame({"servers": range(1, 11)})),
    ],
)
def test_a_count_stays_a_whole_number(covariates):
    assert designs.minimax(covariates)["servers"].tolist() == [2, 4, 7, 9]
    made = [designs.extreme(covariates), designs.minimax(covariates), covariates.sample(5, rng=1)]
    for frame in [*made, designs.latin_hypercube(covariates, 5, rng=1)]:
        assert frame["servers"].dtype == np.int64


def test_a_latin_hypercube_fills_each_slice_once():
    design = designs.latin_hypercube(Covariates({"x": stats.norm(), "region": REGIONS}), 8, rng=1)
    assert sorted((8 * stats.norm.cdf(design["x"])).astype(int)) == list(range(8))
    assert design["region"].value_counts().to_dict() == {"north": 4, "south": 2, "east": 2}


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("m", [10, 250, 1000])
def test_a_latin_hypercube_fills_each_slice_of_an_observed_population_once(m):
    ranks = np.random.default_rng(1).permutation(1000)
    population = Covariates.from_data(pd.DataFrame({"x": ranks**2, "y": -ranks}))
    design = designs.latin_hypercube(population, m, rng=1)
    assert sorted(np.sqrt(design["x"]) // (1000 // m)) == list(range(m))
    assert sorted(-design["y"] // (1000 // m)) == list(range(m))


@pytest.mark.parametrize("source, most_bytes", [("observed", 20e6), ("sampler", 150e6)])
def test_a_large_latin_hypercube_takes_little_memory(source, most_bytes):
    bounds = dict.fromkeys("xyz", (0, 1))
    population = Covariates.from_sampler(lambda n, rng: rng.random((n, 3)), bounds)
    if source == "observed":
        population = Covariates.from_data(population.sample(5000, rng=1))
    assert peak_bytes(lambda: designs.latin_hypercube(population, 100_000, rng=1)) < most_bytes
    design = designs.latin_hypercube(population, 100_000, rng=1)
    assert stats.kstest(design["x"], "uniform").statistic < 2 / np.sqrt(5000)


def test_the_limit_on_a_minimax_design_counts_every_category():
    shops = dict.fromkeys(range(100), 0.01)
    covariates = cube(1, origin=shops, destination=shops)

    def ask():
        with pytest.raises(ValueError, match="1,000,000,000 points for 200 columns is past the limit"):
            designs.minimax(covariates, 100_000)

    assert peak_bytes(ask) < 1e6
    assert len(designs.minimax(covariates, 2)) == 20_000


def test_the_minimax_designs_cover_as_published():
    assert designs.minimax(cube(1))["x0"].tolist() == [1 / 8, 3 / 8, 5 / 8, 7 / 8]
    square = list(product(np.linspace(0, 1, 201), repeat=2))
    radius = spatial.KDTree(designs.minimax(cube(2))).query(square)[0].max()
    assert radius == pytest.approx(0.2603, abs=2e-4)  # the thinnest covering of a square by eight circles
    assert len(designs.minimax(cube(1, region=REGIONS), 3).drop_duplicates()) == 9


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 7), st.integers(0, 10**6))
def test_the_highest_leverage_is_the_best_corner(p, seed):
    covariates = cube(p, region=REGIONS)
    design = designs.latin_hypercube(covariates, 4 * p + 8, rng=seed)
    corners = designs.extreme(covariates)
    expected = plain_leverage(design, covariates, corners)
    np.testing.assert_allclose(designs.leverage(design, covariates, corners), expected)
    bound = designs.highest_leverage(design, covariates)
    assert bound.lower == bound.upper == pytest.approx(expected.max())
    assert plain_leverage(design, covariates, bound.point)[0] == pytest.approx(expected.max())


@pytest.mark.parametrize("categories", [0, 1, 5])
@pytest.mark.parametrize("seed", range(4))
def test_the_relaxation_brackets_the_enumerated_answer(monkeypatch, seed, categories):
    covariates = cube(12, **{f"c{i}": REGIONS for i in range(categories)})
    design = designs.latin_hypercube(covariates, 48, rng=seed)
    exact = designs.highest_leverage(design, covariates).upper
    monkeypatch.setattr(highest_corner, "_MOST_CORNERS", 1)
    bound = designs.highest_leverage(design, covariates)
    assert bound.lower <= exact * (1 + 1e-12) and exact <= bound.upper
    assert bound.excess < 0.25


def test_the_relaxation_is_tight_for_an_orthogonal_design():
    covariates = cube(49)
    design = pd.DataFrame((linalg.hadamard(64)[:, 1:50] + 1) / 4, columns=covariates.names)
    bound = designs.highest_leverage(design, covariates)
    assert (bound.lower, bound.upper) == pytest.approx([(1 + 49 * 9) / 64] * 2)


def test_basis_functions_can_put_the_worst_individual_inside():
    covariates = Covariates({"x": stats.uniform()}, basis=["x", "x**2"])
    design = pd.DataFrame({"x": [0, 0.1, 1]})
    bound = designs.highest_leverage(design, covariates)
    expected = plain_leverage(design, covariates, {"x": np.linspace(0, 1, 10_001)}).max()
    assert 0.4 < bound.point["x"] < 0.6
    assert expected <= bound.upper < expected * 1.0001


def test_basis_functions_with_a_category_and_a_narrow_bump():
    basis = ["x", "y", "x * y", "region", "exp(-200 * ((x - 0.3)**2 + (y - 0.6)**2))"]
    covariates = Covariates({"x": stats.uniform(), "y": stats.uniform(), "region": REGIONS}, basis=basis)
    design = designs.factorial({"x": [0, 0.35, 1], "y": [0, 0.55, 1], "region": REGIONS})
    fine = designs.factorial({"x": np.linspace(0, 1, 201), "y": np.linspace(0, 1, 201), "region": REGIONS})
    expected = plain_leverage(design, covariates, fine).max()
    assert expected <= designs.highest_leverage(design, covariates).upper < expected * 1.001


def test_the_worst_of_an_observed_population_is_one_of_its_rows():
    frame = pd.DataFrame({"x0": [0, 1, 0, 0.2], "x1": [0, 0, 0.9, 0.2]})
    design = designs.factorial({"x0": [0, 0.5], "x1": [0, 0.5]})
    assert designs.highest_leverage(design, Covariates.from_data(frame)).point == {"x0": 1, "x1": 0}


@pytest.mark.parametrize(
    "design, message",
    [
        ({"x0": [0, 1, 0, 1], "x1": [0.1] * 4, "x2": [0, 0, 1, 1]}, "never varies 'x1'"),
        (
            {"x0": [0, 1, 0, 1], "x1": [0, 0, 1, 1], "x2": [5, 3, 5, 3]},
            "columns 'x0', 'x2' are linearly dependent",
        ),
        (
            {"x0": [0, 1, 0, 1], "x1": [0, 0, 1, 1], "x2": 1e6 + np.array([0, 0.1, 0.2, 0.3])},
            "linearly dependent",
        ),
        ({"x0": [0, 1], "x1": [0, 1], "x2": [1, 0]}, "2 distinct points, and 4 coefficients"),
        ({"x0": [0, 1], "x1": [0, 1]}, "no column for 'x2'"),
        ({"x0": [], "x1": [], "x2": []}, "no points"),
        ({"x0": [0, None], "x1": [0, 1], "x2": [1, 0]}, "'x0' has missing values"),
    ],
)
def test_a_bad_design_names_its_columns(design, message):
    with pytest.raises(ValueError, match=message):
        designs.highest_leverage(pd.DataFrame(design), cube(3))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: designs.extreme(Covariates({"x": stats.expon()})), "'x' is unbounded"),
        (lambda: designs.extreme(cube(49)), "latin_hypercube"),
        (lambda: designs.extreme(cube(1), repeats=0), "repeats"),
        (lambda: designs.minimax(cube(3)), "not for 3"),
        (lambda: designs.factorial({"x": "ab"}), "list of one or more"),
        (lambda: designs.factorial(cube(1)), "levels must map"),
        (
            lambda: designs.highest_leverage(
                {"x": [1, 2]}, Covariates({"x": stats.uniform(-1, 3.3)}, basis=["1/x"])
            ),
            "bounded|not finite",
        ),
    ],
)
def test_impossible_requests_are_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_constant_covariate_is_named_as_the_cause_and_takes_no_room():
    frame = pd.DataFrame({"x": [0.0, 8.0], "year": 2020})
    with pytest.raises(ValueError, match="population has the same 'year'"):
        designs.highest_leverage(frame, Covariates.from_data(frame))
    design = designs.minimax(Covariates.from_data(frame, basis=["x"]))
    assert design.to_dict("list") == {"x": [1, 3, 5, 7], "year": [2020] * 4}
    assert design["year"].dtype == np.int64
    assert designs.minimax(Covariates({"region": REGIONS}))["region"].tolist() == list(REGIONS)


def test_a_latin_hypercube_takes_a_random_state():
    first, second = (designs.latin_hypercube(cube(1), 4, rng=np.random.RandomState(1)) for _ in range(2))
    assert first.equals(second) and sorted((4 * first["x0"]).astype(int)) == [0, 1, 2, 3]


def test_a_root_that_touches_zero_can_be_bounded():
    arch, design = Covariates({"x": stats.uniform()}, basis=["x", "sqrt(x - x**2)"]), {"x": [0, 0.3, 0.8]}
    highest = plain_leverage(design, arch, {"x": np.linspace(0, 1, 101)}).max()
    assert highest <= designs.highest_leverage(design, arch).upper * (1 + 1e-12) <= 1.001 * highest


def test_a_loose_bound_gives_a_warning_whose_advice_works():
    distribution, design = {"x": stats.uniform(1e5, 1)}, {"x": 1e5 + np.array([0, 0.5, 1])}
    with pytest.warns(UserWarning, match="Centered terms"):
        assert designs.highest_leverage(design, Covariates(distribution, basis=["x", "x**2"])).upper > 1
    centered = Covariates(distribution, basis=["x", "(x - 1e5)**2"])
    assert designs.highest_leverage(design, centered).upper == pytest.approx(1, rel=1e-4)


def test_the_augmented_design_has_five_levels_of_a_number_in_every_category():
    covariates = Covariates({"x": stats.uniform(0, 4), "z": stats.uniform(0, 8), "region": REGIONS})
    inside = [(2, 4), (1, 4), (3, 4), (2, 2), (2, 6)]
    expected = [(*point, region) for point in [*product([0, 4], [0, 8]), *inside] for region in REGIONS]
    assert sorted(designs.augmented(covariates).itertuples(index=False, name=None)) == sorted(expected)
    assert designs.augmented(Covariates()).shape == (1, 0)
    with pytest.raises(ValueError, match="augmented design needs a bounded population"):
        designs.augmented(Covariates({"x": stats.norm()}))


@pytest.mark.parametrize("values", [[0, 1], [0.5, 0.6, 90], [1, 2, 3], [0, 1, 2, 1000]])
def test_the_augmented_design_uses_only_values_that_occur(values):
    distribution = stats.rv_discrete(values=(values, np.full(len(values), 1 / len(values))))()
    for covariates in (Covariates({"x": distribution}), Covariates.from_data(pd.DataFrame({"x": values}))):
        levels = designs.augmented(covariates)["x"]
        assert set(levels) <= set(values) and levels.is_unique and len(levels) >= min(len(values), 3)
