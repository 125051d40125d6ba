"""Expected QALYs, exactly, by backward recursion over the months of life.

A state's *value* is the expected number of quality-adjusted months still to come for a patient who begins a
month in it. For n patients, the values are:

    well            (3, n)    no cancer, and on no drug, on aspirin or on statin
    complication    (2, n)    in the month of a complication of aspirin or statin, after which the drug stops
    cancer, surgery, resected, unresectable
                    numbers   the same for all patients of one age
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsc.problems.barrett import parameters as model
from rsc.problems.barrett.parameters import Floats

_BLOCK = 4096  # patients at a time, so that the recursion's arrays stay in the processor's cache
_UNRESECTABLE_SURVIVAL = 1 - model.monthly(model.UNRESECTABLE_MORTALITY)  # for a month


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
    arrays = [np.atleast_1d(columns[name]) for name in model.COVARIATES]
    age, risk, aspirin, statin = np.broadcast_arrays(*arrays)
    qalys = np.empty((len(age), len(model.ALTERNATIVES)))
    by_age = np.argsort(age)  # a block of older patients needs fewer months
    for start in range(0, len(age), _BLOCK):
        rows = by_age[start : start + _BLOCK]
        effects = {"aspirin": aspirin[rows], "statin": statin[rows]}
        qalys[rows] = _recurse(age[rows], _transitions(risk[rows], effects))
    return qalys


class _Transitions(NamedTuple):
    """The monthly chances of a patient without cancer, apart from death of other causes."""

    stay: Floats  # (3, n)
    to_cancer: Floats  # (3, n)
    to_complication: Floats  # (2, n)
    recovery: Floats  # (2, 1) the chance to survive a complication, times the mean quality of life after it


class _CancerValues(NamedTuple):
    """The values of the four states with cancer."""

    cancer: float  # in the month of diagnosis
    surgery: float
    resected: float
    unresectable: float


def _transitions(risk: Floats, effects: dict[str, Floats]) -> _Transitions:
    progress = model.monthly(risk)
    stay = [1 - progress]
    to_cancer = [progress]
    to_complication = []
    recovery = []
    for name, drug in model.DRUGS.items():
        leave, cancer_share = model.leaving_drug(drug, risk, effects[name])
        stay.append(1 - leave)
        to_cancer.append(leave * cancer_share)
        to_complication.append(leave * (1 - cancer_share))
        # Disability scales all later rewards, so it enters the mean as a factor and needs no states.
        mean_quality = 1 - drug.disability * (1 - model.DISABLED_QUALITY)
        recovery.append([drug.survival * mean_quality])
    return _Transitions(np.array(stay), np.array(to_cancer), np.array(to_complication), np.array(recovery))


def _recurse(starting_age: Floats, chances: _Transitions) -> Floats:
    """Step back from the end of the life table, and read off each patient at the starting birthday."""
    well = np.zeros_like(chances.stay)
    complication = np.zeros_like(chances.to_complication)
    ill = _CancerValues(0.0, 0.0, 0.0, 0.0)
    months = np.empty((len(starting_age), len(model.ALTERNATIVES)))

    youngest = int(starting_age.min())
    for age in range(model.OLDEST, youngest - 1, -1):
        operable = model.operable(age)
        for month in range(12, 0, -1):
            alive = 1.0
            if month == model.MORTALITY_MONTH:
                alive = 1 - model.MORTALITY[age - model.YOUNGEST]

            # In this order, each line reads only values that still belong to the following month.
            harmed = chances.to_complication * complication
            np.multiply(alive * chances.recovery, well[0], out=complication)
            complication += 1
            well *= chances.stay
            well += chances.to_cancer * ill.cancer
            well[1:] += harmed
            if alive < 1:
                well *= alive
            well += 1
            ill = _a_month_earlier(ill, operable, alive)
        starts_now = starting_age == age
        months[starts_now] = well[:, starts_now].T
    return months / 12


def _a_month_earlier(later: _CancerValues, operable: float, alive: float) -> _CancerValues:
    """Step the cancer states back over a month in which other causes spare the share `alive`."""
    after_diagnosis = operable * later.surgery + (1 - operable) * later.resected
    after_surgery = model.SURGERY_CURES * later.resected + model.SURGERY_FAILS * later.unresectable
    cancer = model.CANCER_QUALITY + alive * after_diagnosis
    surgery = model.CANCER_QUALITY + alive * after_surgery
    resected = model.RESECTED_QUALITY + alive * later.resected
    unresectable = model.CANCER_QUALITY + alive * _UNRESECTABLE_SURVIVAL * later.unresectable
    return _CancerValues(cancer, surgery, resected, unresectable)
