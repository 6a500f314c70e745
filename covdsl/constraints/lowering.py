"""From the syntax of an expression to its algebra, with shapes checked on the way."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np

from covdsl import limits
from covdsl.algebra import build
from covdsl.algebra.expression import Constant, Expr, Shape, describe, stored
from covdsl.algebra.functions import Function, function_hint
from covdsl.arguments import matched, parameters
from covdsl.arrays import Array, all_of, any_of
from covdsl.dispatch import call
from covdsl.errors import CovdslError, located
from covdsl.records import record
from covdsl.syntax import tree
from covdsl.syntax.tree import Node
from covdsl.words import listed, suggestion


@record
class Unsized:
    """An expression in I, which waits to be told its size. `block` is the size if I were 1 x 1."""

    sized: Callable[[int], Expr]
    block: int = 1


Lowered: TypeAlias = Expr | Unsized
IDENTITY = Unsized(lambda size: Constant(np.eye(size)))


class Lowering:
    """A subclass says what names mean."""

    def __init__(self, functions: Mapping[str, Function], variables: Sequence[str]) -> None:
        self.functions, self.variables = functions, variables
        self._operations = self._elements = 0
        self._numbers: dict[float, Constant] = {}

    def name(self, node: tree.Name) -> Lowered:
        raise NotImplementedError

    def field(self, node: tree.Field) -> Expr:
        raise NotImplementedError

    def labels(self, node: Node) -> list[str] | None:
        """The variable names that an index spells out, if it is text."""
        if isinstance(node, tree.String):
            return [node.value]
        if isinstance(node, tree.Vector | tree.Call) and node.items:
            parts = [self.labels(item) for item in node.items]
            if all(parts):
                return [label for part in parts for label in part or ()]
        return None

    def axis_labels(
        self, node: tree.Index, target: Expr, axis: int, length: int
    ) -> tuple[Sequence[str], str]:
        """The names along an axis of what is indexed, and what they are names of."""
        reordered = any(isinstance(n, tree.Index) for n in node.target.walk())
        if length != len(self.variables) or reordered:
            raise CovdslError("only a whole mean or matrix can be indexed by variable names")
        return self.variables, "variable"

    def expression(self, node: Node) -> Expr:
        return value if isinstance(value := self.lower(node), Expr) else self.sized(value)

    def sized(self, value: Lowered, size: int | None = None) -> Expr:
        return value.sized(size or len(self.variables)) if isinstance(value, Unsized) else value

    def alike(self, values: Sequence[Lowered]) -> list[Expr]:
        """Operands that are combined element by element, each I in the size of the others."""
        if len(known := [v for v in values if isinstance(v, Expr)]) == len(values):
            return known
        size = next((v.shape[0] for v in known if len(v.shape) == 2), None)
        return [self.sized(value, size) for value in values]

    def lower(self, node: Node) -> Lowered:
        if isinstance(node, tree.Number):  # most of a matrix that is spelt out
            if node.value not in self._numbers:
                self._numbers[node.value] = Constant(node.value)
            return self._numbers[node.value]
        with located(node.span):
            self._operations += 1
            limits.require(self._operations, limits.OPERATIONS, "operations in a hypothesis")
            if isinstance(node, tree.Name):
                return self.name(node)
            result = self._lower(node)
            if isinstance(result, Expr) and not isinstance(node, tree.Bracketed):
                self._elements += result.size * max(1, len(node.children) - 1)
                if isinstance(result, Constant):
                    self.check_constant(result)
                limits.require(self._elements, limits.TOTAL_ELEMENTS, "elements in all values")
            return result

    def check_constant(self, constant: Constant) -> None:
        if not all_of(np.isfinite(constant.value)):
            raise CovdslError("this has no finite value")

    def _lower(self, node: Node) -> Lowered:
        match node:
            case tree.Chain():
                return self.chain(node.operators, list(map(self.lower, node.items)))
            case tree.Vector():
                return build.vector_of(list(map(self.expression, node.items)))
            case tree.Field():
                return self.field(node)
            case tree.Bracketed(items=(inner,)):
                return self.lower(inner)
            case tree.Negated(items=(inner,)):
                return self._elementwise(lambda x: -x, [self.lower(inner)])
            case tree.Call():
                return self._call(node)
            case tree.Index():
                return self._index(node)
            case tree.String():
                raise CovdslError('text can only name a variable, as in Sigma["height", ]')
        if isinstance(node, tree.Block):
            raise CovdslError("a hypothesis cannot hold another; join them with +")
        raise CovdslError("expected an expression, not a statement")

    def chain(self, operators: Sequence[str], values: Sequence[Lowered]) -> Lowered:
        if operators[0] in "+-":
            signs = [1.0, *(1.0 if operator == "+" else -1.0 for operator in operators)]
            return self._elementwise(
                lambda *x: build.weighted_sum([*zip(signs, x, strict=True)]), values
            )
        if operators[0] == ":":
            return build.sequence(*map(self.sized, values))
        result = values[0]
        for count, (operator, value) in enumerate(zip(operators, values[1:], strict=True)):
            # Each wait is a nested call, so a very long product settles on p.
            result = self._binary(operator, result if count < 20 else self.sized(result), value)
        return result

    def _elementwise(self, combine: Callable[..., Expr], values: Sequence[Lowered]) -> Lowered:
        waiting = [value for value in values if isinstance(value, Unsized)]
        if not waiting or any(isinstance(value, Expr) and value.shape for value in values):
            return combine(*self.alike(values))
        block = max(value.block for value in waiting)
        return Unsized(lambda size: combine(*(self.sized(v, size) for v in values)), block)

    def _binary(self, operator: str, left: Lowered, right: Lowered) -> Lowered:
        def combine(a: Expr, b: Expr) -> Expr:
            return build.binary(operator, a, b)

        if isinstance(left, Expr) and isinstance(right, Expr):
            return combine(left, right)
        if operator == "%x%":
            return self._kronecker(left, right)
        if operator == "%*%" and isinstance(left, Expr):
            return combine(left, self.sized(right, (1, *left.shape)[-1]))
        if operator == "%*%" and isinstance(right, Expr):
            return combine(self.sized(left, right.stored[0]), right)
        return self._elementwise(combine, [left, right])

    def _kronecker(self, left: Lowered, right: Lowered) -> Unsized:
        known, other = (left, right) if isinstance(left, Expr) else (right, left)
        if not isinstance(known, Expr) or not isinstance(other, Unsized):
            raise CovdslError("the size of I is open on both sides of %x%; write one as diag(2)")
        rows = known.stored[0]

        def sized(size: int) -> Expr:
            if size % rows:
                raise CovdslError(f"I %x% {describe(known.shape)} cannot have {size} rows")
            return build.binary("%x%", *(self.sized(x, size // rows) for x in (left, right)))

        return Unsized(sized, rows * other.block)

    def arguments(self, node: tree.Call) -> tuple[list[Any], dict[str, Any]]:
        pairs = [(key, self._argument(x)) for key, x in zip(node.keywords, node.items, strict=True)]
        return [x for key, x in pairs if not key], {key: x for key, x in pairs if key}

    def _argument(self, node: Node) -> Expr | str | bool:
        if isinstance(node, tree.Name) and node.name in ("TRUE", "FALSE"):
            return node.name == "TRUE"
        return node.value if isinstance(node, tree.String) else self.expression(node)

    def _call(self, node: tree.Call) -> Lowered:
        name = node.function.name
        if name not in self.functions:
            hint = function_hint(name, self.functions) or f"; there are {', '.join(self.functions)}"
            raise CovdslError(f"there is no function {name}{hint}", node.function.span)
        args, kwargs = self.arguments(node)
        return invoke(name, self.functions[name], *args, **kwargs)

    def _index(self, node: tree.Index) -> Expr:
        target = self.expression(node.target)
        shape = target.shape
        if len(node.slots) == 1 and len(shape) == 2 and 1 in shape:
            shape = (target.size,)
        if len(node.slots) != len(shape):
            usage = ["it cannot be indexed", "it takes one index", "index it by [row, column]"]
            declare = "" if shape else f"; declare a vector with {node.target} ~ vector"
            raise CovdslError(
                f"{node.target} is {describe(shape)}, so {usage[len(shape)]}{declare}"
            )
        picks = [self._pick(node, target, axis, shape) for axis in range(len(shape))]
        limits.require(prod(pick.size for pick in picks), limits.ELEMENTS, "elements in one value")
        cells = np.add.outer(picks[0] * shape[1], picks[1]) if len(picks) > 1 else picks[0]
        return build.select(target, np.asarray(cells))

    def _pick(self, node: tree.Index, target: Expr, axis: int, shape: Shape) -> Array:
        slot, length = node.slots[axis], stored(shape)[axis]
        if slot is None:
            return np.arange(length)
        with located(slot.span):
            if (labels := self.labels(slot)) is None:
                index = self.expression(slot)
                if not isinstance(index, Constant):
                    raise CovdslError(
                        'an index is a number, a range or a variable\'s name in quotes, as in "x1"'
                    )
                return picked(index.value.reshape(index.shape), length, describe(shape))
            found = by_label(labels, *self.axis_labels(node, target, axis, length))
            return found[0] if len(found) == 1 else found


def invoke(name: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Expr:
    """Call a function or a structure, which may be a plugin's and go wrong."""
    if kwargs or any(isinstance(x, str | bool) for x in args):
        args, kwargs = _matched(name, function, args, kwargs)
    try:
        result = call(name, function, *args, **kwargs)
    except CovdslError:
        raise
    except Exception as error:
        module = getattr(inspect.getmodule(function), "__name__", "a plugin")
        raise CovdslError(f"{name}() from {module} failed: {error!r}") from error
    if not isinstance(result, Expr):
        raise CovdslError(f"{name}() returned {type(result).__name__}, not an expression")
    return result


def _matched(
    name: str, function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Text, TRUE and FALSE go only to a parameter whose default is of their kind."""
    given = matched(name, parameters(function), args, kwargs)
    for key, value in given.arguments.items():
        default = given.signature.parameters[key].default
        rest = value.values() if isinstance(value, dict) else value
        for x in rest if isinstance(value, tuple | dict) else [value]:
            if isinstance(x, str | bool) and type(x) is not type(default):
                takes = "TRUE or FALSE" if isinstance(default, bool) else "numbers"
                takes = "text" if isinstance(default, str) else takes
                what = "text" if isinstance(x, str) else str(x).upper()
                raise CovdslError(f"{name}() takes {takes} here, not {what}")
    return given.args, given.kwargs


def picked(index: Array, length: int, what: str) -> Array:
    """Positions from 0 for an index as in R: from 1, or all negative to leave those out."""
    if index.ndim > 1 or any_of(index != np.rint(index)):
        raise CovdslError("an index is a whole number or a vector of them")
    leave_out = all_of(index < 0)
    wanted = -index if leave_out else index
    if any_of(outside := (wanted < 1) | (wanted > length)):
        bad = np.extract(outside, index)[0]
        raise CovdslError(f"index {bad:g} is outside 1 to {length}: this is {what}")
    if not leave_out:
        return np.asarray(wanted, int) - 1
    if not len(kept := np.setdiff1d(np.arange(length), np.asarray(wanted, int) - 1)):
        raise CovdslError("this index leaves nothing")
    return kept


def by_label(labels: Sequence[str], known: Sequence[str], what: str) -> Array:
    for label in labels:
        if label not in known:
            hint = suggestion(label, known)
            raise CovdslError(f"there is no {what} {label}{hint} ({listed(known)})")
    return np.array([known.index(label) for label in labels])
