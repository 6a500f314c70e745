"""Which unknowns some expressions are linear in."""

from collections.abc import Iterable, Iterator, Sequence

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Expr, Variable


class Linearity:
    """Read off the graph: two unknowns interact if some operation is not linear in the pair.

    A set of unknowns is kept as the bits of an integer.
    """

    def __init__(self, nodes: Sequence[Expr]) -> None:
        """The nodes are those of the expressions, each after its arguments."""
        self._bit: dict[Expr, int] = {}
        products: list[tuple[int, int]] = []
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
                products.append((parts[0], parts[1]))
            elif isinstance(node.op, (ops.Divide, ops.Covariance)):
                products.append((everything, parts[1]))
            elif not node.op.linear:
                products.append((everything, everything))
        self._partners: dict[int, int] = {}  # for each unknown, those that it interacts with
        for left, right in filter(all, set(products)):
            for side, other in (left, right), (right, left):
                for bit in _members(side):
                    self._partners[bit] = self._partners.get(bit, 0) | other

    def jointly_linear(self, candidates: Iterable[Variable]) -> list[Variable]:
        """As many as can be taken in turn, such that the outputs are linear given the rest."""
        chosen, bits = [], 0
        for unknown in candidates:
            bit = self._bit.get(unknown, 0)
            if not self._partners.get(bit, 0) & (bits | bit):
                chosen.append(unknown)
                bits |= bit
        return chosen

    def additive(self, candidates: Iterable[Variable]) -> list[Variable]:
        """Those whose slopes are constants."""
        return [v for v in candidates if self._bit.get(v) not in self._partners]


def _members(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits)
        bits ^= lowest


def _union(sets: Iterable[int]) -> int:
    union = 0
    for bits in sets:
        union |= bits
    return union
