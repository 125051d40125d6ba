"""The commands behind make.py."""

import argparse
import os
import subprocess
import sys

from tools import contents, execute, render
from tools.contents import ROOT, BuildError
from tools.lint import lint

__all__ = ["main"]


def book(options: argparse.Namespace) -> int:
    pages = [contents.find(name) for name in options.chapters] or contents.pages()
    notebooks = contents.notebooks(pages)
    complaints = [line for page in notebooks for line in lint(page)] if options.chapters else []
    if complaints:
        print("\n".join(complaints), file=sys.stderr)
    execute.run(notebooks, options.scale, reuse=options.reuse, keep_going=options.keep_going)
    print("Rendering.", flush=True)
    first = render.preview(pages, options.scale) if options.chapters else render.book(options.scale)
    print(f"Open {first}")
    if complaints:
        raise BuildError(f"ruff found {len(complaints)} faults, listed above.")
    return 0


def test(options: argparse.Namespace) -> int:
    """Run every step even after one fails, with pytest last so that its summary is."""

    def module(*arguments: str) -> bool:
        environment = {**os.environ, **execute.ENVIRONMENT, "MPLBACKEND": "agg"}
        return not subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, env=environment).returncode

    complaints = [line for page in contents.notebooks(contents.pages()) for line in lint(page)]
    print("\n".join(complaints) or "The chapters pass ruff.", flush=True)
    passed = {"ruff": module("ruff", "check") and not complaints, "mypy": module("mypy")}
    passed["the book"] = module("tools", "book", "--keep-going")
    skipped = [] if passed["the book"] else ["--ignore=tests/book"]
    passed["pytest"] = module("pytest", "-q", "-ra", f"-n{execute.WORKERS}", "--maxschedchunk=2", *skipped)
    if failed := [step for step, good in passed.items() if not good]:
        raise BuildError(f"Failed: {', '.join(failed)}.")
    return 0


def open_lab(options: argparse.Namespace) -> int:
    from tools import lab  # slow to import, and only this command needs it

    folder = ROOT / "notebooks"
    lab.write(folder)
    return 0 if options.write_only else lab.start(folder, options.passed_on)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python make.py", description="Build, test or open the book.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("book", help="execute the chapters and write _build/html/index.html")
    command.add_argument("chapters", nargs="*", metavar="CHAPTER", help="preview only these, such as 04-ts")
    command.add_argument("--scale", choices=contents.SCALES, default="default", help="how many replications")
    command.add_argument("--reuse", action="store_true", help="keep earlier outputs even if rsc has changed")
    command.add_argument("--keep-going", action="store_true", help="run the other chapters after one fails")
    command.set_defaults(run=book)

    command = commands.add_parser("test", help="run ruff, mypy, the book and all the tests")
    command.set_defaults(run=test)

    command = commands.add_parser(
        "lab", help="open the chapters in JupyterLab", epilog="Other options are passed to JupyterLab."
    )
    command.add_argument("--write-only", action="store_true", help="only write the notebooks")
    command.set_defaults(run=open_lab)

    options, unknown = parser.parse_known_args()
    options.passed_on = unknown
    if unknown and options.run is not open_lab:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    try:
        return options.run(options)
    except BuildError as error:
        print(f"\n{error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
