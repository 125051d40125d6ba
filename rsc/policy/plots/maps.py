"""The map of a policy: a color for its choice at each pair of values of two covariates."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.patches import Patch

from rsc.covariates.features import Variable, grid
from rsc.policy.choices import UNDEFINED, label_texts
from rsc.policy.plots.labels import MOST_NAMED, add_caption, add_legend, choose_colors, label_axis, literal
from rsc.policy.plots.region import PlotRegion

_MOST_NUMBERS = 2**21  # of encoded individuals in memory at one time
_WHITENING = 0.3  # the share of white in each color, so that the user can draw on the map
_BELOW_LINES = 0.6  # the map's place in matplotlib's order of drawing


def draw_map(region: PlotRegion, drawn: Sequence[int], ax: Axes) -> None:
    """Draw the choice over two covariates, the first along the horizontal axis."""
    across, up = drawn
    resolution = region.rule.model.resolution
    x = region.values(across, resolution, ax.xaxis)
    y = region.values(up, resolution, ax.yaxis)
    chosen = _choices(region, [up, across], grid([y, x])).reshape(len(y), len(x))

    names = label_texts(region.rule.alternatives)
    used = np.unique(chosen[chosen != UNDEFINED]).tolist()
    tints = _tints(len(names), used)
    x_edges = _cell_edges(region.variables[across], x)
    y_edges = _cell_edges(region.variables[up], y)
    # An image would be quicker to draw than a mesh, but it would not follow a logarithmic axis.
    ax.pcolormesh(
        x_edges,
        y_edges,
        np.ma.masked_equal(chosen, UNDEFINED),
        cmap=ListedColormap(tints),
        vmin=-0.5,
        vmax=len(names) - 0.5,
        zorder=_BELOW_LINES,
        rasterized=True,
    )
    for border in _borders_between_levels(region.variables[across], x_edges):
        ax.axvline(border, color="white", linewidth=3)
    for border in _borders_between_levels(region.variables[up], y_edges):
        ax.axhline(border, color="white", linewidth=3)

    label_axis(ax.xaxis, region.variables[across])
    label_axis(ax.yaxis, region.variables[up])
    add_caption(ax, region.caption(drawn))
    handles = [Patch(color=tuple(tints[i]), label=literal(names[i])) for i in used]
    add_legend(ax, handles, beside=True)


def _choices(region: PlotRegion, positions: list[int], pairs: np.ndarray) -> np.ndarray:
    """Return the choice for the held individual with each pair of values put in at these two positions."""
    parts = ceil(len(pairs) * len(region.held) / _MOST_NUMBERS)
    chosen = []
    for part in np.array_split(pairs, parts):
        individuals = np.tile(region.held, (len(part), 1))
        individuals[:, positions] = part
        chosen.append(region.rule.best(individuals))
    return np.concatenate(chosen)


def _tints(k: int, used: list[int]) -> np.ndarray:
    """Return a row of red, green and blue for each alternative. One that is never chosen is white."""
    colors = choose_colors(k, set(used))
    tints = np.ones((k, 3))
    for i in used:
        tints[i] = _WHITENING + (1 - _WHITENING) * np.array(to_rgb(colors[i]))
    return tints


def _cell_edges(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Return the edges of a cell around each value. A level or a whole number gets a full cell at the end."""
    is_discrete = variable.levels or variable.whole or len(values) == 1
    padding = 0.5 if is_discrete else 0
    midpoints = (values[1:] + values[:-1]) / 2
    return np.concatenate([[values[0] - padding], midpoints, [values[-1] + padding]])


def _borders_between_levels(variable: Variable, edges: np.ndarray) -> list[float]:
    if variable.levels and len(variable.levels) < MOST_NAMED:
        return list(edges[1:-1])
    return []
