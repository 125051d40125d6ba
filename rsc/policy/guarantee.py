"""What a procedure promises, in numbers and in words."""

from dataclasses import dataclass, field, fields
from typing import Any

from rsc import _validation
from rsc.engine.warning import warning_lines
from rsc.files import storage
from rsc.procedures import PROCEDURES, procedure_named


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
        who = "an individual drawn at random from" if self.target == "average" else "each individual in"
        words = (
            f"For {who} the population, the chosen alternative's mean is less than {self.delta:g} from the "
            f"best with probability at least {100 * (1 - self.alpha):.12g}%."
        )
        if self.settled is not None:
            words = (
                f"The run was stopped early. The choice is settled for about {int(100 * self.settled)}% of "
                f"the population, and nothing is promised to the rest. For {who} the population, the chance "
                f"of being settled on an alternative whose mean is {self.delta:g} or more from the best is "
                f"at most {100 * self.alpha:.12g}%."
            )
        assumptions = procedure_named(self.procedure).assumptions
        words += f" The probability is over repetitions of the whole experiment. {assumptions}"
        if self.untested:
            words += f" The design cannot test linearity in {_validation.listing(self.untested)}."
        if self.h_given:
            words += f" It holds only if the given h = {self.h:.5g} is at least the critical constant."
        if self.h_excess >= 5e-4:
            words += f" The worst case was bounded, so h may be up to {self.h_excess:.1%} larger than needed."
        if self.findings:
            words = f"The run gives reason to doubt the assumptions, so what follows may not hold. {words}"
        return "\n".join([*warning_lines(self.findings), words])


def guarantee_to_dict(guarantee: Guarantee) -> dict[str, Any]:
    """Return the settings, as the entry ``guarantee`` of a saved file holds them."""
    return {part.name: getattr(guarantee, part.name) for part in fields(guarantee) if part.compare}


def saved_guarantee(content: dict[str, Any]) -> Guarantee:
    if isinstance(name := content["procedure"], str) and name not in PROCEDURES:
        raise storage.Newer(f"the procedure {name!r}")
    return Guarantee(**content)
