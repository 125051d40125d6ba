"""What the first release offered and saved still works. The samples are never edited.

The samples were written by running this file as a program against commit 152e175.
"""

import importlib
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
import threading
from itertools import product
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats

import rsc
from rsc import bayes
from rsc.problems import linear

SAMPLES = Path(__file__).parent / "samples"
PROCEDURES = ["ts", "ts+", "exact", "exact+"]
RULES = {
    "fevi": bayes.FEVI(ignore_pending=True),
    "fevi-mc": bayes.FEVIMC(),
    "plain": bayes.FEVIMC(eta_on=3, eta_off=4, conditioning=False, crn=False),
    "thompson": bayes.Thompson(),
    "random": bayes.Random(),
}
SHOPS = rsc.Covariates(
    {"size": stats.uniform(0, 2), "site": {"mall": 0.7, "street": 0.3}}, basis=["size", "size**2", "site"]
)
DESIGN = rsc.designs.factorial({"size": [0, 1, 2], "site": ["mall", "street"]})
OFFERS = ["email", 2, ("call", 1)]


def pinned(name):
    return json.loads((SAMPLES / f"{name}.json").read_text("utf-8"))


def assert_same(found, expected):
    """Another processor may round otherwise. Other random numbers would move every leading digit."""
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, atol=1e-9, err_msg=name)


def digest(policy):
    return {"coefficients": policy.coefficients.to_numpy().tolist(), "samples": policy.total_samples}


# Signatures


def parameters(member):
    try:
        found = inspect.signature(member).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def public_surface():
    modules = ["rsc", *(m.name for m in pkgutil.walk_packages(rsc.__path__, "rsc.") if "._" not in m.name)]
    surface = {}
    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            member = getattr(module, name)
            surface[f"{module.__name__}:{name}"] = parameters(member)
            if inspect.isclass(member):
                for part in [part for part in vars(member) if not part.startswith("_")]:
                    surface[f"{module.__name__}:{name}.{part}"] = parameters(getattr(member, part))
    return surface


def test_every_released_call_still_binds():
    faults = []
    for path, released in pinned("signatures").items():
        module, _, names = path.partition(":")
        member = importlib.import_module(module)
        for name in names.split("."):
            member = getattr(member, name)
        if released is None:
            continue
        today = parameters(member)
        if path == "rsc.problems.linear:problem":  # a corrected result: the default is the authors' design
            released[-1][-1] = repr(...)
        if path == "rsc.problems.mars:study":  # `resume` had no effect, and is gone
            released = [p for p in released if p[0] != "resume"]
        positional = [p for p in released if "POSITIONAL" in p[1]]
        required = [p for p in today if p not in released and p[2] is None and not p[1].startswith("VAR")]
        if today[: len(positional)] != positional or any(p not in today for p in released) or required:
            faults.append((path, released, today))
    assert not faults


# Seeded results


def simulate(offer, x, n, rng):
    i = OFFERS.index(offer)
    return rng.normal(i * x["size"] - i**2 * (x["site"] == "mall"), 1 + i + x["size"], n)


def settings(procedure, target="average"):
    options = {"delta": 0.5, "n0": 12, "procedure": procedure, "target": target}
    return {"alternatives": OFFERS, "design": DESIGN, "covariates": SHOPS, **options}


def seeded(procedure, target):
    policy = rsc.select(simulate, **settings(procedure, target), rng=7)
    runs = rsc.evaluation.replicate(linear.problem(4), procedure, target=target, replications=3, rng=7)
    replicated = {"replicated": runs.coefficients.tolist(), "sizes": runs.samples.tolist()}
    return {**digest(policy), "h": policy.h, **replicated}


@pytest.mark.parametrize("target", ["average", "worst"])
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_seeded_results(procedure, target):
    assert_same(seeded(procedure, target), pinned("results")[f"{procedure} {target}"])


def trial_model():
    patients = rsc.Covariates({"age": stats.uniform(0, 1), "marker": {"absent": 0.7, "present": 0.3}})
    return bayes.Model(["placebo", "low", "high"], patients, noise_variance=1, prior_covariance=4)


def go_on(trial, subjects):
    """Allocate these subjects, and record each outcome three arrivals later."""
    for subject in subjects:
        trial.allocate(
            subject, {"age": subject * 0.37 % 1, "marker": ["absent", "present"][subject % 3 == 0]}
        )
        if subject >= 3:
            trial.record(subject - 3, float(np.sin(subject)))
    arms = [trial.model.alternatives.index(label) for label in trial.subjects["alternative"]]
    return {**digest(trial.policy()), "arms": arms}


@pytest.mark.parametrize("rule", RULES)
def test_a_trial_allocates_as_it_did_and_a_saved_one_goes_on(rule):
    expected = pinned("results")[f"trial {rule}"]
    assert_same(go_on(bayes.Trial(trial_model(), RULES[rule], rng=7), range(20)), expected)
    assert_same(go_on(bayes.Trial.load(SAMPLES / f"trial-{rule}.json"), range(10, 20)), expected)


# Saved runs


def tell_some(experiment, most=None):
    """Answer with outputs that depend only on how many are in."""
    wanted = experiment.ask()
    runs = wanted.loc[wanted.index.repeat(wanted["n"])][:most]
    experiment.tell(runs.assign(y=np.random.default_rng(experiment.samples).normal(runs["size"], 1)))


def finish_by_telling(experiment):
    while not experiment.done:
        tell_some(experiment)
    return digest(experiment.policy())


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_killed_run_goes_on_to_the_same_policy(tmp_path, rechecks, procedure, stage):
    for file in SAMPLES.glob(f"killed-{procedure}-{stage}.json*"):
        shutil.copy(file, tmp_path)
    path, simulated = tmp_path / f"killed-{procedure}-{stage}.json", []
    before = rsc.Experiment.load(path)
    assert before.stage == stage and before.samples > 0

    def counted(offer, x, n, rng):
        simulated.append(n)
        return simulate(offer, x, n, rng)

    policy = rsc.select(counted, **settings(procedure), checkpoint=path)
    expected = pinned("results")[f"{procedure} average"]
    assert_same(digest(policy), {name: expected[name] for name in ("coefficients", "samples")})
    assert sum(simulated) - rechecks.runs == policy.total_samples - before.samples


def test_a_run_whose_blocks_finished_out_of_order_goes_on():
    experiment = rsc.Experiment.load(SAMPLES / "overtaken.json")
    experiment.run(simulate)
    expected = pinned("results")["ts+ average"]
    assert_same(digest(experiment.policy()), {name: expected[name] for name in ("coefficients", "samples")})


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_half_told_experiment_goes_on_to_the_same_policy(procedure):
    experiment = rsc.Experiment.load(SAMPLES / f"told-{procedure}.json")
    assert_same(finish_by_telling(experiment), pinned("results")[f"told {procedure}"])


# How the samples were made


def keep_killed_runs(procedure, folder):
    """Copy a checkpoint and its journal in the middle of each stage, which is what a kill would leave."""
    path, calls = Path(folder, f"{procedure}.json"), []

    def copying(offer, x, n, rng):
        calls.append(n)
        if stage := {7: 1, 40: 2}.get(len(calls)):
            for suffix in ("", ".journal"):
                shutil.copy(f"{path}{suffix}", SAMPLES / f"killed-{procedure}-{stage}.json{suffix}")
        return simulate(offer, x, n, rng)

    rsc.select(copying, **settings(procedure), rng=7, checkpoint=path)


def keep_overtaken_run():
    experiment, first, enough = rsc.Experiment(**settings("ts+")), threading.Lock(), threading.Semaphore(0)

    def failing_late(offer, x, n, rng):
        if offer == OFFERS[2] and first.acquire(blocking=False):
            enough.acquire(), enough.acquire()
            raise OSError
        if first.locked():
            enough.release()
        return simulate(offer, x, n, rng)

    experiment.run(simulate, stages=1, rng=7)
    with joblib.parallel_config(backend="threading", n_jobs=2), pytest.raises(OSError):
        experiment.run(failing_late)
    experiment.save(SAMPLES / "overtaken.json")
    assert pinned("overtaken")["waiting"]


def record():
    results = {f"{p} {t}": seeded(p, t) for p, t in product(PROCEDURES, ["average", "worst"])}
    policy = rsc.select(simulate, **settings("ts+"), rng=7)
    policy.save(SAMPLES / "policy.json")
    keep_overtaken_run()
    for procedure in PROCEDURES:
        with tempfile.TemporaryDirectory() as folder:
            keep_killed_runs(procedure, folder)
        experiment = rsc.Experiment(**settings(procedure))
        tell_some(experiment)
        tell_some(experiment, 17)
        experiment.save(SAMPLES / f"told-{procedure}.json")
        results[f"told {procedure}"] = finish_by_telling(experiment)
    for name, rule in RULES.items():
        trial = bayes.Trial(trial_model(), rule, rng=7)
        go_on(trial, range(10))
        trial.save(SAMPLES / f"trial-{name}.json")
        results[f"trial {name}"] = go_on(trial, range(10, 20))
    for name, content in (("results", results), ("signatures", public_surface())):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
        (SAMPLES / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    sys.exit("The samples exist, and are never rewritten.") if any(SAMPLES.iterdir()) else record()
