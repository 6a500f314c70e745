"""The record of a fit that all inference works on. What LR does not need waits until asked."""

import re
from collections.abc import Sequence

import numpy as np

from covdsl.algebra.expression import Expr, variables
from covdsl.arrays import Array, all_of, any_of, diagonal
from covdsl.constraints.equations import Equation, parts_of
from covdsl.constraints.system import System
from covdsl.errors import Infeasible, NoMaximum
from covdsl.geometry.model import Point
from covdsl.geometry.rank import Rank
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.boundary import Boundary
from covdsl.optimise.points import neighbour
from covdsl.records import cached_property
from covdsl.solvers import diagnosis
from covdsl.solvers.estimator import Estimator
from covdsl.solvers.plan import Result
from covdsl.words import counted


def maximise(
    system: System,
    statistics: Statistics,
    equations: Sequence[Equation] | None = None,
    solver: str | None = None,
) -> "Maximum":
    """The maximum under the system's equations or others, or an error that names the cause."""
    try:
        estimator = Estimator(system, statistics, equations, solver)
        for plan in estimator.plans:
            diagnosis.refuse_free_singular(plan.problem)
            diagnosis.refuse_flat_equation(plan.problem)
        results = estimator.solve(statistics)
        diagnosis.refuse_flat_equation(results[0].plan.problem, results[0].tangent.point)
        return Maximum(estimator, results)
    except Infeasible as cause:
        raise diagnosis.infeasible(system, statistics, cause) from None
    except NoMaximum as cause:
        reasons = _each_kind_once(diagnosis.deficiencies(system.samples, statistics))[:5]
        raise NoMaximum("; ".join([cause.message, *reasons])) from None


def _each_kind_once(reasons: Sequence[str]) -> list[str]:
    """Of the reasons that differ only in their group and its counts, the first."""
    kinds: dict[str, list[str]] = {}
    for reason in reasons:
        kinds.setdefault(re.sub(r"group \d+( \(.*\))?|\b\d+\b", "", reason), []).append(reason)
    return [
        first + f" (likewise {counted(len(rest), 'other group')})" * bool(rest)
        for first, *rest in kinds.values()
    ]


class Maximum:
    """estimator: the hypothesis with its solvers, which can fit other samples too.

    branches: the verified fit of each branch of the hypothesis. `result` is the best.
    problem, model: that branch, compiled.
    system, data, statistics: the hypothesis as written, and what it was fitted to.
    here: the objective at the fitted `point` and its `moments`, whose value is `loglik`.
    """

    def __init__(self, estimator: Estimator, branches: list[Result]) -> None:
        self.estimator, self.branches, self.result = estimator, branches, branches[0]
        self.problem = self.result.plan.problem
        self.model, self.system = self.problem.model, estimator.system
        self.data, self.statistics = self.system.samples, estimator.statistics
        self.point: Point = self.result.tangent.point
        self.here: Evaluation = self.result.tangent.here
        self.moments: Moments = self.here.moments
        self.loglik = self.result.loglik

    @cached_property
    def rank(self) -> Rank:
        """At any general point of the fit's branch, whichever is the cheapest to find."""
        model, observed, meaning = self.model, self.statistics.observed, self.problem.meaning
        point = self.result.tangent.point
        whole, equations = all_of(observed), any_of(model.is_equation)
        if not equations and (model.regular if whole else model.linear and any_of(model.loose)):
            return Rank(point, observed)
        drawn = meaning.rank
        if drawn and not whole:
            drawn = Rank(drawn.point, observed)
        if drawn and not meaning.branching:
            return drawn
        near = Rank(point if model.linear else neighbour(point), observed)
        # Where a name has run off to no effect, nothing nearby is a general point.
        return near if not drawn or near.unseen <= drawn.unseen else drawn

    @cached_property
    def boundary(self) -> Boundary:
        general = self.rank if all_of(self.statistics.observed) else self.problem.meaning.rank
        return Boundary.at(self.result.tangent, general)

    @cached_property
    def df(self) -> int:
        """Against the unrestricted model, which under REML has the same means."""
        observed = self.statistics.observed
        variances = int(np.count_nonzero(diagonal(observed)))
        moments = (int(np.count_nonzero(observed)) + variances) // 2
        if self.system.likelihood == "reml":
            moments += self.problem.mean_model.rank
        else:
            moments += variances * self.system.has_means
            moments += self.system.beta.size if self.system.beta else 0
        return moments - self.rank.dimension()

    def identified(self, expressions: Sequence[Expr]) -> list[Array]:
        function = self.problem.reduction.function(expressions)
        return function.parts(self.rank.identifies(function))

    @cached_property
    def unrestricting(self) -> list[Equation]:
        """The equations of the unrestricted model: none, or under REML those of the means."""
        if self.system.likelihood != "reml":
            return []
        equations = self.system.equations
        parts = (part for part in parts_of(equations) if not part.groups("sigma"))
        of_means = {unknown for part in parts for unknown in part.unknowns}
        return [eq for eq in equations if not of_means.isdisjoint(variables(eq.left, eq.right))]

    @cached_property
    def _unrestricted(self) -> "Maximum | NoMaximum":
        try:
            return maximise(self.system, self.statistics, self.unrestricting)
        except NoMaximum as cause:
            return NoMaximum(
                f"there is no test against the unrestricted model, which has no maximum ({cause});"
                " anova() can compare this fit with a larger hypothesis"
            )

    @property
    def unrestricted(self) -> "Maximum":
        if isinstance(self._unrestricted, NoMaximum):
            raise NoMaximum(self._unrestricted.message)
        return self._unrestricted

    @property
    def ceiling(self) -> Array:
        """Each group's log-likelihood in the unrestricted model."""
        known = self.problem.objective(self.statistics).ceiling
        return known if np.isfinite(known).all() else self.unrestricted.here.by_group

    @cached_property
    def sample(self) -> Evaluation:
        """The objective at the unrestricted maximum."""
        statistics, objective = self.statistics, self.problem.objective(self.statistics)
        if np.isfinite(objective.ceiling).all():
            return objective.at(Moments(statistics.mean, statistics.cov))
        return objective.at(self.unrestricted.moments)
