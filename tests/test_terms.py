"""Basis functions: their values, their bounds over boxes, and their refusals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rsc import Covariates
from rsc.covariates.terms import parse

DISTRIBUTIONS = {"x": stats.uniform(), "my wage": stats.uniform(), "区": {"北": 0.5, "南": 0.5}}


def test_values_match_numpy():
    basis = [
        "exp(-(x - 0.5)**2 / 2)",
        "max(`my wage` - 0.3, 0)",
        "sin(pi * x) * (区 == '南')",
        "x > 0.5",
        "区",
    ]
    covariates = Covariates(DISTRIBUTIONS, basis=basis)
    frame = covariates.sample(50, rng=1)
    x, wage, south = frame["x"], frame["my wage"], frame["区"] == "南"
    expected = [
        x**0,
        np.exp(-((x - 0.5) ** 2) / 2),
        (wage - 0.3).clip(0),
        np.sin(np.pi * x) * south,
        x > 0.5,
        south,
    ]
    np.testing.assert_allclose(covariates.matrix(frame), np.array(expected, dtype=float).T)


formulas = st.recursive(
    st.sampled_from(["x", "y", "0.5", "2"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+ - * / < <= > >= ==".split()), inner)
        | st.builds("({})**{}".format, inner, st.sampled_from(["2", "3", "-1", "-2", "0.5", "y"]))
        | st.builds("{}({})".format, st.sampled_from("abs cos exp log sin sqrt tanh -".split()), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(formulas)
def test_a_bound_holds_every_value_in_its_box(formula):
    term, rng = parse(f"0 * x + {formula}", {"x": None, "y": None}), np.random.default_rng(1)
    low = rng.uniform(-4, 4, (200, 2))
    high = low + rng.exponential(size=(200, 2))
    with np.errstate(all="ignore"):
        bottom, top = term.over(low, high)
        for _ in range(10):
            values = term.at(rng.uniform(low, high))
            slack = 1e-9 * (1 + np.abs(values))
            assert not ((values < bottom - slack) | (values > top + slack)).any()


@pytest.mark.parametrize(
    "text, message",
    [
        ("z**2", "uses 'z'"),
        ("`z z`", "uses 'z z'"),
        ("x^2", "cannot use"),
        ("my wage**2", "backticks"),
        ("x * 区", "arithmetic on a category"),
        ("区 == '西'", "not one of"),
        ("max(x)", "1 arguments, not 2"),
        ("2 + 2", "constant"),
        ("print(x)", "cannot use"),
        ("x.real", "cannot use"),
    ],
)
def test_bad_formulas_are_explained(text, message):
    with pytest.raises(ValueError, match=message):
        Covariates(DISTRIBUTIONS, basis=[*DISTRIBUTIONS, text])


def test_a_term_that_is_undefined_names_the_point():
    with pytest.raises(ValueError, match=r"'log\(x\)' is not finite at \{'x': 0.0\}"):
        Covariates({"x": stats.uniform()}, basis=["log(x)"]).matrix({"x": [1, 0]})


@pytest.mark.parametrize("names", [["x2", "x²"], ["x²", "x2"]])
def test_a_name_is_not_taken_for_another_with_the_same_normal_form(names):
    covariates = Covariates(dict.fromkeys(names, stats.uniform(0, 9)), basis=["2 * x2", "3 * `x²`"])
    assert covariates.matrix({"x2": 1, "x²": 5}).tolist() == [[1, 2, 15]]


def test_a_name_that_python_normalizes_can_be_used():
    micro = "\N{MICRO SIGN}g"
    covariates = Covariates({micro: stats.uniform(0, 9)}, basis=[f"{micro}**2"])
    assert covariates.matrix({micro: 3}).tolist() == [[1, 9]]
