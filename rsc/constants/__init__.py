"""The critical constant h, which turns a variance estimate into a sample size (chapters 6 and 18).

h is the number at which the chance of a wrong selection is alpha. Finding it takes two steps.

The first is one individual's chance of a wrong selection. For TS and TS+ (`slepian`) and for the exact
procedure (`dudewicz_dalal`) it depends only on the leverage, and is kept as an `error_curve`. For exact+ and
the paired procedure it depends on all the prediction weights (`student_sums`).

The second is the target. `averaging` and `exact_average` average that chance over the population.
`rsc.designs.worst_case` and `exact_worst` find the individual for whom it is greatest.

A procedure supplies the first step, and `inputs` chooses the second.
"""

from rsc.constants.critical import critical_constant

__all__ = ["critical_constant"]
