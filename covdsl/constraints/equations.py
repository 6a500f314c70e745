"""Equations between expressions, and the independent parts into which they fall."""

from collections.abc import Sequence

import numpy as np

from covdsl.algebra.expression import Expr, Variable, variables
from covdsl.arrays import Array, connected
from covdsl.records import record
from covdsl.syntax.tree import Node


@record
class Equation:
    """left = right, or left <= right, element by element.

    An `intrinsic` one is part of a structure's meaning. `cells` are the elements that are not
    trivial or repeated, where that is known and is not all of them.
    """

    left: Expr
    right: Expr
    statement: Node | None = None
    intrinsic: bool = False
    is_inequality: bool = False
    text: str = ""  # of an inequality, for saying that it binds
    cells: Array | None = None


@record
class Part:
    """Some statements and their unknowns, which no other statement has."""

    statements: tuple[Node, ...]
    unknowns: tuple[Variable, ...]

    @property
    def restricts_moments(self) -> bool:
        return any(unknown.is_moment for unknown in self.unknowns)

    def groups(self, role: str) -> tuple[int, ...]:
        """The groups whose "mu" or "sigma" takes part."""
        return tuple(
            sorted(v.group for v in self.unknowns if v.role == role and v.group is not None)
        )


def sides_of(equations: Sequence[Equation]) -> list[Expr]:
    return [side for equation in equations for side in (equation.left, equation.right)]


def parts_of(equations: Sequence[Equation]) -> list[Part]:
    first_use: dict[Variable, int] = {}
    links = [
        (i, first_use.setdefault(unknown, i))
        for i, equation in enumerate(equations)
        for unknown in variables(equation.left, equation.right)
    ]
    root = connected(len(equations), *np.array(links, int).reshape(-1, 2).T).tolist()
    statements: dict[int, dict[int, Node]] = {i: {} for i in root}
    unknowns: dict[int, list[Variable]] = {i: [] for i in root}
    for i, equation in zip(root, equations, strict=True):
        if equation.statement:
            statements[i][id(equation.statement)] = equation.statement
    for unknown, i in first_use.items():
        unknowns[root[i]].append(unknown)
    return [Part(tuple(statements[i].values()), tuple(unknowns[i])) for i in statements]
