"""Do the assumptions hold? Tests of a run's outputs. See book/reference/warnings.md."""

from rsc.diagnostics.report import Diagnostics

__all__ = ["Diagnostics"]
