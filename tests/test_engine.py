"""The engine on a toy method, which knows nothing of selection."""

import json

import numpy as np
import pandas as pd
import pytest

import rsc
from rsc.engine import loop
from rsc.engine.blocks import blocks
from rsc.engine.calls import run_block
from rsc.engine.core import Engine, Monitor
from rsc.engine.progress import TotalProgress
from rsc.engine.reducers import MEANS, MOMENTS, Reducer
from rsc.engine.rounds import NOBODY, Round, stop, together
from rsc.engine.runner import Runner
from rsc.engine.task import Task

SITES = rsc.Covariates({"site": {"mall": 0.5, "street": 0.5}})
TASK = Task("select", ("a", "b", "c"), SITES.features, design=[{"site": "mall"}, {"site": "street"}])


class Script:
    """A method that asks for the given rounds, one after another, and keeps what comes back."""

    def __init__(self, rounds):
        self.rounds = rounds
        self.taken = []

    def plan(self):
        if len(self.taken) == len(self.rounds):
            return stop()
        return self.rounds[len(self.taken)]

    def resume(self, round_):
        pass

    def take(self, tally):
        self.taken.append(tally.summaries.copy())


class Unwatched(Monitor):
    def watched(self, tallies):
        return {}

    def review(self, engine):
        pass


def start(*rounds):
    return Engine(Script(rounds), TASK, Unwatched(), seed=(1, 2, 3, 4))


def finish(engine, simulate):
    assert loop.run(engine, Runner(simulate, 1), TotalProgress(False))
    return engine.method.taken


def through_json(content):
    return json.loads(json.dumps(content))


# Named measures

MEASURED = together(np.array([2, 0]), np.array([3, 5]), MEANS, measures=("wait", "cost"))


def measures(alternative, x, n, rng):
    """Each output spells its measure, its alternative and its site, one digit each."""
    digits = 10 * "abc".index(alternative) + (x["site"] == "street")
    return {"note": ["ignored"] * n, "cost": np.full(n, 200 + digits), "wait": [100 + digits] * n}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_the_reducer_gets_every_alternatives_first_measure_and_then_its_second(kind):
    rows = finish(start(MEASURED), lambda *call: kind(measures(*call)))[0]
    assert rows.tolist() == [[3, 120, 100, 220, 200], [5, 121, 101, 221, 201]]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda y: {"wait": y["wait"]}, "no measure 'cost' for alternative 'a' .*It has 'wait'"),
        (lambda y: pd.DataFrame(y)[["note", "cost"]], "no measure 'wait' .*It has 'note', 'cost'"),
        (lambda y: y["cost"], "not named measures, for alternative 'a' .*outputs of 'wait', 'cost'"),
        (lambda y: y | {"cost": y["note"]}, "real numbers, as the measure 'cost', for alternative 'a'"),
        (lambda y: y | {"cost": 1.0}, "one number, .*n = 3, as the measure 'cost', for alternative 'a'"),
        (
            lambda y: y | {"cost": [1, np.nan, 1]},
            r"NaN \(1 of 3 .* as the measure 'cost', for alternative 'a'",
        ),
        (
            lambda y: y | {"wait": [1, np.inf, 1]},
            r"inf \(1 of 3 .* as the measure 'wait', for alternative 'a'",
        ),
    ],
)
def test_a_missing_or_bad_measure_is_named(spoil, words):
    def simulate(alternative, *rest):
        outputs = measures(alternative, *rest)
        return spoil(outputs) if alternative == "a" else outputs

    with pytest.raises(ValueError, match=words):
        finish(start(MEASURED), simulate)


# Saving


class Scaled(Reducer):
    """The row is n, and each series' total times a factor."""

    name = "scaled, for a test"

    def __init__(self, factor):
        self.factor = factor

    def parameters(self):
        return {"factor": self.factor}

    def reduce(self, outputs):
        counts = np.full(len(outputs), outputs.shape[2])
        return np.column_stack([counts, self.factor * outputs.sum(axis=2)])

    def merge(self, earlier, later):
        return earlier + later

    def floors(self, series):
        return [-np.inf] * series


def test_a_round_survives_saving():
    round_ = Round(
        alternatives=np.array([[2, 0], [1, NOBODY]]),
        points=np.array([1, 0]),
        n=np.array([7, 4]),
        reducer=Scaled(0.1),
        paired=True,
        first=np.array([0, 5]),
        individuals=np.array([[1.0], [0.0]]),
        measures=("wait", "cost"),
        decisions={"stake": [0.5]},
        last=True,
        length=4,
        title="A toy",
    )
    copy = Round.from_dict(through_json(round_.to_dict()))
    for name in Round.__dataclass_fields__.keys() - {"reducer"}:
        np.testing.assert_equal(getattr(copy, name), getattr(round_, name))

    def simulate(alternative, x, n, rng):
        return {"wait": rng.random(n), "cost": rng.random(n) + (x["site"] == "mall")}

    np.testing.assert_equal(finish(start(copy), simulate), finish(start(round_), simulate))


def test_the_empty_last_round_survives_saving():
    copy = Round.from_dict(through_json(stop({"why": "done"}).to_dict()))
    assert (copy.last, copy.decisions, len(copy.n)) == (True, {"why": "done"}, 0)


def two_rounds(first_length, second_length):
    sizes = np.array([40, 21])
    return [together(np.arange(3), sizes, MOMENTS, length=length) for length in (first_length, second_length)]


def noting(sizes):
    def simulate(alternative, x, n, rng):
        sizes.append(n)
        return rng.normal("abc".index(alternative), 1, n)

    return simulate


@pytest.mark.parametrize("seed", range(10))
def test_a_checkpoint_goes_on_under_another_block_length_with_blocks_waiting(seed):
    """The unfinished round keeps the length that it began with. The next takes the new one."""
    before = []
    engine = start(*two_rounds(8, 8))
    _, *later_blocks = blocks(engine, jobs=2)
    for position in np.random.default_rng(seed).permutation(len(later_blocks))[:5]:
        for result in run_block(noting(before), later_blocks[position]):
            engine.tell(result)
    assert engine.ask().waiting

    after = []
    resumed = start(*two_rounds(32, 32))
    resumed.restore(through_json(engine.to_dict()))
    rows = finish(resumed, noting(after))
    assert sum(before) + sum(after) == resumed.samples == 2 * 3 * 61
    assert max(after) == 32
    np.testing.assert_equal(rows, finish(start(*two_rounds(8, 32)), noting([])))
