"""Statements about any policy, with no model of the means (chapter 21)."""

from rsc.auditing.run import audit

__all__ = ["audit"]
