"""A kind of model that the library has never seen needs nothing but its own class."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import rsc
from rsc._display import Paragraph
from rsc.covariates.features import Features
from rsc.policy.models import Model

CUSTOMERS = rsc.Covariates({"spend": stats.uniform(0, 100), "region": {"north": 0.5, "south": 0.5}})


@dataclass(frozen=True, eq=False)
class Stump(Model):
    """A tree with one split, on the first covariate."""

    features: Features
    threshold: float
    leaves: np.ndarray  # (k, 2)

    entry = "stump"
    width = 2

    def means(self, encoded):
        is_above = encoded[:, 0] > self.threshold
        return self.leaves[:, is_above.astype(int)]

    def title(self):
        return "a stump"

    def describe(self, alternatives):
        return [Paragraph(f"It splits <once>, at {self.threshold}.")]

    def to_dict(self):
        return {"stump": [self.threshold, self.leaves.tolist()]}

    @classmethod
    def from_dict(cls, content, features, k):
        threshold, leaves = content["stump"]
        return cls(features, threshold, np.array(leaves))


def stump_policy(threshold=40, **options):
    model = Stump(CUSTOMERS.features, threshold, np.array([[5.0, 5.0], [2.0, 9.0]]))
    return rsc.Policy(["email", "call"], CUSTOMERS.features, model, **options)


def test_it_chooses_and_is_summarized():
    people = {"spend": [10, 90], "region": "north"}
    assert stump_policy().choose(people).tolist() == ["email", "call"]
    assert stump_policy(minimize=True).choose(people).tolist() == ["call", "email"]
    assert stump_policy().margins(people)["margin"].tolist() == [3, 4]
    summary = stump_policy().summary(CUSTOMERS)
    assert summary.rule == "Choose email for spend below 40, call above 40."
    assert summary.gain == pytest.approx(0.4 * 3, abs=1e-3)


def test_it_prints_and_plots():
    policy = stump_policy(findings=["The outputs repeat."])
    assert "(a stump)\nIt splits <once>, at 40.\nWarning: The outputs repeat." in repr(policy)
    assert "&lt;once&gt;" in policy._repr_html_()
    ax = policy.plot()
    plt.close(ax.figure)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["email", "call"]


def test_it_says_what_it_lacks():
    with pytest.raises(AttributeError, match="not linear"):
        _ = stump_policy().coefficients
    with pytest.raises(ValueError, match="its model gives none"):
        stump_policy().standard_errors({"spend": 1, "region": "north"})


CERTIFICATE = rsc.Certificate(
    "certified", 0.96, 1, delta=1, alpha=0.05, confidence=0.95, individuals=60, samples=900
)


@pytest.mark.parametrize("options", [{}, {"findings": ["Odd."]}, {"certificate": CERTIFICATE}])
def test_any_model_is_saved_with_whatever_is_known_of_it(options, tmp_path):
    linear = rsc.Policy(["email", "call"], CUSTOMERS.features, np.eye(2, 3), **options)
    for policy in (stump_policy(**options), linear):
        policy.save(tmp_path / "policy.json")
        loaded = rsc.Policy.load(tmp_path / "policy.json")
        assert loaded == policy != stump_policy(threshold=41, **options)
        assert (loaded.findings, loaded.certificate) == (policy.findings, policy.certificate)


def test_the_constructor_refuses_what_it_would_misread_or_lose():
    with pytest.raises(ValueError, match="minimize must be True or False"):
        stump_policy(minimize="False")
    guarantee = rsc.Guarantee("ts", "average", 1.0, 0.05, 50, 3.0)
    with pytest.raises(ValueError, match="belong in that guarantee"):
        stump_policy(guarantee=guarantee, findings=["Odd."])
