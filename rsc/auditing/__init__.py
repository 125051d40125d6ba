"""Statements about any policy, with no model of the means (chapter 21).

The guarantee rests on these files. Read them in this order:

    wealth.py        the bets on one individual
    shares.py        from the individuals' scores to a bound on the share who are badly served
    caps.py          what stands in for bounds, when there are none
    method.py        the audit's rounds, as a method of the engine

Only the cost depends on stakes.py, batches.py, cap_choice.py and margin_model.py.

run.py has `audit` itself. It checks the settings (settings.py), asks the policy for its choices (choices.py),
runs the method from any checkpoint (running.py), and writes the report (report.py and gain.py).
"""

from rsc.auditing.run import audit

__all__ = ["audit"]
