import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rsc.problems import barrett

PATIENT = {"age": 55, "risk": 0.1, "aspirin": 0.9, "statin": 0.2}
MORTALITY = barrett.life_table().to_dict()

# The chain again, with nothing shared but the life table: seven states, their disabled copies, and death.
B, D, X, C, S, R, U = range(7)
DEAD = 14
REWARD = np.r_[np.kron([1, 0.61], [1, 1, 1, 0.5, 0.5, 0.97, 0.5]), 0] / 12


def transitions(regimen, x, age):
    def monthly(p):
        return 1 - (1 - min(p, 1)) ** (1 / 12)

    block = np.zeros((7, 7))
    block[B, [C, B]] = monthly(x["risk"]), 1 - monthly(x["risk"])
    block[C, [S, R]] = 1.1035 - 0.0023 * age, 0.0023 * age - 0.1035
    block[S, [R, U]] = 0.8, 0.16
    block[R, R], block[U, U] = 1, 0.71 ** (1 / 12)
    matrix = np.zeros((15, 15))
    matrix[:14, :14] = np.kron(np.eye(2), block)
    if regimen != "none":
        c, s, disabled = (0.0024, 0.9576, 0.058) if regimen == "aspirin" else (0.001, 0.998, 0)
        r = x["risk"] * (1 - x[regimen])
        leave = monthly(r + c)
        matrix[D, [D, C, X]] = 1 - leave, leave * r / (r + c), leave * c / (r + c)
        matrix[X, [B, B + 7]] = s * (1 - disabled), s * disabled
    matrix[:, DEAD] = 1 - matrix.sum(axis=1)
    return matrix


def forward_moments(regimen, x):
    """Carry P(state) and E[QALYs so far; state] forward, and return the mean and the variance."""
    occupancy, earned, square = np.eye(15)[B if regimen == "none" else D], np.zeros(15), 0.0
    for age in range(x["age"], 101):
        matrix = transitions(regimen, x, age)
        for month in range(12):
            square += 2 * earned @ REWARD + occupancy @ REWARD**2
            both = np.array([occupancy, earned + occupancy * REWARD]) @ matrix
            if month == 5:
                both = both * (1 - MORTALITY[age]) + np.outer(both.sum(1), np.eye(15)[DEAD]) * MORTALITY[age]
            occupancy, earned = both
    return earned.sum(), square - earned.sum() ** 2


def walk(regimen, x, n, rng):
    state, qalys = np.full(n, B if regimen == "none" else D), np.zeros(n)
    for age in range(x["age"], 101):
        cumulative = transitions(regimen, x, age).cumsum(axis=1)[:, :DEAD]
        living = np.flatnonzero(state != DEAD)
        for month in range(12):
            qalys[living] += REWARD[state[living]]
            state[living] = (rng.random((len(living), 1)) > cumulative[state[living]]).sum(axis=1)
            if month == 5:
                state[rng.random(n) < MORTALITY[age]] = DEAD
    return qalys


probabilities = st.floats(0, 1)
patients = st.fixed_dictionaries(
    {"age": st.integers(55, 100), "risk": probabilities, "aspirin": probabilities, "statin": probabilities}
)


# Means and standard errors from the simulation output published at github.com/shenhaihui/rsc.
@pytest.mark.parametrize(
    ("regimen", "age", "risk", "effect", "mean", "se"),
    [
        ("none", 55, 0.1, 0, 21.8844, 0.0110),
        ("none", 80, 0.05, 0, 7.8333, 0.0021),
        ("aspirin", 55, 0.1, 0.9, 24.6540, 0.0054),
        ("aspirin", 74, 0.07, 0.7, 11.3180, 0.0025),
        ("statin", 61, 0.02, 0.3, 20.1378, 0.0044),
        ("statin", 74, 0.07, 0.7, 11.3353, 0.0025),
    ],
)
def test_recursion_agrees_with_the_authors_simulation(regimen, age, risk, effect, mean, se):
    qalys = barrett.expected_qalys({"age": age, "risk": risk, "aspirin": effect, "statin": effect})
    assert qalys[0, barrett.ALTERNATIVES.index(regimen)] == pytest.approx(mean, abs=4 * se)


def test_the_patient_of_the_slides_gains_2_43_years():
    _, aspirin, statin = barrett.expected_qalys(PATIENT)[0]
    assert aspirin - statin == pytest.approx(2.43, abs=0.005)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(patients)
def test_backward_recursion_equals_the_forward_one(x):
    expected = [forward_moments(regimen, x)[0] for regimen in barrett.ALTERNATIVES]
    np.testing.assert_allclose(barrett.expected_qalys(x)[0], expected, rtol=1e-10)


def test_without_risk_or_drug_qalys_are_life_expectancy():
    ages = np.arange(55, 101)
    expectancy = [0.5 + (1 - barrett.life_table().loc[age:]).cumprod().sum() for age in ages]
    qalys = barrett.expected_qalys({"age": ages, "risk": 0, "aspirin": 0.5, "statin": 0.5})
    np.testing.assert_allclose(qalys[:, 0], expectancy)
    assert (qalys[:, 1] < qalys[:, 2]).all() and (qalys[:, 2] < qalys[:, 0]).all()


def test_rows_keep_their_order_across_blocks():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.random((9000, 3)), columns=["statin", "risk", "aspirin"])
    frame = frame.assign(age=rng.integers(55, 101, 9000), name="x").set_axis(rng.permutation(9000))
    together = barrett.expected_qalys(frame)
    for row in range(0, 9000, 1000):
        np.testing.assert_allclose(together[row], barrett.expected_qalys(frame.iloc[[row]])[0])


def test_no_patients():
    assert barrett.expected_qalys(pd.DataFrame(columns=list(PATIENT))).shape == (0, 3)
    assert barrett.simulate("aspirin", PATIENT, 0, 1).shape == (0,)


@pytest.mark.parametrize("regimen", barrett.ALTERNATIVES)
@pytest.mark.parametrize(
    "x",
    [
        PATIENT,
        {"age": 74, "risk": 0.025, "aspirin": 0.25, "statin": 0.75},
        {"age": 55, "risk": 0.0, "aspirin": 1.0, "statin": 1.0},
        {"age": 99, "risk": 0.9, "aspirin": 0.1, "statin": 0.0},  # where one month more or less shows
        {"age": 100, "risk": 1.0, "aspirin": 0.0, "statin": 0.5},
    ],
    ids=lambda x: f"{x['age']}-{x['risk']}",
)
def test_simulator_has_the_exact_mean_and_variance(regimen, x):
    qalys = barrett.simulate(regimen, x, 1_000_000, np.random.default_rng(2))
    mean, variance = forward_moments(regimen, x)
    assert abs(qalys.mean() - mean) < 4 * stats.sem(qalys)
    assert abs(qalys.var() - variance) < 4 * stats.sem((qalys - mean) ** 2)


@pytest.mark.parametrize("regimen", barrett.ALTERNATIVES)
@pytest.mark.parametrize(
    ("x", "n"), [(PATIENT, 10_000), ({"age": 97, "risk": 0.7, "aspirin": 0.5, "statin": 0.1}, 40_000)]
)
def test_simulator_has_the_distribution_of_a_monthly_walk(regimen, x, n):
    rng = np.random.default_rng(3)
    slow, fast = walk(regimen, x, n, rng), barrett.simulate(regimen, x, 5 * n, rng)
    # Rounding merges atoms that differ only by the order of floating-point additions.
    assert stats.ks_2samp(slow.round(8), fast.round(8), method="asymp").pvalue > 1e-3
    assert stats.ttest_ind(slow, fast).pvalue > 1e-3
    assert stats.levene(slow, fast).pvalue > 1e-3


@settings(derandomize=True, deadline=None, max_examples=100)
@given(patients, st.sampled_from(barrett.ALTERNATIVES))
def test_a_life_earns_between_one_month_and_the_end_of_the_table(x, regimen):
    qalys = barrett.simulate(regimen, x, 200, 4)
    assert qalys.min() >= 1 / 12 and qalys.max() <= 100.5 - x["age"]


def test_a_seed_fixes_the_outputs_and_a_row_is_a_patient():
    first = barrett.simulate("statin", PATIENT, 50, np.random.default_rng(5))
    np.testing.assert_array_equal(first, barrett.simulate("statin", pd.Series(PATIENT), 50, rng=5))
    assert not np.array_equal(first, barrett.simulate("statin", PATIENT, 50, rng=6))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("age", 54, "age must be a whole number of years from 55 to 100; got 54"),
        ("age", 101, "age must be .* got 101"),
        ("age", 60.5, "age must be a whole number"),
        ("age", np.nan, "age must be"),
        ("risk", -0.01, "risk must be between 0 and 1; got -0.01"),
        ("risk", "high", "risk must be numeric"),
        ("aspirin", 53, "aspirin must be between 0 and 1"),
        ("statin", None, "statin must be between 0 and 1"),
    ],
)
def test_bad_covariates_are_named(name, value, message):
    with pytest.raises(ValueError, match=message):
        barrett.expected_qalys(pd.DataFrame([PATIENT, PATIENT | {name: value}]))
    with pytest.raises(ValueError, match=message):
        barrett.simulate("none", PATIENT | {name: value}, 5, 1)


def test_other_bad_arguments_are_named():
    with pytest.raises(ValueError, match="missing: aspirin, statin"):
        barrett.expected_qalys({"age": 60, "risk": 0.1})
    with pytest.raises(ValueError, match="same length; got age 2, risk 3"):
        barrett.expected_qalys(PATIENT | {"age": [60, 61], "risk": [0, 0.1, 0.2]})
    with pytest.raises(ValueError, match="risk must be one number a patient"):
        barrett.expected_qalys(PATIENT | {"risk": np.zeros((2, 2))})
    with pytest.raises(TypeError, match="DataFrame"):
        barrett.expected_qalys(np.zeros((2, 4)))
    with pytest.raises(ValueError, match="got 'Aspirin'"):
        barrett.simulate("Aspirin", PATIENT, 5, 1)
    with pytest.raises(ValueError, match="one patient"):
        barrett.simulate("none", PATIENT | {"age": [60, 61]}, 5, 1)
    for n in (-1, 2.5, True):
        with pytest.raises(ValueError, match="n must be"):
            barrett.simulate("none", PATIENT, n, 1)


def test_the_population_has_the_means_of_table_4():
    published = pd.Series({"age": 64.78, "risk": 0.05, "aspirin": 0.53, "statin": 0.54})
    exact = pd.Series({name: law.mean() for name, law in barrett.distributions().items()})
    np.testing.assert_allclose(exact, published, atol=0.005)
    people = barrett.population().sample(20_000, rng=7)
    assert ((people.mean() - exact).abs() < 4 * people.sem()).all()
    assert set(people["age"]) == set(range(55, 81))


def test_always_statin_serves_the_published_share_of_patients():
    qalys = barrett.expected_qalys(barrett.population().sample(100_000, rng=8))
    correct = qalys.max(axis=1) - qalys[:, 2] < 1 / 6
    assert qalys.mean(axis=0).argmax() == 2
    assert correct.mean() == pytest.approx(0.758, abs=4 * np.sqrt(2) * stats.sem(correct) + 0.0005)


def test_the_design_implies_the_sample_size_of_the_authors_runs():
    # Their 300 runs of TS+, with h = 1.9282 and delta = 1/6, used 425,552 patients on average (sd 7,763).
    points = barrett.design().to_dict("records")
    variances = np.array([forward_moments(i, x)[1] for i in barrett.ALTERNATIVES for x in points])
    assert (36 * 1.9282**2 * variances + 0.5).sum() == pytest.approx(425_552, abs=4 * 7763 / np.sqrt(300))
