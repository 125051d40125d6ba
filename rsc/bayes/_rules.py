"""The rules that choose an alternative for an arriving subject."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from rsc._validation import finite, flag, whole_number
from rsc.bayes._kernels import arrays


class _Described:
    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={value!r}" for key, value in options(self).items())
        return f"{type(self).__qualname__}({shown})"


@dataclass(frozen=True, kw_only=True, repr=False)
class FEVI(_Described):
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
        _share(self, "epsilon")
        _flags(self, "ignore_pending")
        if self.bins is None:
            return
        if not isinstance(self.bins, Mapping):
            raise ValueError(f"bins must map each covariate's name to its cut points, not {self.bins!r}")
        bins = {}
        for name, given in self.bins.items():
            cuts = finite(f"the cut points of {name!r}", given)
            if cuts.ndim != 1 or (np.diff(cuts) <= 0).any():
                raise ValueError(f"the cut points of {name!r} must be an increasing list, not {given!r}")
            bins[name] = tuple(cuts.tolist())
        object.__setattr__(self, "bins", bins)


@dataclass(frozen=True, kw_only=True, repr=False)
class FEVIMC(_Described):
    """Allocate by a Monte Carlo estimate of the fEVI index: Algorithm 1 of Alban et al. (Chapter 16).

    The index looks one outcome ahead. Where every alternative is best for someone and none leads by much, it
    can do worse than `Random`. Set `epsilon` against that, and compare with `replicate` before a real trial.

    With outcomes pending, a small index comes from rare results of the pipeline, which a few draws miss. The
    estimate has no bias, but is then nearly always too low, even by a hundred orders of magnitude. That did
    not harm the allocation in our trials (Chapter 17). To read the indices themselves, set `importance`.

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
        for name in ("eta_on", "eta_off"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        _flags(self, "conditioning", "crn", "centered", "importance")
        _share(self, "epsilon")
        if self.importance and not self.conditioning:
            raise ValueError("importance=True needs conditioning=True")
        if self.conditioning and not self.centered:
            raise ValueError("centered=False needs conditioning=False, because h is centered by definition")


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
        _share(self, "beta")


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
METHODS = {
    FEVI: arrays.EXACT,
    FEVIMC: arrays.MONTE_CARLO,
    Thompson: arrays.THOMPSON,
    TopTwoThompson: arrays.THOMPSON,
    Random: arrays.RANDOM,
}
EXTRAS = {"epsilon", "importance"}  # options that are off by default, and that a version 1 file cannot hold


def _flags(rule: Rule, *names: str) -> None:
    for name in names:
        object.__setattr__(rule, name, flag(name, getattr(rule, name)))


def _share(rule: Rule, name: str) -> None:
    value = getattr(rule, name)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a share of the subjects, from 0 to 1, not {value!r}")
    object.__setattr__(rule, name, float(value))


def options(rule: Any) -> dict[str, Any]:
    """The options that describe a rule, in its repr and in a file. Those of `EXTRAS` count only if set.

    The repr seeds the rule's stream in `replicate`, so an option that is not in use must not appear in it.
    """
    return {name: value for name, value in asdict(rule).items() if value or name not in EXTRAS}


def encode(rule: Rule, *, pending: bool) -> np.void:
    """The rule as the kernels read it. `pending` says whether it will have to face a pipeline."""
    method = next((method for kind, method in METHODS.items() if isinstance(rule, kind)), None)
    if method is None:
        raise ValueError(
            f"a rule is one of {', '.join(f'{kind.__name__}()' for kind in METHODS)}, not {rule!r}"
        )
    if isinstance(rule, FEVI) and pending and not rule.ignore_pending:
        raise ValueError(
            "FEVI has no exact index while outcomes are pending: use FEVIMC, or FEVI(ignore_pending=True)"
        )
    plain = {"method": method, "epsilon": 0, "importance": False}  # any other option is 1 or true
    values = tuple(getattr(rule, name, plain.get(name, 1)) for name in arrays.OPTIONS.names or ())
    return np.array([values], arrays.OPTIONS)[0]
