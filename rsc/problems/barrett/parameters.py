"""The numbers that define the chain, and the checks on a patient's covariates.

The model is that of Hur et al. (2004) and Choi et al. (2014). The values are those in the code that
Shen, Hong and Zhang published with their paper (github.com/shenhaihui/rsc).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

ALTERNATIVES = ("none", "aspirin", "statin")
COVARIATES = ("age", "risk", "aspirin", "statin")
YOUNGEST = 55
OLDEST = 100


@dataclass(frozen=True)
class Drug:
    """What can go wrong on a drug."""

    complication: float  # probability a year
    survival: float  # of the complication
    disability: float  # among its survivors


DRUGS = {
    "aspirin": Drug(complication=0.0024, survival=0.9576, disability=0.058),
    "statin": Drug(complication=0.001, survival=0.998, disability=0.0),
}

CANCER_QUALITY = 0.5  # in the month of diagnosis, the month of surgery, and with unresectable cancer
RESECTED_QUALITY = 0.97
DISABLED_QUALITY = 0.61  # multiplies the quality of every month after the complication

SURGERY_CURES = 0.80
SURGERY_FAILS = 0.16  # the cancer is unresectable; the remaining 4% die in surgery
UNRESECTABLE_MORTALITY = 0.29  # a year

MORTALITY_MONTH = 6  # death from other causes is decided once a year, after this many months

# fmt: off
# United States Life Tables, 2011 (Arias 2015), ages 55 to 100.
MORTALITY = (
    0.007779, 0.008415, 0.009074, 0.009727, 0.010371, 0.011034, 0.011738, 0.012489, 0.013335, 0.014319,
    0.015482, 0.016824, 0.018330, 0.019900, 0.021539, 0.023396, 0.025476, 0.027794, 0.030350, 0.033204,
    0.036345, 0.039788, 0.043720, 0.048335, 0.053650, 0.059565, 0.065848, 0.072956, 0.080741, 0.089357,
    0.099650, 0.110901, 0.123146, 0.136412, 0.150710, 0.166038, 0.182374, 0.199676, 0.217880, 0.236903,
    0.256636, 0.276954, 0.297713, 0.318755, 0.339914, 1.000000,
)
# fmt: on


def life_table() -> pd.Series:
    """Return the yearly probability of death from other causes, at ages 55 to 100.

    The source is the United States Life Tables for 2011 (Arias 2015), closed at age 100.

    Returns
    -------
    pandas.Series
        Probabilities, indexed by age.

    Examples
    --------
    >>> from rsc.problems import barrett
    >>> barrett.life_table()[[55, 100]].tolist()
    [0.007779, 1.0]
    """
    ages = pd.RangeIndex(YOUNGEST, OLDEST + 1, name="age")
    return pd.Series(MORTALITY, index=ages, name="mortality")


def operable(age: Any) -> Any:
    """Return the probability that a cancer found at this age, in whole years, goes to surgery."""
    return 1.1035 - 0.0023 * age


def monthly(yearly: Any) -> Any:
    """Return the monthly probability of an event that has the given probability in a year."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-yearly) / 12)


def leaving_drug(drug: Drug, risk: Any, effect: Any) -> tuple[Any, Any]:
    """Return the monthly probability of cancer or a complication on a drug, and cancer's share of it."""
    cancer = risk * (1 - effect)
    either = cancer + drug.complication
    return monthly(np.minimum(either, 1)), cancer / either


def read_covariates(patients: pd.DataFrame | pd.Series | Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Return the four covariates as arrays of floats, or raise an error that names the bad one."""
    if not isinstance(patients, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(
            "patients must be a DataFrame or a mapping with age, risk, aspirin and statin, "
            f"not {type(patients).__name__}"
        )
    missing = [name for name in COVARIATES if name not in patients]
    if missing:
        raise ValueError(f"a patient needs age, risk, aspirin and statin; missing: {', '.join(missing)}")
    columns = {name: _read_covariate(name, patients[name]) for name in COVARIATES}

    lengths = {name: len(values) for name, values in columns.items() if values.ndim == 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} {length}" for name, length in lengths.items())
        raise ValueError(f"the covariates must have the same length; got {found}")
    return columns


def _read_covariate(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric: {error}") from None
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number a patient; got an array of shape {values.shape}")

    if name == "age":
        whole = values == np.floor(values)
        valid = whole & (values >= YOUNGEST) & (values <= OLDEST)
        wanted = f"a whole number of years from {YOUNGEST} to {OLDEST}"
    else:
        valid = (values >= 0) & (values <= 1)
        wanted = "between 0 and 1"
    if not valid.all():
        raise ValueError(f"{name} must be {wanted}; got {values[~valid][0]}")
    return values
