"""The primitive operations, each with a forward and a reverse rule for its derivative.

In the rules, x holds the arguments and y the result. `forward` maps a change d in argument j to
the change in y; `reverse` is its transpose, mapping a gradient g in y to one in argument j.
The `_size` versions add the sizes of the terms, so that nothing cancels.
The others are analytic, so they also hold for the complex numbers that carry second derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from covdsl.arrays import (
    Array,
    all_of,
    cells_of,
    diagonal,
    finite,
    flat,
    identity,
    outer,
    scatter_add,
)

Arguments: TypeAlias = Sequence[Array]

_NORMAL = 1e-3  # a base whose power has underflowed only if its slope has too


class Operation:
    linear = False  # in all its arguments at once

    def value(self, *x: Array) -> Array:
        raise NotImplementedError

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return self.value(d)  # right for a linear operation on one argument

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        raise NotImplementedError

    def forward_size(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return abs(self.forward(j, d, *self.without_signs(x, y)))

    def reverse_size(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return abs(self.reverse(j, g, *self.without_signs(x, y)))

    def without_signs(self, x: Arguments, y: Array) -> tuple[Arguments, Array]:
        """Values for which the terms that a rule adds all have one sign."""
        return x, y


class Elementwise(Operation):
    def slope(self, j: int, x: Arguments, y: Array) -> Array | float:
        raise NotImplementedError

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return d * self.slope(j, x, y)

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g * self.slope(j, x, y)

    def forward_size(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return abs(self.forward(j, d, x, y))

    def reverse_size(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return abs(self.forward(j, g, x, y))


@dataclass(frozen=True)
class Sum(Elementwise):
    weights: tuple[float, ...]
    linear = True

    def value(self, *x: Array) -> Array:
        total = None
        for weight, term in zip(self.weights, x, strict=True):
            term = term if weight == 1 else weight * term
            total = term if total is None else total + term
        return total  # type: ignore[return-value]

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return d if self.weights[j] == 1 else self.weights[j] * d

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g if self.weights[j] == 1 else self.weights[j] * g


class Multiply(Elementwise):
    def value(self, *x: Array) -> Array:
        return x[0] * x[1]

    def slope(self, j: int, x: Arguments, y: Array) -> Array:
        return x[1 - j]


class Divide(Elementwise):
    def value(self, *x: Array) -> Array:
        return x[0] / x[1]

    def slope(self, j: int, x: Arguments, y: Array) -> Array:
        return 1 / x[1] if j == 0 else -y / x[1]


class Power(Elementwise):
    def value(self, *x: Array) -> Array:
        base, exponent = x
        if all_of(base.real > 0):
            return base**exponent
        # Raising |base| keeps a complex number off the branch cut; a real power is NaN there.
        sign, zero = np.where(base.real < 0, -1.0, 1.0), (base == 0) & (exponent.real > 0)
        return np.where(zero, 0.0, (sign * base + zero) ** exponent * sign**exponent.real)

    def slope(self, j: int, x: Arguments, y: Array) -> Array:
        base, exponent = x
        if j == 1:
            return y * np.log(np.where(base == 0, 1.0, base))
        if all_of(abs(base.real) > _NORMAL):
            return exponent * y / base
        # A zero under a root, as on the diagonal of (D/r)^a, is one that stays zero.
        flat = (exponent == 0) | ((base == 0) & (exponent.real < 1))
        return np.where(flat, 0.0, exponent * self.value(base, np.where(flat, 1.0, exponent) - 1))


class Square(Power):
    """The commonest power, which needs no logarithm."""

    def value(self, *x: Array) -> Array:
        return x[0] * x[0]

    def slope(self, j: int, x: Arguments, y: Array) -> Array:
        return 2 * x[0]


@dataclass(frozen=True)
class Function(Elementwise):
    function: Callable[[Array], Array]
    derivative: Callable[[Array], Array]

    def value(self, *x: Array) -> Array:
        return self.function(x[0])

    def slope(self, j: int, x: Arguments, y: Array) -> Array:
        return self.derivative(x[0])


EXP, LOG = Function(np.exp, np.exp), Function(np.log, np.reciprocal)


class MatMul(Operation):
    def value(self, *x: Array) -> Array:
        return x[0] @ x[1]

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return d @ x[1] if j == 0 else x[0] @ d

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g @ x[1].mT if j == 0 else x[0].mT @ g

    def without_signs(self, x: Arguments, y: Array) -> tuple[Arguments, Array]:
        return [abs(x[0]), abs(x[1])], y


class Transpose(Operation):
    linear = True

    def value(self, *x: Array) -> Array:
        return x[0].mT

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g.mT


@dataclass(frozen=True, eq=False)
class Select(Operation):
    """The cells at these positions, counted row by row."""

    positions: Array
    linear = True

    def value(self, *x: Array) -> Array:
        return flat(x[0]).take(self.positions, -1)

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        rows, columns = x[0].shape[-2:]
        total = scatter_add(flat(g), self.positions.ravel(), rows * columns)
        return total.reshape(*g.shape[:-2], rows, columns)


class Stack(Operation):
    """The cells of the arguments in one column, each row by row."""

    linear = True

    def value(self, *x: Array) -> Array:
        return cells_of(x)[..., None]

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        start, shape = sum(a.shape[-2] * a.shape[-1] for a in x[:j]), x[j].shape[-2:]
        return g[..., start : start + shape[0] * shape[1], 0].reshape(*g.shape[:-2], *shape)


class Total(Operation):
    linear = True

    def value(self, *x: Array) -> Array:
        return x[0].sum(axis=(-2, -1), keepdims=True)

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g * np.ones(x[0].shape[-2:])


class Inverse(Operation):
    def value(self, *x: Array) -> Array:
        return _inverse(x[0])

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return -y @ d @ y

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return -y.mT @ g @ y.mT

    def without_signs(self, x: Arguments, y: Array) -> tuple[Arguments, Array]:
        return x, abs(y)


class Determinant(Operation):
    def value(self, *x: Array) -> Array:
        return np.linalg.det(x[0])[..., None, None]

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return Total().value(self.reverse(j, d, x, y))

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g * _cofactors(x[0])

    def forward_size(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return Total().value(self.reverse_size(j, d, x, y))


class LogDeterminant(Determinant):
    """As one step, which does not overflow."""

    def value(self, *x: Array) -> Array:
        sign, log_size = np.linalg.slogdet(x[0])
        return np.asarray(np.log(sign) + log_size)[..., None, None]

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return g * _inverse(x[0]).mT


class Correlation(Operation):
    """The diagonal is exactly constant, or its rounding would pass for a restriction."""

    def value(self, *x: Array) -> Array:
        variance = diagonal(x[0])
        return np.where(identity(variance.shape[-1]), 1.0, x[0] / outer(np.sqrt(variance)))

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        variance = diagonal(x[0])
        growth = diagonal(d) / (2 * variance)
        change = d / outer(np.sqrt(variance)) - y * (growth[..., :, None] + growth[..., None, :])
        return change * (1 - identity(y.shape[-1]))

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        variance, ones = diagonal(x[0]), identity(y.shape[-1])
        g = g * (1 - ones)
        shrinkage = ((g * y).sum(axis=-1) + (g * y).sum(axis=-2)) / (2 * variance)
        return g / outer(np.sqrt(variance)) - shrinkage[..., None] * ones

    def without_signs(self, x: Arguments, y: Array) -> tuple[Arguments, Array]:
        return x, -abs(y)


class Covariance(Operation):
    """The covariance matrix with correlations x[0] and log standard deviations x[1]."""

    def value(self, *x: Array) -> Array:
        return x[0] * np.exp(x[1] + x[1].mT)

    def forward(self, j: int, d: Array, x: Arguments, y: Array) -> Array:
        return self.value(d, x[1]) if j == 0 else y * (d + d.mT)

    def reverse(self, j: int, g: Array, x: Arguments, y: Array) -> Array:
        return self.value(g, x[1]) if j == 0 else ((g + g.mT) * y).sum(axis=-1, keepdims=True)

    def without_signs(self, x: Arguments, y: Array) -> tuple[Arguments, Array]:
        return x, abs(y)


def _inverse(x: Array) -> Array:
    """NaN where singular. Scaling first keeps the pivoting free of the variables' units."""
    size = np.sqrt(np.abs(diagonal(x).real))
    scale = outer(size + (size == 0))
    try:
        return np.linalg.inv(x / scale) / scale
    except np.linalg.LinAlgError:
        return np.full_like(x, np.nan) if x.ndim == 2 else np.array([_inverse(one) for one in x])


def _cofactors(x: Array) -> Array:
    """Also of a singular matrix. Its real part's singular vectors leave it all but diagonal."""
    rows = abs(x.real).max(axis=-1, keepdims=True) + 1e-150
    columns = abs(x.real / rows).max(axis=-2, keepdims=True) + 1e-150
    u, values, v = np.linalg.svd(finite(x.real / rows / columns))
    m, ones = u.mT @ (x / rows / columns) @ v.mT, identity(x.shape[-1])
    others = np.where(ones, 1.0, diagonal(m)[..., None, :]).prod(axis=-1)
    values = values + 1e-100
    but_two = values.prod(axis=-1)[..., None, None] / outer(values)
    cofactors = np.where(ones, others[..., None], -(m - m.real).mT * but_two)
    size = np.linalg.det(u @ v) * flat(rows).prod(axis=-1) * flat(columns).prod(axis=-1)
    return size[..., None, None] * (u @ cofactors @ v) / rows / columns
