"""Judge a procedure on a problem whose true means are known, by repeating it many times."""

from rsc.evaluation._problem import Problem
from rsc.evaluation._replication import Replications, replicate
from rsc.evaluation._scoring import Estimate, Evaluation, evaluate, pcs_at, score

__all__ = ["Estimate", "Evaluation", "Problem", "Replications", "evaluate", "pcs_at", "replicate", "score"]
