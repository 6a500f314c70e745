"""A hypothesis as written: statements and the constants they use. It needs no data."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from covdsl import generics
from covdsl.arrays import Array
from covdsl.errors import CovdslError, warn
from covdsl.generics import Object
from covdsl.syntax import tree
from covdsl.syntax.parser import parse
from covdsl.syntax.tree import Node, quoted
from covdsl.words import printable_lines

_MOMENT = re.compile(r"(Sigma|Σ|mu|μ|µ)(?:_?([0-9]{1,9})|_(i))?")
LITERALS = {"TRUE": True, "FALSE": False, "NA": np.nan}


def moment_name(name: str) -> tuple[str, str | None] | None:
    """('sigma' or 'mu', the group's number or 'i' or None), if the name is spelt like a moment."""
    match = _MOMENT.fullmatch(name)
    if match is None or match[2] == "0":  # Sigma0 is a name like any other
        return None
    return "sigma" if match[1] in ("Sigma", "Σ") else "mu", match[2] or match[3]


def names_in(nodes: Iterable[Node]) -> list[tree.Name]:
    return [name for node in nodes for name in node.names]


@dataclass(frozen=True, eq=False, repr=False)
class Hypothesis(Object):
    """Make one with `hypothesis`, and join two with +."""

    statements: tuple[Node, ...]
    constants: Mapping[str, Array]

    @classmethod
    def of(cls, statements: Iterable[Node], bound: Mapping[str, Any]) -> "Hypothesis":
        """Takes from `bound` the constants that the statements name."""
        statements = tuple(statements)
        for statement in statements:
            if not tree.is_claim(statement):
                hint = isinstance(statement, tree.Assignment) and tree.space_hint(statement.span)
                hint = hint or "; pass constants in, or assign them before the braces"
                raise CovdslError(
                    "a hypothesis has only equations (a = b), inequalities (a <= b), structures"
                    f" (a ~ toeplitz) and quantities (name := a){hint}",
                    statement.span,
                )
        names = {name.name for name in names_in(statements)}
        names -= {s.target.name for s in statements if isinstance(s, tree.Definition)}
        stems = {name.removesuffix("_i") for name in names if name.endswith("_i")}
        constants = {}
        for name, value in bound.items():
            if not moment_name(name) and (name in names or name.rstrip("0123456789") in stems):
                constants[name] = _constant(name, value)
        return cls(statements, constants)

    def free_names(self) -> dict[str, Node | None]:
        """Each free name, with the structure that declares it unless it is a scalar."""
        known = {s.target.name for s in self.statements if isinstance(s, tree.Definition)}
        known |= {"I", *LITERALS, *self.constants, *(f"{name}_i" for name in self.constants)}
        free: dict[str, Node | None] = {
            node.name: None
            for node in names_in(self.statements)
            if node.name not in known and not moment_name(node.name)
        }
        for statement in reversed(self.statements):
            match statement:
                case tree.Structured(items=(tree.Name(name=name), structure)) if name in free:
                    free[name] = structure
        return free

    def restrictions(self) -> "Hypothesis":
        """Without the := quantities, unless an equation may need them."""
        kept = [s for s in self.statements if not isinstance(s, tree.Definition)]
        defined = [s.target for s in self.statements if isinstance(s, tree.Definition)]
        own, used = ({_stem(node.name) for node in some} for some in (defined, names_in(kept)))
        return self if own & used else Hypothesis.of(kept, self.constants)

    def only(self, kept: Container[int]) -> "Hypothesis":
        """The statements with these ids, and those that declare or define the names in them."""
        chosen = [s for s in self.statements if id(s) in kept]
        for _ in self.statements:
            used = {_stem(node.name) for node in names_in(chosen) if not moment_name(node.name)}
            chosen = [s for s in self.statements if s in chosen or _introduced(s) in used]
        return Hypothesis.of(chosen, self.constants)

    def text(self) -> str:
        """The statements, then comments that list the constants and the free names.

        A name that an equation computes is given no shape, nor is Beta: it may depend on the data.
        """
        constants = [
            f"{quoted(name)} ({_described(value)})" for name, value in self.constants.items()
        ]
        equations = [s.items for s in self.statements if isinstance(s, tree.Equation)]
        computed = {str(a) for a, b, *_ in equations if b.children} | {"Beta"}
        free = [
            quoted(name) if name in computed and not form else f"{quoted(name)} ({_declared(form)})"
            for name, form in self.free_names().items()
        ]
        lines = [str(statement) for statement in self.statements]
        for kind, names in (("constants", constants), ("free", free)):
            lines += [f"# {kind}: {', '.join(names)}"] if names else []
        return printable_lines("\n".join(lines)) or "# no restrictions"

    def line(self) -> str:
        """The statements on one line."""
        line = "; ".join(map(str, self.statements)) or "unrestricted"
        return line if len(line) <= 300 else line[:300] + " ..."

    def __add__(self, other: Any) -> "Hypothesis":
        other = hypothesis(other)
        for first, second in ((self, other), (other, self)):
            free = second.free_names()
            for name, value in first.constants.items():
                differs = not np.array_equal(value, second.constants.get(name, value))
                if differs or name in free or f"{name}_i" in free:
                    raise CovdslError(
                        f"{name} is a constant in one hypothesis and something else in the other;"
                        " rename one of them"
                    )
        return Hypothesis(self.statements + other.statements, {**self.constants, **other.constants})

    def __radd__(self, other: Any) -> "Hypothesis":
        return hypothesis(other) + self

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Hypothesis)
            and self.statements == other.statements
            and self.constants.keys() == other.constants.keys()
            and all(np.array_equal(v, other.constants[name]) for name, v in self.constants.items())
        )

    def __hash__(self) -> int:
        return hash(self.statements)

    if TYPE_CHECKING:  # at run time `Object` finds it
        explain = generics.explain


def hypothesis(text: "str | Hypothesis", constants: Mapping[str, Any] | None = None) -> Hypothesis:
    """A hypothesis from its text, such as "Sigma2 = c*Sigma1; mu2 = sqrt(c)*mu1".

    constants: numbers, vectors or matrices by name. Any other new name is a free scalar.
    """
    if isinstance(text, Hypothesis):
        statements, bound = text.statements, dict(text.constants)
    elif isinstance(text, str):
        statements, bound = parse(text), {}
        while len(statements) == 1 and isinstance(statements[0], tree.Block):
            statements = statements[0].items
    else:
        raise CovdslError(
            f"a hypothesis is text or statements in braces, not {type(text).__name__}"
        )
    constants = {} if constants is None else constants
    if not isinstance(constants, Mapping) or not all(isinstance(key, str) for key in constants):
        raise CovdslError('constants must map names to numbers, as in {"Sigma0": matrix}')
    result = Hypothesis.of(statements, bound | dict(constants))
    for name in constants:
        if moment_name(name):
            raise CovdslError(f"{name} names a group's moment, so it cannot be a constant")
        if name not in result.constants:
            warn(f"the constant {name} does not appear in the hypothesis")
    return result


def _stem(name: str) -> str:
    return re.sub("(_i|_?[0-9]+)$", "", name)


def _introduced(statement: Node) -> str | None:
    target = statement.children[0]
    introduces = isinstance(statement, tree.Definition | tree.Structured)
    return _stem(target.name) if introduces and isinstance(target, tree.Name) else None


def _described(value: Array) -> str:
    if value.ndim == 0:
        return f"= {value.item():g}" if value.dtype.kind == "f" else f"= {value.item()}"
    return " x ".join(map(str, value.shape)) + (" matrix" if value.ndim > 1 else "-vector")


def _declared(structure: Node | None) -> str:
    """The shape of a free name, in terms of p where the data will say."""
    if structure is None:
        return "scalar"
    name, given = str(structure), {}
    if isinstance(structure, tree.Call):
        name = structure.function.name
        by_position = {"matrix": ["nrow", "ncol"], "psd": ["rank", "size"]}.get(name, ["size"])
        if name in ("banded", "block_compound", "ar1"):
            by_position = ["", "size"]
        order = iter(["nrow", "ncol"] if name == "lower" else by_position)
        given = {
            key or next(order, ""): x
            for key, x in zip(structure.keywords, structure.items, strict=True)
        }
    if name == "lower" and "nrow" in given:
        given["size"] = given["nrow"]
    rows, columns = (given.get(key, given.get("size", "p")) for key in ("nrow", "ncol"))
    return f"{rows}-vector" if name == "vector" else f"{rows} x {columns} {name}"


def _constant(name: str, value: Any) -> Array:
    """Numbers, or text, which can index variables."""
    try:
        array = np.array(value)
        return array if array.dtype.kind == "U" else array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise CovdslError(
            f"the constant {name} must be a number, a vector, or a matrix with rows of one length"
        ) from None
