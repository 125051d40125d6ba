"""A population as weighted points: its sums match the moments that are known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rsc import Covariates
from rsc.covariates import weighted

COUNTS = Covariates({"n": stats.binom(10, 0.3), "coin": {"tails": 0.25, "heads": 0.75}})
MIXED = Covariates({"x": stats.expon(), "coin": {"tails": 0.25, "heads": 0.75}})
OBSERVED = Covariates.from_data(pd.DataFrame({"x": [1, 1, 1, 5], "y": [0, 0, 2, 2]}))
SAMPLED = Covariates.from_sampler(lambda n, rng: rng.random((n, 2)), {"x": (0, 1), "y": (0, 1)})


@pytest.mark.parametrize("method", [weighted.representative_sample, weighted.stratified_sample])
@pytest.mark.parametrize(
    "covariates, means, tolerance",
    [
        (COUNTS, [3, 0.75], 1e-12),
        (OBSERVED, [2, 1], 1e-12),
        (MIXED, [1, 0.75], 1e-2),  # Sobol' points do better than one standard error of random ones, 1/64
        (SAMPLED, [0.5, 0.5], 4 / np.sqrt(12 * 4096)),
    ],
)
def test_the_weighted_mean_is_the_populations(method, covariates, means, tolerance):
    points, weights = method(covariates.population, 4096)
    assert weights.sum() == pytest.approx(1)
    assert weights @ points == pytest.approx(means, abs=tolerance)


def test_only_a_small_finite_population_is_listed():
    points, _ = weighted.list_individuals(COUNTS.population, most=22)
    assert len(np.unique(points, axis=0)) == 22
    assert weighted.list_individuals(COUNTS.population, most=21) is None
    assert weighted.list_individuals(MIXED.population) is None
    assert weighted.list_individuals(SAMPLED.population) is None


def test_duplicates_pool_their_weights():
    points, weights = weighted.merge_duplicates(*weighted.list_individuals(OBSERVED.population))
    assert points.tolist() == [[1, 0], [1, 2], [5, 2]]
    assert weights.tolist() == [0.5, 0.25, 0.25]
