"""Which unknowns some expressions are linear in."""

from collections.abc import Iterable, Sequence

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Expr, Variable


class Linearity:
    """Read off the graph: two unknowns interact if some operation is not linear in the pair.

    A set of unknowns is kept as the bits of an integer.
    """

    def __init__(self, nodes: Sequence[Expr]) -> None:
        """The nodes are those of the expressions, each after its arguments."""
        self._bit: dict[Expr, int] = {}
        self._products: list[tuple[int, int]] = []
        below: dict[Expr, int] = {}
        for node in nodes:
            if not node.op:
                below[node] = 0
                if isinstance(node, Variable):
                    below[node] = self._bit[node] = 1 << len(self._bit)
                continue
            parts = list(map(below.__getitem__, node.args))
            below[node] = everything = _union(parts)
            if isinstance(node.op, (ops.Multiply, ops.MatMul)):
                self._products.append((parts[0], parts[1]))
            elif isinstance(node.op, (ops.Divide, ops.Covariance)):
                self._products.append((everything, parts[1]))
            elif not node.op.linear:
                self._products.append((everything, everything))
        self._products = [pair for pair in set(self._products) if all(pair)]

    def jointly_linear(self, candidates: Iterable[Variable]) -> list[Variable]:
        """As many as can be taken in turn, such that the outputs are linear given the rest."""
        chosen, bits = [], 0
        for unknown in candidates:
            trial = bits | self._bit.get(unknown, 0)
            if not any(trial & left and trial & right for left, right in self._products):
                chosen.append(unknown)
                bits = trial
        return chosen

    def additive(self, candidates: Iterable[Variable]) -> list[Variable]:
        """Those whose slopes are constants."""
        interacting = _union(side for pair in self._products for side in pair)
        return [v for v in candidates if not interacting & self._bit.get(v, 0)]


def _union(sets: Iterable[int]) -> int:
    union = 0
    for bits in sets:
        union |= bits
    return union
