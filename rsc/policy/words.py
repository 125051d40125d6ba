"""A policy's rule in words, such as "If region is north, choose email for spend below 30, call above 30."

A *group* is one combination of the categories, held as an encoded individual. A *clause* says what a group
gets, along the one numeric covariate that may vary. Groups with the same clause share a sentence.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import floor, log10, prod

import numpy as np

from rsc._numbers import format_number
from rsc._validation import Label
from rsc.covariates.features import Variable, grid
from rsc.policy.choices import UNDEFINED, DecisionRule, Interval, label_texts
from rsc.policy.sample import WeightedSample, finite_range

# A rule with more of any of these is too long to put into words.
_MOST_GROUPS = 12
_MOST_INTERVALS = 8
_MOST_HELD = 6  # numeric covariates that are held at one value

_GRID_STEPS = 1000  # of the search for changes of choice
_MOST_MISPLACED = 0.001  # the share of the population that rounding a threshold may move to its other side
_MOST_EXTRA_DECIMALS = 12


def rule_in_words(rule: DecisionRule, sample: WeightedSample) -> str | None:
    """Put a policy into words, or return None if it has several numeric covariates or many categories.

    The words cover the covariates' whole range. Where that is unbounded, they cover the sample. Of several
    numeric covariates, those that have one value in the whole sample are held at it.
    """
    variables = rule.model.features.variables
    varying, held = _split_numbers(variables, sample)
    if len(varying) > 1 or len(held) > _MOST_HELD:
        return None
    groups = _groups(variables, sample)
    if groups is None:
        return None

    groups_by_clause: dict[str, list[np.ndarray]] = {}
    for group in groups:
        clause = _clause(rule, group, varying, sample)
        if clause is None:
            return None
        groups_by_clause.setdefault(clause, []).append(group)

    sentences = _sentences(rule, groups_by_clause)
    for j in varying:
        if not variables[j].bounded:
            sentences.append(_range_sentence(variables[j], sample.points[:, j]))
    if held:
        settings = [describe_value(variables[j], sample.points[0, j]) for j in held]
        sentences.append(f"This is for {' and '.join(settings)}.")
    return "\n".join(sentences)


def describe_value(variable: Variable, value: float, equals: str = " = ") -> str:
    """Return such words as "age = 40" or "region = north" for an encoded value."""
    if variable.levels:
        text = label_texts(variable.levels)[int(value)]
    else:
        text = format_number(value, 6, spread=variable.high - variable.low, commas=False)
    return f"{variable.name}{equals}{text}"


def _levels(variable: Variable) -> Sequence[Label]:
    """Return a category's levels. In words, a number that has two values, as 0 and 1, is a category too."""
    if variable.levels:
        return variable.levels
    if variable.whole and variable.high - variable.low == 1:
        return int(variable.low), int(variable.high)
    return ()


def _split_numbers(variables: Sequence[Variable], sample: WeightedSample) -> tuple[list[int], list[int]]:
    """Return the positions of the numeric covariates that vary, and of those that are held."""
    numbers = []
    for j, variable in enumerate(variables):
        if not _levels(variable) and variable.low < variable.high:
            numbers.append(j)
    if len(numbers) <= 1:
        return numbers, []
    varying = [j for j in numbers if np.ptp(sample.points[:, j]) > 0]
    held = [j for j in numbers if j not in varying]
    return varying, held


def _groups(variables: Sequence[Variable], sample: WeightedSample) -> np.ndarray | None:
    """Return an individual for each combination of categories, or None if there are too many."""
    axes = []
    for j, variable in enumerate(variables):
        if _levels(variable):
            axes.append(variable.extremes())
        else:
            axes.append(sample.points[:1, j])
    if prod(len(axis) for axis in axes) > _MOST_GROUPS:
        return None
    return grid(axes)


def _sentences(rule: DecisionRule, groups_by_clause: dict[str, list[np.ndarray]]) -> list[str]:
    if len(groups_by_clause) == 1:
        [clause] = groups_by_clause
        if clause in label_texts(rule.alternatives):
            return [f"Choose {clause} for everyone."]
        return [f"Choose {clause}."]
    sentences = []
    for clause, groups in groups_by_clause.items():
        condition = _condition(rule.model.features.variables, np.array(groups))
        sentences.append(f"If {condition}, choose {clause}.")
    return sentences


def _range_sentence(variable: Variable, values: np.ndarray) -> str:
    low, high = finite_range(variable, values)
    low_text = format_number(low, 4, spread=high - low, commas=False)
    high_text = format_number(high, 4, spread=high - low, commas=False)
    return f"This covers {variable.name} from {low_text} to {high_text}."


def _condition(variables: Sequence[Variable], groups: np.ndarray) -> str:
    """Describe these groups, leaving out a category that makes no difference."""
    codes = [np.unique(column) for column in groups.T]
    if prod(len(present) for present in codes) > len(groups):
        # Some combinations of these levels are missing, so take the levels of one category in turn.
        j = next(j for j, present in enumerate(codes) if len(present) > 1)
        parts = [groups[groups[:, j] == code] for code in codes[j]]
        return ", or ".join(_condition(variables, part) for part in parts)

    conditions = []
    for variable, present in zip(variables, codes, strict=True):
        levels = label_texts(_levels(variable))
        if len(present) < len(levels):
            named = [levels[int(code - variable.low)] for code in present]
            conditions.append(f"{variable.name} is {' or '.join(named)}")
    return " and ".join(conditions)


def _clause(rule: DecisionRule, group: np.ndarray, varying: list[int], sample: WeightedSample) -> str | None:
    """Return such words as "email for spend below 30, coupon from 30 to 75, call above 75"."""
    names = label_texts(rule.alternatives)
    if not varying:
        [chosen] = rule.best(group[None])
        return None if chosen == UNDEFINED else names[chosen]

    [j] = varying
    variable = rule.model.features.variables[j]
    values = sample.points[:, j]
    intervals = rule.intervals(group, j, _search_grid(variable, values))
    if not 0 < len(intervals) <= _MOST_INTERVALS:
        return None
    if len(intervals) == 1:
        return names[intervals[0].chosen]

    if variable.whole:
        spans = _whole_spans(intervals)
    else:
        low, high = finite_range(variable, values)
        thresholds = [interval.low for interval in intervals[1:]]
        spans = _continuous_spans([low, *thresholds, high], values, sample.weights)
    spans[0] = f"for {variable.name} {spans[0]}"
    phrases = []
    for interval, span in zip(intervals, spans, strict=True):
        phrases.append(f"{names[interval.chosen]} {span}")
    return ", ".join(phrases)


def _search_grid(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Return even steps over the range, with as many again that lie where the sample's values do."""
    low, high = finite_range(variable, values)
    even = np.linspace(low, high, _GRID_STEPS + 1)
    stride = max(len(values) // _GRID_STEPS, 1)
    quantiles = np.sort(values)[::stride]
    steps = np.concatenate([even, quantiles.clip(low, high)])
    if variable.whole:
        steps = steps.round()
    return np.unique(steps)


def _whole_spans(intervals: list[Interval]) -> list[str]:
    spans = []
    for position, (low, high, _) in enumerate(intervals):
        if low == high:
            spans.append(f"at {low:z.0f}")
        elif position == 0:
            spans.append(f"up to {high:z.0f}")
        elif position == len(intervals) - 1:
            spans.append(f"from {low:z.0f} up")
        else:
            spans.append(f"from {low:z.0f} to {high:z.0f}")
    return spans


def _continuous_spans(marks: list[float], values: np.ndarray, weights: np.ndarray) -> list[str]:
    """Describe the intervals between `marks`, which are the range's ends with the thresholds between them."""
    thresholds = []
    for position in range(1, len(marks) - 1):
        rounded = _round_threshold(marks, position, values, weights)
        thresholds.append(format_number(rounded, 15, commas=False))
    between = [f"from {low} to {high}" for low, high in pairwise(thresholds)]
    return [f"below {thresholds[0]}", *between, f"above {thresholds[-1]}"]


def _round_threshold(marks: list[float], position: int, values: np.ndarray, weights: np.ndarray) -> float:
    """Round one mark to about a hundredth of the range, or finer if other marks or many people are near."""
    before, exact, after = marks[position - 1 : position + 2]
    largest_shift = min(exact - before, after - exact) / 4
    fewest_decimals = 2 - floor(log10(marks[-1] - marks[0]))
    for decimals in range(fewest_decimals, fewest_decimals + _MOST_EXTRA_DECIMALS):
        rounded = round(float(exact), decimals)
        changes_side = (values < rounded) != (values < exact)
        if abs(rounded - exact) < largest_shift and weights[changes_side].sum() <= _MOST_MISPLACED:
            break
    return rounded
