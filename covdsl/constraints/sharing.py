"""Equations that make cells equal or fix them. They are solved by sharing parameters."""

from collections.abc import Sequence

import numpy as np

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Constant, Expr, Variable
from covdsl.arrays import Array, any_of, connected
from covdsl.constraints.terms import Term
from covdsl.errors import Infeasible
from covdsl.geometry.function import Layout


def selected(atom: Expr) -> Expr:
    """The expression whose cells an atom picks or rearranges."""
    while isinstance(atom.op, (ops.Select, ops.Transpose)):
        (atom,) = atom.args
    return atom


def is_sharing(terms: Sequence[Term]) -> bool:
    """Whether an equation is cells = cells or cells = numbers."""
    for term in terms:
        if term.factor or selected(term.atom).op:
            return False
    if len(terms) == 2 and not isinstance(terms[1].atom, Constant):
        return terms[0].weight == -terms[1].weight
    return len(terms) in (1, 2) and not isinstance(terms[0].atom, Constant)


def share(variables: Sequence[Variable], equations: Sequence[Sequence[Term]]) -> Layout:
    """The fewest parameters that give the variables' cells, under these equations."""
    separate = Layout.separate(variables)
    if not equations:
        return separate
    pairs, pins = [(zero := np.array([separate.size]), zero)], [(zero, np.zeros(1))]
    for first, *others in equations:
        cells, other = _cells(first.atom, separate), others[0].atom if others else Constant(0.0)
        if isinstance(other, Constant):
            pins.append(_aligned(cells, -other.value / first.weight))
        else:
            pairs.append(_aligned(cells, _cells(other, separate)))
    root = connected(separate.size + 1, *map(np.concatenate, zip(*pairs, strict=True)))
    pinned, values = map(np.concatenate, zip(*pins, strict=True))
    value = np.full(len(root), np.nan)
    value[root[pinned]] = values
    if any_of(abs(value[root[pinned]] - values) > 1e-12 * abs(values)):
        raise Infeasible("an element is given two different values")
    is_fixed = ~np.isnan(value)
    is_free = (root == np.arange(len(root))) & ~is_fixed
    size, fixed = (
        int(np.count_nonzero(is_free)),
        np.array(sorted({*(value[is_fixed] + 0.0).tolist()})),
    )
    place = is_free.cumsum() - 1
    place[is_fixed] = size + fixed.searchsorted(value[is_fixed])
    place = place[root]
    return Layout({v: place[index] for v, index in separate.index.items()}, size, fixed)


def _aligned(cells: Array, other: Array) -> tuple[Array, Array]:
    """Cell by cell, with a single one repeated."""
    count = max(cells.size, other.size)
    return cells.repeat(count // cells.size), other.repeat(count // other.size)


def _cells(atom: Expr, layout: Layout) -> Array:
    steps = []
    while atom.op:
        steps.append(atom.op)
        (atom,) = atom.args
    assert isinstance(atom, Variable)
    cells = layout.index[atom]
    for step in reversed(steps):
        cells = step.value(cells)
    return cells
