"""The dimension of a model at a point, and the directions that the moments cannot see.

A parameter that is read off the moments counts one, so only the loose ones and the equations
need a numerical rank. The dimension is

    parameters - independent equations - loose directions that change neither moments nor h.
"""

import numpy as np

from covdsl.algebra.program import Values
from covdsl.arrays import Array, all_of, any_of, diagonal, distinct_cells, finite, seeded
from covdsl.geometry.function import Function
from covdsl.geometry.model import Point
from covdsl.geometry.scales import Scales
from covdsl.likelihood.moments import Moments
from covdsl.linalg import Span, unit_span
from covdsl.records import cached_property

_DRIFT = 1e-6  # of its terms: a quantity that moves less along the unseen directions is constant
_MANY = 60  # parameters, beyond which their products with the repeated cells take time
_KINK = 1e-3  # of the parameters' scales: far beyond rounding, and too short to feel curvature


class Rank:
    """`observed` (k x p x p) projects the model onto the moments that the data speak of."""

    def __init__(self, point: Point, observed: Array | None = None) -> None:
        self.point, self.model = point, point.model
        self.scales = Scales(point, point.moments.sd)
        self.observed = None if observed is None or all_of(observed) else observed
        self.loose = self.model.loose
        if self.observed is not None:
            seen: Values = {}
            for v in self.model.anchors:
                cells = np.ones(v.stored) if v.group is None else 1.0 * self.observed[v.group]
                if v.role == "mu":
                    seen[v] = diagonal(cells)[:, None]
                elif v.role == "sigma" or cells.all():
                    seen[v] = cells[:, : v.stored[1]]
            self.loose = self.model.layout.collect(seen) == 0

    def equation_slopes(self, point: Point) -> Array:
        return finite(self.scales.h_slopes(point))[self.model.is_equation]

    def loose_slopes(self, point: Point) -> Array:
        """How each loose parameter moves the moments and h at a point, on this point's scales."""
        return self._counted(self.scales.m_slopes(self.loose, point), point)

    def _counted(self, slopes: Array, point: Point) -> Array:
        slopes = slopes / self.scales.units
        if self.observed is not None:
            beta = point.moments.beta
            seen = Moments(
                diagonal(self.observed), self.observed, None if beta is None else beta * 0 == 0
            )
            slopes = slopes[:, seen.flat()]
        elif len(slopes) > _MANY:
            mu, sigma = split = self.model.split(slopes)
            slopes = Moments(mu, distinct_cells(sigma), split.beta).flat()
        if not self.model.constrained:
            return slopes
        return np.hstack([slopes, self.equation_slopes(point)[:, self.loose].T])

    @cached_property
    def _loose(self) -> tuple[Span, Array]:
        """The span of the loose slopes, and the change in each parameter that its row is for."""
        slopes, scale = self.scales.unit_slopes(self.loose)
        zero = self.scales.zero
        found, lengths = unit_span(self._counted(slopes, self.point), 1.0, zero, zero)
        return found, scale / lengths

    @cached_property
    def _across(self) -> Array:
        return self.scales.h_span(self.point, self.model.is_equation)[1]

    @cached_property
    def _lost(self) -> Array:
        """Each parameter's share of the dimensions that it does not count for."""
        lost = np.zeros(self.model.size)
        if self.model.constrained:
            lost += (self._across**2).sum(axis=0)
        if self.unseen:
            lost[self.loose] += (self._loose[0].null ** 2).sum(axis=0)
        return lost

    def dimension(self, among: Array | None = None) -> int:
        """Of the whole model, or of a part that shares no parameter with the rest."""
        return round(np.add.reduce(1 - (self._lost if among is None else self._lost[among])))

    @cached_property
    def unseen(self) -> int:
        """The number of loose directions that change nothing."""
        return int(np.count_nonzero(~self._loose[0].nonzero)) if any_of(self.loose) else 0

    @property
    def weakest(self) -> float:
        """About the least singular value that was counted, where each slope has length 1."""
        if not self.loose.any():
            return 1.0
        return 1 / float(abs(self._loose[0].orthonormaliser).max(initial=1.0))

    def identifies(self, function: Function) -> Array:
        """For each output, whether the moments determine it."""
        if not self.unseen:
            return np.ones(function.size, bool)
        return self.is_constant(function, self.unseen_directions, self.point)

    @property
    def unseen_directions(self) -> Array:
        directions = np.zeros((self.unseen, self.model.size))
        if self.unseen:
            (combinations, nonzero), scale = self._loose
            directions[:, self.loose] = combinations[~nonzero] * scale
        return directions

    def is_constant(self, function: Function, directions: Array, point: Point) -> Array:
        """For each output, whether it stays as it is along some directions of natural length."""
        at = function.evaluate(point.theta)
        drift = abs(function.forward(at, directions)).max(axis=0)
        return ~(drift > _DRIFT * function.forward(at, self.scales.parameters, sizes=True))


def flat_equations(point: Point) -> Array:
    """Which equations have no slope where they hold, or a kink: there the slope turns round."""
    scale = Scales(point, point.moments.sd).parameters
    step = _KINK * scale * seeded().standard_normal(len(scale))
    ahead, behind = point.model.at(point.theta + np.array([step, -step])).h_jacobian * scale
    turned = np.linalg.norm(ahead - behind, axis=1) > np.linalg.norm(ahead + behind, axis=1)
    return turned & point.model.is_equation
