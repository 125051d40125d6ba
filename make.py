"""Build, test or open the book. Needs only Python 3.11 or later: run `python make.py --help`."""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ON_WINDOWS = os.name == "nt"
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if ON_WINDOWS else "bin/python")
STAMP = VENV / "requirements.stamp"  # holds the fingerprint of the last installation


def fingerprint() -> str:
    """Summarize what the environment is made from. It holds the checkout's path, so a move counts too."""
    digest = hashlib.sha256()
    for name in ("requirements.txt", "pyproject.toml"):
        digest.update((ROOT / name).read_bytes())
    digest.update(os.fsencode(ROOT))
    return digest.hexdigest()


def is_up_to_date() -> bool:
    if not PYTHON.exists() or not STAMP.exists():
        return False
    return STAMP.read_text() == fingerprint()


def install_command() -> list[str]:
    """Give the command that installs into .venv: uv's if there is one, and otherwise pip's."""
    uv = shutil.which("uv")
    if uv:
        return [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", str(PYTHON)]
    subprocess.run([PYTHON, "-m", "ensurepip"], check=True, stdout=subprocess.DEVNULL)
    return [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]


def prepare() -> None:
    """Create .venv if it is missing, and bring it up to date in place if it is stale."""
    if is_up_to_date():
        return
    print("Installing the pinned requirements into .venv. This happens once.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, symlinks=not ON_WINDOWS)
    install = install_command()
    subprocess.run([*install, "--requirement", "requirements.txt"], check=True, cwd=ROOT)
    subprocess.run([*install, "--no-deps", "--editable", "."], check=True, cwd=ROOT)
    STAMP.write_text(fingerprint())


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"The book needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    try:
        prepare()
    except subprocess.CalledProcessError:
        sys.exit("Could not set up .venv; the installer's message is above. Run the command again to retry.")
    command = [str(PYTHON), "-m", "tools", *sys.argv[1:]]
    os.environ["RSC_CALLED_FROM"] = os.getcwd()  # which the paths of `grade` are relative to
    os.chdir(ROOT)
    if not ON_WINDOWS:
        os.execv(PYTHON, command)  # so that signals reach the tools
    return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main())
