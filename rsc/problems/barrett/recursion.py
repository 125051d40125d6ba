"""Expected QALYs, exactly, by backward recursion over the months of life."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsc.problems.barrett import parameters as model
from rsc.problems.barrett.parameters import Floats

_BLOCK = 4096  # patients at a time, so that the recursion's arrays stay in the processor's cache


def expected_qalys(patients: pd.DataFrame | Mapping[str, ArrayLike]) -> Floats:
    """Return each patient's exact expected QALYs under no drug, aspirin and statin.

    Let ``v[t, s]`` be the expected quality-adjusted life years (QALYs) still to come for a patient who
    begins month ``t`` in state ``s``. It is zero after the life table ends, and before that
    ``v[t] = quality / 12 + P[t] @ v[t + 1]``, where ``P[t]`` is the month's transition matrix among the
    living states. Chapter 13 derives this.

    Parameters
    ----------
    patients : DataFrame or mapping
        One row a patient, with ``age`` (whole years, 55 to 100), ``risk`` (the yearly probability of
        cancer without a drug), and ``aspirin`` and ``statin`` (the fraction of that risk which the drug
        removes). Other columns are ignored. In a mapping, a single number stands for every patient.

    Returns
    -------
    ndarray of shape (n, 3)
        The columns follow `ALTERNATIVES`: none, aspirin, statin.

    Raises
    ------
    ValueError
        If a covariate is missing or outside its range.

    Examples
    --------
    >>> from rsc.problems import barrett
    >>> barrett.expected_qalys({"age": 55, "risk": 0.1, "aspirin": 0.9, "statin": 0.2}).round(2)
    array([[21.89, 24.65, 22.23]])
    """
    columns = model.read_covariates(patients)
    age, risk, *effects = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    qalys = np.empty((len(age), len(model.ALTERNATIVES)))
    by_age = np.argsort(age)
    for start in range(0, len(age), _BLOCK):
        rows = by_age[start : start + _BLOCK]
        qalys[rows] = _recurse(age[rows], risk[rows], [effect[rows] for effect in effects])
    return qalys


def _recurse(starting_age: Floats, risk: Floats, effects: list[Floats]) -> Floats:
    """Step back from the end of the life table, and read off each patient at the starting birthday."""
    drugs = list(model.DRUGS.values())
    progress = model.monthly(risk)
    leave, share = np.stack(
        [model.leaving_drug(drug, risk, effect) for drug, effect in zip(drugs, effects, strict=True)], axis=1
    )
    # Disability scales all later rewards, so it enters the mean as a factor and needs no states of its own.
    recovery = np.array([[d.survival * (1 - d.disability * (1 - model.DISABLED_QUALITY))] for d in drugs])
    stay = np.vstack([1 - progress, 1 - leave])  # a row for each regimen
    to_cancer, to_complication = np.vstack([progress, leave * share]), leave * (1 - share)
    unresectable_survival = 1 - model.monthly(model.UNRESECTABLE_MORTALITY)

    # Values are in quality-adjusted months. Those of the four cancer states are the same for all patients.
    cancer = surgery = resected = unresectable = 0.0
    well, complication = np.zeros_like(stay), np.zeros_like(leave)  # well: on no drug, and on each drug
    months = np.empty((len(risk), 1 + len(drugs)))
    for age in range(model.OLDEST, int(starting_age.min()) - 1, -1):
        operable = model.operable(age)
        for month in range(12, 0, -1):
            alive = 1 - model.MORTALITY[age - model.YOUNGEST] if month == model.MORTALITY_MONTH else 1.0
            # In this order, each line reads only values that still belong to the following month.
            harmed = to_complication * complication
            np.multiply(alive * recovery, well[0], out=complication)
            complication += 1
            well *= stay
            well += to_cancer * cancer
            well[1:] += harmed
            if alive < 1:
                well *= alive
            well += 1
            cancer = model.CANCER_QUALITY + alive * (operable * surgery + (1 - operable) * resected)
            surgery = model.CANCER_QUALITY + alive * (
                model.SURGERY_CURES * resected + model.SURGERY_FAILS * unresectable
            )
            resected = model.RESECTED_QUALITY + alive * resected
            unresectable = model.CANCER_QUALITY + alive * unresectable_survival * unresectable
        starts_now = starting_age == age
        months[starts_now] = well[:, starts_now].T
    return months / 12
