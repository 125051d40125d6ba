"""What a procedure promises, in numbers and in words."""

from dataclasses import dataclass, field, fields
from typing import Any

from rsc import _validation
from rsc._numbers import format_number, format_percent
from rsc.engine.warning import warning_lines
from rsc.files import storage
from rsc.procedures import PROCEDURES, procedure_named

_LEAST_EXCESS_SHOWN = 5e-4  # a smaller excess of h would be printed as 0.0%
_LEAST_N0_FOR_ERRORS = 4  # below this, Student's t on n0 - 1 degrees of freedom has no variance


@dataclass(frozen=True)
class Guarantee:
    """What a procedure promises. ``str`` states it in words.

    Attributes
    ----------
    procedure, target, delta, alpha, n0, h
        As given to `select`, or computed by it.
    h_given : bool
        Whether the caller supplied h, so that the promise rests on the caller's word.
    h_excess : float
        The most by which h may exceed what the worst case needs, as a fraction.
    untested : tuple of str
        The covariates in which the design cannot test that the means are linear.
    findings : tuple of str
        What the run's outputs say against the assumptions. ``str`` puts these first.
    settled : float or None
        For a sequential run that was stopped early, the share of the population whose choice is settled.

    Examples
    --------
    >>> from rsc import Guarantee
    >>> print(Guarantee("ts", "average", delta=1.0, alpha=0.05, n0=50, h=3.39))
    For an individual drawn at random from the population, the chosen alternative's mean is less than 1 from
    the best with probability at least 95%. ...
    """

    procedure: str
    target: str
    delta: float
    alpha: float
    n0: int
    h: float
    h_given: bool = False
    h_excess: float = 0.0
    untested: tuple[str, ...] = field(default=(), compare=False, repr=False, kw_only=True)
    findings: tuple[str, ...] = field(default=(), compare=False, repr=False, kw_only=True)
    settled: float | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        procedure_named(self.procedure)
        _validation.one_of("target", self.target, _validation.TARGETS)
        for name in ("delta", "alpha", "h"):
            _validation.positive_number(name, getattr(self, name))
        if self.settled is not None and not 0 <= self.settled <= 1:
            raise ValueError(f"settled must be a share between 0 and 1, not {self.settled!r}")

    def __str__(self) -> str:
        sentences = []
        if self.findings:
            sentences.append("The run gives reason to doubt the assumptions, so what follows may not hold.")
        sentences.append(self._promise())
        sentences.append("The probability is over repetitions of the whole experiment.")
        sentences.append(procedure_named(self.procedure).assumptions)
        sentences.extend(self._caveats())
        return "\n".join([*warning_lines(self.findings), " ".join(sentences)])

    def _promise(self) -> str:
        delta = format_number(self.delta, 6)
        whom = "each individual in the population"
        if self.target == "average":
            whom = "an individual drawn at random from the population"
        if self.settled is None:
            return (
                f"For {whom}, the chosen alternative's mean is less than {delta} from the best with "
                f"probability at least {format_percent(1 - self.alpha)}."
            )
        return (
            f"The run was stopped early. The choice is settled for about {int(100 * self.settled)}% of the "
            f"population, and nothing is promised to the rest. For {whom}, the chance of being settled on an "
            f"alternative whose mean is {delta} or more from the best is at most "
            f"{format_percent(self.alpha)}."
        )

    def _caveats(self) -> list[str]:
        caveats = []
        if self.untested:
            caveats.append(f"The design cannot test linearity in {_validation.listing(self.untested)}.")
        if self.h_given:
            h = format_number(self.h, 5)
            caveats.append(f"It holds only if the given h = {h} is at least the critical constant.")
        if self.h_excess >= _LEAST_EXCESS_SHOWN:
            excess = f"{self.h_excess:.1%}"
            caveats.append(f"The worst case was bounded, so h may be up to {excess} larger than needed.")
        return caveats


def procedure_title(guarantee: Guarantee) -> str:
    """Name the procedure and its constant, for the heading of a printed policy."""
    title = procedure_named(guarantee.procedure).title
    return f"{title}, h = {format_number(guarantee.h, 4)}"


def why_no_errors(guarantee: Guarantee) -> str | None:
    """Say why the run behind this guarantee gave no standard errors. Return None if it gave them."""
    procedure = procedure_named(guarantee.procedure)
    if not procedure.gives_errors():
        return f"the {procedure.title} procedure gives none"
    if guarantee.n0 < _LEAST_N0_FOR_ERRORS:
        return f"n0 = {guarantee.n0} is too small a first stage to give them"
    return None


def guarantee_to_dict(guarantee: Guarantee) -> dict[str, Any]:
    """Return the entry ``guarantee`` of a saved file: the settings, without what the run found."""
    settings = [setting.name for setting in fields(guarantee) if setting.compare]
    return {name: getattr(guarantee, name) for name in settings}


def saved_guarantee(content: dict[str, Any]) -> Guarantee:
    """Undo `guarantee_to_dict`."""
    name = content["procedure"]
    if isinstance(name, str) and name not in PROCEDURES:
        raise storage.Newer(f"the procedure {name!r}")
    return Guarantee(**content)
