"""The MARS trial of Alban, Chick and Zoumpoulis (2024, Section 5), and their experiments on it.

The paper says only that the set-up is that of the authors' longer paper of the same year. The parameters here
are read from that paper's code (github.com/andres-alban/learn-treatment-strategies-predprog), so it is an
inference that they are the ones behind the conference tables.

``python -m rsc.problems.mars`` runs the studies at the paper's scale and rewrites the stored summary.
"""

from rsc.problems.mars.comparisons import published, rules
from rsc.problems.mars.studies import Study, study
from rsc.problems.mars.summary import stored
from rsc.problems.mars.trial import covariates, model, truth

__all__ = ["Study", "covariates", "model", "published", "rules", "stored", "study", "truth"]
