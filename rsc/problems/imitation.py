"""How Shen, Hong and Zhang drew their designs and computed their constants (chapter 6).

The methods and their settings are read from github.com/shenhaihui/rsc, folder R&S-C2020/NumericalExperiments.
Each function stands in for a MATLAB routine as it is called there, numerical error included. For an accurate
constant, use `rsc.critical_constant`.

A design is an (m, p) array of m points in the unit cube of p covariates, with no column for the intercept.
The curve g(r) bounds the PCS of an individual whose leverage is v, at r = h / sqrt(v).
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
_MIRRORED = _HALF_RULE[:0:-1] * [-1, 1]  # without the middle node
KRONROD_NODES, KRONROD_WEIGHTS = np.vstack([_MIRRORED, _HALF_RULE]).T

MATLAB_SEED = 5489  # what MATLAB calls the seed 0 is this seed of the Mersenne Twister


def latin_hypercube(m: int, p: int) -> np.ndarray:
    """Return the (m, p) design of ``lhsdesign``: the best of five by the least distance between points."""
    stream = np.random.RandomState(MATLAB_SEED)
    candidates = []
    for _ in range(5):
        # MATLAB fills a column at a time, so the numbers are drawn as (p, m) and transposed.
        slices = stats.rankdata(stream.random_sample((p, m)), axis=1)
        offsets = stream.random_sample((p, m))
        candidates.append((slices - offsets).T / m)
    return max(candidates, key=lambda points: spatial.distance.pdist(points).min())


def curve(k: int, dof: int, copies: int) -> ErrorCurve:
    """Return the bound g on the PCS as ``integral`` computes it when both tolerances are 0.1.

    g(r) is the mean over s of (the mean over t of Phi(r / sqrt(dof / s + dof / t)))^(k - 1), where s and t
    are each the least of `copies` chi-square variables with `dof` degrees of freedom.
    """
    t, weights = _quadrature(dof, copies)
    spread = np.sqrt(dof / t + dof / t[:, None])

    def g(r: np.ndarray) -> np.ndarray:
        standardized = np.asarray(r)[..., None, None] / spread
        beats_one = special.ndtr(standardized) @ weights
        return beats_one ** (k - 1) @ weights

    return g


def _quadrature(dof: int, copies: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes t and the weights by which ``integral`` averages over the least of the chi-squares.

    It substitutes t = (u / (1 - u))^2, and applies the Kronrod rule to pieces of 0 < u < 1. On the thirteen
    problems one pass over these pieces meets the tolerance, so none is refined, and the weights can miss a
    total of 1 by 1e-4.
    """
    law = stats.chi2(dof)
    edges = _piece_edges(dof)[:, None]
    half_widths = np.diff(edges, axis=0) / 2
    u = edges[:-1] + half_widths * (1 + KRONROD_NODES)
    t = (u / (1 - u)) ** 2
    density = copies * law.pdf(t) * law.sf(t) ** (copies - 1)
    u_weights = half_widths * KRONROD_WEIGHTS
    t_weights = u_weights * 2 * u / (1 - u) ** 3  # times dt/du
    weights = t_weights * density
    matters = weights > 1e-16
    return t[matters], weights[matters]


def _piece_edges(dof: int) -> np.ndarray:
    """Cut 0 < u < 1 at two waypoints, and then into pieces no longer than 0.1.

    The waypoints are the whole numbers t at which the chi-square density has fallen by a factor of 1e7.
    """
    law = stats.chi2(dof)

    def fall(t: float) -> float:
        return law.logpdf(t) - law.logpdf(dof) - np.log(1e-7)

    low = optimize.brentq(fall, 1e-9, dof)
    high = optimize.brentq(fall, dof, 3 * dof)
    roots = np.sqrt(np.round([low, high]))
    waypoints = roots / (1 + roots)  # as values of u

    edges: list[float] = []
    for left, right in pairwise([0, *waypoints, 1]):
        pieces = int(np.ceil(10 * (right - left)))
        edges.extend(np.linspace(left, right, pieces, endpoint=False))
    return np.array([*edges, 1])


def _with_intercept(points: np.ndarray) -> np.ndarray:
    return np.insert(points, 0, 1, axis=1)


def _leverage(design: np.ndarray, points: np.ndarray) -> np.ndarray:
    influence = _with_intercept(points) @ np.linalg.pinv(_with_intercept(design))
    return (influence**2).sum(axis=1)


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
    p = design.shape[1]
    axis = np.linspace(0, 1, nodes)
    points = np.array(list(product(axis, repeat=p)))
    at_an_end = (points == 0) | (points == 1)
    weights = np.where(at_an_end, 0.5, 1).prod(axis=1) / (nodes - 1) ** p
    if density is not None:
        weights *= density(points)

    # Many points share a leverage, and g is needed only once for them all.
    leverages, group = np.unique(_leverage(design, points).round(12), return_inverse=True)
    group_weights = np.bincount(group, weights)

    def surplus(h: float) -> float:
        pcs = g(h / np.sqrt(leverages))
        return float(group_weights @ pcs - 0.951)

    return optimize.brentq(surplus, *bracket, rtol=4e-3)


def by_stochastic_approximation(g: ErrorCurve, design: np.ndarray, start: float) -> float:
    """Take 2,000 Robbins-Monro steps toward 0.95 with the gain 20, each at a new uniform individual."""
    stream = np.random.RandomState(MATLAB_SEED)
    individuals = stream.random_sample((2000, design.shape[1]))
    h = start
    for step, leverage in enumerate(_leverage(design, individuals), start=1):
        surplus = float(g(h / np.sqrt(leverage)) - 0.95)
        h = abs(h - 20 / step * surplus)
    return h


def at_a_corner(g: ErrorCurve, design: np.ndarray, search: bool) -> float:
    """Solve for 0.95 at the unit cube's worst corner or, with `search`, after a climb from its center."""
    if search:
        highest = _climb_leverage(design)
    else:
        corners = np.array(list(product([0.0, 1.0], repeat=design.shape[1])))
        highest = _leverage(design, corners).max()
    r = optimize.brentq(lambda r: g(r) - 0.95, 0, 20)
    return float(r * np.sqrt(highest))


def _climb_leverage(design: np.ndarray) -> float:
    """Return the leverage at which a local search from the unit cube's center ends.

    The authors climb with ``fmincon``. SLSQP is another algorithm, but it ends at the leverage that their
    constants imply. Other local searches end elsewhere.
    """
    p = design.shape[1]
    rows = _with_intercept(design)
    inverse = np.linalg.inv(rows.T @ rows)

    def negated_leverage(x: np.ndarray) -> float:
        row = np.insert(x, 0, 1)
        return -row @ inverse @ row

    def gradient(x: np.ndarray) -> np.ndarray:
        return -2 * inverse[1:] @ np.insert(x, 0, 1)

    center = np.full(p, 0.5)
    result = optimize.minimize(negated_leverage, center, jac=gradient, bounds=[(0, 1)] * p, method="SLSQP")
    return -result.fun
