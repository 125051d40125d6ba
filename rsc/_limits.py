"""The largest inputs that rsc accepts. Past them, memory or Python's stack would run out first.

book/reference/library.md states them, and a test keeps it true.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any

LIMITS = {
    "alternatives": 10**6,
    "levels of a category": 10**4,
    "levels of nesting in a label": 50,
    "covariates": 10**4,
    "columns in the model": 10**4,
    "characters in a term": 20_000,
    "levels of nesting in a term": 250,
    "numbers in a design's matrix": 5 * 10**7,
    "cells": 5 * 10**6,
    "paired differences": 2 * 10**7,
    "first-stage runs": 10**15,
    "values in a sample": 10**9,
    "bytes in a table": 2 * 10**9,
    "cells in a table": 5 * 10**8,
    "rows in a workbook": 2**20,
    "cells in a workbook": 3 * 10**7,
    "bytes in a saved file": 10**9,
    "entries in a saved file": 10**8,
    "points of a factorial design": 2**20,
    "alternatives of a Bayesian model": 2000,
    "coefficients of a Bayesian model": 2000,
}


class TooLarge(ValueError):
    """An input is past a limit."""


def require(what: str, count: int, subject: str, advice: str = "") -> None:
    if count > LIMITS[what]:
        raise TooLarge(f"{subject} is past the limit of {LIMITS[what]:,} {what}{advice and '. '}{advice}")


def listed(what: str, values: Iterable[Any], subject: str, advice: str = "") -> list[Any]:
    """Return the values as a list, without reading further than the limit."""
    first = list(islice(values, LIMITS[what] + 1))
    require(what, len(first), subject, advice)
    return first
