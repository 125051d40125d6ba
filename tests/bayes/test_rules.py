"""Random allocation with probability epsilon, and top-two Thompson sampling, against plain versions."""

import numpy as np
import pytest
from scipy import special, stats

import rsc
from rsc import bayes
from rsc.problems import mars


def arms(mean, covariance, noise_variance=1):
    options = {"noise_variance": noise_variance, "prior_mean": mean, "prior_covariance": covariance}
    return bayes.Model(range(len(mean)), rsc.Covariates(), **options)


def assert_allocates(model, rule, shares, x=(), n=1000):
    """No outcome is recorded, and these rules ignore the pipeline, so the allocations are independent."""
    trial, shares = bayes.Trial(model, rule, rng=1), np.asarray(shares)
    chosen = [model.alternatives.index(trial.allocate(subject, dict(x))) for subject in range(n)]
    counts = np.bincount(chosen, minlength=len(shares))
    assert (abs(counts - n * shares) <= 4 * np.sqrt(n * shares * (1 - shares))).all(), counts


def top_two_shares(best, beta):
    """Each arm's share, from each arm's probability of being the best."""
    odds = best / (1 - best)
    return best * (beta + (1 - beta) * (odds.sum() - odds))


@pytest.mark.parametrize("epsilon", [0, 0.3, 1])
def test_epsilon_is_the_share_allocated_at_random(epsilon):
    rule = bayes.FEVI(ignore_pending=True, epsilon=epsilon)
    assert_allocates(arms([0, 0, 0], [1, 9, 1]), rule, epsilon / 3 + (1 - epsilon) * np.array([0, 1, 0]))


@pytest.mark.parametrize("kind", [bayes.FEVI, bayes.FEVIMC])
def test_epsilon_leaves_the_indices_alone(kind):
    trial, x = bayes.Trial(mars.model()), {"group": 2, "z": 1}
    first, second = (trial.indices(x, rule=kind(epsilon=epsilon), rng=1) for epsilon in (0, 1))
    assert first.equals(second)


def test_the_default_rule_does_not_neglect_an_alternative_that_looks_bad():
    model = arms([0, 0, -5], 0.1)
    trial = bayes.Trial(model, rng=1)
    assert trial.rule == bayes.FEVIMC(epsilon=0.25)
    given = 0
    for subject in range(600):
        arm = trial.allocate(subject, {})
        trial.record(subject, model.prior.mean[arm])
        given += arm == 2
    assert stats.binomtest(given, 600, 0.25 / 3).pvalue > 1e-3


@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_top_two_with_covariates_shared_terms_and_a_dense_prior(beta):
    rng, people = np.random.default_rng(1), rsc.Covariates({"u": stats.uniform()})
    root, mean = rng.normal(size=(7, 7)), rng.normal(size=7) + [0, 0, 4, 0, 0, 0, 0]
    own = {0: ["intercept", "u"], 1: ["intercept", "u"], 2: ["u"]}
    options = {"noise_variance": 1, "prior_mean": mean, "prior_covariance": root @ root.T / 2}
    model = bayes.Model(range(4), people, shared=people.columns, own=own, contexts=4, **options)
    means = rng.multivariate_normal(mean, root @ root.T / 2, 400_000) @ model.rows({"u": 0.8}).T
    best = np.bincount(means.argmax(axis=1)) / len(means)
    assert_allocates(model, bayes.TopTwoThompson(beta=beta), top_two_shares(best, beta), {"u": 0.8})


@pytest.mark.parametrize("lead", [3, 34.99, 1000])
def test_top_two_finds_the_challenger_however_firm_the_belief(lead):
    # The leader's mean is known, and two independent rivals almost never pass it together.
    gaps = np.array([lead, lead + 1 / lead])
    rivals = special.softmax(stats.norm.logsf(gaps))
    assert_allocates(arms([0, *-gaps], [0, 1, 1]), bayes.TopTwoThompson(), [0.5, *rivals / 2])


def test_the_challenger_must_beat_the_other_rivals_too():
    # Arm 2 is twice arm 1 plus 5.2. It passes the leader at 5.1 deviations, and arm 1 at 5.2.
    model = arms([0, -5, -10.2], [[0, 0, 0], [0, 1, 2], [0, 2, 4]])
    second = stats.norm.sf(5.2) / stats.norm.sf(5)
    assert_allocates(model, bayes.TopTwoThompson(beta=0), [0, 1 - second, second])


def test_top_two_counts_identical_alternatives_as_one():
    # Outside group 2, all but the fourth treatment are one control.
    best = stats.norm.cdf([-1, 1])
    control, fourth = top_two_shares(best, 0.2)
    shares = np.where(np.arange(8) == 3, fourth, control / 7)
    assert_allocates(mars.model(), bayes.TopTwoThompson(beta=0.2), shares, {"group": 1, "z": 0})


@pytest.mark.parametrize("covariance", [0, np.full((3, 3), 0.7)])
def test_a_leader_that_cannot_be_beaten_is_allocated(covariance):
    assert_allocates(arms([0, 1, 0], covariance), bayes.TopTwoThompson(beta=0), [0, 1, 0], n=20)


def plain_knowledge_gradient(mean, variance, rng):
    spread = variance / np.sqrt(variance + 1)
    rival = np.where(np.eye(3, dtype=bool), -np.inf, mean[:, None]).max(axis=2)
    c = abs(mean - rival) / spread
    greedy = (
        np.log(spread) - c**2 / 2 + np.log(1 - c * np.sqrt(np.pi / 2) * special.erfcx(c / 2**0.5))
    ).argmax(1)
    return np.where(rng.random(len(mean)) < 0.3, rng.integers(3, size=len(mean)), greedy)


def plain_top_two(mean, variance, rng):
    leader = rng.normal(mean, np.sqrt(variance)).argmax(axis=1)
    chosen, again = leader.copy(), np.flatnonzero(rng.random(len(mean)) >= 0.3)
    while len(again):
        chosen[again] = rng.normal(mean[again], np.sqrt(variance[again])).argmax(axis=1)
        again = again[chosen[again] == leader[again]]
    return chosen


@pytest.mark.parametrize(
    ("rule", "rival", "plain", "delay"),
    [
        (bayes.FEVIMC(eta_on=1, epsilon=0.3), bayes.FEVIMC(epsilon=0.5), plain_knowledge_gradient, 0),
        (bayes.FEVI(ignore_pending=True, epsilon=0.3), bayes.Random(), plain_knowledge_gradient, 3),
        (bayes.TopTwoThompson(beta=0.3), bayes.TopTwoThompson(beta=0.7), plain_top_two, 0),
        (bayes.TopTwoThompson(beta=0.3), bayes.Thompson(), plain_top_two, 3),
    ],
)
def test_replications_match_a_plain_simulation(rule, rival, plain, delay):
    # The prior is firm, so how far a mean has moved tells how many subjects its arm was given.
    n, horizon, rng = 10_000, 10, np.random.default_rng(1)
    start, precision, truth = np.array([0.1, 0, -0.1]), np.array([60, 70, 80]), np.array([1.2, 0.9, -1.5])
    counts, sums = np.zeros((2, horizon + 1, n, 3))

    def posterior(t):
        return (precision * start + sums[t]) / (precision + counts[t]), 1 / (precision + counts[t])

    for t in range(horizon):
        given = np.eye(3)[plain(*posterior(max(t - delay, 0)), rng)]
        counts[t + 1], sums[t + 1] = counts[t] + given, sums[t] + given * rng.normal(truth, 1, (n, 3))
    plan = {"horizon": horizon, "replications": n, "truth": truth, "delay": delay, "sizes": [0], "rng": 2}
    result = bayes.replicate(arms(start, 1 / precision), {"rule": rule, "rival": rival}, **plan)
    errors = {
        name: abs(stats.ttest_ind(means[..., 0], posterior(horizon)[0]).statistic).max()
        for name, means in result.coefficients.items()
    }
    assert errors["rule"] < 4 < errors["rival"]


@pytest.mark.parametrize("value", [-0.1, 1.1, np.nan, True, "0.5", None, [0.5]])
@pytest.mark.parametrize(
    ("kind", "name"), [(bayes.FEVI, "epsilon"), (bayes.FEVIMC, "epsilon"), (bayes.TopTwoThompson, "beta")]
)
def test_a_share_must_be_between_zero_and_one(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} must be a share"):
        kind(**{name: value})


def test_a_rule_shows_the_extra_options_that_are_set():
    assert repr(bayes.FEVI(epsilon=0)) == "FEVI(bins=None, ignore_pending=False)"
    assert repr(bayes.FEVIMC(epsilon=np.float32(0.5), importance=True)).endswith(
        "centered=True, epsilon=0.5, importance=True)"
    )
    with pytest.raises(ValueError, match="needs conditioning"):
        bayes.FEVIMC(importance=True, conditioning=False)
