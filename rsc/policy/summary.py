"""What a policy does for a whole population."""

import textwrap
from dataclasses import dataclass
from html import escape
from math import floor, log10

import numpy as np
import pandas as pd

from rsc._validation import Label
from rsc.covariates import Covariates
from rsc.covariates.features import Features, Points
from rsc.covariates.weighted import equally_weighted, representative_sample
from rsc.engine.warning import warning_lines
from rsc.policy.choices import Chooser, texts
from rsc.policy.models import batches

_CROWD = 2**14  # individuals who stand for a distribution
_MOST_ROWS = 12


@dataclass(frozen=True, repr=False, eq=False)
class PolicySummary:
    """What a policy does for a population, according to its own fitted means (chapter 23).

    `Policy.summary` makes it. The gain tends to be a little high, because the means that judge the choices
    also made them. `audit` measures it on fresh runs.

    Attributes
    ----------
    table : DataFrame
        One row an alternative: the ``share`` of the population who get it, their average ``gain`` over
        `best_single`, and its ``mean_for_all``, if everybody got it.
    mean : float
        The policy's mean over the population.
    best_single : label
        The best alternative for a population that must all get the same.
    gain : float
        How much better `mean` is than that alternative's. It is never negative, even if smaller is better.
    rule : str or None
        The policy in words, with its thresholds rounded. None if the population varies in several numbers,
        or there are over 12 combinations of categories, or over 8 stretches of the number. To get words in
        the first case, hold all but one: ``policy.summary(table.assign(age=40))``.
    findings : tuple of str
        As in the policy.

    Examples
    --------
    >>> import rsc; from scipy import stats
    >>> customers = rsc.Covariates({"spend": stats.uniform(0, 100)})
    >>> def simulate(offer, x, n, rng):
    ...     return rng.normal(3 if offer == "email" else 0.1 * x["spend"], 0.01, n)
    >>> design = rsc.designs.extreme(customers)
    >>> policy = rsc.select(simulate, ["email", "call"], design, customers, delta=0.5, rng=1)
    >>> summary = policy.summary(customers)
    >>> summary.rule
    'Choose email for spend below 30, call above 30.'
    >>> summary.table["share"].round(2).tolist(), summary.best_single, round(summary.gain, 2)
    ([0.3, 0.7], 'call', 0.45)
    """

    table: pd.DataFrame
    mean: float
    best_single: Label
    gain: float
    rule: str | None
    findings: tuple[str, ...] = ()

    def _number(self, value: float) -> str:
        """Round to three digits of the gain, so that it shows beside means of any size."""
        size = max(self.gain, 1e-3 * np.ptp(self.table["mean_for_all"])) or abs(self.mean) or 1.0
        decimals = max(2 - floor(log10(size)), 0)
        return "" if np.isnan(value) else f"{value:z,.{decimals}f}" if decimals <= 8 else f"{value:.6g}"

    def _paragraphs(self) -> list[str]:
        labels = list(self.table.index)
        single = texts(labels)[position := labels.index(self.best_single)]
        return [
            *warning_lines(self.findings),
            *(self.rule or "").splitlines(),
            f"The policy's predicted mean is {self._number(self.mean)}. The best single alternative is "
            f"{single}, with {self._number(self.table['mean_for_all'].iloc[position])}, so the predicted "
            f"gain is {self._number(self.gain)}.",
        ]

    def _shown(self) -> pd.DataFrame:
        """Return the table as text. Of many alternatives, only the most used are shown."""
        table = self.table.set_axis(texts(list(self.table.index)))
        most = table.nlargest(_MOST_ROWS, "share") if len(table) > _MOST_ROWS else table
        shown = pd.DataFrame(
            {
                "share": most["share"].map("{:.1%}".format),
                "their gain": most["gain"].map(self._number),
                "mean if given to all": most["mean_for_all"].map(self._number),
            }
        )
        if rest := len(table) - len(most):
            shown.loc[f"({rest:,} others)"] = [f"{table['share'].drop(most.index).sum():.1%}", "", ""]
        return shown

    def __repr__(self) -> str:
        return "\n".join(
            [*(textwrap.fill(text, 100) for text in self._paragraphs()), self._shown().to_string()]
        )

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{escape(text)}</p>" for text in self._paragraphs())
        return f'<div class="tex2jax_ignore mathjax_ignore">{words}{self._shown().to_html(border=0)}</div>'


def crowd_of(population: Covariates | Points, features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Return individuals who stand for a population, encoded for `features`, and weights that sum to 1."""
    if isinstance(population, Covariates):
        points, weights = representative_sample(population.population, _CROWD)
        individuals = population.features.decode(points)  # its levels may be in another order
        return features.encode(individuals, "the population"), weights
    encoded = features.encode(population, "the population")
    if not len(encoded):
        raise ValueError("the population has no individuals")
    return equally_weighted(encoded)


def summarize(
    chooser: Chooser, crowd: np.ndarray, weights: np.ndarray, findings: tuple[str, ...]
) -> PolicySummary:
    model, k, sign = chooser.model, len(chooser.alternatives), -1 if chooser.minimize else 1
    parts = batches(len(crowd), model.width)
    overall = np.sum([model.means(crowd[rows]) @ weights[rows] for rows in parts], axis=0)
    single, shares, gains = int((sign * overall).argmax()), np.zeros(k), np.zeros(k)
    for rows in parts:
        scores = sign * model.contrasts(crowd[rows])
        chosen = scores.argmax(axis=0)
        shares += np.bincount(chosen, weights[rows], k)
        gains += np.bincount(chosen, weights[rows] * (scores.max(axis=0) - scores[single]), k)
    table = pd.DataFrame(
        {"share": shares, "gain": gains / np.where(shares > 0, shares, np.nan), "mean_for_all": overall},
        pd.Index(chooser.alternatives, dtype=object, name="alternative", tupleize_cols=False),
    )
    gain, best = float(gains.sum()), chooser.alternatives[single]
    return PolicySummary(
        table, float(overall[single]) + sign * gain, best, gain, chooser.rule(crowd), findings
    )
