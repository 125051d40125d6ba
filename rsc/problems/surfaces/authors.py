"""The very surfaces and problems behind Table 3, by the rules of the authors' code.

That code is in the folder R&S-C2020/RobustnessTest of github.com/shenhaihui/rsc. It draws the curves of
``d = 2`` from a fixed seed, and reads the surfaces of ``d = 3`` from two files.
"""

import os
from collections.abc import Iterator
from functools import cache
from itertools import islice
from math import copysign, erfc, exp, log, pi, sqrt
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from rsc.problems.surfaces.fields import AXIS, Floats, check_dimension, r_squared, spectrum

POOL = 50
FILES = {0.5: "F_05.mat", 3.0: "F_3.mat"}

_SOURCE = "the folder R&S-C2020/RobustnessTest of github.com/shenhaihui/rsc"
_LEAST_R_SQUARED = 0.8
_CANDIDATES = 500
_RANK = {0.5: 8, 3.0: 12}  # the eigenvalues that MATLAB's mvnrnd can tell from zero
_SEED_ZERO = 5489  # MATLAB's name for this state of the Mersenne Twister is 0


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
        twister, five = np.random.RandomState(seed), list[int]()
        while len(five) < 5:
            if (place := int(POOL * twister.random_sample())) not in five:
                five.append(place)
        chosen.append(five)
    return chosen


def matlab_normals() -> Iterator[float]:
    """Yield what MATLAB's ``randn`` does from the seed 0: Marsaglia and Tsang's ziggurat, with 256 layers."""

    def height(x: float) -> float:
        return exp(-x * x / 2)

    tail = 3.65415288536101  # where the lowest layer hands over to the tail, if all have the same area
    area = tail * height(tail) + sqrt(pi / 2) * erfc(tail / sqrt(2))
    widths = [area / height(tail), tail]
    while len(widths) < 256:
        widths.append(sqrt(-2 * log(height(widths[-1]) + area / widths[-1])))
    widths = [0.0, *reversed(widths)]

    twister = np.random.RandomState(_SEED_ZERO)
    uniform = twister.random_sample
    while True:
        first, second = twister.randint(2**32, size=2, dtype=np.uint32).tolist()
        layer, low_bits = divmod(second, 2**24)
        inner, outer = widths[layer : layer + 2]
        x = (((first >> 3) * 2**24 + low_bits) / 2**52 - 1) * outer
        if abs(x) <= inner:
            yield x
        elif layer < 255:
            if height(outer) + uniform() * (height(inner) - height(outer)) < height(x):
                yield x
        else:
            excess = -log(uniform()) / tail
            while -2 * log(uniform()) <= excess**2:
                excess = -log(uniform()) / tail
            yield copysign(tail + excess, x)


def _redraw(roughness: float, preprint: bool) -> Floats:
    rank = _RANK[roughness]
    values, vectors = (part[..., -rank:] for part in spectrum(roughness))
    # mvnrnd makes each eigenvector's largest entry positive. An antisymmetric one has two, of opposite signs,
    # and rounding decides between them. We take the left one, except where the published figures say not.
    vectors = vectors * np.sign(vectors[abs(vectors[: AXIS.size // 2 + 1]).argmax(axis=0), np.arange(rank)])
    if roughness == 0.5 and not preprint:
        vectors[:, -4] *= -1
    normals = np.reshape(list(islice(matlab_normals(), _CANDIDATES * rank)), (_CANDIDATES, rank))
    curves = normals @ (vectors * np.sqrt(values)).T
    return curves[r_squared(curves) >= _LEAST_R_SQUARED][:POOL]


def _read(folder: Path, name: str) -> Floats:
    path = folder / name
    if not path.is_file():
        fault = f"{folder} does not hold {name}" if folder.is_dir() else f"there is no folder {folder}"
        raise FileNotFoundError(f"{fault}. Give a copy of {_SOURCE}")
    try:
        table = loadmat(path).get("F")
    except Exception as error:  # scipy has no one error for a damaged file
        raise ValueError(f"{path} cannot be read as a MATLAB file: {error}") from None
    shape = (POOL, AXIS.size**2)
    if not isinstance(table, np.ndarray) or table.shape != shape or table.dtype.kind != "f":
        raise ValueError(f"{path} must hold a matrix F of {shape[0]} by {shape[1]:,} real numbers")
    if not np.isfinite(table).all():
        raise ValueError(f"{path} has a missing or infinite value")
    pool = table.reshape(POOL, AXIS.size, AXIS.size).swapaxes(1, 2).astype(float)  # MATLAB runs down columns
    if (least := r_squared(pool).min()) < _LEAST_R_SQUARED:
        raise ValueError(f"{path} is not a pool of the study: a surface has an R squared of {least:.3f}")
    return pool
