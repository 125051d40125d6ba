"""Write the chapters as plain notebooks for a reader to work in, and open them in JupyterLab."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import nbformat

from rsc.files import atomic
from tools import contents, downloads, execute, plain

__all__ = ["start", "write"]


def write(folder: Path) -> None:
    """Write or refresh the notebooks. One that the reader has saved since it was written is left alone."""
    folder.mkdir(exist_ok=True)
    ledger = folder / ".written.json"
    written = json.loads(ledger.read_text(encoding="utf-8")) if ledger.exists() else {}
    pages = contents.pages()
    called, unbuilt = plain.names(pages), False
    for page in contents.notebooks(pages):
        path = folder / f"{page.name if page.number else '00-' + page.name}.ipynb"
        if path.exists() and written.get(path.name) != _digest(path):
            print(f"Keeping your changes to {path.name}. Delete it to get a fresh copy.")
            continue
        executed = execute.last_run(page, "default")
        unbuilt |= executed is None
        notebook = plain.notebook(page, called, executed=executed, wheel=downloads.wheel_name())
        atomic.write(path, (nbformat.writes(notebook) + "\n").encode())
        written[path.name] = _digest(path)
        atomic.write(ledger, json.dumps(written, indent=1).encode())
    print(f"The notebooks are in {folder}.")
    if unbuilt:
        print("Until you run `python make.py book`, their prose shows the code of each computed number.")


def start(folder: Path, arguments: list[str]) -> int:
    """Run JupyterLab in the folder, with this environment's kernel."""
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={folder}", *arguments]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in arguments:  # as in a container
        command.append("--allow-root")
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    sys.stdout.flush()
    if os.name != "nt":
        os.execv(sys.executable, command)  # so that Ctrl-C is JupyterLab's to handle
    return subprocess.run(command).returncode


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
