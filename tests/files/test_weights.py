"""A row of weight w acts as w copies of that row, in all that averages over or draws from a population."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc
from rsc.covariates import weighted

SEGMENTS = pd.DataFrame({"x": [0.0, 0.3, 1.0, 0.3], "site": [*"abab"], "shops": [90, 4, 1, 5]})
COPIES = rsc.Covariates.from_data(SEGMENTS.loc[SEGMENTS.index.repeat(SEGMENTS["shops"]), ["x", "site"]])
WEIGHTED = rsc.Covariates.from_data(SEGMENTS, weights="shops")
DESIGN = {"x": [0, 1, 0, 1], "site": [*"aabb"]}


def simulate(slope, x, n, rng):
    return rng.normal(slope * (x["x"] - 0.5), 1, n)


@pytest.mark.parametrize("procedure", ["ts", "ts+", "exact+"])
def test_the_constant_is_that_of_the_copies(procedure):
    def h(population):
        return rsc.Experiment([0, 1, 2], DESIGN, population, delta=1, n0=20, procedure=procedure).h

    assert h(WEIGHTED) == pytest.approx(h(COPIES), rel=1e-6)
    assert h(WEIGHTED) != pytest.approx(h(rsc.Covariates.from_data(SEGMENTS[["x", "site"]])), rel=1e-2)


def test_a_sequential_procedure_and_a_summary_see_the_copies():
    ours, theirs = (
        rsc.select(simulate, [-2, 2], DESIGN, population, delta=0.3, n0=10, procedure="sequential+", rng=1)
        for population in (WEIGHTED, COPIES)
    )
    assert ours.total_samples == theirs.total_samples
    pd.testing.assert_frame_equal(ours.summary(WEIGHTED).table, ours.summary(COPIES).table)


def test_a_bayesian_model_and_a_latin_hypercube_see_the_copies():
    points, shares = weighted.stratified_sample(WEIGHTED.population, 64)
    assert points.tolist() == [[0, 0], [0.3, 1], [1, 0]] and shares == pytest.approx([0.9, 0.09, 0.01])
    designs = [rsc.designs.latin_hypercube(population, 200, rng=1) for population in (WEIGHTED, COPIES)]
    pd.testing.assert_frame_equal(*designs)


def test_draws_follow_the_weights():
    counts = WEIGHTED.sample(20_000, rng=1)["x"].value_counts().sort_index()
    assert stats.chisquare(counts, [18_000, 1800, 200]).pvalue > 1e-4


def test_an_audit_meets_individuals_as_often_as_their_weights_say():
    def rule(people):  # wrong only at x = 1, which is a quarter of the rows and 1% of the shops
        return [-2] * len(people)

    report = rsc.audit(rule, simulate, WEIGHTED, alternatives=[-2, 2], delta=0.5, alpha=0.1, rng=1)
    assert report.certified


def test_weights_as_a_file_or_an_array_gives_them():
    text = "x;site;Shops\n0;a;90%\n0,3;b;4%\n1;a;1%\n0,3;b;5%\n7;c;0\n"
    from_file = rsc.Covariates.from_data(io.StringIO(text), weights="shops")
    from_array = rsc.Covariates.from_data(SEGMENTS, columns=["x", "site"], weights=[9, 0.4, 0.1, 0.5])
    for population in (from_file, from_array):
        assert repr(population) == "Covariates(x in [0, 1], site in {'a', 'b'}; 4 weighted rows)"
        assert population.sample(300, rng=1).equals(WEIGHTED.sample(300, rng=1))


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ("people", "no column for 'people'"),
        ("site", "at least 0, but is 'a', 'b' in rows 0, 1"),
        ([1, -1, np.nan, 1], "-1.0, nan in rows 1, 2"),
        ([0, 0, 0, 0], "every weight is 0"),
        ([1, 2], "or 4 numbers"),
        (3, "or 4 numbers"),
        (SEGMENTS["shops"].sort_values(), "in another order"),
    ],
)
def test_bad_weights_are_explained(weights, words):
    with pytest.raises(ValueError, match=words):
        rsc.Covariates.from_data(SEGMENTS, weights=weights)
