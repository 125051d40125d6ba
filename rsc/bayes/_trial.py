"""A real sequential trial: subjects arrive one at a time, and their outcomes come when they come."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rsc._validation import Label, Seed, finite, generator, label
from rsc.bayes import _model
from rsc.bayes._belief import belief_from_dict, belief_to_dict, outcome, root_of, shrink
from rsc.bayes._kernels import trials
from rsc.bayes._kernels.arrays import Floats, workspace
from rsc.bayes._model import Model
from rsc.bayes._rules import EXTRAS, FEVI, FEVIMC, METHODS, Rule, TopTwoThompson, encode, options
from rsc.covariates.features import Points, label_array
from rsc.files import storage
from rsc.policy import Policy
from rsc.policy.errors import MOST_NUMBERS, Posterior

_FORMAT_VERSION = 2
_RULES = {rule.__name__: rule for rule in METHODS}


@dataclass
class _Subject:
    encoded: Floats  # the covariates, as one row
    arm: int
    row: Floats  # the regressors
    y: float | None = None


class Trial:
    """Allocate subjects as they arrive, and record their outcomes later, in any order (Chapter 17).

    A call that raises an error leaves the trial as it was.

    Parameters
    ----------
    model : Model
    rule : FEVIMC, FEVI, Thompson, TopTwoThompson or Random, optional
        How to allocate. The default, ``FEVIMC()``, takes account of the outcomes that are still pending.
    rng : int or Generator, optional

    Attributes
    ----------
    model, rule
        As given.
    belief : Belief
        The posterior, given the outcomes recorded so far.

    Examples
    --------
    >>> import rsc
    >>> from rsc import bayes
    >>> patients = rsc.Covariates({"marker": {"absent": 0.7, "present": 0.3}})
    >>> model = bayes.Model(["placebo", "drug"], patients, noise_variance=1, prior_covariance=9)
    >>> trial = bayes.Trial(model, rng=1)
    >>> first = trial.allocate("P1", {"marker": "present"})
    >>> second = trial.allocate("P2", {"marker": "present"})
    >>> sorted([first, second])
    ['drug', 'placebo']
    >>> trial.record("P2", 3.0)
    >>> trial.pending
    ['P1']
    >>> trial.policy().choose({"marker": "present"}) == second
    True
    >>> trial.subjects["y"].tolist(), trial.indices({"marker": "absent"}, rng=1).index.tolist()
    ([nan, 3.0], ['placebo', 'drug'])
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     trial.save(pathlib.Path(folder, "trial.json"))
    ...     bayes.Trial.load(pathlib.Path(folder, "trial.json")).pending
    ['P1']
    """

    def __init__(self, model: Model, rule: Rule | None = None, *, rng: Seed = None) -> None:
        _model.layout_of(model)  # refuses anything but a Model
        self.model, self.rule, self.belief = model, FEVIMC() if rule is None else rule, model.prior
        encode(self.rule, pending=False)
        self._bins = self.rule.bins if isinstance(self.rule, FEVI) else None
        _model.contexts_of(model, self._bins)  # bad bins are reported now, not when the first subject arrives
        self._seed = int(generator(rng).integers(2**53))  # small enough for any JSON reader
        self._subjects: dict[Label, _Subject] = {}
        self._pending: dict[Label, _Subject] = {}

    def allocate(self, subject: Label, x: Points, *, alternative: Label | None = None) -> Label:
        """Enroll a subject with covariates x, and return the alternative to give them.

        `subject` is any new label. Pass `alternative` to enter an allocation that was decided elsewhere.
        A covariate outside the population's range gives a warning, before the subject is enrolled.
        """
        subject = label(subject, "subjects")
        if subject in self._subjects:
            given = self.model.alternatives[self._subjects[subject].arm]
            raise ValueError(f"subject {subject!r} is already enrolled, and was allocated {given!r}")
        encoded = _model.encode_one(self.model, x)
        advice = f"Check subject {subject!r} before you record the outcome, which cannot be taken back"
        _model.features_in(self.model).warn_if_outside(encoded.T, advice)
        if alternative is None:
            # Each allocation has its own stream, so that a failed call or a reload changes nothing.
            rng = np.random.default_rng([self._seed, len(self._subjects)])
            arm = trials.choose(*self._scores(encoded, self.rule, rng), rng)
        else:
            arm = _model.arm_of(self.model, alternative)
        self._enroll(subject, encoded, arm)
        return self.model.alternatives[arm]

    def record(self, subject: Label, y: float) -> None:
        """Record a subject's outcome, and update the belief."""
        subject = label(subject, "subjects")
        if subject not in self._subjects:
            raise ValueError(f"unknown subject {subject!r}: allocate a subject before recording the outcome")
        entry = self._subjects[subject]
        if entry.y is not None:
            raise ValueError(f"subject {subject!r} already has the outcome {entry.y!r}")
        self.belief = self.belief.update(entry.row, y, noise_variance=self.model.noise_variance)
        entry.y = float(y)
        del self._pending[subject]

    def indices(
        self, x: Points, *, rule: Rule | None = None, log: bool = False, rng: Seed = None
    ) -> pd.Series:
        """Each alternative's fEVI index for a subject with covariates x. The trial does not change.

        `rule` is the FEVI or FEVIMC that computes or estimates it, by default the trial's own. Indices soon
        underflow; `log` returns their logarithms, which need FEVI or conditioning. `epsilon` plays no part.

        With outcomes pending, ``FEVIMC()`` can understate a small index by a hundred orders of magnitude,
        and more draws hardly help. Pass ``rule=FEVIMC(importance=True)`` for values that you mean to read.
        """
        rule = self.rule if rule is None else rule
        if not isinstance(rule, FEVI | FEVIMC):
            raise ValueError(f"only FEVI and FEVIMC have indices, not {rule!r}")
        if log and isinstance(rule, FEVIMC) and not rule.conditioning:
            raise ValueError("without conditioning an estimate may be negative, so it has no logarithm")
        scores, logarithms = self._scores(
            _model.encode_one(self.model, x), replace(rule, epsilon=0), generator(rng)
        )
        index = pd.Index(self.model.alternatives, name="alternative", tupleize_cols=False)
        return pd.Series(np.exp(scores) if logarithms and not log else scores, index)

    @property
    def pending(self) -> list[Label]:
        """The subjects whose outcomes are still to be recorded, in order of arrival."""
        return list(self._pending)

    @property
    def subjects(self) -> pd.DataFrame:
        """A row for each subject: the covariates, ``alternative``, and ``y``, which is NaN while pending."""
        entries, features = self._subjects.values(), _model.features_in(self.model)
        covariates = features.decode(
            np.vstack([np.empty((0, len(features.names))), *(e.encoded for e in entries)])
        )
        given = label_array(self.model.alternatives)[[e.arm for e in entries]]
        results = pd.DataFrame({"alternative": given, "y": np.array([e.y for e in entries], dtype=float)})
        index = pd.Index(list(self._subjects), name="subject", tupleize_cols=False)
        return pd.concat([covariates, results], axis=1).set_axis(index)

    def policy(self) -> Policy:
        """The policy that picks the highest posterior mean. It carries no guarantee."""
        model, recorded = self.model, len(self._subjects) - len(self._pending)
        coefficients = model.coefficients(self.belief.mean)
        features, root, errors = _model.features_in(model), root_of(self.belief), None
        if len(root) * coefficients.size <= MOST_NUMBERS:
            errors = Posterior(features, model.coefficients(root))
        return Policy(model.alternatives, features, coefficients, total_samples=recorded, errors=errors)

    def save(self, path: storage.FilePath) -> None:
        """Write the trial to a JSON file, atomically."""
        subjects = [[name, e.encoded[0].tolist(), e.arm, e.y] for name, e in self._subjects.items()]
        content = {
            "rule": {"name": type(self.rule).__name__, **options(self.rule)},
            "seed": self._seed,
            "belief": belief_to_dict(self.belief),
            "subjects": subjects,
            "model": _model.model_to_dict(self.model),
        }
        is_new = isinstance(self.rule, TopTwoThompson) or EXTRAS & options(self.rule).keys()
        storage.write(path, "trial", _FORMAT_VERSION if is_new else 1, content)

    @classmethod
    def load(cls, path: storage.FilePath) -> Trial:
        """Open a saved trial, which goes on exactly as it would have. Opening the file runs no code."""

        def build(content: dict[str, Any]) -> Trial:
            model, rule = _model.model_from_dict(content["model"]), dict(content["rule"])
            trial = cls(model, _RULES[rule.pop("name")](**rule))
            trial._seed = int(content["seed"])
            trial.belief = belief_from_dict(content["belief"], len(model.terms))
            features = _model.features_in(model)
            for name, x, arm, y in content["subjects"]:
                subject = label(name, "subjects")
                if subject in trial._subjects or arm not in range(len(model.alternatives)):
                    raise ValueError(f"subject {subject!r} is repeated, or does not fit the model")
                trial._enroll(subject, finite("a subject's covariates", [x], (1, len(features.names))), arm)
                if y is not None:
                    trial._pending.pop(subject).y = outcome(y)
            return trial

        return storage.read(path, "trial", _FORMAT_VERSION, build)

    def __repr__(self) -> str:
        return f"Trial({len(self._subjects):,} subjects, {len(self._pending):,} pending, rule={self.rule!r})"

    def _enroll(self, subject: Label, encoded: Floats, arm: int) -> None:
        row = _model.regressors(self.model, encoded, self._bins)[arm].copy()
        self._subjects[subject] = self._pending[subject] = _Subject(encoded, arm, row)

    def _scores(self, encoded: Floats, rule: Rule, rng: np.random.Generator) -> tuple[Floats, bool]:
        model, code = self.model, encode(rule, pending=bool(self._pending))
        bins = rule.bins if isinstance(rule, FEVI) else None
        ahead = list(self._pending.values()) if isinstance(rule, FEVIMC) else []
        root, sigmas = root_of(self.belief), np.empty((len(ahead), len(model.terms)))
        for position, entry in enumerate(ahead):  # the covariance does not depend on the outcomes
            root, sigmas[position], _ = shrink(root, entry.row, model.noise_variance)
        layout, contexts, x = (
            _model.layout_of(model),
            _model.contexts_of(model, bins),
            _model.expand(model, encoded, bins)[0],
        )
        work = workspace(layout, contexts)
        logarithms = trials.score(layout, contexts, code, self.belief.mean, root, sigmas, x, rng, work)
        return work.scores, logarithms
