"""A figure with controls: widgets on a live kernel, and frames drawn in advance on a page."""

import base64
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from html import escape
from importlib.util import find_spec
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from rsc import _frontend

MAX_FRAMES = 48
DPI = 144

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

# Runs when a control moves. The frames are in the order of itertools.product over the controls.
_SWITCH = (
    "let at = 0;"
    "for (const control of this.querySelectorAll('input, select')) {"
    "const names = control.dataset.names.split('\\n'), name = names[control.value];"
    "at = at * names.length + Number(control.value);"
    "if (control.type === 'range') {"
    "control.setAttribute('aria-valuetext', name); control.nextElementSibling.textContent = name; } }"
    "this.querySelectorAll('img').forEach((frame, i) => { frame.style.display = i === at ? '' : 'none'; });"
)


@dataclass(frozen=True)
class _Control:
    label: str
    names: list[str]
    values: list[Any]
    start: int
    slider: bool


def explorer(
    draw: Callable[..., Figure],
    /,
    *,
    alt: str,
    labels: Mapping[str, str] | None = None,
    **options: Iterable[Any],
) -> None:
    """Display a figure with a control for each of its parameters.

    On a live kernel with ipywidgets, moving a control redraws the figure. Anywhere else, and so on the book's
    pages, every combination is drawn in advance and the controls switch between the pictures.

    Parameters
    ----------
    draw : callable
        Takes a keyword argument for each control, and returns a matplotlib Figure without showing it.
    alt : str
        What a person who cannot see the figure needs to know.
    labels : mapping, optional
        Plain text to show beside a control, by parameter name. By default ``delta`` shows as δ, ``n0`` as n₀,
        and underscores as spaces.
    **options : iterable
        The values of each parameter, the first being the default. Numbers get a slider, in increasing order;
        anything else gets a menu, as does a mapping from names to values. At most 48 combinations.

    Examples
    --------
    >>> from rsc.notebook import explorer
    >>> import matplotlib.pyplot as plt
    >>> def draw(slope):
    ...     fig, ax = plt.subplots(figsize=(2, 2))
    ...     ax.axline((0, 0), slope=slope)
    ...     return fig
    >>> explorer(draw, alt="A line that steepens.", slope=[1, 2])
    Explorer: A line that steepens.
    """
    labels = labels or {}
    if not alt.strip():
        raise ValueError("alt must describe the figure")
    if not options:
        raise ValueError("an explorer needs at least one control, such as delta=[0.1, 0.2]")
    if unknown := sorted(set(labels) - set(options)):
        raise ValueError(f"labels names controls that do not exist: {unknown}")
    controls = {name: _control(name, values, labels.get(name)) for name, values in options.items()}
    if (count := math.prod(len(c.values) for c in controls.values())) > MAX_FRAMES:
        raise ValueError(f"the controls have {count} combinations; a page holds at most {MAX_FRAMES}")

    def frame(positions: Iterable[int], visible: bool = True) -> str:
        chosen = list(zip(controls.items(), positions, strict=True))
        setting = ", ".join(f"{control.label} = {control.names[i]}" for (_, control), i in chosen)
        figure = draw(**{name: control.values[i] for (name, control), i in chosen})
        return _picture(figure, f"{alt} Shown for {setting}.", visible)

    if _frontend.is_live() and find_spec("ipywidgets"):
        _show_widgets(list(controls.values()), frame)
    else:
        _frontend.show({"text/html": _page(list(controls.values()), frame), "text/plain": f"Explorer: {alt}"})


def _control(name: str, options: Iterable[Any], label: str | None) -> _Control:
    if isinstance(options, str) or not isinstance(options, Iterable):
        raise ValueError(f"{name} must be a list of values, not {options!r}")
    values = list(options.values() if isinstance(options, Mapping) else options)
    if len(values) < 2:
        raise ValueError(f"{name} needs at least two values")
    if label is None:
        label = re.sub("[a-z]+", lambda word: _SYMBOLS.get(word[0], word[0]), name)
        label = re.sub(
            r"(?<=\b[^\W_])_?\d+\b", lambda digits: digits[0].lstrip("_").translate(_SUBSCRIPTS), label
        )
        label = label.replace("_", " ")
    if isinstance(options, Mapping) or not all(
        isinstance(v, Real) and not isinstance(v, bool) for v in values
    ):
        names = [{True: "yes", False: "no"}[v] if isinstance(v, bool) else str(v) for v in options]
        return _Control(label, [" ".join(name.split()) for name in names], values, 0, slider=False)
    ordered = sorted(values)
    names = [f"{v:,.0f}" if float(v).is_integer() else f"{v:.4g}".replace("inf", "∞") for v in ordered]
    return _Control(label, names, ordered, ordered.index(values[0]), slider=True)


def _picture(figure: Figure, alt: str, visible: bool) -> str:
    """Draw a figure once, close it, and return it as an image element with a palette of 256 colors."""
    if not isinstance(figure, Figure):
        raise ValueError(f"draw must return a matplotlib Figure, not {type(figure).__name__}")
    plt.close(figure)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    png = io.BytesIO()
    pixels.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(png, "png")
    return (
        f'<img alt="{escape(alt)}" width="{round(96 * figure.get_figwidth())}" '
        f'style="max-width:100%;height:auto{"" if visible else ";display:none"}" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )


def _page(controls: list[_Control], frame: Callable[..., str]) -> str:
    fields = []
    for control in controls:
        names = escape("\n".join(control.names)).replace("\n", "&#10;")
        shared = f'aria-label="{escape(control.label)}" data-names="{names}" autocomplete="off"'
        if control.slider:
            now = escape(control.names[control.start])
            field = (
                f'<input type="range" min="0" max="{len(control.names) - 1}" value="{control.start}" '
                f'aria-valuetext="{now}" {shared}> <output>{now}</output>'
            )
        else:
            items = "".join(f'<option value="{i}">{escape(n)}</option>' for i, n in enumerate(control.names))
            field = f"<select {shared}>{items}</select>"
        fields.append(
            f'<label style="margin-right:1.5em"><span>{escape(control.label)}</span> {field}</label>'
        )
    start = tuple(control.start for control in controls)
    frames = [frame(at, at == start) for at in itertools.product(*(range(len(c.values)) for c in controls))]
    return (
        f'<div class="rsc-explorer" role="group" aria-label="Explorer" oninput="{escape(_SWITCH)}">'
        f'<div class="rsc-controls">{"".join(fields)}</div>{"".join(frames)}</div>'
    )


def _show_widgets(controls: list[_Control], frame: Callable[..., str]) -> None:
    import ipywidgets
    from IPython.display import display

    widgets = [
        (ipywidgets.SelectionSlider if control.slider else ipywidgets.Dropdown)(
            options=[(name, i) for i, name in enumerate(control.names)],
            value=control.start,
            description=control.label,
            style={"description_width": "initial"},
            layout={"width": "28em"},
            **({"continuous_update": False} if control.slider else {}),
        )
        for control in controls
    ]
    picture = ipywidgets.HTML(frame(widget.value for widget in widgets))

    def redraw(change: object) -> None:
        try:
            picture.value = frame(widget.value for widget in widgets)
        except Exception as error:  # Jupyter would hide it in the log and leave the old figure in view
            picture.value = f"<pre>{type(error).__name__}: {escape(str(error))}</pre>"

    for widget in widgets:
        widget.observe(redraw, names="value")
    display(ipywidgets.VBox([*widgets, picture]))
