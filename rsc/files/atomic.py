"""Writing a file so that it holds either its old contents or the whole of the new, whatever happens."""

import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

FilePath = str | os.PathLike[str]

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)  # seconds between attempts to rename


def writable(path: FilePath) -> Path:
    """Return the file that `path` leads to, or say why no file can be saved there."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {os.fspath(path)}: the folder {target.parent} does not exist")
    if target.is_dir():
        raise IsADirectoryError(f"cannot save {os.fspath(path)}: it is a folder. Give the path of a file")
    return target


def write(path: FilePath, data: bytes) -> None:
    """Write to a draft beside `path`, flush it to disk, and rename it into place."""
    target = writable(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        for pause in _PAUSES:
            try:
                draft.replace(target)
                return
            except PermissionError:  # on Windows, while an editor, a backup or a virus scanner holds the file
                time.sleep(pause)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
