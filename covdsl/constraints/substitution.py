"""The unknowns that the compiler has solved for, and expressions with them put in."""

from collections.abc import Sequence

import numpy as np

from covdsl.algebra import operations as ops
from covdsl.algebra.build import select
from covdsl.algebra.expression import Applied, Constant, Expr, Variable, apply, in_order
from covdsl.algebra.program import Values
from covdsl.arrays import Array, all_of, seeded
from covdsl.records import cached_property

SAME = 1e-10  # cells at a random point that agree this closely are the same expression


class Substitution:
    def __init__(self) -> None:
        self.definitions: dict[Expr, Expr] = {}
        self._trial: Values = {}
        self._resolved: tuple[int, dict[Expr, Expr]] = 0, {}  # under so many definitions

    @cached_property
    def _random(self) -> np.random.Generator:
        return seeded()

    def resolved(self, roots: Sequence[Expr]) -> list[Expr]:
        """The expressions with every substitution made."""
        if len(definitions := self.definitions) != self._resolved[0]:
            self._resolved = len(definitions), {}
        done = self._resolved[1]
        waiting = list(roots) if definitions else []
        while waiting:
            if (node := waiting.pop()) in done:
                continue
            parts = (definitions[node],) if node in definitions else node.args
            if todo := [
                part for part in parts if part not in done and (part.args or part in definitions)
            ]:
                waiting += [node, *todo]
            elif node in definitions:
                done[node] = definitions[node] = done.get(parts[0], parts[0])
            else:
                done[node] = self._rebuilt(node, tuple(map(done.get, parts, parts)))
        return list(map(done.get, roots, roots))

    def _rebuilt(self, node: Expr, parts: tuple[Expr, ...]) -> Expr:
        if parts == node.args:
            return node
        assert isinstance(node, Applied)
        if isinstance(node.op, ops.Select):
            return select(parts[0], node.op.positions.reshape(node.shape))
        undoes = {ops.Correlation: ops.Covariance, ops.Inverse: ops.Inverse}.get(type(node.op))
        if undoes and isinstance(parts[0].op, undoes):
            return parts[0].args[0]
        return apply(node.op, parts, node.shape)

    def at_random(self, expression: Expr) -> Array:
        """Its value at one random point, which shows the cells that are always equal or zero."""
        for node in in_order([expression], self._trial):
            if node in self._trial:
                continue
            if isinstance(node, Variable):
                self._trial[node] = random_value(node, self._random)
            elif isinstance(node, Applied):
                self._trial[node] = node.op.value(*map(self._trial.__getitem__, node.args))
            elif isinstance(node, Constant):
                self._trial[node] = node.value
        return self._trial[expression]


def random_value(unknown: Variable, random: np.random.Generator) -> Array:
    """With a heavy diagonal, so that a square one is positive definite."""
    values = 0.3 + 0.6 * random.random(unknown.count + 1)
    values[-1] = 0
    if unknown.stored[0] == unknown.stored[1] > 1:
        values[unknown.cells.diagonal()] *= 3 * unknown.stored[0]
    return values[unknown.cells]


def first_cells(cells: Array) -> Array:
    """For each cell of a pattern, the position of the first that must equal it."""
    first = np.zeros(cells.max() + 2, int)
    first[cells.ravel()[::-1]] = np.arange(cells.size)[::-1]
    return first[cells]


def has_pattern(value: Array, cells: Array) -> bool:
    """Whether a matrix has these zeros and equal cells."""
    common = np.empty(cells.max() + 2)
    common[cells] = value
    common[-1] = 0
    return all_of(abs(value - common[cells]) <= SAME * abs(value))


def in_pattern(value: Expr, cells: Array) -> Expr:
    """With each cell replaced by the first of its class, or by zero."""
    result = select(value, first_cells(cells).reshape(value.shape))
    return result * (cells >= 0).reshape(value.shape) if (cells < 0).any() else result
