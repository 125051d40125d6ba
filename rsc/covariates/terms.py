"""Basis functions written as text, such as "log(spend) * (region == 'north')".

Text can be saved as JSON and read back without running anybody's code, and it can be bounded over a box,
which the worst-case target needs. Nothing here calls `eval`.
"""

import ast
import re
import reprlib
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsc import _limits
from rsc._validation import Label, listing
from rsc.covariates import intervals


@dataclass(frozen=True)
class _Operation:
    arguments: int
    on_values: Callable[..., Any]
    on_ranges: Callable[..., intervals.Interval]


def _increasing(function: np.ufunc) -> _Operation:
    return _Operation(function.nin, function, intervals.increasing(function))


_OPERATIONS = {  # heaviside, unlike a comparison, passes on a NaN
    "Add": _increasing(np.add),
    "Sub": _Operation(2, np.subtract, intervals.subtract),
    "Mult": _Operation(2, np.multiply, intervals.multiply),
    "Div": _Operation(2, np.divide, intervals.divide),
    "Pow": _Operation(2, np.power, intervals.power),
    "UAdd": _increasing(np.positive),
    "USub": _Operation(1, np.negative, intervals.negative),
    "Gt": _Operation(2, lambda a, b: np.heaviside(a - b, 0), intervals.greater),
    "GtE": _Operation(2, lambda a, b: np.heaviside(a - b, 1), lambda a, b: intervals.greater(a, b, 1)),
    "Lt": _Operation(2, lambda a, b: np.heaviside(b - a, 0), lambda a, b: intervals.greater(b, a)),
    "LtE": _Operation(2, lambda a, b: np.heaviside(b - a, 1), lambda a, b: intervals.greater(b, a, 1)),
    "Eq": _Operation(2, lambda a, b: 1.0 * (a == b), intervals.equal),
    "abs": _Operation(1, np.abs, intervals.absolute),
    "cos": _Operation(1, np.cos, intervals.cosine),
    "exp": _increasing(np.exp),
    "log": _increasing(np.log),
    "max": _increasing(np.maximum),
    "min": _increasing(np.minimum),
    "sin": _Operation(1, np.sin, intervals.sine),
    "sqrt": _Operation(1, np.sqrt, intervals.root),
    "tanh": _increasing(np.tanh),
}
_FUNCTIONS = [name for name in _OPERATIONS if name.islower()]


@dataclass(frozen=True)
class Term:
    """One column of the model: a covariate's position, a constant, or an operation on other terms."""

    operation: str
    value: float = 0
    parts: tuple["Term", ...] = ()

    @classmethod
    def dummy(cls, position: int, code: int) -> "Term":
        """Return the term that is 1 for one level of a category, and 0 for the others."""
        return cls("Eq", parts=(cls("covariate", position), cls("constant", code)))

    def positions(self) -> set[int]:
        """Return the positions of the covariates that the term depends on."""
        if self.operation == "covariate":
            return {int(self.value)}
        return set().union(*(part.positions() for part in self.parts))

    def at(self, points: np.ndarray) -> Any:
        """Evaluate the term at (n, p) encoded points."""
        if self.operation == "covariate":
            return points[:, int(self.value)]
        if self.operation == "constant":
            return np.float64(self.value)
        return _OPERATIONS[self.operation].on_values(*(part.at(points) for part in self.parts))

    def over(self, low: np.ndarray, high: np.ndarray) -> intervals.Interval:
        """Bound the term over n boxes, given their (n, p) lower and upper corners."""
        if not self.parts:
            return self.at(low), self.at(high)
        return _OPERATIONS[self.operation].on_ranges(*(part.over(low, high) for part in self.parts))


def _depth(tree: ast.Expression) -> int:
    depth, nodes = 0, list[ast.AST]([tree.body])
    while nodes := [child for node in nodes for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def parse(text: str, levels: Mapping[str, tuple[Label, ...] | None]) -> Term:
    """Turn text into a term. `levels` maps each covariate, in order, to its categories or to None."""
    subject = f"the basis function {reprlib.repr(text)}"
    _limits.require("characters in a term", len(text), subject)
    names = list(levels)
    positions = {unicodedata.normalize("NFKC", name): i for i, name in enumerate(names)}

    def refuse(reason: str) -> ValueError:
        return ValueError(f"the basis function {text!r} {reason}")

    def unquote(match: re.Match[str]) -> str:
        if match[1] not in names:
            raise refuse(f"uses {match[1]!r}, but the covariates are {listing(names)}")
        alias = f"_quoted_{names.index(match[1])}_"
        positions[alias] = names.index(match[1])
        return alias

    def categories(node: ast.expr) -> tuple[Label, ...] | None:
        return (
            levels[names[positions[node.id]]] if isinstance(node, ast.Name) and node.id in positions else None
        )

    def apply(operation: str, *nodes: ast.expr) -> Term:
        if len(nodes) != _OPERATIONS[operation].arguments:
            raise refuse(f"gives {operation} {len(nodes)} arguments, not {_OPERATIONS[operation].arguments}")
        return Term(operation, parts=tuple(convert(node) for node in nodes))

    def convert(node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Term("constant", float(number))
            case ast.Name(id=name) if name in positions:
                if known := categories(node):
                    own = names[positions[name]]
                    spelled = own if own.isidentifier() else f"`{own}`"
                    raise refuse(f"does arithmetic on a category. Write, say, ({spelled} == {known[-1]!r})")
                return Term("covariate", positions[name])
            case ast.Name(id="pi"):
                return Term("constant", np.pi)
            case ast.Name(id=name):
                raise refuse(f"uses {name!r}, but the covariates are {listing(names)}")
            case ast.Compare(ast.Name(id=name) as left, [ast.Eq()], [right]) if known := categories(left):
                try:
                    return Term.dummy(positions[name], known.index(ast.literal_eval(right)))
                except (TypeError, ValueError):
                    raise refuse(
                        f"names the category {ast.unparse(right)}, which is not one of {listing(known)}"
                    ) from None
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op).__name__ in _OPERATIONS
            ):
                return apply(type(op).__name__, left, right)
            case ast.UnaryOp(sign, operand) if type(sign).__name__ in _OPERATIONS:
                return apply(type(sign).__name__, operand)
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                return apply(name, *arguments)
        raise refuse(
            f"cannot use {ast.unparse(node)!r}. It may hold covariates, numbers, + - * / **, "
            f"the comparisons < <= == >= >, and the functions {', '.join(_FUNCTIONS)}"
        )

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", unquote, text).strip(), mode="eval")
        _limits.require("levels of nesting in a term", _depth(tree), subject)
        term = convert(tree.body)
    except SyntaxError:
        raise refuse("is not a formula. Put a name that has spaces between `backticks`") from None
    except (MemoryError, RecursionError):  # how Python's parser gives up
        raise ValueError(f"{subject} has too many levels of nesting") from None
    except OverflowError:
        raise ValueError(f"{subject} holds a number that is too large") from None
    if not term.positions():
        raise refuse("is a constant. The intercept is always included")
    return term
