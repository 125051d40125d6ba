"""Slices of a policy: each alternative's predicted mean along one covariate, with the choice in bold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rsc.policy.choices import Interval, along, label_texts
from rsc.policy.errors import Errors
from rsc.policy.plots.labels import Colors, add_caption, add_legend, choose_colors, label_axis, literal
from rsc.policy.plots.region import PlotRegion

_CURVE_POINTS = 401
_MOST_DOTS = 12  # a count with more values than this gets curves, and not dots
_DOTS_WIDTH = 0.5  # over which the alternatives' dots at one value are spread
_MOST_GRAY = 200  # alternatives that are drawn although they are never chosen
_GRAY = "#B8BCC4"
_MOST_IN_INNER_LEGEND = 6
_Z = 1.96  # standard errors on each side of a mean


@dataclass(frozen=True)
class Slice:
    """The policy along covariate j. If there is nothing to vary, j is None and there is one point."""

    j: int | None
    x: np.ndarray  # (n,)
    means: np.ndarray  # (k, n)
    half_widths: np.ndarray | None  # (k, n), of the error bands
    chosen: np.ndarray  # (n,)
    intervals: list[Interval] | None  # None if the slice is drawn as dots


@dataclass(frozen=True)
class Style:
    """How the alternatives look, which is the same on every slice."""

    order: list[int]  # those that are drawn, with the gray ones first, so that they lie underneath
    colors: Colors  # of those that are not gray
    names: dict[int, str]  # of the same ones


def draw_slices(
    region: PlotRegion, drawn: Sequence[int | None], errors: Errors | None, axes: list[Axes], legend_on: Axes
) -> None:
    """Draw a slice along each covariate in `drawn`, each on its own Axes."""
    slices = [_evaluate(region, j, errors, ax) for j, ax in zip(drawn, axes, strict=True)]
    style = _choose_style(region, slices)
    several = len(axes) > 1
    for one, ax in zip(slices, axes, strict=True):
        if one.intervals is None:
            _draw_dots(one, style, ax)
        else:
            _draw_curves(one, style, ax)
            _mark_choices(region, one, style, ax)
        _label_slice(region, one, ax, is_first=ax is axes[0])
        add_caption(ax, region.caption([one.j]), narrow=several)

    handles = []
    for i, color in style.colors.items():
        handles.append(Line2D([], [], color=color, linewidth=3, label=style.names[i]))
    add_legend(legend_on, handles, beside=several or len(handles) > _MOST_IN_INNER_LEGEND)


def _evaluate(region: PlotRegion, j: int | None, errors: Errors | None, ax: Axes) -> Slice:
    if j is None:
        points = region.held[None]
    else:
        points = along(region.held, j, region.values(j, _CURVE_POINTS, ax.xaxis))
    points = points[region.features.defined(points)]
    if not len(points):
        where = region.caption([])
        raise ValueError(f"a basis function is not finite where {where}. Give other values as at")

    rule = region.rule
    x = np.zeros(1)
    intervals = None
    if j is not None:
        x = points[:, j]
        variable = region.variables[j]
        few_values = len(x) == 1 or (variable.whole and len(x) <= _MOST_DOTS)
        if not variable.levels and not few_values:
            intervals = rule.intervals(region.held, j, x)
    half_widths = _Z * errors.of_means(points) if errors else None
    return Slice(j, x, rule.model.means(points), half_widths, rule.best(points), intervals)


def _choose_style(region: PlotRegion, slices: list[Slice]) -> Style:
    used: set[int] = set()
    for one in slices:
        used.update(one.chosen.tolist())
        used.update(interval.chosen for interval in one.intervals or [])
    texts = label_texts(region.rule.alternatives)
    colors = choose_colors(len(texts), used)
    gray = [i for i in range(len(texts)) if i not in colors]
    names = {i: literal(texts[i]) for i in colors}
    return Style([*gray[:_MOST_GRAY], *colors], colors, names)


def _draw_dots(one: Slice, style: Style, ax: Axes) -> None:
    """Draw a hollow dot for each alternative at each value, and a large, full one for the choice."""
    for place, i in enumerate(style.order):
        color = style.colors.get(i, _GRAY)
        fraction = (place + 0.5) / len(style.order)
        x = one.x + _DOTS_WIDTH * (fraction - 0.5)
        means = one.means[i]
        is_chosen = one.chosen == i
        ax.plot(x, means, "o", color=color, markerfacecolor="white", label=style.names.get(i))
        ax.plot(x[is_chosen], means[is_chosen], "o", color=color, markersize=9)
        if one.half_widths is not None:
            half_width = one.half_widths[i]
            ax.vlines(x, means - half_width, means + half_width, color=color, zorder=1)


def _draw_curves(one: Slice, style: Style, ax: Axes) -> None:
    for i in style.order:
        color = style.colors.get(i, _GRAY)
        means = one.means[i]
        [curve] = ax.plot(one.x, means, color=color, linewidth=1.2, label=style.names.get(i))
        # The axis ends where the curves do. A fixed limit of 0 would spoil an axis that is made logarithmic.
        curve.sticky_edges.x[:] = [one.x[0], one.x[-1]]
        if one.half_widths is not None and i in style.colors:
            half_width = one.half_widths[i]
            ax.fill_between(one.x, means - half_width, means + half_width, color=color, alpha=0.2, lw=0)


def _mark_choices(region: PlotRegion, one: Slice, style: Style, ax: Axes) -> None:
    """Where an alternative is chosen, draw its curve in bold and tint the background."""
    assert one.j is not None and one.intervals is not None
    for low, high, i in one.intervals:
        inside = one.x[(low < one.x) & (one.x < high)]
        x = np.concatenate([[low], inside, [high]])
        means = region.rule.model.means(along(region.held, one.j, x))
        ax.plot(x, means[i], color=style.colors[i], linewidth=3.5)
        ax.axvspan(low, high, color=style.colors[i], alpha=0.09, linewidth=0, zorder=0)


def _label_slice(region: PlotRegion, one: Slice, ax: Axes, *, is_first: bool) -> None:
    if one.j is None:
        ax.set(xticks=[], xlim=(-0.5, 0.5))
    else:
        label_axis(ax.xaxis, region.variables[one.j])
    place = ax.get_subplotspec()
    if is_first or place is None or place.is_first_col():
        label = "predicted mean"
        if region.rule.minimize:
            label += " (smaller is better)"
        ax.set_ylabel(label)
