"""Findings are given once, lose nothing, and do not depend on workers, interruptions or files."""

import json
import pickle
import shutil
import warnings
from itertools import permutations

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import rsc
from rsc.diagnostics.evidence import SampledBlock
from rsc.diagnostics.ranks import RankedOutputs
from rsc.diagnostics.serial import neighbors_law
from rsc.engine.samples import OutputSample

LINE = rsc.Covariates({"x": stats.uniform()})
TASK = {"alternatives": [0, 1, 2], "design": {"x": [0, 0.5, 1]}, "covariates": LINE, "delta": 0.1, "h": 2.5}

pytestmark = pytest.mark.filterwarnings("ignore::rsc.RunWarning")


def sound(a, x, n, rng):
    return rng.normal(0, 1 + a, n)


def drifting(a, x, n, rng):
    return signal.lfilter([1], [1, -0.6], sound(a, x, n, rng))


def seeded_by_cell(a, x, n, rng):
    return sound(a, x, n, np.random.default_rng([a, int(2 * x["x"])]))


def wilder_later(a, x, n, rng):
    return sound(a, x, n, rng) * (1 if n <= 50 else 9)


FAULTS = [drifting, seeded_by_cell, wilder_later]


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
@pytest.mark.parametrize("simulate", FAULTS)
def test_findings_do_not_depend_on_workers_kills_or_files(simulate, procedure, tmp_path):
    task = TASK | {"procedure": procedure, "rng": 1}
    expected = rsc.select(simulate, **task)
    assert expected.findings
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert rsc.select(simulate, **task).findings == expected.findings
    calls = []

    def copying(*arguments):  # a copy of the files is what a kill would leave
        calls.append(1)
        if len(calls) in (5, 12, 45, 80):
            for suffix in ("", ".journal"):
                shutil.copy(f"{tmp_path}/run{suffix}", f"{tmp_path}/{len(calls)}{suffix}")
        return simulate(*arguments)

    rsc.select(copying, **task, checkpoint=tmp_path / "run")
    for name in ("5", "12", "45", "80", "run"):
        rsc.Experiment.load(tmp_path / name).save(tmp_path / "again")
        experiment = pickle.loads(pickle.dumps(rsc.Experiment.load(tmp_path / "again")))
        experiment.run(simulate)
        assert experiment.policy() == expected and experiment.policy().findings == expected.findings


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("simulate", FAULTS)
def test_a_warning_made_an_error_loses_no_output_and_is_given_once(simulate, workers):
    sizes, raised = [], []

    def counted(a, x, n, rng):
        sizes.append(n)
        return simulate(a, x, n, rng)

    with warnings.catch_warnings(action="error"), joblib.parallel_config(backend="threading"):
        with pytest.raises(rsc.RunWarning) as caught:
            rsc.select(counted, **TASK, rng=1, workers=workers)
        experiment = caught.value.experiment
        raised.append(str(caught.value))
        for _ in range(4):
            try:
                experiment.run(counted, workers=workers)
            except rsc.RunWarning as error:
                raised.append(str(error))
    assert sum(sizes) == experiment.total_samples and tuple(raised) == experiment.policy().findings
    assert experiment.policy() == rsc.select(simulate, **TASK, rng=1)


def test_a_warning_points_to_the_users_line_and_comes_before_a_refusal_of_the_cost():
    with pytest.warns(rsc.RunWarning) as seen, pytest.raises(rsc.BudgetExceeded):
        rsc.select(drifting, **TASK, rng=1, max_samples=500)
    assert [w.filename for w in seen] == [__file__]
    with pytest.warns(rsc.RunWarning), pytest.raises(ValueError, match="far too small"):
        rsc.select(drifting, **TASK | {"delta": 1e-9}, rng=1)


def saved(simulate, path, stages=2, **options):
    experiment = rsc.Experiment(**TASK | options)
    experiment.run(simulate, stages=stages, rng=1)
    experiment.save(path)
    return json.loads(path.read_text("utf-8"))


def test_a_finished_run_keeps_no_outputs(tmp_path):
    path = tmp_path / "run.json"
    assert saved(sound, path, stages=1)["rounds"][0]["samples"]
    assert [round_["samples"] for round_ in saved(sound, path)["rounds"]] == [[], []]


def test_a_file_with_no_evidence_goes_on_and_is_watched_from_there(tmp_path):
    path = tmp_path / "run.json"
    content = saved(seeded_by_cell, path, stages=1)
    content["rounds"][0]["samples"] = []
    content["monitor"] = {"looks": 0, "findings": {}, "given": 0}
    path.write_text(json.dumps(content))
    with pytest.warns(rsc.RunWarning, match="repeat"):
        assert rsc.select(seeded_by_cell, **TASK, checkpoint=path) == rsc.select(
            seeded_by_cell, **TASK, rng=1
        )


@pytest.mark.parametrize(
    "damage",
    [
        {"looks": 7},
        {"given": 1},
        {"findings": []},
        {"samples": [[99, 0, [50, 0, ""]]]},
        {"samples": [[0, 0, [50, 0, "AAAA"]]]},
        {"samples": [[0, 0, [50, 3, "A" * 32]]]},
    ],
)
def test_damaged_evidence_is_refused(damage, tmp_path):
    path = tmp_path / "run.json"
    content = saved(sound, path, stages=1)
    (content["rounds"][0] if "samples" in damage else content["monitor"]).update(damage)
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is damaged"):
        rsc.Experiment.load(path)


def test_the_evidence_does_not_grow_with_the_experiment(tmp_path):
    def size(**options):
        experiment, left = rsc.Experiment(**TASK | options), [60]

        def failing(*arguments):
            left[0] -= experiment.stage == 2
            return sound(*arguments)[: None if left[0] else 0]

        with pytest.raises(ValueError, match="returned 0 outputs"):
            experiment.run(failing, rng=1)
        experiment.save(tmp_path / "run.json")
        return (tmp_path / "run.json").stat().st_size

    assert size(delta=0.01) < 1.2 * size(delta=0.04) < 250_000


def ranked(samples):
    return RankedOutputs.of(
        [SampledBlock(1, (0,), 0, OutputSample.of(np.array([y], float))) for y in samples], delta=1e-9
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 4), min_size=4, max_size=6).filter(lambda y: len(set(y)) > 1))
def test_the_law_of_neighbors_products_is_that_of_all_orders(y):
    every = ranked(list(permutations(y)))
    np.testing.assert_allclose(every.scores[0], (stats.rankdata(y) - (len(y) + 1) / 2) / len(y), atol=1e-12)
    products, mean, variance = neighbors_law(every)
    np.testing.assert_allclose([mean[0], variance[0]], [products.mean(), products.var()], atol=1e-12)
