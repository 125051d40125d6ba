"""What an audit concludes: a statement about one policy, and the evidence for it."""

from rsc.certificate.audit import Audit, Gain
from rsc.certificate.certificate import Certificate

__all__ = ["Audit", "Certificate", "Gain"]
