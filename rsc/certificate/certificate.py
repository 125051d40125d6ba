"""The statement that an audit makes about one policy, in numbers and in words."""

from dataclasses import KW_ONLY, dataclass
from math import ceil, floor
from typing import Any

from rsc import _display, _validation
from rsc._numbers import format_number, format_percent
from rsc.engine.warning import warning_lines

_ROUNDING_ERROR = 1e-9
_STEPS = 1000  # a bound on the share is printed to a tenth of a percent,
_FINE_STEPS = 10**6  # or in these finer steps where that would blur it with the target
_SMALL_ALPHA = 0.005  # a smaller alpha gets the finer steps


@dataclass(frozen=True, repr=False)
class Certificate:
    """The conclusion of an audit. ``str`` states it in words, with what it assumes (chapter 21).

    Attributes
    ----------
    outcome : {"certified", "refuted", "out of budget"}
    lower, upper : float
        Bounds on the share of individuals whose alternative is less than `delta` from their best. Each
        holds with the stated `confidence`, whatever the outcome.
    delta, alpha, confidence, bounds, paired
        As given to `audit`.
    caps : (float, float) or None
        With no bounds, the largest differences between two outputs that count in full. `lower` counts a
        rival's lead over the policy's choice up to the first, and `upper` counts the choice's lead over a
        rival up to the second. No output passed them. None if the budget ended before they could be set.
    rarity : float or None
        With no bounds, a share of the whole population's replications that the caps are passed less often
        than.
    individuals, samples : int
        How many were examined, and the outputs that the audit took.
    findings : tuple of str
        What the outputs say against the assumptions.

    Examples
    --------
    >>> from rsc import Certificate
    >>> print(Certificate("certified", 0.951, 1, delta=0.5, alpha=0.05, confidence=0.95, bounds=(0, 9)))
    Certified. With 95% confidence, at least 95.1% of individuals get an alternative less than 0.5 from
    their best. ...
    """

    outcome: str
    lower: float
    upper: float
    _: KW_ONLY
    delta: float
    alpha: float
    confidence: float
    bounds: tuple[float, float] | None = None
    caps: tuple[float, float] | None = None
    rarity: float | None = None
    paired: bool = True
    individuals: int = 0
    samples: int = 0
    findings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _validation.one_of("outcome", self.outcome, ("certified", "refuted", "out of budget"))

    @property
    def certified(self) -> bool:
        """Whether the audit showed that at least 1 - alpha of the individuals are well served."""
        return self.outcome == "certified"

    @property
    def refuted(self) -> bool:
        """Whether the audit showed that fewer are. If neither holds, the budget ran out."""
        return self.outcome == "refuted"

    def __str__(self) -> str:
        return "\n".join(self._paragraphs())

    def __repr__(self) -> str:
        return _display.as_text(self._report())

    def _report(self) -> list[_display.Part]:
        return _display.paragraphs(self._paragraphs())

    def _paragraphs(self) -> list[str]:
        confidence = format_percent(self.confidence)
        delta = format_number(self.delta, 6)
        sentences = [
            self._verdict(),
            f"With {confidence} confidence, {self._share()} of individuals get an alternative less than "
            f"{delta} from their best.",
            f"This rests on {self.individuals:,} individuals and {self.samples:,} samples.",
            self._assumptions(),
        ]
        return [*warning_lines(self.findings), " ".join(sentences)]

    def _verdict(self) -> str:
        target = format_percent(1 - self.alpha)
        if self.refuted:
            return f"Refuted: the policy misses the target of {target}."
        if not self.certified:
            return f"Not certified: the budget ran out short of {target}."
        if self.findings:
            return "Certified, if the warnings are wrong."
        return "Certified."

    def _share(self) -> str:
        """State the bound that bears on the verdict. It is rounded outward, so that the words stay true."""
        barely_refuted = self.refuted and 1 - self.alpha - self.upper < 1 / _STEPS
        steps = _STEPS
        if barely_refuted or self.alpha < _SMALL_ALPHA:
            steps = _FINE_STEPS
        if self.refuted:
            upper = ceil(steps * self.upper) / steps
            return f"at most {format_percent(upper)}"
        lower = floor(steps * self.lower + _ROUNDING_ERROR) / steps
        return f"at least {format_percent(lower)}"

    def _assumptions(self) -> str:
        replications = "the paired replications" if self.paired else "replications"
        opening = f"It assumes nothing about the shape of the means, only that {replications} are independent"
        if self.bounds:
            width = self.bounds[1] - self.bounds[0]
            low, high = (format_number(end, 6, spread=width) for end in self.bounds)
            return f"{opening}, and that every output lies between {low} and {high}."
        if self.rarity is None:
            return (
                f"{opening}, and that differences between outputs are symmetric. It set no cap, so ties or "
                "rare events may have misled it. Audit the policy again."
            )
        often = f"1 run in {format_number(1 / self.rarity, 6)}"
        if self.caps is None:
            return (
                f"With no bounds, nothing can be said until an event that befalls {often} would have been "
                "seen. Raise max_samples or rarity, or give bounds."
            )
        lead = "the choice's lead over a rival" if self.refuted else "a rival's lead over the choice"
        cap = format_number(self.caps[1] if self.refuted else self.caps[0], 6)
        return (
            f"{opening}. In each run it counts {lead} up to a cap of {cap}. None of those runs passed it, "
            f"and with the same confidence, fewer than {often} would, over the whole population. A rarer "
            "event could have been missed."
        )


def _saved_caps(caps: Any) -> tuple[float, float] | None:
    if caps is None:
        return None
    first, second = caps
    return _validation.positive_number("a cap", first), _validation.positive_number("a cap", second)


def saved_certificate(content: dict[str, Any]) -> Certificate:
    """Read the entry ``certificate`` of a saved policy. Only a policy that was certified has one."""
    rarity = content.get("rarity")
    certificate = Certificate(
        _validation.one_of("outcome", content["outcome"], ["certified"]),
        float(content["lower"]),
        float(content["upper"]),
        delta=_validation.positive_number("delta", content["delta"]),
        alpha=_validation.share("alpha", content["alpha"]),
        confidence=_validation.share("confidence", content["confidence"]),
        bounds=_validation.bounds(content["bounds"]),
        caps=_saved_caps(content.get("caps")),
        rarity=None if rarity is None else _validation.share("rarity", rarity),
        paired=_validation.flag("paired", content["paired"]),
        individuals=_validation.whole_number("individuals", content["individuals"], 1),
        samples=_validation.whole_number("samples", content["samples"], 1),
        findings=tuple(str(finding) for finding in content["findings"]),
    )
    least = 1 - certificate.alpha - _ROUNDING_ERROR
    if not (least <= certificate.lower <= 1 and 0 <= certificate.upper <= 1):
        raise ValueError("the certificate's bounds must be shares, the lower of at least 1 - alpha")
    return certificate
