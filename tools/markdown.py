"""Turn the MyST that the chapters use into the Markdown that Jupyter reads."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from html import escape

from tools import myst, theorems
from tools.contents import BuildError
from tools.myst import Directive, Role

__all__ = ["Converter", "title"]

_TITLED_BOXES = ("admonition", "dropdown")  # whose argument is their title
_NOTES = ("note", "warning", "tip", "important", "hint", "caution", "seealso")  # whose name is their title

_COMMENT_OR_MARKER = re.compile(r"^(%|<!-- \w+ -->).*\n", re.MULTILINE)
_RULE = "***"
_ADJACENT_RULES = re.compile(r"^\*{3}(\n\n\*{3})+$", re.MULTILINE)


@dataclass(frozen=True)
class Converter:
    """Converts texts. `names` says what each label is called, and `role` gives the text for a role."""

    names: dict[str, str]
    role: Callable[[Role], str]

    def convert(self, text: str) -> str:
        pieces = []
        for block in myst.blocks(text):
            if isinstance(block, str):
                prose = _COMMENT_OR_MARKER.sub("", block)
                pieces.append(self._inline(prose))
            else:
                pieces += self._directive(block)
        paragraphs = [piece.strip("\n") for piece in pieces if piece.strip()]
        return _ADJACENT_RULES.sub(_RULE, "\n\n".join(paragraphs))

    def _inline(self, prose: str) -> str:
        prose = myst.TARGET.sub("", prose)
        prose = myst.EQUATION.sub(self._equation, prose)
        return myst.replace_roles(prose, self.role)

    def _equation(self, equation: re.Match[str]) -> str:
        label = equation[2]
        if not label:
            return equation[0]
        return myst.with_number(equation, self.names[label])

    def _directive(self, block: Directive) -> list[str]:
        """Give the paragraphs that stand for a fenced block."""
        if block.name in ("", "code", "code-block"):
            return [f"```{block.argument}\n{block.body}\n```"]
        if block.name in ("exercise-end", "solution-end"):
            return []
        if block.is_exercise:
            return self._exercise(block)
        if block.name in ("solution", "solution-start"):
            return ["**Solution.**", self.convert(block.body)]
        if block.name == "prf:proof":
            return ["*Proof.*", self.convert(block.body), "∎"]
        if block.name == "dropdown" and re.match(r"(Answer|Correction)\b", block.argument):
            return self._fold(block)
        if block.is_statement or block.name in _TITLED_BOXES or block.name in _NOTES:
            return self._box(block)
        raise BuildError(f"the directive {{{block.name}}} has no plain form; see docs/building.md")

    def _exercise(self, block: Directive) -> list[str]:
        label = block.options.get("label", "")
        heading = self.names.get(label, "Exercise")
        if block.argument:
            heading += f": {self._inline(block.argument)}"
        return [f"### {heading}", self.convert(block.body)]

    def _fold(self, block: Directive) -> list[str]:
        summary = escape(self._inline(block.argument))
        return [f"<details><summary>{summary}</summary>", self.convert(block.body), "</details>"]

    def _box(self, block: Directive) -> list[str]:
        """Set a block off by rules, since Jupyter would take the ">" of a quotation into displayed math."""
        heading = f"**{self._inline(title(block))}**"
        if block.is_statement:
            source = theorems.split(block.argument).source
            if source:
                heading += f"  \n*{self._inline(source)}*"
        body = block.body
        if block.name in _NOTES:
            body = block.whole_text
        return [_RULE, heading, self.convert(body), _RULE]


def title(block: Directive) -> str:
    """Give the title of a statement or a box, without its subtitle."""
    if block.is_statement:
        kind = block.name.removeprefix("prf:")
        name = theorems.split(block.argument).name
        return theorems.prefix(kind, name) + name
    if block.name in _NOTES:
        return block.name.capitalize()
    return block.argument or "Details"
