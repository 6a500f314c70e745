"""Hypotheses that compile, but probably ask another question than the one meant."""

import re
from collections.abc import Iterator

import numpy as np

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Expr, Variable, in_order, variables
from covdsl.algebra.functions import is_positive_definite
from covdsl.constraints.equations import Part, sides_of
from covdsl.constraints.hypothesis import moment_name, names_in
from covdsl.constraints.mistakes import groups_of, refuse_slip
from covdsl.constraints.system import System
from covdsl.errors import CovdslError
from covdsl.syntax import tree
from covdsl.words import listed, shortened


def check(system: System) -> list[str]:
    """Raises for a common moment or a slip that is tied to nothing; returns warnings."""
    parts = system.parts if system.names else []
    _refuse_untied(system, {v for x in parts if x.restricts_moments for v in x.unknowns})
    return [
        *_about_untied(system, [part for part in parts if not part.restricts_moments]),
        *_about_scalars(system),
        *_about_lags(system),
        *_about_inequalities(system),
    ]


def _refuse_untied(system: System, tied: set[Variable]) -> None:
    """`tied` has the unknowns that some chain of equations joins to a group's moment."""
    if tied.issuperset(variables(*system.names.values())):
        return
    for node in names_in(system.hypothesis.statements):
        value = system.names.get(re.sub("_i$", "1", node.name))
        if (moment := moment_name(node.name)) and not moment[1] and system.samples.k > 1:
            common = "Sigma" if moment[0] == "sigma" else "mu"
            if common in system.names and system.names[common] not in tied:
                raise CovdslError(
                    f"{groups_of(system.samples)}, and nothing ties this common {common} to one;"
                    f" write {common}_i for each group, or add {common}_i = {common}",
                    node.span,
                )
        elif value and not moment and tied.isdisjoint(variables(value)):
            refuse_slip(node, system.samples.k)


def _about_untied(system: System, parts: list[Part]) -> Iterator[str]:
    if not parts:
        return
    samples, shown = system.samples, variables(*system.quantities.values())
    covariates = samples.covariates.names if samples.covariates else ()
    spellings = {name: f'Beta["{name}"]' for name in covariates}
    spellings |= {name: f'mu["{name}"]' for name in samples.variables}
    spellings |= {name: f"mu${name}" for name in samples.labels}
    for part in (part for part in parts if set(part.unknowns).isdisjoint(shown)):
        meant = [spellings[v.name] for v in part.unknowns if v.name in spellings]
        for statement in [s for s in part.statements if isinstance(s, tree.Equation)][:1]:
            yield (
                f"{shortened(statement)} restricts nothing, since its names are free and are tied"
                " to no mean or matrix." + (f" Did you mean {meant[0]}?" if meant else "")
            )


def _about_scalars(system: System) -> Iterator[str]:
    scalars = [name for name, value in system.names.items() if not value.shape]
    for name in (name for name in scalars if name in system.samples.time_columns):
        times = ", ".join(f"{time:g}" for time in system.samples.times or ()) or "..."
        yield (
            f"{name} is a free scalar here, and not the column of times. For those, add"
            f" {name} := [{times}]."
        )
    undeclared = {name for name in system.used_as_arrays if not system.is_declared(name)}
    if system.samples.p > 1 and (found := [x for x in scalars if x in undeclared]):
        yield (
            f"What is used as a matrix is taken as a free scalar: {listed(found)}. Assign it"
            f" first, or declare it, as in {found[0]} ~ matrix(ncol = 2)."
        )
    for name in _added_to_matrices(system):
        yield (
            f"{name} is a free scalar, added to every element of a matrix. If it is meant to be a"
            f" matrix, declare it, as in {name} ~ symmetric or {name} ~ psd(rank = 1)."
        )
    for name, node in system.repeated.items():
        if not system.names[name].shape:
            yield (
                f"{name} is a free scalar, so every element of {shortened(node)} is made equal to"
                f" it. To give that a name, write {name} := in place of {name} =."
            )
    for name in system.names.keys() & {"pi", "π"}:
        if not system.names[name].shape:
            yield f"{name} is a free name here, and is estimated. For the number write {np.pi}."


def _about_lags(system: System) -> Iterator[str]:
    times = system.samples.times
    if times is None or len(times) < 3 or np.allclose(steps := np.diff(times), steps[0], 1e-6, 0):
        return
    if any(subject.by_lags and form.stored[0] == len(times) for subject, form in system.structures):
        shown = [f"{time:g}" for time in times]
        yield (
            f"The visits {listed(shown)} are not evenly spaced, but a structure by lags takes them"
            f" to be. For ar1, give times = [{', '.join(shown)}]."
        )


def _about_inequalities(system: System) -> Iterator[str]:
    for equation in system.equations:
        sides = equation.left, equation.right
        if equation.is_inequality and all(x.size > 1 and is_positive_definite(x) for x in sides):
            yield (
                f"{shortened(equation.statement)} compares element by element. For a difference"
                " that is nonnegative definite, write the larger less the smaller, as in"
                " Sigma2 - Sigma1 ~ psd."
            )


def _added_to_matrices(system: System) -> list[str]:
    capitals: dict[Expr, str] = {
        value: name for name, value in system.names.items() if name[0].isupper() and not value.shape
    }
    if not capitals or system.samples.p == 1:
        return []
    sums = [(eq.left, eq.right) for eq in system.equations if eq.left.op and eq.right.op is None]
    nodes = in_order(sides_of(system.equations))
    sums = [pair for pair in sums if isinstance(pair[0].op, ops.Sum)]
    groups = [*sums, *(node.args for node in nodes if isinstance(node.op, ops.Sum))]
    found = (x for terms in groups if any(len(x.shape) == 2 for x in terms) for x in terms)
    return list(dict.fromkeys(capitals[x] for x in found if x in capitals))
