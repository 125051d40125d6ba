"""Running moments against exact rational arithmetic."""

from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsc.engine.reducers import MEANS, MOMENTS
from rsc.engine.rounds import separately
from rsc.engine.tally import Tally

parts = st.lists(st.lists(st.integers(-800, 800), min_size=1, max_size=6), min_size=1, max_size=5)


def moments(values):
    return MOMENTS.reduce(values[None, None])[0]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(parts, st.sampled_from([0, 1e9]))
def test_merged_moments_are_those_of_the_whole(parts, shift):
    arrays = [np.array(part) / 8 + shift for part in parts]
    merged = reduce(MOMENTS.merge, map(moments, arrays))
    values = [Fraction(value) for value in np.concatenate(arrays)]
    mean = sum(values) / len(values)
    rounding = 1e-12 + 1e-15 * shift  # of one mean
    assert merged[0] == len(values)
    assert merged[1] == pytest.approx(float(mean), abs=rounding)
    for power, found in enumerate(merged[2:], start=2):
        slope = power * sum(abs(value - mean) ** (power - 1) for value in values)
        exact = sum((value - mean) ** power for value in values)
        assert found == pytest.approx(float(exact), abs=rounding * float(slope))


def test_equal_outputs_have_no_variance_at_all():
    assert MOMENTS.merge(moments(np.full(7, 0.1)), moments(np.full(43, 0.1))).tolist() == [50, 0.1, 0, 0, 0]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.permutations([*range(6), 0, 3]))
def test_blocks_may_arrive_in_any_order_and_twice(order):
    outputs = np.random.default_rng(1).lognormal(0, 3, (6, 4))
    in_order, shuffled = (Tally(separately(np.array([[24]]), MEANS)) for _ in range(2))
    for tally, indices in ((in_order, range(6)), (shuffled, order)):
        for i in indices:
            tally.add_rows(0, 4 * i, MEANS.reduce(outputs[i, None, None]))
    assert shuffled.to_dict() == in_order.to_dict() and shuffled.complete and not shuffled.waiting
    assert shuffled.summaries[0, 1] == pytest.approx(outputs.mean(), rel=1e-14)


@pytest.mark.parametrize("n", [1, 7, 50, 129, 20_000])
def test_many_samples_at_once_give_the_same_bits(n):
    samples = np.random.default_rng(n).lognormal(0, 3, (5, 1, n))
    for kind in (MOMENTS, MEANS):
        assert kind.reduce(samples).tolist() == [kind.reduce(row[None])[0].tolist() for row in samples]
