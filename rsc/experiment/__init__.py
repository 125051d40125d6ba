"""A procedure in progress: it asks for runs, is told their outputs, and ends in a policy."""

from rsc.experiment.experiment import BudgetExceeded, Experiment

__all__ = ["BudgetExceeded", "Experiment"]
