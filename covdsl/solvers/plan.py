"""Asking the solvers in order, until one gives a solution that passes verification."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from covdsl.arrays import Array
from covdsl.constraints.problem import Problem
from covdsl.errors import CovdslError, Infeasible, NoMaximum, TooLarge
from covdsl.geometry.tangent import Tangent
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.draws import WarmStart
from covdsl.records import cached_property, record
from covdsl.solvers.contract import Claim, Decline, Solution, Solver
from covdsl.solvers.host import host
from covdsl.solvers.simpler import Simpler
from covdsl.solvers.verify import OutOfReach, Wrong, verify, verify_batch


@record
class Result:
    """A verified solution. `tangent` has its point of the model and its objective there."""

    plan: "Plan"
    solver: str
    claim: Claim
    solution: Solution
    tangent: Tangent
    faults: tuple[str, ...]  # of the solvers that were asked before

    @property
    def loglik(self) -> float:
        return float(self.tangent.here.value)

    @cached_property
    def fitted(self) -> Solution:
        """The solution, with the parameters that the core recovered."""
        point = self.tangent.point
        return replace(self.solution, mu=point.moments.mu, parameters=point.theta)

    @cached_property
    def warm_start(self) -> WarmStart:
        problem = self.plan.problem
        return WarmStart.at(self.tangent.point, problem.objective(problem.statistics))

    def for_draws_from(self, moments: Moments) -> "Result":
        """Moved to where the draws' own maxima lie, if the model is linear and has that point."""
        problem = self.plan.problem
        if not problem.model.linear or moments is self.tangent.here.moments:
            return self
        if not (point := problem.point_with(moments)):
            return self
        here = problem.objective(problem.statistics).at(point.moments)
        solution = replace(self.solution, sigma=moments.sigma, beta=moments.beta)
        return replace(self, solution=solution, tangent=Tangent(point, here))


@record
class Refits:
    """For each draw, the parameters and the maximum; NaN where there is none."""

    theta: Array
    loglik: Array


@dataclass
class Log:
    """What else is learnt in fitting draws: solvers' faults, and how much of the dearest work."""

    faults: list[str] = field(default_factory=list)
    factorisations: int = 0


class Plan:
    """Each solver is asked once, however many samples are then fitted."""

    def __init__(self, problem: Problem, requested: str | None = None) -> None:
        self.problem, self.simpler = problem, Simpler(problem)
        self.solvers = host().solvers if requested is None else [host().solver(requested)]
        self._answers: dict[str, Claim | Decline] = {}

    def answer(self, solver: Solver) -> Claim | Decline:
        if solver.name not in self._answers:
            self._answers[solver.name] = self.simpler.answer(solver)
        return self._answers[solver.name]

    def solve(self, statistics: Statistics) -> Result:
        faults: list[str] = []
        failure = CovdslError("no solver is installed; reinstall covdsl with pip")
        for solver in self.solvers:
            try:
                claim = self.answer(solver)
                if isinstance(claim, Decline):
                    failure = CovdslError(f"the solver {solver.name} declines: {claim.reason}")
                    continue
                solution = claim.solve(statistics)
                tangent = verify(self.problem, statistics, solution)
                return Result(self, solver.name, claim, solution, tangent, tuple(faults))
            except (Infeasible, NoMaximum, TooLarge) as error:
                failure = error  # the last solver has the last word on these
            except OutOfReach:
                failure = CovdslError(
                    f"the solver {solver.name} found a fit that the free names and inequalities of"
                    " the hypothesis cannot reach; leave the choice of solver open"
                )
            except (Exception, SystemExit) as error:
                if isinstance(error, Wrong) and solver.order == np.inf:
                    raise NoMaximum(f"the search did not converge: {error}") from None
                failure = CovdslError(f"the solver {solver.name} failed: {fault_in(error)}")
                failure.__cause__ = error
                # Knowing some inequalities is no promise to know these.
                if not (isinstance(error, Wrong) and self.problem.model.has_inequalities):
                    faults.append(
                        f"The solver {solver.name} failed and was passed over: {fault_in(error)}."
                    )
        raise failure

    def refit(self, draws: Statistics, source: Result, log: Log) -> Refits:
        """Each solver that takes batches gets the draws that those before it left.

        `source` is the fit to the data. The general solver has the last word. Without it, what is
        left at the end is solved one draw at a time.
        """
        size = draws.draws or 0
        refits = Refits(np.full((size, self.problem.model.size), np.nan), np.full(size, np.nan))
        names = [solver.name for solver in self.solvers]
        for solver in self.solvers[names.index(source.solver) :]:
            (left,) = np.nonzero(np.isnan(refits.loglik))
            takes = len(left) and (draws.plain or "incomplete batches" in solver.handles)
            if takes and (found := self._refit_batch(solver, draws[left], source, log)):
                refits.theta[left], refits.loglik[left] = found.theta, found.loglik
                if solver.order == np.inf:
                    return refits
        for draw in np.flatnonzero(np.isnan(refits.loglik)).tolist():
            with suppress(CovdslError):
                result = self.solve(draws[draw])
                refits.theta[draw], refits.loglik[draw] = result.tangent.point.theta, result.loglik
        return refits

    def _refit_batch(
        self, solver: Solver, draws: Statistics, source: Result, log: Log
    ) -> Refits | None:
        try:
            if not isinstance(claim := self.answer(solver), Claim) or not claim.solve_batch:
                return None
            solution = claim.solve_batch(draws, source.fitted)
            objective = self.problem.objective(draws)
            climb = solver.order < np.inf  # the general solver has made the same climb already
            theta, loglik, top = verify_batch(
                self.problem, source.warm_start, objective, solution, climb
            )
            log.factorisations += solution.details.get("factorisations", 0)
            return Refits(theta, np.where(top, loglik, np.nan))
        except (Infeasible, NoMaximum, TooLarge):
            pass
        except (Exception, SystemExit) as error:
            log.faults.append(
                f"The solver {solver.name} failed on a batch of draws, which were fitted another"
                f" way: {fault_in(error)}."
            )
        return None


def fault_in(error: BaseException) -> str:
    if isinstance(error, Wrong | CovdslError):
        return str(error)
    return f"it raised {error!r}"
