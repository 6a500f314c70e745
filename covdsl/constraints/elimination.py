"""Solving what the equations give explicitly, so that few or none are left as constraints.

Unknowns are substituted, whole (`Sigma2 = c*Sigma1`) or block by block. A matrix whose correlations
or inverse are restricted is rewritten in terms of them. Of a product that must be zero, one factor
is taken. Equations between single cells are left to `sharing`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from covdsl.algebra import operations as ops
from covdsl.algebra.build import broadcast
from covdsl.algebra.expression import Constant, Expr, Variable, apply, variables
from covdsl.algebra.functions import diag
from covdsl.arrays import any_of
from covdsl.constraints import blocks, branches
from covdsl.constraints.equations import Equation
from covdsl.constraints.rewriting import (
    cleared,
    fixed_scalar,
    is_covariance,
    logged,
    masked,
    multiplied,
)
from covdsl.constraints.sharing import is_sharing, selected
from covdsl.constraints.substitution import Substitution, has_pattern, in_pattern
from covdsl.constraints.terms import Term, coefficient, parts_of_terms, terms_of, total
from covdsl.errors import Infeasible

Rule = Callable[[Equation, list[Term]], list[Equation] | None]


class Elimination(Substitution):
    """Each rule takes an equation and returns those that replace it, or None if it cannot help.

    `choices` says which factor to take at each product in turn, and the first is taken after
    that. `alternatives` records how many each had. Inequalities are only substituted into.
    """

    def __init__(self, equations: Sequence[Equation], choices: Sequence[int] = ()) -> None:
        super().__init__()
        self.alternatives: list[int] = []
        self.remaining: list[tuple[Equation, list[Term]]] = []
        self._choices, self._tried = choices, set[Equation]()
        self._known_terms: dict[Equation, tuple[list[Variable], list[Term]]] = {}
        self._inequalities = [eq for eq in equations if eq.is_inequality]
        written = [eq for eq in equations if not eq.is_inequality]
        pending = [self._cancelled(eq, self.terms(eq)) or [eq] for eq in written]
        self._pending = sorted((eq for (eq,) in pending), key=lambda eq: -_size(eq))

    def run(self) -> None:
        rules: list[Rule] = [self._explicit, logged, self._private, self._product, self._chart]
        rules += [self._scaled, self._block, self._patterned, self._determined]
        while self._pending and self._note_sharing():
            only_sharing = all(is_sharing(self.terms(eq)) for eq in self._pending)
            if not any(map(self._sweep, rules[:1] if only_sharing else rules)):
                break
        self.remaining = [(eq, terms) for eq in self._pending if (terms := self.terms(eq))]

    def _note_sharing(self) -> bool:
        """Note the cells that are shared. Whether any equation is left that a rule could take."""
        self._shared: dict[Expr, list[Expr]] = {}
        self._uses: Counter[Variable] | None = None
        open_ = False
        for terms in map(self.terms, self._pending):
            shares = is_sharing(terms)
            open_ |= not shares or not any(term.atom.op for term in terms)
            for term in terms if shares else ():
                self._shared.setdefault(selected(term.atom), []).append(term.atom)
        return open_

    def _sweep(self, rule: Rule) -> bool:
        pending, helped = [], False
        for equation in self._pending:
            made = rule(equation, terms) if (terms := self.terms(equation)) else []
            pending += [equation] if made is None else made
            helped |= made is not None
        self._pending = pending
        return helped

    def terms(self, equation: Equation) -> list[Term]:
        known = self._known_terms.get(equation)
        if known is None or not self.definitions.keys().isdisjoint(known[0]):
            left, right = self.resolved([equation.left, equation.right])
            known = variables(left, right), terms_of([(1.0, left), (-1.0, right)])
            self._known_terms[equation] = known
        return known[1]

    def _explicit(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """Solve for an unknown that has no pattern to lose."""
        sharing = is_sharing(terms)
        for simplify in () if sharing else (self._cancelled, cleared, multiplied, masked):
            if simpler := simplify(equation, terms):
                return simpler
        # Two names for one thing become one, but groups keep their own, which starts are read from.
        alike = all(not t.atom.op and t.atom.shape == terms[0].atom.shape for t in terms)
        moments = sum(isinstance(t.atom, Variable) and t.atom.is_moment for t in terms)
        if sharing:
            if alike and not terms[0].atom.shape:
                return self._solve(equation, terms, lambda unknown, _: True)
            renames = alike and moments == 1 and len(terms) == 2
            if not renames:
                return None
            return self._solve(equation, terms, lambda v, _: v.role == "free" and _is_plain(v))
        # A common matrix gives way to a group's own, whose dimension needs no numerical rank.
        multiple = len(terms) == 2 and any(is_covariance(term.atom) for term in terms)

        def suits(unknown: Variable, constant: bool) -> bool:
            common = multiple and not unknown.is_moment and unknown not in self._shared
            return _is_plain(unknown) and (constant or common)

        return self._solve(equation, terms, suits)

    def _patterned(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        if is_sharing(terms):
            return None
        return self._solve(equation, terms, lambda _, constant: constant)

    def _scaled(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """Divide by a scalar, which cannot be zero where it multiplies a covariance matrix."""
        if is_sharing(terms):
            return None
        return self._solve(equation, terms, lambda unknown, _: unknown.role == "sigma")

    def _solve(
        self, equation: Equation, terms: list[Term], suits: Callable[[Variable, bool], bool]
    ) -> list[Equation] | None:
        whole = [t.atom for t in terms if isinstance(t.atom, Variable)]
        size = max(term.atom.size for term in terms)
        # Free names go first and the first group last, so that the moments stay as parameters.
        for unknown in sorted(whole, key=lambda v: (v.is_moment, -(v.group or 0))):
            if unknown.size != size or (size == 1 and _size(equation) > 1 and unknown.shape):
                continue
            own = [term for term in terms if term.atom is unknown]
            rest = [term for term in terms if term.atom is not unknown]
            constant = len(own) == 1 and own[0].factor is None
            factors = [term.factor for term in own if term.factor]
            if not suits(unknown, constant) or unknown in variables(
                *factors, *parts_of_terms(rest)
            ):
                continue
            value = total(rest, -1 / own[0].weight) if constant else total(rest) / -coefficient(own)
            self.definitions[unknown] = value = broadcast(value, unknown.shape)
            if all(self._has_pattern(unknown, term.atom) for term in rest):
                return []
            self.definitions[unknown] = in_pattern(value, unknown.cells)
            return [replace(equation, left=value, right=self.definitions[unknown])]
        return None

    def _has_pattern(self, unknown: Variable, atom: Expr) -> bool:
        if unknown.count == unknown.size or getattr(atom, "cells", None) is unknown.cells:
            return True
        return has_pattern(self.at_random(atom), unknown.cells)

    def _block(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        if is_sharing(terms) or not (term := blocks.solvable_term(terms, self._shared)):
            return None
        unknown = selected(term.atom)
        left = blocks.define_block(self, equation, terms, term)
        for pick in self.resolved(self._shared.pop(unknown, [])):
            self._shared.setdefault(selected(pick), []).append(pick)
        return left

    def _private(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """Drop an equation that names of its own can always satisfy."""
        if is_sharing(terms) or equation.intrinsic or equation in self._tried:
            return None
        if self._uses is None:
            everything = map(self.terms, [*self._pending, *self._inequalities])
            moments = [v for v in self.definitions if isinstance(v, Variable) and v.is_moment]
            parts: list[Sequence[Expr]] = [*map(parts_of_terms, everything), moments]
            self._uses = Counter(v for some in parts for v in variables(*self.resolved(some)))
        own = variables(*parts_of_terms(terms))
        private = [v for v in own if self._uses[v] == 1 and not v.is_moment]
        if not private or not branches.may_be_satisfiable(terms, private):
            return None
        self._tried.add(equation)
        if blocks.solvable_term(terms, {}):
            return None
        if (values := branches.private_solution(total(terms), private)) is None:
            return None
        self.definitions.update(values)
        return []

    def _determined(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """diag(v*rho^lags) = 1 says only that v = 1."""
        if is_sharing(terms) or not (found := fixed_scalar(total(terms))):
            return None
        self.definitions[found[0]] = Constant(found[1])
        return []

    def _product(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        if is_sharing(terms) or equation.intrinsic:
            return None
        if products := branches.separate_products(terms):
            return [replace(equation, left=x, right=Constant(0.0)) for x in products]
        if isinstance(terms[0].atom, Constant) and not terms[0].factor:
            return None
        if (factors := branches.factors(terms)) is None:
            return None
        if not factors:
            raise Infeasible("it sets to zero what cannot be zero")
        choice = 0
        if len(factors) > 1:
            choice = (*self._choices[len(self.alternatives) :], 0)[0]
            self.alternatives.append(len(factors))
        return [replace(equation, left=factors[choice], right=Constant(0.0))]

    def _cancelled(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """Sigma1 = c1*Sigma1 says that c1 = 1."""
        if len(terms) < 2 or len({term.atom for term in terms}) > 1:
            return None
        atom = terms[0].atom
        if isinstance(atom, Variable) and atom.is_moment and any(term.factor for term in terms):
            return [replace(equation, left=coefficient(terms), right=Constant(0.0))]
        return None

    def _chart(self, equation: Equation, terms: list[Term]) -> list[Equation] | None:
        """Take cor(Sigma) or inv(Sigma) as the unknown in place of Sigma."""
        for term in terms:
            node = selected(term.atom)
            sigma = node.args[0] if isinstance(node.op, ops.Correlation | ops.Inverse) else None
            if not isinstance(sigma, Variable) or sigma.role != "sigma":
                continue
            if isinstance(node.op, ops.Inverse):
                precision = Variable(f"inv({sigma})", sigma.shape, sigma.cells, "inv", sigma.group)
                self.definitions[sigma] = apply(ops.Inverse(), (precision,), sigma.shape)
                return [equation]
            cor = Variable(f"cor({sigma})", sigma.shape, sigma.cells, "cor", sigma.group)
            log_sd = Variable(f"log(sd({sigma}))", sigma.shape[:1], None, "log_sd", sigma.group)
            self.definitions[sigma] = apply(ops.Covariance(), (cor, log_sd), sigma.shape)
            return [
                equation,
                replace(equation, left=diag(cor), right=Constant(1.0), intrinsic=True),
            ]
        return None


def _size(equation: Equation) -> int:
    return max(equation.left.size, equation.right.size)


def _is_plain(unknown: Variable) -> bool:
    """Unrestricted, or no more than symmetric."""
    rows, columns = unknown.stored
    if unknown.role == "orthogonal" or any_of(unknown.cells < 0):
        return False
    return unknown.count == unknown.size or (
        rows == columns and 2 * unknown.count == rows * (rows + 1)
    )
