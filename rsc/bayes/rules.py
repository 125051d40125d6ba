"""The rules that choose an alternative for an arriving subject."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from rsc._validation import finite, flag, whole_number
from rsc.bayes.contexts import Bins
from rsc.bayes.kernels import arrays


@dataclass(frozen=True, kw_only=True)
class FEVI:
    """Allocate by the fEVI index, summed over all the model's contexts without sampling (Chapter 15).

    Parameters
    ----------
    bins : mapping, optional
        Increasing cut points for each covariate to be binned. The experimenter then sees only the mean of a
        subject's bin, both when allocating and when learning (Chapter 17).
    ignore_pending : bool
        The index has no closed form while outcomes are pending, and that is an error unless this is true.
        Then the rule acts as if the pending subjects had never been enrolled.
    epsilon : float
        The share of subjects who are allocated at random, as in `FEVIMC`.

    Examples
    --------
    >>> from rsc.bayes import FEVI
    >>> FEVI(bins={"age": [50, 65]})
    FEVI(bins={'age': (50.0, 65.0)}, ignore_pending=False)
    """

    bins: Mapping[str, Sequence[float]] | None = None
    ignore_pending: bool = False
    epsilon: float = 0.0

    def __post_init__(self) -> None:
        _check(self, _share, "epsilon")
        _check(self, flag, "ignore_pending")
        _check(self, _cut_points, "bins")

    def __repr__(self) -> str:
        return _describe(self)


@dataclass(frozen=True, kw_only=True)
class FEVIMC:
    """Allocate by a Monte Carlo estimate of the fEVI index: Algorithm 1 of Alban et al. (Chapter 16).

    The index looks one outcome ahead. Where every alternative is best for someone and none leads by much, it
    can do worse than `Random`. Set `epsilon` against that, as the default rule of a `Trial` does, and compare
    with `replicate` before a real trial.

    With outcomes pending, a small index comes from rare results of the pipeline, which a few draws miss. The
    estimate has no bias, but is then nearly always too low, even by a hundred orders of magnitude. That did
    not harm the allocation in our trials (Chapter 17). To read the indices, use `Trial.indices`.

    Parameters
    ----------
    eta_on : int
        How many times to simulate the outcomes still to come.
    eta_off : int
        How many future subjects to draw for each of those simulations.
    conditioning : bool
        Integrate over the arriving subject's outcome with h, instead of sampling it.
    crn : bool
        Use the same random numbers for every alternative.
    centered : bool
        Without conditioning, each sample is a reward less a baseline. If true, the baseline is the reward
        once the same simulated pipeline has cleared. If false it is today's reward: the pipeline's own value
        is then added to every index, and its noise to every sample (Chapter 17).
    epsilon : float
        The share of subjects who are allocated at random: with this probability, a subject gets any of the
        alternatives with equal chance. It keeps one that started badly from being neglected. The book's
        guide, "Which method when", recommends 0.25.
    importance : bool
        Draw the pending outcomes by importance sampling, from among those that make two alternatives tie.
        The highest indices then keep their relative accuracy however small they are. One that is far below
        them can still come out too low, or zero. It needs conditioning, and does nothing with no pipeline.

    Examples
    --------
    >>> from rsc.bayes import FEVIMC
    >>> FEVIMC(eta_on=5, eta_off=1, crn=False)
    FEVIMC(eta_on=5, eta_off=1, conditioning=True, crn=False, centered=True)
    """

    eta_on: int = 10
    eta_off: int = 10
    conditioning: bool = True
    crn: bool = True
    centered: bool = True
    epsilon: float = 0.0
    importance: bool = False

    def __post_init__(self) -> None:
        _check(self, _count, "eta_on", "eta_off")
        _check(self, flag, "conditioning", "crn", "centered", "importance")
        _check(self, _share, "epsilon")
        if self.importance and not self.conditioning:
            raise ValueError("importance=True needs conditioning=True")
        if self.conditioning and not self.centered:
            raise ValueError("centered=False needs conditioning=False, because h is centered by definition")

    def __repr__(self) -> str:
        return _describe(self)


@dataclass(frozen=True)
class Thompson:
    """Draw coefficients from the current belief, and allocate the alternative that they make best.

    Examples
    --------
    >>> from rsc.bayes import Thompson
    >>> Thompson()
    Thompson()
    """


@dataclass(frozen=True, kw_only=True)
class TopTwoThompson:
    """Top-two Thompson sampling (Russo, 2020), applied to the arriving subject's means.

    The leader is the alternative that `Thompson` would allocate. The challenger is the best one under a
    second draw from the belief, given that the leader is not the best. It is drawn from that law exactly,
    however firm the belief is. Alternatives that the model cannot tell apart for this subject count as one,
    and if none can beat the leader, the leader is allocated. Pending subjects are ignored.

    Parameters
    ----------
    beta : float
        The share of subjects who get the leader. The rest get the challenger.

    Examples
    --------
    >>> from rsc.bayes import TopTwoThompson
    >>> TopTwoThompson()
    TopTwoThompson(beta=0.5)
    """

    beta: float = 0.5

    def __post_init__(self) -> None:
        _check(self, _share, "beta")


@dataclass(frozen=True)
class Random:
    """Allocate every alternative with the same probability.

    Examples
    --------
    >>> from rsc.bayes import Random
    >>> Random()
    Random()
    """


Rule = FEVI | FEVIMC | Thompson | TopTwoThompson | Random

_METHODS = {
    FEVI: arrays.EXACT,
    FEVIMC: arrays.MONTE_CARLO,
    Thompson: arrays.THOMPSON,
    TopTwoThompson: arrays.THOMPSON,
    Random: arrays.RANDOM,
}

# What the kernels read for an option that a rule does not have.
_NEUTRAL_OPTIONS = {
    "eta_on": 1,
    "eta_off": 1,
    "epsilon": 0.0,
    "beta": 1.0,
    "conditioning": True,
    "crn": True,
    "centered": True,
    "importance": False,
}


def _describe(rule: FEVI | FEVIMC) -> str:
    """A rule's repr, which shows `epsilon` and `importance` only if they are in use.

    The repr seeds the rule's stream in `replicate`, so any change to it changes seeded results.
    """
    shown = []
    for name, value in asdict(rule).items():
        if value or name not in ("epsilon", "importance"):
            shown.append(f"{name}={value!r}")
    return f"{type(rule).__qualname__}({', '.join(shown)})"


def _check(rule: Rule, check: Callable[[str, Any], Any], *names: str) -> None:
    """Check these options of a frozen rule, and store each as the plain value that the check returns."""
    for name in names:
        value = check(name, getattr(rule, name))
        object.__setattr__(rule, name, value)


def _share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a share of the subjects, from 0 to 1, not {value!r}")
    return float(value)


def _count(name: str, value: Any) -> int:
    return whole_number(name, value, 1)


def _cut_points(name: str, bins: Any) -> Bins:
    if bins is None:
        return None
    if not isinstance(bins, Mapping):
        raise ValueError(f"{name} must map each covariate's name to its cut points, not {bins!r}")
    checked = {}
    for covariate, given in bins.items():
        cuts = finite(f"the cut points of {covariate!r}", given)
        if cuts.ndim != 1 or (np.diff(cuts) <= 0).any():
            raise ValueError(f"the cut points of {covariate!r} must be an increasing list, not {given!r}")
        checked[covariate] = tuple(cuts.tolist())
    return checked


def bins_used(rule: Rule) -> Bins:
    """The bins in which a rule sees the covariates. Only `FEVI` can have any."""
    return rule.bins if isinstance(rule, FEVI) else None


def encode_rule(rule: Rule, *, pending: bool) -> np.void:
    """The rule as the kernels read it. `pending` says whether it will have to face a pipeline."""
    record = np.zeros(1, arrays.OPTIONS)[0]
    record["method"] = _method(rule)
    if isinstance(rule, FEVI) and pending and not rule.ignore_pending:
        raise ValueError(
            "FEVI has no exact index while outcomes are pending: use FEVIMC, or FEVI(ignore_pending=True)"
        )
    for name, neutral in _NEUTRAL_OPTIONS.items():
        record[name] = getattr(rule, name, neutral)
    return record


def _method(rule: Rule) -> int:
    for kind, method in _METHODS.items():
        if isinstance(rule, kind):
            return method
    known = ", ".join(f"{kind.__name__}()" for kind in _METHODS)
    raise ValueError(f"a rule is one of {known}, not {rule!r}")


def rule_to_dict(rule: Rule) -> dict[str, Any]:
    return {"name": type(rule).__name__, **asdict(rule)}


def rule_from_dict(content: Mapping[str, Any]) -> Rule:
    """Undo `rule_to_dict`. An option that an older file lacks takes its default."""
    kinds = {kind.__name__: kind for kind in _METHODS}
    options = dict(content)
    kind = kinds[options.pop("name")]
    return kind(**options)
