"""Run the studies at the paper's scale, and store each one's summary as it finishes."""

import argparse
from collections.abc import Sequence

from rsc.problems.mars.comparisons import STUDIES
from rsc.problems.mars.studies import study
from rsc.problems.mars.summary import store


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m rsc.problems.mars", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, help="the studies to run")
    parser.add_argument("--workers", type=int, default=-1, help="threads; by default one a core")
    options = parser.parse_args(arguments)
    for name in options.only:
        result = study(name, workers=options.workers, progress=True)
        store(name, result)


if __name__ == "__main__":
    main()
