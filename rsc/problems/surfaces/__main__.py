"""Run the study on the authors' surfaces for d = 3, and store its summary."""

import argparse
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsc.problems.surfaces import authors
from rsc.problems.surfaces.table import STORED, save, study

_COMMAND = "python -m rsc.problems.surfaces"
_SEED = 12


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.output.is_dir() or not options.output.parent.is_dir():
        parser.error(f"--output must name a file in a folder that exists; got {options.output}")
    try:
        table = _run(options.folder, options.replications)
        save(options.output, table, _provenance(options.folder, options.replications))
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(table["value"].round(4).to_string())
    print(f"Wrote {options.output}")


def _parser() -> argparse.ArgumentParser:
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
    return parser


def _run(folder: Path, replications: int) -> pd.DataFrame:
    # Both files are read first, so that a fault in the second shows before the long run.
    pools = {}
    for roughness in authors.FILES:
        pools[roughness] = authors.authors_pool(3, roughness, folder=folder)

    rng = np.random.default_rng(_SEED)
    tables = []
    for roughness, pool in pools.items():
        tables.append(study(pool, roughness, replications=replications, rng=rng))
    return pd.concat(tables)


def _provenance(folder: Path, replications: int) -> dict[str, Any]:
    """Record the settings, and which files were read."""
    digests = {}
    for name in authors.FILES.values():
        digests[name] = hashlib.sha256((folder / name).read_bytes()).hexdigest()
    return {
        "command": f"{_COMMAND} FOLDER",
        "seed": _SEED,
        "replications": replications,
        "sha256": digests,
    }


if __name__ == "__main__":
    main()
