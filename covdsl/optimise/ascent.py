"""The one ascent: from each of a batch of starts to a maximum of an objective.

It goes in rounds. Each takes V afresh and makes some steps with it. A small model has one round of
Fisher scoring and then Newton's method. A large one has scoring steps, or a cheap likeness of them,
for as long as they do well. A point has converged when a round ends level near where it began, and
not on a saddle.
"""

from dataclasses import dataclass

import numpy as np

from covdsl.arrays import Array, all_of, any_of, diagonal, either, every
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.iterative import IterativeTangent
from covdsl.geometry.model import Model, Point
from covdsl.geometry.tangent import Tangent
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import inverse_root
from covdsl.optimise.metric import Metric
from covdsl.optimise.ridges import leave_bounds
from covdsl.optimise.steps import take_steps
from covdsl.optimise.tolerances import COLLAPSED, CONVERGED, GAIN, LEVEL, NEAR, NEARLY_COLLAPSED
from covdsl.optimise.update import Step, inner_iteration, outer_step
from covdsl.records import record

ROUNDS = 150
CHEAP, AFFORDABLE = 1e7, 1e10  # operations in a factorisation: about 2 ms, and about a second
_SMALL = 1.5e6  # operations: below this, the calls of numpy cost more than their arithmetic
_ROUGH = 1e-3  # a slope from which Newton's method needs two steps
_FEW_POINTS = 8  # in a larger batch steps are cheap beside V, and a stale V varies the paths
_CRAWLING = 2  # rounds after which a climb is taken to be in a curved valley
_HOPELESS = 20.0  # log-likelihood lost for each value, beside independent variables
_PATIENCE = 12  # rounds, at its last rate, within which a point must pass a maximum already found
_FEW_ROWS = 3  # for each variable: a sample's least eigenvalue is then a fifth of the truth's
_CHUNK = 2_000_000  # derivatives of the moments, over the points that are factorised together


@record
class _Method:
    """How a round gets V, and the steps that cost about as much as a new one is worth."""

    dense: bool
    newton: bool
    steps: int


_SCORING, _NEWTON = _Method(True, False, 8), _Method(True, True, 4)
_LONG_SCORING, _UNFACTORISED, _GIVEN = (_Method(dense, False, 60) for dense in (True, False, False))


@dataclass(frozen=True, eq=False)
class Ascent:
    """For each start where it ended, with the objective's `value` and the number of `steps`.

    `unbounded` marks a matrix that became singular in a direction in which the data do not vary.
    `factorisations` counts the rounds that factorised the information, which cost the most. If
    there was one start, `trace` has the value after each step, and a small model has the
    `nonlinearity` of its tangent at the maximum.
    """

    theta: Array
    value: Array
    converged: Array
    unbounded: Array
    steps: Array
    trace: list[float]
    factorisations: Array
    nonlinearity: Array


def ascend(
    objective: Objective,
    model: Model,
    starts: Array,
    tolerance: float = CONVERGED,
    metric: Metric | None = None,
    rounds: int = ROUNDS,
    rival: float = -np.inf,
    quorum: float = np.inf,
) -> Ascent:
    """The starts (one a row) must meet the constraints and lie in the objective's domain.

    metric: V for the first round, which is trusted: that of the fit from which samples were drawn.
    rival: a maximum already found. Starts that reach it, or stay below it, are given up early.
    quorum: once so many starts have reached it, any that crawl below it are given up.
    """
    size = len(starts)
    converged, unbounded = np.zeros((2, size), bool)
    values, (steps, factorisations) = np.full(size, np.nan), np.zeros((2, size), int)
    ascent = Ascent(
        np.array(starts), values, converged, unbounded, steps, [], factorisations, np.zeros(size)
    )
    active, level = np.arange(size), np.ones(size, bool)
    if not model.size or not size:
        ascent.value[:], ascent.converged[:] = objective.at(model.at(starts).moments).value, True
        return ascent
    for number in range(rounds):
        slow = number > 1 or not all_of(level[active])
        method = _GIVEN if metric else _method(model, objective.statistics, number, slow)
        going, before = [], ascent.value.copy()
        factorisations[active] += method.dense
        for rows in _chunks(active, _together(model, objective.statistics, method)):
            own = objective.of_draws(rows)
            on, level[rows] = _round(own, model, ascent, rows, number, method, metric, tolerance)
            going.append(rows[on])
        active, metric = np.concatenate(going), None
        if not len(active):
            break
        if any_of(ascent.converged):
            rival = ascent.value.max(where=ascent.converged, initial=rival)
        if objective.statistics.draws is None and rival > -np.inf:
            arrived = (ascent.value[active] > rival - _ROUGH) & (
                ascent.value[active] < rival + LEVEL
            )
            ascent.converged[active[arrived]], active = True, active[~arrived]
            agreed = np.count_nonzero(abs(ascent.value - rival) < _ROUGH) >= quorum
            hope = _PATIENCE * (ascent.value - before) * (number <= _PATIENCE and not agreed)
            active = active[~(ascent.value + hope < rival)[active] | (number < _CRAWLING)]
        if not len(active):
            break
    return ascent


def matrices_vary_most(model: Model, statistics: Statistics) -> bool:
    """Whether these are small or many free matrices, each far nearer its own than the fit's."""
    if not statistics.draws or not statistics.plain:
        return False
    small = statistics.n.min() < _FEW_ROWS * model.p or model.dense_cost > CHEAP
    return bool(small and model.has_free_matrices)


def _method(model: Model, statistics: Statistics, number: int, slow: bool) -> _Method:
    if matrices_vary_most(model, statistics) and number < _PATIENCE / 2:
        return _UNFACTORISED
    rows = (
        0 if statistics.plain else sum(len(design.pattern) for design in statistics.stack.designs)
    )
    cost = model.dense_cost + rows * model.p**4
    if cost <= _SMALL:
        return _NEWTON if number else _SCORING
    if slow and cost <= AFFORDABLE:
        return _NEWTON
    # The likeness of V knows nothing of the free names, and is exact only for free moments.
    worth = model.dense_cost <= (AFFORDABLE if model.loose.any() else CHEAP)
    return _LONG_SCORING if worth and number != 1 else _UNFACTORISED


def _together(model: Model, statistics: Statistics, method: _Method) -> int:
    """How many points make their round as one batch."""
    if method.dense:
        return max(1, _CHUNK // max(1, model.size * model.moments.size))
    return statistics.draws or 1


def _chunks(rows: Array, most: int) -> list[Array]:
    return [rows[start : start + most] for start in range(0, len(rows), most)]


def _round(
    objective: Objective,
    model: Model,
    ascent: Ascent,
    rows: Array,
    number: int,
    method: _Method,
    given: Metric | None,
    tolerance: float,
) -> tuple[Array, Array]:
    """Moves some rows of the ascent, and says which are to go on, and which ended level."""
    single = len(ascent.theta) == 1 and objective.statistics.draws is None
    point = model.at(ascent.theta[0 if single else rows])
    here, newton = objective.at(point.moments), method.newton
    tangent = (DenseTangent if method.dense else IterativeTangent)(point, here)
    scoring = method.dense and not newton
    crawling = newton and number > _CRAWLING and not model.constrained
    reached = take_steps(
        objective,
        point,
        here,
        given or Metric.of(tangent, observed=newton),
        method.steps * (1 + (method is _SCORING and len(rows) > 1)),
        max(tolerance, _ROUGH) if method is _SCORING else tolerance,
        ascent.trace if len(ascent.theta) == 1 else None,
        resolve=crawling and 0 < model.profiled_parameters.sum() < model.size,
        renew=scoring and model.dense_cost <= CHEAP and len(ascent.theta) <= _FEW_POINTS,
        scoring=scoring,
    )
    theta, value, level, steps = (
        reached.theta,
        *(x[()] for x in (reached.value, reached.level, reached.steps)),
    )
    # The expected information changes little until the gain is some part of each observation's.
    near = NEAR if newton else np.inf if given else NEAR * objective.statistics.total
    converged = level & (value - here.value < near) & (method is not _SCORING)
    if given and not model.regular:
        converged &= _has_same_slopes(model, point.theta, theta)
    if newton and isinstance(tangent, DenseTangent) and not all_of(tangent.visible):
        # Which directions do nothing changes with the names, as a factor shrinks to zero.
        converged &= _has_same_slopes(model, point.theta, theta) | (value - here.value < GAIN)
    if newton and isinstance(tangent, DenseTangent) and any_of(converged):
        if len(ascent.theta) == 1 and not model.regular:
            ascent.nonlinearity[:] = tangent.nonlinearity()
        if any_of((upward := tangent.upward_curve() * converged[..., None]) != 0):
            theta, left = leave_saddle(objective, tangent, theta, upward)
            converged &= ~left
    ascent.theta[rows], ascent.value[rows] = theta, value
    ascent.steps[rows] += steps
    hopeless = ~np.isfinite(value) | (newton & (steps == 0) & ~level)
    converged, hopeless = converged.reshape(-1), hopeless.reshape(-1)
    if model.has_inequalities and len(ended := np.flatnonzero(converged | hopeless)):
        own = objective.of_draws(ended)
        ascent.theta[rows[ended]], left = leave_bounds(own, model, ascent.theta[rows[ended]])
        converged[ended[left]] = hopeless[ended[left]] = False
    if not objective.statistics.bounded:
        share = NEARLY_COLLAPSED if number > 2 * _PATIENCE else COLLAPSED
        narrow = collapsed(objective, model.at(reached.theta).moments, share)
        ascent.unbounded[rows] = narrow.any(axis=-1)
    ascent.converged[rows] = converged & ~(unbounded := ascent.unbounded[rows])
    return ~(converged | unbounded | hopeless), level


def _has_same_slopes(model: Model, start: Array, end: Array) -> Array:
    """Roughly: whether no name in which the model is curved has changed threefold, or in sign."""
    curved = model.loose & ~model.linear_parameters
    ratio = end[..., curved] / start[..., curved]
    return every((ratio > 1 / 3) & (ratio < 3))


def leave_saddle(
    objective: Objective, tangent: Tangent, theta: Array, upward: Array
) -> tuple[Array, Array]:
    """Points some way along the upward curves, where those are higher, and which they are."""
    model, units, step = tangent.model, Metric.of(tangent).units, step_at(tangent)
    here = objective.at(model.at(theta).moments)
    best, value = theta, here.value + LEVEL + 10 * here.noise
    for length in np.outer(4.0 ** -np.arange(-1, 5), [1, -1]).ravel():
        moved = theta + length * upward
        trial, met = inner_iteration(model, moved, step.normals, step.binding, units)
        there = objective.at(trial.moments).value
        higher = met & (there > value)
        best, value = either(higher, trial.theta, best), either(higher, there, value)
    return best, ~every(best == theta)


def collapsed(objective: Objective, moments: Moments, share: float = NEARLY_COLLAPSED) -> Array:
    """For each group, whether a conditional variance is below this share of the sample's variance.

    It counts only where the data are as narrow, for otherwise the point is merely a bad one.
    """
    statistics = objective.statistics
    narrow = (statistics.sd * diagonal(inverse_root(moments.sigma))).max(axis=-1) ** -2 < share
    if not any_of(narrow):
        return narrow
    groups = statistics.patterns
    counts = np.array([x.count @ x.observed for x in groups]) if groups else statistics.n[:, None]
    independence = -(counts * (np.log(statistics.sd) + _HOPELESS)).sum(axis=-1)
    return narrow & (objective.at(moments).by_group > independence)


def tangent_at(point: Point, here: Evaluation, budget: float, held: Array | None = None) -> Tangent:
    """Dense if that takes no more operations than the budget."""
    dense = point.model.dense_cost <= min(budget, 1e15)
    return (DenseTangent if dense else IterativeTangent)(point, here, held)


def step_at(tangent: Tangent, observed: bool = False) -> Step:
    """The update from a tangent's own point."""
    point, metric = tangent.point, Metric.of(tangent, observed)
    gradients = np.concatenate([tangent.gradient[..., None, :], point.h_jacobian], axis=-2)
    return outer_step(point.model, gradients, metric.times(gradients), point.h, metric.units)


def slope_at(tangent: Tangent, observed: bool = False) -> float:
    """Zero at a stationary point where no inequality's multiplier has the wrong sign."""
    return float(step_at(tangent, observed).slope) if tangent.model.size else 0.0
