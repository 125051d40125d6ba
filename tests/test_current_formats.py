"""Samples of `rsc.experiment` version 3 and `rsc.audit` version 2 open, lose no run, and go on.

Running this file as a program wrote them. They are never edited: a new version gets new samples.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc

SAMPLES = Path(__file__).parent / "samples"
PEOPLE = rsc.Covariates({"x": stats.uniform()})
LISTED = rsc.Covariates.from_data(pd.DataFrame({"x": np.linspace(0, 1, 50)}))
OFFERS = ["a", "b"]
AUDIT = {"delta": 0.5, "alpha": 0.2, "rarity": 0.1}


def crossing(offer, x, n, rng):
    """The means are 0 and 4 x - 2, so only b is good enough at x = 0.9, and only a at x = 0.1."""
    shared, *own = rng.normal(0, 2, (3, n))
    return shared + (own[0] if offer == "a" else own[1] + 4 * x["x"] - 2)


def select(simulate, **more):
    return rsc.select(simulate, OFFERS, None, LISTED, delta=0.2, n0=10, procedure="sequential-paired", **more)


def audit(simulate, **more):
    def best(people):
        return np.where(people["x"] > 0.5, "b", "a")

    return rsc.audit(best, simulate, PEOPLE, alternatives=OFFERS, **AUDIT, **more)


def learn(simulate, **more):
    return rsc.learn(simulate, OFFERS, PEOPLE, **AUDIT, **more)


# Each was copied, with its journal, after this many calls of the simulator.
KILLED = {
    "experiment-v3-killed": (select, 10),
    "audit-v2-killed": (audit, 170),
    "audit-v2-learn-killed": (learn, 280),
}


def go_on(name, folder, rechecks):
    """Return the result of a killed run, and the runs that it took to finish."""
    for file in SAMPLES.glob(f"{name}.*"):
        shutil.copy(file, folder)
    sizes = []

    def counted(offer, x, n, rng):
        sizes.append(n)
        return crossing(offer, x, n, rng)

    call, _ = KILLED[name]
    result = call(counted, checkpoint=folder / f"{name}.json")
    return result, sum(sizes) - rechecks.runs


@pytest.mark.parametrize(("name", "held"), [("experiment-v3-killed", 100), ("audit-v2-learn-killed", 2552)])
def test_a_killed_run_goes_on_to_a_good_policy(name, held, tmp_path, rechecks):
    policy, added = go_on(name, tmp_path, rechecks)
    assert policy.total_samples == held + added
    assert list(policy.choose({"x": [0.1, 0.9]})) == ["a", "b"]
    assert policy.guarantee or policy.certificate


def test_a_killed_audit_goes_on_to_a_certificate(tmp_path, rechecks):
    report, added = go_on("audit-v2-killed", tmp_path, rechecks)
    assert report.samples == 744 + added
    assert report.certified


def answered(requests):
    rng = np.random.default_rng(len(requests))
    outputs = [crossing(run["alternative"], run, 1, rng)[0] for run in requests.to_dict("records")]
    return requests.assign(y=outputs)


def test_a_half_told_experiment_goes_on():
    experiment = rsc.Experiment.load(SAMPLES / "experiment-v3-told.json")
    assert experiment.samples == 25
    while not experiment.done:
        experiment.tell(answered(experiment.ask(each_run=True)))
    assert list(experiment.policy().choose({"x": [0.1, 0.9]})) == ["a", "b"]


def write_killed(name, folder):
    call, calls_before = KILLED[name]
    path, sizes = folder / f"{name}.json", []

    def copying(offer, x, n, rng):
        if len(sizes) == calls_before:
            for suffix in ("", ".journal"):
                shutil.copy(f"{path}{suffix}", SAMPLES)
            print(f"{name} holds {sum(sizes)} runs")
        sizes.append(n)
        return crossing(offer, x, n, rng)

    call(copying, rng=1, checkpoint=path)


def write_told():
    experiment = rsc.Experiment(OFFERS, None, PEOPLE, delta=0.5, n0=10, rng=1)
    experiment.tell(answered(experiment.ask(each_run=True))[:25])
    experiment.save(SAMPLES / "experiment-v3-told.json")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for sample in KILLED:
            write_killed(sample, Path(scratch))
    write_told()
