"""Random, nearly linear response surfaces: the robustness study of Shen, Hong and Zhang (2021, 7.2).

A surface is an array of values on the grid 0, 0.01, ..., 1 in each covariate. As in the paper, ``d`` counts
the intercept, so a surface has shape (101,) when ``d = 2`` and (101, 101) when ``d = 3``. A stack of surfaces
has one more axis in front.

``python -m rsc.problems.surfaces FOLDER`` runs the study on the surfaces that the authors published for
``d = 3``, and rewrites the `stored` result.
"""

from rsc.problems.surfaces.authors import authors_pool
from rsc.problems.surfaces.fields import draw, grid, population, problem, r_squared
from rsc.problems.surfaces.planes import score_planes
from rsc.problems.surfaces.table import published, stored, study

__all__ = [
    "authors_pool",
    "draw",
    "grid",
    "population",
    "problem",
    "published",
    "r_squared",
    "score_planes",
    "stored",
    "study",
]
