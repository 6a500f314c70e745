"""The normal form of an equation: a sum of terms weight * factor * atom that must be zero."""

from collections.abc import Iterable
from math import prod
from typing import NamedTuple

import numpy as np

from covdsl.algebra import operations as ops
from covdsl.algebra.build import broadcast, select, weighted_sum
from covdsl.algebra.expression import Constant, Expr, Variable
from covdsl.arrays import CANCELLED

_MOST_STEPS = 5_000  # shared sums could double at each level, so expansion stops here


class Term(NamedTuple):
    weight: float
    factor: Expr | None  # a scalar that is not constant
    atom: Expr

    @property
    def coefficient(self) -> Expr:
        return Constant(self.weight) if self.factor is None else self.weight * self.factor


def terms_of(parts: Iterable[tuple[float, Expr]]) -> list[Term]:
    """A weighted sum, with sums opened and scalars taken out of vectors and matrices."""
    waiting = [Term(weight, None, part) for weight, part in parts][::-1]
    weights: dict[tuple[Expr | None, Expr], list[float]] = {}
    constants: list[tuple[float, Constant]] = []
    steps = 0
    while waiting:
        weight, factor, atom = term = waiting.pop()
        steps += 1
        if opened := steps < _MOST_STEPS and _opened(term):
            waiting += reversed(opened)
        elif factor is None and isinstance(atom, Constant):
            constants.append((weight, atom))
        else:
            weights.setdefault((factor, atom), []).append(weight)
    terms = [
        Term(sum(some), *key)
        for key, some in weights.items()
        if not abs(sum(some)) <= CANCELLED * max(map(abs, some))  # as in 0.1*3*a - 0.3*a
    ]
    if not constants or not np.count_nonzero(constant := sum(w * x.value for w, x in constants)):
        return terms
    shape = max([(), *(x.shape for _, x in constants)], key=prod)
    return [*terms, Term(1.0, None, Constant(constant, shape))]


def _opened(term: Term) -> list[Term]:
    weight, factor, atom = term
    if not atom.op:
        return []
    if isinstance(atom.op, ops.Sum):
        return [
            Term(weight * w, factor, x) for w, x in zip(atom.op.weights, atom.args, strict=True)
        ]
    if isinstance(atom.op, ops.Select) and _adds_unknowns(whole := atom.args[0]):
        # As in (mu2 - mu1)[1:3], whose cells can then be solved for.
        cells = atom.op.positions.reshape(atom.shape)
        return [
            Term(w, f, select(broadcast(x, whole.shape), cells))
            for w, f, x in _opened(Term(weight, factor, whole))
        ]
    if isinstance(atom.op, (ops.Multiply, ops.Divide)) and atom.shape:
        inner, scalar = atom.args
        if isinstance(atom.op, ops.Multiply) and scalar.shape:
            scalar, inner = inner, scalar
        if not scalar.shape:
            scalar = 1 / scalar if isinstance(atom.op, ops.Divide) else scalar
            if isinstance(scalar, Constant):
                return [Term(weight * float(scalar.value[0, 0]), factor, inner)]
            return [Term(weight, scalar if factor is None else factor * scalar, inner)]
    return []


def _adds_unknowns(node: Expr) -> bool:
    """Whether it is a sum that may have a whole unknown as one of its terms."""
    plain = (isinstance(x, Variable) or isinstance(x.op, ops.Sum) for x in node.args)
    return isinstance(node.op, ops.Sum) and any(plain)


def total(terms: Iterable[Term], times: float = 1.0) -> Expr:
    return weighted_sum([(times * w, x if f is None else f * x) for w, f, x in terms])


def coefficient(terms: Iterable[Term]) -> Expr:
    """The sum of the terms without their atoms."""
    return weighted_sum([(1.0, term.coefficient) for term in terms])


def parts_of_terms(terms: Iterable[Term]) -> list[Expr]:
    return [x for term in terms for x in (term.factor, term.atom) if x is not None]
