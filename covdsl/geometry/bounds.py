"""Inequalities between one parameter and a number, which can be met exactly.

Other constraints hold only within a tolerance. That is not enough for a factor of a product: in
r*s, with s a rounding error away from zero, r has all but no effect, and so no scale or tolerance.
"""

import numpy as np

from covdsl.arrays import Array
from covdsl.geometry.function import Function
from covdsl.records import record

_ON = 1e-11  # of its scale: a parameter this near a bound is on it


@record
class Bounds:
    """For each parameter, and infinite where it has none."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, inequalities: Function) -> "Bounds":
        size = inequalities.layout.size
        lower, upper, origin = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
        for output in inequalities.outputs:
            if (h := Function(inequalities.layout, [output])).program.linear:
                slopes = h.jacobian(h.evaluate(origin))
                rows, columns = np.nonzero(slopes * (np.count_nonzero(slopes, 1) == 1)[:, None])
                slope = slopes[rows, columns]
                bound = -h(origin)[rows] / slope + 0.0
                np.maximum.at(lower, columns, np.where(slope < 0, bound, -np.inf))
                np.minimum.at(upper, columns, np.where(slope > 0, bound, np.inf))
        return cls(lower, upper)

    @property
    def with_room(self) -> int:
        """How many there are, without any two that meet."""
        return int((np.isfinite([self.lower, self.upper]) & (self.lower < self.upper)).sum())

    def inward(self, theta: Array) -> Array:
        """1 on a lower bound, -1 on an upper one, and otherwise 0."""
        return 1 * (theta == self.lower) - (theta == self.upper)

    def met(self, theta: Array, scale: Array) -> Array:
        """With what is beyond a bound, or all but on it, moved onto it."""
        below, above = theta - self.lower, self.upper - theta
        nearest = np.where(below < above, self.lower, self.upper)
        return np.where(np.minimum(below, above) < _ON * scale, nearest, theta)
