"""An explorer's controls: a slider or a menu for each parameter, as HTML and as a widget."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from numbers import Real
from typing import Any

_SYMBOLS = {
    "alpha": "α",
    "beta": "β",
    "delta": "δ",
    "gamma": "γ",
    "kappa": "κ",
    "lam": "λ",
    "mu": "μ",
    "nu": "ν",
    "rho": "ρ",
    "sigma": "σ",
    "tau": "τ",
    "theta": "θ",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Control:
    """A slider or a menu. Its position is an index into `values`, and into the `names` shown for them."""

    parameter: str
    label: str
    names: list[str]
    values: list[Any]
    start: int
    slider: bool

    def html(self) -> str:
        """Write the control for a page. Its ``data-names`` holds the names, one on a line."""
        label = escape(self.label)
        names = escape("\n".join(self.names)).replace("\n", "&#10;")
        shared = f'aria-label="{label}" data-names="{names}" autocomplete="off"'
        if self.slider:
            shown = escape(self.names[self.start])
            field = (
                f'<input type="range" min="0" max="{len(self.names) - 1}" value="{self.start}" '
                f'aria-valuetext="{shown}" {shared}> <output>{shown}</output>'
            )
        else:
            options = ""
            for position, name in enumerate(self.names):
                options += f'<option value="{position}">{escape(name)}</option>'
            field = f"<select {shared}>{options}</select>"
        return f'<label style="margin-right:1.5em"><span>{label}</span> {field}</label>'

    def widget(self) -> Any:
        """Make the control for a live kernel. The widget's value is its position."""
        import ipywidgets

        settings = {
            "options": [(name, position) for position, name in enumerate(self.names)],
            "value": self.start,
            "description": self.label,
            "style": {"description_width": "initial"},
            "layout": {"width": "28em"},
        }
        if self.slider:
            return ipywidgets.SelectionSlider(continuous_update=False, **settings)
        return ipywidgets.Dropdown(**settings)


def make_control(parameter: str, options: Iterable[Any], label: str | None) -> Control:
    """Make a slider for a list of numbers, and a menu for anything else."""
    if isinstance(options, str) or not isinstance(options, Iterable):
        raise ValueError(f"{parameter} must be a list of values, not {options!r}")
    listed = list(options)  # of a mapping, these are the names
    if len(listed) < 2:
        raise ValueError(f"{parameter} needs at least two values")
    if label is None:
        label = _default_label(parameter)

    if isinstance(options, Mapping):
        values = list(options.values())
    elif all(_is_number(value) for value in listed):
        values = sorted(listed)
        names = [_slider_name(value) for value in values]
        return Control(parameter, label, names, values, start=values.index(listed[0]), slider=True)
    else:
        values = listed
    names = [_menu_name(option) for option in listed]
    return Control(parameter, label, names, values, start=0, slider=False)


def _default_label(parameter: str) -> str:
    """Write a parameter's name as the book would: ``sigma_1`` as σ₁, and ``first_stage`` as two words."""

    def symbol(word: re.Match[str]) -> str:
        return _SYMBOLS.get(word[0], word[0])

    def subscript(digits: re.Match[str]) -> str:
        return digits[0].lstrip("_").translate(_SUBSCRIPTS)

    label = re.sub("[a-z]+", symbol, parameter)
    label = re.sub(r"(?<=\b[^\W_])_?\d+\b", subscript, label)  # the digits after a word of one letter
    return label.replace("_", " ")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _slider_name(value: float) -> str:
    if float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:.4g}".replace("inf", "∞")


def _menu_name(option: Any) -> str:
    if isinstance(option, bool):
        return "yes" if option else "no"
    return " ".join(str(option).split())  # on one line, since a page separates the names by line breaks
