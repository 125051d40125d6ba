"""Keeping a run on disk, whether an experiment or an audit.

Rewriting its file after every block would cost more than a quick simulator does, so between rewrites each
block is appended to a journal beside it. See docs/formats.md.
"""

import hashlib
import io
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rsc import _frontend
from rsc.engine.warning import RunWarning
from rsc.files import storage

Record = Callable[[list[Any]], None]  # takes one block, as its line of the journal

_REWRITE_SECONDS = 30.0


def refuse_other_settings(path: storage.FilePath, differences: Sequence[str]) -> None:
    if differences:
        raise ValueError(
            f"the checkpoint {path} was made with other settings: {'; '.join(differences)}. "
            "Use the same settings, or another file"
        )


def replay(path: storage.FilePath, read: Record) -> None:
    """Hand over the blocks in a checkpoint's journal, if a killed run left one."""
    if (journal := _journal(path)).is_file():
        lines = io.BytesIO(storage.contents(journal))
        # A kill may cut the last line short. Whatever is not read here is simply simulated again.
        with storage.within_reach(journal), suppress(IndexError, OverflowError, TypeError, ValueError):
            if lines.readline() == _heading(Path(path).read_bytes()):
                for line in lines:
                    read(json.loads(line))


@contextmanager
def recording(path: storage.FilePath | None, save: Callable[[Path], bytes]) -> Iterator[Record | None]:
    """Give a function that adds a block to the checkpoint, if there is one. `save` writes the whole run."""
    if path is None:
        yield None
        return
    target = Path(path).resolve()  # a simulator may change the working folder
    saved = save(target)
    with _journal(target).open("wb", buffering=0) as journal:
        journal.write(_heading(saved))
        rewritten = time.monotonic()

        def record(row: list[Any]) -> None:
            nonlocal rewritten
            # Python prints a list of finite numbers as JSON does, and sooner.
            journal.write(f"{row if type(row[-1]) is float else json.dumps(row)}\n".encode())
            if time.monotonic() - rewritten > _REWRITE_SECONDS:
                if saved := _rewrite(target, save):
                    journal.seek(0)
                    journal.truncate()
                    journal.write(_heading(saved))
                rewritten = time.monotonic()

        try:
            yield record
        finally:
            journal.close()
            if _rewrite(target, save):
                with suppress(OSError):  # a journal that is left over adds nothing to the file
                    _journal(target).unlink()


def _journal(path: storage.FilePath) -> Path:
    target = Path(path).resolve()
    return target.with_name(target.name + ".journal")


def _heading(saved: bytes) -> bytes:
    """The journal's first line, which ties it to the one file that it continues."""
    return json.dumps({"sha256": hashlib.sha256(saved).hexdigest()}).encode() + b"\n"


def _rewrite(target: Path, save: Callable[[Path], bytes]) -> bytes | None:
    """Save the checkpoint if that can be done. If not, the old one and its journal still hold every block."""
    try:
        return save(target)
    except OSError as error:
        _frontend.warn(
            f"the checkpoint {target} could not be rewritten ({error.strerror or error}). Another program "
            f"may have it open. Nothing is lost: the later blocks are in {_journal(target).name}, so keep "
            "the two files together",
            RunWarning,
        )
        return None
