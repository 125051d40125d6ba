import json
import os
import tempfile

import numpy as np
import pandas as pd
import pytest

from rsc import bayes
from rsc.problems import mars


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


def test_a_study_survives_being_stored():
    study = mars.study("discrete", replications=3, rng=1)
    back = mars._decode(
        json.loads(json.dumps({"discrete": mars._encode(study), "provenance": {}})), "discrete"
    )
    pd.testing.assert_frame_equal(back.eoc, study.eoc, rtol=1e-3)
    pd.testing.assert_frame_equal(back.agreement.fraction, study.agreement.fraction, rtol=1e-4)
    assert study.contrast("fEVI") == pytest.approx(
        (study.eoc.loc[600, "fEVI"], study.eoc_se.loc[600, "fEVI"])
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where a study will resume from."""
    if not hasattr(os, "getuid"):
        pytest.skip("needs POSIX owners and permissions")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"rsc-mars-{os.getuid()}"


def test_a_study_resumes_from_a_private_folder(folder):
    first, again = (mars.study("discrete", replications=2, resume=True) for _ in range(2))
    assert folder.stat().st_mode & 0o777 == 0o700
    assert again.microseconds.equals(first.microseconds)  # so nothing was run twice
    assert again.eoc.equals(mars.study("discrete", replications=2).eoc)


@pytest.mark.parametrize("fault", ["open to all", "link", "file", "another's"])
def test_a_folder_that_others_could_fill_is_refused(fault, folder, monkeypatch):
    if fault == "open to all":
        folder.mkdir()
        folder.chmod(0o777)
    elif fault == "link":
        folder.symlink_to(folder.parent)
    elif fault == "file":
        folder.touch()
    else:
        other = os.getuid() + 1
        monkeypatch.setattr(os, "getuid", lambda: other)
    with pytest.raises(PermissionError, match="cannot resume from"):
        mars.study("discrete", replications=2, resume=True)
    assert not list(folder.parent.rglob("*.npz"))


def test_contrasts_average_their_groups_and_are_paired():
    study = mars.stored("discrete")
    (a, _), (b, se_b), (c, se_c) = (
        study.contrast(label, measure="average") for label in ["h 5x1", "random", "fEVI"]
    )
    assert study.contrast(["h 5x1", "random"], "fEVI", "average")[0] == pytest.approx((a + b) / 2 - c)
    assert study.contrast("random", "fEVI", "average")[1] < np.hypot(se_b, se_c)
    with pytest.raises(ValueError, match="a rule must be one of"):
        study.contrast("best")
