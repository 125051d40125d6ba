"""A procedure that the library has never seen gets the runner, the tables and the files for nothing."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rsc
from rsc.engine.reducers import MOMENTS
from rsc.engine.rounds import separately
from rsc.procedures import PROCEDURES

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})


@pytest.fixture(autouse=True)
def newcomers():
    """Define the example of the docs, and a procedure of many rounds that drops what has fallen behind."""
    page, names = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)

    class Halving(names["Fresh"]):
        name = title = "halving"

        def plan(self):
            alive = range(self.k)
            for tally in self.rounds:
                totals = tally.summaries[:, 1].reshape(len(alive), -1).sum(axis=1)
                alive = [alive[i] for i in sorted(np.argsort(-totals)[: len(alive) // 2])]
            sizes = np.full((self.k, self.regression.m), -1)
            sizes[alive if len(alive) > 1 else []] = self.n0
            return separately(sizes, MOMENTS, last=len(alive) == 1)

        def fit(self):
            return self.regression.fit(self.first_stage(self.rounds[0])[1].mean)

    yield
    del PROCEDURES["fresh"], PROCEDURES["halving"]


def simulate(slope, x, n, rng):
    return rng.normal(slope * x["x"], 1, n)


def start(procedure):
    return rsc.Experiment(range(8), {"x": [0, 1]}, LINE, delta=0.5, n0=30, procedure=procedure)


@pytest.mark.parametrize(("procedure", "stages"), [("fresh", 2), ("halving", 4)])
def test_a_run_that_is_broken_off_again_and_again(tmp_path, procedure, stages):
    whole, path, calls = start(procedure), tmp_path / "run.json", []
    whole.run(simulate, rng=1)
    assert (whole.stage, whole.policy().choose({"x": 1})) == (stages, 7)

    def fragile(alternative, x, n, rng):
        call = (alternative, rng.bit_generator.state["state"]["state"])
        if call not in calls:  # neither a second try nor a recheck
            calls.append(call)
            if len(calls) % 6 == 0:
                raise InterruptedError
        return simulate(alternative, x, n, rng)

    while not path.exists() or not rsc.Experiment.load(path).done:
        try:
            start(procedure).run(fragile, rng=1, checkpoint=path)
        except InterruptedError:
            continue
    rsc.Experiment.load(path).policy().save(tmp_path / "policy.json")
    assert len(calls) > 24 and rsc.Policy.load(tmp_path / "policy.json") == whole.policy()
    assert f"({procedure}, h = " in repr(whole.policy()) and "assumes linear means" in str(
        whole.policy().guarantee
    )


def test_ask_and_tell_over_many_rounds():
    experiment, rng, asked = start("halving"), np.random.default_rng(1), []
    while not experiment.done:
        wanted = experiment.ask()
        asked.append(sorted(set(wanted["alternative"])))
        runs = wanted.loc[wanted.index.repeat(wanted["n"])]
        if experiment.stage > 1:
            with pytest.raises(ValueError, match="exactly what is outstanding"):
                experiment.tell({"alternative": 0, "point": 0, "y": 1.0})
        experiment.tell(runs.assign(y=rng.normal(3 * runs["alternative"] * runs["x"])))
    assert asked == [list(range(8)), [4, 5, 6, 7], [6, 7]]
    assert experiment.samples == experiment.total_samples == (8 + 4 + 2) * 2 * 30


def test_a_budget_stops_any_round():
    with pytest.raises(rsc.BudgetExceeded) as refusal:
        start("halving").run(simulate, rng=1, max_samples=800)
    assert (refusal.value.experiment.stage, refusal.value.experiment.samples) == (3, 720)
