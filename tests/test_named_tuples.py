"""A label that is a named tuple arrives as one."""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import rsc


class Rule(NamedTuple):
    reorder: int
    name: str


class Site(NamedTuple):
    size: int


RULES, SITES = [Rule(1, "f(a=1,)"), Rule(5, "f(b=1,)")], [Site(1), Site(3)]
SETTINGS = {
    "alternatives": RULES,
    "design": {"site": SITES},
    "covariates": rsc.Covariates({"site": dict.fromkeys(SITES, 0.5)}),
    "delta": 0.5,
    "n0": 5,
}


def simulate(rule, x, n, rng):
    return rng.normal(rule.reorder * (x["site"].size - 2), 1, n)


@pytest.mark.parametrize("procedure", ["ts+", "paired"])
def test_in_the_simulator_and_from_the_policy(procedure):
    policy = rsc.select(simulate, **SETTINGS, procedure=procedure, rng=1)
    assert policy.choose({"site": Site(3)}).reorder == 5
    assert [rule.reorder for rule in policy.choose({"site": SITES})] == [1, 5]
    assert SETTINGS["covariates"].sample(1, rng=1)["site"][0].size in (1, 3)


def test_on_workers():
    rule, site = (NamedTuple(name, [("size", int)]) for name in ("Rule", "Site"))
    covariates = rsc.Covariates({"site": {site(1): 0.5, site(2): 0.5}})
    policy = rsc.select(
        lambda a, x, n, rng: rng.normal(9 * a.size * x["site"].size, 1, n),
        [rule(1), rule(2)],
        rsc.designs.extreme(covariates),
        covariates,
        delta=1,
        workers=2,
        rng=1,
    )
    assert policy.choose({"site": site(1)}).size == 2


def test_after_resuming_from_a_checkpoint(tmp_path):
    rsc.Experiment(**SETTINGS).run(simulate, stages=1, rng=1, checkpoint=tmp_path / "run.json")
    policy = rsc.select(simulate, **SETTINGS, checkpoint=tmp_path / "run.json")
    assert policy == rsc.select(simulate, **SETTINGS, rng=1) and policy.alternatives[1].reorder == 5
    policy.save(tmp_path / "policy.json")
    pd.testing.assert_frame_equal(rsc.Policy.load(tmp_path / "policy.json").coefficients, policy.coefficients)


def test_in_ask_and_back_through_files(tmp_path):
    experiment = rsc.Experiment(**SETTINGS)
    wanted = experiment.ask()
    assert wanted["alternative"][2].reorder == 5 and wanted["site"][1].size == 3
    experiment.save(tmp_path / "run.json")
    loaded = rsc.Experiment.load(tmp_path / "run.json")
    for asked, told in ((wanted, loaded), (loaded.ask(), experiment)):
        runs = asked.loc[asked.index.repeat(asked["n"])].drop(columns="run")  # so the labels must be read
        runs["y"] = np.random.default_rng(1).normal(runs.index, 0.01)
        told.tell(pd.read_csv(io.StringIO(runs.to_csv())))
        np.testing.assert_allclose(told.policy().coefficients, [[0, 1], [2, 1]], atol=0.05)
