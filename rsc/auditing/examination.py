"""The audit itself: waves of fresh individuals, until the policy is certified or refuted."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsc.auditing import shares
from rsc.auditing.bets import SHORTEST, Rules, Wave
from rsc.auditing.campaign import Campaign
from rsc.auditing.margin_model import LANDMARKS, MarginData, MarginModel
from rsc.auditing.shares import CERTIFY, REFUTE
from rsc.certificate import Audit, Gain
from rsc.covariates.features import label_array, records
from rsc.engine.rounds import LONGEST_BLOCK
from rsc.policy.kriging import Scaler

Chooser = Callable[[pd.DataFrame], np.ndarray]  # from individuals to their alternatives' positions

_PILOT = 16  # individuals whose first block only shows how noisy the outputs are
_FIRST_WAVE, _LARGEST_WAVE = 8, 4096
_STRICT, _LENIENT = 0.4, 0.7  # the least g and the greatest
_WORTH = 0.4  # in deltas, the least `worth`
_EXCESS = 1.5  # of doubt, which makes a policy suspect


def examine(
    campaign: Campaign,
    choose: Chooser,
    confidence: float,
    abandon: Callable[[float, float, int], bool] | None = None,
) -> Audit:
    """Audit a policy, within what is left of the campaign's budget.

    After each wave `abandon` is shown the two totals of `_doubts`, and the samples so far. It may end the
    audit, as if the budget had.
    """
    waves: list[Wave] = []
    before, scores, alpha = campaign.samples, np.empty((3, 0)), campaign.alpha
    features, population = campaign.covariates.features, campaign.covariates.population
    landmarks = population.draw(LANDMARKS, campaign.generator())
    outlook = MarginModel(Scaler.of(features, landmarks), landmarks, len(campaign.alternatives))

    def new_wave(size: int, rules: Rules) -> tuple[Wave, np.ndarray]:
        rng = campaign.generator()
        encoded = rng.permutation(population.draw(size, rng))  # a sampler may return its draws in groups
        people, x = features.decode(encoded), outlook.terms(encoded)
        chosen = choose(people)
        return Wave(campaign, records(people), chosen, rules, outlook.forecast(x, chosen)), x

    def verdict(scores: np.ndarray) -> str | None:
        if shares.excess(alpha, REFUTE, scores, confidence) >= 0:
            return "refuted"
        return "certified" if shares.excess(alpha, CERTIFY, scores, confidence) >= 0 else None

    wave, x = new_wave(_PILOT, Rules(_STRICT, SHORTEST, False, 0, _WORTH, 0.0))
    outcome = None if wave.step() else "out of budget"
    while outcome is None:
        outlook.add(MarginData(x, wave.chosen, *wave.forecast[:2], wave.n, wave.margins, wave.squares))
        done, finished = scores.shape[1], scores
        rules = _rules(waves or [wave], scores, alpha, campaign.samples - before)
        # A wave is paid for side by side, so it is kept small while a refutation may be near.
        most = int(np.clip(done // 4 if rules.suspect else done, _FIRST_WAVE, _LARGEST_WAVE))
        size = shares.still_needed(scores, rules.g, alpha, confidence, most)
        wave, x = new_wave(max(size, min(done // 8, most), 2), rules)
        while outcome is None and wave.open.any():
            if not wave.step():
                outcome = "out of budget"
                break
            scores = np.hstack([finished, wave.scores()])
            outcome = verdict(scores)
        waves += [wave] * bool(wave.samples.any())
        campaign.say(f"{sum(w.cleared.sum() for w in waves):,} of {scores.shape[1]:,} individuals cleared")
        if outcome is None and abandon and abandon(*_doubts(scores, alpha), campaign.samples - before):
            outcome = "out of budget"

    return Audit(
        outcome,
        1 - shares.bound(CERTIFY, scores, alpha, confidence),
        1 - shares.bound(REFUTE, scores, alpha, confidence),
        delta=campaign.delta,
        alpha=alpha,
        confidence=confidence,
        bounds=campaign.bounds,
        paired=campaign.paired,
        individuals=scores.shape[1],
        samples=campaign.samples - before,
        findings=tuple(campaign.findings.values()),
        gain=_gain(waves, campaign, confidence),
        table=_table(waves, campaign),
    )


def _doubts(scores: np.ndarray, alpha: float) -> tuple[float, float]:
    """Return the total doubt, and the least that a policy which misses the target would leave on average."""
    doubts, _, g = scores
    return float(doubts.sum()), float(alpha * (1 - g).sum())


def _rules(waves: list[Wave], scores: np.ndarray, alpha: float, spent: int) -> Rules:
    """Return the next wave's rules. They must not depend on who is in it.

    Many quick looks cost less than a few long ones, unless they are only a block or two long. But they let
    more of the badly served pass, and a refutation needs those.
    """
    doubt, allowed = _doubts(scores, alpha)
    suspect = doubt > allowed + _EXCESS
    pace = np.median(np.concatenate([wave.n.max(axis=1) / -np.log(wave.rules.g) for wave in waves]))
    g = _STRICT if suspect else float(np.clip(np.exp(-4 * SHORTEST / pace), _STRICT, _LENIENT))
    opening = int(np.clip(-np.log(g) * pace / 3, SHORTEST, LONGEST_BLOCK))
    farthest = max(waves[-1].rules.farthest, waves[-1].farthest())
    return Rules(g, opening, suspect, spent, _worth(waves, alpha), farthest)


def _worth(waves: list[Wave], alpha: float) -> float:
    """Return a margin that is always worth a bet.

    Where delta is tiny beside the usual margin, a near tie is too dear to settle. So this is a share of the
    usual margin, which shrinks as more individuals are left unsettled than a certificate can afford.
    """
    weakest = [np.where(wave.rival, wave.margins - wave.errors(), np.inf).min(axis=1) for wave in waves]
    unsettled = np.concatenate([~(wave.cleared | wave.convicted | wave.open) for wave in waves])
    surplus = np.clip(unsettled.sum() - alpha * len(unsettled) / 2, 0, 99)
    return max(float(np.median(np.concatenate(weakest)) / 20 / 2**surplus), _WORTH)


def _gain(waves: list[Wave], campaign: Campaign, confidence: float) -> Gain | None:
    """Estimate the least, over the alternatives, of the policy's mean advantage over one for everybody.

    The lower limit needs no allowance for the number of alternatives: only the truly best one can break it.
    """
    if not waves:
        return None
    advantages = (np.vstack([wave.unbiased for wave in waves]) - 1) * campaign.delta
    noise = np.mean(waves[-1].forecast.noise)
    weights = np.concatenate([np.full(len(w.people), 1 / (noise / w.rules.opening + 1)) for w in waves])
    weights, (n, k) = weights / weights.sum(), advantages.shape
    means = weights @ advantages
    errors = np.sqrt(weights**2 @ (advantages - means) ** 2 * n / (n - 1))
    below, above = -special.stdtrit(n - 1, (1 - confidence) / np.array([2, 2 * k]))
    limits = float((means - below * errors).min()), float((means + above * errors).min())
    return Gain(float(means.min()), *limits, campaign.alternatives[means.argmin()])


def _table(waves: list[Wave], campaign: Campaign) -> pd.DataFrame:
    labels, delta, rows = label_array(campaign.alternatives), campaign.delta, list[Any]()
    for wave in waves:
        best = np.where(wave.rival, wave.margins, np.inf).argmin(axis=1)
        at = np.arange(len(best)), best
        verdicts = np.where(wave.convicted, "badly served", np.where(wave.cleared, "cleared", "unsettled"))
        losses = delta * (1 - wave.margins[at]), delta * wave.errors()[at]
        rows += zip(labels[wave.chosen], labels[best], *losses, wave.samples, verdicts.tolist(), strict=True)
    own = pd.DataFrame(rows, columns=["chosen", "rival", "loss", "se", "samples", "verdict"])
    who = pd.DataFrame([x for wave in waves for x in wave.people], own.index, list(campaign.covariates.names))
    table = who.rename(columns={name: f"{name} (covariate)" for name in own}).join(own)
    order = own["verdict"].map({"badly served": 0, "unsettled": 1, "cleared": 2}).to_numpy(float)
    return table.iloc[np.lexsort((-own["loss"].to_numpy(float), order))].rename_axis("individual")
