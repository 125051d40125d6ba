"""Run the study on the authors' surfaces for d = 3, and store its summary."""

import argparse
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rsc.problems.surfaces import authors
from rsc.problems.surfaces.table import STORED, save, study

_COMMAND = "python -m rsc.problems.surfaces"
_SEED = 12


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog=_COMMAND, description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="a copy of R&S-C2020/RobustnessTest from github.com/shenhaihui/rsc"
    )
    parser.add_argument(
        "--replications", type=int, default=1000, help="runs of each problem; 1000 by default"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=STORED,
        help="the file to write; by default the one that surfaces.stored() reads",
    )
    options, rng = parser.parse_args(arguments), np.random.default_rng(_SEED)
    if options.output.is_dir() or not options.output.parent.is_dir():
        parser.error(f"--output must name a file in a folder that exists; got {options.output}")
    try:
        pools = {each: authors.authors_pool(3, each, folder=options.folder) for each in authors.FILES}
        table = pd.concat(
            study(pool, roughness, replications=options.replications, rng=rng)
            for roughness, pool in pools.items()
        )
        provenance = {
            "command": f"{_COMMAND} FOLDER",
            "seed": _SEED,
            "replications": options.replications,
            "sha256": {
                name: hashlib.sha256((options.folder / name).read_bytes()).hexdigest()
                for name in authors.FILES.values()
            },
        }
        save(options.output, table, provenance)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(table["value"].round(4).to_string(), f"Wrote {options.output}", sep="\n")


if __name__ == "__main__":
    main()
