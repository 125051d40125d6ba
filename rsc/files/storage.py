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


class Foreign(ValueError):
    """A saved file is sound, but belongs to another run."""


def write(path: FilePath, kind: str, version: int, content: dict[str, Any]) -> None:
    """Save `content` atomically."""
    atomic.write(path, encode(kind, version, content))


def encode(kind: str, version: int, content: dict[str, Any]) -> bytes:
    """Return the bytes of the file that holds `content`."""
    whole = {"format": f"rsc.{kind}", "version": version, **content}
    return json.dumps(whole, ensure_ascii=False, allow_nan=False).encode() + b"\n"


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
    entries = data.count(b",") + data.count(b"[") + data.count(b"{")
    _limits.require("entries in a saved file", entries, os.fspath(path))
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
    name = os.fspath(path)
    with within_reach(path):
        data = contents(path)
        try:
            content = json.loads(data)
        except ValueError as error:
            raise ValueError(f"{name} is truncated, or is not a JSON file: {error}") from None
    _check_kind(name, content, kind)
    _check_version(name, content.get("version"), version)
    with blaming(path):
        return build(content)


def _check_kind(name: str, content: Any, kind: str) -> None:
    found = content.get("format") if isinstance(content, dict) else None
    if found == f"rsc.{kind}":
        return
    if isinstance(found, str) and found.startswith("rsc."):
        raise ValueError(f"{name} is not a saved {kind}: it holds a saved {found.removeprefix('rsc.')}")
    raise ValueError(f"{name} is not a saved {kind}")


def _check_version(name: str, saved: Any, latest: int) -> None:
    if not isinstance(saved, int) or saved < 1:
        raise ValueError(f"{name} is damaged: its format version is {saved!r}")
    if saved > latest:
        raise ValueError(
            f"{name} has format version {saved}, which is newer than version {latest}, "
            "the latest that this rsc reads. Upgrade rsc to open it"
        )


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Report any error in building something from a file's content as a fault of that file."""
    name = os.fspath(path)
    with within_reach(path):
        try:
            yield
        except Newer as error:
            raise ValueError(
                f"{name} is newer than this rsc, which does not know {error}. Upgrade rsc"
            ) from None
        except (_limits.TooLarge, Foreign) as error:
            raise ValueError(f"{name} cannot be opened: {error}") from None
        except KeyError as error:
            raise ValueError(f"{name} is damaged: the entry {error} is missing") from None
        except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"{name} is damaged: {error}") from None
