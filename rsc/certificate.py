"""What an audit concludes: a statement about one policy, and the evidence for it."""

import textwrap
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from math import ceil, floor
from typing import Any, NamedTuple

import pandas as pd

from rsc import _validation
from rsc._validation import Label
from rsc.engine.warning import warning_lines

__all__ = ["Audit", "Certificate", "Gain"]

_VERDICTS = {"badly served": ("#D55E00", "X"), "unsettled": ("#6B7280", "s"), "cleared": ("#0072B2", "o")}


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

    def _paragraphs(self) -> list[str]:
        target, doubted = f"{100 * (1 - self.alpha):.10g}%", bool(self.findings)
        near = self.refuted and 1 - self.alpha - self.upper < 0.001  # it would round to the target
        scale = 10**6 if near or self.alpha < 0.005 else 1000
        lower, upper = 100 * floor(scale * self.lower + 1e-9) / scale, 100 * ceil(scale * self.upper) / scale
        opening, share = {
            "certified": ("Certified" + ", if the warnings are wrong" * doubted, f"at least {lower:g}%"),
            "refuted": (f"Refuted: the policy misses the target of {target}", f"at most {upper:g}%"),
            "out of budget": (f"Not certified: the budget ran out short of {target}", f"at least {lower:g}%"),
        }[self.outcome]
        errors = (
            f"and that every output lies between {self.bounds[0]:g} and {self.bounds[1]:g}"
            if self.bounds
            else "and that differences between outputs are symmetric, as normal ones are, or at least have "
            "no rare values far beyond those that were seen. With bounds it would not need that"
        )
        return [
            *warning_lines(self.findings),
            f"{opening}. With {100 * self.confidence:.10g}% confidence, {share} of individuals get an "
            f"alternative less than {self.delta:g} from their best. This rests on {self.individuals:,} "
            f"individuals and {self.samples:,} samples. It assumes nothing about the shape of the means, "
            f"only that {'the paired ' * self.paired}replications are independent, {errors}.",
        ]

    def __str__(self) -> str:
        return "\n".join(self._paragraphs())

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(words, 100) for words in self._paragraphs())


class Gain(NamedTuple):
    """How much better the policy's mean is than that of the best alternative for everybody.

    The interval has the audit's confidence, but only approximately: it takes the average over the individuals
    to be normal.

    Examples
    --------
    >>> from rsc.certificate import Gain
    >>> Gain(value=0.12, low=0.03, high=0.22, over="statin").low > 0
    True
    """

    value: float
    low: float
    high: float
    over: Label


@dataclass(frozen=True, repr=False, kw_only=True)
class Audit(Certificate):
    """The report of `audit`: a `Certificate`, and who is badly served.

    Attributes
    ----------
    gain : Gain or None
        None if the budget ended before anyone was examined.
    table : DataFrame
        One row an individual, the worst served first. After the covariates come the policy's ``chosen``
        alternative, its strongest ``rival``, the ``loss`` against that rival (negative if the choice is
        better) with its standard error ``se``, the ``samples`` taken, and the ``verdict``. A well served
        individual is called "badly served" with a chance of at most 5%. "Cleared" is weaker, as a badly
        served one has up to a 70% chance of it, which the certificate allows for. Sampling stops on a lucky
        or unlucky run, so a loss is only a guide.

    Examples
    --------
    >>> import rsc; from scipy import stats
    >>> def simulate(offer, x, n, rng):
    ...     return rng.normal(5 if offer == "email" else 0.1 * x["spend"], 2, n)
    >>> customers = rsc.Covariates({"spend": stats.uniform(0, 100)})
    >>> offers = ["email", "call"]
    >>> report = rsc.audit(lambda x: "email", simulate, customers, alternatives=offers, delta=0.5, rng=1)
    >>> report.refuted, report.table.iloc[0][["chosen", "rival", "verdict"]].tolist()
    (True, ['email', 'call', 'badly served'])
    >>> report.plot().get_xlabel()
    'spend'
    """

    gain: Gain | None = None
    table: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    def plot(self, *names: str, ax: Any = None) -> Any:
        """Draw the losses against one covariate, or map the verdicts over two. Return the matplotlib Axes.

        With no names, it takes the covariate that tells most about the loss.
        """
        import matplotlib.pyplot as plt

        table, known = self.table, list(self.table.columns[:-6])
        if len(names) > 2 or not set(names) <= set(known):
            raise ValueError(f"plot takes one or two of {_validation.listing(known)}, not {names}")
        names = names or tuple(sorted(known, key=self._explained)[-1:])
        ax = plt.subplots()[1] if ax is None else ax
        columns = [table[name] for name in names] or [table.index.to_series()]
        places = []
        for axis, column in zip((ax.xaxis, ax.yaxis), [*columns, table["loss"]], strict=False):
            axis.set_label_text(str(column.name), parse_math=False)
            if column.dtype.kind not in "iuf":
                codes, levels = pd.factorize(column.map(str), sort=True)
                axis.set_ticks(range(len(levels)), levels, parse_math=False)
                column = pd.Series(codes + 0.4 * (table.index.to_numpy() * 0.618 % 1 - 0.5), table.index)
            places.append(column)
        for verdict, (color, marker) in reversed(_VERDICTS.items()):
            if (rows := table["verdict"] == verdict).any():
                ax.scatter(*(place[rows] for place in places), s=24, c=color, marker=marker, label=verdict)
        if len(names) < 2:
            ax.axhline(self.delta, color="#6B7280", linestyle="--", label=f"delta = {self.delta:g}")
            ax.set_ylabel("loss against the strongest rival")
        ax.legend()
        return ax

    def _explained(self, name: str) -> float:
        """Return the variance of the loss that a covariate's categories or quartiles account for."""
        column = self.table[name]
        groups = (4 * column.rank(pct=True) - 1e-9) // 1 if column.dtype.kind in "iuf" else column.map(str)
        return float(self.table["loss"].astype(float).groupby(groups).transform("mean").var())

    def _paragraphs(self) -> list[str]:
        if self.gain is None:
            return super()._paragraphs()
        value, low, high, over = self.gain
        return [
            *super()._paragraphs(),
            f"Against the best single alternative, which seems to be {over!r}, the policy gains "
            f"{value:.3g} on average (roughly {low:.2g} to {high:.2g}).",
        ]

    def _worst(self) -> pd.DataFrame:
        return self.table[self.table["verdict"] != "cleared"].head(5) if len(self.table) else self.table

    def __repr__(self) -> str:
        table = self._worst().to_string(max_cols=14, float_format="{:.3g}".format)
        return super().__repr__() + f"\nThe worst served:\n{table}" * bool(len(self._worst()))

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{escape(text)}</p>" for text in self._paragraphs())
        if len(worst := self._worst()):
            table = worst.to_html(max_cols=14, float_format="{:.3g}".format, border=0, index=False)
            words += f"<p><strong>The worst served</strong></p>{table}"
        frame = "border: 1px solid #8886; border-radius: 4px; font-size: 90%; padding: 0.5em 1em"
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{frame}; overflow-x: auto">{words}</div>'
