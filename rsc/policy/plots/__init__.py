"""Pictures of a policy: curves along one covariate, a map over two, and slices through more.

This imports matplotlib, so `Policy.plot` loads it on first use. Throughout, `j` is a covariate's position
and `i` an alternative's, and `drawn` lists the covariates that get an axis.
"""

from rsc.policy.plots.layout import check_names, draw
from rsc.policy.plots.region import PlotRegion
