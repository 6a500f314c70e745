"""The directions in which a point can move and stay on its model, measured by the information.

With J = dm/dtheta, V the inverse information in the moments and G = dh/dtheta, the covariance of
theta is the inverse of J' V^-1 J on the null space of G. Where J = I it is
V - (GV)' (G V G')^- GV, equation (3) of Strydom and Crowther (2012).

`DenseTangent` factorises it. `IterativeTangent` only multiplies by it, so it needs neither J nor V.
"""

import numpy as np

from covdsl.arrays import Array
from covdsl.geometry.model import Point
from covdsl.geometry.rank import Rank
from covdsl.geometry.scales import Scales
from covdsl.likelihood.normal import Evaluation
from covdsl.linalg import Span, span
from covdsl.records import cached_property

_BINDS = 1e3  # an inequality binds within so many times the tolerance of an equation


def binding_at(scales: Scales) -> Array:
    """Which constraints hold as equations at the point."""
    if not scales.model.has_inequalities:
        return scales.model.is_equation
    return scales.model.is_equation | (scales.point.h > -_BINDS * scales.tolerance)


class Tangent:
    """`here` is the objective at the point. `held` has rows r that also stay fixed: r'theta.

    The inequalities that bind are taken as equations.
    """

    def __init__(self, point: Point, here: Evaluation, held: Array | None = None) -> None:
        self.point, self.model, self.here = point, point.model, here
        self.scales, self.held = Scales(point, here.sd), held
        self.restricted = self.model.constrained or held is not None

    @cached_property
    def gradient(self) -> Array:
        return self.point.gradient(self.here)

    @cached_property
    def effect(self) -> Array:
        """That of the `scales`, or the same with its terms left to cancel."""
        return self.scales.effect

    @cached_property
    def rank(self) -> Rank:
        return Rank(self.point)

    @cached_property
    def binding(self) -> Array:
        return binding_at(self.scales)

    @cached_property
    def _constraints(self) -> tuple[Span, Array]:
        return self.scales.h_span(self.point, self.binding)

    @cached_property
    def across(self) -> Array:
        """Orthonormal rows, or zeros, that span what is fixed, in the parameters' scales."""
        rows = self._constraints[1]
        if self.held is None:
            return rows
        held = self.held * self.scales.parameters
        rows = np.vstack([rows, held / np.linalg.norm(held, axis=1, keepdims=True)])
        return span(rows, self.scales.zero).orthonormaliser @ rows

    @cached_property
    def multipliers(self) -> Array:
        """Lagrange's, by least squares."""
        found, rows = self._constraints
        pull = rows @ (self.gradient * self.scales.parameters)[..., None]
        return (found.orthonormaliser.mT @ pull)[..., 0] / self.scales.constraints

    def bending(self, directions: Array) -> Array:
        """What the curvature of the model adds to the observed information."""
        model, theta = self.model, self.point.theta
        bending = -model.moments.curvature(theta, self.here.score.flat(), directions)
        if not model.linear_constraints:
            bending += model.constraints.curvature(theta, self.multipliers, directions)
        return bending
