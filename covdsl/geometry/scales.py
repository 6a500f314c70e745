"""The natural size of each parameter and constraint, so that no decision depends on units."""

import numpy as np

from covdsl.arrays import CANCELLED, Array, all_of, finite
from covdsl.geometry.model import Point
from covdsl.linalg import ZERO, Span, span
from covdsl.records import cached_property

_PLAIN = 1e-4  # standard units that a parameter accounts for: rounding would need terms of 1e10
_VAST = 1e150  # its square is still a number
_MET = 1e-12  # of its scale: a constraint this near zero holds
_REDUNDANT = 1e-9  # equations that repeat others look independent by as much as they fail to hold


class Scales:
    """Measured by the sizes of the terms of the derivatives, at a point or at a batch.

    Terms are kept from cancelling, so a derivative that is zero but for rounding is seen to be
    tiny beside its scale. `sd` (k x p) gives the units of the moments.
    """

    def __init__(self, point: Point, sd: Array) -> None:
        self.point, self.model, self.sd = point, point.model, sd

    def at(self, point: Point) -> "Scales":
        """In the same units."""
        other = Scales(point, self.sd)
        other.units = self.units
        return other

    @cached_property
    def units(self) -> Array:
        """Of the moments."""
        return self.model.units(self.sd)

    @cached_property
    def effect(self) -> Array:
        """How far a unit of each parameter moves the moments, in their units."""
        weights = np.zeros(self.point.m.shape) + 1 / self.units
        return finite(self.model.moments.reverse(self.point.values, weights, sizes=True))

    @cached_property
    def _in_moments(self) -> Array:
        if all_of(self.effect > 1e-300):
            return 1 / self.effect
        own = abs(self.point.theta)
        return _reciprocal(self.effect, np.where(own > 0, own, 1.0))

    @cached_property
    def parameters(self) -> Array:
        """A change in each parameter that moves the moments, or else h, by about their size."""
        if not self.model.constrained or all_of(self.effect > 0):
            return self._in_moments
        effect = self.model.constraints.reverse(self.point.h_values, 1 / self.constraints, True)
        in_h = _reciprocal(finite(effect), self._in_moments)
        return np.where(self.effect > 0, self._in_moments, in_h)

    @cached_property
    def constraints(self) -> Array:
        """How much the terms of each constraint move when the moments move by their size."""
        size = self._in_h(self._in_moments)
        return np.where(size > 0, size, np.maximum(abs(self.point.h), 1e-300))

    @cached_property
    def rounding(self) -> Array:
        """The rounding error in each constraint."""
        return CANCELLED * self._in_h(abs(self.point.theta))

    def _in_h(self, change: Array) -> Array:
        if not self.model.constrained:
            return self.point.h
        return finite(self.model.constraints.forward(self.point.h_values, change, sizes=True))

    @cached_property
    def tolerance(self) -> Array:
        """A constraint within this of zero is met."""
        return _MET * self.constraints + self.rounding

    @cached_property
    def zero(self) -> Array | float:
        """A singular value of the scaled derivatives that counts as none."""
        if not self.model.constrained:
            return ZERO
        return (3 * self.rounding / self.constraints).max(axis=-1, keepdims=True).clip(_REDUNDANT)

    def m_slopes(self, which: Array, point: Point | None = None) -> Array:
        """The moments' derivatives in some parameters, less those that are only rounding."""
        return self._scaled((point or self.point).slopes(which), which)

    def _scaled(self, slopes: Array, which: Array) -> Array:
        slopes = finite(slopes * self.parameters[..., which, None])
        moves = abs(slopes) @ (1 / self.units)[..., None] > CANCELLED * 100
        return slopes if all_of(moves) else slopes * moves

    def unit_slopes(self, which: Array) -> tuple[Array, Array]:
        """As `m_slopes`, with the change in each parameter that its row is for.

        Where every parameter plainly moves the moments, the slopes give the scales themselves.
        """
        slopes = self.point.slopes(which)
        if not self.model.constrained:
            effect = ((sizes := abs(slopes)) @ (1 / self.units)[..., None])[..., 0]
            # An anchor is a moment, whatever its size.
            size = np.maximum(abs(self.point.theta), _VAST * ~self.model.loose)[..., which]
            if all_of(effect * size > _PLAIN) and all_of(effect < _VAST):
                return np.multiply(slopes, (scale := 1 / effect)[..., None], out=sizes), scale
        return self._scaled(slopes, which), self.parameters[..., which]

    def h_slopes(self, point: Point) -> Array:
        """The derivatives of h at a point, on these scales."""
        return point.h_jacobian * self.parameters[..., None, :] / self.constraints[..., None]

    def h_span(self, point: Point, which: Array) -> tuple[Span, Array]:
        """The span of the scaled derivatives of some constraints, and orthonormal rows for it."""
        slopes = finite(self.h_slopes(point)) * which[..., None]
        found = span(slopes, self.zero)
        return found, found.orthonormaliser @ slopes


def _reciprocal(size: Array, otherwise: Array) -> Array:
    return np.where(size > 0, 1 / np.maximum(size, 1e-300), otherwise)
