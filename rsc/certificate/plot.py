"""The picture of an audit: where in the population the badly served individuals are.

This imports matplotlib, so `Audit.plot` loads it on first use.
"""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from rsc._numbers import format_number
from rsc._validation import listing

_GRAY = "#6B7280"
_MARKS = {  # the color and marker of each verdict. Later ones are drawn on top
    "cleared": ("#0072B2", "o"),
    "unsettled": (_GRAY, "s"),
    "badly served": ("#D55E00", "X"),
}
_JITTER = 0.4  # the width over which the individuals of one category are spread
_GOLDEN_RATIO = 0.618  # its multiples, modulo 1, spread evenly with no random numbers


def plot_audit(
    table: pd.DataFrame, covariates: list[str], delta: float, names: Sequence[str], ax: Axes | None
) -> Axes:
    """Draw `Audit.plot` from the audit's table, in which the columns `covariates` describe individuals."""
    if len(names) > 2 or not set(names) <= set(covariates):
        raise ValueError(f"plot takes one or two of {listing(covariates)}, not {names}")
    if ax is None:
        _, ax = plt.subplots()

    x = _place_on_axis(ax.xaxis, _horizontal_column(table, covariates, names))
    is_map = len(names) == 2
    y = _place_on_axis(ax.yaxis, table[names[1] if is_map else "loss"])
    for verdict, (color, marker) in _MARKS.items():
        rows = table["verdict"] == verdict
        if rows.any():
            ax.scatter(x[rows], y[rows], s=24, c=color, marker=marker, label=verdict)
    if not is_map:
        ax.axhline(delta, color=_GRAY, linestyle="--", label=f"delta = {format_number(delta, 6)}")
        ax.set_ylabel("loss against the strongest rival")
    ax.legend()
    return ax


def _horizontal_column(table: pd.DataFrame, covariates: list[str], names: Sequence[str]) -> pd.Series:
    """Return the first covariate named, or the one that tells most about the loss, or the rows' numbers."""
    if names:
        return table[names[0]]
    if not covariates:
        return table.index.to_series(name="individual")
    ranked = sorted(covariates, key=lambda name: _explained_variance(table["loss"], table[name]))
    return table[ranked[-1]]


def _explained_variance(losses: pd.Series, covariate: pd.Series) -> float:
    """Return the variance of the losses that a covariate's categories or quartiles account for."""
    if _is_number(covariate):
        groups = np.ceil(4 * covariate.rank(pct=True))
    else:
        groups = covariate.map(str)
    group_means = losses.astype(float).groupby(groups).transform("mean")
    return float(group_means.var())


def _place_on_axis(axis: Axis, column: pd.Series) -> pd.Series:
    """Label an axis for a column, and return the position of each individual along it."""
    axis.set_label_text(str(column.name), parse_math=False)
    if _is_number(column):
        return column
    codes, levels = pd.factorize(column.map(str), sort=True)
    axis.set_ticks(range(len(levels)), levels, parse_math=False)
    fractions = column.index.to_numpy() * _GOLDEN_RATIO % 1
    return pd.Series(codes + _JITTER * (fractions - 0.5), column.index)


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"
