"""Expressions as a graph of operations.

A value is stored with two trailing axes whatever its shape (a scalar is 1 x 1, a vector is a
column), so any leading axes broadcast as a batch: directions of differentiation, or draws.
"""

from collections.abc import Container, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from covdsl import limits
from covdsl.arrays import Array

if TYPE_CHECKING:
    from covdsl.algebra.operations import Operation

Shape: TypeAlias = tuple[int, ...]


def stored(shape: Shape) -> tuple[int, int]:
    return (shape[0], shape[1]) if len(shape) > 1 else (shape[0] if shape else 1, 1)


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} x {shape[1]} matrix"
    return f"a vector of length {shape[0]}" if shape else "a scalar"


class Expr:
    """A scalar, vector or matrix expression. Python's + - * / ** @ build larger ones."""

    __array_ufunc__ = None  # an array on the left defers to these operators
    op: "Operation | None" = None
    args: tuple["Expr", ...] = ()

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.stored = rows, columns = stored(shape)
        self.size = rows * columns
        if self.size > limits.ELEMENTS:
            limits.require(self.size, limits.ELEMENTS, "elements in one value")

    def _binary(self, operator: str, left: Any, right: Any) -> "Expr":
        from covdsl.algebra.build import binary

        return binary(operator, as_expr(left), as_expr(right))

    def __add__(self, other: Any) -> "Expr":
        return self._binary("+", self, other)

    def __sub__(self, other: Any) -> "Expr":
        return self._binary("-", self, other)

    def __rsub__(self, other: Any) -> "Expr":
        return self._binary("-", other, self)

    def __mul__(self, other: Any) -> "Expr":
        return self._binary("*", self, other)

    def __truediv__(self, other: Any) -> "Expr":
        return self._binary("/", self, other)

    def __rtruediv__(self, other: Any) -> "Expr":
        return self._binary("/", other, self)

    def __pow__(self, other: Any) -> "Expr":
        return self._binary("^", self, other)

    def __matmul__(self, other: Any) -> "Expr":
        return self._binary("%*%", self, other)

    def __rmatmul__(self, other: Any) -> "Expr":
        return self._binary("%*%", other, self)

    def __neg__(self) -> "Expr":
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


class Constant(Expr):
    def __init__(self, value: Any, shape: Shape | None = None) -> None:
        value = np.asarray(value, dtype=float)
        super().__init__(value.shape if shape is None else shape)
        self.value: Array = value.reshape(self.stored)


class Variable(Expr):
    """An unknown. Cells with the same number in `cells` are one value, and -1 is a fixed zero.

    `role` says what it stands for, which guides starting values: a group's "mu" or "sigma" or a
    chart of one ("cor", "log_sd", "inv"), or else "free", "ratio", "factor", "signs" or
    "orthogonal". The coefficients of covariates have the role "beta".
    """

    def __init__(
        self,
        name: str,
        shape: Shape,
        cells: Array | None = None,
        role: str = "free",
        group: int | None = None,
    ) -> None:
        super().__init__(shape)
        self.name, self.role, self.group = name, role, group
        self.cells: Array = np.arange(self.size).reshape(self.stored) if cells is None else cells
        self.count = self.size if cells is None else int(cells.max()) + 1
        self.is_moment = group is not None or role == "beta"

    def __repr__(self) -> str:
        return self.name


class Applied(Expr):
    op: "Operation"

    def __init__(self, op: "Operation", args: tuple[Expr, ...], shape: Shape) -> None:
        super().__init__(shape)
        self.op, self.args = op, args


def as_expr(value: Any) -> Expr:
    return value if isinstance(value, Expr) else Constant(value)


def apply(op: "Operation", args: tuple[Expr, ...], shape: Shape) -> Expr:
    """An operation on arguments, worked out at once if they are all constant."""
    node, values = Applied(op, args, shape), []
    for arg in args:
        if not isinstance(arg, Constant):
            return node
        values.append(arg.value)
    with np.errstate(all="ignore"):
        return Constant(op.value(*values), shape)


def in_order(roots: Iterable[Expr], leaves: Container[Expr] = ()) -> list[Expr]:
    """Every node under the roots, once, each after its arguments. It stops at the `leaves`."""
    done: dict[Expr, None] = {}
    path: list[tuple[Expr, Iterator[Expr]]] = []  # not recursive, since a graph may be deep
    waiting = iter(roots)
    while True:
        for node in waiting:
            if node.args and node not in done and node not in leaves:
                path.append((node, waiting))
                waiting = iter(node.args)
                break
            done[node] = None
        else:
            if not path:
                return list(done)
            node, waiting = path.pop()
            done[node] = None


def variables(*roots: Expr) -> list[Variable]:
    return [node for node in in_order(roots) if isinstance(node, Variable)]
