"""Pictures of a policy: curves along one covariate, a map over two, and slices through more.

This imports matplotlib, so `Policy.plot` loads it on first use.
"""

import textwrap
from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rsc._validation import listing
from rsc.covariates.features import Variable, grid
from rsc.policy.choices import Chooser, along, ends_of, texts
from rsc.policy.errors import Errors

_MOST_SLICES = 6
_MOST_CURVES = 200  # of alternatives that are never chosen
_MOST_NAMED = 20  # entries of a legend, or categories on an axis
_UNUSED = "#B8BCC4"
_TAIL = 0.005  # the share of a population left off each unbounded end
_Z = 1.96


class Canvas:
    """The covariates' ranges, and the values at which those that are not drawn are held."""

    def __init__(
        self, chooser: Chooser, at: Mapping[str, Any], crowd: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        self.chooser, self.crowd, self.at = chooser, crowd, at
        self.features = features = chooser.model.features
        self.variables = features.variables
        self.held = np.array([self._typical(j) for j in range(len(self.variables))])
        if at:
            typical = features.decode(self.held[None]).to_dict("records")[0]
            if not features.is_one_point(typical | dict(at)):
                raise ValueError(f"at must give one value for each covariate, not {at!r}")
            self.held = features.encode(typical | dict(at), "at")[0]

    def _typical(self, j: int) -> float:
        variable = self.variables[j]
        if variable.name in self.at:
            return 0.0  # for the caller to replace
        if variable.levels:
            return (
                np.bincount(self.crowd[0][:, j].astype(int), self.crowd[1]).argmax() * 1.0
                if self.crowd
                else 0.0
            )
        middle = self._quantile(j, 0.5) if self.crowd else sum(self.ends(j)) / 2
        return round(middle) if variable.whole else middle

    def _quantile(self, j: int, share: float) -> float:
        assert self.crowd
        return float(np.quantile(self.crowd[0][:, j], share, weights=self.crowd[1], method="inverted_cdf"))

    def ends(self, j: int) -> tuple[float, float]:
        """Return a number's range. An unbounded end comes from the population, or from what was simulated."""
        variable, points = self.variables[j], self.chooser.model.points
        if variable.bounded:
            return variable.low, variable.high
        if self.crowd:
            return ends_of(variable, np.array([self._quantile(j, _TAIL), self._quantile(j, 1 - _TAIL)]))
        if points is not None:
            return ends_of(variable, points[:, j])
        raise ValueError(
            f"{variable.name!r} is unbounded, so the plot needs a range. Give population=, a Covariates or a "
            "table of individuals"
        )

    def values(self, j: int, most: int) -> np.ndarray:
        if (variable := self.variables[j]).levels:
            return variable.extremes()
        values = np.linspace(*self.ends(j), most)
        return np.unique(values.round() if variable.whole else values)

    def influence(self, j: int) -> float:
        """Return how far a covariate moves the alternatives against one another."""
        points = along(self.held, j, self.values(j, 17))
        contrasts = self.chooser.model.contrasts(points[self.features.defined(points)])
        return float(np.ptp(contrasts - contrasts.mean(axis=0), axis=1).max()) if contrasts.size else 0.0

    def caption(self, drawn: Sequence[int]) -> str:
        """Say where the other covariates are held. Its spaces keep a name and its value on one line."""
        words = [
            f"{v.name}\xa0=\xa0" + (texts(v.levels)[int(value)] if v.levels else f"{value:.6g}")
            for j, (v, value) in enumerate(zip(self.variables, self.held, strict=True))
            if j not in drawn and v.low < v.high
        ]
        more = [f"and {len(words) - 5:,} more"] if len(words) > 6 else []
        return ", ".join(words[:5] + more if more else words)


@mpl.rc_context({"text.usetex": False, "text.parse_math": True})  # which `_literal` counts on
def draw(canvas: Canvas, names: Sequence[str], errors: Errors | None, ax: Any) -> Any:
    known = canvas.features.names
    drawn = [known.index(name) for name in names]
    free = [j for j, v in enumerate(canvas.variables) if v.low < v.high and v.name not in canvas.at]
    axes = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if ax is not None and not (axes and all(isinstance(one, Axes) for one in axes)):
        raise ValueError(f"ax must be a matplotlib Axes, or several for slices, not {ax!r}")
    if len(drawn or free) > 2 or len(axes) > 1:
        if drawn and axes and len(axes) != len(drawn):
            raise ValueError(f"the slices along {listing(names)} need an Axes each, but ax has {len(axes)}")
        if len(axes) > len(drawn or free):
            raise ValueError(f"ax has {len(axes)} Axes, but there are only {len(free)} slices to draw")
        drawn = drawn or sorted(sorted(free, key=canvas.influence, reverse=True)[: len(axes) or _MOST_SLICES])
        panels = np.array(axes, dtype=object) if axes else _panels(len(drawn))
        _slices(canvas, drawn, errors, panels)
        return panels if ax is None else ax
    drawn = drawn or free
    if len(drawn) == 2 and errors:
        raise ValueError("a map cannot show errors. Name one covariate, as in plot(name, errors=True)")
    panel = axes[0] if axes else plt.subplots(layout="constrained")[1]
    if len(drawn) == 2:
        _map(canvas, drawn, panel)
    else:
        _slices(canvas, [*drawn] or [None], errors, np.array([panel], dtype=object))
    return panel if ax is None else ax


def _panels(count: int) -> np.ndarray:
    columns = 2 if count == 4 else 3
    rows = ceil(count / columns)
    figure = plt.figure(
        figsize=(max(mpl.rcParams["figure.figsize"][0], 7), 0.6 + 2.6 * rows), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, 1)]
    panels += [figure.add_subplot(rows, columns, i + 1, sharey=panels[0]) for i in range(1, count)]
    return np.array(panels, dtype=object)


def _slices(canvas: Canvas, drawn: Sequence[int | None], errors: Errors | None, axes: np.ndarray) -> None:
    chooser, lines = canvas.chooser, []
    for j in drawn:
        points = canvas.held[None] if j is None else along(canvas.held, j, canvas.values(j, 401))
        if not len(rows := canvas.features.defined(points)):
            raise ValueError(
                f"a basis function is not finite where {canvas.caption([])}. Give other values as at"
            )
        lines.append(points[rows])
    pieces = {
        j: chooser.pieces(canvas.held, j, points[:, j])
        for j, points in zip(drawn, lines, strict=True)
        if j is not None and not _is_discrete(canvas.variables[j], len(points))
    }
    used = {int(i) for points in lines for i in chooser.best(points)}
    colors = _colors(len(chooser.alternatives), used | {p.chosen for each in pieces.values() for p in each})
    labels = [_literal(text) for text in texts(chooser.alternatives)]
    shown = [i for i in range(len(labels)) if i not in colors][:_MOST_CURVES] + list(colors)
    for j, points, ax in zip(drawn, lines, axes, strict=True):
        means, margins = chooser.model.means(points), _Z * errors.of_means(points) if errors else None
        x = np.zeros(1) if j is None else points[:, j]
        chosen = chooser.best(points)
        for place, i in enumerate(shown):
            color, label = colors.get(i, _UNUSED), labels[i] if i in colors else None
            if j in pieces:
                ax.plot(x, means[i], color=color, linewidth=1.2, label=label)
                if margins is not None and i in colors:
                    ax.fill_between(
                        x, means[i] - margins[i], means[i] + margins[i], color=color, alpha=0.2, lw=0
                    )
            else:
                beside = x + 0.5 * ((place + 0.5) / len(shown) - 0.5)
                ax.plot(beside, means[i], "o", color=color, markerfacecolor="white", label=label)
                ax.plot(beside[chosen == i], means[i, chosen == i], "o", color=color, markersize=9)
                if margins is not None:
                    ax.vlines(beside, means[i] - margins[i], means[i] + margins[i], color=color, zorder=1)
        if j is None:
            ax.set(xticks=[], xlim=(-0.5, 0.5))
        else:
            _name_axis(ax.xaxis, canvas.variables[j])
            for low, high, i in pieces.get(j, []):
                stretch = along(canvas.held, j, np.r_[low, x[(low < x) & (x < high)], high])
                ax.plot(stretch[:, j], chooser.model.means(stretch)[i], color=colors[i], linewidth=3.5)
                ax.axvspan(low, high, color=colors[i], alpha=0.09, linewidth=0, zorder=0)
            if j in pieces:
                ax.set_xlim(x[0], x[-1])
        if caption := canvas.caption([] if j is None else [j]):
            ax.set_title(_literal(textwrap.fill(caption, 70 if len(axes) == 1 else 30)), fontsize="small")
        if ax is axes[0] or (spec := ax.get_subplotspec()) is None or spec.is_first_col():
            ax.set_ylabel("predicted mean" + " (smaller is better)" * chooser.minimize)
    handles = [Line2D([], [], color=color, linewidth=3, label=labels[i]) for i, color in colors.items()]
    _legend(
        axes[min(len(axes), 2 if len(axes) == 4 else 3) - 1],
        handles,
        beside=len(axes) > 1 or len(handles) > 6,
    )


def _map(canvas: Canvas, drawn: Sequence[int], ax: Axes) -> None:
    chooser = canvas.chooser
    x, y = (canvas.values(j, chooser.model.resolution) for j in drawn)
    pairs, chosen = grid([y, x]), np.empty(len(x) * len(y), dtype=int)
    for rows in np.array_split(np.arange(len(pairs)), ceil(len(pairs) * len(canvas.held) / 2**21)):
        points = np.tile(canvas.held, (len(rows), 1))
        points[:, drawn[::-1]] = pairs[rows]
        chosen[rows] = chooser.best(points)
    used, k = np.unique(chosen[chosen >= 0]).tolist(), len(chooser.alternatives)
    colors, labels = _colors(k, set(used)), texts(chooser.alternatives)
    tints = {i: 0.3 + 0.7 * np.array(to_rgb(colors[i])) for i in used}  # light enough to draw upon
    edges = []
    for axis, j, values in zip((ax.xaxis, ax.yaxis), drawn, (x, y), strict=True):
        _name_axis(axis, variable := canvas.variables[j])
        pad = 0.5 if variable.levels or variable.whole or len(values) == 1 else 0
        edges.append(np.r_[values[0] - pad, (values[1:] + values[:-1]) / 2, values[-1] + pad])
    cells = np.ma.masked_less(chosen.reshape(len(y), len(x)), 0)
    palette = ListedColormap([tints.get(i, np.ones(3)) for i in range(k)])
    ax.pcolorfast(edges[0], edges[1], cells, cmap=palette, vmin=-0.5, vmax=k - 0.5, zorder=0.6)
    for rule, j, marks in zip((ax.axvline, ax.axhline), drawn, edges, strict=True):
        for mark in marks[1:-1] if canvas.variables[j].levels and len(marks) <= _MOST_NAMED else ():
            rule(mark, color="white", linewidth=3)
    if caption := canvas.caption(drawn):
        ax.set_title(_literal(textwrap.fill(caption, 70)), fontsize="small")
    _legend(ax, [Patch(color=tuple(tints[i]), label=_literal(labels[i])) for i in used], beside=True)


def _is_discrete(variable: Variable, values: int) -> bool:
    return bool(variable.levels) or values == 1 or (variable.whole and values <= 12)


def _colors(k: int, used: set[int]) -> dict[int, Any]:
    """Give alternative i the style's color i. If there are too few, only the chosen ones get a color."""
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if k <= len(cycle):
        return dict(enumerate(cycle[:k]))
    if len(used) > len(cycle):
        cycle = mpl.colormaps["viridis"](np.linspace(0, 0.95, len(used)))
    return dict(zip(sorted(used), cycle, strict=False))


def _name_axis(axis: Axis, variable: Variable) -> None:
    axis.set_label_text(_literal(variable.name))
    if variable.levels:
        step = ceil(len(variable.levels) / _MOST_NAMED)
        words = [_literal(text) for text in texts(variable.levels)[::step]]
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if axis is axis.axes.xaxis and len("".join(words)) > 40 else {}
        )
        axis.set_ticks(variable.extremes()[::step], words, **slant)
        (axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim)(-0.5, variable.high + 0.5)
    elif variable.whole:
        axis.set_major_locator(MaxNLocator("auto", integer=True))


def _legend(ax: Axes, handles: list[Any], *, beside: bool) -> None:
    if len(handles) > _MOST_NAMED:
        more = Patch(color="none", label=f"and {len(handles) - _MOST_NAMED + 1:,} more")
        handles = [*handles[: _MOST_NAMED - 1], more]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if beside else {}
    ax.legend(handles=handles, ncols=ceil(len(handles) / 12) or 1, **place)


def _literal(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics, or a leading underscore as "leave me out"."""
    return " " * text.startswith("_") + text.replace("$", r"\$")
