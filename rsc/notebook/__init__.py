"""What the chapters need beside the mathematics: checks, explorers, quoted numbers and the plot style."""

from rsc.notebook import check, style
from rsc.notebook._explorer import explorer
from rsc.notebook._quote import quote

__all__ = ["check", "explorer", "quote", "style"]
