"""A sequential run in version 2 of `rsc.experiment`.

That version saved a *step* before the first round and after each: ``[settled share, budget, level, k by m
sizes or null, h of a finish or null, whether the fits were kept, the ceilings' share of the level]``. A step
left out the tuning constants. A journal left out the steps too, so its rounds can only be found by planning
them again. The constants of that release are therefore frozen here.
"""

from typing import Any

import numpy as np

from rsc.engine.rounds import Round
from rsc.procedures.sequential.decisions import RoundDecision
from rsc.procedures.sequential.procedure import SequentialProcedure
from rsc.procedures.sequential.tuning.constants import Tuning
from rsc.procedures.sequential.tuning.strategy import equal_shares, rank_shares

_MOST_ROUNDS = 20
_FINISH_SHARE = 0.6  # of alpha
_LAST_RESORT_SHARE = 0.15

_RELEASED = Tuning(
    first_spend=0.1,
    attempt_spend=0.45,
    attempt_aim=1.0,
    retry_spend=0.35,
    retry_aim=0.5,
    near_miss=3,
    lump=0.2,
    least_progress=2.5,
    worst_case_risk=0.15,
    fee=0.06,
    fee_from=1.3,
    second_growth=4.0,
    growth=6.0,
    spend_power=0.75,
    effort_power=0.6,
    ceiling_spend=0.12,
    ceiling_power=0.25,
    many=20,
    patience=0.1,
    caution=1.4,
    finish_in_sight=0.3,
    second_share=0.18,
    share_fall=0.3,
    borrowed_freedom=4.0,
    nearly_settled=0.9,
    rung_ratio=1.25,
    farthest=3000,
    ladder_range=1e5,
    least_range=8,
    highest_level=0.3,
    difficulty_power=2,
    enough_freedom=12,
    pooled_saving=5,
    leader_back=2,
    near_top=-3,
    price_tolerance=1.1,
    variance_floor=1e-12,
    most_comparisons=6000,
    least_individuals=50,
    allocation_steps=12,
    interest_anywhere=0.02,
    even_share=0.004,
    blocks=128,
)


def restore(procedure: SequentialProcedure, old: dict[str, Any]) -> None:
    """Give a new procedure the released tuning, and what was fixed before the first round."""
    if not old["steps"]:
        raise ValueError("it has no first step")
    procedure.tuning = _RELEASED
    last_resort = {"alpha": _LAST_RESORT_SHARE * procedure.alpha, "h": old["last_resort"]}
    procedure.restore({"most_rounds": _MOST_ROUNDS, "last_resort": last_resort, "sample": old["panel"]})


def round_of(step: list[Any], procedure: SequentialProcedure) -> Round:
    """Return the round that the procedure's next step asked for."""
    settled, budget, level, sizes, h, kept_fits, ceiling_share = step
    shares = rank_shares(procedure.k, _RELEASED) if procedure.rounds else equal_shares(procedure.k)
    content = {
        "settled": settled,
        "kept_fits": kept_fits,
        "budget": budget,
        "level": level,
        "rank_shares": shares,
        "ceiling_share": ceiling_share,
        "borrowed_freedom": _RELEASED.borrowed_freedom,
    }
    if h is not None:
        is_last_resort = h == procedure.state.settings.last_resort.h
        share = _LAST_RESORT_SHARE if is_last_resort else _FINISH_SHARE
        content["finish"] = {"alpha": share * procedure.alpha, "h": h}

    shape = (procedure.k, procedure.regression.m)
    sizes = np.zeros(shape, dtype=int) if sizes is None else np.array(sizes)
    if sizes.shape != shape or sizes.dtype.kind != "i":
        raise ValueError(f"a round must have {shape[0]} by {shape[1]} whole sample sizes")
    return procedure.round_of(RoundDecision.from_dict(content, sizes))
