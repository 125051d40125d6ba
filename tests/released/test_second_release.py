"""What the second release saved still opens, whole, and its seeded results have not moved unnoticed.

The samples in second/ were written by running this file as a program against commit 6a06ce2, and are never
edited. A method whose tuning changes may leave `SEEDED`. Its saved files must still go on.
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsc
from rsc import bayes

SAMPLES = Path(__file__).parent / "second"
SHOPS = rsc.Covariates({"size": stats.uniform(0, 2), "site": {"mall": 0.7, "street": 0.3}})
DESIGN = rsc.designs.factorial({"size": [0, 1, 2], "site": ["mall", "street"]})
OFFERS = ["email", 2, ("call", 1)]
SQUARE = rsc.Covariates({"a": stats.uniform(), "b": stats.uniform()})
LISTED = rsc.Covariates.from_data(pd.DataFrame({"x": np.linspace(0, 1, 200)}))
LINES = np.random.default_rng(1).uniform(0, 5, (40, 2))

pytestmark = pytest.mark.filterwarnings("ignore:The budget of")


def shop(offer, x, n, rng):
    """The offers share most of their noise, and the first two nearly all of it."""
    i = OFFERS.index(offer)
    common, own = rng.normal(size=(2, n))
    return i * x["size"] - i**2 * (x["site"] == "mall") + 3 * common + [0, 0.1, 2][i] * own


def tied(offer, x, n, rng):
    return rng.normal(0, 4, n)


def line(i, x, n, rng):
    return rng.normal(LINES[i, 0] + LINES[i, 1] * x["x"], 10, n)


def board(i, x, n, rng):
    """Means so rough that the first audit of `learn` fails."""
    return rng.normal(i * np.sign(np.sin(9 * x["a"]) * np.sin(9 * x["b"])), 0.1, n)


def rule(people):
    return [OFFERS[2] if site == "street" else "email" if size < 1 else 2 for size, site in people.to_numpy()]


def select(procedure, alpha=0.3):
    settings = {"delta": 0.2, "alpha": alpha, "n0": 12, "procedure": procedure}
    return lambda simulate, **more: rsc.select(simulate, OFFERS, DESIGN, SHOPS, **settings, **more)


def select_among(k, delta):
    settings = {"delta": delta, "n0": 10, "procedure": "sequential"}
    return lambda simulate, **more: rsc.select(simulate, range(k), {"x": [0, 1]}, LISTED, **settings, **more)


def audit(**settings):
    settings = {"alternatives": OFFERS, "delta": 0.5, "alpha": 0.2} | settings
    return lambda simulate, **more: rsc.audit(rule, simulate, SHOPS, **settings, **more)


def learn_shop(simulate, **more):
    return rsc.learn(simulate, OFFERS, SHOPS, delta=0.5, alpha=0.2, **more)


def learn_board(simulate, **more):
    return rsc.learn(simulate, [0, 1], SQUARE, delta=0.25, alpha=0.1, paired=False, **more)


RUNS = {
    "ts+": (select("ts+"), shop),
    "paired": (select("paired"), shop),
    "sequential": (select("sequential"), shop),
    "sequential+": (select("sequential+"), shop),
    "sequential-finish": (select_among(10, 0.3), tied),
    "sequential-many": (select_among(40, 0.05), line),
    "audit": (audit(), shop),
    "audit-unpaired": (audit(paired=False, delta=1), shop),
    "audit-refuted": (audit(minimize=True, bounds=(-30, 30)), shop),
    "learn": (learn_shop, shop),
    "learn-unpaired": (learn_board, board),
}
CAPPED = ["audit", "audit-unpaired", "learn", "learn-unpaired"]  # with no bounds, these now bet under a cap
SEEDED = [name for name in RUNS if name not in CAPPED]
KILLED_AT = {"early": 0.03, "midway": 0.55, "late": 0.97}  # shares of the simulator's calls


def pinned(name):
    return json.loads((SAMPLES / f"{name}.json").read_text("utf-8"))


def samples_of(result):
    return result.samples if isinstance(result, rsc.Audit) else result.total_samples


def digest(result):
    if isinstance(result, rsc.Audit):
        return [result.samples, result.individuals, result.lower, result.upper]
    names = set(result.coefficients.columns) if result.guarantee else set()
    if "x" in names:
        return [result.total_samples, *result.coefficients.to_numpy().ravel().tolist()]
    people = (SQUARE if result.alternatives == (0, 1) else SHOPS).sample(3, rng=1)
    return [result.total_samples, *result.predict(people).to_numpy().ravel().tolist()]


def counting(simulate, sizes):
    def counted(alternative, x, n, rng):
        sizes.append(n)
        return simulate(alternative, x, n, rng)

    return counted


def copied(name, folder):
    for file in SAMPLES.glob(f"{name}.*"):
        shutil.copy(file, folder)
    return folder / f"{name}.json"


@pytest.mark.parametrize("name", SEEDED)
def test_seeded_results(name):
    call, simulate = RUNS[name]
    np.testing.assert_allclose(digest(call(simulate, rng=7)), pinned("results")[name], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("moment", [*KILLED_AT, "done"])
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_goes_on_and_no_finished_run_is_made_again(tmp_path, rechecks, name, moment):
    call, simulate = RUNS[name]
    sizes = []
    result = call(counting(simulate, sizes), checkpoint=copied(f"{name}-{moment}", tmp_path))
    assert samples_of(result) == pinned("results")[f"{name}-{moment} holds"] + sum(sizes) - rechecks.runs
    if name not in CAPPED:
        assert (sum(sizes) > rechecks.runs) == (moment != "done")
    if name in CAPPED or (name == "audit-refuted" and moment != "done"):  # these go on by other rules
        report = result if isinstance(result, rsc.Audit) else result.certificate
        assert report.outcome == ("refuted" if name == "audit-refuted" else "certified")
    elif name in SEEDED:
        np.testing.assert_allclose(digest(result), pinned("results")[name], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("moment", ["midway", "done"])
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_refuses_an_edit_to_one_alternative(tmp_path, name, moment):
    call, simulate = RUNS[name]

    def edited(alternative, x, n, rng):
        return simulate(alternative, x, n, rng) + 0.05 * (alternative in (1, OFFERS[2]))

    with pytest.raises(ValueError, match="the simulator has changed"):
        call(edited, checkpoint=copied(f"{name}-{moment}", tmp_path))


@pytest.mark.parametrize("name", ["audit", "learn"])
def test_a_run_that_ended_with_its_budget_goes_on(tmp_path, rechecks, name):
    call, simulate = RUNS[name]
    sizes = []
    result = call(counting(simulate, sizes), checkpoint=copied(f"{name}-budget", tmp_path))
    assert samples_of(result) == pinned("results")[f"{name}-budget holds"] + sum(sizes) - rechecks.runs
    assert (result if name == "audit" else result.certificate).certified


def audit_of_few_kinds(**more):
    """Many individuals are alike, so a checksum of a request does not say whose it was."""

    def flips(i, x, n, rng):
        return rng.random(n) < 0.4 + (i > 0) * [0, 0.02, 0.1][x["kind"]]

    kinds = rsc.Covariates({"kind": {0: 0.6, 1: 0.3, 2: 0.1}})
    settings = {"alternatives": range(3), "delta": 0.1, "alpha": 0.1, "bounds": (0, 1), "paired": False}
    return rsc.audit(lambda people: [0] * len(people), flips, kinds, **settings, rng=1, **more)


def test_an_audit_whose_individuals_are_alike_keeps_every_run(tmp_path):
    report = audit_of_few_kinds(max_samples=1, checkpoint=copied("audit-alike", tmp_path))
    assert [report.samples, report.individuals] == pinned("alike")


@pytest.mark.parametrize("name", ["paired", "sequential", "learn"])
def test_a_saved_policy_predicts_as_it_did(name):
    policy = rsc.Policy.load(SAMPLES / f"policy-{name}.json")
    np.testing.assert_allclose(digest(policy), pinned("results")[name], rtol=1e-9)


# Run lists, and tables without identifiers

LISTS = {"ts+": "csv", "paired": "csv", "sequential": "xlsx"}


def start(procedure):
    return rsc.Experiment(OFFERS, DESIGN, SHOPS, delta=0.4, alpha=0.3, n0=6, procedure=procedure, rng=7)


def fill(path, share=1.0):
    """Act as an outside program that makes the first of the runs that have no output yet."""
    runs = rsc.read_table(path)
    blank = np.flatnonzero(runs["y"].isna())
    for row in blank[: round(share * len(blank))]:
        offer = OFFERS[[str(label) for label in OFFERS].index(str(runs["alternative"][row]))]
        runs.loc[row, "y"] = shop(offer, runs.loc[row], 1, np.random.default_rng(runs["seed"][row]))[0]
    rsc.write_table(runs, path)


def finish_by_list(experiment, path):
    experiment.tell(path)
    while not experiment.done:
        experiment.write_runs(path)
        fill(path)
        experiment.tell(path)
    return digest(experiment.policy())


@pytest.mark.parametrize("procedure", LISTS)
def test_a_half_filled_run_list_goes_on(tmp_path, procedure):
    experiment = rsc.Experiment.load(copied(f"list-{procedure}", tmp_path))
    assert experiment.samples == pinned("results")[f"list-{procedure} holds"]
    found = finish_by_list(experiment, tmp_path / f"list-{procedure}.{LISTS[procedure]}")
    np.testing.assert_allclose(found, pinned("results")[f"list-{procedure}"], rtol=1e-6, atol=1e-9)


def answers(experiment):
    wanted = experiment.ask()
    runs = wanted.loc[wanted.index.repeat(wanted["n"])].reset_index(drop=True)
    return runs.assign(y=np.random.default_rng(experiment.samples).normal(runs["size"].astype(float), 3))


def finish_by_telling(experiment):
    while not experiment.done:
        experiment.tell(answers(experiment))
    return digest(experiment.policy())


@pytest.mark.parametrize("procedure", LISTS)
def test_a_half_told_experiment_goes_on(procedure):
    found = finish_by_telling(rsc.Experiment.load(SAMPLES / f"told-{procedure}.json"))
    np.testing.assert_allclose(found, pinned("results")[f"told-{procedure}"], rtol=1e-6, atol=1e-9)


# Trials

TRIAL_RULES = {"top-two": bayes.TopTwoThompson(), "epsilon": bayes.FEVIMC(epsilon=0.25, importance=True)}


def go_on(trial, subjects):
    """Allocate these subjects, record each outcome three arrivals later, and return the arms so far."""
    for subject in subjects:
        trial.allocate(subject, {"size": subject * 0.37 % 2, "site": ["mall", "street"][subject % 3 == 0]})
        if subject >= 3:
            trial.record(subject - 3, float(np.sin(subject)))
    return [OFFERS.index(label) for label in trial.subjects["alternative"]]


@pytest.mark.parametrize("name", TRIAL_RULES)
def test_a_saved_trial_allocates_as_it_would_have(name):
    trial = bayes.Trial.load(SAMPLES / f"trial-{name}.json")
    assert go_on(trial, range(10, 20)) == pinned("results")[f"trial-{name}"]


# How the samples were made


def keep_checkpoints(name, folder, results):
    """Copy a checkpoint and its journal in the middle of a run, which is what a kill would leave."""
    call, simulate = RUNS[name]
    path, sizes, calls = folder / f"{name}.json", [], []
    whole = call(counting(simulate, sizes), rng=7)
    moments = {int(share * len(sizes)): moment for moment, share in KILLED_AT.items()}

    def copying(*arguments):
        if moment := moments.get(len(calls)):
            for suffix in ("", ".journal"):
                shutil.copy(f"{path}{suffix}", SAMPLES / f"{name}-{moment}.json{suffix}")
        calls.append(1)
        return simulate(*arguments)

    call(copying, rng=7, checkpoint=path)
    shutil.copy(path, SAMPLES / f"{name}-done.json")
    results[name] = digest(whole)
    if name in ("audit", "learn"):
        call(simulate, rng=7, max_samples=sum(sizes) * 4 // 5, checkpoint=SAMPLES / f"{name}-budget.json")
    if name in ("paired", "sequential", "learn"):
        whole.save(SAMPLES / f"policy-{name}.json")
    for saved in SAMPLES.glob(f"{name}-*.json"):
        if saved.stem.removeprefix(f"{name}-") in (*KILLED_AT, "done", "budget"):
            again = []
            call(counting(simulate, again), checkpoint=copied(saved.stem, folder))
            results[f"{saved.stem} holds"] = sum(sizes) - sum(again)


def keep_lists(procedure, folder, results):
    experiment, path = start(procedure), SAMPLES / f"list-{procedure}.{LISTS[procedure]}"
    for share in (1, 0.4):
        experiment.write_runs(path)
        fill(path, share)
        experiment.tell(path)
    fill(path, 0.5)  # these are in the list, but were not told
    experiment.save(SAMPLES / f"list-{procedure}.json")
    results[f"list-{procedure} holds"] = experiment.samples
    results[f"list-{procedure}"] = finish_by_list(experiment, shutil.copy(path, folder))

    experiment = start(procedure)
    experiment.tell(answers(experiment))
    experiment.tell(answers(experiment)[:18])
    experiment.save(SAMPLES / f"told-{procedure}.json")
    results[f"told-{procedure}"] = finish_by_telling(experiment)


def keep_alike():
    report = audit_of_few_kinds(max_samples=60_000, checkpoint=SAMPLES / "audit-alike.json")
    (SAMPLES / "alike.json").write_text(json.dumps([report.samples, report.individuals]), "utf-8")


def record(folder):
    results = {}
    for name in RUNS:
        keep_checkpoints(name, folder, results)
    for procedure in LISTS:
        keep_lists(procedure, folder, results)
    keep_alike()
    for name, allocation in TRIAL_RULES.items():
        trial = bayes.Trial(
            bayes.Model(OFFERS, SHOPS, noise_variance=1, prior_covariance=4), allocation, rng=7
        )
        go_on(trial, range(10))
        trial.save(SAMPLES / f"trial-{name}.json")
        results[f"trial-{name}"] = go_on(trial, range(10, 20))
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in results.items()]
    (SAMPLES / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    if any(SAMPLES.glob("*.json")):
        sys.exit("The samples exist, and are never rewritten.")
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="default"):
        record(Path(scratch))
