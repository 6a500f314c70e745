"""The one solver of equations: Levenberg and Marquardt's, for a point or a batch.

It brings the constraints to hold, and the moments as near a target as they can be if there is one.
Parameters whose slopes are constant are not damped. Where steps fail, the linear parameters are
solved for again after each, which follows a curved valley such as that of A*exp(k*x).
"""

from collections.abc import Callable

import numpy as np

from covdsl.arrays import NO, Array, ahead, all_of, any_of, either, every, finite, side_by_side
from covdsl.geometry.model import Point
from covdsl.geometry.scales import Scales
from covdsl.likelihood.moments import Moments
from covdsl.linalg import least_squares, unit_rows
from covdsl.optimise.tolerances import EXACT, MATCH
from covdsl.records import cached_property, record

_ITERATIONS = 200  # a name can cross 30 powers of ten in these, a factor of 2 at a time
_TRIES = 25  # each with more damping, until the step is 1e-20 of the first
_DAMPING = 1e-2  # at first: weakly determined directions wait until the others are right
_EASING = 30  # and it falls by this factor after each step
_GENTLE = 1.0, 10  # both from a mere guess, where a long step can turn a factor's variance negative
_STILL = 1e-6  # a relative gain so small that even a damped step has arrived
_STALLED = 3, 0.1  # steps, and a share of the sum of squares that they gain on the way to zero


@record
class Target:
    """Moments to come near, in their own units or else as `whiten` weighs a difference.

    It is reached when every moment is `within` so many standard units. If it is `all_or_nothing`,
    a point that stops closing in on it is given up, and so is the rest of a batch once one arrives.
    """

    moments: Moments
    whiten: Callable[[Moments], Array] | None = None
    within: float = EXACT
    all_or_nothing: bool = False


class _Residuals:
    """The equations, in the natural `scales` of one point."""

    def __init__(self, point: Point, sd: Array, target: Target | None) -> None:
        self.scales, self.target, self.model = Scales(point, sd), target, point.model
        self._wanted = target.moments.flat() if target else point.m

    def _weighed(self, changes: Array) -> Array:
        if self.target and self.target.whiten:
            return self.target.whiten(self.model.split(changes))
        return changes / self.scales.units

    def at(self, point: Point) -> Array:
        parts = [self._weighed(point.m - self._wanted)] if self.target else []
        if self.model.constrained:
            violation = point.violation / self.scales.constraints
            parts.append(np.where(point.finite[..., None], violation, np.nan))
        return side_by_side(parts)

    def size(self, point: Point) -> Array:
        return np.vecdot(left := self.at(point), left)

    def slopes(self, which: Array) -> tuple[Array, Array]:
        """A row for each of some parameters, and the change in each that its row is for."""
        scales, point, parts = self.scales, self.scales.point, []
        if self.target:
            slopes, scale = scales.unit_slopes(which)
            parts.append(ahead(self._weighed(ahead(slopes))))
        if self.model.constrained:
            counts = self.model.is_equation | (point.h > 0)
            parts.append((scales.h_slopes(point) * counts[..., None])[..., which].mT)
        rows = finite(side_by_side(parts))
        if not self.target:  # the shortest step is then the one that moves the moments least
            return rows, scales.parameters[..., which]
        rows, lengths = unit_rows(rows, zero=EXACT)
        return rows, scale / lengths

    @cached_property
    def _allowed(self) -> Array:
        assert self.target
        return self.target.within * self.scales.units + EXACT / 10 * abs(self._wanted)

    def are_solved(self) -> Array:
        point, within = self.scales.point, self.target.within if self.target else EXACT
        solved = point.finite
        if self.model.constrained:
            slack = max(1.0, within / (10 * EXACT))
            solved = solved & every(abs(point.violation) <= slack * self.scales.tolerance)
        return (
            solved & every(abs(point.m - self._wanted) <= self._allowed) if self.target else solved
        )


def feasible(point: Point, sd: Array) -> Array:
    return _Residuals(point, sd, None).are_solved()


def matches(point: Point, target: Moments, within: float = MATCH) -> Array:
    """Whether a point meets its constraints and has these moments."""
    return _Residuals(point, target.sd, Target(target, within=within)).are_solved()


def misfit(point: Point, sd: Array, target: Target) -> Array:
    """The sum of squares that `solve` lowers; infinite where it is not defined."""
    return np.fmin(_Residuals(point, sd, target).size(point), np.inf)


def solve_linear(point: Point, which: Array, sd: Array, target: Target | None) -> Point:
    """The least squares values of some parameters that enter linearly."""
    if not any_of(which):
        return point
    residuals = _Residuals(point, sd, target)
    rows, scale = residuals.slopes(which)
    return _moved(point, which, -scale * least_squares(rows, finite(residuals.at(point))))


def _regressed(point: Point, which: Array, sd: Array, target: Moments) -> Point:
    """Names such as c_i have a regression each, so their derivatives need not be formed."""
    model, units = point.model, point.model.units(sd)
    origin = model.at(point.theta * ~which)
    slopes = origin.forward(np.broadcast_to(1.0 * which, point.theta.shape)).flat()
    sums = np.array([target.flat() - origin.m, slopes]) / units / units
    products, squares = origin.reverse(model.split(sums))
    return model.at(np.divide(products, squares, point.theta.copy(), where=which & (squares > 0)))


def _moved(point: Point, which: Array, step: Array) -> Point:
    theta = point.theta.copy()
    theta[..., which] += step
    return point.model.at(theta)


def solve(
    point: Point,
    which: Array,
    sd: Array,
    target: Target | None = None,
    progress: float = 1e-4,
    iterations: int = _ITERATIONS,
    gently: bool = False,
) -> Point:
    """Move some parameters. It stops when a full step gains less than the fraction `progress`."""
    model = point.model
    if not any_of(which) or not (target or model.constrained):
        return point
    if target and not target.whiten and model.has_separate_names and all_of(model.loose[which]):
        return _regressed(point, which, sd, target.moments)
    linear = model.linear_parameters[which]
    damped = (~model.additive_parameters[which] | (target is None)) & (not all_of(linear))
    mixed = any_of(linear) and not all_of(linear)
    first, easing = _GENTLE if gently else (_DAMPING, _EASING)
    damping, active = np.full(point.batch, first)[()], point.finite
    residuals, sizes = _Residuals(point, sd, target), []
    seeking = bool(target and target.all_or_nothing)
    for _ in range(iterations):
        residuals.scales = residuals.scales.at(point)
        solved = residuals.are_solved()
        if not any_of(active := active & ~solved) or (seeking and any_of(solved)):
            break
        (rows, scale), left = residuals.slopes(which), residuals.at(point)
        size, left = np.vecdot(left, left), finite(left)
        if seeking:
            sizes.append(size)
            if not any_of(active := active & ~_has_stalled(sizes)):
                break
        # Damping in step with the residual keeps convergence fast where equations are redundant.
        damping, start, waiting = either(damping < size, damping, size), point, active
        for attempt in range(_TRIES):
            step = scale * least_squares(rows, left, damping[..., None] * damped)
            gain = size - residuals.size(trial := _moved(start, which, -step))
            if mixed and attempt and target and any_of(waiting & ~(gain > 0)):
                trial = solve_linear(trial, which & model.linear_parameters, sd, target)
                gain = size - residuals.size(trial)
            if all_of(better := waiting & (gain > 0)):
                point = trial
            elif any_of(better):
                point = model.at(either(better, trial.theta, point.theta))
            arrived = (gain < (_STILL if attempt else progress) * size) & better
            if any_of(level := waiting & (abs(gain) <= EXACT * size)):
                arrived |= level & every(abs(step) <= MATCH * scale)
            active, waiting = active & ~arrived, waiting & ~better & ~arrived
            if not any_of(waiting):
                break
            damping = either(waiting, np.maximum(10 * damping, _DAMPING / 100), damping)
            damped = damped | (attempt > 2)
        damping, active = damping / easing, active & ~waiting
        if not any_of(active):
            break
    if model.has_inequalities:
        point = model.within_bounds(point.theta, Scales(point, sd).parameters)
    return point


def _has_stalled(sizes: list[Array]) -> Array:
    steps, share = _STALLED
    return sizes[-1] > (1 - share) * sizes[-1 - steps] if len(sizes) > steps else NO


def restore(point: Point, sd: Array, iterations: int = _ITERATIONS) -> tuple[Point, Array]:
    """A nearby point that meets the constraints, and whether one was found."""
    if not point.model.constrained:
        return point, point.finite
    point = solve(point, np.ones(point.model.size, bool), sd, iterations=iterations)
    return point, feasible(point, sd)
