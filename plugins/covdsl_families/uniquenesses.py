"""The likelihood of a factor model with its loadings profiled out, in Jöreskog's way.

Let g_1 <= ... <= g_p be the eigenvalues of Psi relative to S. The loadings take up the r least,
or as many of those as are below 1, and each of the rest adds 1/g + log g - 1 to -2 log L / n.
Unlike the usual form in the eigenvalues of S relative to Psi, this is smooth where a variance
passes zero. Variances are in units of the partial variances 1/inv(S)[i, i], so mostly in [0, 1].

A climb moves x, which is the variance where that is positive, and psi / (1 - psi) below zero. The
likelihood is smooth in x as psi falls without limit, so such a climb soon ends, at x near -1.

Every array has one leading axis, of starts or draws. `root` is any R with R'R = inv(S),
and a single one serves all the starts, as a single `floor` does.
"""

from typing import NamedTuple

import numpy as np

from covdsl.plugin import Array, diagonal, outer

RUNAWAY = -0.999  # the least x, which stands for a variance of minus infinity
_ITERATIONS = 150
_LONGEST = 0.5  # a step in x, or in its logarithm beyond 1
_SHORT = 0.005  # and one over which the likelihood is all but quadratic
_SHIFT = 1.2  # times any negative curvature is added in every direction
_SAME = 0.04  # no two maxima are this near in every x
_ENDING = 0.02  # a climb whose step promises less is in the basin of its maximum
_NEAR = 1e-9  # a Newton step that promises less is taken untested, since rounding may hide its gain


class Maxima(NamedTuple):
    """Where climbs ended. `value` is LR / n, and infinite for a start outside the domain."""

    x: Array
    value: Array
    converged: Array


def variances(x: Array) -> Array:
    return x / (1 + np.minimum(x, 0))


def position(variances: Array) -> Array:
    """The x of some variances."""
    return np.where(variances < 0, 1 / (1 - variances.clip(max=0)) - 1, variances)


def spectrum(root: Array, x: Array, r: int) -> tuple[Array, Array, Array]:
    """The eigenvalues, their vectors, and which of them the loadings leave."""
    values, vectors = np.linalg.eigh(_relative(root, x))
    return values, vectors, _left(values, r)


def discrepancy(root: Array, x: Array, r: int) -> Array:
    """LR / n."""
    values = np.linalg.eigvalsh(_relative(root, x))
    return _discrepancy(values, _left(values, r))


def _relative(root: Array, x: Array) -> Array:
    return root * variances(x)[:, None] @ root.mT


def _left(values: Array, r: int) -> Array:
    return (np.arange(values.shape[-1]) >= r) | (values >= 1)


def _discrepancy(values: Array, left: Array) -> Array:
    g = np.where(left, values, 1.0)
    inside = (g > 0).all(axis=-1)
    return np.where(inside, (1 / g + np.log(abs(g)) - 1).sum(axis=-1), np.inf)


def climb(
    root: Array, start: Array, r: int, floor: Array, tolerance: float, far: bool = False
) -> Maxima:
    """Newton's method, with x held at or above `floor`. From `far`, the first step is scoring's."""
    x, trial, step = start.copy(), start.copy(), np.zeros_like(start)
    floor = floor + step
    value, promise = np.full((2, len(x)), np.inf)
    converged, active = np.zeros(len(x), bool), (rows := np.arange(len(x)))
    same = rows.copy()  # the climb whose end serves for each
    for _ in range(_ITERATIONS):
        values, vectors, left = spectrum(root[active % len(root)], trial[active], r)
        found = _discrepancy(values, left)
        better = found < value[active] + _NEAR * (promise[active] < _NEAR)
        step[active], before = step[active] / 4, promise.copy()
        if len(moved := active[better]):
            x[moved], value[moved] = trial[moved], found[better]
            axes = root[moved % len(root)].mT @ vectors[better]
            gradient, hessian = _derivatives(values[better], axes, left[better], r, far)
            step[moved], promise[moved] = _step(x[moved], gradient, hessian, floor[moved])
        far = False
        trial[active] = floor[active] + (x - floor + step)[active]  # which meets it exactly
        # Short steps converge quadratically, so the last two promises foretell the next.
        short = (abs(step[moved]).max(axis=-1) < _SHORT) & np.isfinite(before[moved])
        done = moved[
            promise[moved] * np.where(short, (promise / before)[moved] ** 2, 1) < tolerance
        ]
        x[done], converged[done] = trial[done], True
        value[done] -= promise[done] / 2
        active = active[~converged[active] & np.isfinite(value[active])]
        if len(root) == 1 and len(ending := np.flatnonzero((promise < _ENDING) & (same == rows))):
            # A climb that is about to reach the same maximum as another is spared its last steps.
            gaps = abs(trial[active, None] - trial[ending]).max(axis=-1)
            for i, j in zip(*np.nonzero(gaps < _SAME), strict=True):
                one, other = active[i], same[ending[j]]
                if same[one] == one and value[one] >= value[other]:
                    same[same == one] = other
            active = active[same[active] == active]
        if not len(active):
            break
    return Maxima(x[same], value[same], converged[same])


def _derivatives(
    values: Array, axes: Array, left: Array, r: int, expected: bool
) -> tuple[Array, Array]:
    """Eigenvalue m has the slope axes[i, m]^2 in variance i."""
    inverse = left / np.where(left, values, 1.0)
    first = axes * inverse[:, None]
    once, twice = first @ axes.mT, first @ first.mT
    if expected:
        return diagonal(once - twice), once * once
    hessian = once * (2 * twice - once)
    gaps = np.maximum(values[:, None] - values[:, :r, None], 1e-12)
    weights = (2 * inverse * (1 - inverse))[:, None] * ~left[:, :r, None] / gaps
    # The turning of the axes that the loadings take up.
    products = (axes[..., :r, None] * axes[:, :, None]).reshape(*axes.shape[:2], -1)
    hessian += products * weights.reshape(len(axes), 1, -1) @ products.mT
    return diagonal(once - twice), hessian


def _step(x: Array, gradient: Array, hessian: Array, floor: Array) -> tuple[Array, Array]:
    """From derivatives in psi, a step that gains whatever the curvature; and what it promises."""
    free, identity = (x > floor) | (gradient <= 0), np.eye(x.shape[-1])
    stretch = free / (1 + np.minimum(x, 0))
    gradient = gradient * stretch**2
    own = ~free - 2 * gradient * stretch * (x < 0)
    hessian = hessian * outer(stretch**2) + own[:, None] * identity
    least, largest = np.linalg.eigvalsh(hessian)[:, [0, -1]].T
    hessian += (1e-10 * abs(largest) + 1e-20 - _SHIFT * least).clip(0)[:, None, None] * identity
    step = _within(x - floor, gradient, hessian)
    length = np.maximum(1, (abs(step) / x.clip(1)).max(axis=-1, keepdims=True) / _LONGEST)
    return step / length, -np.vecdot(gradient, step)


def _within(room: Array, gradient: Array, hessian: Array) -> Array:
    """Newton's step, bent at each bound that it meets to go on in the other variables."""
    goal = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
    if (goal >= -room).all():
        return goal
    step, held, identity = 0 * goal, np.zeros(goal.shape, bool), np.eye(goal.shape[-1])
    while len(i := np.flatnonzero((crossing := (goal < -room) & ~held).any(axis=-1))):
        way = goal[i] - step[i]
        shares = np.where(crossing[i], (room[i] + step[i]) / np.maximum(-way, 1e-300), np.inf)
        step[i] += shares.min(axis=-1, keepdims=True) * way
        held[i, shares.argmin(axis=-1)] = True
        equations = np.where(held[i, :, None], identity, hessian[i])
        sides = np.where(held[i], room[i], gradient[i])
        goal[i] = -np.linalg.solve(equations, sides[..., None])[..., 0]
    return np.where(held, -room, goal)
