"""A random stream for each block of an experiment, named by where the block belongs."""

import struct
from collections.abc import Iterable, Sequence
from hashlib import shake_128
from itertools import repeat
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import DTypeLike

from rsc._validation import Seed, generator
from rsc.engine.seeds import LARGEST, seeds_of

# The root seed, then the stage, alternative, design point and first output's position.
key_of = struct.Struct("<4I4Q").pack
_WORDS, _WORD = 4, np.uint64  # what PCG64 asks of a seed


def root_seed(rng: Seed) -> tuple[int, ...]:
    """Draw the four 32-bit words from which all of a run's streams derive."""
    return tuple(generator(rng).integers(2**32, size=4).tolist())


def read_seed(words: Any) -> tuple[int, ...]:
    """Validate a saved root seed."""
    if len(words) != 4 or not all(isinstance(word, int) and 0 <= word < 2**32 for word in words):
        raise ValueError(f"the seed must be four 32-bit numbers, not {words!r}")
    return tuple(words)


def stream(key: tuple[int, ...]) -> Generator:
    """Return the Generator named by ``(*root_seed, stage, alternative, point, start)``."""
    return Generator(PCG64(sources([key_of(*key)], (), [0], [0])[0]))  # type: ignore[arg-type]


def own_stream(seed: tuple[int, ...]) -> Generator:
    """Return the Generator for a procedure's own draws. No block has its key."""
    return stream((*seed, 2**63, 0, 0, 0))


def take_seeds(rng: Generator, n: int) -> list[int]:
    """Return the seeds of a call's next n runs. If it has too few left, draw distinct ones at random."""
    if isinstance(source := rng.bit_generator.seed_seq, BlockSeed):
        _, experiment, first, end, _ = source
        if first + n <= min(end, LARGEST):
            source[2] = first + n
            return seeds_of(np.arange(first, first + n), repr(experiment).encode()).tolist()
    return (1 + rng.choice(LARGEST, n, replace=False)).tolist()


def sources(
    keys: Sequence[bytes], experiment: tuple[int, ...], firsts: Iterable[int], ends: Iterable[int]
) -> list["BlockSeed"]:
    """Return a `BlockSeed` for each key. To hash them together spares most of the interpreter's work."""
    states = _hashes(keys, _WORDS, _WORD)
    return list(map(BlockSeed, zip(keys, repeat(experiment), firsts, ends, states, strict=False)))


def _hashes(keys: Sequence[bytes], n_words: int, dtype: DTypeLike) -> np.ndarray:
    size = np.dtype(dtype).itemsize
    digests = b"".join(map(methodcaller("digest", n_words * size), map(shake_128, keys)))
    return np.frombuffer(digests, f"<u{size}").astype(dtype, copy=False).reshape(len(keys), n_words)


class BlockSeed(list[Any], ISpawnableSeedSequence):
    """Seeds a generator with a cryptographic hash of a key. It is ``[key, experiment, first, end, hash]``.

    The middle three reach `take_seeds` through any wrapper of a simulator: what tells the experiment from
    others, and a range of numbers that it gives to no other runs.

    A SeedSequence would serve, but making one costs as much as drawing a thousand normal variates, and an
    experiment may need tens of thousands. So one is made only if the simulator spawns. For the same reason
    this is a list, which is made without running any Python.
    """

    _parent: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> np.ndarray:
        if dtype is _WORD and n_words == _WORDS:
            return self[4]
        return _hashes(self[:1], n_words, dtype)[0].copy()

    def spawn(self, n_children: int) -> list[np.random.SeedSequence]:  # type: ignore[override]
        if self._parent is None:
            self._parent = np.random.SeedSequence(int.from_bytes(self[0], "little"))
        return self._parent.spawn(n_children)
