"""Saying why there is no fit: the statements at fault, or the group and column."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from covdsl import limits
from covdsl.algebra.expression import Variable, variables
from covdsl.arrays import Array, all_of, diagonal
from covdsl.constraints.equations import Equation
from covdsl.constraints.problem import Problem
from covdsl.constraints.system import System
from covdsl.errors import CovdslError, Infeasible, NoMaximum
from covdsl.geometry.model import Model, Point
from covdsl.likelihood.samples import Samples
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import is_regular
from covdsl.solvers.estimator import Estimator
from covdsl.syntax.tree import Node


def infeasible(system: System, statistics: Statistics, cause: Infeasible) -> Infeasible:
    """Leaves out every statement that the failure does not need, and names the rest."""

    def fails(statements: Sequence[Node]) -> bool:
        kept = set(map(id, statements))
        equations: list[Equation] = [
            eq for eq in system.equations if eq.intrinsic or id(eq.statement) in kept
        ]
        try:
            Estimator(system, statistics, equations, tentative=True).solve(statistics)
        except CovdslError as error:
            return isinstance(error, Infeasible)
        return False

    written = (eq.statement for eq in system.equations if eq.statement and not eq.intrinsic)
    blamed = list({id(statement): statement for statement in written}.values())
    size, trials = len(blamed) // 2, 40
    while size and trials > 0:
        for start in reversed(range(0, len(blamed), size)):
            fewer, trials = blamed[:start] + blamed[start + size :], trials - 1
            if fewer and trials > 0 and fails(fewer):
                blamed = fewer
        size = min(size // 2, len(blamed) // 2) or int(size > 1)
    listed = " together with ".join(statement.span.text[:200] for statement in blamed[:10])
    own = [eq for eq in system.equations if any(eq.statement is one for one in blamed)]
    roles = {v.role for eq in own for v in variables(eq.left, eq.right)}
    what = "mean" if "mu" in roles and "sigma" not in roles else "positive definite matrix"
    message = f"no {what} was found that satisfies {listed} ({cause.message})"
    for name in _scalars_equal_to_matrices(own)[:1]:
        message += f"; {name} is a scalar unless it is declared, as in {name} ~ symmetric"
    return Infeasible(message, blamed[-1].span if blamed else None)


def _scalars_equal_to_matrices(equations: Sequence[Equation]) -> list[str]:
    pairs = (pair for eq in equations for pair in ((eq.left, eq.right), (eq.right, eq.left)))
    return [x.name for x, y in pairs if isinstance(x, Variable) and not x.shape and y.stored[1] > 1]


def refuse_extreme_units(samples: Samples, statistics: Statistics) -> None:
    sd = statistics.sd
    if not all_of(within := (sd >= 10.0**-limits.DECADES) & (sd <= 10.0**limits.DECADES)):
        group, column = np.argwhere(~within)[0]
        raise CovdslError(
            f"{samples.variables[column]} in {samples.group_name(group)} has a standard deviation"
            f" of {sd[group, column]:.1e}, beyond the limits of 1e-{limits.DECADES} and"
            f" 1e{limits.DECADES}; rescale it"
        )


def refuse_free_singular(problem: Problem) -> None:
    """No search is needed to see that too few rows cannot determine a matrix that is left free."""
    model, statistics, samples = problem.model, problem.statistics, problem.system.samples
    if statistics.plain and all_of(statistics.regular):
        return
    sharing: dict[bytes, list[int]] = {}
    for group, sigma in enumerate(model.sigma):
        if isinstance(sigma, Variable):
            sharing.setdefault(model.layout.index[sigma].tobytes(), []).append(group)
    for groups in sharing.values():
        if _too_few_rows(problem, groups) and _is_free(model, groups):
            whose = " and ".join(map(samples.group_name, groups[:3])) + " and more" * (
                len(groups) > 3
            )
            raise NoMaximum(
                f"the likelihood is unbounded, since the matrix of {whose} is left free"
            )


def _is_free(model: Model, groups: list[int]) -> bool:
    """Whether some groups' one matrix has all its parameters, which nothing else has."""
    own = model.layout.has(variables(model.sigma[groups[0]]))
    others = [sigma for i, sigma in enumerate(model.sigma) if i not in groups]
    elsewhere = variables(*others, *model.outputs.means, *model.constraints.outputs)
    return (
        own.sum() == model.p * (model.p + 1) // 2 and not (own & model.layout.has(elsewhere)).any()
    )


def _too_few_rows(problem: Problem, groups: list[int]) -> bool:
    """Whether some variable is fitted exactly by those that are seen whenever it is."""
    statistics, model = problem.statistics, problem.model
    own = model.layout.has(variables(*(model.mu[i] for i in groups)))
    others = variables(*(mu for i, mu in enumerate(model.mu) if i not in groups))
    tied = model.layout.has([*others, *model.constraints.variables]) | ~model.additive_parameters
    free_means = own.sum() == len(groups) * model.p * model.has_means and not (own & tied).any()
    if statistics.plain and free_means:
        return not is_regular(np.tensordot(statistics.n[groups], statistics.cov[groups], 1))
    patterns = [problem.system.samples.groups[i] for i in groups]
    observed = np.vstack([group.observed for group in patterns])
    rows = np.concatenate([group.count for group in patterns]) @ observed
    companions = ((1.0 * observed).T @ ~observed == 0).sum(axis=1)
    return bool(((rows > 0) & (rows < companions + free_means)).any())


def refuse_flat_equation(problem: Problem, at: Point | None = None) -> None:
    if equation := problem.meaning.flat_equation(at):
        raise CovdslError(
            "this holds only at an extreme of its two sides' difference, as a sum of squares = 0"
            " does, so its degrees of freedom cannot be counted; state what it implies, as in"
            " mu1 = mu2 for a distance of 0 or Sigma ~ diagonal for det(cor(Sigma)) = 1",
            equation.statement.span if equation.statement else None,
        )


def deficiencies(samples: Samples, statistics: Statistics) -> list[str]:
    """For each group whose own data cannot determine a covariance matrix, the reason."""
    reasons = []
    columns = samples.covariates.groups[0].mean.shape[1] - samples.p if samples.covariates else 0
    for i, group in enumerate(samples.groups):
        name, cov = samples.group_name(i), statistics.cov[i]
        seen = diagonal(statistics.observed[i])
        whole = group.observed[:, seen].all(axis=1)
        rows = int(group.count[whole].sum())
        if whole.any() and not group.complete:
            cov = np.where(diagonal(cov) > 0, group.scatter[whole.argmax()], 0)
        constant = seen & (diagonal(statistics.cov[i]) <= 0)
        if group.n <= samples.p or (group.complete and samples.df[i] < samples.p):
            df = "" if samples.df[i] == group.n - 1 else f" ({samples.df[i]:g} degrees of freedom)"
            reasons.append(f"{name} has n = {group.n}{df}, too few for p = {samples.p} variables")
        elif constant.any():
            reasons.append(f"{samples.variables[constant.argmax()]} is constant in {name}")
        elif rows <= seen.sum() + columns:
            reasons.append(f"{name} has {rows} complete rows, few for p = {samples.p} variables")
        elif (column := _first_dependent(cov[np.ix_(seen, seen)])) is not None:
            variable = samples.variables[np.flatnonzero(seen)[column]]
            reasons.append(f"{variable} is a linear combination of other columns in {name}")
    return reasons


def _first_dependent(cov: Array) -> int | None:
    size = bisect_left(range(1, len(cov) + 1), True, key=lambda j: not is_regular(cov[:j, :j]))
    return size if size < len(cov) else None
