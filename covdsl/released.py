"""Names of `covdsl.plugin` that earlier solvers iterate with, kept in terms of today's engine.

Nothing in covdsl uses them. A new solver calls `ascend`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from covdsl.algebra.program import Values
from covdsl.arrays import Array
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.iterative import IterativeTangent
from covdsl.geometry.model import Model, Point
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise import ascent, equations, points
from covdsl.optimise.metric import Metric
from covdsl.optimise.tolerances import ARMIJO
from covdsl.optimise.update import inner_iteration


class Likelihood:
    """At given moments. `value` is NaN where a matrix is not positive definite."""

    def __init__(self, statistics: Statistics, moments: Moments) -> None:
        self._evaluation = Objective(statistics).at(Moments(*moments))
        self.value = self._evaluation.value

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_evaluation"), name)

    @cached_property
    def score(self) -> Moments:
        return self._evaluation.score

    @cached_property
    def independence(self) -> float:
        """The least share of a variable's variance that those before it leave unexplained."""
        return float((self.inverse_root.diagonal(0, -2, -1) * self.sd).max() ** -2)


class Step(NamedTuple):
    """A direction, the rate of gain along it, and whether the surface is concave there."""

    direction: Array
    slope: float
    concave: bool = True
    exact: bool = True


class Tangent:
    """The directions in which a point can move and stay on its model."""

    def __init__(self, point: Point, likelihood: Any, budget: float = np.inf) -> None:
        self.point, self.model, self.likelihood = point, point.model, likelihood
        self._own = ascent.tangent_at(
            point, likelihood, budget if isinstance(budget, float | int) else np.inf
        )
        self.scales, self.curvature = self._own.scales, self._own.bending

    @property
    def gradient(self) -> Array:
        return self._own.gradient

    @property
    def multipliers(self) -> Array:
        return self._own.multipliers

    @cached_property
    def normals(self) -> Array:
        """Directions that change h at the least cost in information."""
        normals = ascent.step_at(self._own).normals
        return normals[normals.any(axis=1)]

    def precondition(self, gradient: Array) -> Array:
        if isinstance(self._own, IterativeTangent):
            return self._own.precondition(gradient)
        assert isinstance(self._own, DenseTangent)
        return gradient @ self._own.frame.T @ self._own.frame

    def scoring(self) -> Callable[[Array], Array]:
        return self.precondition

    def step(self, newton: bool) -> Step:
        """Fisher scoring, or Newton's step bent uphill where the surface is not concave."""
        if isinstance(self._own, IterativeTangent):
            size = abs(self.gradient @ self.precondition(self.gradient))
            accuracy = float(np.clip(size**0.5, 1e-3, 0.1))
            direction, exact = self._own.solve(self.gradient, newton, accuracy)
            return Step(direction, float(direction @ self.gradient), exact, exact)
        if not self.model.size:
            return Step(self.point.theta, 0.0)
        step = ascent.step_at(self._own, newton)
        return Step(step.direction, float(step.slope), not newton or self.upward_curve() is None)

    def upward_curve(self) -> Array | None:
        """A direction that shows a stationary point to be a saddle, if there is one."""
        if not isinstance(self._own, DenseTangent) or not self.model.size:
            return None
        return direction if (direction := self._own.upward_curve()).any() else None

    def moved(self, direction: Array) -> Point | None:
        """The point a step away, brought back to h = 0."""
        theta = self.point.theta + direction
        if not self.model.constrained:
            return self.model.at(theta)
        step, units = ascent.step_at(self._own), Metric.of(self._own).units
        point, met = inner_iteration(self.model, theta, step.normals, step.binding, units)
        return point if met else None


def tangent_at(point: Point, likelihood: Any, budget: float = 0.0, near: Any = None) -> Tangent:
    """Dense if that takes no more operations than the budget."""
    return Tangent(point, likelihood, budget)


def dense_cost(model: Model) -> float:
    return model.dense_cost


def line_search(
    tangent: Tangent, step: Step, likelihood_at: Callable[[Point], Any]
) -> tuple[Point, Any, float] | None:
    """The step, halved until it is positive definite and gains; None if no length does."""
    here, best = tangent.likelihood, None
    for length in 0.5 ** np.arange(80):
        point = tangent.moved(length * step.direction)
        there = None if point is None else likelihood_at(point)
        gain = -np.inf if there is None else there.value - here.value
        if best and not gain > best[1].value - here.value:
            break
        if point and there and gain >= ARMIJO * length * step.slope - here.noise:
            best = point, there, float(length)
            if gain >= 0.2 * length * step.slope - here.noise:
                break
        if length * step.slope < here.noise / 100 and length < 1e-6:
            break
    return best


def approach(
    model: Model,
    target: Moments,
    random: Generator,
    wild: bool = False,
    hints: Values | None = None,
    progress: float = 0.2,
) -> Point:
    """A point near the target. A `wild` one starts from random guesses."""
    if not wild:
        return points.approach(model, target, random, hints, progress)
    start = model.at(points.scattered(model, target, random, 1).theta[0])
    return equations.solve(start, model.loose, target.sd, equations.Target(target), progress)


def approach_gradually(model: Model, target: Moments, random: Generator) -> Point | None:
    """None, for nothing to add: `approach` now finds the units of the names itself."""
    return None


def restore(point: Point, sd: Array) -> Point | None:
    """A nearby point that meets the constraints, if one is found."""
    point, met = equations.restore(point, sd)
    return point if met else None
