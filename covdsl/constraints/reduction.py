"""From a system of equations to the smallest model that the compiler can find for it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from covdsl import limits
from covdsl.algebra.build import broadcast, positions, select
from covdsl.algebra.expression import Expr, variables
from covdsl.arrays import Array, every, seeded
from covdsl.constraints.elimination import Elimination
from covdsl.constraints.equations import Equation, sides_of
from covdsl.constraints.sharing import is_sharing, share
from covdsl.constraints.system import System
from covdsl.constraints.terms import total
from covdsl.errors import Infeasible
from covdsl.geometry.function import Function
from covdsl.geometry.model import Model
from covdsl.geometry.scales import Scales
from covdsl.optimise.points import draw
from covdsl.records import cached_property


class Reduction:
    """One branch of some `written` equations and inequalities.

    `model` has the `equations` that remain, one for each output of its constraints. `bounded` is
    the same with the `inequalities` too.
    """

    def __init__(
        self, system: System, written: Sequence[Equation], elimination: Elimination
    ) -> None:
        self.system, self.written, self.resolved = system, written, elimination.resolved
        moments, k = system.outputs, system.samples.k
        names = system.names.values() if set(system.equations) <= set(written) else ()
        roots = self.resolved([*moments.all, *names, *sides_of(written)])
        sharing = [terms for _, terms in elimination.remaining if is_sharing(terms)]
        layout = share(variables(*roots), sharing)
        beta = roots[2 * k] if moments.beta else None
        outputs = replace(moments, mu=roots[:k], sigma=roots[k : 2 * k], beta=beta)
        self.model = Model(layout, outputs)
        loose, cells = int(self.model.loose.sum()), self.model.moments.size
        limits.require(loose * max(loose, cells), limits.DERIVATIVES, "derivatives")
        left = [(eq, total(terms)) for eq, terms in elimination.remaining if not is_sharing(terms)]
        bounds = [(eq, total(elimination.terms(eq))) for eq in written if eq.is_inequality]
        self.equations, h = self._pruned(left)
        self.inequalities, limited = self._pruned(bounds)
        if h:
            self.model = self.model.under(h)
        self.bounded = self.model.under(h, limited) if limited else self.model

    def function(self, expressions: Sequence[Expr]) -> Function:
        """Expressions in the user's names, as a function of the model's parameters."""
        return Function(self.model.layout, self.resolved(expressions))

    @cached_property
    def scalars(self) -> dict[str, Expr]:
        """The free scalars, with c1, c2, ... side by side."""
        names = [name for name, value in self.system.names.items() if not value.shape]
        return {name: self.system.names[name] for name in in_families(names)}

    def _pruned(self, pairs: list[tuple[Equation, Expr]]) -> tuple[list[Equation], list[Expr]]:
        """Without the elements that always hold, or that mirror another."""
        if not pairs:
            return [], []
        model = self.model.under([h for _, h in pairs])
        # One point is off the structures' own conditions, which hold at the other.
        theta = draw(model, seeded(), 2).theta
        theta[1] *= seeded().uniform(0.5, 1.5, model.size)
        point = model.at(theta)
        noise = 100 * Scales(point, point.moments.sd).rounding
        equations, outputs, start = [], [], 0
        for equation, output in pairs:
            part = slice(start, start := start + output.size)
            value, zero = (x[:, part].reshape(2, *output.stored) for x in (point.h, noise))
            keep = _distinct(equation, value, zero)
            if keep.any():
                cells = positions(output).reshape(output.stored)[keep]
                outputs.append(output if keep.all() else select(output, cells))
                equations.append(equation if keep.all() else replace(equation, cells=cells))
        return equations, outputs


def _distinct(equation: Equation, value: Array, zero: Array) -> Array:
    """Which elements of h, given at two points, say something of their own."""
    keep = ~every(abs(value) <= zero, 0)
    if equation.is_inequality:
        constant = abs(value[0] - value[1]) <= zero.sum(axis=0)
        if (constant & (value[0] > zero[0])).any():
            raise Infeasible("it is false whatever the parameters are")
        keep = ~constant
    else:
        value = abs(value)
    if value.shape[1] == value.shape[2]:
        mirrored = (abs(value - value.mT) <= zero + zero.mT).all(axis=0)
        keep &= ~np.tril(mirrored & keep.T, -1)
    return keep


def element_of(equation: Equation, index: int) -> Equation:
    """The scalar equation that is one output of what is left of an equation or inequality."""
    shape = max(equation.left.shape, equation.right.shape, key=lambda x: (np.prod(x), len(x)))
    cell = np.array(index if equation.cells is None else equation.cells[index])
    left, right = (select(broadcast(x, shape), cell) for x in (equation.left, equation.right))
    return Equation(left, right, equation.statement)


def branches_of(system: System, written: Sequence[Equation]) -> Iterator[Reduction | Infeasible]:
    """One for each way in which the products that must be zero can be."""
    waiting: list[tuple[int, ...]] = [()]
    while waiting:
        choices = waiting.pop()
        elimination = Elimination(written, choices)
        try:
            elimination.run()
            yield Reduction(system, written, elimination)
        except Infeasible as cause:
            yield cause
        taken = (*choices, *[0] * len(elimination.alternatives))
        for depth in range(len(choices), len(elimination.alternatives)):
            waiting += [(*taken[:depth], i) for i in range(1, elimination.alternatives[depth])]


def in_families(names: Sequence[str]) -> list[str]:
    stems = [name.rstrip("0123456789") for name in names]
    rank = {stem: i for i, stem in reversed(list(enumerate(stems)))}
    ordered = sorted(
        zip(stems, names, strict=True), key=lambda pair: (rank[pair[0]], len(pair[1]), pair[1])
    )
    return [name for _, name in ordered]
