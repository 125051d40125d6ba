"""Run many trials in blocks: shared random numbers, threads, progress, and a cache to resume from."""

import contextlib
import hashlib
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import joblib
import numba
import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from rsc import _validation
from rsc._validation import Seed, finite, generator, whole_number
from rsc.bayes._belief import Belief, root_of
from rsc.bayes._kernels import compiler, trials
from rsc.bayes._kernels.arrays import Floats, Record, workspace
from rsc.bayes._model import Model, contexts_of, draw_arrivals, expand, layout_of
from rsc.bayes._rules import FEVI, Rule, encode
from rsc.files import storage

BLOCK = 50  # replications that are drawn, run and cached together
Arrays = dict[str, Floats]

# What turns a block's inputs into its results. It is read on import, so that it is the code that runs even
# if a file is edited later.
_PROGRAM = np.__version__, numba.__version__, compiler.SOURCE, compiler.source_digest("rsc.bayes")


class Plan:
    """Everything about a set of replications except the rules."""

    def __init__(
        self,
        model: Model,
        truth: Belief | ArrayLike | None,
        horizon: int,
        replications: int,
        delay: int,
        sizes: ArrayLike | None,
        rng: Seed,
    ) -> None:
        self.model, self.layout = model, layout_of(model)  # which refuses anything but a Model
        self.horizon = horizon = whole_number("horizon", horizon, 1)
        chosen = np.arange(horizon + 1) if sizes is None else np.unique(finite("sizes", sizes))
        if len(chosen) == 0 or chosen[0] < 0 or chosen[-1] > horizon or (chosen % 1).any():
            raise ValueError(f"sizes must be whole numbers from 0 to the horizon, {horizon}")
        self.sizes = chosen.astype(np.int64)
        truth = model.prior if truth is None else truth
        self.truth = truth if isinstance(truth, Belief) else Belief(finite("truth", truth).ravel(), 0)
        if (p := len(self.truth.mean)) != len(model.terms):
            raise ValueError(f"truth has {p} coefficients, but the model has {len(model.terms)}")
        self.replications = whole_number("replications", replications, 2)
        self.delay = whole_number("delay", delay, 0)
        self.seed = int(generator(rng).integers(2**63))


def run(
    plan: Plan,
    teams: Mapping[str, list[Rule]],
    summarize: Callable[[Record], Arrays],
    *,
    workers: int,
    progress: bool,
    cache: storage.FilePath | None,
) -> dict[str, Arrays]:
    """Run each team: a rule that allocates, then any that shadow it.

    Returns, for each team, what `summarize` keeps of the blocks, together with "truth" and "seconds".
    """
    model, threads = plan.model, _validation.workers(workers)
    codes = {
        name: np.array([encode(rule, pending=plan.delay > 0) for rule in team])
        for name, team in teams.items()
    }
    bins = {name: team[0].bins if isinstance(team[0], FEVI) else None for name, team in teams.items()}
    populations = {name: contexts_of(model, bins[name]) for name in teams}
    judged_on, prior = contexts_of(model, None), (model.prior.mean, root_of(model.prior))

    def simulate(name: str, data: tuple[Floats, ...], entropy: list[int]) -> Arrays:
        """Run one block under one team, and time it in CPU seconds."""
        record = _record(plan, len(data[0]), len(codes[name]))
        before = plan.layout, populations[name], judged_on, codes[name], plan.delay, *prior
        rng = np.random.Generator(np.random.SFC64(entropy))
        after = plan.sizes, rng, workspace(plan.layout, populations[name]), record
        trials.run_trials(*before, *(array[:0] for array in data), *after)  # compile off the clock
        start = time.thread_time()
        trials.run_trials(*before, *data, *after)
        return {"seconds": np.array([time.thread_time() - start]), **summarize(record)}

    def run_block(block: int) -> dict[str, Arrays]:
        n = min(BLOCK, plan.replications - block * BLOCK)
        streams = np.random.default_rng([plan.seed, block]).spawn(3)
        truth = plan.truth.sample(n, rng=streams[0])
        arrivals = draw_arrivals(model, n * plan.horizon, streams[1])
        features = expand(model, arrivals, None).reshape(n, plan.horizon, -1)
        noise = streams[2].normal(0, np.sqrt(model.noise_variance), (n, plan.horizon))
        results = {}
        for name, team in teams.items():
            # A rule's stream depends on the rule alone, so its results do not depend on the company it keeps.
            entropy = [plan.seed, block, plan.delay, _number_of(repr(team))]
            seen = expand(model, arrivals, bins[name]).reshape(features.shape) if bins[name] else features
            data = truth, features, seen, noise
            inputs = plan.layout, populations[name], judged_on, prior, plan.sizes, data, entropy, summarize
            results[name] = {**_cached(cache, inputs, partial(simulate, name, data, entropy)), "truth": truth}
        return results

    n_blocks = -(-plan.replications // BLOCK)
    pool = joblib.Parallel(n_jobs=threads, backend="threading", return_as="generator")
    jobs = pool(joblib.delayed(run_block)(block) for block in range(n_blocks))
    blocks = list(
        tqdm(jobs, total=n_blocks, disable=not progress, unit="block", desc=f"{len(teams)} rule(s)")
    )
    return {
        name: {key: np.concatenate([block[name][key] for block in blocks]) for key in blocks[0][name]}
        for name in teams
    }


def _record(plan: Plan, n: int, rules: int) -> Record:
    p, k, horizon = len(plan.model.terms), len(plan.model.alternatives), plan.horizon
    return Record(
        cost=np.empty((n, len(plan.sizes))),
        final=np.empty((n, p)),
        arms=np.empty((n, horizon, rules), np.int64),
        scores=np.empty((n, horizon if rules > 1 else 0, k)),
        means=np.empty((horizon + 1, p)),
        sigmas=np.empty((horizon + 1, p)),
        roots=np.empty((2, p, p)),
    )


def _number_of(text: str) -> int:
    return int(hashlib.sha256(repr(text).encode()).hexdigest()[:32], 16)


def _cached(folder: storage.FilePath | None, inputs: object, work: Callable[[], Arrays]) -> Arrays:
    """Return what `work` gives, unless the folder has it from the same inputs and the same program."""
    if folder is None:
        return work()
    path = Path(folder, f"{joblib.hash((_PROGRAM, inputs), 'sha1')}.json")
    with contextlib.suppress(OSError, ValueError):  # it is missing or damaged
        return storage.read(path, "block", 1, lambda kept: {k: finite(k, v) for k, v in kept["run"].items()})
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    result = work()
    storage.write(path, "block", 1, {"run": {key: values.tolist() for key, values in result.items()}})
    return result
