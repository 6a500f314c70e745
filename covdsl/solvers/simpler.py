"""Simpler problems with the same answer, for the solvers that do not handle the whole.

Without its inequalities, a hypothesis has the same maximum if that maximum meets them. Complete
data with a coefficient for each covariate and variable, under one matrix for all groups, are plain
once the covariates are regressed out. REML of complete data with free means is the Wishart fit.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from covdsl.arrays import Array, flat
from covdsl.constraints.meaning import Meaning
from covdsl.constraints.means import NotLinear
from covdsl.constraints.objects import EqualMeans, KnownMeans
from covdsl.constraints.problem import Problem
from covdsl.constraints.reduction import branches_of
from covdsl.constraints.system import System
from covdsl.errors import CovdslError
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.statistics import Statistics
from covdsl.records import cached_property, record
from covdsl.solvers.contract import Claim, Decline, Solution, Solver
from covdsl.solvers.verify import Wrong


class Simpler:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def answer(self, solver: Solver) -> Claim | Decline:
        """A solver's answer to the fullest form of the problem that it handles."""
        problem, lacking = self.problem, self.problem.needs.difference(solver.handles)
        if lacking & {"covariates", "reml"}:
            if self.plain is None:
                return Decline(f"does not handle {' or '.join(sorted(lacking))}")
            answer = Simpler(self.plain.problem).answer(solver)
            if isinstance(answer, Claim):
                return Claim(partial(self.plain.solve, answer), answer.why)
            return answer
        answer = solver.claim(self._unbounded if lacking else problem)
        if not isinstance(answer, Claim | Decline):
            raise Wrong(f"it answered with {type(answer).__name__}, not a Claim or a Decline")
        if lacking and isinstance(answer, Claim):
            return replace(answer, solve=partial(_without_parameters, answer))
        return answer

    @cached_property
    def _unbounded(self) -> Problem:
        problem = self.problem
        return Problem(problem.meaning, problem.statistics, problem.tentative, bounded=False)

    @cached_property
    def plain(self) -> "Plain | None":
        problem, system = self.problem, self.problem.system
        if problem.reduction.written is not system.equations or not problem.complete:
            return None
        if not _reduces(problem):
            return None
        samples, likelihood = system.samples, "wishart" if "reml" in problem.needs else "normal"
        if samples.covariates is not None:
            left = 1 - len(samples.covariates.groups[0].mean[0, problem.p :]) / sum(samples.df)
            samples = replace(samples, covariates=None, df=tuple(left * df for df in samples.df))
        reduction = Reduced(problem, likelihood, np.array(samples.df))
        statistics = reduction.of(problem.statistics)[0]
        try:
            hypothesis = system.hypothesis.restrictions()
            plain = System(hypothesis, samples, statistics, likelihood, system.vocabulary)
        except CovdslError:  # it speaks of the means, which the Wishart likelihood lacks
            return None
        branch, *others = branches_of(plain, plain.equations)
        if others or isinstance(branch, Exception) or min(samples.df) <= 0:
            return None
        return Plain(Problem(Meaning(branch, statistics), statistics, problem.tentative), reduction)


def _without_parameters(claim: Claim, statistics: Statistics) -> Solution:
    """The core then looks for values of the names that meet the inequalities too."""
    solution = claim.solve(statistics)
    return replace(solution, parameters=None) if isinstance(solution, Solution) else solution


def _reduces(problem: Problem) -> bool:
    covariates, constraints = problem.statistics.covariates, problem.constraints
    on_means = [c for c in constraints if c.means or not c.matrices]
    if "reml" in problem.needs and on_means:
        return False
    if covariates is None:
        return True
    if not all(isinstance(c, EqualMeans | KnownMeans) for c in on_means):
        return False
    columns = covariates.groups[0].mean.shape[1] - problem.p
    if np.prod(covariates.shape) != problem.p * columns or problem.meaning.rank is None:
        return False
    try:
        problem.mean_model  # noqa: B018
    except NotLinear:
        return False
    sigma = problem.meaning.rank.point.moments.sigma
    return bool((sigma == sigma[0]).all())


@record
class Reduced:
    problem: Problem
    likelihood: str
    df: Array

    def of(self, statistics: Statistics) -> tuple[Statistics, Moments]:
        """The plain statistics, and the means and coefficients that were taken out of them."""
        beta = None
        if statistics.covariates is not None:
            statistics = statistics.adjusted_by(beta := self._least_squares(statistics))
        taken = Moments(statistics.mean, statistics.cov, beta)
        if self.likelihood == "normal":
            return statistics, taken
        cov = statistics.cov * (statistics.n / self.df)[:, None, None]
        return Statistics(self.df.copy(), np.zeros(statistics.mean.shape), cov), taken

    def _least_squares(self, statistics: Statistics) -> Array:
        """Beta under the hypothesis's means, which here does not depend on the matrix."""
        problem, stack = self.problem, statistics.stack
        assert problem.meaning.rank is not None
        origin, basis = problem.meaning.rank.point.moments, problem.mean_model.basis
        assert origin.beta is not None and basis.beta is not None
        weights = np.zeros(len(basis.mu))
        for _ in range(2):  # the second pass mends the rounding of a distant origin
            at = Moments(
                origin.mu + np.tensordot(weights, basis.mu, 1),
                origin.sigma,
                origin.beta + weights @ basis.beta,
            )
            for i, (y, design) in enumerate(zip(stack.y, stack.designs, strict=True)):
                residuals = (y - stack.means(i, at)) * design.seen
                weights = weights + flat(stack.means(i, basis) * design.seen) @ residuals.ravel()
        return origin.beta + weights @ basis.beta


@record
class Plain:
    """The `problem` with neither covariates nor REML that has the same fitted matrices."""

    problem: Problem
    reduction: Reduced

    def solve(self, claim: Claim, statistics: Statistics) -> Solution:
        plain, taken = self.reduction.of(statistics)
        solution = claim.solve(plain)
        free = self.reduction.likelihood == "wishart" or solution.mu is None
        mu = taken.mu if free else solution.mu
        return replace(solution, mu=mu, beta=taken.beta, parameters=None, other_maxima=())
