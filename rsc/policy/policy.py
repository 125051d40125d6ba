"""What a procedure returns: a rule that picks an alternative for any individual."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from rsc import _validation
from rsc._validation import Label
from rsc.certificate import Certificate
from rsc.covariates import Covariates
from rsc.covariates.features import Features, Points, label_array
from rsc.engine.warning import warning_lines
from rsc.files import storage
from rsc.policy.choices import Chooser
from rsc.policy.errors import MOST_NUMBERS, Errors, saved_errors
from rsc.policy.guarantee import Guarantee, guarantee_to_dict, saved_guarantee
from rsc.policy.kriging import Kriging
from rsc.policy.models import Linear, Model, batches
from rsc.policy.summary import PolicySummary, crowd_of, summarize
from rsc.procedures import procedure_named

_FORMAT_VERSION = 2
_REMARKS = ("untested", "findings")  # saved beside the guarantee, whose own entries are fixed
_SHOWN: dict[str, Any] = {"max_rows": 12, "max_cols": 8, "float_format": "{:.5g}".format}  # of a table
_OUTSIDE = "The policy extrapolates there, with no guarantee"


class Policy:
    """A model of each alternative's mean, and the rule "pick the best prediction".

    Policies come from `select`, from `Experiment.policy`, from a Bayesian trial, from `learn`, or from
    `Policy.load`. The model is linear, except from `learn`.

    Attributes
    ----------
    alternatives : tuple
        The labels. A tie goes to the first.
    minimize : bool
        Whether smaller means are better.
    total_samples : int
        The number of outputs that the policy was learned from.
    guarantee : Guarantee or None
        What the procedure promises. A Bayesian trial promises nothing.
    certificate : Certificate or None
        What `learn` has shown of this very policy. None for any other, or if the budget ended first.

    Examples
    --------
    >>> import rsc; from scipy import stats
    >>> customers = rsc.Covariates({"spend": stats.uniform(0, 100)})
    >>> def simulate(offer, x, n, rng):
    ...     return rng.normal(5 if offer == "email" else 0.1 * x["spend"], 2, n)
    >>> design = rsc.designs.extreme(customers)
    >>> policy = rsc.select(simulate, ["email", "call"], design, customers, delta=0.5, rng=1)
    >>> policy.choose({"spend": 80})
    'call'
    >>> policy.choose({"spend": [10, 90]})
    array(['email', 'call'], dtype=object)
    >>> policy.predict({"spend": [50, 90]}).round()
       email  call
    0    5.0   5.0
    1    5.0   9.0
    >>> policy.margins({"spend": [10, 90]}).round(1)
      chosen runner_up  margin   se
    0  email      call     4.6  0.3
    1   call     email     3.9  0.3
    >>> policy.standard_errors({"spend": 50}).round(1)
       email  call
    0    0.2   0.2
    >>> policy.summary(customers).table["share"].round(1).tolist()
    [0.5, 0.5]
    >>> policy.plot(errors=True).get_xlabel()
    'spend'
    >>> policy.coefficients.columns.tolist(), round(policy.h, 2)
    (['intercept', 'spend'], 2.04)
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     policy.save(pathlib.Path(folder, "policy.json"))
    ...     rsc.Policy.load(pathlib.Path(folder, "policy.json")) == policy
    True
    """

    certificate: Certificate | None = None

    def __init__(
        self,
        alternatives: Sequence[Label],
        features: Features,
        coefficients: np.ndarray | Model,
        *,
        center: np.ndarray | None = None,
        minimize: bool = False,
        total_samples: int = 0,
        guarantee: Guarantee | None = None,
        errors: Errors | None = None,
    ) -> None:
        self.alternatives = _validation.alternatives(alternatives)
        self.minimize = bool(minimize)
        self.total_samples = _validation.whole_number("total_samples", total_samples, 0)
        self.guarantee = guarantee
        if isinstance(coefficients, Model):
            self._model = coefficients
            return
        k, d = len(self.alternatives), len(features.columns)
        table = _validation.finite("the coefficients", coefficients, (k, d))
        center = np.zeros(d) if center is None else _validation.finite("the center", center, (d,))
        kept = errors if errors and errors.size <= MOST_NUMBERS else None
        self._model = Linear(features, table, center, kept)

    @property
    def h(self) -> float | None:
        """The critical constant that was used, or None for a policy without a guarantee."""
        return None if self.guarantee is None else self.guarantee.h

    @property
    def findings(self) -> tuple[str, ...]:
        """The warnings that the run's outputs gave about the guarantee. None does not prove it sound."""
        return () if self.guarantee is None else self.guarantee.findings

    @property
    def coefficients(self) -> pd.DataFrame:
        """The fitted coefficients in the covariates' own units, one row an alternative."""
        if not isinstance(model := self._model, Linear):
            raise AttributeError("a policy from learn is not linear, so it has no coefficients. Use predict")
        values = model.coefficients.copy()
        values[:, 0] -= model.coefficients @ model.center
        index = pd.Index(self.alternatives, name="alternative", tupleize_cols=False)
        return pd.DataFrame(values, index=index, columns=list(model.features.columns))

    def choose(self, individuals: Points) -> Any:
        """Return the alternative for one individual (a mapping), or an array of them for a DataFrame.

        Missing values and unknown categories raise a ValueError. Values outside the population's range give
        a warning, because no guarantee covers them. Columns that are not covariates are ignored.
        """
        features, labels = self._model.features, label_array(self.alternatives)
        frame = features.frame(individuals, "the individuals")
        chosen = np.empty(len(frame), dtype=labels.dtype)
        for rows, encoded in self._batches(frame):
            chosen[rows] = labels.take(self._model.best(encoded, self.minimize))
        return chosen.tolist()[0] if features.is_one_point(individuals) else chosen

    def predict(self, individuals: Points) -> pd.DataFrame:
        """Return the estimated mean of each alternative (columns) for each individual (rows)."""
        return self._table(individuals, self._model.means)

    def standard_errors(self, individuals: Points) -> pd.DataFrame:
        """Return the standard error of each number that `predict` gives (chapter 23).

        About 95% of predictions are within 1.96 of these from the true mean, if the guarantee's assumptions
        hold. They measure noise, and not the bias of a wrong model. For a Bayesian trial they are the
        posterior's standard deviations.

        Raises
        ------
        ValueError
            If the policy has none, with the reason. TS, TS+, the exact procedures and trials give them. The
            paired procedure gives them only for `margins`.
        """
        errors = self._errors_of_means()
        return self._table(individuals, errors.of_means, errors.width)

    def _table(self, individuals: Points, of: Callable[..., np.ndarray], width: int = 1) -> pd.DataFrame:
        """Return a row for each individual, from a function of encoded ones that gives a (k, n) array."""
        frame = self._model.features.frame(individuals, "the individuals")
        values = np.empty((len(frame), len(self.alternatives)))
        for rows, encoded in self._batches(frame, width):
            values[rows] = of(encoded).T
        return pd.DataFrame(values, frame.index, pd.Index(self.alternatives, tupleize_cols=False))

    def _errors_of_means(self) -> Errors:
        if (errors := self._model.errors) and not errors.differences_only:
            return errors
        if errors:
            reason = "its procedure models only the differences between alternatives. See margins for theirs"
        elif isinstance(self._model, Kriging):
            reason = "learn trusts no model of its errors. Its certificate says how good the choices are"
        elif self.guarantee and not (kind := procedure_named(self.guarantee.procedure)).gives_errors():
            reason = f"the {kind.title} procedure gives none"
        elif self.guarantee and self.guarantee.n0 < 4:
            reason = f"n0 = {self.guarantee.n0} is too small a first stage to give them"
        else:
            reason = (
                f"either they would take over {MOST_NUMBERS:,} numbers, or it was saved by the first "
                "release. In that case, load the experiment or trial and call policy()"
            )
        raise ValueError(f"this policy's predictions have no standard errors: {reason}")

    def margins(self, individuals: Points) -> pd.DataFrame:
        """Say how close each individual's choice was (chapter 23).

        Returns
        -------
        DataFrame
            One row an individual: the ``chosen`` alternative, the ``runner_up``, the ``margin`` by which the
            first is predicted to be better, and its standard error ``se``. That is NaN if the policy has
            none, and `standard_errors` then says why. It is the error for a pair named in advance: a margin
            of under two standard errors may well have the wrong sign, and tends to be overstated.
        """
        model, labels = self._model, label_array(self.alternatives)
        frame = model.features.frame(individuals, "the individuals")
        first, second = np.empty((2, len(frame)), dtype=int)
        margin, se = np.full((2, len(frame)), np.nan)
        for rows, encoded in self._batches(frame, model.errors.width if model.errors else 1):
            scores = model.contrasts(encoded) * (-1 if self.minimize else 1)
            first[rows], best = scores.argmax(axis=0), scores.max(axis=0)
            scores[first[rows], np.arange(len(encoded))] = -np.inf
            second[rows], margin[rows] = scores.argmax(axis=0), best - scores.max(axis=0)
            if model.errors:
                se[rows] = model.errors.of_differences(encoded, first[rows], second[rows])
        columns = {"chosen": labels[first], "runner_up": labels[second], "margin": margin, "se": se}
        return pd.DataFrame(columns, frame.index)

    def summary(self, population: Covariates | Points) -> PolicySummary:
        """Return each alternative's share, the predicted gain over the best single one, and the rule.

        `population` is a `Covariates`, or a table of individuals. A table, observed data and finite
        distributions are summed exactly. Other distributions are averaged over 16,384 fixed Sobol' points,
        and a sampler over 65,536 seeded draws, so a share is good to a few tenths of a percent.
        """
        crowd, weights = crowd_of(population, self._model.features)
        self._model.features.warn_if_outside(crowd.T, _OUTSIDE)
        return summarize(
            Chooser(self._model, self.alternatives, self.minimize), crowd, weights, self.findings
        )

    def plot(
        self,
        *names: str,
        at: Mapping[str, Any] | None = None,
        population: Covariates | Points | None = None,
        errors: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw the policy, and return the matplotlib Axes (chapter 23).

        One covariate gives the predicted means, with the choice in bold. Two give a map of the choice. More
        give a slice along each, and an array of Axes. Alternative i has color i of matplotlib's cycle.

        Parameters
        ----------
        *names : str
            The covariates to draw. By default, all that are not in `at`, or the six that matter most.
        at : mapping, optional
            Values at which to hold covariates. Any other that is not drawn is held at the population's median
            or commonest category, or else at the middle of its range or its first category. A title says so.
        population : Covariates or DataFrame, optional
            It also gives an unbounded covariate its range, which otherwise is the range that was simulated.
        errors : bool
            Whether to show 1.96 `standard_errors` on each side of the means.
        ax : Axes, or a sequence of them, optional
            Where to draw. Several get one slice each.
        """
        from rsc.policy import plots

        features, at = self._model.features, {} if at is None else at
        if not isinstance(at, Mapping):
            raise ValueError(f"at must map covariates' names to values, not be {at!r}")
        given = [*names, *at]
        if not all(isinstance(name, str) and name in features.names for name in given):
            known = _validation.listing(features.names) or "there are none"
            raise ValueError(f"plot takes names of covariates ({known}), not {_validation.listing(given)}")
        if len(set(given)) < len(given):
            raise ValueError(
                f"a covariate can be drawn or held only once, but got {_validation.listing(given)}"
            )
        shown = self._errors_of_means() if _validation.flag("errors", errors) else None
        crowd = None if population is None else crowd_of(population, features)
        canvas = plots.Canvas(Chooser(self._model, self.alternatives, self.minimize), at, crowd)
        features.warn_if_outside(canvas.held[:, None], _OUTSIDE)
        return plots.draw(canvas, names, shown, ax)

    def _batches(self, frame: pd.DataFrame, width: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a few rows at a time, encoded."""
        columns = self._model.features.encode_columns(frame, "the individuals")
        self._model.features.warn_if_outside(columns, _OUTSIDE)
        for rows in batches(len(frame), max(width, self._model.width)):
            encoded = np.array([column[rows] for column in columns]).reshape(
                len(columns), rows.stop - rows.start
            )
            yield rows, encoded.T

    def save(self, path: storage.FilePath) -> None:
        """Write the policy to a JSON file, atomically."""
        version, content = 1 if isinstance(self._model, Linear) else 2, self._to_dict()
        if self._model.errors:
            content["errors"] = self._model.errors.to_dict()
        if self.guarantee:
            # A reader of version 1 would state the guarantee without its findings.
            version = max(procedure_named(self.guarantee.procedure).version, 2 if self.findings else 1)
            content |= {name: text for name in _REMARKS if (text := getattr(self.guarantee, name))}
            if self.guarantee.settled is not None:
                content["settled"] = self.guarantee.settled
        storage.write(path, "policy", version, content)

    @classmethod
    def load(cls, path: storage.FilePath) -> "Policy":
        """Open a saved policy. The file is only data: opening it runs no code."""

        def build(content: dict[str, Any]) -> "Policy":
            if "kriging" in content:
                return _saved_learned(content)
            remarks: dict[str, Any] = {name: tuple(map(str, content.get(name, ()))) for name in _REMARKS}
            remarks["settled"] = content.get("settled")
            features, k = Features.from_dict(content), len(content["alternatives"])
            return cls(
                content["alternatives"],
                features,
                content["coefficients"],
                center=content["center"],
                minimize=content["minimize"],
                total_samples=content["total_samples"],
                guarantee=content["guarantee"] and replace(saved_guarantee(content["guarantee"]), **remarks),
                errors=saved_errors(content.get("errors", {}), features, k),
            )

        return storage.read(path, "policy", _FORMAT_VERSION, build)

    def _to_dict(self) -> dict[str, Any]:
        """Return what makes two policies equal. Standard errors do not: an older file lacks them."""
        return {
            "alternatives": list(self.alternatives),
            **self._model.features.to_dict(),
            **self._model.to_dict(),
            "minimize": self.minimize,
            "total_samples": self.total_samples,
            **self._promise(),
        }

    def _promise(self) -> dict[str, Any]:
        return {"guarantee": self.guarantee and guarantee_to_dict(self.guarantee)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policy) and self._to_dict() == other._to_dict()

    def _description(self) -> list[str]:
        heading = (
            f"Policy: the {'smallest' if self.minimize else 'largest'} predicted mean of "
            f"{len(self.alternatives)} alternatives, from {self.total_samples:,} samples"
        )
        if self.guarantee is None:
            return [heading, "It carries no guarantee of correct selection."]
        title = procedure_named(self.guarantee.procedure).title
        return [f"{heading} ({title}, h = {self.h:.4g})", *str(self.guarantee).splitlines()]

    def __repr__(self) -> str:
        heading, *paragraphs = self._description()
        table = [self.coefficients.to_string(**_SHOWN)] if isinstance(self._model, Linear) else []
        return "\n".join([heading, *table, *(textwrap.fill(words, 100) for words in paragraphs)])

    def _repr_html_(self) -> str:
        heading, *paragraphs = self._description()
        linear = isinstance(self._model, Linear)
        table = self.coefficients.rename_axis(None).to_html(**_SHOWN, border=0) if linear else ""
        styles = ["border-left: 4px solid #d55e00; padding-left: 0.7em"] * len(self.findings) + [""]
        words = "".join(
            f'<p style="margin-top: 0.7em; {style}">{escape(text)}</p>'
            for style, text in zip(styles, paragraphs, strict=True)
        )
        # The classes stop MathJax from reading a label such as "$5 or $10" as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(heading)}</strong></p>'
            f"{table}{words}</div>"
        )


class LearnedPolicy(Policy):
    """What `learn` returns. It has kriging for the linear model, and a certificate for the guarantee."""

    def __init__(
        self,
        alternatives: Sequence[Label],
        model: Kriging,
        minimize: bool,
        total_samples: int,
        certificate: Certificate | None,
        findings: tuple[str, ...],
    ) -> None:
        minimize = _validation.flag("minimize", minimize)
        super().__init__(alternatives, model.features, model, minimize=minimize, total_samples=total_samples)
        self.certificate, self._findings, self._trained_on = certificate, findings, len(model.points)

    @property
    def findings(self) -> tuple[str, ...]:
        return self._findings

    def _promise(self) -> dict[str, Any]:
        return {"certificate": self.certificate and asdict(self.certificate), "findings": self.findings}

    def _description(self) -> list[str]:
        heading = f"{super()._description()[0]} (kriging on {self._trained_on:,} individuals)"
        if self.certificate:
            return [heading, *str(self.certificate).splitlines()]
        warnings = warning_lines(self.findings)
        return [heading, *warnings, "It has no certificate: the budget ended before it passed an audit."]


def _saved_learned(content: dict[str, Any]) -> LearnedPolicy:
    features, labels = Features.from_dict(content), _validation.alternatives(content["alternatives"])
    model = Kriging.from_dict(content["kriging"], features, len(labels))
    certificate = None if content["certificate"] is None else _saved_certificate(content["certificate"])
    findings = tuple(map(str, content["findings"]))
    return LearnedPolicy(labels, model, content["minimize"], content["total_samples"], certificate, findings)


def _saved_certificate(content: dict[str, Any]) -> Certificate:
    certificate = Certificate(
        _validation.one_of("outcome", content["outcome"], ["certified"]),
        float(content["lower"]),
        float(content["upper"]),
        delta=_validation.positive_number("delta", content["delta"]),
        alpha=_validation.share("alpha", content["alpha"]),
        confidence=_validation.share("confidence", content["confidence"]),
        bounds=_validation.bounds(content["bounds"]),
        paired=_validation.flag("paired", content["paired"]),
        individuals=_validation.whole_number("individuals", content["individuals"], 1),
        samples=_validation.whole_number("samples", content["samples"], 1),
        findings=tuple(map(str, content["findings"])),
    )
    if not (1 - certificate.alpha - 1e-9 <= certificate.lower <= 1 and 0 <= certificate.upper <= 1):
        raise ValueError("the certificate's bounds must be shares, the lower of at least 1 - alpha")
    return certificate


def linear_form(policy: Policy) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """Give the rest of the library a policy's columns, its center, and its (k, d) centered coefficients."""
    if not isinstance(model := policy._model, Linear):
        raise ValueError(
            "a policy from learn is not linear, so it cannot be scored by its coefficients. Use rsc.audit, "
            "or compare its choices with the true means on a sample of individuals"
        )
    return model.features.columns, model.center, model.coefficients
