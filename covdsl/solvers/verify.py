"""Checking a solution: positive definite, within the hypothesis, and at the top of its hill."""

import numpy as np

from covdsl.arrays import Array, all_of, any_of, diagonal, outer, symmetrised
from covdsl.constraints.problem import Problem
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Point
from covdsl.geometry.tangent import Tangent
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.ascent import AFFORDABLE, CHEAP, ascend, slope_at, tangent_at
from covdsl.optimise.boundary import may_be_singular
from covdsl.optimise.conventions import conventional
from covdsl.optimise.draws import WarmStart
from covdsl.optimise.equations import Target, matches, solve
from covdsl.optimise.tolerances import GAIN, LEVEL, MATCH
from covdsl.solvers.contract import Solution

_ROUNDS = 4  # of ascent from a doubtful solution: enough to reach Newton's method and a saddle
_RECOVERY = 25  # iterations for the names of a draw, enough for a square to reach zero
_DRAW_GAIN = 1e-3  # an error in a draw's LR that no p-value can show


class Wrong(Exception):
    """The solution is not the maximum likelihood fit."""


class OutOfReach(Exception):
    """The solution belongs to the constraint objects, but the spec's names cannot produce it."""


def verify(problem: Problem, statistics: Statistics, solution: Solution) -> Tangent:
    """The model at the solution, with its objective there."""
    moments, model = _moments(statistics, solution), problem.model
    if solution.parameters is None:
        point = _recovered(problem, moments, solution)
    elif not matches(point := model.at(np.array(solution.parameters, float)), moments):
        raise Wrong("its parameters do not satisfy the hypothesis, or do not give its moments")
    point, objective = conventional(point), problem.objective(statistics)
    if not np.isfinite((here := objective.at(point.moments)).value):
        raise Wrong("its covariance matrices are not positive definite")
    # On a psd boundary the gradient in the factor is always zero; the inequality is second order.
    factored = any(name.role == "factor" for name in model.names)
    tangent = tangent_at(point, here, AFFORDABLE if factored else CHEAP / 10)
    # On a boundary the expected information vanishes, and only the observed shows it to be level.
    doubtful = not any(
        slope_at(tangent, observed) < LEVEL / 10
        for observed in (False, True)[: 1 + any_of(model.loose)]
    )
    if isinstance(tangent, DenseTangent) and not (doubtful or model.linear_in_inverses):
        cheap = solution.parameters is None and model.dense_cost <= CHEAP / 10
        if cheap or (factored and may_be_singular(tangent, problem.meaning.rank)):
            doubtful = bool(tangent.upward_curve().any())
    if doubtful:
        gain = (
            ascend(objective, model, point.theta[None], LEVEL, rounds=_ROUNDS).value[0] - here.value
        )
        if gain > GAIN + 10 * here.noise:
            raise Wrong(f"it is not a maximum: a step from it gains {gain:.2g} in log-likelihood")
    return tangent


def _moments(statistics: Statistics, solution: Solution) -> Moments:
    if not isinstance(solution, Solution):
        raise Wrong(f"it returned {type(solution).__name__}, not a Solution")
    batch = () if statistics.draws is None else (statistics.draws,)
    shapes = (*batch, *statistics.mean.shape[-2:]), (*batch, *statistics.cov.shape[-3:])
    mu = statistics.mean if solution.mu is None else np.asarray(solution.mu, float)
    sigma = np.asarray(solution.sigma, float)
    if (mu.shape, sigma.shape) != shapes:
        raise Wrong(
            f"mu and sigma have the shapes {mu.shape} and {sigma.shape},"
            f" not {shapes[0]} and {shapes[1]}"
        )
    if not batch:
        if not all(map(all_of, (np.isfinite(mu), np.isfinite(sigma), diagonal(sigma) > 0))):
            raise Wrong("its covariance matrices are not positive definite, or it is not finite")
        if any_of(abs(sigma - sigma.mT) > MATCH * outer(np.sqrt(diagonal(sigma)))):
            raise Wrong("its covariance matrices are not symmetric")
    if statistics.covariates is None:
        return Moments(mu, symmetrised(sigma))
    if solution.beta is None:
        raise Wrong("it gave no beta, although there are covariates")
    return Moments(mu, symmetrised(sigma), np.reshape(solution.beta, (*batch, -1)))


def _recovered(problem: Problem, moments: Moments, solution: Solution) -> Point:
    """The values of the user's names that give these moments."""
    if point := problem.point_with(moments, solution.guesses):
        return point
    means_fit = problem.system.has_means or not moments.mu.any()
    if means_fit and (problem.model.has_inequalities or _in_families(problem, moments)):
        raise OutOfReach
    raise Wrong("it does not satisfy the hypothesis")


def _in_families(problem: Problem, moments: Moments) -> bool:
    """A family of a plugin's own has only that plugin to vouch for it."""
    return all(c.holds(moments) or c.has_members(moments) for c in problem.constraints)


def _hinted(problem: Problem, target: Moments, theta: Array, given: Array) -> tuple[Array, Array]:
    """With the free matrices that each draw's moments give directly, and all that are set."""
    for draw in np.flatnonzero(np.isfinite(target.sigma).all(axis=(1, 2, 3))).tolist():
        values, own = problem.model.layout.read(problem.meaning.hints(target.of_draws(draw)))
        theta[draw, own], given = values[own], given | own
    return theta, given


def verify_batch(
    problem: Problem, start: WarmStart, draws: Objective, solution: Solution, climb: bool = True
) -> tuple[Array, Array, Array]:
    """Each draw's parameters and log-likelihood after any last climb, and whether it was a maximum.

    The log-likelihood is NaN where the solution does not belong to the hypothesis.
    """
    model, target = problem.model, _moments(draws.statistics, solution)
    if solution.parameters is not None:
        point = model.at(np.array(solution.parameters, float))
    else:
        theta = np.where(model.loose, start.point.theta, model.read_anchors(target))
        values, given = model.layout.read(problem.named(solution.guesses, batch=1))
        theta = np.where(given & model.loose, values, theta)
        if problem.meaning.has_hints:
            theta, given = _hinted(problem, target, theta, given)
        point = model.at(theta)
        for which in [model.loose & ~given] * bool(given.any()) + [model.loose]:
            point = solve(point, which, target.sd, Target(target), iterations=_RECOVERY)
    values = np.where(matches(point, target), draws.at(point.moments).value, np.nan)
    theta, (sound,) = point.theta.copy(), np.nonzero(np.isfinite(values))
    before = values.copy()
    if climb and len(sound):
        ascent = start.ascend(draws.of_draws(sound), theta[sound], rounds=1)
        theta[sound], values[sound] = ascent.theta, np.where(ascent.unbounded, np.nan, ascent.value)
    return theta, values, values - before < _DRAW_GAIN
