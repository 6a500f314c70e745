"""The syntax tree. Nodes compare by content, and print as text that parses back to them.

They are never changed, but are not frozen, since that makes them slow to build.
"""

import re
from dataclasses import dataclass, field

from covdsl.errors import Span
from covdsl.records import cached_property
from covdsl.words import shortened


@dataclass(unsafe_hash=True)
class Node:
    span: Span = field(compare=False, repr=False)

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> tuple["Node", ...]:
        """This node and all below it, in written order."""
        return (self, *self._below)

    @cached_property
    def _below(self) -> list["Node"]:
        found, waiting = [], [*self.children[::-1]]
        while waiting:
            found.append(node := waiting.pop())
            if children := node.children:
                waiting += children[::-1]
        return found

    @cached_property
    def names(self) -> list["Name"]:
        """Those that stand for values, which the name of a structure does not."""
        structure = self.items[1] if isinstance(self, Structured) else None
        return [n for n in self.walk() if isinstance(n, Name) and n is not structure]


@dataclass(unsafe_hash=True)
class Number(Node):
    value: float

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0")


@dataclass(unsafe_hash=True)
class String(Node):
    value: str

    def __str__(self) -> str:
        escaped = self.value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        return f'"{escaped}"'


@dataclass(unsafe_hash=True)
class Name(Node):
    name: str

    def __str__(self) -> str:
        return quoted(self.name)


@dataclass(unsafe_hash=True)
class Sequence(Node):
    """A node that is a list of others."""

    items: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.items


class Vector(Sequence):
    def __str__(self) -> str:
        return f"[{', '.join(map(str, self.items))}]"


class Bracketed(Sequence):
    def __str__(self) -> str:
        return f"({self.items[0]})"


class Negated(Sequence):
    def __str__(self) -> str:
        return f"-{self.items[0]}"


@dataclass(unsafe_hash=True)
class Chain(Sequence):
    """Operands joined by operators of one precedence. It is flat, so a long sum is not deep."""

    operators: tuple[str, ...]

    def __str__(self) -> str:
        spaced = [op if op in "*/^:" else f" {op} " for op in self.operators]
        return "".join(f"{op}{item}" for op, item in zip(["", *spaced], self.items, strict=True))


@dataclass(unsafe_hash=True)
class Call(Sequence):
    function: Name
    keywords: tuple[str | None, ...]  # one for each item

    def __str__(self) -> str:
        pairs = zip(self.keywords, self.items, strict=True)
        arguments = (f"{key} = {item}" if key else str(item) for key, item in pairs)
        return f"{self.function}({', '.join(arguments)})"


@dataclass(unsafe_hash=True)
class Index(Node):
    target: Node
    slots: tuple[Node | None, ...]  # None takes everything

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.target, *filter(None, self.slots))

    def __str__(self) -> str:
        return f"{self.target}[{', '.join(str(slot or '') for slot in self.slots)}]"


@dataclass(unsafe_hash=True)
class Field(Node):
    target: Node
    label: str

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.target,)

    def __str__(self) -> str:
        plain = self.label and not set(self.label) & set("`\n")
        return f"{self.target}${quoted(self.label) if plain else String(self.span, self.label)}"


class Block(Sequence):
    def __str__(self) -> str:
        return f"{{ {'; '.join(map(str, self.items))} }}"


@dataclass(unsafe_hash=True)
class Equation(Sequence):
    """Sides joined by =, <= or >=."""

    relations: tuple[str, ...]  # one between each item and the next

    def __str__(self) -> str:
        rest = zip(self.relations, self.items[1:], strict=True)
        return str(self.items[0]) + "".join(f" {relation} {item}" for relation, item in rest)


class Structured(Sequence):
    def __str__(self) -> str:
        return " ~ ".join(map(str, self.items))


@dataclass(unsafe_hash=True)
class Binding(Node):
    target: Name
    value: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.target, self.value)


class Definition(Binding):
    def __str__(self) -> str:
        return f"{self.target} := {self.value}"


class Assignment(Binding):
    def __str__(self) -> str:
        return f"{self.target} <- {self.value}"


def is_claim(statement: Node) -> bool:
    """Whether a statement belongs in a hypothesis, as opposed to being a command."""
    return isinstance(statement, Equation | Structured | Definition)


def space_hint(span: Span) -> str:
    """Advice for a statement such as c<-1, where an inequality may have been meant."""
    left, arrow, right = span.text.partition("<-")
    if not arrow or right[:1].isspace():
        return ""
    meant = f"{shortened(left.strip())} < -{shortened(right)}"
    return f"; <- assigns, so an inequality needs a space: {meant}"


def quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"
