"""`tell` counts each run once, keeps outputs that repeat by chance, and checks covariates against points."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsc

pytestmark = pytest.mark.filterwarnings("error::rsc.RunWarning")

LINE = rsc.Covariates({"x": stats.uniform(0, 1)})
LAWS = {
    "normal": lambda rng, n: rng.normal(5, 2, n),
    "cents": lambda rng, n: rng.normal(1200, 5, n).round(2),
    "far from 0": lambda rng, n: rng.normal(1e9, 1, n),
    "waits": lambda rng, n: np.maximum(rng.normal(0.5, 1, n), 0),
    "counts": lambda rng, n: rng.poisson(3, n),
    "coins": lambda rng, n: rng.integers(2, size=n),
    "prizes": lambda rng, n: rng.integers(2, size=n) * np.pi + 1 / 3,
}
every_law = pytest.mark.parametrize("law", LAWS)


def start(n0=10**6, alternatives="ab", **options):
    return rsc.Experiment([*alternatives], {"x": [0, 1]}, LINE, n0=n0, **{"delta": 0.1, "h": 3} | options)


def table(law, n, seed):
    """n passes over the four cells."""
    y = LAWS.get(law, law)(np.random.default_rng(seed), 4 * n)
    return pd.DataFrame({"alternative": [*"aabb"] * n, "point": [0, 1] * 2 * n, "y": y})


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, **options)))


def saved(experiment, folder):
    experiment.save(folder / "e.json")
    return json.loads((folder / "e.json").read_text("utf-8"))


def assert_holds(experiment, runs, folder):
    """The first stage has the counts and the means of these runs."""
    expected = runs.groupby(["alternative", "point"])["y"].agg(["size", "mean"])
    np.testing.assert_allclose(
        np.array(saved(experiment, folder)["rounds"][0]["rows"])[:, :2], expected, rtol=1e-11
    )


@every_law
@pytest.mark.parametrize(
    "join",
    [
        lambda a, b, c: pd.concat([a, b, c]),
        lambda a, b, c: pd.concat([c, b, a]),
        lambda a, b, c: pd.concat([a, c, b]).sort_values(["point", "alternative"], kind="stable"),
        lambda a, b, c: pd.concat([a, a, b, a, b, c]),
        lambda a, b, c: through_csv(pd.concat([a, c]), float_format="%.15g"),
    ],
)
def test_only_the_new_rows_of_a_grown_table_count(tmp_path, law, join):
    experiment, (a, b, c) = start(), (table(law, n, n) for n in (50, 40, 7))
    experiment.tell(a)
    experiment.tell(b)
    saved(experiment, tmp_path)
    experiment = rsc.Experiment.load(tmp_path / "e.json")
    with pytest.warns(rsc.RunWarning, match="told before.*only the other 28 ") as caught:
        experiment.tell(join(a, b, c))
    assert caught[0].filename == __file__
    assert_holds(experiment, pd.concat([a, b, c]), tmp_path)
    with pytest.raises(ValueError, match="told before"):
        experiment.tell(join(a, b, c))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sampled_from(list(LAWS)), st.lists(st.tuples(st.booleans(), st.integers(1, 50)), max_size=6))
def test_two_files_grow_by_any_steps(tmp_path_factory, law, steps):
    experiment, files, ends = start(), [table(law, 120, seed) for seed in (1, 2)], [80, 80]
    for file in files:
        experiment.tell(file[:80])
    for which, step in steps:
        ends[which] += step
        with pytest.warns(rsc.RunWarning, match=f"only the other {step} "):
            experiment.tell(files[which][: ends[which]])
    assert_holds(
        experiment, pd.concat([files[0][: ends[0]], files[1][: ends[1]]]), tmp_path_factory.mktemp("e")
    )


@pytest.mark.parametrize("n", [2, 30])
@pytest.mark.parametrize("arrange", [lambda runs: runs, lambda runs: runs.sort_values("y")])
def test_a_small_table_of_continuous_outputs_is_found_in_any_order(tmp_path, arrange, n):
    experiment, runs = start(), table("normal", 2 * n, 1)
    experiment.tell(runs[: 4 * n])
    with pytest.warns(rsc.RunWarning, match=f"{4 * n} of the {8 * n} rows"):
        experiment.tell(arrange(runs))
    assert_holds(experiment, runs, tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda runs: runs.sample(frac=1, random_state=1),
        lambda runs: runs[500:],
        lambda runs: runs[:100],
        lambda runs: runs.drop(index=700),
        lambda runs: through_csv(runs, float_format="%.6f"),
    ],
)
def test_an_overlap_that_is_not_growth_is_refused(spoil):
    experiment, runs = start(), table("normal", 400, 1)
    experiment.tell(runs[:1000])
    with pytest.raises(ValueError, match=r"outputs in rows \d+, .* told before.*same seed.*reordered"):
        experiment.tell(spoil(runs))
    experiment.tell(runs[1000:])
    assert experiment.samples == 1600


def test_rows_told_one_at_a_time_cannot_be_told_again_together():
    experiment, runs = start(), table("normal", 12, 1)
    for row in range(40):
        experiment.tell(runs[row : row + 1])
    with pytest.raises(ValueError, match="told before"):
        experiment.tell(runs)


def test_a_repeat_too_short_to_prove_is_taken_with_a_warning():
    experiment, runs = start(), table("normal", 2, 1)
    experiment.tell(runs[:4])
    with pytest.warns(rsc.RunWarning, match="rows 0, 1, 2, 3 equal an earlier table's"):
        experiment.tell(runs)
    assert experiment.samples == 12


@every_law
def test_one_file_can_hold_both_stages(law):
    by_parts, growing, first = start(20), start(20), table(law, 20, 1)
    by_parts.tell(first)
    wanted = by_parts.ask()
    second = wanted.loc[wanted.index.repeat(wanted["n"]), ["alternative", "point"]]
    second["y"] = LAWS[law](np.random.default_rng(2), len(second))
    by_parts.tell(second)
    growing.tell(first)
    with pytest.warns(rsc.RunWarning, match="80 of the"):
        growing.tell(pd.concat([first, second]))
    assert growing.policy() == by_parts.policy()


@every_law
@pytest.mark.parametrize("seed_each_cell", [False, True])
@pytest.mark.parametrize("most", [40, None])
def test_a_program_that_restarts_from_one_seed_never_finishes(law, seed_each_cell, most):
    def program(wanted):
        rng, rows = np.random.default_rng(7), []
        for cell, (label, point, _, n) in enumerate(wanted.to_numpy()):
            y = LAWS[law](np.random.default_rng(cell) if seed_each_cell else rng, n)
            rows += [(label, point, value) for value in y[: most if experiment.stage == 2 else None]]
        return pd.DataFrame(rows, columns=["alternative", "point", "y"])

    experiment = start(60)
    experiment.tell(program(experiment.ask()))
    if law in ("coins", "prizes") and most and not seed_each_cell:  # 32 flips of one cell prove nothing
        most = 70
    with pytest.raises((ValueError, rsc.RunWarning), match="told before.*new seed"):
        experiment.tell(program(experiment.ask()))
    assert experiment.samples == 240


@every_law
@pytest.mark.parametrize("appends", [False, True])
def test_a_restart_shows_across_cells_that_are_too_small_to_show_it_alone(tmp_path, law, appends):
    def program(wanted):
        runs = wanted.loc[wanted.index.repeat(wanted["n"]), ["alternative", "point"]]
        return runs.assign(y=LAWS[law](np.random.default_rng(7), len(runs)))

    experiment = start(7, "abcde", procedure="ts")
    experiment.tell(first := program(experiment.ask()))
    saved(experiment, tmp_path)
    experiment = rsc.Experiment.load(tmp_path / "e.json")
    with pytest.raises(ValueError, match="told before.*new seed"):
        experiment.tell(pd.concat([first] * appends + [program(experiment.ask())]))
    assert experiment.samples == 70


def test_a_restart_that_repeats_only_ten_counts_is_taken_with_a_warning():
    def program(wanted):
        runs = wanted.loc[wanted.index.repeat(wanted["n"])].reset_index(drop=True)
        means = 5 + 9 * runs["point"] + 20 * (runs["alternative"] == "b")
        return runs[["alternative", "point"]].assign(y=np.random.default_rng(7).poisson(means))

    experiment = start(10, delta=1)
    experiment.tell(program(experiment.ask()))
    with pytest.warns(rsc.RunWarning) as caught:
        experiment.tell(program(experiment.ask()))
    assert "rows 0, 1, 2, 3, 4, 5, 6, 7 and 2 more equal an earlier" in str(caught[0].message)
    assert experiment.done


@pytest.mark.parametrize(
    "arrange",
    [
        lambda runs: runs.sort_values("y", kind="stable"),
        lambda runs: runs.assign(y=np.where(runs.index < 300, runs["point"], runs["y"])),
    ],
    ids=["sorted", "constant cells"],
)
def test_tables_that_open_alike_for_an_honest_reason_are_kept(arrange):
    experiment = start(alternatives=range(150))
    cells = experiment.ask()[["alternative", "point"]]
    for seed in (1, 2):
        runs = cells.loc[cells.index.repeat(3)].reset_index(drop=True)
        runs["y"] = np.random.default_rng(seed).integers(2, size=len(runs))
        runs.loc[0, "y"] = 0  # so that both begin with one cell
        experiment.tell(arrange(runs))
    assert experiment.samples == 1800


@pytest.mark.parametrize(
    "law",
    [
        *LAWS,
        lambda rng, n: np.full(n, np.pi),
        lambda rng, n: rng.random(n) < 0.02,
        lambda rng, n: rng.binomial(70, 0.5, n) / 70,
        lambda rng, n: np.sort(rng.poisson(3, n)),
        lambda rng, n: np.sort(rng.normal(size=n).round(1)),
    ],
)
def test_outputs_that_repeat_by_chance_are_all_kept(law):
    experiment, sizes = start(), [1] * 12 + [4] * 6 + [8] * 12 + [13, 40, 40, 400, 400, 2000] * 2
    for seed, size in enumerate(sizes):
        experiment.tell(table(law, -(-size // 4), seed)[:size])
    assert experiment.samples == sum(sizes)


def test_the_memory_grows_neither_with_a_table_nor_with_single_rows(tmp_path):
    def size(tables):
        experiment = start()
        for runs in tables:
            experiment.tell(runs)
        return len(json.dumps(saved(experiment, tmp_path)["memory"]))

    assert size([table("normal", 25_000, 1)]) < 1.1 * size([table("normal", 300, 1)]) < 3000
    assert size(table("normal", 1, seed)[:1] for seed in range(300)) < 3000


def test_version_1_holds_the_memory_and_a_file_without_it_still_refuses_a_table(tmp_path):
    experiment, runs = start(), table("normal", 5, 1)
    experiment.tell(runs)
    content = saved(experiment, tmp_path)
    assert len(content["batches"]) == 1
    (tmp_path / "e.json").write_text(
        json.dumps(content | {"memory": content["memory"] | {"forgotten": ["x"]}})
    )
    with pytest.raises(ValueError, match="damaged: its memory"):
        rsc.Experiment.load(tmp_path / "e.json")
    del content["memory"]
    (tmp_path / "e.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="told before"):
        rsc.Experiment.load(tmp_path / "e.json").tell(runs[::-1])


def answer_pairs(wanted, law, seed):
    """Each point has a stream, and each alternative scales it."""
    y = np.empty(len(wanted))
    for (label, point), rows in wanted.groupby(["alternative", "point"]).indices.items():
        y[rows] = LAWS[law](np.random.default_rng([seed, point]), len(rows)) * (1 + (label == "b"))
    return wanted.assign(y=y)


@pytest.mark.parametrize("law", ["normal", "coins"])
def test_paired_replications_count_once_under_their_own_numbers_or_new_ones(law):
    by_parts, growing = start(30, procedure="paired"), start(30, procedure="paired")
    first = answer_pairs(growing.ask(), law, 1)
    by_parts.tell(first)
    growing.tell(first)
    with pytest.raises(ValueError, match="told before.*same seed"):
        growing.tell(answer_pairs(growing.ask(), law, 1))
    second = answer_pairs(growing.ask(), law, 2)
    by_parts.tell(second)
    with pytest.warns(rsc.RunWarning, match="120 of the"):
        growing.tell(pd.concat([second, first]).sample(frac=1, random_state=1))
    assert growing.policy() == by_parts.policy()


def shops():
    covariates = rsc.Covariates({"Size": stats.uniform(0, 2e4), "site": {"café": 0.5, "High St": 0.5}})
    design = {"Size": [1 / 3, 12345.678, 1 / 3], "site": ["café", "café", "High St"]}
    experiment = rsc.Experiment([0, 1], design, covariates, delta=1, n0=2, h=3)
    return experiment, experiment.ask().assign(y=np.arange(6.0))


@pytest.mark.parametrize(
    "column",
    [
        {"Size": [0.33, 12345.68, 0.3] * 2},
        {"Size": [0, 12346, np.nan] * 2},
        {"Size": ["3.33E-01", "1.23E+04", "0,33"] * 2},
        {"Size": np.float32([1 / 3, 12345.678, 1 / 3] * 2)},
        {"site": ["CAFÉ", " cafe", "high_st"] * 2},
        {"site": ["cafÃ©", "", None] * 2},
    ],
)
def test_covariates_may_be_rounded_or_spelled_otherwise(column):
    experiment, runs = shops()
    experiment.tell(runs.assign(**column))
    assert experiment.samples == 6


@pytest.mark.parametrize(
    ("name", "value"),
    [("Size", 1 / 3), ("Size", 12345.6), ("Size", 1e4), ("site", "High St"), ("site", "mall")],
)
def test_covariates_that_contradict_the_point_are_refused(name, value):
    experiment, runs = shops()
    runs.loc[[1, 4], name] = value
    with pytest.raises(ValueError, match=f"'{name}' contradicts.*rows 1, 4, but point 1 has"):
        experiment.tell(through_csv(runs.rename(columns=str.upper)))
    assert experiment.samples == 0


@pytest.mark.parametrize("label", ["None", "NA", "n/a"])
def test_a_label_that_pandas_reads_as_missing(tmp_path, label):
    runs = table("normal", 5, 1).replace({"alternative": {"a": label}})
    whole, part = start(5, [label, "b"]), start(5, [label, "b"])
    whole.tell(through_csv(runs))
    assert saved(whole, tmp_path)["rounds"][0]["rows"][0][1] == pytest.approx(runs["y"][::4].mean())
    with pytest.raises(ValueError, match="unknown alternatives"):
        part.tell(runs.replace({"alternative": {"b": np.nan}}))
    with pytest.warns(rsc.RunWarning, match=f"rows 0, 1 is taken for '{label}'"):
        part.tell(through_csv(runs[:4]))


def test_a_warning_that_is_made_an_error_changes_nothing():
    experiment, runs = start(), table("normal", 20, 1)
    experiment.tell(runs[:40])
    with pytest.raises(rsc.RunWarning):
        experiment.tell(runs)
    experiment.tell(runs[40:])
    assert experiment.samples == 80
