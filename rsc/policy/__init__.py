"""What a method returns: a rule that picks an alternative for any individual."""

from rsc.policy.policy import Guarantee, Policy, PolicySummary

__all__ = ["Guarantee", "Policy", "PolicySummary"]
