"""The allocation of one subject under any rule, and whole trials. The notation is in `arrays`."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rsc.bayes.kernels.arrays import (
    MONTE_CARLO,
    RANDOM,
    THOMPSON,
    TIE,
    ContextTable,
    Floats,
    Ints,
    Layout,
    TrialInputs,
    TrialResults,
    Workspace,
)
from rsc.bayes.kernels.compiler import entry, inline
from rsc.bayes.kernels.indices import fill_indices
from rsc.bayes.kernels.thompson import fill_draw
from rsc.bayes.kernels.update import clear, copy, line_value, predict, shrink


@entry
def score(
    layout: Layout,
    contexts: ContextTable,
    rule: np.void,
    mean: Floats,
    root: Floats,
    pending: Floats,
    x: Floats,
    rng: Generator,
    work: Workspace,
) -> bool:
    """Fill work.scores for a subject with features x, and say whether they are logarithms.

    `pending` has the preposterior standard deviation of each subject in the pipeline, and `root` is the
    covariance's square root after they report.
    """
    epsilon = rule["epsilon"]
    if rule["method"] == RANDOM or (epsilon > 0.0 and rng.random() < epsilon):
        clear(work.scores)  # all the arms tie
        return False
    if rule["method"] == THOMPSON:
        fill_draw(layout, rule["beta"], mean, root, x, rng, work)
        return False
    fill_indices(layout, contexts, rule, mean, root, pending, x, rng, work)
    return bool(rule["conditioning"])


@entry
def choose(scores: Floats, logarithms: bool, rng: Generator) -> int:
    """The arm of highest score, with ties broken uniformly at random."""
    threshold = _least_tying_score(scores, logarithms)
    n_tied = 0
    for arm in range(len(scores)):
        if scores[arm] >= threshold:
            n_tied += 1
    to_skip = int(rng.random() * n_tied)
    for arm in range(len(scores)):
        if scores[arm] >= threshold:
            if to_skip == 0:
                return arm
            to_skip -= 1
    return 0


@inline
def _least_tying_score(scores: Floats, logarithms: bool) -> float:
    best = scores[0]
    for arm in range(1, len(scores)):
        best = max(best, scores[arm])
    size = abs(best)
    if logarithms:  # a relative error in an index is an absolute one in its logarithm
        size += 1.0
    return best - TIE * size


@entry
def run_trials(
    layout: Layout,
    contexts: ContextTable,
    judged_on: ContextTable,
    rules: NDArray[np.void],
    delay: int,
    prior_mean: Floats,
    prior_root: Floats,
    sizes: Ints,
    inputs: TrialInputs,
    rng: Generator,
    work: Workspace,
    results: TrialResults,
) -> None:
    """Run one trial for each row of the inputs. rules[0] allocates, and the others say what they would do.

    Costs are measured on `judged_on`, and the experimenter sees `contexts`, which may be binned. Outcomes
    report in order of arrival, so each is folded into the posterior at once, and the rule is shown the
    posterior mean of `delay` subjects ago.
    """
    n_trials, horizon = inputs.noise.shape
    p = len(prior_mean)
    means = results.means
    sigmas = results.sigmas

    # A rule that allows for the pipeline is shown the root given all subjects so far. Any other rule is
    # shown a second root, which lags behind by the delay.
    sees_pipeline = delay == 0 or rules[0]["method"] == MONTE_CARLO
    root = results.roots[0]
    shown_root = results.roots[0 if sees_pipeline else 1]

    for trial in range(n_trials):
        truth = inputs.truth[trial]
        copy(prior_mean, means[0], 0)
        for i in range(p):
            copy(prior_root[i], root[i], 0)
            copy(prior_root[i], shown_root[i], 0)

        for t in range(horizon):
            reported = max(t - delay, 0)
            pending = sigmas[reported if sees_pipeline else t : t]
            if reported > 0 and not sees_pipeline:
                latest = reported - 1
                arm = results.arms[trial, latest, 0]
                shrink(layout, shown_root, inputs.seen[trial, latest], arm, work.direction, sigmas[horizon])

            # Ask every rule.
            x = inputs.seen[trial, t]
            mean = means[reported]
            for which in range(len(rules)):
                logarithms = score(layout, contexts, rules[which], mean, shown_root, pending, x, rng, work)
                results.arms[trial, t, which] = choose(work.scores, logarithms, rng)
                if which == 0 and len(rules) > 1:
                    copy(work.scores, results.scores[trial, t], 0)

            # Learn from the outcome of the first rule's arm.
            arm = results.arms[trial, t, 0]
            y = predict(layout, truth, inputs.features[trial, t], arm) + inputs.noise[trial, t]
            sd = shrink(layout, root, x, arm, work.direction, sigmas[t])
            surprise = (y - predict(layout, means[t], x, arm)) / sd
            for i in range(p):
                means[t + 1, i] = means[t, i] + surprise * sigmas[t, i]

        for position in range(len(sizes)):
            mean = means[sizes[position]]
            results.cost[trial, position] = _opportunity_cost(layout.start, judged_on, mean, truth)
        copy(means[horizon], results.final[trial], 0)


@inline
def _opportunity_cost(start: Ints, contexts: ContextTable, mean: Floats, truth: Floats) -> float:
    """What the population loses, on average, by following the mean instead of the truth."""
    cost = 0.0
    for kind in range(len(contexts.weight)):
        best = -math.inf
        best_estimate = -math.inf
        obtained = 0.0
        for line in range(contexts.n_lines[kind]):
            estimate = line_value(start, contexts, kind, line, mean)
            actual = line_value(start, contexts, kind, line, truth)
            best = max(best, actual)
            if estimate > best_estimate:
                best_estimate = estimate
                obtained = actual
        cost += contexts.weight[kind] * (best - obtained)
    return cost
