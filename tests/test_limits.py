"""Input past a limit is refused by name, and input at the limit works."""

import itertools
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rsc
from rsc._limits import LIMITS

ROOT = Path(__file__).parents[1]
LINE = rsc.Covariates({"x": stats.uniform()})


def category(n):
    return dict.fromkeys(range(n), 1 / n)


def term(text):
    return rsc.Covariates({"x": stats.uniform()}, basis=[text])


def nested(depth):
    return reduce(lambda inner, _: (inner,), range(depth), 1)


def start(alternatives=(0, 1), m=2, covariates=LINE, **options):
    return rsc.Experiment(alternatives, {"x": np.arange(m) % 2}, covariates, delta=1, h=3, **options)


def test_the_docs_state_every_limit():
    text = (ROOT / "book/reference/library.md").read_text("utf-8").lower()
    assert not [what for what, most in LIMITS.items() if f"| {what} | {most:,} |".lower() not in text]


@pytest.mark.parametrize(
    ("words", "job"),
    [
        ("'z' is past the limit of 10,000 levels", lambda: rsc.Covariates({"z": category(10_001)})),
        ("columns in the model", lambda: rsc.Covariates({"y": category(6000), "z": category(6000)})),
        ("characters in a term", lambda: term("x" + "+x" * 50_000)),
        ("nesting", lambda: term("x" + "+x" * 250)),
        ("nesting", lambda: term("x" + "+x" * 9000)),
        ("nesting", lambda: term("-" * 19_000 + "x")),
        ("nesting", lambda: term("x" + "**x" * 6000)),
        ("not a formula", lambda: term("(" * 9000 + "x" + ")" * 9000)),
        ("too large", lambda: term("x * " + "9" * 400)),
        ("1,000,000 alternatives", lambda: start(itertools.count())),
        ("duplicate alternatives: 0$", lambda: start([*range(10**5), 0])),
        ("nesting in a label", lambda: start([0, nested(5000)])),
        ("nesting in a label", lambda: rsc.Covariates({"z": {0: 0.5, nested(51): 0.5}})),
        ("design's matrix", lambda: start(m=10**5, covariates=rsc.Covariates({"x": category(1000)}))),
        ("cells", lambda: start(range(10**4), m=1000)),
        ("paired differences", lambda: start(range(10**4), procedure="paired")),
        ("first-stage runs", lambda: start(n0=10**30)),
        ("first-stage runs", lambda: rsc.critical_constant({"x": [0, 1]}, LINE, k=2, n0=10**30)),
        ("design's matrix", lambda: rsc.designs.latin_hypercube(LINE, 10**10)),
        ("design's matrix", lambda: rsc.designs.minimax(LINE, 10**10)),
        ("at least 1,048,577 points", lambda: rsc.designs.factorial({"x": range(10**10)})),
        (
            "contexts = ",
            lambda: rsc.bayes.Model([0, 1], LINE, noise_variance=1, prior_covariance=1, contexts=2**30),
        ),
        ("values in a sample", lambda: LINE.sample(10**12)),
    ],
)
def test_past_a_limit(words, job):
    with pytest.raises(ValueError, match=words) as refusal:
        job()
    assert words == "not a formula" or len(str(refusal.value)) < 200


def test_the_deepest_term_and_label_run_and_are_saved(tmp_path):
    covariates = term("x" + "+x" * 249)
    policy = rsc.select(
        lambda a, x, n, rng: rng.normal(9 * (a != 0), 1, n),
        [0, nested(50)],
        {"x": [0, 0.5, 1]},
        covariates,
        delta=1,
        target="worst",
        rng=1,
    )
    policy.save(tmp_path / "p.json")
    assert rsc.Policy.load(tmp_path / "p.json").choose({"x": 1}) == nested(50)


@pytest.mark.parametrize("name", ["run.json", "run.json.journal"])
def test_a_file_or_journal_that_is_too_large_or_too_deep(tmp_path, monkeypatch, name):
    for suffix in ("", ".journal"):
        shutil.copy(ROOT / f"tests/released/samples/killed-ts-1.json{suffix}", tmp_path / f"run.json{suffix}")
    path = tmp_path / name
    heading = path.read_bytes().splitlines(keepends=True)[0] * ("journal" in name)
    monkeypatch.setitem(LIMITS, "bytes in a saved file", 10**6)
    monkeypatch.setitem(LIMITS, "entries in a saved file", 300_000)
    for words, text in {"nested": b"[" * 200_000, "entries": b"[]," * 200_000, "bytes": b" " * 2**20}.items():
        path.write_bytes(heading + text)
        with pytest.raises(ValueError, match=f"{name} is .*{words}"):
            rsc.Experiment.load(tmp_path / "run.json")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"alternatives": list(range(10**5)), "design": [[0], [1]] * 500}, "cannot be opened.*cells"),
        ({"alternatives": [0, nested(200)]}, "cannot be opened.*nesting in a label"),
        ({"covariates": [{"name": f"x{i}"} for i in range(10_001)]}, "cannot be opened.*covariates"),
        ({"basis": ["x"] * 10**5}, "cannot be opened.*columns"),
        ({"design": [[0], [10**400]]}, "damaged"),
    ],
)
def test_a_small_file_that_declares_too_much(tmp_path, change, words):
    start().save(path := tmp_path / "run.json")
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change))
    with pytest.raises(ValueError, match=words):
        rsc.Experiment.load(path)
