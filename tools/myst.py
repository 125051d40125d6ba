"""Read MyST, the dialect of Markdown in which the chapters and the decks are written.

MyST adds three things to Markdown:

directive
    A fenced block with a name. It opens with a line such as ``:::{note}``, and may have options.
role
    A name and some content within a line, such as {eq}`eq-ts-h`.
label
    A name by which a role refers to something. A section's stands above its heading, as the *target*
    ``(ch-ts)=``. An equation's follows its closing dollars, and a directive's is one of its options.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import yaml

__all__ = [
    "EQUATION",
    "FENCE",
    "LABEL",
    "TARGET",
    "Directive",
    "Role",
    "blocks",
    "defined_labels",
    "has_target",
    "linked_labels",
    "nested_blocks",
    "replace_roles",
    "with_number",
]

# Pieces of patterns.
FENCE = r"`{3,}|:{3,}"
LABEL = r"[\w:.-]+"

# The groups are the TeX and the label, if there is one.
EQUATION = re.compile(rf"\$\$((?:(?!\$\$).)+)\$\$(?:[ \t]*\(({LABEL})\))?", re.DOTALL)

# The groups are the label and the heading that follows, if one does. The heading is not part of the match.
TARGET = re.compile(rf"^\(({LABEL})\)=\n(?=\s*#+ (.*)|)", re.MULTILINE)

# The groups are the indent, the fence, the name of a directive, and the rest of the line.
_OPENING = re.compile(rf"(\s*)({FENCE})(?:\{{([\w:-]+)\}})?\s*([^`]*|(?<=\}}).*)")
_OPTION = re.compile(r":([\w-]+):\s*(.*)")
_LABEL_OPTION = re.compile(r"^\s*:?(?:label|name): *(\S+)$", re.MULTILINE)
_ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
_TEXT_AND_TARGET = re.compile(r"(.*?)\s*<(.+)>")


@dataclass
class Directive:
    """A fenced block. Plain code has no name, and its language is the argument."""

    name: str
    argument: str
    body: str
    options: dict[str, str] = field(default_factory=dict)

    @property
    def is_statement(self) -> bool:
        """Whether this is a theorem, a definition, a proof or another block of sphinx-proof."""
        return self.name.startswith("prf:")

    @property
    def is_exercise(self) -> bool:
        return self.name in ("exercise", "exercise-start")

    @property
    def whole_text(self) -> str:
        """The text of a block that has no title, and so may begin on its opening line."""
        return f"{self.argument}\n{self.body}"


@dataclass(frozen=True)
class Role:
    """A role. The content of a reference is a label, or has the form ``text <label>``."""

    name: str
    content: str

    @property
    def is_quoted_number(self) -> bool:
        return self.name == "glue:text"

    @property
    def is_citation(self) -> bool:
        return self.name in ("cite:t", "cite:p")

    @property
    def is_reference(self) -> bool:
        return self.name in ("ref", "numref", "eq", "prf:ref")

    @property
    def text(self) -> str:
        """The words that the author gave a reference, if any."""
        parts = _TEXT_AND_TARGET.fullmatch(self.content)
        return parts[1] if parts else ""

    @property
    def target(self) -> str:
        """The label to which a reference leads."""
        parts = _TEXT_AND_TARGET.fullmatch(self.content)
        return parts[2] if parts else self.content

    @property
    def keys(self) -> list[str]:
        """The keys of the works in a citation, without any remarks in braces."""
        listing = re.sub(r"\{[^}]*\}", "", self.content)
        return [key.strip() for key in listing.split(",")]


def blocks(text: str) -> Iterator[str | Directive]:
    """Split a text into stretches of prose and its outermost fenced blocks."""
    lines = iter(text.splitlines())
    prose: list[str] = []
    for line in lines:
        opening = _OPENING.fullmatch(line)
        if opening:
            yield "\n".join(prose) + "\n"
            prose = []
            yield _read_directive(opening, lines)
        else:
            prose.append(line)
    yield "\n".join(prose) + "\n"


def nested_blocks(text: str) -> Iterator[str | Directive]:
    """Yield the prose and the fenced blocks of a text at every depth, each block before its contents."""
    for block in blocks(text):
        yield block
        if isinstance(block, Directive) and block.name:
            yield from nested_blocks(block.body)


def _read_directive(opening: re.Match[str], lines: Iterator[str]) -> Directive:
    """Take a block's lines from `lines`, up to and including its closing fence."""
    indent, fence, name, argument = opening.groups(default="")
    closing = re.compile(rf"\s*{fence}{fence[0]}*\s*")  # it may be longer than the opening fence
    inside = []
    for line in lines:
        if closing.fullmatch(line):
            break
        inside.append(line.removeprefix(indent))

    options: dict[str, str] = {}
    if name:
        options, inside = _split_options(inside)
    body = "\n".join(inside).strip("\n")
    return Directive(name, argument.strip(), body, options)


def _split_options(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """Separate a directive's options from its body. They are YAML between dashes, or ``:name: value``."""
    options = {}
    if lines and lines[0] == "---":
        end = lines.index("---", 1)
        options = yaml.safe_load("\n".join(lines[1:end]))
        lines = lines[end + 1 :]
    while lines:
        option = _OPTION.fullmatch(lines[0])
        if option is None:
            break
        name, value = option.groups()
        options[name] = value.strip()
        lines = lines[1:]
    return options, lines


def replace_roles(text: str, replacement: Callable[[Role], str]) -> str:
    """Replace each role in a text by what `replacement` gives for it."""
    return _ROLE.sub(lambda match: replacement(_role(match)), text)


def _role(match: re.Match[str]) -> Role:
    name, content = match.groups()
    return Role(name, " ".join(content.split()))  # it may have run over two lines


def linked_labels(text: str) -> list[str]:
    """List the labels to which a text links in the form {ref}`text <label>`."""
    labels = []
    for match in _ROLE.finditer(text):
        role = _role(match)
        if role.name == "ref" and role.text:
            labels.append(role.target)
    return labels


def defined_labels(text: str) -> list[str]:
    """List the labels that a page's source gives to its sections, equations, directives and figures."""
    sections = [label for label, _ in TARGET.findall(text)]
    equations = [label for _, label in EQUATION.findall(text) if label]
    return sections + equations + _LABEL_OPTION.findall(text)


def has_target(text: str, label: str) -> bool:
    """Say whether a text gives a label to one of its sections."""
    return f"({label})=" in text


def with_number(equation: re.Match[str], number: str) -> str:
    """Write a match of `EQUATION` without its label, and tag it with a number such as "(4.2)", if given."""
    tex = equation[1].rstrip()
    space = equation[1].removeprefix(tex)  # which may hold the indent of a list item
    if number:
        digits = number.strip("()")
        tex += rf" \tag{{{digits}}}"
    return f"$${tex}{space}$$"
