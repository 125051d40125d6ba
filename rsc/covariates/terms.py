"""Basis functions written as text, such as "log(spend) * (region == 'north')" (chapter 12).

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
    """An operator or a function that a term may use."""

    arguments: int
    on_values: Callable[..., Any]
    on_ranges: Callable[..., intervals.Interval]


def _increasing(function: np.ufunc) -> _Operation:
    return _Operation(function.nin, function, intervals.increasing(function))


# An operator goes by the name of its node in Python's syntax tree. The comparisons use heaviside, which,
# unlike > itself, passes on a NaN.
_OPERATIONS = {
    "Add": _increasing(np.add),
    "Sub": _Operation(2, np.subtract, intervals.subtract),
    "Mult": _Operation(2, np.multiply, intervals.multiply),
    "Div": _Operation(2, np.divide, intervals.divide),
    "Pow": _Operation(2, np.power, intervals.power),
    "UAdd": _increasing(np.positive),
    "USub": _Operation(1, np.negative, intervals.negative),
    "Gt": _Operation(2, lambda a, b: np.heaviside(a - b, 0), intervals.greater),
    "GtE": _Operation(2, lambda a, b: np.heaviside(a - b, 1), intervals.at_least),
    "Lt": _Operation(2, lambda a, b: np.heaviside(b - a, 0), lambda a, b: intervals.greater(b, a)),
    "LtE": _Operation(2, lambda a, b: np.heaviside(b - a, 1), lambda a, b: intervals.at_least(b, a)),
    "Eq": _Operation(2, lambda a, b: 1.0 * (a == b), intervals.equal),
    "abs": _Operation(1, np.abs, intervals.absolute),
    "cos": _Operation(1, np.cos, intervals.cosine),
    "exp": _increasing(np.exp),
    "log": _increasing(np.log),
    "max": _increasing(np.maximum),
    "min": _increasing(np.minimum),
    "sin": _Operation(1, np.sin, intervals.sine),
    "sqrt": _Operation(1, np.sqrt, intervals.square_root),
    "tanh": _increasing(np.tanh),
}
_FUNCTIONS = [name for name in _OPERATIONS if name.islower()]


@dataclass(frozen=True)
class Term:
    """One column of the model: a covariate's position, a constant, or an operation on other terms."""

    operation: str  # "covariate", "constant", or a key of _OPERATIONS
    value: float = 0  # the position or the constant
    parts: tuple["Term", ...] = ()

    @classmethod
    def dummy(cls, position: int, code: int) -> "Term":
        """Return the term that is 1 for one level of a category, and 0 for the others."""
        category = cls("covariate", position)
        level = cls("constant", code)
        return cls("Eq", parts=(category, level))

    def positions(self) -> set[int]:
        """Return the positions of the covariates that the term depends on."""
        if self.operation == "covariate":
            return {int(self.value)}
        positions: set[int] = set()
        for part in self.parts:
            positions |= part.positions()
        return positions

    def at(self, points: np.ndarray) -> Any:
        """Evaluate the term at (n, p) encoded points."""
        if self.operation == "covariate":
            return points[:, int(self.value)]
        if self.operation == "constant":
            return np.float64(self.value)
        arguments = [part.at(points) for part in self.parts]
        return _OPERATIONS[self.operation].on_values(*arguments)

    def over(self, low: np.ndarray, high: np.ndarray) -> intervals.Interval:
        """Bound the term over n boxes, given their (n, p) lower and upper corners."""
        if not self.parts:
            return intervals.Interval(self.at(low), self.at(high))
        arguments = [part.over(low, high) for part in self.parts]
        return _OPERATIONS[self.operation].on_ranges(*arguments)


def parse(text: str, levels: Mapping[str, tuple[Label, ...] | None]) -> Term:
    """Turn text into a term. `levels` maps each covariate, in order, to its categories or to None."""
    subject = f"the basis function {reprlib.repr(text)}"
    _limits.require("characters in a term", len(text), subject)
    parser = _Parser(text, levels)
    try:
        tree = parser.syntax_tree()
        _limits.require("levels of nesting in a term", _depth(tree), subject)
        term = parser.convert(tree)
    except SyntaxError:
        raise parser.refusal("is not a formula. Put a name that has spaces between `backticks`") from None
    except (MemoryError, RecursionError):  # how Python's parser gives up
        raise ValueError(f"{subject} has too many levels of nesting") from None
    except OverflowError:
        raise ValueError(f"{subject} holds a number that is too large") from None
    if not term.positions():
        raise parser.refusal("is a constant. The intercept is always included")
    return term


def _depth(tree: ast.expr) -> int:
    """Count the levels of a syntax tree below its root, without recursion."""
    depth = 0
    nodes = list(ast.iter_child_nodes(tree))
    while nodes:
        depth += 1
        nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]
    return depth


class _Parser:
    """Reads one formula with Python's parser, and turns the nodes that a term may hold into a `Term`."""

    def __init__(self, text: str, levels: Mapping[str, tuple[Label, ...] | None]) -> None:
        self._text = text
        self._names = list(levels)
        self._levels = list(levels.values())
        # Python's parser normalizes identifiers: it reads the micro sign as the Greek mu, for instance.
        self._positions: dict[str, int] = {}
        for position, name in enumerate(self._names):
            self._positions.setdefault(unicodedata.normalize("NFKC", name), position)
            self._positions[name] = position  # a name as it is spelled outranks another's normal form

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"the basis function {self._text!r} {reason}")

    def syntax_tree(self) -> ast.expr:
        source = re.sub(r"`([^`]*)`", self._replace_quoted_name, self._text).strip()
        tree = ast.parse(source, mode="eval")
        return tree.body

    def _replace_quoted_name(self, quoted: re.Match[str]) -> str:
        """Return an identifier to stand for a name between backticks."""
        name = quoted[1]
        if name not in self._names:
            raise self._unknown(name)
        position = self._names.index(name)
        identifier = f"_quoted_{position}_"
        self._positions[identifier] = position
        return identifier

    def _unknown(self, name: str) -> ValueError:
        return self.refusal(f"uses {name!r}, but the covariates are {listing(self._names)}")

    def convert(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Term("constant", float(number))
            case ast.Name(id=name):
                return self._convert_name(name)
            case ast.Compare(ast.Name(id=name), [ast.Eq()], [right]) if self._categories(name):
                return self._convert_dummy(name, right)
            case ast.BinOp(left, operator, right) if type(operator).__name__ in _OPERATIONS:
                return self._apply(type(operator).__name__, [left, right])
            case ast.Compare(left, [comparison], [right]) if type(comparison).__name__ in _OPERATIONS:
                return self._apply(type(comparison).__name__, [left, right])
            case ast.UnaryOp(sign, operand) if type(sign).__name__ in _OPERATIONS:
                return self._apply(type(sign).__name__, [operand])
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                return self._apply(name, arguments)
        raise self.refusal(
            f"cannot use {ast.unparse(node)!r}. It may hold covariates, numbers, + - * / **, "
            f"the comparisons < <= == >= >, and the functions {', '.join(_FUNCTIONS)}"
        )

    def _categories(self, name: str) -> tuple[Label, ...]:
        """Return the levels of the category that has this name, or none if there is no such category."""
        if name not in self._positions:
            return ()
        return self._levels[self._positions[name]] or ()

    def _convert_name(self, name: str) -> Term:
        if name not in self._positions:
            if name == "pi":
                return Term("constant", np.pi)
            raise self._unknown(name)
        position = self._positions[name]
        categories = self._categories(name)
        if categories:
            spelled = self._names[position]
            if not spelled.isidentifier():
                spelled = f"`{spelled}`"
            example = f"({spelled} == {categories[-1]!r})"
            raise self.refusal(f"does arithmetic on a category. Write, say, {example}")
        return Term("covariate", position)

    def _convert_dummy(self, name: str, level: ast.expr) -> Term:
        categories = self._categories(name)
        try:
            code = categories.index(ast.literal_eval(level))
        except (TypeError, ValueError):
            raise self.refusal(
                f"names the category {ast.unparse(level)}, which is not one of {listing(categories)}"
            ) from None
        return Term.dummy(self._positions[name], code)

    def _apply(self, operation: str, arguments: list[ast.expr]) -> Term:
        expected = _OPERATIONS[operation].arguments
        if len(arguments) != expected:
            raise self.refusal(f"gives {operation} {len(arguments)} arguments, not {expected}")
        parts = [self.convert(argument) for argument in arguments]
        return Term(operation, parts=tuple(parts))
