"""Deciding which picture a call of `Policy.plot` asks for, and on which Axes it goes."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from rsc._validation import listing
from rsc.covariates.features import Features
from rsc.policy.errors import Errors
from rsc.policy.plots.maps import draw_map
from rsc.policy.plots.region import PlotRegion
from rsc.policy.plots.slices import draw_slices

_MOST_SLICES = 6  # unless the caller names more
_LEAST_WIDTH = 7  # inches, of a figure of slices
_ROW_HEIGHT = 2.6
_MARGIN_HEIGHT = 0.6


def check_names(features: Features, names: Sequence[str], at: Mapping[str, Any]) -> None:
    """Refuse covariates to draw or to hold that the policy does not have, or that are given twice."""
    if not isinstance(at, Mapping):
        raise ValueError(f"at must map covariates' names to values, not be {at!r}")
    given = [*names, *at]
    if not all(isinstance(name, str) and name in features.names for name in given):
        known = listing(features.names) or "there are none"
        raise ValueError(f"plot takes names of covariates ({known}), not {listing(given)}")
    if len(set(given)) < len(given):
        raise ValueError(f"a covariate can be drawn or held only once, but got {listing(given)}")


@mpl.rc_context({"text.usetex": False, "text.parse_math": True})  # which `labels.literal` counts on
def draw(region: PlotRegion, names: Sequence[str], errors: Errors | None, ax: Any) -> Any:
    """Draw the picture. Return `ax` as it was given, or else the new Axes, in an array if they are slices."""
    axes = _listed_axes(ax)
    drawn = [region.features.names.index(name) for name in names] or region.free()
    if len(drawn) > 2 or len(axes) > 1:
        used = _draw_several(region, names, drawn, errors, axes)
    else:
        used = _draw_one(region, drawn, errors, axes)
    return used if ax is None else ax


def _listed_axes(ax: Any) -> list[Axes]:
    if ax is None:
        return []
    axes = list(np.array(ax, dtype=object).ravel())
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax must be a matplotlib Axes, or several for slices, not {ax!r}")
    return axes


def _draw_one(region: PlotRegion, drawn: list[int], errors: Errors | None, axes: list[Axes]) -> Any:
    if len(drawn) == 2 and errors:
        raise ValueError("a map cannot show errors. Name one covariate, as in plot(name, errors=True)")
    if axes:
        [ax] = axes
    else:
        _, ax = plt.subplots(layout="constrained")
    if len(drawn) == 2:
        draw_map(region, drawn, ax)
    else:
        draw_slices(region, drawn or [None], errors, [ax], legend_on=ax)
    return ax


def _draw_several(
    region: PlotRegion, names: Sequence[str], drawn: list[int], errors: Errors | None, axes: list[Axes]
) -> Any:
    if names and axes and len(axes) != len(names):
        raise ValueError(f"the slices along {listing(names)} need an Axes each, but ax has {len(axes)}")
    if len(axes) > len(drawn):
        raise ValueError(f"ax has {len(axes)} Axes, but there are only {len(drawn)} slices to draw")
    if not names:
        ranked = sorted(drawn, key=region.influence, reverse=True)
        drawn = sorted(ranked[: len(axes) or _MOST_SLICES])

    columns = 2 if len(drawn) == 4 else 3
    if not axes:
        axes = _new_panels(len(drawn), columns)
    top_right = axes[:columns][-1]
    draw_slices(region, drawn, errors, axes, legend_on=top_right)
    return np.array(axes, dtype=object)


def _new_panels(count: int, columns: int) -> list[Axes]:
    """Return the Axes of a new figure, in rows. They share one vertical scale."""
    rows = ceil(count / columns)
    usual_width, _ = mpl.rcParams["figure.figsize"]
    size = (max(usual_width, _LEAST_WIDTH), _MARGIN_HEIGHT + _ROW_HEIGHT * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(rows, columns, 1)]
    for number in range(2, count + 1):
        panels.append(figure.add_subplot(rows, columns, number, sharey=panels[0]))
    return panels
