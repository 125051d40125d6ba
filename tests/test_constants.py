"""h against closed forms, published tables, and quadrature that shares no code with the library."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, linalg, optimize, signal, special, stats

import rsc
from rsc.constants import averaging
from rsc.problems import linear

NONE = rsc.Covariates()


def plain_error(r, k, dof, copies=1):
    """One minus the double integral of equation (4) or (5), by Simpson's rule on a fine grid in log t."""
    distribution = stats.chi2(dof)
    u = np.linspace(
        np.log(distribution.ppf(1e-19 / copies)), np.log(distribution.isf(1e-19 ** (1 / copies))), 701
    )
    t = np.exp(u)
    density = copies * distribution.pdf(t) * distribution.sf(t) ** (copies - 1) * t
    lose = integrate.simpson(special.ndtr(-r / np.sqrt(dof * (1 / t + 1 / t[:, None]))) * density, x=u)
    return integrate.simpson(-np.expm1((k - 1) * np.log1p(-lose)) * density, x=u)


def assert_root(error, h, alpha, rtol):
    """The root of error(h) = alpha lies within rtol of h."""
    assert error(h * (1 + rtol)) < alpha < error(h * (1 - rtol))


def pair_error(dof):
    """For k = 2 the error at r is P(T1 - T2 > r) for independent Student variables. Return a spline."""
    r = np.linspace(0, 12, 49)
    x = np.linspace(-25, 35, 3001)
    values = np.log(integrate.simpson(stats.t.sf(r[:, None] - x, dof) * stats.t.pdf(x, dof), x=x))
    spline = interpolate.CubicSpline(r, values)
    return lambda ratio: np.exp(spline(np.minimum(ratio, 12)))


@pytest.mark.parametrize(
    "pcs, n0, k, expected",
    [
        (0.90, 5, 2, 2.290887),
        (0.90, 20, 10, 3.437359),
        (0.95, 10, 2, 2.614119),
        (0.95, 10, 8, 4.106213),
        (0.95, 20, 10, 3.875277),
        (0.95, 50, 2, 2.373129),
        (0.975, 10, 8, 4.634924),
    ],
)
@pytest.mark.parametrize("procedure, target", [("ts", "average"), ("ts+", "worst")])
def test_no_covariates_gives_rinotts_constant(pcs, n0, k, expected, procedure, target):
    h = rsc.critical_constant(None, NONE, k=k, n0=n0, alpha=1 - pcs, procedure=procedure, target=target)
    assert h == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("alpha", [0.4999, 0.3, 0.05, 1e-3, 1e-6])
def test_one_degree_of_freedom_gives_a_cauchy_quantile(alpha):
    h = rsc.critical_constant(None, NONE, k=2, n0=2, alpha=alpha, procedure="ts")
    assert h == pytest.approx(2 / np.tan(np.pi * alpha), rel=1e-6)


@pytest.mark.parametrize(
    "k, n0, m, alpha",
    [
        (10_000, 2, 1, 1e-6),
        (10_000, 2, 16, 0.05),
        (10_000, 4, 1, 0.9998),
        (10_000, 6, 98, 1e-6),
        (10_000, 20, 8, 0.5),
        (10_000, 5_000, 1, 1e-6),
        (3, 50, 4096, 1e-9),
    ],
)
def test_the_extremes_of_the_settings(k, n0, m, alpha):
    design = pd.DataFrame(index=range(m))
    h = rsc.critical_constant(design, NONE, k=k, n0=n0, alpha=alpha, procedure="ts+")
    assert_root(lambda h: plain_error(h * np.sqrt(m), k, n0 - 1, m), h, alpha, 1e-5)


@pytest.mark.parametrize(
    "number, target, ts, ts_plus",
    [  # the defining equations, solved by high-order product quadrature
        (0, "average", 3.39029, 3.99308),
        (1, "average", 2.33642, 2.74763),
        (2, "average", 3.78701, 4.46322),
        (7, "average", 4.61173, 4.92440),
        (8, "average", 2.08405, 2.64367),
        (9, "average", 3.36089, 3.95830),
        (0, "worst", 5.92913, 6.98820),
        (1, "worst", 4.36249, 5.13118),
        (2, "worst", 6.48338, 7.64834),
        (7, "worst", 7.15520, 7.64770),
        (8, "worst", 3.79087, 4.81091),
    ],
)
def test_the_test_problems(number, target, ts, ts_plus):
    problem = linear.problem(number)
    assert problem.critical_constant("ts", target) == pytest.approx(ts, rel=1e-4)
    assert problem.critical_constant("ts+", target) == pytest.approx(ts_plus, rel=1e-4)


def orthogonal_design(p, levels):
    signs = linalg.hadamard(2 ** int(np.log2(p) + 1))[:, 1 : p + 1]
    return pd.DataFrame(np.where(signs > 0, *levels), columns=[f"x{w}" for w in range(p)])


@pytest.mark.parametrize("alpha", [0.05, 1e-3, 1e-6])
@pytest.mark.parametrize("p, rtol", [(1, 1e-4), (5, 1e-4), (49, 1e-3)])
def test_normal_covariates_whose_leverage_is_a_chi_square(p, rtol, alpha):
    design = orthogonal_design(p, (-1.0, 1.0))
    covariates = rsc.Covariates(dict.fromkeys(design, stats.norm()))
    h = rsc.critical_constant(design, covariates, k=2, alpha=alpha, procedure="ts")
    m, radius = len(design), np.linspace(0, 16, 4001)
    error, density = pair_error(50 * m - p - 1), stats.chi.pdf(radius, p)
    average = lambda h: integrate.simpson(error(h / np.sqrt((1 + radius**2) / m)) * density, x=radius)  # noqa: E731
    assert_root(average, h, alpha, rtol)


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize("p, rtol", [(5, 1e-4), (49, 1e-3)])
def test_uniform_covariates_whose_leverage_is_a_convolution(p, rtol, alpha):
    design = orthogonal_design(p, (0.0, 0.5))
    covariates = rsc.Covariates(dict.fromkeys(design, stats.uniform()))
    h = rsc.critical_constant(design, covariates, k=2, alpha=alpha, procedure="ts")
    m, step = len(design), 0.002
    place = (4 * (np.arange(10**6) + 0.5) / 10**6 - 1) ** 2 / step
    below, size = place.astype(int), int(9 / step) + 2
    one = (np.bincount(below, 1 - place + below, size) + np.bincount(below + 1, place - below, size)) / 10**6
    mass = one
    for _ in range(p - 1):
        mass = signal.fftconvolve(mass, one)
    error, leverage = pair_error(50 * m - p - 1), (1 + step * np.arange(len(mass))) / m
    assert_root(lambda h: mass @ error(h / np.sqrt(leverage)), h, alpha, rtol)


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize(
    "distribution", [stats.t(3), stats.lognorm(1), stats.triang(0.6), stats.beta(0.5, 2)]
)
def test_skewed_and_heavy_tailed_covariates(distribution, alpha):
    design = pd.DataFrame({"x": [0.0, 1.0]})
    h = rsc.critical_constant(design, rsc.Covariates({"x": distribution}), k=2, alpha=alpha, procedure="ts")
    z = np.linspace(-8, 8, 8001)
    with warnings.catch_warnings(action="ignore"):  # from scipy's beta, far in its tail
        x = np.where(z < 0, distribution.ppf(stats.norm.cdf(z)), distribution.isf(stats.norm.sf(z)))
    error, leverage = pair_error(98), x**2 + (1 - x) ** 2
    assert_root(
        lambda h: integrate.simpson(error(h / np.sqrt(leverage)) * stats.norm.pdf(z), x=z), h, alpha, 1e-4
    )


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_several_heavy_tails_at_once(alpha):
    """Any one of the covariates can make an individual extreme, and none of them may be overlooked."""
    marginals, design = [stats.lognorm(1), stats.t(4), stats.poisson(2)], orthogonal_design(3, (-1.0, 1.0))
    covariates = rsc.Covariates(dict(zip(design, marginals, strict=True)))
    h = rsc.critical_constant(design, covariates, k=2, alpha=alpha, procedure="ts")
    z, counts = np.linspace(-8, 8, 321), np.arange(25)
    first, second = (
        np.where(z < 0, distribution.ppf(stats.norm.cdf(z)), distribution.isf(stats.norm.sf(z)))
        for distribution in marginals[:2]
    )
    leverage = (1 + first[:, None, None] ** 2 + second[:, None] ** 2 + counts**2) / 4
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    mass, error = np.einsum("i,j,k->ijk", weights, weights, marginals[2].pmf(counts)), pair_error(196)
    assert_root(lambda h: (mass * error(h / np.sqrt(leverage))).sum(), h, alpha, 1e-4)


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_a_rare_category_beside_a_number_and_a_basis_function(alpha):
    shares = {"common": 1 - 1e-5, "rare": 1e-5}
    covariates = rsc.Covariates({"x": stats.uniform(), "kind": shares}, basis=["x", "x**2", "kind"])
    design = pd.DataFrame({"x": [0, 0.5, 1] * 5 + [0.5], "kind": ["common"] * 15 + ["rare"]})
    h = rsc.critical_constant(design, covariates, k=2, alpha=alpha, procedure="ts")
    rows = lambda x, rare: np.column_stack([x**0, x, x**2, rare + 0 * x])  # noqa: E731
    matrix = rows(design["x"].to_numpy(), design["kind"].eq("rare").to_numpy())
    nodes, weights = np.polynomial.legendre.leggauss(60)
    leverages = [((rows((nodes + 1) / 2, rare) @ np.linalg.pinv(matrix)) ** 2).sum(axis=1) for rare in (0, 1)]
    error, mass = pair_error(50 * 16 - 4), np.outer(list(shares.values()), weights / 2)
    assert_root(lambda h: (mass * error(h / np.sqrt(leverages))).sum(), h, alpha, 1e-4)


@pytest.mark.parametrize("rows", [50, 20_000])
def test_an_observed_population_is_summed(rows):
    x = np.random.default_rng(1).gamma(2, size=rows)
    population = rsc.Covariates.from_data(pd.DataFrame({"x": x}))
    h = rsc.critical_constant(pd.DataFrame({"x": [0, 1]}), population, k=2, procedure="ts")
    error = pair_error(98)
    assert_root(lambda h: error(h / np.sqrt(x**2 + (1 - x) ** 2)).mean(), h, 0.05, 1e-5)


def test_discrete_covariates_equal_the_list_of_their_values():
    design = rsc.designs.factorial({"n": [0, 2], "kind": ["a", "b"]})
    described = rsc.Covariates({"n": stats.binom(2, 0.5), "kind": {"a": 0.5, "b": 0.5}})
    listed = rsc.Covariates.from_data(pd.DataFrame(product([0, 1, 1, 2], "ab"), columns=["n", "kind"]))
    assert rsc.critical_constant(design, described, k=3) == pytest.approx(
        rsc.critical_constant(design, listed, k=3)
    )


def test_a_sampler_alone_meets_the_accuracy_asked_for():
    problem = linear.problem(0)
    sampled = rsc.Covariates.from_sampler(
        lambda n, rng: rng.random((n, 3)), dict.fromkeys(problem.design, (0, 1))
    )
    constants = [
        rsc.critical_constant(problem.design, sampled, k=5, procedure="ts", rtol=1e-3) for _ in range(2)
    ]
    assert constants[0] == constants[1] == pytest.approx(3.39029, rel=1e-3)


def test_an_accuracy_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(averaging, "_MOST_POINTS", 2**16)
    sampled = rsc.Covariates.from_sampler(lambda n, rng: rng.random(n), {"x": (0, 1)})
    with pytest.warns(UserWarning, match="relative error of up to"):
        rsc.critical_constant(pd.DataFrame({"x": [0, 0.5]}), sampled, k=2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 500), st.integers(5, 200), st.floats(1e-5, 0.4))
def test_h_is_ordered_as_the_theory_says(k, n0, alpha):
    problem = linear.problem(7)

    def h(**changes):
        arguments = dict(k=k, n0=n0, alpha=alpha, procedure="ts", target="average") | changes
        return rsc.critical_constant(problem.design, problem.covariates, **arguments)

    assert h() < min(h(k=2 * k), h(alpha=alpha / 2), h(procedure="ts+"), h(target="worst"))


@pytest.mark.parametrize("target", ["average", "worst"])
@pytest.mark.parametrize("shift, scale", [(1e6, 1), (0, 1e6), (0, 1e-6), (-1e6, 3)])
def test_units_do_not_matter(shift, scale, target):
    problem = linear.problem(0)
    moved = rsc.Covariates({"x2": stats.uniform(shift, scale), "x3": stats.uniform(), "x4": stats.uniform()})
    design = problem.design.assign(x2=shift + scale * problem.design["x2"])
    h = rsc.critical_constant(design, moved, k=5, procedure="ts", target=target)
    assert h == pytest.approx(problem.critical_constant("ts", target), rel=1e-8)


def test_many_degrees_of_freedom_give_the_normal_limit():
    expected = optimize.brentq(lambda h: stats.norm.cdf(h / np.sqrt(2)) ** 9 - 0.95, 1, 10)
    assert rsc.critical_constant(None, NONE, k=10, n0=10**8, procedure="ts") == pytest.approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(k=1), "number of alternatives"),
        (dict(k=2.5), "number of alternatives"),
        (dict(n0=1), "n0"),
        (dict(alpha=0), "1 - alpha"),
        (dict(alpha=0.95), "1/k = 0.25"),
        (dict(alpha=0.75), "1/k = 0.25"),
        (dict(alpha=float("nan")), "1 - alpha"),
        (dict(procedure="TS++"), "procedure must be one of"),
        (dict(target="min"), "target must be one of"),
        (dict(target="worst"), "'x' is unbounded"),
        (dict(rtol=0), "rtol"),
        (dict(design=None), "a design is needed"),
        (dict(design=np.eye(2)), "must be a pandas or polars DataFrame"),
        (dict(covariates={"x": stats.norm()}), "must be an rsc.Covariates"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = dict(design=pd.DataFrame({"x": [0, 1]}), covariates=rsc.Covariates({"x": stats.norm()}), k=4)
    with pytest.raises(ValueError, match=message):
        rsc.critical_constant(**arguments | changes)


@pytest.mark.parametrize(
    ("distribution", "mirrored"), [(stats.uniform(),) * 2, (stats.beta(2, 0.5), stats.beta(0.5, 2))]
)
def test_a_term_may_be_infinite_at_the_end_of_a_continuous_range(distribution, mirrored):
    def h(distribution, term, design):
        return rsc.critical_constant(
            {"x": design}, rsc.Covariates({"x": distribution}, basis=[term]), k=2, alpha=1e-3
        )

    assert h(distribution, "log(1 - x)", [0.1, 0.8]) == pytest.approx(
        h(mirrored, "log(x)", [0.9, 0.2]), rel=2e-4
    )


def test_a_failure_inside_scipy_names_the_covariate():
    class Stubborn(stats.rv_continuous):
        def _ppf(self, q):
            return q / (1 - q)

        def _isf(self, q):
            raise RuntimeError("endless loop")

    with pytest.raises(ValueError, match="far quantiles of 'visits'"):
        rsc.critical_constant({"visits": [0, 1]}, rsc.Covariates({"visits": Stubborn(a=0)()}), k=2)


@pytest.mark.parametrize("procedure", ["ts", "exact+", "paired"])
def test_a_density_that_is_not_the_samplers_is_refused(procedure):
    def h(density):
        covariates = rsc.Covariates.from_sampler(
            lambda n, rng: rng.beta(4, 1, (n, 1)), {"x": (0, 1)}, density=density
        )
        return rsc.critical_constant({"x": [0, 0.5]}, covariates, k=3, n0=10, procedure=procedure)

    beta = rsc.Covariates({"x": stats.beta(4, 1)})
    expected = rsc.critical_constant({"x": [0, 0.5]}, beta, k=3, n0=10, procedure=procedure)
    assert h(lambda frame: frame["x"] ** 3) == pytest.approx(expected, rel=2e-3)
    with pytest.raises(ValueError, match="density and the sampler describe different populations"):
        h(lambda frame: (1 - frame["x"]) ** 3)  # the two parameters, swapped
