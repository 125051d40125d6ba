"""Judge a procedure on a problem whose true means are known, by repeating it many times."""

from rsc.evaluation.estimates import Estimate, Evaluation
from rsc.evaluation.problem import Problem
from rsc.evaluation.replication import Replications, replicate
from rsc.evaluation.scoring import evaluate, pcs_at, score

__all__ = ["Estimate", "Evaluation", "Problem", "Replications", "evaluate", "pcs_at", "replicate", "score"]
