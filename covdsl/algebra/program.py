"""Values and exact derivatives of expressions, by one pass along the graph or back."""

from collections.abc import Container, Sequence
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Applied, Constant, Expr, in_order
from covdsl.arrays import Array

Values: TypeAlias = dict[Expr, Array]


class Program:
    """The operations that compute some outputs, in order, from variables or the `given` nodes.

    With `sizes`, a derivative is the sum of the sizes of its terms. That shows what counts as zero.
    """

    def __init__(self, outputs: Sequence[Expr], given: Container[Expr] = ()) -> None:
        nodes = in_order(outputs, given)
        self.steps = [n for n in nodes if isinstance(n, Applied) and n not in given]
        self.constants: Values = {n: n.value for n in nodes if isinstance(n, Constant)}
        computed = {*self.steps, *self.constants}
        self.inputs = [node for node in nodes if node not in computed]
        self.linear = all(map(is_linear, self.steps))
        # For each step, what fetches its arguments x and then its value y, and those that vary.
        self._passes = [
            (
                node,
                itemgetter(*node.args, node),
                [(j, arg) for j, arg in enumerate(node.args) if arg not in self.constants],
            )
            for node in self.steps
        ]

    def evaluate(self, inputs: Values) -> Values:
        values = self.constants | inputs
        fetch = values.__getitem__
        for node in self.steps:
            values[node] = node.op.value(*map(fetch, node.args))
        return values

    def forward(self, values: Values, changes: Values, sizes: bool = False) -> Values:
        """Adds the change in every node to those given for inputs. An absent one is zero."""
        for node, fetch, varying in self._passes:
            if isinstance(node.op, ops.Stack):  # in one piece, however many its parts
                parts = (changes[x] if x in changes else np.zeros(x.stored) for x in node.args)
                changes[node] = node.op.value(*parts)
                continue
            (*x, y), total = fetch(values), None
            rule = node.op.forward_size if sizes else node.op.forward
            for j, arg in varying:
                if (change := changes.get(arg)) is not None:
                    term = rule(j, change, x, y)
                    total = term if total is None else total + term
            if total is not None:
                full = total.shape[-2:] == node.stored
                changes[node] = total if full else total * np.ones(node.stored)
        return changes

    def reverse(self, values: Values, gradients: Values, sizes: bool = False) -> Values:
        """Adds the gradient in every node to those given for outputs."""
        for node, fetch, varying in reversed(self._passes):
            if (gradient := gradients.get(node)) is None:
                continue
            *x, y = fetch(values)
            rule = node.op.reverse_size if sizes else node.op.reverse
            for j, arg in varying:
                term = rule(j, gradient, x, y)
                if term.shape[-2:] != arg.stored:
                    term = np.add.reduce(term, (-2, -1), keepdims=True)
                gradients[arg] = gradients[arg] + term if arg in gradients else term
        return gradients


def is_linear(node: Applied) -> bool:
    """Whether a node is linear in those of its arguments that vary."""
    if node.op.linear:
        return True
    constant = [isinstance(arg, Constant) for arg in node.args]
    if isinstance(node.op, ops.Divide):
        return constant[1]
    return isinstance(node.op, (ops.Multiply, ops.MatMul)) and any(constant)
