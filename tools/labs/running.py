"""Run one submission under otter-grader, with limits on its time and memory. This is not a sandbox."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import psutil

from . import autograder, worker
from .notebooks import KERNEL
from .sources import Lab

__all__ = ["run"]

GIGABYTES = 2
_POLL_SECONDS = 0.25


def run(lab: Lab, identifier: str, code: list[str], seconds: float) -> dict[str, Any]:
    """Return `scores`, `faults` and `errors`, or else the `reason` why there are none."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        cells = [nbformat.v4.new_code_cell(source) for source in code]
        notebook = nbformat.v4.new_notebook(cells=cells, metadata=KERNEL)
        nbformat.write(notebook, folder / "submission.ipynb")
        autograder.write(folder / "autograder.zip", lab, identifier)

        report = folder / "report.json"
        log = folder / "log.txt"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", worker.__file__, report],
                cwd=folder,
                env=_environment(folder),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=output,
            )
            reason = _supervise(process, seconds)

        if reason:
            return {"reason": reason}
        if not report.exists():
            messages = log.read_text(encoding="utf-8", errors="replace").strip()
            last_line = messages.rpartition("\n")[2]
            return {"reason": f"The grader stopped without a result. {last_line}"}
        return json.loads(report.read_text(encoding="utf-8"))


def _environment(folder: Path) -> dict[str, str]:
    """Use this Python's kernel on one core, without the instructor's own IPython profile."""
    startup = folder / "ipython/profile_default/startup"
    startup.mkdir(parents=True)
    (startup / "shortcut.py").write_text(worker.SHORTCUT, encoding="utf-8")
    return {
        **os.environ,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "MKL_NUM_THREADS": "1",
        "TMPDIR": str(folder),
        "TEMP": str(folder),
        "TMP": str(folder),
        "IPYTHONDIR": str(folder / "ipython"),
        "JUPYTER_PREFER_ENV_PATH": "1",
        "MPLBACKEND": "agg",
        "PIP_NO_INDEX": "1",  # a forgotten `%pip install` then fetches nothing
    }


def _supervise(process: subprocess.Popen[bytes], seconds: float) -> str:
    """Wait for the process, and say why if it had to be stopped. End whatever it was seen to start."""
    root = psutil.Process(process.pid)
    deadline = time.monotonic() + seconds
    family = {root}
    try:
        while process.poll() is None:
            with suppress(psutil.Error):
                family.update(root.children(recursive=True))
            if _bytes_in_use(family) > GIGABYTES * 2**30:
                return f"The notebook used more than {GIGABYTES} GB of memory."
            if time.monotonic() > deadline:
                return f"The notebook was still running after {seconds:g} seconds."
            time.sleep(_POLL_SECONDS)
        return ""
    finally:
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        process.wait()


def _bytes_in_use(processes: set[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):  # it may have ended
            total += process.memory_info().rss
    return total
