"""Whom `learn` simulates next, how often, and when an audit is worth its cost. This affects only the cost."""

import numpy as np
from scipy import special

from rsc.auditing.batches import total_doubt
from rsc.auditing.method import AuditMethod
from rsc.auditing.settings import AuditSettings
from rsc.engine.rounds import LONGEST_BLOCK
from rsc.learning.training import Training

CANDIDATES = 1024  # fresh individuals, on whom a fit is judged and among whom the next are chosen
FIRST_REPLICATIONS = 8

_GROWTH = 0.6  # a round, as a share of all the training before it
_FEWEST_REPLICATIONS = 4
_MOST_AT_ONCE = 512  # individuals in a round
_AT_RANDOM = 0.3  # of a round's individuals, in case the model is sure and wrong
_NEIGHBORS = 32  # candidates that are like an individual whom an audit could not clear


def first_individuals(covariates: int) -> int:
    return 32 + 12 * covariates


def is_hopeless(audit: AuditMethod, training: Training) -> bool:
    """Each doubt takes many individuals to outweigh. A better policy is cheaper, unless training is dear."""
    doubt, allowed = total_doubt(audit.scored, audit.settings.alpha)
    return doubt > 1.5 + allowed / 2 and audit.samples > training.samples / 2


class Assessment:
    """What the present fit thinks of its own choices for some fresh candidates. Units are deltas."""

    def __init__(self, training: Training, candidates: np.ndarray, settings: AuditSettings) -> None:
        self._training = training
        self._candidates = candidates
        self._settings = settings
        values, errors, noise = training.fit.forecast(candidates)
        ranked = np.sort(-values if settings.minimize else values, axis=1)
        leads = ranked[:, -1:] - ranked[:, :-1]
        to_difference = 2 * settings.k / (settings.k - 1)  # from the variance of a contrast
        # The chance of losing delta / 2. Such a choice is correct, but slow to clear.
        chances = special.ndtr(-(leads + 0.5) / np.sqrt(to_difference * errors)[:, None])
        self._risks = np.minimum(chances.sum(axis=1), 1)
        self._noise = to_difference * float(np.average(noise, weights=self._risks + 1e-12))
        # An audit tests about 7 / alpha individuals, and runs each choice as often as its closest rival.
        replications = np.maximum(3 * to_difference * noise[:, None] / (leads + 1) ** 2, FIRST_REPLICATIONS)
        each = (replications.sum(axis=1) + replications.max(axis=1)).mean()
        self._audit_cost = float(7 / settings.alpha * each)

    def is_time_to_audit(self, trained_since: int) -> bool:
        """Say whether to audit now, given the samples that training has taken since the last audit."""
        if trained_since > self._audit_cost:  # a model may think too little of itself
            return True
        expects_to_pass = self._risks.mean() <= self._settings.alpha / 8
        # An error in the policy makes its audit much dearer, so it pays to train past the first good fit.
        return bool(expects_to_pass and self._training.samples >= self._audit_cost / 3)

    def next_round(self, suspects: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Return the next individuals and their replications: the doubtful, and those like the `suspects`."""
        candidates = self._candidates
        total = _GROWTH * self._training.samples / self._settings.k
        # Once an average is well within delta, another individual tells more than another replication.
        enough = np.clip(4 * self._noise, _FEWEST_REPLICATIONS, LONGEST_BLOCK)
        size = int(np.clip(total / enough, first_individuals(candidates.shape[1]), _MOST_AT_ONCE))
        suspects = suspects[: size // 4]
        interest = self._interest(suspects)
        chances = _AT_RANDOM / len(candidates) + (1 - _AT_RANDOM) * interest / interest.sum()
        chosen = rng.choice(len(candidates), size - len(suspects), replace=False, p=chances)
        n = int(np.clip(total / size, _FEWEST_REPLICATIONS, LONGEST_BLOCK))
        return np.vstack([candidates[chosen], suspects]), n

    def _interest(self, suspects: np.ndarray) -> np.ndarray:
        """Weigh the candidates by their risks, and as much again by their nearness to the suspects."""
        interest = self._risks + 1e-12
        interest /= interest.sum()
        if len(suspects):
            scaler = self._training.scaler
            lengths = self._training.fit.surface.lengths
            distances = scaler.distances(scaler.place(suspects), scaler.place(self._candidates), lengths)
            near = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBORS]
            interest += np.bincount(near.ravel(), minlength=len(interest)) / near.size
        return interest
