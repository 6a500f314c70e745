"""A hypothesis on given data, as equations between expressions in moments and free names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from covdsl import limits
from covdsl.algebra.build import conformed
from covdsl.algebra.expression import Constant, Expr, Variable
from covdsl.algebra.functions import Function
from covdsl.algebra.structures import Structure, Subject
from covdsl.arrays import all_of, symmetric_cells
from covdsl.constraints import mistakes, shapes
from covdsl.constraints.equations import Equation, Part, parts_of
from covdsl.constraints.hypothesis import LITERALS, Hypothesis, moment_name, names_in
from covdsl.constraints.lowering import IDENTITY, Lowered, Lowering, by_label, invoke
from covdsl.errors import CovdslError, located
from covdsl.geometry.model import Outputs
from covdsl.likelihood.samples import Samples
from covdsl.likelihood.statistics import Statistics
from covdsl.records import cached_property, record
from covdsl.syntax import tree
from covdsl.syntax.tree import Node
from covdsl.words import suggestion


@record
class Vocabulary:
    functions: Mapping[str, Function]
    structures: Mapping[str, Structure]

    def structure(self, node: Node) -> tuple[str, Structure]:
        """The one that stands after ~, with its name."""
        head, known = node.function if isinstance(node, tree.Call) else node, self.structures
        if not isinstance(head, tree.Name) or head.name not in known:
            hint = suggestion(str(head), known) or f"; there are {', '.join(known)}"
            raise CovdslError(f"{head} is not a structure{hint}", head.span)
        return head.name, known[head.name]


class System(Lowering):
    """`names` holds the free names, and `quantities` those defined with :=.

    `structures` has what each structure after ~ made of its subject, and `equations` has the
    inequalities too.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        samples: Samples,
        statistics: Statistics,
        likelihood: str,
        vocabulary: Vocabulary,
    ) -> None:
        super().__init__(vocabulary.functions, samples.variables)
        self.hypothesis, self.samples, self.likelihood = hypothesis, samples, likelihood
        self.vocabulary = vocabulary
        self.has_means = samples.has_means and likelihood != "wishart"
        limits.require(samples.p, limits.VARIABLES, "variables")
        self._cells = symmetric_cells(samples.p)
        self.sigma = [self._moment("sigma", i) for i in range(samples.k)]
        self.mu = [self._moment("mu", i) for i in range(samples.k)]
        covariates = samples.covariates
        self.beta = Variable("Beta", covariates.shape, role="beta") if covariates else None
        beta_unit = statistics.beta_unit if self.beta else 1.0
        self.outputs = Outputs(self.mu, self.sigma, self.has_means, self.beta, beta_unit)
        self.structures: list[tuple[Subject, Expr]] = []
        self.repeated: dict[str, Node] = {}  # scalars that stand for a whole written-out vector
        self.names: dict[str, Expr] = {}
        self.quantities: dict[str, Expr] = {}
        self.equations: list[Equation] = []
        self._group: int | None = None  # what _i stands for
        self._waiting: dict[str, tuple[Node, int | None]] = {}
        self._building: list[str] = []
        self._equated: dict[str, list[tuple[Node, int | None, bool]]] = {}
        self._lowered: dict[tuple[str, int | None], Lowered] = {}
        self._conditions: dict[tuple[int, int | None], list[tuple[Expr, Expr]]] = {}
        self._closed = False
        self._stems = {
            n.name[:-2] for n in names_in(hypothesis.statements) if n.name.endswith("_i")
        }
        mistakes.refuse_slips(hypothesis, samples.k)
        self._compile()
        self._closed = True

    def evaluated(self, node: Node) -> Expr:
        """An expression in the names that the hypothesis already has."""
        self._operations = self._elements = 0
        return self.expression(node)

    def _moment(self, kind: str, group: int | None) -> Expr:
        p, number = self.samples.p, "" if group is None else group + 1
        role = "free" if group is None else kind
        if kind == "sigma":
            return Variable(f"Sigma{number}", (p, p), self._cells, role, group)
        if self.has_means:
            return Variable(f"mu{number}", (p,), None, role, group)
        return Constant(np.zeros(p))

    def _compile(self) -> None:
        copies = [(s, i) for s in self.hypothesis.statements for i in self._groups_of(s)]
        for kind in (tree.Definition, tree.Structured):
            for statement, self._group in copies:
                if isinstance(statement, kind):
                    self._announce(statement)
        for statement, self._group in copies:
            if isinstance(statement, tree.Equation):
                self._note_equated(statement)
        for statement, self._group in copies:
            with located(statement.span):
                self._state(statement)
        self._group = None

    def _groups_of(self, statement: Node) -> list[int | None]:
        each = any(name.name.endswith("_i") for name in statement.names)
        return [*range(self.samples.k)] if each else [None]

    def _announce(self, statement: Node) -> None:
        """Note a name that the statement introduces, since it may be used further up."""
        target = statement.children[0]
        if not isinstance(target, tree.Name):
            return
        name = self.spelt(target.name)
        taken = bool(name in self._waiting or name in ("I", *LITERALS) or moment_name(name))
        taken = taken or (name == "Beta" and self.beta is not None)
        if isinstance(statement, tree.Definition):
            earlier = self._waiting.get(name)
            own = target.name.endswith("_i") == (self._group is not None)
            if taken and not (earlier and earlier[0] == statement and own):
                hint = "; add _i to the name to have one for each group" if earlier else ""
                raise CovdslError(f"{name} already has a meaning{hint}", target.span)
        elif taken or self._constant(target.name) is not None:
            return
        self._waiting.setdefault(name, (statement, self._group))

    def _note_equated(self, statement: tree.Equation) -> None:
        """Note what a name that stands alone is equated to, since that may give it a shape."""
        for pair, relation in zip(pairwise(statement.items), statement.relations, strict=True):
            for side, other in (pair, pair[::-1]) if relation == "=" else ():
                if isinstance(side, tree.Name):
                    found = other, self._group, side is pair[0]
                    self._equated.setdefault(self.spelt(side.name), []).append(found)

    def lower(self, node: Node) -> Lowered:
        """The same text is lowered once, so that it is computed once: with _i, for each group."""
        if isinstance(node, (tree.Name, tree.Number)):
            return super().lower(node)
        text = node.span.text
        if (key := (text, self._group if "_i" in text else None)) not in self._lowered:
            self._lowered[key] = super().lower(node)
        return self._lowered[key]

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.equations)

    @cached_property
    def used_as_arrays(self) -> set[str]:
        return shapes.used_as_arrays(self.hypothesis.statements)

    def is_declared(self, name: str) -> bool:
        return name in self._waiting

    def _new_name(self, name: str, written: str) -> Expr:
        """A scalar, or else in the shape of what it is equated to."""
        self.names[name] = scalar = Variable(name, ())
        for node, group, on_left in self._equated.pop(name, ()):
            inside = {self.spelt(other.name) for other in names_in([node])}
            if len(self._building) >= limits.NESTING // 4 or inside & {name, *self._building}:
                continue
            with self._within(name, group):
                value = self.sized(self.lower(node))
            if value.size == 1:
                continue
            stem = re.sub("[0-9]+$", "_i", name)
            used = {name, written, stem} & self.used_as_arrays
            defined = on_left and shapes.defines_matrix(node, value)
            if used or defined or shapes.cannot_be_constant(value):
                self.names[name] = Variable(name, value.shape)
                return self.names[name]
            if shapes.is_spelt_out(value):
                self.repeated[name] = node
        return scalar

    def axis_labels(
        self, node: tree.Index, target: Expr, axis: int, length: int
    ) -> tuple[Sequence[str], str]:
        if target is self.beta and self.samples.covariates and not axis:
            return self.samples.covariates.names, "covariate"
        return super().axis_labels(node, target, axis, length)

    def _state(self, statement: Node) -> None:
        if isinstance(statement, tree.Equation):
            sides = self.alike([self.lower(side) for side in statement.items])
            parts = zip(
                pairwise(sides), pairwise(statement.items), statement.relations, strict=True
            )
            for pair, (first, second), relation in parts:
                left, right = conformed(pair, "the two sides")[0][:: -1 if relation == ">=" else 1]
                text = "" if relation == "=" else f"{first} {relation} {second}"
                if text and self._group is not None:
                    text = re.sub(r"_i\b", str(self._group + 1), text)
                self.equations.append(Equation(left, right, statement, False, bool(text), text))
            return
        subject = self.expression(statement.children[0])
        if isinstance(statement, tree.Structured):
            conditions = self._conditions.get((id(statement), self._group))
            if conditions is None:
                form, conditions = self._structure(statement, subject)
                if form.stored != subject.stored:
                    conformed([form, subject], "the structure and its subject")
                self._equate(subject, form, statement)
            for pair in conditions:
                self._equate(*pair, statement, intrinsic=True)

    def _equate(self, left: Expr, right: Expr, statement: Node, intrinsic: bool = False) -> None:
        (left, right), _ = conformed([left, right], "the two sides")
        self.equations.append(Equation(left, right, statement, intrinsic))

    def _structure(
        self, statement: tree.Structured, value: Expr | None
    ) -> tuple[Expr, list[tuple[Expr, Expr]]]:
        target, node = statement.items
        structure = self.vocabulary.structure(node)
        name = self.spelt(target.name) if isinstance(target, tree.Name) else str(target)
        subject = Subject(name, None if value is None else value.shape, self.samples.p)
        args, kwargs = self.arguments(node) if isinstance(node, tree.Call) else ([], {})
        with located(node.span):
            form = invoke(*structure, subject, *args, **kwargs)
        self.structures.append((subject, form))
        return form, subject.conditions

    def spelt(self, name: str) -> str:
        """c_i is c2 in the second group, and where there is a c_i so is c_2."""
        if name.endswith("_i") and self._group is not None:
            return f"{name[:-2]}{self._group + 1}"
        if "_" not in name:
            return name
        stem, _, number = name.rpartition("_")
        return stem + number if stem in self._stems and re.fullmatch("[0-9]+", number) else name

    def name(self, node: tree.Name) -> Lowered:
        name = self.spelt(node.name)
        if moment := moment_name(name):
            return self._group_moment(node.name, *moment)
        if name == "Beta" and self.beta:
            return self.beta
        if name in self.quantities or name in self.names:
            return self.quantities.get(name) or self.names[name]
        if name in self._waiting:
            return self._introduce(name)
        if (constant := self._constant(node.name)) is not None:
            return constant
        if name == "I":
            return IDENTITY
        mistakes.refuse_as_scalar(name, self.samples)
        if self._closed:
            hint = suggestion(name, [*self.names, *self.quantities])
            raise CovdslError(f"the hypothesis has no name {name}{hint}")
        return self._new_name(name, node.name)

    def _group_moment(self, name: str, kind: str, number: str | None) -> Expr:
        k = self.samples.k
        if kind == "mu" and not self.has_means:
            cause = (
                "the Wishart likelihood has none"
                if self.samples.has_means
                else "the data have none"
            )
            raise CovdslError(f"{name} is a mean, but {cause}")
        if number == "i":
            raise CovdslError(f"name one group here, as in {name[:-2]}1")
        if number is None and k > 1:
            common = "Sigma" if kind == "sigma" else "mu"
            if self._closed and common not in self.names:
                raise CovdslError(
                    f"there are {k} groups, so say whose: {common}1 or {common}$label"
                )
            if common not in self.names:
                self.names[common] = self._moment(kind, None)
            return self.names[common]
        if not 1 <= int(number or 1) <= k:
            raise CovdslError(f"there is no {name}: {mistakes.groups_of(self.samples)}")
        return (self.sigma if kind == "sigma" else self.mu)[int(number or 1) - 1]

    def field(self, node: tree.Field) -> Expr:
        moment = moment_name(node.target.name) if isinstance(node.target, tree.Name) else None
        if not moment or moment[1]:
            raise CovdslError("$ picks a group by its label, as in Sigma$control or mu$control")
        (group,) = by_label([node.label], self.samples.labels, "group")
        return self._group_moment(str(node), moment[0], str(group + 1))

    def _introduce(self, name: str) -> Expr:
        statement, group = self._waiting[name]
        if name in self._building:
            raise CovdslError(f"{name} is defined in terms of itself")
        limits.require(len(self._building), limits.NESTING // 4, "names defined by later names")
        with self._within(name, group):
            if isinstance(statement, tree.Definition):
                return self.quantities.setdefault(name, self.expression(statement.value))
            assert isinstance(statement, tree.Structured)
            self.names[name], self._conditions[id(statement), group] = self._structure(
                statement, None
            )
            return self.names[name]

    @contextmanager
    def _within(self, name: str, group: int | None) -> Iterator[None]:
        outer, self._group = self._group, group
        self._building.append(name)
        yield
        self._building.pop()
        self._group = outer

    def _constant(self, name: str) -> Expr | None:
        if not (constants := self.hypothesis.constants):
            return None
        stem = name.removesuffix("_i")
        value = constants.get(self.spelt(name), constants.get(name))
        if value is None and stem in constants and self._group is not None:
            if constants[stem].shape[:1] != (self.samples.k,):
                raise CovdslError(
                    f"{name} takes an element of the constant {stem} for each group, but"
                    f" {mistakes.groups_of(self.samples)}; rename {stem} if it is to be free"
                )
            value = constants[stem][self._group]
        if value is None:
            return None
        if (
            value.dtype.kind == "U"
            or value.ndim > 2
            or not value.size
            or not all_of(np.isfinite(value))
        ):
            raise CovdslError(f"the constant {name} must be a finite number, vector or matrix")
        return Constant(value)

    def labels(self, node: Node) -> list[str] | None:
        value = self.hypothesis.constants.get(node.name) if isinstance(node, tree.Name) else None
        if value is not None and value.dtype.kind == "U":
            return value.ravel().tolist()
        return super().labels(node)
