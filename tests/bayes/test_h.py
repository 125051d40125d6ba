import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsc.bayes import log_h


def integrated(a, b):
    """log h by integrating max(a + bz) - (the line on top at 0) between all crossings, at 60 digits."""
    with mpmath.workdps(60):
        lines = [(mpmath.mpf(float(p)), mpmath.mpf(float(q))) for p, q in zip(a, b, strict=True)]
        total = 0
        for sign in (1, -1):
            top = max(lines)
            gains = [(p - top[0], sign * (q - top[1])) for p, q in lines]
            crossings = {(p - r) / (s - q) for (p, q), (r, s) in itertools.combinations(gains, 2) if q != s}
            ends = [0, *sorted(c for c in crossings if c > 0), mpmath.inf]
            for low, high in itertools.pairwise(ends):
                inside = 2 * low + 1 if high == mpmath.inf else (low + high) / 2
                p, q = max(gains, key=lambda line: line[0] + line[1] * inside)  # noqa: B023
                total += p * (mpmath.ncdf(-low) - mpmath.ncdf(-high))
                total += q * (mpmath.npdf(low) - mpmath.npdf(high))
        return float(mpmath.log(total))


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([0, -1], [0, 1], np.log(0.0833154705876863)),
        ([0, -5, 0], [-1, 0, 1], np.log(0.797884560802865)),
        ([1, 0.5, 0, -1], [0.1, 0.6, 0.6, 2], np.log(0.143277484509694)),
        ([0, -40], [0, 1], -808.29856835662),
        ([1, 2, 3], [0.5, 0.5, 0.5], -np.inf),
        ([7], [2], -np.inf),
    ],
)
def test_values_from_quadrature(a, b, expected):
    assert log_h(a, b) == pytest.approx(expected, abs=1e-10, rel=0)


@pytest.mark.parametrize("gap", [0, 1e-9, 0.5, 3, 7, 9.999999, 10, 10.000001, 15, 38, 300, 1000])
def test_accurate_far_into_the_tail(gap):
    for a, b in [([0, -gap], [0, 1]), ([0, -gap, -2.001 * gap, -gap], [0, 1, 2, -0.999])]:
        assert log_h(a, b) == pytest.approx(integrated(a, b), abs=1e-9, rel=0)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.tuples(st.integers(-6, 6), st.integers(-4, 4)), min_size=2, max_size=7),
    st.sampled_from([0.01, 0.3, 1, 20]),
)
def test_tied_slopes_and_dominated_lines(lines, scale):
    a, b = np.transpose(lines) * [[scale], [1]]
    assert log_h(a, b) == pytest.approx(integrated(a, b), abs=1e-9, rel=0)


@pytest.mark.parametrize("scale", [2.0**-1040, 1e-200, 1e200, 5e307])
def test_homogeneous_at_any_scale(scale):
    a, b = np.array([1, 0.5, 0, -1]), np.array([-2, 0.5, 0.5, 2])
    assert log_h(scale * a, scale * b) == pytest.approx(log_h(a, b) + np.log(scale), abs=1e-9, rel=0)


def test_differences_beyond_the_largest_float():
    assert log_h([-1e308, 1e308], [-1e308, 1e308]) == pytest.approx(np.log(1e308) + log_h([-1, 1], [-1, 1]))
    assert log_h([1e300, 1e300], [0, 1e-300]) == pytest.approx(np.log(1e-300 / np.sqrt(2 * np.pi)))


def test_many_lines_on_the_envelope():
    z = np.linspace(-9, 9, 1001)  # tangents to z^2 / 2, whose mean is 1/2 less spacing^2 / 24
    assert np.exp(log_h(-(z**2) / 2, z)) == pytest.approx(0.5 - 0.018**2 / 24, abs=1e-10)


def test_leading_axes_broadcast():
    a, b = np.random.default_rng(1).normal(size=(2, 3, 5))
    assert log_h(a[:, None], b).tolist() == [[log_h(p, q) for q in b] for p in a]


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([], [], "one or more"),
        ([1, 2], [1], "shapes"),
        (1, 1, "shapes"),
        ([np.nan], [1], "a must be finite"),
        (np.ones((2, 2)), np.ones((3, 2)), "leading axes of a and b"),
    ],
)
def test_bad_lines(a, b, message):
    with pytest.raises(ValueError, match=message):
        log_h(a, b)
