"""From any policy to a true statement about it, with no model."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsc import _validation
from rsc._validation import Label, Seed, listing
from rsc.auditing.campaign import Campaign
from rsc.auditing.examination import examine
from rsc.certificate import Audit
from rsc.covariates import Covariates
from rsc.covariates.features import records
from rsc.engine.blocks import Simulator
from rsc.engine.runner import Runner
from rsc.files.storage import FilePath
from rsc.policy import Policy


def audit(
    policy: Any,
    simulate: Simulator,
    covariates: Covariates,
    *,
    alternatives: Iterable[Any] | None = None,
    delta: float | None = None,
    alpha: float | None = None,
    minimize: bool | None = None,
    confidence: float = 0.95,
    bounds: tuple[float, float] | None = None,
    paired: bool = True,
    rng: Seed = None,
    workers: int | None = None,
    max_samples: int = 10**7,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Audit:
    """Test whether at least 1 - alpha of individuals get an alternative less than delta from their best.

    It draws fresh individuals, and at each compares the policy's choice with every rival until the evidence
    is enough. It stops when the policy is certified or refuted, or before it would pass `max_samples`. A
    policy that misses the target is certified with a chance of at most 1 - `confidence`, whatever the shape
    of the means, and one that meets it is refuted with no greater chance (chapter 21).

    Parameters
    ----------
    policy : Policy, callable or fitted model
        A function, or a model's ``predict``, is given a DataFrame of individuals and returns a label for
        each. A function that fails on that, or returns one label, is called for each one with a dict.
        One individual's label must not depend on who else is in the DataFrame.
    simulate, covariates
        As for `select`. The simulator must accept anyone in the population. The basis plays no part.
        A sampler must draw each individual independently of the others.
    alternatives : list, optional
        What the choices are compared with. By default a `Policy`'s own.
    delta, alpha, minimize : optional
        As for `select`, but alpha is the share of individuals who may be badly served. By default they are
        the policy's own; failing that, alpha is 0.05 and larger means are better.
    confidence : float
        Of the conclusion.
    bounds : (low, high), optional
        Limits that no output can pass. With them nothing is assumed about the outputs' law, and the tighter
        they are, the less it costs. Without, the differences between outputs are taken to be symmetric, or
        at least to have no rare values far beyond those that the audit sees.
    paired : bool
        Whether the alternatives get identically seeded generators, which often saves most of the cost. A
        replication must then not use, for one alternative, numbers that another replication uses for another
        (chapter 19). With False that cannot happen.
    rng, workers, max_samples, checkpoint, progress
        As for `select`, except that reaching `max_samples` is no error. With a checkpoint, call again with a
        larger one to go on. Auditing afresh until a policy passes would void the confidence, and so would
        mending a rule after one audit and using the same seed for the next. The seed that `select` or `learn`
        was given is safe: an audit draws other streams from it.

    Raises
    ------
    ValueError
        For an invalid argument, a choice that is not an alternative, or an output that is outside `bounds`
        or not finite.

    Examples
    --------
    >>> import rsc; from scipy import stats
    >>> customers = rsc.Covariates({"spend": stats.uniform(0, 100)})
    >>> def simulate(offer, x, n, rng):
    ...     return rng.random(n) < (0.3 if offer == "email" else 0.006 * x["spend"])
    >>> def rule_of_thumb(x):
    ...     return "call" if x["spend"] > 55 else "email"
    >>> settings = {"alternatives": ["email", "call"], "delta": 0.05, "bounds": (0, 1)}
    >>> report = rsc.audit(rule_of_thumb, simulate, customers, **settings, rng=1)
    >>> report.certified, report.lower >= 0.95
    (True, True)
    """
    own = policy if isinstance(policy, Policy) else None
    promise = own and (own.guarantee or own.certificate)
    if alternatives is None and own is None:
        raise ValueError("only an rsc.Policy knows its alternatives. Give them, as alternatives=[...]")
    if (delta := promise.delta if promise and delta is None else delta) is None:
        raise ValueError("this policy has no delta of its own. Give the smallest loss that matters, as delta")
    labels = _validation.alternatives(policy.alternatives if alternatives is None else alternatives)
    alpha = (promise.alpha if promise else 0.05) if alpha is None else alpha
    minimize = bool(own and own.minimize) if minimize is None else minimize
    campaign = Campaign("audit", labels, covariates, delta, alpha, confidence, minimize, bounds, paired)
    decide = own.choose if own else getattr(policy, "predict", policy)
    if not callable(decide):
        raise ValueError(f"policy must be an rsc.Policy, a function or a fitted model, not {policy!r}")
    with campaign.running(Runner(simulate, workers, progress), rng, max_samples, checkpoint):
        return examine(campaign, partial(_positions, decide, labels, decide is policy), campaign.confidence)


def _positions(decide: Any, labels: tuple[Label, ...], is_function: bool, people: pd.DataFrame) -> np.ndarray:
    """Return the position among `labels` of each individual's alternative."""
    known, each = {label: i for i, label in enumerate(labels)}, records(people)
    try:
        choices = decide(people.copy())
    except Exception:
        if not is_function:
            raise
        choices = [decide(x) for x in each]  # if this fails too, both errors are shown
    if is_function and (isinstance(choices, tuple) or not pd.api.types.is_list_like(choices)):
        choices = [decide(x) for x in each]
    if isinstance(choices, pd.DataFrame | np.ndarray) and choices.shape[1:] == (1,):
        choices = np.asarray(choices)[:, 0]
    if isinstance(choices, pd.Series) and not choices.index.equals(people.index):
        choices = choices.sort_index()
    choices = [choice[()] if isinstance(choice, np.ndarray) else choice for choice in choices]
    if len(choices) != len(people):
        raise ValueError(f"the policy gave {len(choices)} labels for {len(people)} individuals")
    for x, choice in zip(each, choices, strict=True):
        if not pd.api.types.is_hashable(choice) or choice not in known:
            raise ValueError(
                f"the policy chose {listing([choice])} for {x}, but the alternatives are {listing(labels)}"
            )
    return np.array([known[choice] for choice in choices])
