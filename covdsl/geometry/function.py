"""Expressions as functions of one vector of parameters, theta."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import cast

import numpy as np

from covdsl import limits
from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Constant, Expr, Variable, in_order
from covdsl.algebra.program import Program, Values
from covdsl.arrays import Array, any_of, axes, cells_of, scatter_add, side_by_side
from covdsl.records import cached_property, record

_IMAGINARY = 1e-40  # small enough that its square vanishes beside any parameter
ARRANGING = ops.Select | ops.Stack | ops.Transpose
_NOWHERE = np.zeros(0, int)
_KEPT = 50_000  # elements, up to which the changes along the axes are kept


@record
class Layout:
    """Where each cell of each variable is: in theta, or beyond its end among the fixed values."""

    index: dict[Variable, Array]
    size: int
    fixed: Array

    @classmethod
    def separate(cls, variables: Iterable[Variable]) -> "Layout":
        """With nothing shared between variables."""
        variables = list(variables)
        *starts, size = 0, *accumulate(v.count for v in variables)
        index = {v: v.cells + start for v, start in zip(variables, starts, strict=True)}
        for v in (v for v in variables if v.count < v.size):
            index[v][v.cells < 0] = size
        return cls(index, size, np.zeros(1))

    def holding(self, which: Array, theta: Array) -> "Layout":
        """With some parameters made fixed values."""
        order = np.argsort(which, kind="stable")
        places = np.append(order.argsort(), np.arange(self.size, self.end))
        index = {v: places[cells] for v, cells in self.index.items()}
        return Layout(index, int(np.count_nonzero(~which)), np.append(theta[which], self.fixed))

    def spread(self, theta: Array, variables: Iterable[Variable], change: bool = False) -> Values:
        """The variables' values, or their changes, in which the fixed cells have no part."""
        full = side_by_side([theta, self.fixed * (not change)])
        return {v: full.take(self.index[v], axis=-1) for v in variables}

    def collect(self, cells: Values, batch: tuple[int, ...] = ()) -> Array:
        """For each parameter, the sum over its cells: the transpose of `spread`."""
        if not (variables := [v for v in cells if isinstance(v, Variable)]):
            return np.zeros((*batch, self.size))
        parts = cells_of([cells[v] for v in variables])
        return scatter_add(parts, self.places(variables), self.end)[..., : self.size]

    @property
    def end(self) -> int:
        return self.size + len(self.fixed)

    def places(self, variables: Iterable[Variable]) -> Array:
        return np.concatenate([_NOWHERE, *map(self.index.__getitem__, variables)], axis=None)

    def count(self, variables: Iterable[Variable]) -> Array:
        """For each parameter, its number of cells in these variables."""
        return np.bincount(self.places(set(variables)), minlength=self.size)[: self.size]

    def has(self, variables: Iterable[Variable]) -> Array:
        """Which parameters belong to these variables."""
        has = np.zeros(self.end, bool)
        for variable in variables:
            has[self.index[variable]] = True
        return has[: self.size]

    def read(self, values: Values) -> tuple[Array, Array]:
        """The parameters nearest to some variables' values, and which parameters those have."""
        total = self.count(v for v in values if isinstance(v, Variable))
        return self.collect(values) / np.maximum(total, 1), total > 0


class Function:
    """Some expressions, with all their elements in one vector.

    A matrix that is only an arrangement of unknowns and numbers is read straight from theta, and
    so are several such outputs in a row.
    """

    def __init__(self, layout: Layout, outputs: Sequence[Expr]) -> None:
        self.layout, self.outputs = layout, outputs
        self.variables: list[Variable] = []
        index, self._fixed = self._arrangements()
        pieces: list[Expr] = []
        for arranged, run in groupby(outputs, index.__contains__):
            if len(some := list(run)) > 1 and arranged:
                places = np.concatenate([index[x] for x in some], axis=None)[:, None]
                some = [Expr((len(places),))]
                index[some[0]] = places
            pieces += some
        self.program = Program(pieces, index)
        self._inputs = [(node, index[node]) for node in self.program.inputs]
        self._places = np.concatenate([_NOWHERE, *(x for _, x in self._inputs)], axis=None)
        self._has_fixed = any_of(self._places >= layout.size)
        ends = [0, *accumulate(piece.size for piece in pieces)]
        self.size, self._unchanged = ends[-1], np.zeros(len(self._fixed))
        self._pieces = list(zip(pieces, map(slice, ends, ends[1:]), strict=True))
        self._along_axes: dict[tuple[bytes, int], tuple[Array, Values]] = {}

    def _arrangements(self) -> tuple[dict[Expr, Array], Array]:
        index: dict[Expr, Array] = {}
        fixed, end = [self.layout.fixed], self.layout.end
        for node in in_order(self.outputs, self.layout.index):
            if node in self.layout.index or isinstance(node, Variable):
                self.variables.append(variable := cast(Variable, node))
                index[node] = self.layout.index[variable]
            elif isinstance(node.op, ARRANGING) and all(
                arg in index or isinstance(arg, Constant) for arg in node.args
            ):
                places = []
                for arg in node.args:
                    if isinstance(arg, Constant):
                        fixed.append(arg.value.ravel())
                        places.append(np.arange(end, end := end + arg.size)[:, None])
                    else:
                        places.append(index[arg])
                index[node] = node.op.value(*places)
        return index, np.concatenate(fixed)

    def _spread(self, theta: Array, fixed: Array) -> Values:
        take = (side_by_side([theta, fixed]) if self._has_fixed else theta).take
        return {node: take(places, -1) for node, places in self._inputs}

    def evaluate(self, theta: Array) -> Values:
        return self.program.evaluate(self._spread(theta, self._fixed))

    def __call__(self, theta: Array) -> Array:
        return self.joined(self.evaluate(theta), theta)

    def joined(self, values: Values, like: Array) -> Array:
        parts = [values[x] if x in values else np.zeros(x.stored) for x, _ in self._pieces]
        return cells_of(parts, like.shape[:-1])

    def parts(self, joined: Array) -> list[Array]:
        """Each output's elements, in its shape."""
        ends = accumulate(output.size for output in self.outputs)
        pairs = zip(self.outputs, ends, strict=True)
        return [joined[end - output.size : end].reshape(output.shape) for output, end in pairs]

    def forward(self, values: Values, directions: Array, sizes: bool = False) -> Array:
        """The change in the outputs along each direction."""
        changes = self._spread(directions, self._unchanged)
        return self.joined(self.program.forward(values, changes, sizes), directions)

    def reverse(self, values: Values, weights: Array, sizes: bool = False) -> Array:
        """The gradient of the weighted sum of the outputs."""
        seeds: Values = {}
        batch, size = weights.shape[:-1], self.layout.size
        for piece, part in self._pieces:
            seed = weights[..., part].reshape(batch + piece.stored)
            seeds[piece] = seeds[piece] + seed if piece in seeds else seed
        gradients = self.program.reverse(values, seeds, sizes)
        cells = cells_of(list(map(gradients.__getitem__, self.program.inputs)), batch)
        return scatter_add(cells, self._places, size + len(self._fixed))[..., :size]

    def slopes(self, values: Values, batch: tuple[int, ...], which: Array) -> Array:
        """batch x parameters x outputs: the derivatives in some parameters."""
        key = which.tobytes(), len(batch)
        if (known := self._along_axes.get(key)) is None:
            self._require_room(count := int(np.count_nonzero(which)))
            directions = axes(which).reshape(count, *[1] * len(batch), len(which))
            known = directions, self._spread(directions, self._unchanged)
            if self.program.linear:  # then every change is the same at every point
                known = directions, self.program.forward(values, known[1])
            if count * self._widest <= _KEPT:
                self._along_axes[key] = known
        directions, changes = known
        if not self.program.linear:
            changes = self.program.forward(values, changes.copy())
        return _behind(self.joined(changes, directions), batch)

    def jacobian(self, values: Values, batch: tuple[int, ...] = ()) -> Array:
        """batch x outputs x parameters, from whichever side is the smaller."""
        size, rows = self.layout.size, self.size
        if rows >= size:
            return self.slopes(values, batch, np.ones(size, bool)).mT
        self._require_room(rows)
        return _behind(
            self.reverse(values, np.eye(rows).reshape(rows, *[1] * len(batch), rows)), batch
        )

    @cached_property
    def _widest(self) -> int:
        return max(self.size, self.layout.size, *(node.size for node in self.program.steps))

    def _require_room(self, directions: int) -> None:
        limits.require(directions * self._widest, limits.DERIVATIVES, "derivatives")

    def curvature(self, theta: Array, weights: Array, directions: Array) -> Array:
        """The Hessian of the weighted sum of the outputs, times each direction.

        The imaginary part of an analytic gradient is its derivative, exact to rounding.
        """
        if self.program.linear:
            return np.zeros(directions.shape)
        values = self.evaluate(theta + _IMAGINARY * 1j * directions)
        weights = weights + np.zeros((*directions.shape[:-1], 1))
        return self.reverse(values, weights).imag / _IMAGINARY


def _behind(changes: Array, batch: tuple[int, ...]) -> Array:
    """With the axis of directions moved behind that of the batch, if there is one."""
    if not batch:
        return changes
    if changes.shape[1:-1] != batch:
        changes = np.broadcast_to(changes, (len(changes), *batch, changes.shape[-1]))
    return changes.swapaxes(0, 1)
