"""Blocks of runs: calling the user's simulator, checking what it returns, and keeping only a summary."""

import contextvars
import reprlib
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate, groupby
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator
from numpy.typing import ArrayLike

from rsc._validation import Label
from rsc.engine.reducers import Summarizer
from rsc.engine.samples import OutputSample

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
    """A part of one request, or several whole ones in a row. The lists have an entry for each call."""

    place: Place
    alternatives: list[Label]
    points: Sequence[int | None]  # None for an individual who is not in a design
    individuals: list[dict[str, Label]]
    sources: list[Any]  # of the random streams
    width: int  # the calls of one request
    sizes: list[int]  # which may differ only if the width is 1
    summarize: Summarizer
    watched: Collection[int]  # the requests of which to keep an excerpt


class Result(NamedTuple):
    """What is kept of a block, or of some of its requests."""

    place: Place
    rows: np.ndarray
    excerpts: dict[int, OutputSample]  # by request
    outputs: int
    seconds: float


def run(simulate: Simulator, block: Block, patience: float = inf) -> Iterator[Result]:
    """Make the calls, and hand on the finished requests whenever they have waited `patience` seconds.

    The inner loop is most of the library's cost when the simulator is quick. Each call pushes the interpreter
    out of the processor's cache, so the generators are made before that loop, and the summaries after it.
    """
    (stage, index, start), alternatives, _, individuals, sources, width, sizes, summarize, watched = block
    streams, ends = list(map(Generator, map(PCG64, sources))), [0, *accumulate(sizes)]
    outputs, slots, done = np.empty(ends[-1]), map(slice, ends, ends[1:]), 0
    calls = zip(alternatives, map(dict.copy, individuals), sizes, streams, slots, strict=True)
    while done < len(sources):
        first, due = done, (began := perf_counter()) + patience
        try:
            for alternative, x, n, rng, slot in calls:
                try:
                    values: Any = simulate(alternative, x, n, rng)
                    if type(values) is not _ARRAY and isinstance(values, Iterator):
                        values = list(values)
                except Exception as error:
                    error.add_note(f"The simulator raised this {_where(block, done)}")
                    raise
                if type(values) is not _ARRAY or values.dtype is not _FLOAT or values.shape != (n,):
                    values = _as_outputs(values, block, done)
                outputs[slot] = values
                done += 1
                if perf_counter() >= due and not done % width:
                    break
        finally:  # after an error too, so that no finished request is lost
            if first < (last := done - done % width):
                took, quiet = perf_counter() - began, _QUIET.copy().run
                rows = quiet(_rows, summarize, outputs[ends[first] : ends[last]], sizes[first:last], width)
                if failed := 0 in (finite := np.isfinite(rows)).tobytes():  # a third of the time of all()
                    rows = rows[: np.argwhere(~finite)[0, 0]]
                    last = first + len(rows) * width
                if sound := range(index + first // width, index + last // width):
                    excerpts = {
                        i: quiet(OutputSample.of, _request(outputs, ends, (i - index) * width, width))
                        for i in watched
                        if i in sound
                    }
                    yield Result((stage, sound.start, start), rows, excerpts, ends[last] - ends[first], took)
                if failed:
                    raise _not_finite(_request(outputs, ends, last, width), block, last)


def _rows(summarize: Summarizer, outputs: np.ndarray, sizes: list[int], width: int) -> np.ndarray:
    """Summarize requests whose outputs lie end to end. Neighbors of one size are taken together."""
    parts, end = [], 0
    for n, alike in groupby(sizes):
        start, end = end, end + n * len(list(alike))
        parts.append(summarize(outputs[start:end].reshape(-1, width, n)))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _request(outputs: np.ndarray, ends: list[int], first: int, width: int) -> np.ndarray:
    """Return the (width, n) outputs of the request that begins with the call `first`."""
    return outputs[ends[first] : ends[first + width]].reshape(width, -1)


def _not_finite(request: np.ndarray, block: Block, first: int) -> ValueError:
    culprit = int(np.abs(request).max(axis=1).argmax())  # or a NaN
    values, call = request[culprit], first + culprit
    if not len(bad := values[~np.isfinite(values)]):
        return _fault(f"outputs as large as {np.abs(values).max():.3g}, which overflow,", block, call)
    found = "NaN" if np.isnan(bad[0]) else bad[0]
    return _fault(f"{found} ({len(bad):,} of {len(values):,} outputs are not finite)", block, call)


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
    if outputs.size != (n := block.sizes[call]) or outputs.squeeze().ndim > 1:
        found = {0: "one number", 1: f"{outputs.size:,} outputs"}.get(
            outputs.ndim, f"the shape {outputs.shape}"
        )
        raise _fault(f"{found}, not an array of length n = {n:,},", block, call, _ADAPT)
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
