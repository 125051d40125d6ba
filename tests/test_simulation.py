"""Workers: processes, threads and a Dask cluster all give the policy of one process."""

import hashlib
import json
import os
import random
import threading
import time
import warnings
from collections import Counter
from dataclasses import replace

import hypothesis
import joblib
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import stats

import rsc
from rsc.engine.blocks import blocks
from rsc.engine.reducers import MEANS
from rsc.engine.rounds import separately

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})


def select(simulate, **options):
    return rsc.select(simulate, ["a", "b"], {"x": [0, 1]}, LINE, delta=0.2, n0=10, h=3, rng=1, **options)


def logging_simulator(folder):
    """A closure, which like a function in a notebook cannot be imported by a worker."""

    def simulate(alternative, x, n, rng):
        name = f"{rng.integers(2**62)}"
        if alternative == "b" and n > 10 and (folder / "broken").exists():
            raise KeyError("no license")
        with (folder / "calls").open("a") as log:
            log.write(f"{name} {os.getpid()}\n")
        return rng.normal(x["x"], 2, n)

    return simulate


def calls(folder):
    lines = [line.split() for line in (folder / "calls").read_text().splitlines()]
    (folder / "calls").unlink()
    return Counter(name for name, _ in lines), {int(process) for _, process in lines}


def test_processes_give_the_same_bits(tmp_path):
    simulate = logging_simulator(tmp_path)
    alone, (streams, processes) = select(simulate), calls(tmp_path)
    assert processes == {os.getpid()}
    assert select(simulate, workers=2) == alone
    shared_streams, processes = calls(tmp_path)
    assert shared_streams == streams and os.getpid() not in processes


def test_an_error_on_a_worker_loses_no_finished_block(tmp_path, rechecks):
    simulate, path = logging_simulator(tmp_path), tmp_path / "run.json"
    alone, (streams, _) = select(simulate), calls(tmp_path)
    (tmp_path / "broken").touch()
    with pytest.raises(KeyError, match="no license") as caught:
        select(simulate, workers=2, checkpoint=path)
    notes = "\n".join(caught.value.__notes__)
    assert "alternative 'b' at design point" in notes and "in simulate" in notes
    (tmp_path / "broken").unlink()
    assert select(simulate, checkpoint=path) == alone
    made = calls(tmp_path)[0]
    assert set(made) == set(streams) and (made - streams).total() == rechecks.calls


def test_an_error_that_cannot_travel_keeps_its_words():
    def simulate(alternative, x, n, rng):
        class SolverError(Exception):
            def __init__(self, code, step):
                super().__init__(f"code {code} at step {step}")

        raise SolverError(3, 7)

    with pytest.raises(RuntimeError, match="(?s)SolverError: code 3 at step 7.*design point"):
        select(simulate, workers=2)


def test_blocks_that_overtake_a_failed_one_are_saved(tmp_path, rechecks):
    path, lock, begun, finished = tmp_path / "run.json", threading.Lock(), [], []

    def steady(alternative, x, n, rng):
        finished.append(n)
        return rng.normal(x["x"], 2, n)

    def first_block_fails_late(alternative, x, n, rng):
        with lock:
            begun.append(n)
            is_first = len(begun) == 5
        while is_first and len(finished) < 12:
            time.sleep(0.001)
        if is_first:
            raise OSError
        return steady(alternative, x, n, rng)

    with joblib.parallel_config(backend="threading", n_jobs=2), pytest.raises(OSError):
        select(first_block_fails_late, checkpoint=path)
    assert rsc.Experiment.load(path)._state.engine.ask().waiting
    resumed = select(steady, checkpoint=path)
    assert sum(finished) - rechecks.runs == resumed.total_samples
    assert resumed == select(steady)


def test_a_backend_that_cannot_stream_results_is_named():
    with (
        joblib.parallel_config(backend="multiprocessing"),
        pytest.raises(ValueError, match="Multiprocessing"),
    ):
        select(lambda *arguments: pytest.fail("the simulator was called"), workers=2)


def test_one_costly_point_is_split_so_that_work_balances():
    sizes = []

    def simulate(alternative, x, n, rng):
        sizes.append(n)
        return rng.normal(0, 30 if (alternative, x["x"]) == ("a", 1) else 1, n)

    total = select(simulate).total_samples
    assert max(sizes) <= total / 64 and len(sizes) < 140


def test_a_dask_cluster(tmp_path, rechecks):
    distributed = pytest.importorskip("distributed")
    simulate = logging_simulator(tmp_path)
    alone, (streams, _) = select(simulate), calls(tmp_path)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert select(simulate) == alone
        shared_streams, processes = calls(tmp_path)
        assert shared_streams == streams and processes <= set(client.run(os.getpid).values())

        (tmp_path / "broken").touch()
        with pytest.raises(KeyError, match="no license"):
            select(simulate, workers=2, checkpoint=tmp_path / "run.json")
        (tmp_path / "broken").unlink()
        assert select(simulate, workers=2, checkpoint=tmp_path / "run.json") == alone
        made, processes = calls(tmp_path)
        assert set(made) == set(streams) and (made - streams).total() == rechecks.calls
        assert os.getpid() not in processes

        settings = {"alternatives": ["a", "b"], "covariates": LINE, "delta": 4, "alpha": 0.3, "rng": 1}
        settings["bounds"] = (-15, 15)
        shared = rsc.learn(simulate, **settings), rsc.audit(alone, simulate, **settings)
        assert calls(tmp_path)[1] <= set(client.run(os.getpid).values())
    assert shared == (rsc.learn(simulate, **settings), rsc.audit(alone, simulate, **settings))


def test_a_globally_seeded_model_on_dasks_threads(tmp_path):
    """Neither another run nor Dask's own heartbeats may draw between a run's seeding and its draws."""
    distributed = pytest.importorskip("distributed")

    def model(pause):
        def run(alternative, x, seed):
            random.seed(seed)
            time.sleep(pause)
            return random.gauss(x["x"], 0.01)

        return rsc.per_run(run)

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.Client(n_workers=1, threads_per_worker=2, **local),
        joblib.parallel_config(backend="dask"),
    ):
        shared = select(model(0.04))
    assert shared == select(model(0))


def test_naming_a_backend_of_processes_is_enough_to_use_it(tmp_path):
    simulate = logging_simulator(tmp_path)
    for options, spread in [({"n_jobs": 1}, False), ({}, joblib.cpu_count() > 1)]:
        with joblib.parallel_config(backend="loky", **options):
            select(simulate)
        assert (os.getpid() not in calls(tmp_path)[1]) == spread


def test_a_simulator_may_write_to_a_large_array_of_its_own():
    scratch = np.zeros(300_000)

    def simulate(alternative, x, n, rng):
        scratch[:n] = rng.normal(size=n)
        return scratch[:n] + x["x"]

    assert select(simulate, workers=2) == select(simulate)


def test_a_simulator_that_cannot_be_sent_is_told_why():
    lock = threading.Lock()

    def simulate(alternative, x, n, rng):
        with lock:
            return rng.normal(size=n)

    with pytest.raises(
        ValueError, match="simulator cannot be sent to the workers: .*lock.*Create that inside"
    ):
        select(simulate, workers=2)


def many(simulate, procedure="ts", **options):
    """Start a run of so many small requests that they share blocks."""
    experiment = rsc.Experiment(
        range(150), {"x": [0, 1]}, LINE, delta=1, n0=5, h=3, procedure=procedure, rng=1
    )
    try:
        experiment.run(simulate, **options)
    except (KeyboardInterrupt, ValueError) as error:
        return experiment, error
    return experiment, None


def plain(alternative, x, n, rng):
    return rng.normal(alternative * x["x"], 2, n)


@pytest.mark.parametrize("patience", [0, 1e-4, 60])
@pytest.mark.parametrize("procedure", ["ts", "ts+"])
def test_sharing_blocks_changes_no_bit(monkeypatch, tmp_path, procedure, patience):
    monkeypatch.setattr("rsc.engine.runner._PATIENCE", patience)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        singly = many(plain, procedure)[0]
    for experiment, name in ((singly, "singly"), (many(plain, procedure)[0], "shared")):
        experiment.save(tmp_path / name)
    first, second = (json.loads((tmp_path / name).read_bytes()) for name in ("singly", "shared"))
    assert first | {"told": None} == second | {"told": None} and singly.done  # each study has its own name


@pytest.mark.parametrize(("count", "kind"), [(4, np.uint64), (3, np.uint64), (624, np.uint32)])
def test_every_call_is_seeded_by_the_hash_of_its_place(count, kind):
    seeds = {}

    def simulate(alternative, x, n, rng):
        seeds[alternative, x["x"]] = rng.bit_generator.seed_seq.generate_state(count, kind)
        return plain(alternative, x, n, rng)

    root = many(simulate, stages=1)[0]._state.engine.seed
    assert len(seeds) == 300
    for place, words in seeds.items():
        key = np.array(root, "<u4").tobytes() + np.array([1, *place, 0], "<u8").tobytes()
        found = b"".join(word.to_bytes(words.itemsize, "little") for word in words.tolist())
        assert words.dtype == kind and found == hashlib.shake_128(key).digest(count * words.itemsize)


@pytest.mark.parametrize("fault", ["interrupt", "NaN", "text"])
def test_a_fault_within_a_shared_block_is_named_and_keeps_the_calls_before_it(fault):
    def simulate(alternative, x, n, rng):
        if (alternative, x["x"]) != (70, 1):
            return plain(alternative, x, n, rng)
        if fault == "interrupt":
            raise KeyboardInterrupt
        return np.full(n, np.nan) if fault == "NaN" else ["text"] * n

    experiment, error = many(simulate)
    assert fault == "interrupt" or "alternative 70 at design point 1 (x=1), in stage 1" in str(error)
    assert experiment.samples == 141 * 5
    experiment.run(plain)
    assert experiment.policy() == many(plain)[0].policy()


@pytest.mark.parametrize("fault", ["interrupt", "NaN", "long"])
def test_a_fault_among_requests_of_unequal_sizes_names_its_own_size(fault):
    sizes = []

    def simulate(alternative, x, n, rng):
        sizes.append(n)
        if (alternative, x["x"]) != (70, 1) or len(sizes) <= 300:
            return plain(alternative, x, n, rng)
        sizes[:] = [n, sum(sizes) - n]
        if fault == "interrupt":
            raise KeyboardInterrupt
        return np.r_[np.nan, np.zeros(n - 1)] if fault == "NaN" else np.zeros(n + 1)

    experiment, error = many(simulate, "ts+")
    words = {"NaN": f"(1 of {sizes[0]} outputs are not finite)", "long": f"length n = {sizes[0]},"}
    assert fault == "interrupt" or f"{words[fault]} for alternative 70 at design point 1" in str(error)
    assert experiment.samples == sizes[1]
    experiment.run(plain)
    assert experiment.policy() == many(plain, "ts+")[0].policy()


@hypothesis.settings(derandomize=True, deadline=None, max_examples=60)
@hypothesis.given(
    st.lists(st.sampled_from([0, 1, 7, 600, 40_000, 2**16, 70_000]), min_size=1, max_size=40),
    st.integers(1, 30),
)
def test_shared_blocks_hold_each_replication_once_and_stay_small(sizes, copies):
    sizes = np.repeat(sizes, copies)
    experiment = rsc.Experiment([0, 1], None, rsc.Covariates(), delta=1, h=3, rng=1)
    engine, covered = experiment._state.engine, np.zeros_like(sizes)
    engine.tallies.clear()
    engine.resume(replace(separately(sizes[None], MEANS), points=0 * sizes))
    for block in blocks(engine, jobs=1) if sizes.any() else ():
        assert len(block.parts) <= 128 and sum(part.n for part in block.parts) <= 3 * 2**16
        for part in block.parts:
            assert covered[part.request] == part.start and 0 < part.n <= 2**16
            covered[part.request] += part.n
    assert covered.tolist() == sizes.tolist()


def test_a_warning_made_an_error_stops_a_shared_block(monkeypatch):
    monkeypatch.setattr("rsc.engine.runner._PATIENCE", 0)  # as for a slow simulator
    later = []

    def simulate(alternative, x, n, rng):
        if n == 10:
            return rng.normal(0, 5 if alternative else 0.01, n)
        later.append(n)
        return rng.normal(size=n).cumsum()

    design = {"x": np.linspace(0, 1, 100)}
    with warnings.catch_warnings(action="error"), pytest.raises(rsc.RunWarning, match="correlated") as caught:
        rsc.select(simulate, range(3), design, LINE, delta=1, n0=10, h=3, procedure="ts", rng=1)
    assert len(later) < 5 and caught.value.experiment.samples == 3000 + sum(later)


@pytest.mark.parametrize("recorded", [False, True])
def test_an_error_in_a_shared_block_on_a_worker_keeps_the_calls_before_it(tmp_path, recorded):
    sizes = []

    def simulate(alternative, x, n, rng):
        if (alternative, x["x"]) == (70, 1):
            raise ValueError("no license")
        sizes.append(n)
        return plain(alternative, x, n, rng)

    experiment = rsc.Experiment(range(400), {"x": [0, 1]}, LINE, delta=1, n0=5, h=3, rng=1)
    with joblib.parallel_config(backend="threading", n_jobs=2), pytest.raises(ValueError, match="license"):
        experiment.run(simulate, checkpoint=tmp_path / "run.json" if recorded else None)
    assert 141 * 5 <= experiment.samples == sum(sizes) < 4000
