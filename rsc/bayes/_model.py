"""The Bayesian regression: which terms are active, the prior, the noise and the population."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsc import _limits, _validation
from rsc._validation import Label, finite, listing
from rsc.bayes._belief import Belief, belief_from_dict, belief_to_dict
from rsc.bayes._kernels.arrays import Contexts, Floats, Layout
from rsc.bayes._population import list_contexts, tabulate
from rsc.covariates.covariates import Covariates, require_covariates
from rsc.covariates.features import Features, Points

Bins = Mapping[str, Sequence[float]] | None


class Model:
    """A linear model of every alternative's mean, with a normal prior (Chapter 15).

    An alternative's mean is the sum of the `shared` terms, whose coefficients are the same for all
    alternatives, and of its `own` terms (Equation 1 of Alban et al.). Larger is better. The noise is normal
    with a known variance. A model has at most 2,000 coefficients and 2,000 alternatives.

    Parameters
    ----------
    alternatives : sequence
        The labels.
    covariates : Covariates
        The population, from which both the trial's subjects and future subjects come.
    noise_variance : float
    prior_covariance : float or array_like, shape (p,) or (p, p)
        A common variance, p variances or a matrix, in the order of `terms`.
    prior_mean : float or array_like, shape (p,)
    shared : sequence of str
        The names, from ``covariates.columns``, of the shared terms.
    own : mapping, optional
        The names of each alternative's own terms; one that is left out has none. By default every
        alternative has its own coefficient for every column.
    contexts : int
        Future subjects are drawn from, or summed over, a list of contexts. It is the whole population if that
        is observed data, or has at most this many values. Otherwise it is a fixed sample of up to this size,
        by Sobol' points where the covariates are independent.

    Attributes
    ----------
    alternatives : tuple
    terms : tuple
        The pair (alternative, column) of each of the p coefficients: first the shared ones, with None for
        the alternative, then each alternative's own, in the order given.
    prior : Belief
    noise_variance : float

    Examples
    --------
    >>> import rsc
    >>> from rsc import bayes
    >>> patients = rsc.Covariates({"marker": {"absent": 0.7, "present": 0.3}})
    >>> model = bayes.Model(["placebo", "drug"], patients, noise_variance=4, prior_covariance=9,
    ...                     shared=["intercept"], own={"drug": ["intercept", "marker[present]"]})
    >>> model.terms
    ((None, 'intercept'), ('drug', 'intercept'), ('drug', 'marker[present]'))
    """

    def __init__(
        self,
        alternatives: Sequence[Label],
        covariates: Covariates,
        *,
        noise_variance: float,
        prior_covariance: ArrayLike,
        prior_mean: ArrayLike = 0.0,
        shared: Sequence[str] = (),
        own: Mapping[Any, Sequence[str]] | None = None,
        contexts: int = 4096,
    ) -> None:
        self._covariates: Covariates | None = covariates
        features, labels = require_covariates(covariates).features, _validation.alternatives(alternatives)
        _check_size(len(labels), len(features.columns), shared, own)
        self._lay_out(labels, features, noise_variance, shared, own)
        most = _validation.whole_number("contexts", contexts, 1)
        self._contexts, self._weights = list_contexts(covariates, most)
        p, mean = len(self.terms), finite("prior_mean", prior_mean)
        if mean.shape not in [(), (p,)]:
            raise ValueError(
                f"prior_mean must be one number or {p}, one for each term, not of shape {mean.shape}"
            )
        try:
            self.prior = Belief(mean + np.zeros(p), prior_covariance)
        except ValueError as error:
            raise ValueError(f"prior_{error}") from None

    def _lay_out(
        self,
        alternatives: tuple[Label, ...],
        features: Features,
        noise_variance: float,
        shared: Sequence[str],
        own: Mapping[Any, Sequence[str]] | None,
    ) -> None:
        self.alternatives = alternatives
        self.noise_variance = _validation.positive_number("noise_variance", noise_variance)
        self._features, columns = features, features.columns
        own = dict.fromkeys(self.alternatives, columns) if own is None else own
        if not isinstance(own, Mapping):
            raise ValueError(f"own must map alternatives to lists of terms, not {own!r}")
        for alternative in own:
            arm_of(self, alternative)
        blocks = [(None, shared), *((each, own.get(each, ())) for each in self.alternatives)]
        for owner, names in blocks:
            what = "shared" if owner is None else f"the terms of {owner!r}"
            if not isinstance(names, list | tuple) or any(name not in columns for name in names):
                raise ValueError(f"{what} must be a list of names from {listing(columns, 30)}, not {names!r}")
            if len(set(names)) < len(names):
                raise ValueError(f"{what} must not repeat a name: {listing(names)}")
        self.terms = tuple((owner, name) for owner, names in blocks for name in names)
        if len(self.terms) == len(shared):
            raise ValueError("no alternative has a term of its own, so there is nothing to choose between")
        self._layout = Layout(
            start=np.cumsum([len(names) for _, names in blocks], dtype=np.int64),
            column=np.array([columns.index(name) for _, name in self.terms], dtype=np.int64),
            noise_variance=self.noise_variance,
        )
        # The labeling: _active[i, c] says whether coefficient c enters alternative i's mean.
        self._active = np.array(
            [[owner in (None, each) for owner, _ in self.terms] for each in self.alternatives]
        )
        self._populations: dict[str, Contexts] = {}

    def rows(self, x: Points) -> Floats:
        """The regressors of every alternative for one subject, of shape (k, p): the means are rows @ beta.

        Examples
        --------
        >>> from rsc.problems import mars
        >>> mars.model().rows({"group": 2, "z": 1.5})[4]
        array([1. , 1. , 0. , 0. , 1.5, 0. , 1. , 0. , 0. , 0. ])
        """
        return regressors(self, encode_one(self, x), None)

    def coefficients(self, theta: ArrayLike) -> Floats:
        """Turn vectors of the p coefficients into (k, d) arrays, with a row for each alternative.

        Examples
        --------
        >>> from rsc.problems import mars
        >>> model = mars.model()
        >>> model.coefficients(model.prior.mean)[3]
        array([4., 0., 0., 0., 0.])
        """
        theta = finite("theta", theta)
        if theta.shape[-1:] != (len(self.terms),):
            raise ValueError(f"theta must have one entry for each of the {len(self.terms)} terms")
        (start, column, _), k = self._layout, len(self.alternatives)
        table, s = np.zeros((*theta.shape[:-1], k, len(self._features.columns))), start[0]
        table[..., column[:s]] = theta[..., None, :s]
        table[..., np.repeat(np.arange(k), np.diff(start)), column[s:]] += theta[..., s:]
        return table

    def __repr__(self) -> str:
        return (
            f"Model({len(self.alternatives)} alternatives, {len(self.terms)} coefficients of which "
            f"{self._layout.start[0]} shared, {len(self._weights):,} contexts, "
            f"noise variance {self.noise_variance:g})"
        )


def _check_size(k: int, d: int, shared: Any, own: Any) -> None:
    """Refuse a new model that is too large, before anything is built. A saved one always opens."""
    _limits.require("alternatives of a Bayesian model", k, f"a list of {k:,}", "Screen them first")
    lists = [shared, *own.values()] if isinstance(own, Mapping) else [shared]
    p = sum(len(names) for names in lists if isinstance(names, list | tuple)) + (k * d if own is None else 0)
    advice = "Use fewer levels or terms, or name fewer of them in `own`"
    _limits.require("coefficients of a Bayesian model", p, f"a total of {p:,}", advice)


def layout_of(model: Any) -> Layout:
    if not isinstance(model, Model):
        raise ValueError(f"model must be an rsc.bayes.Model, not {type(model).__name__}")
    return model._layout


def features_in(model: Model) -> Features:
    return model._features


def regressors(model: Model, encoded: Floats, bins: Bins) -> Floats:
    return model._active * expand(model, encoded, bins)[0, model._layout.column]


def arm_of(model: Model, alternative: Any) -> int:
    label = _validation.label(alternative, "alternatives")
    if label not in model.alternatives:
        raise ValueError(f"unknown alternative {label!r}. The known ones are {listing(model.alternatives)}")
    return model.alternatives.index(label)


def encode_one(model: Model, x: Points) -> Floats:
    encoded = model._features.encode(x, "the subject's covariates")
    if len(encoded) != 1:
        raise ValueError(f"x must describe one subject, not {len(encoded)}")
    if np.abs(model._features.expand(encoded)).max() > 1e100:  # their squares would ruin the covariance
        raise ValueError("the subject's covariates are too large to compute with")
    return encoded


def draw_arrivals(model: Model, n: int, rng: np.random.Generator) -> Floats:
    if model._covariates is None:  # a model from a saved trial knows only its list of contexts
        return model._contexts[rng.choice(len(model._weights), n, p=model._weights)]
    return model._covariates.population.draw(n, rng)


def expand(model: Model, encoded: Floats, bins: Bins) -> Floats:
    """The features of encoded points, after moving each binned covariate to the mean of its bin."""
    numeric = [variable.name for variable in model._features.variables if not variable.levels]
    for name, cuts in (bins or {}).items():
        if name not in numeric:
            raise ValueError(f"cannot bin {name!r}. The numeric covariates are {listing(numeric) or 'none'}")
        position = model._features.names.index(name)
        values = model._contexts[:, position]
        member = np.digitize(values, cuts)
        mass = np.bincount(member, model._weights, len(cuts) + 1)
        if not mass.all():
            raise ValueError(f"the cut points {listing(cuts)} leave a bin of {name!r} empty")
        means = np.bincount(member, model._weights * values) / mass
        encoded = encoded.copy()
        encoded[:, position] = means[np.digitize(encoded[:, position], cuts)]
    return np.ascontiguousarray(model._features.expand(encoded))


def contexts_of(model: Model, bins: Bins) -> Contexts:
    if repr(bins) not in model._populations:
        model._populations[repr(bins)] = tabulate(
            model._layout, expand(model, model._contexts, bins), model._weights
        )
    return model._populations[repr(bins)]


def model_to_dict(model: Model) -> dict[str, Any]:
    def names(of: Label | None) -> list[str]:
        return [name for owner, name in model.terms if owner == of]

    return {
        "alternatives": list(model.alternatives),
        **model._features.to_dict(),
        "shared": names(None),
        "own": [names(each) for each in model.alternatives],
        "noise_variance": model.noise_variance,
        "prior": belief_to_dict(model.prior),
        "contexts": model._contexts.tolist(),
        "weights": model._weights.tolist(),
    }


def model_from_dict(content: Mapping[str, Any]) -> Model:
    model = Model.__new__(Model)
    model._covariates, features = None, Features.from_dict(content)
    labels = _validation.alternatives(content["alternatives"])
    own = dict(zip(labels, content["own"], strict=True))
    model._lay_out(labels, features, content["noise_variance"], content["shared"], own)
    model.prior = belief_from_dict(content["prior"], len(model.terms))
    model._contexts = features.saved_points("the contexts", content["contexts"])
    model._weights = _validation.probabilities(
        "the contexts' weights", content["weights"], len(model._contexts)
    )
    return model
