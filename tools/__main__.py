"""The commands behind make.py."""

import argparse
import sys

from tools import contents, execute, render
from tools.contents import BuildError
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


def main() -> int:
    parser = argparse.ArgumentParser(prog="python make.py", description="Build, test or open the book.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("book", help="execute the chapters and write _build/html/index.html")
    command.add_argument("chapters", nargs="*", metavar="CHAPTER", help="preview only these, such as 04-ts")
    command.add_argument("--scale", choices=contents.SCALES, default="default", help="how many replications")
    command.add_argument("--reuse", action="store_true", help="keep earlier outputs even if rsc has changed")
    command.add_argument("--keep-going", action="store_true", help="run the other chapters after one fails")
    command.set_defaults(run=book)

    options = parser.parse_args()
    try:
        return options.run(options)
    except BuildError as error:
        print(f"\n{error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
