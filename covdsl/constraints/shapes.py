"""The shape of a name that is not declared, but is equated to a vector or a matrix.

It is a scalar, repeated to fit, as in `mu = m`. It takes the shape of the other side where it is
also used as a vector or a matrix, where no scalar could satisfy the equation, or where it stands
left of a matrix that is computed from the user's own names.
"""

from collections.abc import Iterable

import numpy as np

from covdsl.algebra.expression import Constant, Expr, Variable, variables
from covdsl.algebra.functions import is_positive_definite
from covdsl.arrays import Array, seeded
from covdsl.constraints.substitution import Substitution, random_value
from covdsl.syntax import tree
from covdsl.syntax.tree import Node

_OF_MATRICES = {"t", "inv", "solve", "det", "tr", "cor", "cbind", "rbind"}


def used_as_arrays(statements: Iterable[Node]) -> set[str]:
    """The names that stand in %*% or %x%, in a function of matrices, or before an index."""
    found: list[Node] = []
    for node in [x for statement in statements for x in statement.walk() if x.children]:
        if isinstance(node, tree.Index):
            found.append(node.target)
        elif (isinstance(node, tree.Call) and node.function.name in _OF_MATRICES) or (
            isinstance(node, tree.Chain) and {"%*%", "%x%"} & {*node.operators}
        ):
            found += node.items
    for node in found:  # the list grows, for B in inv(I - B)
        if isinstance(node, tree.Chain) and {*node.operators} <= {"+", "-"}:
            found += node.items
    return {node.name for node in found if isinstance(node, tree.Name)}


def defines_matrix(node: Node, x: Expr) -> bool:
    """Whether a right side computes a matrix from the user's own names, as w %*% t(w) does."""
    computed = not isinstance(node, tree.Name | tree.Index)
    return computed and x.stored[1] > 1 and not any(v.is_moment for v in variables(x))


def cannot_be_constant(x: Expr) -> bool:
    """Whether the cells of an expression cannot all be one number."""
    if is_positive_definite(x):
        return True
    first, second = (_at_random(x, seed) for seed in (1, 2))
    fixed = first[first == second]
    # The zeros of a matrix such as diag([a, b]) would leave nothing of it.
    return len(np.unique(fixed)) > 1 or (x.stored[1] > 1 and 0 < len(fixed) < x.size)


def _at_random(x: Expr, seed: int) -> Array:
    random, fixed = seeded(seed), Substitution()
    fixed.definitions = {v: _constant(v, random) for v in variables(x)}
    return fixed.at_random(fixed.resolved([x])[0])


def _constant(unknown: Variable, random: np.random.Generator) -> Expr:
    return Constant(random_value(unknown, random), unknown.shape)


def is_spelt_out(x: Expr) -> bool:
    """Whether it is made of scalars and numbers alone, and so was probably meant to be named."""
    return all(not v.shape for v in variables(x))
