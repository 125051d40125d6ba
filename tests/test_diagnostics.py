"""The first stage's three tests: against textbook forms, their false alarms, and their power."""

import numpy as np
import pytest
from scipy import stats

import rsc

pytestmark = pytest.mark.filterwarnings("ignore::rsc.RunWarning")

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})


def diagnose(simulate, alternatives=("a", "b"), m=5, **options):
    experiment = rsc.Experiment(alternatives, {"x": np.linspace(0, 1, m)}, LINE, delta=1, h=3, **options)
    experiment.run(simulate, stages=1, rng=1)
    return experiment.diagnostics()


def told(samples):
    """Diagnose the rows of `samples` as the outputs at x = 0, 1, ..., told in two batches."""
    m, n0 = samples.shape
    design, covariates = ({"x": range(m)}, LINE) if m > 1 else (None, rsc.Covariates())
    experiment = rsc.Experiment([0, 1], design, covariates, delta=1, n0=n0, h=3)
    runs = experiment.ask(each_run=True).assign(y=np.ravel([samples, samples + 1]))
    early = runs.index % n0 < n0 / 2
    experiment.tell(runs[early])
    experiment.tell(runs[~early])
    return experiment.diagnostics().table.loc[0]


def test_the_effects_and_tests_agree_with_scipy():
    samples = np.random.default_rng(1).uniform(0, [[1], [1.3], [1.5], [0.9]], (4, 30))
    row, variances = told(samples), samples.var(axis=1, ddof=1)
    means = samples.mean(axis=1)
    assert row["misfit"] == pytest.approx(
        np.abs(means - np.polyval(np.polyfit(range(4), means, 1), range(4))).max()
    )
    assert row["variance_ratio"] == pytest.approx(variances.max() / variances.min())
    assert row["skewness"] == pytest.approx(stats.skew(samples, axis=1).mean())
    assert row["p_variances"] == pytest.approx(stats.bartlett(*samples).pvalue)  # light tails: no correction

    one = np.random.default_rng(2).standard_t(6, (1, 200))
    # scipy approximates the chi-square distribution by a cube root.
    assert told(one)["p_tails"] == pytest.approx(
        stats.kurtosistest(one[0], alternative="greater")[1], abs=2e-3
    )


def test_lack_of_fit_at_three_points_is_welchs_test_of_the_second_difference():
    samples = np.random.default_rng(1).normal([[0], [1], [0]], [[1], [3], [2]], (3, 20))
    contrast = np.array([1, -2, 1])
    parts = contrast**2 * samples.var(axis=1, ddof=1) / 20
    t, dof = contrast @ samples.mean(axis=1) / np.sqrt(parts.sum()), 19 * parts.sum() ** 2 / (parts @ parts)
    assert told(samples)["p_fit"] == pytest.approx(2 * stats.t.sf(abs(t), dof))


@pytest.mark.parametrize(
    ("noise", "columns"),
    [
        (lambda x, n, rng: rng.normal(size=n), ["p_fit", "p_variances", "p_tails"]),
        (lambda x, n, rng: rng.normal(0, 1 + 9 * x, n), ["p_fit", "p_tails"]),
        (lambda x, n, rng: rng.laplace(size=n), ["p_fit", "p_variances"]),
    ],
)
def test_false_alarms_come_at_the_stated_rate(noise, columns):
    table = diagnose(lambda a, x, n, rng: 7 * x["x"] + noise(x["x"], n, rng), range(1500)).table
    rates = (table[columns] < 0.05).mean()
    np.testing.assert_allclose(rates, 0.05, atol=4 * np.sqrt(0.05 * 0.95 / 1500))


@pytest.mark.parametrize(
    "noise",
    [
        lambda n, rng: rng.exponential(size=n),
        lambda n, rng: rng.poisson(0.5, n),
        lambda n, rng: rng.random(n) < 0.2,
    ],
)
def test_skewed_outputs_and_a_small_first_stage_raise_no_more_false_alarms(noise):
    table = diagnose(lambda a, x, n, rng: noise(n, rng), range(600), m=8, n0=10).table
    assert (table[["p_fit", "p_variances"]] < 0.05).mean().max() < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 600)


def test_a_variance_of_zero_still_differs_from_the_others():
    report = diagnose(lambda a, x, n, rng: rng.normal(0, x["x"] > 0, n))
    assert "at some it is zero" in report.findings["unequal variances"]


def test_the_report_shows_the_runs_warnings():
    report = diagnose(lambda a, x, n, rng: np.random.default_rng(0).normal(size=n), ["<a>", "b"])
    assert len(report.warnings) == 1 and "Warning. The outputs repeat" in repr(report)
    assert "The outputs repeat" in report._repr_html_() and "<a>" not in report._repr_html_()


@pytest.mark.parametrize(
    ("fault", "name", "chapter"),
    [
        (lambda x, n, rng: rng.normal(5 * x**2, 1, n), "lack of fit", 12),
        (lambda x, n, rng: rng.normal(0, 1 + 2 * x, n), "unequal variances", 5),
        (lambda x, n, rng: rng.standard_t(3, n), "heavy tails", 8),
    ],
)
def test_each_fault_is_found_alone_and_points_to_its_chapter(fault, name, chapter):
    report = diagnose(lambda a, x, n, rng: fault(x["x"], n, rng) if a == "b" else rng.normal(size=n))
    assert list(report.findings) == [name] and not report.untested
    assert "of 'b' " in report.findings[name] and f"chapter {chapter}," in report.findings[name]
    assert repr(report).count("None detected") == 2


def test_one_wild_point_does_not_hide_its_own_variance():
    report = diagnose(
        lambda a, x, n, rng: rng.lognormal(0, 0.6, n) * 100 ** x["x"] ** 8, range(50), 12, n0=20
    )
    assert (report.table["p_variances"] < 1e-4).all()


def test_the_advice_on_variances_depends_on_the_procedure():
    for procedure, words in {"ts": "use procedure='ts+'", "exact+": "exact+ allows for this"}.items():
        report = diagnose(lambda a, x, n, rng: rng.normal(0, x["x"], n), procedure=procedure)
        assert list(report.findings) == ["unequal variances"]
        assert words in report.findings["unequal variances"]


def test_what_cannot_be_tested_is_not_called_sound():
    def simulate(alternative, x, n, rng):
        return rng.normal(9 * x["x"] ** 2, 1, n)

    saturated = diagnose(simulate, m=2)
    assert list(saturated.untested) == ["lack of fit"] and saturated.table["p_fit"].isna().all()
    assert "Lack of fit. Not tested" in repr(saturated)
    assert len(diagnose(simulate, n0=2).untested) == 3


@pytest.mark.parametrize("level", [0, 1e9])
def test_outputs_without_noise(level):
    report = diagnose(lambda power, x, n, rng: [level + 0.1 * x["x"] ** power] * n, [0, 1, 2], m=7)
    assert list(report.findings) == ["lack of fit"] and "of 2 are" in report.findings["lack of fit"]
    assert list(report.untested) == ["unequal variances", "heavy tails"]


def test_labels_stay_text_in_a_notebook():
    page = diagnose(lambda a, x, n, rng: rng.lognormal(size=n), ["<script>", "b"])._repr_html_()
    assert "<script>" not in page and page.count("&lt;script&gt;") >= 2
