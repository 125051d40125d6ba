"""Versioned JSON files, written atomically."""

import base64
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rsc import _limits
from rsc.files import atomic
from rsc.files.atomic import FilePath

Loaded = TypeVar("Loaded")


class Newer(ValueError):
    """A saved file names something that only a later release knows."""


def write(path: FilePath, kind: str, version: int, content: dict[str, Any]) -> bytes:
    """Save `content` atomically, and return the file's bytes."""
    text = json.dumps(
        {"format": f"rsc.{kind}", "version": version, **content}, ensure_ascii=False, allow_nan=False
    )
    atomic.write(path, data := text.encode() + b"\n")
    return data


def pack(numbers: np.ndarray, dtype: str = "<f8") -> str:
    """Return numbers as Base64 text, which is shorter than JSON's own and keeps every bit."""
    return base64.b64encode(numbers.astype(dtype).tobytes()).decode()


def unpack(text: str, dtype: str = "<f8") -> np.ndarray:
    """Undo `pack`, or raise a ValueError or TypeError. The array is flat and read-only."""
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)


def contents(path: FilePath) -> bytes:
    """Return a file's bytes, unless they or the objects that they describe would fill the memory."""
    _limits.require("bytes in a saved file", Path(path).stat().st_size, os.fspath(path))
    data = Path(path).read_bytes()
    _limits.require("entries in a saved file", sum(map(data.count, (b",", b"[", b"{"))), os.fspath(path))
    return data


@contextmanager
def within_reach(path: FilePath) -> Iterator[None]:
    """Report by name a file that exhausts the stack or the memory."""
    try:
        yield
    except RecursionError:
        raise _limits.TooLarge(f"{os.fspath(path)} is nested more deeply than any that rsc saves") from None
    except MemoryError:
        raise _limits.TooLarge(f"{os.fspath(path)} is too large for this machine's memory") from None


def read(path: FilePath, kind: str, version: int, build: Callable[[dict[str, Any]], Loaded]) -> Loaded:
    """Open a file of this `kind`, no newer than `version`, and return `build(content)`."""
    with within_reach(path):
        return _build(os.fspath(path), contents(path), kind, version, build)


def _build(
    name: str, data: bytes, kind: str, version: int, build: Callable[[dict[str, Any]], Loaded]
) -> Loaded:
    try:
        content = json.loads(data)
    except ValueError as error:
        raise ValueError(f"{name} is truncated, or is not a JSON file: {error}") from None
    found = content.get("format") if isinstance(content, dict) else None
    if found != f"rsc.{kind}":
        holds = f": it holds a saved {found[4:]}" if isinstance(found, str) and found[:4] == "rsc." else ""
        raise ValueError(f"{name} is not a saved {kind}{holds}")
    saved = content.get("version")
    if not isinstance(saved, int) or saved < 1:
        raise ValueError(f"{name} is damaged: its format version is {saved!r}")
    if saved > version:
        raise ValueError(
            f"{name} has format version {saved}, which is newer than version {version}, "
            "the latest that this rsc reads. Upgrade rsc to open it"
        )
    try:
        return build(content)
    except Newer as error:
        raise ValueError(f"{name} is newer than this rsc, which does not know {error}. Upgrade rsc") from None
    except _limits.TooLarge as error:
        raise ValueError(f"{name} cannot be opened: {error}") from None
    except KeyError as error:
        raise ValueError(f"{name} is damaged: the entry {error} is missing") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None
