"""The exact procedures: their constants against closed forms and brute force, and their weighted means."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import rsc
from rsc.constants import exact_average, tail_bounds
from rsc.constants.inputs import ConstantInputs
from rsc.constants.student_sums import StudentSum
from rsc.designs.regression import Regression
from rsc.evaluation import Problem, evaluate, pcs_at, replicate
from rsc.problems import linear
from rsc.procedures import PROCEDURES
from rsc.procedures.ts import Stages

EXACT = ["exact", "exact+"]
LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
THREE = pd.DataFrame({"x": [0.0, 0.1, 0.6]})
NOBODY = rsc.Covariates()


def weights(design, covariates, points):
    return covariates.matrix(points) @ np.linalg.pinv(covariates.matrix(design))


def classical(k, n0, alpha):
    return rsc.critical_constant(None, NOBODY, k=k, n0=n0, alpha=alpha, procedure="exact")


def bounded(design, covariates, k=3, n0=5, alpha=0.05):
    regression = Regression(design, covariates.features)
    return PROCEDURES["exact+"].constant(
        ConstantInputs(regression, covariates.population, "worst", k=k, n0=n0, alpha=alpha)
    )


def needed(a, k, n0, alpha=0.05):
    """The h of each individual alone."""
    errors = StudentSum(k, n0 - 1, a.shape[1], alpha).distributions(a)
    return np.array([errors[i : i + 1].solve(np.ones(1), 3.0) for i in range(len(a))])


@pytest.mark.parametrize("alpha", [0.4, 0.05, 1e-6])
def test_two_alternatives_have_closed_forms(alpha):
    assert classical(2, 2, alpha) == pytest.approx(2 * stats.cauchy.isf(alpha), rel=1e-6)
    assert classical(2, 10**8, alpha) == pytest.approx(np.sqrt(2) * stats.norm.isf(alpha), rel=1e-6)


@pytest.mark.parametrize(("k", "n0", "alpha"), [(10, 20, 0.05), (10_000, 10, 1e-6), (100, 3, 0.9)])
def test_no_covariates_solves_the_equation_of_dudewicz_and_dalal(k, n0, alpha):
    h = classical(k, n0, alpha)

    def integrand(w):
        return stats.t.pdf(w, n0 - 1) * -np.expm1(
            (k - 1) * np.log1p(-min(stats.t.sf(w + h, n0 - 1), 1 - 1e-16))
        )

    cuts = [-np.inf, -h, -h / 2, 0, np.inf]
    error = sum(
        integrate.quad(integrand, a, b, epsabs=1e-7 * alpha)[0] for a, b in zip(cuts, cuts[1:], strict=False)
    )
    assert error == pytest.approx(alpha, rel=1e-5)
    assert rsc.critical_constant(None, NOBODY, k=k, n0=n0, alpha=alpha, procedure="exact+") == h


@pytest.mark.parametrize(
    ("k", "alpha"), [(2, 0.4999), (5, 0.05), (10_000, 1e-6), (10_000, 0.29), (10_000, 0.9998)]
)
@pytest.mark.parametrize(("n0", "norm"), [(2, 1), (10**7, 2)])
def test_cauchy_and_normal_sums_keep_their_law(k, alpha, n0, norm):
    a = np.array([[0, 1e-9, -0.003, 0.5, -1, 2, 2]])
    expected = np.linalg.norm(a[0], norm) * classical(k, n0, alpha)
    assert needed(a, k, n0, alpha)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_three_degrees_of_freedom_against_the_closed_characteristic_function(alpha):
    a = np.array([1.0, -0.6, 0.3])
    c = np.sqrt(3) * np.abs(np.r_[a, a])  # the difference of two errors has prod (1 + c t) exp(-c t)
    powers = np.poly(-c)

    def tail(h):
        terms = [powers[n] * special.gamma(n) / (c.sum() - 1j * h) ** n for n in range(1, 7)]
        return (np.arctan(c.sum() / h) - np.imag(sum(terms))) / np.pi

    expected = optimize.brentq(lambda h: tail(h) - alpha, 1, 1e4)
    assert needed(a[None], 2, 4, alpha)[0] == pytest.approx(expected, rel=1e-5)


POPULATIONS = {
    "uniform": (LINE, THREE),
    "normal": (rsc.Covariates({"x": stats.norm()}), THREE),
    "basis": (
        rsc.Covariates({"x": stats.uniform(0, 1)}, basis=["x", "x**2"]),
        pd.DataFrame({"x": [0, 0.3, 0.5, 0.8]}),
    ),
    "category": (
        rsc.Covariates({"x": stats.uniform(0, 1), "g": {"a": 0.9, "b": 0.1}}),
        pd.DataFrame({"x": [0, 0.5, 1, 0.2], "g": list("aaab")}),
    ),
    "few observed": (rsc.Covariates.from_data(LINE.sample(30, rng=1)), THREE),
    "many observed": (rsc.Covariates.from_data(LINE.sample(6000, rng=1)), THREE),
    "sampler": (rsc.Covariates.from_sampler(lambda n, rng: rng.beta(2, 3, n), {"x": (0, 1)}), THREE),
    "no covariates": (NOBODY, pd.DataFrame(index=range(3))),
}


@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.parametrize("procedure", EXACT)
def test_average_constant_against_brute_force(name, procedure):
    (covariates, design), k, n0, alpha, n = POPULATIONS[name], 3, 4, 0.2, 200_000
    h = rsc.critical_constant(design, covariates, k=k, n0=n0, alpha=alpha, procedure=procedure, rtol=1e-3)
    rng = np.random.default_rng(1)
    a = weights(design, covariates, covariates.sample(n, rng=rng))
    if procedure == "exact":
        errors = np.linalg.norm(a, axis=1) * rng.standard_t(
            n0 * len(design) - len(covariates.columns), (k, n)
        )
    else:
        errors = (a * rng.standard_t(n0 - 1, (k, *a.shape))).sum(axis=2)
    wrong = np.mean(errors[1:].max(axis=0) - errors[0] > h)
    assert abs(wrong - alpha) < 4 * np.sqrt(alpha * (1 - alpha) / n)


@pytest.mark.parametrize(
    ("k", "n0", "alpha"), [(5, 2, 0.05), (5, 4, 0.05), (10_000, 8, 1e-6), (100, 50, 0.05)]
)
@pytest.mark.parametrize("name", ["uniform", "normal"])
def test_average_constant_against_a_fine_rule(name, k, n0, alpha):
    covariates, design = POPULATIONS[name]
    x = np.arange(0.00125, 1, 0.0025) if name == "uniform" else np.linspace(-9, 9, 901)
    mass = np.ones_like(x) if name == "uniform" else stats.norm.pdf(x)
    h = rsc.critical_constant(design, covariates, k=k, n0=n0, alpha=alpha, procedure="exact+")
    errors = StudentSum(k, n0 - 1, 3, alpha).distributions(weights(design, covariates, {"x": x}))
    assert h == pytest.approx(errors.solve(mass / mass.sum(), h), rel=1e-3)


def test_constant_is_deterministic_and_warns_when_it_falls_short(monkeypatch):
    options = {"k": 3, "n0": 3, "procedure": "exact+"}
    assert rsc.critical_constant(THREE, LINE, **options) == rsc.critical_constant(THREE, LINE, **options)
    monkeypatch.setattr(exact_average, "_MOST_DRAWS", 32)
    with pytest.warns(UserWarning, match="relative error of up to"):
        rsc.critical_constant(THREE, LINE, rtol=5e-5, **options)


@pytest.mark.parametrize("alpha", [1e-13, 0.499999])
def test_unreachable_accuracy_is_refused(alpha):
    with pytest.raises(ValueError, match="cannot be computed accurately"):
        rsc.critical_constant(THREE, LINE, k=2, alpha=alpha, procedure="exact+")


@pytest.mark.parametrize("n0", [2, 4, 50])
@pytest.mark.parametrize("name", ["uniform", "basis", "category", "few observed"])
def test_worst_constant_is_that_of_the_hardest_individual(name, n0):
    covariates, design = POPULATIONS[name]
    everyone = rsc.designs.factorial({"x": np.linspace(0, 1, 11), "g": "a b".split()})
    everyone = (
        LINE.sample(30, rng=1) if name == "few observed" else everyone.drop_duplicates(list(covariates.names))
    )
    hardest = needed(weights(design, covariates, everyone), 3, n0).max()
    h, excess = bounded(design, covariates, n0=n0)
    assert hardest * (1 - 1e-6) <= h <= hardest * (1 + excess + 1e-6)
    assert excess < 5e-4


def test_the_hardest_individual_need_not_have_the_highest_leverage():
    # The first individual leans on one design point and the second on three. Cauchy errors do not average
    # out, so it is the sum of the weights' sizes that counts.
    people = rsc.Covariates.from_data(pd.DataFrame({"x": [0.0, 1.1]}))
    design = pd.DataFrame({"x": [0.0, 1, 1, 1]})
    a = weights(design, people, {"x": [0, 1.1]})
    assert np.argmax((a**2).sum(axis=1)) == 0
    assert bounded(design, people, n0=2).h == pytest.approx(
        np.abs(a[1]).sum() * classical(3, 2, 0.05), rel=1e-5
    )


def test_a_large_observed_population_is_searched_to_the_end():
    # The hardest individual has the lowest leverage of all 3,001.
    people = rsc.Covariates.from_data(pd.DataFrame({"x": np.r_[np.linspace(0, 0.1, 3000), 1.1]}))
    h, excess = bounded(pd.DataFrame({"x": [0.0, 1, 1, 1]}), people, n0=2)
    assert (h, excess) == (pytest.approx(1.2 * classical(3, 2, 0.05), rel=1e-5), 0)


def test_an_interior_worst_case_is_found():
    wave = rsc.Covariates({"x": stats.uniform(0, 3)}, basis=["sin(x)"])
    design = pd.DataFrame({"x": [0, 0.2, 0.5]})
    hardest = needed(weights(design, wave, {"x": np.pi / 2}), 3, 5)[0]
    assert hardest <= bounded(design, wave).h <= hardest * 1.0005


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("constants.exact_worst._MOST_BOXES", 1),
        ("constants.exact_worst._MOST_BOXES", 8),
        ("designs.boxes.MOST_CELLS", 1),
        ("constants.exact_worst._MOST_ROUNDS", 2),
    ],
)
def test_a_search_cut_short_is_still_valid_and_reports_its_excess(monkeypatch, limit, value):
    covariates, design = POPULATIONS["category"]
    tight = bounded(design, covariates).h
    monkeypatch.setattr(f"rsc.{limit}", value)
    h, excess = bounded(design, covariates)
    assert h / (1 + excess) <= tight < h
    assert h < rsc.critical_constant(design, covariates, k=3, n0=5, procedure="ts+", target="worst")


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.lists(st.floats(-1, 1), min_size=1, max_size=12),
    st.sampled_from([2, 3, 50, 10_000]),
    st.sampled_from([2, 3, 4, 10, 200]),
    st.sampled_from([0.45, 0.05, 1e-6]),
)
def test_the_bound_for_any_shape_holds(rest, k, n0, alpha):
    a = np.array([[1.0, *rest]])
    bound = tail_bounds.sufficient_r(StudentSum(k, n0 - 1, a.size, alpha))
    assert needed(a / np.linalg.norm(a), k, n0, alpha)[0] <= bound * (1 + 1e-6)


@pytest.mark.parametrize("dof", [3, 9, 49])
def test_tail_bounds_enclose_the_two_extreme_shapes(dof):
    w = np.linspace(0.1, 8, 80)
    thin, fat = tail_bounds.tail_bounds(w, dof)
    for tail in (stats.t.sf(w, dof), stats.norm.sf(w, scale=np.sqrt(dof / (dof - 2)))):
        assert (thin <= tail + 1e-12).all()
        assert (tail <= fat + 1e-12).all()


def rule(procedure, n0=5):
    return PROCEDURES[procedure](Regression(THREE, LINE.features), k=2, h=3.0, delta=0.5, n0=n0, alpha=0.05)


@settings(derandomize=True, deadline=None)
@given(st.floats(-20, 10), st.integers(2, 200), st.sampled_from(EXACT))
def test_the_weighted_mean_has_the_promised_variance(log_variance, n0, procedure):
    exact, variance = rule(procedure, n0), np.full(1, 10.0**log_variance)
    size, gap = exact.sample_sizes(variance), np.full(3, np.sqrt(variance[0] / n0))
    share = exact.coefficients(Stages(np.zeros(3), gap, size, variance))[0] / gap[0]
    assert size[0] > n0
    assert (1 - share) ** 2 / n0 + share**2 / (size[0] - n0) == pytest.approx(
        1 / (36 * variance[0]), rel=1e-9, abs=0
    )
    assert 0 <= share <= 1 + 1e-12 or 36 * variance[0] < 1


@pytest.mark.parametrize("procedure", EXACT)
@pytest.mark.parametrize("sd", [1e-9, 0.2, 30])
def test_errors_are_student_whatever_the_variance(procedure, sd):
    # With every design point's weight 1/3 and n0 = 2, exact+ has a Cauchy error.
    problem = Problem(LINE, THREE, linear.slippage(2, 2), sd=sd, delta=0.5, n0=2)
    at_center = replicate(problem, procedure, h=3.0, replications=20_000, rng=1).coefficients[:, 1, 0]
    distribution = stats.t(4, scale=np.sqrt(1 / 3)) if procedure == "exact" else stats.cauchy()
    assert stats.kstest((at_center - THREE["x"].mean()) * 6, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("procedure", EXACT)
def test_rounding_and_jumps_are_not_magnified(procedure):
    exact, first = rule(procedure), np.full(3, 1e9 + 0.1)
    for variance, gap in [(0.0, 0.0), (0.0, 1.0), (1e-14, 2.4e-7), (1e-6, 1e15), (1e-320, 0.0)]:
        variances = np.full(1, variance)
        fitted = exact.coefficients(Stages(first, first + gap, exact.sample_sizes(variances), variances))
        assert fitted[0] == pytest.approx(first[0] + gap / 6, rel=1e-15)


@pytest.mark.parametrize("procedure", EXACT)
def test_select_recovers_a_simulator_without_noise(procedure):
    def simulate(alternative, x, n, rng):
        return np.full(n, 1e9 + 0.1 + alternative * (x["x"] - 0.3))

    policy = rsc.select(simulate, [0, 1], THREE, LINE, delta=1.0, n0=49, procedure=procedure, rng=1)
    assert policy.coefficients.to_numpy() == pytest.approx(
        np.array([[1e9 + 0.1, 0], [1e9 - 0.2, 1]]), abs=1e-5, rel=0
    )
    assert policy.total_samples == 2 * 3 * (1000 + 1)  # the first stage ties, and so is lengthened


@pytest.mark.parametrize("procedure", EXACT)
def test_slippage_attains_each_target(procedure):
    problem = linear.problem(4).replace(n0=4)
    average = evaluate(problem, procedure, replications=20_000, test=50, rng=1).pcs_average
    assert abs(average.value - 0.95) < 4 * average.se
    runs = replicate(problem, procedure, target="worst", replications=50_000, rng=2)
    pcs, se = pcs_at(runs, problem, dict.fromkeys(problem.covariates.names, 1)).iloc[0]
    assert abs(pcs - 0.95) < 4 * se


def test_zero_variances_among_the_rivals_keep_the_guarantee():
    average = evaluate(linear.problem(6), "exact+", replications=10_000, test=50, rng=1).pcs_average
    assert average.value > 0.95 - 4 * average.se
