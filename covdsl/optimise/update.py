"""The update of Strydom and Crowther (2012, section 2), for a point or a batch.

Their estimate under the constraints g(m) = 0 is

    m = t - (G V)' (G V G')^- g(t),

where t is the unrestricted estimate, V its covariance and G = dg/dm. It is a double iteration. The
outer one takes V and G at the last m. The inner one repeats the update from its own result, with
the new derivatives in the middle factor, until g = 0.

Here the update acts on theta. What the compiler could substitute is already in the moments
m(theta), so g is only the h that remains, and t is theta plus V times the score. Where theta is the
moments, that is the paper's t. An inequality is an equation while its multiplier is positive.
"""

import numpy as np

from covdsl.arrays import YES, Array, any_of, combined, diagonal, every, finite, identity, outer
from covdsl.geometry.model import Model, Point
from covdsl.linalg import least_squares, span, unit_rows
from covdsl.records import record

_INNER = 12  # it converges quadratically, so a step that needs more is too long
_RIDGE = 1e-12  # lets inequalities that repeat one another share a multiplier


@record
class Units:
    """The scales of theta and h, the tolerance of h, and the singular value that is zero."""

    parameters: Array
    constraints: Array
    tolerance: Array
    zero: Array


@record
class Step:
    """`slope` is the rate of gain along the `direction`, and `normals` is GV."""

    direction: Array
    slope: Array
    multipliers: Array
    normals: Array
    binding: Array


def outer_step(model: Model, gradients: Array, times_v: Array, h: Array, units: Units) -> Step:
    """`gradients` has the score and then the rows of G, and `times_v` has V times each."""
    score, t, gv = gradients[..., 0, :], times_v[..., 0, :], times_v[..., 1:, :]
    if not model.constrained:
        return Step(t, np.vecdot(t, score), h, gv, model.is_equation)
    # The generalised inverse: equations that repeat others are dropped.
    g, is_equation = gradients[..., 1:, :], model.is_equation
    scaled = g * units.parameters[..., None, :] / units.constraints[..., None]
    independent = identity(len(is_equation)) + np.zeros((*g.shape[:-2], 1, 1))
    if count := np.count_nonzero(is_equation):
        independent[..., :count, :count] = span(scaled[..., :count, :], units.zero).orthonormaliser
    independent /= units.constraints[..., None, :]
    gv, slack = independent @ gv, h * ~is_equation
    at_t = independent @ (g @ t[..., None] + slack[..., None])
    weights = multipliers(independent @ g @ gv.mT, at_t[..., 0], is_equation)
    direction, in_h = t - combined(weights, gv), combined(weights, independent)
    # The score's part across the constraints is large, and would add only rounding.
    slope = np.vecdot(direction, score - combined(in_h, g)) - np.vecdot(in_h, slack)
    return Step(direction, slope, in_h, gv, is_equation | (weights > 0))


def multipliers(gvg: Array, g: Array, is_equation: Array) -> Array:
    """(G V G')^- g, with none negative for an inequality, by block principal pivoting."""
    ones, unit = identity(g.shape[-1]), np.sqrt(np.maximum(finite(diagonal(gvg)), 0))
    present = unit > 0
    unit = np.where(present, unit, 1.0)
    matrix = finite(gvg / outer(unit)) + ones * np.where(is_equation, _RIDGE**1.25, _RIDGE)
    g = finite(g / unit)
    binding, fewest = present & (is_equation | (g > 0)), np.full(g.shape[:-1], np.inf)
    for _ in range(10 + 5 * g.shape[-1]):
        system = np.where(outer(binding), matrix, ones)
        weights = np.linalg.solve(system, (g * binding)[..., None])
        excess = g - (matrix @ weights)[..., 0]
        noise = _RIDGE * abs(g).max(axis=-1, keepdims=True)
        wrong = present & ~is_equation & np.where(binding, weights[..., 0] < 0, excess > noise)
        if not any_of(wrong):
            break
        # Where exchanging them all does not help, exchanging the first alone cannot cycle.
        count = wrong.sum(axis=-1)
        binding ^= wrong & ((count < fewest)[..., None] | (wrong.cumsum(axis=-1) == 1))
        fewest = np.minimum(fewest, count)
    return weights[..., 0] / unit


def inner_iteration(
    model: Model, theta: Array, normals: Array, binding: Array, units: Units
) -> tuple[Point, Array]:
    """Back along GV until the constraints hold: the point, and where that succeeded."""
    if not model.constrained:
        return model.at(theta), YES
    point = model.within_bounds(theta, units.parameters)
    before: Array | float = np.inf
    for _ in range(_INNER):
        binding = binding | (point.h > units.tolerance)
        met = every(abs(point.h * binding) <= units.tolerance)
        g = point.h * binding / units.constraints
        size = np.sqrt(np.vecdot(g, g))
        if not any_of(going := ~met & (size < before)):
            break
        gvg = normals @ point.h_jacobian.mT / units.constraints[..., None, :] * outer(binding)
        rows, lengths = unit_rows(finite(gvg))
        weights = least_squares(rows, finite(g)) / lengths * going[..., None]
        theta = point.theta - combined(weights, normals)
        point = model.within_bounds(theta, units.parameters)
        before = np.where(going, 0.9 * size, 0.0)
    return point, met
