"""The critical constant h, which turns a variance estimate into a sample size (chapter 6)."""

from rsc.constants.critical import critical_constant

__all__ = ["critical_constant"]
