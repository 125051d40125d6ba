"""What maps and slices share: colors, the labels of axes, captions and legends."""

import textwrap
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rsc.covariates.features import Variable
from rsc.policy.choices import label_texts

Colors = dict[int, Any]  # by the alternative's position

MOST_NAMED = 20  # entries of a legend, or levels on an axis
_LEGEND_ROWS = 12
_MOST_LEVEL_CHARACTERS = 40  # that fit side by side under an axis. Longer labels are slanted
_CAPTION_WIDTH = 70  # characters
_NARROW_CAPTION_WIDTH = 30


def choose_colors(k: int, used: set[int]) -> Colors:
    """Give alternative i the style's color i. If there are too few, only the `used` ones get a color."""
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if k <= len(cycle):
        return dict(enumerate(cycle[:k]))
    if len(used) > len(cycle):
        cycle = mpl.colormaps["viridis"](np.linspace(0, 0.95, len(used)))
    return dict(zip(sorted(used), cycle, strict=False))


def label_axis(axis: Axis, variable: Variable) -> None:
    """Name an axis after a covariate, and give it ticks that suit the covariate's values."""
    axis.set_label_text(literal(variable.name))
    if variable.levels:
        _label_levels(axis, variable.extremes(), label_texts(variable.levels))
    elif variable.whole and axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", integer=True))


def _label_levels(axis: Axis, codes: np.ndarray, texts: list[str]) -> None:
    stride = ceil(len(texts) / MOST_NAMED)
    labels = [literal(text) for text in texts[::stride]]
    limits = (-0.5, len(texts) - 0.5)
    slant: dict[str, Any] = {}
    if isinstance(axis, XAxis):
        axis.axes.set_xlim(limits)
        if len("".join(labels)) > _MOST_LEVEL_CHARACTERS:
            slant = {"rotation": 45, "ha": "right"}
    else:
        axis.axes.set_ylim(limits)
    axis.set_ticks(codes[::stride], labels, **slant)


def add_caption(ax: Axes, caption: str, *, narrow: bool = False) -> None:
    if caption:
        width = _NARROW_CAPTION_WIDTH if narrow else _CAPTION_WIDTH
        ax.set_title(literal(textwrap.fill(caption, width)), fontsize="small")


def add_legend(ax: Axes, handles: list[Any], *, beside: bool) -> None:
    """Add a legend inside the Axes or beside it. A long one ends by counting the entries that it omits."""
    if len(handles) > MOST_NAMED:
        shown = MOST_NAMED - 1
        rest = Patch(color="none", label=f"and {len(handles) - shown:,} more")
        handles = [*handles[:shown], rest]
    columns = max(ceil(len(handles) / _LEGEND_ROWS), 1)
    if beside:
        ax.legend(handles=handles, ncols=columns, loc="upper left", bbox_to_anchor=(1.01, 1))
    else:
        ax.legend(handles=handles, ncols=columns)


def literal(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics, or a leading underscore as "leave me out"."""
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")
