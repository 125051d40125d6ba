"""Numbers that the prose takes from the run."""

import math
from numbers import Real

import numpy as np

from rsc import _frontend

# MyST-NB hides an output whose MIME types carry this prefix, and pastes it where {glue:text} names it.
PREFIX = "application/papermill.record/"


def quote(name: str, value: object, spec: str = "") -> None:
    """Make a computed value available to the chapter's prose. Nothing is displayed.

    Parameters
    ----------
    name : str
        The name by which the ``glue:text`` role pastes the value. Use it once in a chapter.
    value : object
        A number or a string.
    spec : str, optional
        A format specification, such as ``".3f"``, ``",.0f"`` or ``".1%"``.

    Examples
    --------
    >>> from rsc.notebook import quote
    >>> quote("share", 0.1234, ".1%")
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not math.isfinite(value):
        raise ValueError(f"cannot quote {name!r}: its value is {value}")
    try:
        text = format(value, spec)
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot quote {name!r} with the format {spec!r}: {error}") from None
    if isinstance(value, Real) and text.startswith("-"):
        text = "\N{MINUS SIGN}" + text[1:]

    if not _frontend.is_live():
        bundle = {PREFIX + "text/plain": repr(text)}
        metadata = {"scrapbook": {"name": name, "mime_prefix": PREFIX}}
        _frontend.show(bundle, metadata)
