"""Whatever stops a run, its finished runs can be had from the error, and nothing is left running."""

import pickle
import subprocess
import sys
import time
from collections import Counter

import joblib
import numpy as np
import psutil
import pytest
from scipy import stats

import rsc
from rsc.procedures.ts import TSPlus

LINE = rsc.Covariates({"x": stats.uniform()})
FAULTS = {"raises": KeyError, "NaN": ValueError, "text": ValueError, "Ctrl-C": KeyboardInterrupt}


class Simulator:
    """Notes each run that it finishes, and has a fault at one call."""

    def __init__(self, fault=None, at=None):
        self.fault = fault
        self.calls_left = at
        self.runs = []

    def __call__(self, offer, x, n, rng):
        if self.calls_left is not None:
            self.calls_left -= 1
            if self.calls_left < 0:
                return self.fail(n)
        outputs = (offer == "b") * (2 * x["x"] - 1) + rng.uniform(-1, 1, n)
        self.runs += [(offer, x["x"], y) for y in outputs.tolist()]
        return outputs

    def fail(self, n):
        if self.fault == "NaN":
            return np.full(n, np.nan)
        if self.fault == "text":
            return ["none"] * n
        raise FAULTS[self.fault]("down")


def select(simulate, **options):
    return rsc.select(simulate, ["a", "b"], {"x": [0, 1]}, LINE, delta=0.05, n0=10, h=3, rng=1, **options)


def audit(simulate, **options):
    settings = {"delta": 0.5, "alpha": 0.2, "bounds": (-2, 2), "rng": 1} | options
    return rsc.audit(
        lambda x: "b" if x["x"] > 0.5 else "a", simulate, LINE, alternatives=["a", "b"], **settings
    )


def learn(simulate, **options):
    return rsc.learn(simulate, ["a", "b"], LINE, delta=0.5, alpha=0.2, bounds=(-2, 2), rng=1, **options)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_select_leaves_its_experiment(tmp_path, fault, saved):
    before = Simulator(fault, at=20)
    with pytest.raises(FAULTS[fault], match="finished runs are not lost.*experiment") as caught:
        select(before, checkpoint=tmp_path / "run.json" if saved else None)
    experiment = pickle.loads(pickle.dumps(caught.value)).experiment
    assert experiment.samples == len(before.runs)
    after = Simulator()
    experiment.run(after)
    unbroken = Simulator()
    assert experiment.policy() == select(unbroken)
    assert before.runs + after.runs == unbroken.runs


def test_ctrl_c_while_the_procedure_takes_a_round_does_not_count_it_twice(monkeypatch):
    take = TSPlus.take

    def interrupted(procedure, tally):
        take(procedure, tally)
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(TSPlus, "take", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        select(Simulator())
    caught.value.experiment.run(Simulator())
    assert caught.value.experiment.policy() == select(Simulator())


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("call", [audit, learn])
def test_audit_and_learn_leave_a_table_and_a_way_to_go_on(tmp_path, rechecks, call, fault):
    before = Simulator(fault, at=50)
    with pytest.raises(FAULTS[fault], match="finished runs are not lost.*save_checkpoint") as caught:
        call(before)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.runs.columns.tolist() == ["alternative", "x", "stage", "replication", "y"]
    assert list(error.runs[["alternative", "x", "y"]].itertuples(index=False, name=None)) == before.runs
    assert set(Counter(error.runs["replication"]).values()) == {2}

    error.save_checkpoint(tmp_path / "run.json")
    after = Simulator()
    unbroken = Simulator()
    assert call(after, checkpoint=tmp_path / "run.json") == call(unbroken)
    assert before.runs + after.runs[rechecks.runs :] == unbroken.runs


def test_the_table_of_unpaired_runs_with_a_measure_that_is_named_like_a_covariate():
    simulate = Simulator("raises", at=10)
    with pytest.raises(KeyError) as caught:
        audit(lambda *call: {"x": simulate(*call)}, objective="x", paired=False)
    runs = caught.value.runs
    assert list(runs[["alternative", "x", "x_"]].itertuples(index=False, name=None)) == simulate.runs
    assert runs["replication"].is_unique


def test_runs_past_the_table_are_in_the_checkpoint_all_the_same(tmp_path, monkeypatch, rechecks):
    monkeypatch.setattr("rsc.engine.core.MOST_KEPT", 300)
    before = Simulator("raises", at=60)
    with pytest.raises(KeyError, match="the rest are kept as summaries") as caught:
        audit(before)
    assert len(caught.value.runs) <= 300 < len(before.runs)
    caught.value.save_checkpoint(tmp_path / "run.json")
    after = Simulator()
    report = audit(after, checkpoint=tmp_path / "run.json")
    assert len(before.runs) + len(after.runs) - rechecks.runs == report.samples


@pytest.mark.parametrize("call", [select, audit, learn])
def test_a_second_run_on_a_live_checkpoint_is_refused(tmp_path, call):
    path = tmp_path / "run.json"
    inner = Simulator()
    refusals = []

    def starts_another(*arguments):
        if len(inner.runs) > 100 and not refusals:
            with pytest.raises(ValueError, match="is in use by a run") as caught:
                call(Simulator("raises", at=0), checkpoint=path)
            refusals.append(caught)
            assert len(list(tmp_path.iterdir())) == 3  # the file, its journal and its lock
        return inner(*arguments)

    assert call(starts_another, checkpoint=path) == call(Simulator())
    assert refusals and list(tmp_path.iterdir()) == [path]


KILLED = """
import os, sys, time
import rsc

def simulate(alternative, x, n, rng):
    if alternative == "a":  # which leaves the other workers idle
        print("busy", flush=True)
        time.sleep(600)
    return rng.normal(size=n)

rsc.select(simulate, ["a", "b"], None, rsc.Covariates(), delta=1, h=3, workers=3, checkpoint=sys.argv[1])
"""


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_kill_frees_the_checkpoint_and_ends_the_workers(tmp_path):
    path = tmp_path / "run.json"

    def go_on():
        return rsc.select(
            lambda a, x, n, rng: rng.normal(size=n),
            ["a", "b"],
            None,
            rsc.Covariates(),
            delta=1,
            h=3,
            checkpoint=path,
        )

    with subprocess.Popen([sys.executable, "-c", KILLED, path], stdout=subprocess.PIPE, text=True) as parent:
        children = []
        try:
            assert parent.stdout.readline() == "busy\n"
            children = psutil.Process(parent.pid).children(recursive=True)
            with pytest.raises(ValueError, match="is in use"):
                go_on()
            parent.kill()
            deadline = time.monotonic() + 60
            while any(map(is_running, children)) and time.monotonic() < deadline:
                time.sleep(0.1)
            assert len(children) >= 3 and not any(map(is_running, children))
        finally:
            parent.kill()
            for child in filter(is_running, children):
                child.kill()
    assert go_on().total_samples >= 100 and list(tmp_path.iterdir()) == [path]


def test_the_users_own_initializer_still_runs():
    def mark():
        sys.is_marked = True

    def simulate(offer, x, n, rng):
        return rng.normal(sys.is_marked, 0.01, n)

    with joblib.parallel_config(backend="loky", n_jobs=2, initializer=mark):
        assert select(simulate).total_samples == 40
