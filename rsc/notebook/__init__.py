"""What the chapters need beside the mathematics: checks, explorers, quoted numbers and the plot style."""

from rsc.notebook import check, style
from rsc.notebook.explorers import explorer
from rsc.notebook.quotes import quote

__all__ = ["check", "explorer", "quote", "style"]
