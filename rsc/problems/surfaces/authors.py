"""The very surfaces and problems behind Table 3, by the rules of the authors' code.

That code is in the folder R&S-C2020/RobustnessTest of github.com/shenhaihui/rsc. It draws the curves of
``d = 2`` from a fixed seed, and reads the surfaces of ``d = 3`` from two files.
"""

import os
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from rsc.problems.surfaces.fields import AXIS, Floats, check_dimension, r_squared, spectrum
from rsc.problems.surfaces.ziggurat import matlab_normals

POOL = 50
FILES = {0.5: "F_05.mat", 3.0: "F_3.mat"}

_SOURCE = "the folder R&S-C2020/RobustnessTest of github.com/shenhaihui/rsc"
_LEAST_R_SQUARED = 0.8
_CANDIDATES = 500  # curves drawn, of which the first 50 that are linear enough make the pool
_RANK = {0.5: 8, 3.0: 12}  # the eigenvalues that MATLAB's mvnrnd can tell from zero


def authors_pool(
    d: int, roughness: float, *, folder: str | os.PathLike[str] | None = None, preprint: bool = False
) -> Floats:
    """Return the 50 surfaces behind one case of Table 3 (chapter 12).

    Parameters
    ----------
    d : {2, 3}
        For 2 the curves are drawn again, from the authors' random numbers. For 3 they are read from `folder`.
    roughness : {0.5, 3}
        The paper's lambda.
    folder : path, optional
        A copy of ``R&S-C2020/RobustnessTest`` from github.com/shenhaihui/rsc.
    preprint : bool, optional
        Follow the preprint of 2018, which matters only for ``d = 2`` and roughness 0.5. The curves are
        built from eigenvectors, whose signs rounding error can decide. One sign of the fourth gives the
        journal's figures, and the other gives the preprint's.

    Returns
    -------
    ndarray of shape (50, 101) or (50, 101, 101)

    Raises
    ------
    FileNotFoundError
        If the folder, or the file in it, is missing.
    ValueError
        If the file does not hold such a pool.

    Examples
    --------
    >>> from rsc.problems import surfaces
    >>> print(surfaces.r_squared(surfaces.authors_pool(2, 0.5)).mean().round(3))
    0.965
    """
    check_dimension(d)
    check_roughness(roughness)
    if d == 2:
        return _redraw(roughness, preprint)
    if folder is None:
        raise ValueError(f"the surfaces for d = 3 cannot be drawn again; give as folder a copy of {_SOURCE}")
    return _read(Path(folder), FILES[roughness])


def check_roughness(roughness: float) -> None:
    if roughness not in list(FILES):
        raise ValueError(f"roughness must be 0.5 or 3, as in Table 3; got {roughness!r}")


@cache
def problems() -> list[list[int]]:
    """Return the places in the pool of each problem's five surfaces. Problem s is drawn from the seed s."""
    chosen = []
    for seed in range(1, 101):
        twister = np.random.RandomState(seed)
        five: list[int] = []
        while len(five) < 5:
            place = int(POOL * twister.random_sample())
            if place not in five:
                five.append(place)
        chosen.append(five)
    return chosen


def _redraw(roughness: float, preprint: bool) -> Floats:
    """Draw the pool of curves as MATLAB's ``mvnrnd`` does."""
    rank = _RANK[roughness]
    all_values, all_vectors = spectrum(roughness)
    values = all_values[-rank:]
    vectors = all_vectors[:, -rank:]

    # mvnrnd makes each eigenvector's largest entry positive. An antisymmetric one has two, of opposite signs,
    # and rounding decides between them. We take the left one, except where the published figures say not.
    left_half = vectors[: AXIS.size // 2 + 1]
    peaks = abs(left_half).argmax(axis=0)
    vectors = vectors * np.sign(vectors[peaks, np.arange(rank)])
    if roughness == 0.5 and not preprint:
        vectors[:, -4] *= -1

    normals = np.array(list(islice(matlab_normals(), _CANDIDATES * rank)))
    factor = vectors * np.sqrt(values)
    curves = normals.reshape(_CANDIDATES, rank) @ factor.T
    linear_enough = r_squared(curves) >= _LEAST_R_SQUARED
    return curves[linear_enough][:POOL]


def _read(folder: Path, name: str) -> Floats:
    """Read a pool of surfaces from one of the authors' files, which has a surface on each row."""
    path = folder / name
    if not folder.is_dir():
        raise FileNotFoundError(f"there is no folder {folder}. Give a copy of {_SOURCE}")
    if not path.is_file():
        raise FileNotFoundError(f"{folder} does not hold {name}. Give a copy of {_SOURCE}")
    try:
        table = loadmat(path).get("F")
    except Exception as error:  # scipy has no one error for a damaged file
        raise ValueError(f"{path} cannot be read as a MATLAB file: {error}") from None

    points = AXIS.size**2
    if not isinstance(table, np.ndarray) or table.shape != (POOL, points) or table.dtype.kind != "f":
        raise ValueError(f"{path} must hold a matrix F of {POOL} by {points:,} real numbers")
    if not np.isfinite(table).all():
        raise ValueError(f"{path} has a missing or infinite value")
    transposed = table.reshape(POOL, AXIS.size, AXIS.size)  # MATLAB runs down columns
    pool = transposed.swapaxes(1, 2).astype(float)
    least = r_squared(pool).min()
    if least < _LEAST_R_SQUARED:
        raise ValueError(f"{path} is not a pool of the study: a surface has an R squared of {least:.3f}")
    return pool
