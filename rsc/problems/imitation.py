"""How Shen, Hong and Zhang drew their designs and computed their constants (chapter 6).

The methods and their settings are read from github.com/shenhaihui/rsc, folder R&S-C2020/NumericalExperiments.
Each function stands in for a MATLAB routine as it is called there, numerical error included. For an accurate
constant, use `rsc.critical_constant`.
"""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np
from scipy import optimize, spatial, special, stats

ErrorCurve = Callable[[np.ndarray], np.ndarray]

# The 15-point Gauss-Kronrod rule on [-1, 1], which is symmetric about its middle node.
_HALF_RULE = np.array(
    [
        (0.0, 0.2094821410847278),
        (0.2077849550078985, 0.2044329400752989),
        (0.4058451513773972, 0.1903505780647854),
        (0.5860872354676911, 0.1690047266392679),
        (0.7415311855993944, 0.1406532597155259),
        (0.8648644233597691, 0.1047900103222502),
        (0.9491079123427585, 0.0630920926299786),
        (0.9914553711208126, 0.0229353220105292),
    ]
)
KRONROD_NODES, KRONROD_WEIGHTS = np.vstack([_HALF_RULE[:0:-1] * [-1, 1], _HALF_RULE]).T


def _stream() -> np.random.RandomState:
    """Return MATLAB's uniform stream at seed 0, which is the Mersenne Twister at seed 5489."""
    return np.random.RandomState(5489)


def latin_hypercube(m: int, p: int) -> np.ndarray:
    """Return the (m, p) design of ``lhsdesign``: the best of five by the least distance between points."""
    stream, candidates = _stream(), []
    for _ in range(5):
        slices = stats.rankdata(stream.random_sample((p, m)), axis=1)  # MATLAB fills a column at a time
        candidates.append((slices - stream.random_sample((p, m))).T / m)
    return max(candidates, key=lambda points: spatial.distance.pdist(points).min())


def curve(k: int, dof: int, copies: int) -> ErrorCurve:
    """Return the bound g on the PCS as ``integral`` computes it when both tolerances are 0.1.

    It substitutes t = (u / (1 - u))^2, and cuts 0 < u < 1 at two waypoints, where the chi-square density has
    fallen by a factor of 1e7, and then into pieces no longer than 0.1. On the thirteen problems one pass
    over these pieces meets the tolerance, so none is refined, and the weights can miss a total of 1 by 1e-4.
    """
    law = stats.chi2(dof)

    def fall(t: float) -> float:
        return law.logpdf(t) - law.logpdf(dof) - np.log(1e-7)

    roots = np.sqrt(np.round([optimize.brentq(fall, 1e-9, dof), optimize.brentq(fall, dof, 3 * dof)]))
    cuts = [0, *roots / (1 + roots), 1]
    starts = [np.linspace(a, b, int(np.ceil(10 * (b - a))), endpoint=False) for a, b in pairwise(cuts)]
    edges = np.concatenate([*starts, [1]])[:, None]
    half_widths = np.diff(edges, axis=0) / 2
    u = edges[:-1] + half_widths * (1 + KRONROD_NODES)
    t = (u / (1 - u)) ** 2
    density = copies * law.pdf(t) * law.sf(t) ** (copies - 1)
    weights = half_widths * KRONROD_WEIGHTS * 2 * u / (1 - u) ** 3 * density
    t, weights = t[weights > 1e-16], weights[weights > 1e-16]
    spread = np.sqrt(dof / t + dof / t[:, None])
    return lambda r: (special.ndtr(np.asarray(r)[..., None, None] / spread) @ weights) ** (k - 1) @ weights


def _leverage(design: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ((np.insert(points, 0, 1, axis=1) @ np.linalg.pinv(np.insert(design, 0, 1, axis=1))) ** 2).sum(1)


def on_a_grid(
    g: ErrorCurve,
    design: np.ndarray,
    nodes: int,
    bracket: tuple[float, float],
    density: Callable[[np.ndarray], np.ndarray] | None = None,
) -> float:
    """Average over the unit cube by the trapezoid rule, and solve for 0.951 as ``fzero`` does.

    With TolX = 0.001 that is Brent's method, stopped when the root is bracketed to four parts in a thousand.
    """
    p, axis = design.shape[1], np.linspace(0, 1, nodes)
    points = np.array(list(product(axis, repeat=p)))
    weights = np.where((points == 0) | (points == 1), 0.5, 1).prod(axis=1) / (nodes - 1) ** p
    if density is not None:
        weights *= density(points)
    leverages, group = np.unique(_leverage(design, points).round(12), return_inverse=True)
    weights = np.bincount(group, weights)
    return optimize.brentq(lambda h: weights @ g(h / np.sqrt(leverages)) - 0.951, *bracket, rtol=4e-3)


def by_stochastic_approximation(g: ErrorCurve, design: np.ndarray, start: float) -> float:
    """Take 2,000 Robbins-Monro steps toward 0.95 with the gain 20, each at a new uniform individual."""
    h, individuals = start, _stream().random_sample((2000, design.shape[1]))
    for n, leverage in enumerate(_leverage(design, individuals), start=1):
        h = abs(h - 20 / n * float(g(h / np.sqrt(leverage)) - 0.95))
    return h


def at_a_corner(g: ErrorCurve, design: np.ndarray, search: bool) -> float:
    """Solve for 0.95 at the unit cube's worst corner or, with `search`, where a climb from its center ends.

    The authors climb with ``fmincon``. SLSQP is another algorithm, but it ends at the leverage that their
    constants imply. Other local searches end elsewhere.
    """
    p = design.shape[1]
    if search:
        rows = np.insert(design, 0, 1, axis=1)
        inverse = np.linalg.inv(rows.T @ rows)
        highest = -optimize.minimize(
            lambda x: -np.r_[1, x] @ inverse @ np.r_[1, x],
            np.full(p, 0.5),
            jac=lambda x: -2 * inverse[1:] @ np.r_[1, x],
            bounds=[(0, 1)] * p,
            method="SLSQP",
        ).fun
    else:
        highest = _leverage(design, np.array(list(product([0.0, 1.0], repeat=p)))).max()
    return float(optimize.brentq(lambda r: g(r) - 0.95, 0, 20) * np.sqrt(highest))
