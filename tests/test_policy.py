import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rsc import Covariates, Guarantee, Policy

CUSTOMERS = Covariates({"spend": stats.uniform(0, 100), "région": {"nord": 0.6, "南": 0.4}})
CURVED = Covariates(
    {"dose": stats.norm(), "région": {"nord": 0.6, "南": 0.4}}, basis=["dose", "dose**2", "région"]
)
PROMISE = Guarantee("ts+", "average", delta=0.5, alpha=0.05, n0=50, h=2.5)


def offers(labels=("email", "coupon", "call"), **options):
    """The means are 5, 0.1 spend + 2 in the south, and 0.2 spend - 9."""
    coefficients = [[5, 0, 0], [5, 0.1, 2], [1, 0.2, 0]]
    return Policy(labels, CUSTOMERS.features, coefficients, center=[0, 50, 0], **options)


def curved():
    coefficients = [[0, 0, 1, 0], [0.25, 1 / 3, 0, 1]]
    return Policy(["été", (2, "冬")], CURVED.features, coefficients, total_samples=1234, guarantee=PROMISE)


@pytest.mark.parametrize("minimize", [False, True])
def test_choices_match_the_plain_formula(minimize):
    frame = CUSTOMERS.sample(20_000, rng=1)
    spend, south = frame["spend"], frame["région"] == "南"
    means = np.column_stack([5 + 0 * spend, 0.1 * spend + 2 * south, 0.2 * spend - 9])
    policy = offers(minimize=minimize)
    np.testing.assert_allclose(policy.predict(frame), means, atol=1e-12)
    best = means.argmin(axis=1) if minimize else means.argmax(axis=1)
    assert (policy.choose(frame) == np.array(policy.alternatives)[best]).all()
    np.testing.assert_allclose(policy.coefficients, [[5, 0, 0], [0, 0.1, 2], [-9, 0.2, 0]], atol=1e-12)


def test_one_individual_gets_one_label_of_its_own_type():
    assert offers().choose({"spend": 10, "région": "nord"}) == "email"
    assert offers([1, "1", (0, 2)]).choose(pd.Series({"spend": 99, "région": "nord"})) == (0, 2)
    assert offers([1, "1", 2.5]).choose({"spend": [10, 60], "région": "nord"}).tolist() == [1, "1"]
    assert len(offers().choose(CUSTOMERS.sample(0))) == 0


@pytest.mark.parametrize(
    "individuals, message",
    [
        ({"spend": [1, np.nan], "région": "nord"}, "'spend' has missing values in row 1"),
        ({"spend": 1, "région": None}, "'région' has missing values"),
        ({"spend": 1, "région": "ouest"}, "unknown categories 'ouest'.*'nord', '南'"),
        ({"spend": "a lot", "région": "nord"}, "'spend' must be a finite number, but is 'a lot'"),
        ({"spend": np.inf, "région": "nord"}, "finite number"),
        ({"spend": pd.Timestamp("2020"), "région": "nord"}, "finite number"),
        ({"spend": 1}, "no column for 'région'"),
        ([1, "nord"], "or a mapping from"),
    ],
)
def test_choose_refuses_what_it_cannot_place(individuals, message):
    with pytest.raises(ValueError, match=message):
        offers().choose(individuals)


def test_choose_warns_outside_the_range_and_only_there(recwarn):
    offers().choose({"spend": [0, 100], "région": "nord"})
    assert not recwarn
    with pytest.warns(UserWarning, match=r"'spend' is outside .*\[0, 100\] for 1 of 2"):
        assert offers().choose({"spend": [50, 101], "région": "南"}).tolist() == ["coupon", "coupon"]


def test_the_guarantee_is_stated_in_words():
    assert "drawn at random" in str(PROMISE) and "95%" in str(PROMISE) and "one variance" not in str(PROMISE)
    words = str(Guarantee("ts", "worst", 1, 1e-6, 50, 9, h_given=True, h_excess=0.02))
    assert all(part in words for part in ("each individual", "99.9999%", "one variance", "given h", "2.0%"))
    assert "no guarantee" in repr(offers()) and offers().h is None


def test_labels_stay_text_in_a_notebook():
    html = offers(["<b>bold</b>", "a & b", "c"], guarantee=PROMISE)._repr_html_()
    assert "<b>" not in html and "&lt;b&gt;bold" in html and "a &amp; b" in html


def test_the_round_trip_is_exact(tmp_path):
    curved().save(tmp_path / "policy.json")
    loaded, frame = Policy.load(tmp_path / "policy.json"), CURVED.sample(100, rng=1)
    assert loaded == curved() != offers()
    pd.testing.assert_frame_equal(loaded.predict(frame), curved().predict(frame), check_exact=True)
    assert os.listdir(tmp_path) == ["policy.json"]


def test_version_1_keeps_opening():
    policy = Policy.load(Path(__file__).parent / "samples" / "policy-v1.json")
    assert policy == curved()
    assert policy.choose({"dose": [0, 3], "région": "南"}).tolist() == [(2, "冬"), "été"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    curved().save(tmp_path / "policy.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        offers().save(tmp_path / "policy.json")
    assert Policy.load(tmp_path / "policy.json") == curved()
    assert os.listdir(tmp_path) == ["policy.json"]


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda saved: json.dumps(saved)[:100], "truncated"),
        (lambda saved: "", "truncated"),
        (lambda saved: "[1]", "not a saved policy"),
        (lambda saved: json.dumps(saved | {"format": "rsc.trial"}), "holds a saved trial"),
        (lambda saved: json.dumps(saved | {"version": 4}), "version 4.*Upgrade"),
        (lambda saved: json.dumps(saved | {"coefficients": [[1, 2]]}), "damaged: the coefficients"),
        (lambda saved: json.dumps(saved | {"basis": ["open('x')"]}), "damaged: the basis function"),
        (lambda saved: json.dumps({k: v for k, v in saved.items() if k != "center"}), "'center' is missing"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, spoil, message):
    path = tmp_path / "policy.json"
    curved().save(path)
    path.write_text(spoil(json.loads(path.read_bytes())))
    with pytest.raises(ValueError, match=message):
        Policy.load(path)


@pytest.mark.parametrize(
    "column", [tuple, np.array, pd.array, pd.Index, pd.Categorical, lambda values: dict(enumerate(values))]
)
def test_any_kind_of_column_may_stand_in_a_mapping(column):
    individuals = {"spend": column([10, 50, 99]), "région": column(["nord", "南", "nord"])}
    assert offers().choose(individuals).tolist() == ["email", "coupon", "call"]


@pytest.mark.parametrize("more", [{"spend": np.array(99.0)}, {"orders": [1, 2]}, {"orders": []}, {"a": {}}])
def test_one_individual_gets_one_alternative_whatever_else_the_record_holds(more):
    chosen = offers().choose({"spend": 99, "région": "nord"} | more)
    assert isinstance(chosen, str) and chosen == "call"


@pytest.mark.parametrize(
    ("individuals", "message"),
    [
        ({"spend": [1, 2], "région": ["nord"]}, "same length, but 'spend' has 2, 'région' has 1"),
        ({"spend": np.ones((2, 1)), "région": "nord"}, "'spend' must be one column"),
        ({"spend": iter([1, 2]), "région": "nord"}, "'spend' is an iterator"),
        ({"spend": [1, 2], "région": ["nord", ["nord"]]}, r"unknown categories \['nord'\] in row 1"),
        ({"spend": [1, [2, 3]], "région": "nord"}, r"finite number, but is \[2, 3\] in row 1"),
    ],
)
def test_a_misshapen_mapping_is_explained(individuals, message):
    with pytest.raises(ValueError, match=message):
        offers().choose(individuals)


def test_long_integer_labels_keep_every_digit():
    labels = (1, 2**63 + 1, 2**63 + 2)
    assert offers(labels).choose({"spend": [10, 50, 99], "région": ["nord", "南", "nord"]}).tolist() == [
        *labels
    ]


def test_saving_to_a_folder_says_so(tmp_path):
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        offers().save(tmp_path)


def test_findings_come_above_the_guarantee_and_are_saved_with_it(tmp_path):
    policy = offers(
        guarantee=replace(PROMISE, findings=("<b>call</b> repeats\nitself.",), untested=("spend",))
    )
    policy.save(tmp_path / "policy.json")
    loaded = Policy.load(tmp_path / "policy.json")
    assert (loaded.findings, loaded.guarantee.untested) == (policy.findings, ("spend",))
    assert json.loads((tmp_path / "policy.json").read_bytes())["version"] == 3
    for shown in (repr(loaded), str(loaded.guarantee), loaded._repr_html_()):
        assert shown.index("repeats itself") < shown.index("no guarantee") and "95%" not in shown
    assert "<b>" not in loaded._repr_html_()


def test_an_untested_design_is_remembered_beside_the_guarantee(tmp_path):
    offers(guarantee=replace(PROMISE, untested=("spend",))).save(tmp_path / "policy.json")
    saved = json.loads((tmp_path / "policy.json").read_bytes())
    released = json.loads((Path(__file__).parent / "samples" / "policy-v1.json").read_bytes())
    assert saved["version"] == 3 and saved["guarantee"].keys() == released["guarantee"].keys()
    assert "cannot test linearity in 'spend'" in str(Policy.load(tmp_path / "policy.json").guarantee)
