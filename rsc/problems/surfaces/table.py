"""Table 3 of Shen, Hong and Zhang (2021): as published, as we compute it, and as stored."""

from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from rsc import _validation, designs
from rsc._validation import Seed
from rsc.files import storage
from rsc.problems.surfaces.authors import POOL, check_roughness
from rsc.problems.surfaces.fields import as_stack, population, problem, r_squared
from rsc.problems.surfaces.measures import MEASURES, run_problems, summarize

STORED = Path(__file__).with_name("table-3.json")
_KIND = "surfaces-summary"
_FORMAT_VERSION = 1
_INDEX = ["d", "roughness", "design"]

# Table 3, with the constants h of the authors' code (github.com/shenhaihui/rsc).
_TABLE_3 = [
    (2, 0.5, "extreme", 1.8543, 0.965, 0.002, 1730, 2, 0.9948, 0.0086, 0.007, 0.008),
    (2, 0.5, "minimax", 2.3902, 0.965, 0.002, 2869, 5, 0.9978, 0.0037, 0.005, 0.005),
    (2, 3.0, "extreme", 1.8543, 0.921, 0.003, 1730, 2, 0.8558, 0.1394, 0.100, 0.109),
    (2, 3.0, "minimax", 2.3902, 0.921, 0.003, 2941, 50, 0.9799, 0.0297, 0.013, 0.016),
    (3, 0.5, "extreme", 1.4718, 0.917, 0.003, 2282, 70, 0.9528, 0.0586, 0.024, 0.027),
    (3, 0.5, "minimax", 2.1468, 0.917, 0.003, 4659, 16, 0.9876, 0.0118, 0.008, 0.007),
    (3, 3.0, "extreme", 1.4718, 0.863, 0.002, 2425, 120, 0.7358, 0.1306, 0.204, 0.139),
    (3, 3.0, "minimax", 2.1468, 0.863, 0.002, 4904, 96, 0.9133, 0.0502, 0.047, 0.030),
]


def published() -> pd.DataFrame:
    """Return Table 3 of Shen, Hong and Zhang (2021), with the constants ``h`` of their published code.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``d``, ``roughness`` and ``design``. The columns ``r_squared``, ``samples``, ``pcs`` and
        ``regret`` are means. Each has a partner ending in ``_sd``: the figure that the table prints in
        brackets as a standard deviation. That of ``r_squared`` is in fact a variance (chapter 12).

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> print(surfaces.published().loc[(3, 3, "extreme"), "pcs"])
    0.7358
    """
    columns = [*_INDEX, "h"]
    for measure in ("r_squared", *MEASURES):
        columns += [measure, f"{measure}_sd"]
    return pd.DataFrame(_TABLE_3, columns=columns).set_index(_INDEX)


def study(pool: ArrayLike, roughness: float, *, replications: int = 1000, rng: Seed = None) -> pd.DataFrame:
    """Compute two rows of Table 3, one for each design, from a pool of 50 surfaces (chapter 12).

    TS runs with the authors' constants on their 100 choices of five surfaces. It is scored on the whole grid.

    Parameters
    ----------
    pool : array_like of shape (50, 101) or (50, 101, 101)
        From `authors_pool` or `draw`.
    roughness : {0.5, 3}
        The case of the table that the pool belongs to.
    replications : int, optional
        The runs of each problem. Fewer than the paper's 1,000 inflate the standard deviations.
    rng : numpy.random.Generator or int, optional
        The source of randomness, or a seed.

    Returns
    -------
    pandas.DataFrame
        The rows are labeled as in `published`. ``table["value"]`` has that table's measures, with the
        variance of R squared as ``r_squared_variance``. For the figures that are simulated, ``table["se"]``
        has our standard errors given the pool. ``table["published_se"]`` has those of the paper's 1,000 runs
        scored on 10,000 random individuals.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> table = surfaces.study(surfaces.authors_pool(2, 3), 3, replications=50, rng=1)
    >>> table["value"]["pcs"].round(2).tolist()
    [0.86, 0.98]
    """
    stack = as_stack(pool)
    if len(stack) != POOL:
        raise ValueError(f"a pool has {POOL} surfaces; got {len(stack)}")
    check_roughness(roughness)
    count = _validation.whole_number("replications", replications, 2)
    generator = _validation.generator(rng)

    d = stack.ndim
    fit = r_squared(stack)
    covariates = population(d)
    both_designs = {
        "extreme": designs.extreme(covariates, repeats=2),
        "minimax": designs.minimax(covariates),
    }
    rows = {}
    for name, design in both_designs.items():
        key = (d, float(roughness), name)
        h = published().loc[key, "h"]
        results = run_problems(stack, problem(stack, design, covariates), h, count, generator)
        rows[key] = {
            ("value", "r_squared"): fit.mean(),
            ("value", "r_squared_variance"): fit.var(ddof=1),
            **summarize(results, count),
        }
    return pd.DataFrame(rows).T.rename_axis(_INDEX)


def stored() -> pd.DataFrame:
    """Return the stored result of `study` on the authors' own surfaces for ``d = 3``.

    Those surfaces are not part of this package. ``python -m rsc.problems.surfaces FOLDER`` reads them from a
    copy of the authors' code, and rewrites this result.

    Returns
    -------
    pandas.DataFrame
        Four rows, in the form of `study`. Its ``attrs`` say how they were made.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> surfaces.stored()["value"]["pcs"].round(2).tolist()
    [0.95, 0.99, 0.74, 0.91]
    """
    return load(STORED)


def save(path: storage.FilePath, table: pd.DataFrame, provenance: dict[str, Any]) -> None:
    """Write a table from `study`, with a record of how it was made."""
    rounded = table.map(lambda figure: float(f"{figure:.6g}"))
    content = {"table": rounded.to_dict("tight"), "provenance": provenance}
    storage.write(path, _KIND, _FORMAT_VERSION, content)


def load(path: storage.FilePath) -> pd.DataFrame:
    """Read what `save` wrote."""

    def build(content: dict[str, Any]) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(content["table"], "tight")
        table.attrs = content["provenance"]
        return table

    return storage.read(path, _KIND, _FORMAT_VERSION, build)
