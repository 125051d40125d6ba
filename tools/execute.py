"""Run chapters with papermill, and stage the executed notebooks for Sphinx."""

import hashlib
import logging
import math
import os
import re
import sys
import tempfile
import textwrap
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from tools.contents import BUILD, ROOT, BuildError, Page

__all__ = ["ENVIRONMENT", "WORKERS", "last_run", "longest_first", "run", "staged"]

WORKERS = 2
CELL_SECONDS = {"quick": 900, "default": 1800, "paper": None}  # so that a cell that hangs is named

# A chapter gets one core, and the kernel of this environment rather than one that the user has installed.
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "JUPYTER_PREFER_ENV_PATH": "1",
    # Otherwise glibc hands each large array back to the system, and pays for fresh pages for the next one.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
}


def longest_first(pages: list[Page], scale: str = "default") -> list[Page]:
    """Order pages by the time of their last run, so that workers finish together.

    Those never run come first, from the back of the book, since the opening chapters are the lightest.
    """

    def seconds(page: Page) -> float:
        last = staged(page, scale)
        return last.metadata.rsc.seconds if last else math.inf

    return sorted(reversed(pages), key=seconds, reverse=True)


def staged(page: Page, scale: str) -> NotebookNode | None:
    """Read the page's executed notebook, if there is one."""
    try:
        return nbformat.read(_path(page, scale), as_version=4)
    except (FileNotFoundError, ValueError):
        return None


def last_run(page: Page, scale: str) -> NotebookNode | None:
    """Give the page as it is now with the outputs of its last run, unless its code has changed since."""
    notebook, last = page.notebook(), staged(page, scale)
    if last is None or [cell.source for cell in _code(notebook)] != [cell.source for cell in _code(last)]:
        return None
    return _graft(notebook, _code(last), last.metadata.rsc)


def run(pages: list[Page], scale: str, *, reuse: bool = False, keep_going: bool = False) -> None:
    """Stage each page, executing it unless its code, rsc and the requirements are as they were last time.

    With `reuse`, only a change to the page's own code counts.
    """
    library = _library_digest()
    waiting, faults = [], []
    for page in longest_first(pages, scale):
        try:
            if not _restage(page, scale, None if reuse else library):
                waiting.append(page)
        except BuildError as fault:
            if not keep_going:
                raise
            faults.append(str(fault))
    print(f"Executing {len(waiting)} of {len(pages)} notebooks at the {scale} scale.", flush=True)
    if waiting:
        import matplotlib.font_manager  # noqa: F401  (builds the font cache here, not noisily in a chapter)

    running: dict[Future[float], Page] = {}
    with ProcessPoolExecutor(WORKERS) as pool:
        while waiting or running:
            while waiting and len(running) < WORKERS:
                page = waiting.pop(0)
                running[pool.submit(_execute, page, scale, library)] = page
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                page = running.pop(future)
                try:
                    print(f"  {page.name:<28}{future.result():6.1f} s of CPU", flush=True)
                except BuildError as fault:
                    print(f"  {page.name:<28}FAILED", flush=True)
                    faults.append(str(fault))
                    waiting = waiting if keep_going else []
    if faults:
        raise BuildError("\n\n".join(faults))


def _path(page: Page, scale: str) -> Path:
    return BUILD / "executed" / scale / f"{page.name}.ipynb"


def _library_digest() -> str:
    digest = hashlib.sha256(sys.version.encode())
    for path in [ROOT / "requirements.txt", *sorted((ROOT / "rsc").rglob("*"))]:
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _restage(page: Page, scale: str, library: str | None) -> bool:
    """Stage today's prose with the last run's outputs, if they are still good."""
    if page.number and not any(
        "parameters" in cell.metadata.get("tags", []) and re.search(r'^scale = "default"', cell.source, re.M)
        for cell in _code(page.notebook())
    ):
        raise BuildError(f'{page.docname}.md needs a cell tagged "parameters" that sets scale = "default"')
    notebook = last_run(page, scale)
    if notebook is None or library not in (None, notebook.metadata.rsc.library):
        return False
    _stage(page, scale, notebook)
    return True


def _graft(notebook: NotebookNode, executed: list[NotebookNode], run: dict) -> NotebookNode:
    for cell, done in zip(_code(notebook), executed, strict=True):
        cell.outputs, cell.execution_count = done.outputs, done.execution_count
        if "progress" in cell.metadata.get("tags", []):
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata.rsc = run
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    return notebook


def _execute(page: Page, scale: str, library: str) -> float:
    """Run a page in an empty folder, stage it, and return the kernel's CPU time."""
    import papermill

    os.environ.update(ENVIRONMENT)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    logging.getLogger("blib2to3").setLevel(logging.CRITICAL)
    notebook, before = page.notebook(), os.times()
    started: list[NotebookNode] = []
    has_scale = any("parameters" in cell.metadata.get("tags", []) for cell in notebook.cells)
    with tempfile.TemporaryDirectory() as folder:
        source, result, empty = (Path(folder, name) for name in ("in.ipynb", "out.ipynb", "empty"))
        empty.mkdir()
        nbformat.write(notebook, source)
        try:
            papermill.execute_notebook(
                source,
                result,
                parameters={"scale": scale} if has_scale else None,
                kernel_name="python3",
                language="python",
                cwd=empty,
                progress_bar=False,
                stderr_file=sys.stderr if scale == "paper" else None,  # progress bars
                request_save_on_cell_execute=False,
                execution_timeout=CELL_SECONDS[scale],
                start_timeout=300,
                on_cell_execute=lambda cell, cell_index: started.append(cell),
                extra_arguments=["--HistoryManager.enabled=False", "--IPKernelApp.log_level=CRITICAL"],
            )
        except Exception as error:  # a cell's exception, but also a dead kernel or a timeout
            trace = f"{type(error).__name__}: {error}"
            culprit = next((cell for cell in _code(notebook) if started and cell.id == started[-1].id), None)
            if culprit is None:
                raise BuildError(f"{page.docname}.md could not be run. {trace}") from None
            if lines := getattr(error, "traceback", None):
                trace = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(lines))
            raise _fault(page, notebook, culprit, f"failed:\n{trace}") from None
        executed = _code(nbformat.read(result, as_version=4))
    executed = [cell for cell in executed if "injected-parameters" not in cell.metadata.get("tags", [])]
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    _stage(page, scale, _graft(notebook, executed, {"library": library, "seconds": round(seconds, 1)}))
    return seconds


def _stage(page: Page, scale: str, notebook: NotebookNode) -> None:
    """Save an executed notebook, then refuse outputs that a reader should not meet."""
    from rsc.files import atomic  # here, so that the commands start, and ruff reports, even if rsc is broken

    path = _path(page, scale)
    path.parent.mkdir(parents=True, exist_ok=True)
    atomic.write(path, nbformat.writes(notebook).encode())

    for cell in _code(notebook):
        for output in cell.outputs:
            if output.get("name") == "stderr":
                raise _fault(page, notebook, cell, f"wrote to stderr:\n{output.text}")
            if "image/png" in output.get("data", {}):
                if not cell.metadata.get("mystnb", {}).get("image", {}).get("alt"):
                    raise _fault(page, notebook, cell, "shows a figure that has no alt text.")


def _fault(page: Page, notebook: NotebookNode, cell: NotebookNode, what: str) -> BuildError:
    number = next(i for i, other in enumerate(_code(notebook), 1) if other is cell)
    line = next(n for n, c in zip(notebook.metadata.source_map, notebook.cells, strict=True) if c is cell)
    opening = textwrap.shorten(cell.source, 60, placeholder=" ...")
    return BuildError(f"{page.docname}.md:{line}: code cell {number} ({opening}) {what}")
