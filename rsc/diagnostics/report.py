"""What an experiment's first stage says about the assumptions behind the guarantee."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rsc import _display
from rsc._validation import Label, listing
from rsc.diagnostics.fit import lack_of_fit
from rsc.engine.samples import ROUNDING
from rsc.engine.tally import Tally
from rsc.procedures.protocol import Procedure

_LEVEL = 0.01  # of each of the three tests, for all alternatives together
_LEAST_N0 = 10  # below this, the approximations behind the p-values raise too many false alarms


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Three tests of each alternative's first stage, from `Experiment.diagnostics` (chapter 23).

    Attributes
    ----------
    table : DataFrame
        One row an alternative, or for the paired procedure its difference from the first. Each effect has a
        p-value, which is NaN where there can be no test. The p-values are approximate. With skewed or
        discrete outputs, the first two tend to be too large.

        ``misfit``, ``p_fit``
            The largest distance of a design point's mean from the fitted model, in the output's units, and
            an F test of the squared distances, whose degrees of freedom allow for unequal variances.
        ``variance_ratio``, ``p_variances``
            The largest sample variance over the smallest, and Bartlett's test with Box's correction for
            kurtosis.
        ``skewness``, ``kurtosis``, ``p_tails``
            Averages over the design points, both near 0 for normal outputs, and Anscombe and Glynn's test
            against a kurtosis above 0. It is the excess kurtosis: the standardized fourth moment less 3.
    findings : dict
        A sentence of advice for each of ``"lack of fit"``, ``"unequal variances"`` and ``"heavy tails"`` that
        some alternative shows with a p-value below 0.01 / k. Silence does not prove that an assumption holds.
    untested : dict
        The reason for each of the three that could not be tested at all.
    warnings : tuple of str
        What the run has warned of so far, as in `Policy.findings`. The three tests say whether an assumption
        fails. A warning says that the failure is large enough to put the guarantee at risk.

    Examples
    --------
    >>> import warnings, rsc; from scipy import stats
    >>> def simulate(curvature, x, n, rng):
    ...     return rng.normal(curvature * x["dose"] ** 2, 1, n)
    >>> doses = rsc.Covariates({"dose": stats.uniform(0, 2)})
    >>> experiment = rsc.Experiment([0, 3], {"dose": [0, 1, 2]}, doses, delta=0.5)
    >>> with warnings.catch_warnings(action="ignore"):  # a misfit this large is a warning too
    ...     experiment.run(simulate, stages=1, rng=1)
    >>> print(experiment.diagnostics().findings["lack of fit"])
    The means of 3 are not linear in the model's terms. ... See chapter 12, When linearity fails.
    """

    table: pd.DataFrame
    findings: dict[str, str]
    untested: dict[str, str]
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return _display.as_text(self._report())

    def _repr_html_(self) -> str:
        return _display.as_html(self._report(), framed=True)

    def _report(self) -> list[_display.Part]:
        verdicts = {name: f"Not tested: {why}." for name, why in self.untested.items()} | self.findings
        parts: list[_display.Part] = [_display.Table(self._rounded(), max_rows=12)]
        for name in ("lack of fit", "unequal variances", "heavy tails"):
            verdict = verdicts.get(name, "None detected.")
            parts.append(_display.Paragraph(verdict, lead=f"{name.capitalize()}."))
        for warning in self.warnings:
            parts.append(_display.Paragraph(warning, lead="Warning."))
        return parts

    def _rounded(self) -> pd.DataFrame:
        def text(column: pd.Series) -> pd.Series:
            if not str(column.name).startswith("p_"):
                return column.map(_three_digits)
            return column.map(lambda p: "<0.0001" if p < 1e-4 else f"{p:.2g}")

        return self.table.apply(text).replace("nan", "-")


@np.errstate(all="ignore")
def diagnose(
    procedure: Procedure, alternatives: tuple[Label, ...], first: Tally, watched: dict[str, str]
) -> Diagnostics:
    series, (_, means, squares, cubes, fourths) = procedure.first_stage(first)
    labels = [[alternatives[i] for i in which] for which in series]
    names = [own if not less else f"{own} - {less[0]}" for own, *less in labels]
    n0, basis = procedure.n0, procedure.regression.orthonormal
    variances, noisy = squares / (n0 - 1), squares > 0
    points = noisy.sum(axis=1)  # those without noise have no shape
    skewness = np.where(noisy, np.sqrt(n0) * cubes / squares**1.5, 0).sum(axis=1) / points
    fourth_moment = np.where(noisy, n0 * fourths / squares**2, 0).sum(axis=1) / points
    kurtosis = fourth_moment * (n0 + 1) / (n0 - 1) - 3
    asymmetry = np.nan_to_num(np.maximum(skewness**2 - 6 / (n0 * points), 0))  # less what chance gives
    misfits = procedure.regression.residuals(means)
    # Rounding error acts as a little noise, so that exact outputs on a plane do not count as a misfit.
    rounding = ROUNDING * np.abs(means).max(axis=1, keepdims=True)
    table = pd.DataFrame(
        {
            "misfit": np.abs(misfits).max(axis=1),
            "p_fit": lack_of_fit(misfits, variances / n0, n0, basis, rounding**2, asymmetry),
            "variance_ratio": variances.max(axis=1) / variances.min(axis=1),
            "p_variances": _bartlett_box(squares, fourths, kurtosis, asymmetry, n0),
            "skewness": skewness,
            "kurtosis": kurtosis,
            "p_tails": _anscombe_glynn(fourth_moment, n0, points),
        },
        index=pd.Index(names, name="alternative", tupleize_cols=False),
    )

    tests = {"lack of fit": "p_fit", "unequal variances": "p_variances", "heavy tails": "p_tails"}
    untested = {} if points.any() else dict.fromkeys(list(tests)[1:], "the outputs do not vary")
    if n0 < _LEAST_N0:
        untested = dict.fromkeys(tests, f"it takes a first stage of n0 = {_LEAST_N0} or more")
    if procedure.regression.saturated:
        untested["lack of fit"] = "the model has as many coefficients as the design has distinct points"
        table["misfit"] = np.nan
    if procedure.regression.m == 1:
        untested["unequal variances"] = "there is only one design point"
    table[[tests[name] for name in untested]] = np.nan
    flagged = {name: table[table[column] < _LEVEL / len(table)] for name, column in tests.items()}
    findings = {name: _advice(name, rows, procedure) for name, rows in flagged.items() if len(rows)}
    return Diagnostics(table, findings, untested, tuple(watched.values()))


def _bartlett_box(
    squares: np.ndarray, fourths: np.ndarray, within: np.ndarray, asymmetry: np.ndarray, n0: int
) -> np.ndarray:
    """Test that each row's variances are equal. Heavy tails spread them more, by 1 + kurtosis / 2.

    The kurtosis of all points pooled is right if the variances are equal, but grows with the very differences
    that are sought, and can hide them. The average `within` points does not, but in small samples it is
    several times too low. So a multiple of the second caps the first. A small sample shows its skewness
    sooner, and the square of that, the `asymmetry`, sets a floor. The factors in n0 were fitted to
    exponential, Laplace and lognormal samples (benchmarks/watch.py).
    """
    m, dof = squares.shape[1], n0 - 1
    pooled = m * n0 * fourths.sum(axis=1) / squares.sum(axis=1) ** 2 - 3
    kurtosis = np.maximum(np.minimum(pooled, 3 * within), asymmetry * (1 + 40 / n0)) * (1 + 90 / n0**2)
    # Counts may all be equal by chance, so a variance of zero is read as that of one odd output.
    squares = np.where(squares > 0, squares, squares.mean(axis=1, keepdims=True) * 4 / n0)
    statistic = m * dof * (np.log(squares.mean(axis=1)) - np.log(squares).mean(axis=1))
    scale = (1 + (m + 1) / (3 * m * dof)) * (1 + kurtosis / 2)
    return special.chdtrc(m - 1, np.maximum(statistic, 0) / scale)


def _anscombe_glynn(fourth_moment: np.ndarray, n0: int, points: np.ndarray) -> np.ndarray:
    """Test the average of independent samples' standardized fourth moments against its law for normal data.

    Its exact mean, variance and skewness are matched by the reciprocal of a chi-square variable.
    """
    n = np.float64(n0)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5) * points)
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness = skewness * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3) * points))
    dof = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    standardized = (fourth_moment - 3 * (n - 1) / (n + 1)) / np.sqrt(variance)
    return special.chdtr(dof, (dof - 2) / np.maximum(1 + standardized * np.sqrt(2 / (dof - 4)), 1e-300))


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _advice(name: str, rows: pd.DataFrame, procedure: Procedure) -> str:
    who = listing(rows.index)
    if name == "lack of fit":
        return (
            f"The means of {who} are not linear in the model's terms. They miss the fit by up to "
            f"{rows['misfit'].max():.3g}, and delta is {procedure.delta:g}. More samples cannot reduce a "
            "misfit, but basis functions can. See chapter 12, When linearity fails."
        )
    if name == "unequal variances":
        ratio = rows["variance_ratio"].max()
        size = (
            f"by a factor of up to {_three_digits(ratio)}" if np.isfinite(ratio) else "and at some it is zero"
        )
        remedy = "allows for this"
        if procedure.pooled:
            remedy = f"assumes that it does not: use procedure='{procedure.name}+'"
        return (
            f"The variance of {who} differs between design points, {size}. "
            f"{procedure.title} {remedy}. See chapter 5, Procedure TS+."
        )
    return (
        f"The outputs of {who} have heavier tails than normal ones, with an excess kurtosis of up to "
        f"{rows['kurtosis'].max():.3g}, so the first stage may underestimate a variance. Raise n0, or make "
        "each output an average of several runs. See chapter 8, Non-normal errors."
    )
