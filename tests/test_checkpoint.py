"""A run that is stopped goes on where it was, to the same policy."""

import itertools
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import rsc
from rsc.engine import checkpoints

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
SETTINGS = {"alternatives": ["a", "b"], "design": {"x": [0, 1]}, "covariates": LINE, "delta": 0.2, "n0": 10}


class Simulator:
    """Notes each call that it finishes by the first number of its stream, and can be made to stop."""

    def __init__(self, stop_after=None, error=RuntimeError):
        self.calls, self.stop_after, self.error = [], stop_after, error

    def __call__(self, alternative, x, n, rng):
        if len(self.calls) == self.stop_after:
            raise self.error("stopped")
        self.calls.append(rng.random())
        return rng.normal(x["x"], 2, n)


def select(simulate, **options):
    return rsc.select(simulate, **SETTINGS | {"rng": 1} | options)


@pytest.fixture(scope="module")
def unbroken():
    simulate = Simulator()
    return select(simulate), simulate.calls


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("stop_after", [0, 3, 4, 25])
def test_resuming_after_an_exception(path, unbroken, rechecks, stop_after, error):
    before, after = Simulator(stop_after, error), Simulator()
    with pytest.raises(error):
        select(before, checkpoint=path)
    assert list(path.parent.iterdir()) == [path]
    assert (select(after, checkpoint=str(path)), before.calls + after.calls[rechecks.calls :]) == unbroken
    rechecks.calls = 0
    last = Simulator()
    assert select(last, checkpoint=path) == unbroken[0]
    assert len(last.calls) == rechecks.calls


KILLED = """
import sys, time
from scipy import stats
import rsc

rsc.engine.checkpoints._REWRITE_SECONDS = float(sys.argv[2])
calls = 0

def simulate(alternative, x, n, rng):
    global calls
    if calls == 25:
        print("busy", flush=True)
        time.sleep(600)
    calls += 1
    rng.random()
    return rng.normal(x["x"], 2, n)

line = rsc.Covariates({"x": stats.uniform(0, 1)})
rsc.select(simulate, ["a", "b"], {"x": [0, 1]}, line, delta=0.2, n0=10, rng=1, checkpoint=sys.argv[1])
"""


@pytest.mark.parametrize("rewrite_seconds", [checkpoints._REWRITE_SECONDS, 0])
def test_resuming_after_a_real_kill(path, unbroken, rechecks, rewrite_seconds):
    command = [sys.executable, "-c", KILLED, path, str(rewrite_seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        said = process.stdout.readline()
        process.kill()
    assert said == "busy\n"
    assert sys.platform == "win32" or process.returncode == -signal.SIGKILL
    with path.with_name("run.json.journal").open("a") as journal:
        journal.write("[2, 3, 0, [32, 0.12")  # as if the kill had come in the middle of a line
    assert rsc.Experiment.load(path).stage == 2
    after = Simulator()
    assert select(after, checkpoint=path) == unbroken[0]
    assert after.calls[rechecks.calls :] == unbroken[1][25:]
    assert list(path.parent.iterdir()) == [path]


def test_another_runs_journal_is_ignored(path):
    rsc.Experiment(**SETTINGS).save(path)
    line = "[1, 0, 0, [10, 5.0, 1.0, 0.0, 1.0], null, null]\n"
    path.with_name("run.json.journal").write_text('{"sha256": "0"}\n' + line)
    assert rsc.Experiment.load(path).samples == 0


def test_no_seed_means_the_saved_one(path, unbroken):
    with pytest.raises(RuntimeError):
        select(Simulator(9), checkpoint=path)
    assert select(Simulator(), checkpoint=path, rng=None) == unbroken[0]


def test_a_refused_budget_can_be_raised(path, unbroken, rechecks):
    simulate = Simulator()
    with pytest.raises(rsc.BudgetExceeded, match="run.json: call again"):
        select(simulate, checkpoint=path, max_samples=100)
    assert rsc.Experiment.load(path).total_samples == unbroken[0].total_samples
    after = Simulator()
    assert select(after, checkpoint=path, max_samples=1e6) == unbroken[0]
    assert simulate.calls + after.calls[rechecks.calls :] == unbroken[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delta": 0.3}, "delta is 0.3 here, but 0.2 there"),
        ({"alpha": 0.1}, "alpha is 0.1"),
        ({"n0": 11}, "n0 is 11"),
        ({"procedure": "ts"}, "procedure is 'ts'"),
        ({"target": "worst"}, "target is 'worst'"),
        ({"minimize": True}, "minimize is True"),
        ({"h": 2}, "h is 2 here"),
        ({"rng": 2}, "rng gives other"),
        ({"alternatives": ["b", "a"]}, "entry 0 of alternatives is 'b'"),
        ({"alternatives": ["a", "b", "c"]}, "alternatives has 3"),
        ({"design": {"x": [0, 0.9]}}, "entry 1 of design"),
        ({"covariates": rsc.Covariates({"x": stats.uniform(0, 2)})}, "of covariates"),
        ({"covariates": rsc.Covariates({"x": stats.beta(2, 2)})}, "the covariates' distribution differs"),
        ({"covariates": rsc.Covariates({"x": stats.uniform(0, 1)}, basis=["x**2"])}, "basis is"),
    ],
)
def test_other_settings_are_refused_by_name(path, change, words):
    with pytest.raises(RuntimeError):
        select(Simulator(2), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings: .*{words}"):
        select(Simulator(0), checkpoint=path, **change)
    assert path.read_bytes() == saved


@pytest.mark.parametrize("content", ["my notes", json.dumps({"format": "rsc.policy", "version": 1})])
def test_another_file_is_not_overwritten(path, content):
    path.write_text(content)
    with pytest.raises(ValueError, match="run.json is"):
        select(Simulator(0), checkpoint=path)
    assert path.read_text() == content


def test_a_missing_folder_is_found_before_any_simulation(path):
    with pytest.raises(FileNotFoundError, match="folder"):
        select(Simulator(0), checkpoint=path / "run.json")


def test_a_simulator_may_change_the_working_folder(path, monkeypatch):
    (path.parent / "model").mkdir()
    monkeypatch.chdir(path.parent)
    select(lambda a, x, n, rng: monkeypatch.chdir(path.parent / "model") or [0] * n, checkpoint=path.name)
    assert rsc.Experiment.load(path).done and not list((path.parent / "model").iterdir())


def test_neither_memory_nor_file_loses_outputs_to_the_other(path, unbroken, rechecks):
    ahead = rsc.Experiment(**SETTINGS)
    with pytest.raises(RuntimeError):
        ahead.run(Simulator(2), rng=1, checkpoint=path)
    ahead.run(Simulator(), stages=1)
    after = Simulator()
    ahead.run(after, checkpoint=path)
    assert (ahead.policy(), after.calls[rechecks.calls :]) == (unbroken[0], unbroken[1][4:])

    other = rsc.Experiment(**SETTINGS)
    other.run(Simulator(), stages=1, rng=2)
    with pytest.raises(ValueError, match="holds other outputs"):
        other.run(Simulator(0), checkpoint=path)


def hold(monkeypatch, refused):
    """Refuse the renames whose numbers are in `refused`, as Windows does while a file is open elsewhere."""
    rename, attempts = Path.replace, itertools.count()

    def replace(draft, target):
        if next(attempts) in refused:
            raise PermissionError(13, "Access is denied")
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("rsc.files.atomic._PAUSES", (0, 0))


@pytest.mark.filterwarnings("error:the checkpoint")
def test_a_rename_that_is_refused_for_a_moment_is_tried_again(path, unbroken, monkeypatch):
    hold(monkeypatch, {0, 2, 3})
    assert select(Simulator(), checkpoint=path) == unbroken[0]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("refused", "files"), [(range(3, 30), 1), (range(3, 10**6), 2)])
def test_a_rewrite_that_fails_loses_nothing(path, unbroken, monkeypatch, refused, files):
    monkeypatch.setattr(checkpoints, "_REWRITE_SECONDS", -1)
    hold(monkeypatch, refused)
    with pytest.warns(rsc.RunWarning, match="could not be rewritten .Access is denied.*run.json.journal"):
        assert select(Simulator(), checkpoint=path) == unbroken[0]
    assert len(list(path.parent.iterdir())) == files
    assert rsc.Experiment.load(path).policy() == unbroken[0]


def test_a_last_rewrite_that_fails_does_not_hide_the_simulators_error(path, unbroken, rechecks, monkeypatch):
    hold(monkeypatch, range(1, 4))
    before, after = Simulator(25), Simulator()
    with pytest.warns(rsc.RunWarning, match="rewritten"), pytest.raises(RuntimeError, match="stopped"):
        select(before, checkpoint=path)
    assert (select(after, checkpoint=path), before.calls + after.calls[rechecks.calls :]) == unbroken
