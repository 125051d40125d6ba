"""Blocks of runs: calling the user's simulator, checking what it returns, and keeping only a summary."""

import contextvars
import reprlib
from collections.abc import Callable, Collection, Iterator, Sequence
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator
from numpy.typing import ArrayLike

from rsc._run.excerpts import Excerpt
from rsc._validation import Label

Simulator = Callable[[Any, dict[str, Any], int, np.random.Generator], ArrayLike]
Place = tuple[int, int, int]  # the stage, the request's position in it, and its replications before the block

# A copy of this context silences numpy's warnings of overflow, in a twentieth of the time of np.errstate.
_QUIET = contextvars.Context()
_QUIET.run(np.seterr, all="ignore")
_ARRAY, _FLOAT = np.ndarray, np.dtype(float)
_ADAPT = (
    ". It must return one number for each of n runs. If your model does one run a call, or gives several "
    "measures, write it as run(alternative, x, seed) and pass rsc.per_run(run, measure=...)"
)


class Block(NamedTuple):
    """n replications of one request, or of several in a row. The lists have an entry for each call."""

    place: Place
    alternatives: list[Label]
    points: Sequence[int | None]  # None for an individual who is not in a design
    individuals: list[dict[str, Label]]
    sources: list[Any]  # of the random streams
    width: int  # the calls of one request
    n: int
    summarize: Callable[[np.ndarray], np.ndarray]  # from (requests, width, n) outputs to a row for each
    watched: Collection[int]  # the requests of which to keep an excerpt


class Result(NamedTuple):
    """What is kept of a block, or of some of its requests."""

    place: Place
    rows: np.ndarray
    excerpts: dict[int, Excerpt]  # by request
    outputs: int
    seconds: float


def run(simulate: Simulator, block: Block, patience: float = inf) -> Iterator[Result]:
    """Make the calls, and hand on the finished requests whenever they have waited `patience` seconds.

    The inner loop is most of the library's cost when the simulator is quick.
    """
    (stage, index, start), alternatives, _, individuals, sources, width, n, summarize, watched = block
    calls = zip(alternatives, map(dict.copy, individuals), map(Generator, map(PCG64, sources)), strict=True)
    outputs, shape, done = np.empty((len(sources), n)), (n,), 0
    requests = outputs.reshape(-1, width, n)
    while done < len(sources):
        first, due = done // width, (began := perf_counter()) + patience
        try:
            for alternative, x, rng in calls:
                try:
                    values: Any = simulate(alternative, x, n, rng)
                    if type(values) is not _ARRAY and isinstance(values, Iterator):
                        values = list(values)
                except Exception as error:
                    error.add_note(f"The simulator raised this {_where(block, done)}")
                    raise
                if type(values) is not _ARRAY or values.dtype is not _FLOAT or values.shape != shape:
                    values = _as_outputs(values, block, done)
                outputs[done] = values
                done += 1
                if perf_counter() >= due and not done % width:
                    break
        finally:  # after an error too, so that no finished request is lost
            if first < done // width:
                took, quiet = perf_counter() - began, _QUIET.copy().run
                finite = np.isfinite(rows := quiet(summarize, requests[first : done // width]))
                if failed := 0 in finite.tobytes():  # in a third of the time of finite.all()
                    rows = rows[: np.argwhere(~finite)[0, 0]]
                if sound := range(index + first, index + first + len(rows)):
                    excerpts = {i: quiet(Excerpt.of, requests[i - index]) for i in watched if i in sound}
                    yield Result((stage, sound.start, start), rows, excerpts, len(rows) * width * n, took)
                if failed:
                    raise _not_finite(outputs, block, (first + len(rows)) * width)


def _not_finite(outputs: np.ndarray, block: Block, first: int) -> ValueError:
    culprit = first + int(np.abs(outputs[first : first + block.width]).max(axis=1).argmax())  # or a NaN
    values = outputs[culprit]
    if not len(bad := values[~np.isfinite(values)]):
        return _fault(f"outputs as large as {np.abs(values).max():.3g}, which overflow,", block, culprit)
    found = "NaN" if np.isnan(bad[0]) else bad[0]
    return _fault(f"{found} ({len(bad):,} of {block.n:,} outputs are not finite)", block, culprit)


def _as_outputs(returned: Any, block: Block, call: int) -> np.ndarray:
    try:
        values = np.asarray(returned)
        is_text = values.dtype == object and any(isinstance(value, str | bytes) for value in values.flat)
        outputs = (
            None if returned is None or is_text or values.dtype.kind not in "biufO" else values.astype(float)
        )
    except (OverflowError, TypeError, ValueError):
        outputs = None
    if outputs is None:
        raise _fault(f"{reprlib.repr(returned)}, not an array of real numbers,", block, call, _ADAPT)
    if outputs.size != block.n or outputs.squeeze().ndim > 1:
        found = {0: "one number", 1: f"{outputs.size:,} outputs"}.get(
            outputs.ndim, f"the shape {outputs.shape}"
        )
        raise _fault(f"{found}, not an array of length n = {block.n:,},", block, call, _ADAPT)
    if np.ma.is_masked(returned):
        outputs[np.ma.getmaskarray(returned)] = np.nan
    return outputs.ravel()


def point_name(point: int | None, x: dict[str, Label]) -> str:
    values = [f"{name}={value!r}" for name, value in x.items()]
    listed = f" ({', '.join(values[:8])}{', ...' * (len(values) > 8)})" if values else ""
    return f"the individual{listed}" if point is None else f"design point {point}{listed}"


def _where(block: Block, call: int) -> str:
    stage = "" if (point := block.points[call]) is None else f", in stage {block.place[0]}"
    return (
        f"for alternative {block.alternatives[call]!r} at {point_name(point, block.individuals[call])}{stage}"
    )


def _fault(what: str, block: Block, call: int, advice: str = "") -> ValueError:
    return ValueError(f"the simulator returned {what} {_where(block, call)}{advice}")
