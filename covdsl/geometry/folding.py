"""The linear operations at the end of some expressions, done as one product with a matrix.

In a small model each call of numpy costs more than its arithmetic. Z G Z' + v I in four groups is
a dozen calls for each value or derivative, and folded it is one.
"""

from collections.abc import Sequence
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np

from covdsl.algebra.expression import Applied, Expr, Variable, in_order
from covdsl.algebra.operations import Arguments, Operation
from covdsl.algebra.program import is_linear
from covdsl.arrays import CANCELLED, Array, all_of, any_of, cells_of, every, flat, identity
from covdsl.geometry.function import ARRANGING, Function, Layout

_FEWEST = 4  # operations: fewer do not repay finding the matrix
_PER_OPERATION, _LARGEST = 3_000, 50_000  # elements of the matrix, within which it is the quicker


class Affine(Operation):
    """Linear outputs, as the arguments' cells in a row times a matrix, plus an origin.

    The last argument is theta. The others are taken as further parameters, before it. `slopes`
    has the matrix's rows for each, and `sizes` the same with no terms cancelled.
    """

    linear = True

    def __init__(self, layout: Layout, outputs: Sequence[Expr], arguments: list[Expr]) -> None:
        starts = [0, *accumulate(node.size for node in arguments)]
        index: dict[Any, Array] = {v: places + starts[-2] for v, places in layout.index.items()}
        for node, start in zip(arguments[:-1], starts, strict=False):
            index[node] = np.arange(start, start + node.size).reshape(node.stored)
        function = Function(Layout(index, starts[-1], layout.fixed), outputs)
        values = function.evaluate(zeros := np.zeros(starts[-1]))
        matrix, sizes = (function.forward(values, identity(len(zeros)), x) for x in (False, True))
        # A large argument would magnify a slope that is only rounding.
        matrix = np.where(abs(matrix) <= CANCELLED * sizes, 0.0, matrix)
        self.slopes, self.sizes = ([x[i:j] for i, j in pairwise(starts)] for x in (matrix, sizes))
        # Each distinct column is used once, so that equal cells are equal to the last digit.
        columns = np.concatenate([matrix, function.joined(values, zeros)[None]]).T.copy()
        keys = columns.view(f"V{columns[0].nbytes}").ravel().tolist()
        number = dict(zip(dict.fromkeys(keys), count(), strict=False))
        distinct = np.frombuffer(b"".join(number)).reshape(len(number), -1)
        self._matrix, self._origin = distinct[:, :-1].T.copy(), distinct[:, -1].copy()
        self._places = np.fromiter(map(number.get, keys), int)[:, None]
        # A cell that is left out may have no value, as on the diagonal of 1/D.
        left_out = every(matrix[: starts[-2]] == 0)
        self.is_sound = all_of(np.isfinite(distinct)) and not any_of(left_out)

    def value(self, *x: Array) -> Array:
        return (cells_of(x) @ self._matrix + self._origin).take(self._places, -1)

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return (flat(d) @ self.slopes[j])[..., None]

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return (g[..., 0] @ self.slopes[j].T).reshape(g.shape[:-2] + x[j].shape[-2:])

    def forward_size(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return (flat(d) @ self.sizes[j])[..., None]

    def reverse_size(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return (g[..., 0] @ self.sizes[j].T).reshape(g.shape[:-2] + x[j].shape[-2:])


def folded(layout: Layout, outputs: Sequence[Expr]) -> Function:
    """The outputs as a function. If it is folded, one that has no value spoils the others."""
    curved = {x for x in in_order(outputs) if isinstance(x, Applied) and not is_linear(x)}
    above = in_order(outputs, curved)
    saved = sum(bool(x.op) and x not in curved and not isinstance(x.op, ARRANGING) for x in above)
    arguments = [*filter(curved.__contains__, above), theta := Variable("theta", (layout.size,))]
    size = sum(output.size for output in outputs)
    elements = sum(node.size for node in arguments) * size
    worth = saved >= _FEWEST and 0 < elements <= min(_PER_OPERATION * saved, _LARGEST)
    if not worth or not (affine := Affine(layout, outputs, arguments)).is_sound:
        return Function(layout, outputs)
    whole = Layout({**layout.index, theta: theta.cells}, layout.size, layout.fixed)
    return Function(whole, [Applied(affine, tuple(arguments), (size,))])
