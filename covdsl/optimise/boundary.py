"""Whether a point is on a boundary of its model, and what stays fixed there.

There are two kinds. An inequality may bind. Or the model may be singular: a direction that moves
the moments at a general point does nothing here, as c does where c^2 is zero, or a column of a
factor where a psd matrix has lost rank. Standard errors hold both kinds fixed.
"""

import numpy as np

from covdsl.arrays import Array, any_of, axes, finite
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Point
from covdsl.geometry.rank import Rank
from covdsl.geometry.tangent import Tangent
from covdsl.linalg import triangular
from covdsl.optimise.points import neighbour
from covdsl.records import record

_LOST = 1e-4  # of its effect at a general point: a direction with less has none
_STRONG = 1e-3  # a least singular value that leaves no room for a lost direction
_PROBE = 1e-4  # of a name's scale: a step over which an ordinary name acts linearly


@record
class Boundary:
    """`binding` marks the inequalities among the constraints that hold as equations.

    `lost` has the directions that do nothing here, and `held` the rows that keep theta from moving
    along them. Both are None unless the model is `singular`, and may be even then.
    """

    binding: Array
    singular: bool = False
    lost: Array | None = None
    held: Array | None = None
    scale: Array | None = None  # of the parameters, at a general point nearby

    def __bool__(self) -> bool:
        return self.singular or any_of(self.binding)

    @classmethod
    def at(cls, tangent: Tangent, general: Rank | None) -> "Boundary":
        """`general` is the rank at any general point of the model, if one is known."""
        point, model = tangent.point, tangent.model
        binding = tangent.binding & ~model.is_equation
        if not may_be_singular(tangent, general):
            return cls(binding)
        stalled = _stalled(tangent)
        if general:  # one that has run so far that its slope has underflowed
            stalled |= model.loose & (tangent.scales.effect == 0) & (general.scales.effect > 0)
        near = Rank(neighbour(point))
        directions, singular = _lost(near, point)
        if general and near.dimension() < general.dimension():  # it is far out along a ridge
            singular = True
            if not len(directions):
                directions = near.unseen_directions / near.scales.parameters
        directions, singular = np.vstack([directions, axes(stalled)]), singular or any_of(stalled)
        if not len(directions):
            return cls(binding, singular)
        scale = near.scales.parameters
        return cls(binding, singular, directions * scale, directions / scale, scale)


def may_be_singular(tangent: Tangent, general: Rank | None) -> bool:
    """A quick look, which clears nearly every fit that is not."""
    model = tangent.model
    if model.regular:
        return False
    if general is None or any_of(model.is_equation) or any_of(_stalled(tangent)):
        return True
    own = tangent if isinstance(tangent, DenseTangent) and not model.constrained else tangent.rank
    return own.unseen > general.unseen or own.weakest < _STRONG


def _stalled(tangent: Tangent) -> Array:
    """The names that have next to no effect beside their curvature, as c has in c^2 near zero."""
    point, model, scales = tangent.point, tangent.model, tangent.scales
    stalled = model.loose & ~model.linear_parameters
    if any_of(stalled):
        stalled &= abs(point.theta) * tangent.effect < np.sqrt(_PROBE)
    if not any_of(stalled):
        return stalled
    steps = _PROBE * axes(stalled) * scales.parameters
    # Where the slope is exactly zero there is no scale, and any curvature counts.
    allowed = np.where(scales.effect > 0, _PROBE, 0.0)[stalled, None]
    ahead, behind = model.at(point.theta + steps), model.at(point.theta - steps)
    bent = abs(ahead.m + behind.m - 2 * point.m) > allowed * scales.units + 1e-14 * abs(point.m)
    in_h = abs(ahead.h + behind.h - 2 * point.h) > _PROBE * scales.constraints + scales.rounding
    outside = ~(ahead.finite & behind.finite)
    stalled = stalled.copy()
    stalled[stalled] = bent.any(axis=1) | in_h.any(axis=1) | outside
    return stalled


def _lost(general: Rank, point: Point) -> tuple[Array, bool]:
    """The loose directions that do nothing at a point, if more do than in general, in the scales
    of a general point nearby; and whether those or the equations have lost rank."""
    model, zero = point.model, np.min(general.scales.zero)
    directions, singular = np.zeros((0, model.size)), False
    for slopes in (general.equation_slopes, general.loose_slopes):
        if not (usual := slopes(general.point)).size:
            continue
        values = np.linalg.svd(usual, compute_uv=False)
        if not (rank := int((values > zero).sum())):
            continue
        there = triangular(finite(slopes(point)).T).T
        vectors, special, _ = np.linalg.svd(there)
        if (kept := int((special > _LOST * values[rank - 1]).sum())) < rank:
            singular = True
            if slopes == general.loose_slopes:
                directions = np.zeros((len(vectors) - kept, model.size))
                directions[:, general.loose] = vectors[:, kept:].T
    return directions, singular
