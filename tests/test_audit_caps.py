"""An audit with no bounds: its caps, its screening for rare events, its gain, and its draws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc
from rsc.auditing.cap_choice import round_up
from rsc.auditing.caps import Extremes, cap_risk, screening_size
from rsc.auditing.gain import gain
from rsc.covariates.independent_draws import draw_independently

LINE = rsc.Covariates({"x": stats.uniform()})

pytestmark = pytest.mark.filterwarnings("ignore::rsc.RunWarning")


def audit(simulate, covariates=LINE, **options):
    options = {"alternatives": [0, 1], "delta": 0.5, "rng": 1} | options
    return rsc.audit(lambda people: [0] * len(people), simulate, covariates, **options)


def jumping(steady, jump, chance, share=1.0):
    """For a share of the people, alternative 0 leads by `steady`, and now and then by `jump` more."""

    def simulate(alternative, x, n, rng):
        usual, jumped = rng.normal(20, 3, n), rng.random(n) < chance
        return usual + (steady + jump * jumped) * (alternative == 0 and x["x"] < share)

    return simulate


def recording(simulate, calls):
    def recorded(alternative, x, n, rng):
        calls.append((x["x"], simulate(alternative, x, n, rng)))
        return calls[-1][1]

    return recorded


def leads_of_the_rival(calls):
    """Return the rival's lead in each replication, from the calls for two alternatives, the choice first."""
    return np.concatenate(
        [rival - choice for (_, choice), (_, rival) in zip(calls[::2], calls[1::2], strict=True)]
    )


# The parts of the proof


@pytest.mark.parametrize(("rarity", "risk"), [(0.001, 0.05), (0.2, 0.3), (1e-5, 0.001)])
def test_the_screening_and_all_the_caps_together_risk_no_more_than_is_allowed(rarity, risk):
    size = screening_size(rarity, risk)
    of_caps = sum(cap_risk(number, risk) for number in range(1, 10**5))
    missed = stats.binom.pmf(0, [size, size - 1], rarity)
    assert missed[0] + of_caps <= risk < missed[1] + of_caps + 1e-5 * risk


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 999), st.integers(2, 5))
def test_extremes_cover_every_lead_whatever_the_choices(seed, k):
    rng = np.random.default_rng(seed)
    outputs, chosen = rng.standard_t(2, (6, k, 9)), rng.integers(k, size=6)
    relative = outputs - outputs[:, :1]
    bounds = Extremes(None, relative.min(axis=2), relative.max(axis=2)).leads(chosen)
    leads = np.array([np.delete(y - y[c], c, axis=0) for y, c in zip(outputs, chosen, strict=True)])
    assert leads.max() <= bounds[0] + 1e-12 and -leads.min() <= bounds[1] + 1e-12


@given(st.floats(1e-30, 1e30))
def test_a_cap_is_rounded_up_to_what_is_printed(value):
    assert value * (1 - 1e-9) <= round_up(value) == float(f"{round_up(value):.2g}") <= 1.1 * value


# Verdicts


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sign", [1, -1])
def test_no_output_of_the_run_passes_the_caps(seed, sign):
    def heavy(alternative, x, n, rng):
        return sign * rng.standard_t(2.5, (2, n))[alternative]

    calls = []
    report = audit(recording(heavy, calls), delta=1, rarity=0.1, minimize=sign < 0, rng=seed)
    leads = sign * leads_of_the_rival(calls)
    assert report.certified and leads.max() <= report.caps[0] and -leads.min() <= report.caps[1]
    assert f"up to a cap of {report.caps[0]:,g}. " in str(report) and "1 run in 10 would" in str(report)


@pytest.mark.parametrize(
    ("simulate", "wrong"),
    [
        (jumping(1, -200, 0.01), "certified"),
        (jumping(-1, 200, 0.01), "refuted"),
        (jumping(0, -3, 0.17, share=0.06), "certified"),
    ],
    ids=["a rare loss", "a rare win", "a small group among ties"],
)
def test_an_event_as_rare_as_is_allowed_for_seldom_gives_a_wrong_verdict(simulate, wrong):
    reports = [audit(simulate, rarity=0.01, max_samples=4000, rng=seed) for seed in range(40)]
    assert sum(report.outcome == wrong for report in reports) <= stats.binom.isf(1e-3, 40, 0.05)


def test_an_event_much_rarer_than_is_allowed_for_is_missed():
    assert audit(jumping(1, -2e5, 1e-5), rarity=0.01).certified


def test_by_default_a_loss_once_in_1000_runs_is_seen_and_the_cap_covers_it():
    report = audit(jumping(1, -2000, 0.001), max_samples=30_000)
    assert report.outcome == "out of budget" and report.caps[0] > 1999 and report.rarity == 0.001


def test_what_was_won_under_a_cap_that_is_passed_does_not_stand():
    calls = []

    def late_loss(alternative, x, n, rng):
        calls.append(n)
        outputs = rng.normal(size=n) + (alternative == 0)
        outputs[0] += 50 * (len(calls) == strikes_at)
        return outputs

    strikes_at = 0
    calm = audit(late_loss, rarity=0.1)
    strikes_at, calls[:] = len(calls), []  # the very last call, which is the rival's
    struck = audit(late_loss, rarity=0.1)
    assert calm.certified and struck.certified and struck.caps[0] > 49
    assert struck.individuals > 2 * calm.individuals


def test_a_rare_loss_of_a_rival_raises_the_cap_too():
    def simulate(alternative, x, n, rng):
        return -1.0 * alternative - 500 * (rng.random(n) < 0.004) * alternative

    assert audit(simulate, max_samples=12_000).caps[0] >= 500


def test_a_hopeless_rival_does_not_slow_a_certificate():
    report = audit(lambda a, x, n, rng: rng.normal(size=n) - 1e6 * a * (x["x"] > 0.5), rarity=0.01)
    assert report.certified and report.caps[0] == 1 and report.samples < 5000


def test_paired_coin_flips_that_never_differ_are_capped_at_a_whole_step():
    report = audit(lambda a, x, n, rng: rng.random(n) < 0.3, delta=0.05, rarity=0.05)
    assert report.certified and report.caps[0] >= 1


def test_a_budget_below_the_screening_is_not_spent_and_says_so():
    report = audit(lambda *run: pytest.fail("the simulator was called"), max_samples=9000)
    assert (report.lower, report.upper, report.caps, report.gain) == (0, 1, None, None)
    assert "befalls 1 run in 1,000 would have been seen. Raise max_samples" in str(report)


def test_learn_caps_its_audit_above_what_its_training_saw(tmp_path):
    calls = []

    def once(alternative, x, n, rng):
        outputs = rng.normal(size=n) + 30 * alternative * (x["x"] - 0.5)
        calls.append(n)
        outputs[0] -= 300 * (len(calls) == 5)
        return outputs

    policy = rsc.learn(once, [0, 1], LINE, delta=2, alpha=0.2, rarity=0.05, rng=1)
    assert policy.certificate.caps[0] > 285
    policy.save(tmp_path / "policy.json")
    assert rsc.Policy.load(tmp_path / "policy.json").certificate == policy.certificate


def test_learn_screens_before_it_certifies():
    calls = []
    simulate = recording(lambda a, x, n, rng: rng.normal(a, 1, n), calls)
    policy = rsc.learn(simulate, [0, 1], LINE, delta=0.5, rarity=0.01, rng=1)
    audited = {x for x, _ in calls[2 * 44 :]}  # after the first round of training
    assert policy.certificate.certified and len(audited) >= np.log(0.025 / 5) / np.log(0.99)


# The gain


@pytest.mark.parametrize("n", [8, 100, 3000])
def test_the_gains_interval_covers_when_one_in_fifty_carries_it_all(n):
    rng = np.random.default_rng(n)
    found = [gain(np.c_[rng.random(n) < 0.02, np.ones(n)], np.ones(2), 0.05, ("a", "b")) for _ in range(300)]
    assert sum(not each.low <= 0.02 <= each.high for each in found) <= stats.binom.isf(1e-3, 300, 0.05)
    assert min(each.high - each.low for each in found) > 0
    if n > 1000:  # where the normal interval would do, this one is of the same order
        assert np.median([each.high - each.low for each in found]) < 3 * 2 * 1.96 * np.sqrt(0.02 * 0.98 / n)


def test_the_gain_of_a_policy_that_serves_a_tenth_apart():
    def simulate(alternative, x, n, rng):
        return rng.normal(alternative * 40 * (x["x"] - 0.9), 8, n)

    report = rsc.audit(
        lambda people: 1 * (people["x"] > 0.9), simulate, LINE, alternatives=[0, 1], delta=0.5, rng=1
    )
    assert 0 < report.gain.low < 0.2 < report.gain.high < 0.4 and report.gain.over == 0


# Drawing individuals


def test_a_sampler_that_draws_one_shop_a_call_gives_independent_individuals():
    def one_shop(n, rng):
        return {"x": (rng.integers(10) + rng.random(n)) / 10}

    shops = rsc.Covariates.from_sampler(one_shop, {"x": (0, 1)})
    drawn = audit(jumping(1, 0, 0), shops, rarity=0.1).table.sort_index()["x"].to_numpy()
    same_shop = np.diff(np.floor(10 * drawn)) == 0
    assert same_shop.sum() <= stats.binom.isf(1e-3, len(same_shop), 0.1)


def test_a_sampler_that_fills_its_groups_in_proportion_keeps_its_proportions():
    def in_proportion(n, rng):
        return {"x": (np.arange(n) < int(0.03 * n)) * 1.0}

    groups = rsc.Covariates.from_sampler(in_proportion, {"x": (0, 1)})
    drawn = draw_independently(groups.population, 1000, np.random.default_rng(1))
    assert stats.binomtest(int(drawn.sum()), len(drawn), 0.03).pvalue > 1e-3


def test_a_sampler_that_ignores_its_generator_is_refused():
    table = pd.DataFrame({"x": np.linspace(0, 1, 500)})
    fixed = rsc.Covariates.from_sampler(lambda n, rng: table.sample(n, random_state=0), {"x": (0, 1)})
    with pytest.raises(ValueError, match="same individuals twice"):
        audit(lambda *run: pytest.fail("the simulator was called"), fixed)
