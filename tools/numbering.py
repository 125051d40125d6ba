"""Recognize the papers' numbered results in a text."""

import re

__all__ = ["NAMES", "named"]

_KIND = "Theorem|Lemma|Remark|Table|Figure|Equation|Algorithm"
_NUMBER = r"(?:EC\.)?\d+(?!\d|\.\d)"  # 5 or EC.2, but not 4.1, which is one of the book's own
_MORE_NUMBERS = rf"(?:(?:,|,?\s+and)\s+{_NUMBER})*"
NAMES = re.compile(rf"({_KIND})(s?)\s+({_NUMBER})({_MORE_NUMBERS})")


def named(text: str) -> list[str]:
    """Find the numbered results in a text: "Tables 1 and EC.1" names Table 1 and Table EC.1."""
    names = []
    for kind, plural, first, others in NAMES.findall(text):
        names.append(f"{kind} {first}")
        if plural:
            for number in re.findall(_NUMBER, others):
                names.append(f"{kind} {number}")
    return names
