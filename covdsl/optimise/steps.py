"""Steps under one metric: the update, shortened until it gains, with V corrected on the way."""

from typing import Any

import numpy as np

from covdsl.arrays import NO, Array, ahead, all_of, any_of, combined, either, every, finite
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Point
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.objectives import Objective
from covdsl.linalg import cholesky, eigh, unit_span
from covdsl.optimise.equations import Target, solve_linear
from covdsl.optimise.metric import Metric, Secants
from covdsl.optimise.tolerances import ARMIJO, GAIN, LEVEL, SHORTEST
from covdsl.optimise.update import Step, inner_iteration, outer_step
from covdsl.records import record

_REJECTIONS = 24  # enough to shorten a step to SHORTEST
_REJECTED = 5  # steps of scoring, which show curvature that only Newton's method can follow
_SHRINK = 4.0
_FAR = 0.1  # log-likelihood gained for each observation, after which V no longer holds
_UNSEEN = 100  # a slope within so many tolerances is left to one more step
_SHORT = 1e-2  # of a name: a step over which it surely acts linearly
_NARROWEST = 1e-9  # of the fitted variance: what a singular sample is taken to have


@record
class Reached:
    """Where each point got to, and whether the objective is `level` there."""

    theta: Array
    value: Array
    level: Array
    steps: Array


def take_steps(
    objective: Objective,
    point: Point,
    here: Evaluation,
    metric: Metric,
    most: int,
    tolerance: float,
    trace: list[float] | None = None,
    resolve: bool = False,
    renew: bool = False,
    scoring: bool = False,
) -> Reached:
    """At most so many steps for each point.

    `resolve` solves for the linear parameters if a step fails. With `renew`, V is the inverse of
    the expected information, and is taken afresh after a long step. Steps of `scoring` stop
    where they do badly, and leave the rest to another method.
    """
    shape = point.batch
    reached = Reached(
        point.theta.copy(), np.empty(shape), np.empty(shape, bool), np.empty(shape, int)
    )
    climb = _Climb(objective, point, here, metric, renew)
    for attempt in range(most + _REJECTIONS, -1, -1):
        step = climb.next_step()
        slope, level, last, stuck = step.slope, step.slope < tolerance, NO, NO
        if not all_of(slope > GAIN + 100 * climb.noise):
            last, stuck = climb.is_last(step, tolerance), climb.is_stalled(slope)
            level = level | last | (NO if scoring else stuck)
        if scoring and any_of(rejected := climb.rejections >= _REJECTED):
            stuck = stuck | (rejected & (climb.steps > 0))
        left = (climb.length >= SHORTEST) & (climb.steps < most * (attempt > 0))
        moving = (slope > 0) & ~(level | stuck) & left
        if not all_of(moving) and np.count_nonzero(moving) < 0.8 * moving.size:
            rows = climb.rows
            reached.theta[rows] = either(last, climb.theta + finite(step.direction), climb.theta)
            reached.value[rows] = climb.value
            reached.level[rows], reached.steps[rows] = level & np.isfinite(climb.value), climb.steps
            if not any_of(moving):
                break
            climb.keep(moving)
            step, moving = climb.next_step(), moving[moving]
        if climb.attempt(step, moving, resolve) and trace is not None:
            trace.append(climb.value.item())
    return reached


class _Climb:
    """The points that are still moving. `gradients` has the score, and then the rows of G.

    V is renewed when any of them passes its value in `far`.
    """

    def __init__(
        self, objective: Objective, point: Point, here: Evaluation, metric: Metric, renew: bool
    ) -> None:
        self.far = _far_from(here) if renew else None
        self.objective, self.model, self.metric = objective, point.model, metric
        self.theta, self.h, self.value, self.noise = point.theta, point.h, here.value, here.noise
        self.gradients = _gradients(point, here)
        self.times_v = metric.times(self.gradients)
        # For a single point these are scalars, whose arithmetic is much the quicker.
        zeros = np.zeros(point.batch, int)[()]
        self.rows: Any = np.arange(*point.batch) if point.batch else ()
        self.steps, self.length, self.last_slope = zeros, zeros + 1.0, zeros + np.inf
        self.rejections, self.secants = zeros, Secants(*self.theta.shape)

    def keep(self, rows: Array) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value[rows])
        self.objective, self.metric = self.objective.of_draws(rows), self.metric.of_rows(rows)
        self.secants.keep(rows)

    def is_stalled(self, slope: Array) -> Array:
        """Whether a small slope has stopped falling, or no length gains along it: rounding."""
        flat = (slope < LEVEL + self.noise) & (slope > self.last_slope / 2)
        shortened = self.length < either(slope < GAIN, _SHRINK**-3, SHORTEST)
        return flat | (shortened & (slope < GAIN + 100 * self.noise))

    def is_last(self, step: Step, tolerance: float) -> Array:
        """Whether a step is sure to end the climb, so that it can be taken without a look."""
        slope = step.slope
        rough = tolerance >= LEVEL and not self.objective.statistics.draws  # its value is compared
        if rough or self.model.constrained:
            return NO
        falling = (slope < GAIN) & (slope**2 < tolerance * self.last_slope) & (self.steps > 0)
        # Beside a boundary, a name can move far for no gain.
        short = (abs(step.direction) <= _SHORT * abs(self.theta)) | ~self.model.loose
        return (falling | (slope < _UNSEEN * tolerance)) & every(short)

    def next_step(self) -> Step:
        times_v = self.secants.corrected(self.gradients, self.times_v)
        return outer_step(self.model, self.gradients, times_v, self.h, self.metric.units)

    def attempt(self, step: Step, moving: Array, resolve: bool) -> bool:
        """Try the step at its present length. Whether any point took it."""
        change = finite(step.direction * either(moving, self.length, 0 * self.length)[..., None])
        binding, units = step.binding, self.metric.units
        if self.model.has_inequalities:  # a shortened step has not reached them
            binding = binding & (self.model.is_equation | (self.length == 1)[..., None])
        point, met = inner_iteration(self.model, self.theta + change, step.normals, binding, units)
        there = self.objective.at(point.moments)
        if resolve:
            point, there = self._higher(point, there, self._profiled(change))
        needed = self.value + ARMIJO * self.length * step.slope - self.noise
        if self.model.constrained:  # h is zero only within its tolerance
            needed = needed - np.vecdot(abs(step.multipliers), units.tolerance)
        gains = moving & met & (there.value >= needed)
        shorter = either(moving, self.length / _SHRINK, self.length)
        longer = either(self.length < 1, _SHRINK * self.length, self.length)
        self.length = either(gains, longer, shorter)
        self.rejections = self.rejections + (moving & ~gains)
        if taken := any_of(gains):
            self._accept(step, point, there, gains)
        return taken

    def _higher(self, point: Point, there: Evaluation, other: Point) -> tuple[Point, Evaluation]:
        higher = self.objective.at(other.moments).value > np.fmax(there.value, -np.inf)
        point = self.model.at(either(higher, other.theta, point.theta))
        return point, self.objective.at(point.moments)

    def _profiled(self, change: Array) -> Point:
        """The step, with the linear parameters solved for: variable projection.

        They first give the moments that the step was meant to, and then take a scoring step.
        """
        model, which, start = self.model, self.model.profiled_parameters, self.model.at(self.theta)
        meant = _continued(self.objective.at(start.moments), start.moments, start.forward(change))
        there = self.objective.at(meant)
        point = solve_linear(
            model.at(self.theta + change), which, there.sd, Target(meant, there.whiten)
        )
        there = self.objective.at(point.moments)
        found, lengths = unit_span(ahead(there.whiten(model.split(ahead(point.slopes(which))))))
        root, theta = found.orthonormaliser / lengths[..., None, :], point.theta.copy()
        # One factor at a time, since their product has the square of their condition.
        theta[..., which] += combined(combined(point.gradient(there)[..., which], root.mT), root)
        return self._higher(point, there, model.at(theta))[0]

    def _accept(self, step: Step, point: Point, there: Evaluation, gains: Array) -> None:
        new = [point.theta, point.h, there.value, _gradients(point, there), step.slope]
        if not all_of(gains):
            old = self.theta, self.h, self.value, self.gradients, self.last_slope
            new = [either(gains, x, y) for x, y in zip(new, old, strict=True)]
        theta, self.h, self.value, gradients, self.last_slope = new
        self.steps = self.steps + gains
        if self.far is not None and any_of(self.value > self.far):
            times_v = self._renew(theta).times(gradients)
        else:
            times_v = self.metric.times(gradients)
            y, z = (
                _lagrangian(x, step) for x in (self.gradients - gradients, self.times_v - times_v)
            )
            self.secants.add(theta - self.theta, y, z)
        self.theta, self.gradients, self.times_v = theta, gradients, times_v

    def _renew(self, theta: Array) -> Metric:
        point = self.model.at(theta)
        here = self.objective.at(point.moments)
        self.metric, self.secants = Metric.of(DenseTangent(point, here)), Secants(*theta.shape)
        self.far = _far_from(here)
        return self.metric


def _lagrangian(rows: Array, step: Step) -> Array:
    """From rows for the objective and for h. It is the Lagrangian's curvature that counts."""
    if rows.shape[-2] == 1:
        return rows[..., 0, :]
    return rows[..., 0, :] - combined(step.multipliers, rows[..., 1:, :])


def _far_from(here: Evaluation) -> Array:
    return here.value + _FAR * here.statistics.total


def _gradients(point: Point, here: Evaluation) -> Array:
    score = point.gradient(here)[..., None, :]
    return np.concatenate([score, point.h_jacobian], axis=-2) if point.model.constrained else score


def _continued(here: Evaluation, moments: Moments, change: Moments) -> Moments:
    """The moments after a change, along the path on which the likelihood stays most quadratic.

    Where Sigma is the identity and the data's matrix is diag(s), the path is the inverse of
    (I - A)'(I - A), with A + A' the change and A the least in tr(A S A'). It is positive definite,
    and turns a matrix that is wider than the data without making it singular.
    """
    root = np.nan_to_num(cholesky(here.moments.sigma))
    spread = root.mT @ here.score.sigma @ root * 2 / here.statistics.n[:, None, None]
    excess, vectors = eigh(spread)
    s, whitener = (1 + excess).clip(_NARROWEST), vectors.mT @ here.inverse_root
    a = whitener @ change.sigma @ whitener.mT * s[..., None] / (s[..., None] + s[..., None, :])
    factor = root @ vectors @ np.linalg.inv(np.eye(a.shape[-1]) - finite(a))
    sigma = moments.sigma + (factor @ factor.mT - here.moments.sigma)
    beta = None if moments.beta is None else moments.beta + change.beta
    return Moments(moments.mu + change.mu, sigma, beta)
