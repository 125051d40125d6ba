from functools import partial

import numpy as np
import pandas as pd
import pytest

from rsc import bayes
from rsc.problems import mars
from rsc.problems.mars import __main__ as command
from rsc.problems.mars import summary


def test_which_treatments_differ_in_which_group():
    for group, distinct in {1: 2, 2: 6, 3: 2, 4: 2}.items():
        assert len(np.unique(mars.model().rows({"group": group, "z": 1}), axis=0)) == distinct


def test_every_published_row_has_a_rule_and_a_stored_result():
    published = mars.published()
    assert published["table"].value_counts().to_dict() == {1: 17, 2: 16}
    for table, name in [(1, "discrete"), (2, "continuous")]:
        labels = [label for rules in mars.rules(name).values() for label in rules]
        stored = mars.stored(name)
        assert (list(stored.eoc), stored.replications) == (labels, 5000)
        assert set(published.index[published["table"] == table]) <= set(labels)


def test_stored_exact_fevi_reproduces_the_published_eoc():
    eoc, se = mars.stored("discrete").contrast("fEVI")
    assert abs(eoc - 1.86e-3) < 4 * np.hypot(se, 1.45e-4)


def test_stored_summary_is_what_the_code_gives():
    stored, rules = mars.stored("continuous"), mars.rules("continuous")[50]
    rules = {label: rules[label] for label in ["h+CRN 5x5, delay 50", "fEVI ignoring, delay 50"]}
    options = {"horizon": 60, "replications": 1000, "delay": 50, "truth": mars.truth(), "rng": 1}
    live = bayes.replicate(mars.model(continuous=True), rules, **options)
    error = live.eoc.loc[60] - stored.eoc.loc[60, list(rules)]
    assert (abs(error) < 4 * np.hypot(live.eoc_se.loc[60], stored.eoc_se.loc[60, list(rules)])).all()


def test_the_command_rewrites_the_studies_named_and_keeps_the_others(tmp_path, monkeypatch):
    path = tmp_path / "summary.json"
    path.write_bytes(summary._PATH.read_bytes())
    before = mars.stored("continuous")
    monkeypatch.setattr(summary, "_PATH", path)
    monkeypatch.setattr(command, "study", partial(mars.study, replications=3))
    command.main(["--only", "discrete", "--workers", "1"])

    study, back = mars.study("discrete", replications=3), mars.stored("discrete")
    pd.testing.assert_frame_equal(back.eoc, study.eoc, rtol=1e-3)
    pd.testing.assert_frame_equal(back.agreement.fraction, study.agreement.fraction, rtol=1e-4)
    assert study.contrast("fEVI") == pytest.approx(
        (study.eoc.loc[600, "fEVI"], study.eoc_se.loc[600, "fEVI"])
    )
    assert mars.stored("continuous").eoc.equals(before.eoc)


def test_no_choice_has_a_cost_when_the_truth_is_zero():
    study = mars.study("zero", replications=2)
    assert not study.eoc.to_numpy().any()
    assert list(study.agreement.fraction.index) == list(mars.stored("zero").agreement.fraction.index)


def test_only_a_truth_of_zero_gives_the_published_agreements():
    published = mars.published().query("table == 1").agreement.drop("fEVI")
    for name in ("zero", "discrete"):
        ours = mars.stored(name).agreement
        error = 4 * np.sqrt(2) * ours.se["bitwise best"] + 5e-5
        low, high = ours.fraction["bitwise best"] - error, ours.fraction["any best arm"] + error
        assert published.between(low, high).all() == (name == "zero")


def test_studies_that_share_a_rule_share_its_trials():
    binning, continuous = mars.stored("binning").eoc, mars.stored("continuous").eoc
    shared = binning.columns.intersection(continuous.columns)
    assert len(shared) == 7
    pd.testing.assert_frame_equal(binning[shared], continuous[shared])


def test_an_unknown_study_is_refused():
    for function in (mars.rules, mars.study, mars.stored):
        with pytest.raises(ValueError, match="name must be one of"):
            function("delayed")


def test_contrasts_average_their_groups_and_are_paired():
    study = mars.stored("discrete")
    (a, _), (b, se_b), (c, se_c) = (
        study.contrast(label, measure="average") for label in ["h 5x1", "random", "fEVI"]
    )
    assert study.contrast(["h 5x1", "random"], "fEVI", "average")[0] == pytest.approx((a + b) / 2 - c)
    assert study.contrast("random", "fEVI", "average")[1] < np.hypot(se_b, se_c)
    with pytest.raises(ValueError, match="a rule must be one of"):
        study.contrast("best")
