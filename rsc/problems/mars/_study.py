"""Run a study, and keep its summary with the package."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, is_dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsc import bayes
from rsc._validation import Seed, generator, one_of
from rsc.files import storage
from rsc.problems.mars._rules import STUDIES, rules
from rsc.problems.mars._trial import model, truth

_SUMMARY = Path(__file__).with_name("summary.json")
_FORMAT = "mars-summary", 1
_HORIZON = 600
_REPLICATIONS = 5000
_SEED = 2024
_SIZES = np.arange(0, _HORIZON + 1, 20)
_STEPS = [*range(20), *range(20, _HORIZON, 10)]  # where the summary keeps the agreement
_DIGITS = {"eoc": 4, "eoc_se": 3}  # that it keeps of a table, if not 5


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A summary of trials of 600 subjects, in which all rules shared their truths, subjects and noise.

    A replication is measured in three ways: by its "final" opportunity cost, at T = 600; by its "average"
    cost over T = 100, 120, ..., 600, which is less skewed and so tells rules apart more sharply; and by the
    square "root" of that, whose mean is near normal even in a small run.

    Attributes
    ----------
    replications : int
    eoc, eoc_se : DataFrame
        The EOC of each rule (column) at every twentieth sample size (row), and its standard error.
    means : DataFrame
        The mean of each measure (column) for each rule (row).
    covariances : dict of DataFrame
        For each measure, its covariance between the rules in one replication.
    microseconds : Series
        The CPU time of one step under each rule.
    agreement : rsc.bayes.Agreement or None
        For the studies "discrete" and "zero", how often the Monte Carlo rules choose as fEVI does.
    provenance : dict
        For a stored study, the command, the seed and the versions that made it.

    Examples
    --------
    >>> from rsc.problems.mars import stored
    >>> stored("discrete").eoc.shape
    (31, 19)
    """

    replications: int
    eoc: pd.DataFrame
    eoc_se: pd.DataFrame
    means: pd.DataFrame
    covariances: dict[str, pd.DataFrame]
    microseconds: pd.Series
    agreement: bayes.Agreement | None
    provenance: dict[str, Any] = field(default_factory=dict)

    def contrast(
        self, first: str | Sequence[str], second: str | Sequence[str] = (), measure: str = "final"
    ) -> tuple[float, float]:
        """The mean cost of the `first` rules less that of the `second`, and its paired standard error.

        Examples
        --------
        >>> from rsc.problems.mars import stored
        >>> difference, se = stored("discrete").contrast("random", "fEVI")
        >>> difference > 4 * se
        True
        """
        covariance = self.covariances[one_of("measure", measure, self.covariances)]
        weights = pd.Series(0.0, covariance.index)
        for sign, labels in [(1, first), (-1, second)]:
            group = [labels] if isinstance(labels, str) else labels
            for label in group:
                weights[one_of("a rule", label, weights.index)] += sign / len(group)
        variance = max(weights @ covariance @ weights, 0) / self.replications
        return float(weights @ self.means[measure]), float(np.sqrt(variance))

    def __repr__(self) -> str:
        return f"Study({len(self.means)} rules, {self.replications:,} replications)"


def study(
    name: str,
    *,
    replications: int = _REPLICATIONS,
    rng: Seed = _SEED,
    workers: int = 1,
    progress: bool = False,
    resume: bool = False,
) -> Study:
    """Run one of four studies.

    "discrete" is the paper's Section 5.1, and "continuous" its Sections 5.2 and 5.3. "zero" measures the
    agreement of Section 5.1 when every true coefficient is zero; no choice then has a cost, so only exact
    fEVI allocates. "binning" is Section 5.3 at both 5 and 50 draws.

    The default `replications` and `rng` are those of the stored summary. `workers` and `progress` are as in
    `rsc.bayes.replicate`. `resume` has no effect: a study always runs from its start.

    Examples
    --------
    >>> from rsc.problems.mars import study
    >>> study("discrete", replications=2, rng=1)
    Study(19 rules, 2 replications)
    """
    by_delay, trial = rules(name), model(continuous=name in ("continuous", "binning"))
    options: dict[str, Any] = {
        "horizon": _HORIZON,
        "replications": replications,
        "truth": np.zeros(len(trial.terms)) if name == "zero" else truth(),
        "rng": int(generator(rng).integers(2**63)),  # one seed pairs the calls below
        "workers": workers,
        "progress": progress,
    }
    allocating = {0: {"fEVI": by_delay[0]["fEVI"]}} if name == "zero" else by_delay
    runs = [
        bayes.replicate(trial, chosen, delay=delay, sizes=_SIZES, **options)
        for delay, chosen in allocating.items()
    ]
    agreement = None
    if name in ("discrete", "zero"):
        estimators = {label: rule for label, rule in by_delay[0].items() if isinstance(rule, bayes.FEVIMC)}
        whole = bayes.agreement(trial, estimators, **options)
        agreement = bayes.Agreement(whole.fraction, whole.se, whole.by_step.loc[_STEPS])

    costs = {label: cost for run in runs for label, cost in run.cost.items()}
    measures = {
        "final": pd.DataFrame({label: cost[_HORIZON] for label, cost in costs.items()}),
        "average": pd.DataFrame({label: cost.loc[:, 100:].mean(axis=1) for label, cost in costs.items()}),
    }
    measures["root"] = measures["average"] ** 0.5
    return Study(
        replications=replications,
        eoc=pd.concat([run.eoc for run in runs], axis=1),
        eoc_se=pd.concat([run.eoc_se for run in runs], axis=1),
        means=pd.DataFrame({measure: values.mean() for measure, values in measures.items()}),
        covariances={measure: values.cov() for measure, values in measures.items()},
        microseconds=pd.concat([run.seconds for run in runs]) * 1e6 / (replications * _HORIZON),
        agreement=agreement,
    )


def stored(name: str) -> Study:
    """The summary of ``study(name)`` at the paper's 5,000 replications, which ships with the package.

    Examples
    --------
    >>> from rsc.problems.mars import stored
    >>> stored("continuous").provenance["command"]
    'python -m rsc.problems.mars'
    """
    one_of("name", name, STUDIES)
    return storage.read(_SUMMARY, *_FORMAT, lambda content: _decode(content[name]))


def store(name: str, result: Study) -> None:
    """Put a study that was run from the default seed in the summary, and keep the others."""
    content = storage.read(_SUMMARY, *_FORMAT, dict) if _SUMMARY.exists() else {}
    versions = {package: metadata.version(package) for package in ("rsc-book", "numpy", "scipy", "numba")}
    provenance = {
        "command": "python -m rsc.problems.mars",
        "seed": _SEED,
        "versions": {"python": platform.python_version(), **versions},
    }
    content[name] = _encode(result) | {"provenance": provenance}
    storage.write(_SUMMARY, *_FORMAT, {each: content[each] for each in STUDIES if each in content})


def _encode(part: Any, name: str = "") -> Any:
    """Return a study, or its part of this name, in the types of JSON."""
    if isinstance(part, pd.DataFrame):
        return part.map(lambda value: float(f"{value:.{_DIGITS.get(name, 5)}g}")).to_dict("split")
    if isinstance(part := vars(part) if is_dataclass(part) else part, dict):
        return {key: _encode(value, key) for key, value in part.items()}
    return part.round(3).to_dict() if isinstance(part, pd.Series) else part


def _decode(saved: dict[str, Any]) -> Study:
    def frames(tables: dict[str, Any]) -> dict[str, Any]:
        return {key: pd.DataFrame(**table) for key, table in tables.items()}

    return Study(
        replications=saved["replications"],
        eoc=pd.DataFrame(**saved["eoc"]).rename_axis("T"),
        eoc_se=pd.DataFrame(**saved["eoc_se"]).rename_axis("T"),
        means=pd.DataFrame(**saved["means"]),
        covariances=frames(saved["covariances"]),
        microseconds=pd.Series(saved["microseconds"]),
        agreement=saved["agreement"] and bayes.Agreement(**frames(saved["agreement"])),
        provenance=saved["provenance"],
    )
