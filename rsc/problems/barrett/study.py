"""The population and the design of the case study (Shen, Hong and Zhang 2021, section 8)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rsc.covariates import Covariates
from rsc.designs import factorial

# fmt: off
# Figure 7: the shares of ages 55 to 80 (U.S. Census Bureau, 2016).
_AGE_SHARES = (
    0.058011742, 0.058545686, 0.056257119, 0.055725483, 0.054849114, 0.052646386, 0.052030291, 0.049529118,
    0.047442256, 0.045459377, 0.043798816, 0.042691325, 0.041218728, 0.040644411, 0.042182262, 0.030812564,
    0.030122938, 0.029031999, 0.029415726, 0.025295187, 0.022718972, 0.021203217, 0.019726005, 0.018472328,
    0.016652584, 0.015516365,
)
# fmt: on


def distributions() -> dict[str, Any]:
    """Return the distribution of each covariate in the case study (Table 4 and Figure 7).

    Age follows the 2016 United States population from 55 to 80, risk is uniform on [0, 0.1], and the
    effects of aspirin and statin are triangular on [0, 1], with modes 0.59 and 0.62.

    Returns
    -------
    dict
        A frozen SciPy distribution for each of ``age``, ``risk``, ``aspirin`` and ``statin``.

    Examples
    --------
    >>> from rsc.problems import barrett
    >>> print(barrett.distributions()["age"].mean().round(2))
    64.78
    """
    ages = np.arange(55, 81)
    shares = np.array(_AGE_SHARES)
    age = stats.rv_discrete(values=(ages, shares / shares.sum()))
    return {
        "age": age.freeze(),
        "risk": stats.uniform(0, 0.1),
        "aspirin": stats.triang(0.59),
        "statin": stats.triang(0.62),
    }


def population() -> Covariates:
    """Return the case study's patients, whose covariates are independent and follow `distributions`.

    Returns
    -------
    rsc.Covariates

    Examples
    --------
    >>> from rsc.problems import barrett
    >>> patients = barrett.population().sample(5, rng=1)
    >>> barrett.expected_qalys(patients).shape
    (5, 3)
    """
    return Covariates(distributions())


def design() -> pd.DataFrame:
    """Return the case study's 16 design points: a full factorial with two levels of each covariate.

    Returns
    -------
    pandas.DataFrame
        One row a design point.

    Examples
    --------
    >>> from rsc.problems import barrett
    >>> barrett.design().head(2)
       age   risk  aspirin  statin
    0   61  0.025     0.25    0.25
    1   61  0.025     0.25    0.75
    """
    effects = [0.25, 0.75]
    return factorial({"age": [61, 74], "risk": [0.025, 0.075], "aspirin": effects, "statin": effects})
