"""The operators of the language, with their rules for shapes."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from covdsl import limits
from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Constant, Expr, Shape, apply, describe, stored
from covdsl.arrays import Array, all_of
from covdsl.errors import CovdslError

_ELEMENTWISE = {"*": ops.Multiply(), "/": ops.Divide(), "^": ops.Power()}


def binary(operator: str, left: Expr, right: Expr) -> Expr:
    if operator in "+-":
        return weighted_sum([(1.0, left), (1.0 if operator == "+" else -1.0, right)])
    if operator == "%*%":
        return _matmul(left, right)
    if operator == "%x%":
        return _kronecker(left, right)
    if operator == "*" and _is_number(left):
        return weighted_sum([(number(left), right)])
    if operator in "*/" and _is_number(right) and number(right):
        return weighted_sum([(number(right) ** (1 if operator == "*" else -1), left)])
    args, shape = conformed([left, right], f"the two sides of {operator}")
    if left.op == ops.EXP and (operator == "^" or right.op == ops.EXP):
        # In the exponent, a ratio of two determinants that overflow is still a number.
        inner, other = left.args[0], right if operator == "^" else right.args[0]
        exponent = binary({"*": "+", "/": "-", "^": "*"}[operator], inner, other)
        return apply(ops.EXP, (exponent,), shape)
    squared = operator == "^" and _is_number(right) and number(right) == 2
    return apply(ops.Square() if squared else _ELEMENTWISE[operator], args, shape)


def weighted_sum(terms: Sequence[tuple[float, Expr]]) -> Expr:
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    if not terms:
        return Constant(0.0)
    args, shape = conformed([term for _, term in terms], "the terms of a sum")
    return apply(ops.Sum(tuple(weight for weight, _ in terms)), args, shape)


def conformed(operands: Sequence[Expr], what: str) -> tuple[tuple[Expr, ...], Shape]:
    """Operands that can be combined element by element, and the shape of the result."""
    widest, result = operands[0], []
    for x in operands:
        if (x.size > 1, len(x.shape)) > (widest.size > 1, len(widest.shape)):
            widest = x
    shape = widest.shape
    for x in operands:
        if x.size > 1 and x.stored != widest.stored:
            if (1, *x.shape) != shape:
                raise CovdslError(
                    f"{what} differ in shape: {describe(shape)} and {describe(x.shape)};"
                    " only a scalar is repeated to fit"
                )
            x = transpose(x)
        result.append(x)
    return tuple(result), shape


def select(x: Expr, positions: Array) -> Expr:
    """The cells of x at these positions, counted row by row, in the positions' shape."""
    shape, cells = positions.shape, positions.reshape(stored(positions.shape))
    if isinstance(op := x.op, ops.Select):
        x, cells = x.args[0], op.positions.ravel()[cells]
    if isinstance(x.op, ops.Stack):
        x, cells = _picked_parts(x.args, cells)
    if x.shape == shape and all_of(cells.ravel() == np.arange(x.size)):
        return x
    return apply(ops.Select(cells), (x,), shape)


def _picked_parts(parts: Sequence[Expr], cells: Array) -> tuple[Expr, Array]:
    """The same cells from only the parts that have them, which shows what they depend on."""
    if not any(isinstance(part.op, ops.Select | ops.Stack) for part in parts):
        ends = np.cumsum([part.size for part in parts])
        owners = np.searchsorted(ends, cells, "right")
        used = np.bincount(owners.ravel(), minlength=len(parts)) > 0
        skipped = np.cumsum([part.size for part in parts] * ~used)
        kept = [part for part, is_used in zip(parts, used, strict=True) if is_used]
        size = sum(part.size for part in kept)
        whole = kept[0] if len(kept) == 1 else apply(ops.Stack(), tuple(kept), (size,))
        return whole, cells - skipped[owners]
    starts: dict[Expr, int] = {}
    places, end = [], 0
    for part in parts:
        own = part.op.positions.ravel() if isinstance(part.op, ops.Select) else np.arange(part.size)
        source = part.args[0] if isinstance(part.op, ops.Select) else part
        within = []
        for piece in source.args if isinstance(source.op, ops.Stack) else (source,):
            if piece not in starts:
                starts[piece], end = end, end + piece.size
            within.append(starts[piece] + np.arange(piece.size))
        places.append(np.concatenate(within)[own])
    return _picked_parts(list(starts), np.concatenate(places)[cells])


def positions(x: Expr) -> Array:
    return np.arange(x.size).reshape(x.shape)


def broadcast(x: Expr, shape: Shape) -> Expr:
    """x in a shape that it conforms to."""
    if x.shape == shape:
        return x
    if x.size > 1 and isinstance(x.op, ops.Stack):  # all its parts are used
        return apply(ops.Select(np.arange(x.size).reshape(stored(shape))), (x,), shape)
    return select(x, np.zeros(shape, int) if x.size == 1 else positions(x).reshape(shape))


def transpose(x: Expr) -> Expr:
    return apply(ops.Transpose(), (x,), x.stored[::-1]) if x.shape else x


def concatenate(parts: Sequence[Expr]) -> Expr:
    """R's c(): all the elements in one vector, a matrix column by column."""
    columns = [select(x, positions(x).T.ravel()) if len(x.shape) == 2 else x for x in parts]
    return stacked(columns)


def stacked(columns: Sequence[Expr]) -> Expr:
    """All the cells in one vector, row by row, with each run of numbers as one part."""
    parts: list[Expr] = []
    pieces = [x for y in columns for x in (y.args if isinstance(y.op, ops.Stack) else (y,))]
    for kind, some in groupby(pieces, type):
        run: list[Any] = list(some)
        if kind is Constant and (len(run) > 1 or len(run[0].shape) > 1):
            run = [Constant(np.concatenate([x.value for x in run], axis=None))]
        parts += run
    return apply(ops.Stack(), tuple(parts), (sum([x.size for x in parts]),))


def vector_of(items: Sequence[Expr]) -> Expr:
    """[a, b, ...]: a vector of scalars, or a matrix of rows."""
    first = items[0].shape
    if len(first) == 2:
        raise CovdslError("[ ] takes scalars, or vectors as the rows of a matrix, not matrices")
    for row, item in enumerate(items, 1):
        if item.shape != first:
            raise CovdslError(
                f"item 1 is {describe(first)} but item {row} is {describe(item.shape)};"
                " the rows of a matrix have one length, and c() joins vectors"
            )
    return broadcast(stacked(items), (len(items), *first))


def sequence(first: Expr, last: Expr) -> Expr:
    start, stop = whole(first, "each end of a range"), whole(last, "each end of a range")
    limits.require(abs(stop - start) + 1, limits.ELEMENTS, "elements in one value")
    step = 1 if stop >= start else -1
    return Constant(start + step * np.arange(abs(stop - start) + 1.0))


def number(x: Expr) -> float:
    assert isinstance(x, Constant)
    return float(x.value[0, 0])


def whole(x: Expr | int, what: str, least: int | None = None) -> int:
    """The value of an argument that must be a whole number."""
    value = number(x) if _is_number(x) else x  # type: ignore[arg-type]
    if not isinstance(value, int | float) or not float(value).is_integer():
        raise CovdslError(f"{what} must be a whole number")
    if least is not None and value < least:
        raise CovdslError(f"{what} must be at least {least}, not {value:g}")
    return int(value)


def _is_number(x: object) -> bool:
    return isinstance(x, Constant) and not x.shape


def _matmul(left: Expr, right: Expr) -> Expr:
    """A vector is a row or a column, as needed; two vectors give their inner product."""
    a, b = left, right
    if len(a.shape) == 1 and a.size == b.stored[0]:
        a = transpose(a)
    elif len(b.shape) == 1 and len(a.shape) == 2 and a.stored[1] == 1 < b.size:
        b = transpose(b)
    if a.stored[1] != b.stored[0]:
        hint = "" if left.shape and right.shape else "; multiply by a scalar with *"
        raise CovdslError(
            f"cannot multiply {describe(left.shape)} by {describe(right.shape)}{hint}"
        )
    rows, columns = a.stored[0], b.stored[1]
    shape = () if rows == columns == 1 else (rows, columns)
    return apply(ops.MatMul(), (a, b), shape)


def _kronecker(left: Expr, right: Expr) -> Expr:
    limits.require(left.size * right.size, limits.ELEMENTS, "elements in one value")
    a, b = (np.arange(x.size).reshape(x.stored) for x in (left, right))
    first, second = a.repeat(len(b), 0).repeat(b.shape[1], 1), np.tile(b, a.shape)
    return select(left, first) * select(right, second)
