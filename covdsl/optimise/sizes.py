"""The size and place at which each free name has an effect.

In exp(-D/r) the constants settle it: r is about as large as D. In x - m, m lies among the x. So
the names under a function, an exponent, or a sum with known terms are drawn so that this
expression varies over its natural range, from the innermost outwards. Any other name is as large
as its term must be to show in the moments. All of this takes a batch of points.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Constant, Expr, Variable, in_order
from covdsl.algebra.linearity import Linearity
from covdsl.arrays import Array, any_of, either, finite, flat, outer
from covdsl.geometry.function import Function
from covdsl.geometry.model import Model, Point
from covdsl.geometry.scales import Scales
from covdsl.linalg import least_squares, unit_rows
from covdsl.records import cached_property, record

_FAINT = 0.01  # of the moments: a name with less effect than this is made larger
_SAME_UNITS = 1.0  # standard deviations whose logs are this close need no change of units
_OPAQUE = ops.Inverse | ops.Determinant | ops.Correlation | ops.Covariance


@record
class Argument:
    """An expression with a natural range, and the parameters that are to bring it there.

    kind: "unit" for a size of 1, "sum" for the spread of its known terms, or "base" for a number
        whose power `exponent` has size 1.
    linear: whether the expression is linear in those parameters.
    shift: whether it only adds one number to them, as 3 - a - b does.
    """

    function: Function
    which: Array
    kind: str
    linear: bool
    exponent: float
    shift: bool


class Sizes:
    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def arguments(self) -> list[Argument]:
        model = self.model
        if model.linear or not any(_natural_ranges(node) for node in model.nodes if node.op):
            return []
        if not any_of(open_names := model.loose & ~model.linear_parameters):
            return []
        names = {v for v in model.names if v.role != "orthogonal"}
        below: dict[Expr, list[Variable]] = {}
        first: list[tuple[Expr, str, float]] = []
        last: list[tuple[Expr, str, float]] = []
        nodes = [node for node in model.nodes if node.op or node in names]
        whole = {node.args[0] for node in nodes if isinstance(node.op, _OPAQUE)}  # as in inv(I - B)
        for node in nodes:
            own = [node] if isinstance(node, Variable) and node in names else []
            args = () if isinstance(node.op, _OPAQUE) else node.args
            below[node] = list(
                dict.fromkeys([*own, *(v for arg in args for v in below.get(arg, ()))])
            )
            for found in _natural_ranges(node) if below[node] and node not in whole else ():
                # Beside a single number a name is better placed by a function further out.
                varied = found[1] != "sum" or any(_varies(x) for x in node.args)
                (first if varied else last).append(found)
        arguments = []
        for i, (node, kind, exponent) in enumerate(first + last):
            own = [v for v in below[node] if kind != "sum" or not v.shape]
            if own := [v for v in own if (model.layout.has([v]) & open_names).any()]:
                linear = Linearity(in_order([node])).jointly_linear(own)
                which = model.layout.has(linear or own[:1]) & open_names
                function, shift = Function(model.layout, [node]), bool(linear) and i >= len(first)
                arguments.append(Argument(function, which, kind, bool(linear), exponent, shift))
                open_names = open_names & ~model.layout.has(own)
        return arguments

    @property
    def under_functions(self) -> bool:
        """Whether some name acts through a function, so that one guess at it may not do."""
        return not all(argument.shift for argument in self.arguments)

    @cached_property
    def scalable(self) -> Array:
        """The loose parameters whose size is left to the moments."""
        model = self.model
        pure = model.layout.has(v for v in model.names if v.role in ("orthogonal", "ratio"))
        scalable = model.loose & ~pure
        for argument in self.arguments:
            scalable = scalable & ~argument.which
        return scalable

    def placed(self, theta: Array, random: Generator, spread: float) -> Array:
        """With each argument in its range, give or take a factor whose log has this `spread`."""
        for argument in self.arguments:
            size = np.exp(spread * random.standard_normal((len(theta), 1)) + spread / 2)
            theta = _placed(argument, theta, size, random)
        return theta

    def with_effect(self, point: Point) -> Point:
        """With no name so small beside the other terms that it seems to do nothing."""

        def effect(theta: Array) -> Array:
            at = point if theta is point.theta else self.model.at(theta)
            return abs(theta) * Scales(at, at.moments.sd).effect

        for _ in range(3 if any_of(self.scalable) else 0):
            now = effect(point.theta)
            if not any_of(faint := self.scalable & (now > 0) & (now < _FAINT)):
                break
            point = self.model.at(_resized(point.theta, faint, effect, np.sqrt(_FAINT)))
        return point

    def in_units(self, point: Point, sd: Array) -> Point:
        """With these standard deviations and the same correlations, by multiplying the names.

        A change of units multiplies each name by some power of it, and the derivatives at any
        point give the powers. So one step crosses any number of powers of ten.
        """
        model, which = self.model, self.scalable
        for _ in range(3 if any_of(which) else 0):
            own = point.moments.sd
            shortfall = np.log(sd / own)
            if not any_of(abs(shortfall) > _SAME_UNITS):
                break
            slopes = model.split(point.slopes(which) * point.theta[..., which, None]).sigma
            rows = finite(flat(slopes / outer(own)[..., None, :, :, :], 3))
            wanted = (
                point.moments.sigma / outer(own) * (shortfall[..., None, :] + shortfall[..., None])
            )
            theta = point.theta.copy()
            theta[..., which] *= np.exp(least_squares(rows, finite(flat(wanted, 3)), zero=1e-6))
            trial = model.at(theta)
            left = flat(np.log(sd / trial.moments.sd))
            better = trial.finite & (
                np.vecdot(left, left) < np.add.reduce(flat(shortfall**2), -1) / 2
            )
            if not any_of(better):
                break
            point = model.at(either(better, theta, point.theta))
        return point


def _varies(node: Expr) -> bool:
    return isinstance(node, Constant) and bool(np.ptp(node.value))


def _natural_ranges(node: Expr) -> list[tuple[Expr, str, float]]:
    """The expressions that this operation gives a range to."""
    if isinstance(node.op, ops.Function) and node.op != ops.LOG:
        return [(node.args[0], "unit", 1.0)]
    if isinstance(node.op, ops.Sum) and any(isinstance(x, Constant) for x in node.args):
        return [(node, "sum", 1.0)]
    if not isinstance(node.op, ops.Power):
        return []
    base, exponent = node.args
    if not isinstance(exponent, Constant):
        return [(base, "unit", 1.0), (exponent, "unit", 1.0)][isinstance(base, Constant) :]
    powers = abs(exponent.value[exponent.value != 0])
    if not len(powers) or 0.25 <= powers.min() <= (2 if _varies(exponent) else 8):
        return []  # as in ar1, any base of size 1 will do
    return [(base, "base", float(np.median(powers)))]


def _placed(argument: Argument, theta: Array, size: Array, random: Generator) -> Array:
    function, which, theta = argument.function, argument.which, theta.copy()
    if not argument.linear:
        wanted = size
        if argument.kind == "sum":
            numbers = (x for x in function.outputs[0].args if isinstance(x, Constant))
            wanted = size * max(_typical(x.value.ravel()) for x in numbers)
        return _resized(theta, which, partial(_term, function, which), wanted)
    theta[:, which] = 0
    values = function.evaluate(theta)
    known = finite(function.joined(values, theta))
    rows = function.slopes(values, theta.shape[:1], which)
    rows, lengths = unit_rows(finite(rows))
    if argument.kind == "base":
        sign = random.choice([-1, -1, 1], size.shape)
        theta[:, which] = (
            least_squares(rows, np.exp(sign * size / argument.exponent) - known) / lengths
        )
        return theta
    centre = least_squares(rows, -known)
    if argument.kind == "sum":
        left, whole = _typical(known + (centre[:, None] @ rows)[:, 0]), _typical(known)
        size = size * np.where(left > 1e-12 * whole, left, whole)
    noise = least_squares(rows, random.standard_normal(known.shape))
    noise *= size / _typical((noise[:, None] @ rows)[:, 0])
    theta[:, which] = finite(centre + noise) / lengths
    return theta


def _typical(values: Array) -> Array:
    return np.sqrt((values**2).mean(axis=-1, keepdims=True))


def _term(function: Function, which: Array, theta: Array) -> Array:
    """The size of the part of an expression that some parameters make."""
    return _typical(finite(function.forward(function.evaluate(theta), theta * which)))


def _resized(
    theta: Array, which: Array, effect: Callable[[Array], Array], wanted: Array | float
) -> Array:
    """Multiply some parameters so that an effect, taken as a power of them, is as wanted."""
    now = effect(theta)
    power = np.log2(effect(np.where(which, 2 * theta, theta)) / now)
    factor = (wanted / now) ** (1 / np.where(abs(power) > 0.2, power, np.inf))
    return np.where(which & np.isfinite(factor) & (factor > 0), theta * factor, theta)
