"""A hypothesis as parameters theta, moments m(theta) and remaining constraints h(theta)."""

from collections.abc import Sequence

import numpy as np

from covdsl import limits
from covdsl.algebra.expression import Constant, Expr, Variable, in_order, variables
from covdsl.algebra.linearity import Linearity
from covdsl.algebra.operations import Inverse
from covdsl.algebra.program import Program
from covdsl.arrays import Array, all_of, any_of, diagonal, every, outer
from covdsl.geometry.bounds import Bounds
from covdsl.geometry.folding import folded
from covdsl.geometry.function import Function, Layout
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.records import cached_property, record

_KEPT = 8  # points; a larger batch would hold much memory, and is seldom asked for twice


@record
class Outputs:
    """The moments as expressions. `beta_unit` is the natural size of each coefficient."""

    mu: Sequence[Expr]
    sigma: Sequence[Expr]
    has_means: bool
    beta: Expr | None = None
    beta_unit: Array | float = 1.0

    @property
    def means(self) -> list[Expr]:
        return [*self.mu, *([self.beta] if self.beta else [])]

    @property
    def all(self) -> list[Expr]:
        return [*self.mu, *self.sigma, *([self.beta] if self.beta else [])]


NO_MOMENTS = Outputs([Constant([0.0])], [Constant([[1.0]])], False)  # for equations alone


class Model:
    """`constraints` gives h, which is 0 for the equations and at most 0 for the inequalities.

    `anchors` are the unknowns that can be read off the moments, and `names` are the rest.
    """

    def __init__(
        self,
        layout: Layout,
        outputs: Outputs,
        equations: Sequence[Expr] = (),
        inequalities: Sequence[Expr] = (),
        moments: Function | None = None,
    ) -> None:
        self.layout, self.outputs = layout, outputs
        self.mu, self.sigma, self.has_means = outputs.mu, outputs.sigma, outputs.has_means
        self.k, self.p, self.size = len(self.sigma), self.sigma[0].stored[0], layout.size
        self.distinct_moments = self.k * self.p * (self.p + 1 + 2 * self.has_means) // 2
        self.distinct_moments += outputs.beta.size if outputs.beta else 0
        ends = self.k * self.p, self.k * self.p * (self.p + 1)
        self._parts = slice(ends[0]), slice(*ends), slice(ends[1], None)
        self.moments = moments or folded(layout, outputs.all)
        self._equations, self._inequalities = equations, inequalities
        count, more = (sum(h.size for h in some) for some in (equations, inequalities))
        self.is_equation = np.arange(count + more) < count
        self.constrained, self.has_inequalities = bool(count + more), bool(inequalities)
        self.linear_constraints = not self.constrained or self.constraints.program.linear
        self.linear = self.moments.program.linear and self.linear_constraints
        self.anchors = [v for v in layout.index if v.is_moment]
        self.names = [v for v in layout.index if not v.is_moment]
        self._last: tuple[object, Point | None] = None, None

    def under(self, equations: Sequence[Expr], inequalities: Sequence[Expr] = ()) -> "Model":
        """The same moments, with these constraints."""
        return Model(self.layout, self.outputs, equations, inequalities, self.moments)

    @cached_property
    def constraints(self) -> Function:
        return Function(self.layout, [*self._equations, *self._inequalities])

    @cached_property
    def nodes(self) -> list[Expr]:
        """Those of the moments and of the constraints, each after its arguments."""
        return in_order([*self.outputs.all, *self._equations, *self._inequalities])

    @cached_property
    def loose(self) -> Array:
        """Which parameters cannot simply be read off the moments."""
        return ~self.layout.has(self.anchors)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.of(Function(self.layout, self._inequalities))

    @cached_property
    def _linearity(self) -> Linearity:
        return Linearity(self.nodes)

    def _only_in(self, chosen: Sequence[Variable]) -> Array:
        return ~self.layout.has(self.layout.index.keys() - chosen)

    @cached_property
    def linear_parameters(self) -> Array:
        """Parameters in which m and h are jointly linear given the others: names, by preference."""
        return self._linear_among([*sorted(self.names, key=lambda v: -v.count), *self.anchors])

    @cached_property
    def profiled_parameters(self) -> Array:
        """The same with the anchors preferred, which leaves few for a profile likelihood."""
        return self._linear_among([*self.anchors, *sorted(self.names, key=lambda v: -v.count)])

    def _linear_among(self, candidates: Sequence[Variable]) -> Array:
        return self._only_in(self._linearity.jointly_linear(candidates))

    @cached_property
    def additive_parameters(self) -> Array:
        """Parameters whose slopes are the same everywhere."""
        return self._only_in(self._linearity.additive(self.layout.index))

    @cached_property
    def has_separate_names(self) -> bool:
        """Whether the names are linear scalars of which no two move the same mean or matrix."""
        if self.constrained or any(name.size > 1 for name in self.names):
            return False
        own = ([v for v in variables(x) if not v.is_moment] for x in self.outputs.all)
        return all(len(x) < 2 for x in own) and all_of(self.linear_parameters[self.loose])

    @property
    def regular(self) -> bool:
        """Whether it plainly has the same rank everywhere."""
        return self.linear or not (any_of(self.loose) or self.constrained)

    @cached_property
    def linear_in_inverses(self) -> bool:
        """Whether the matrices' inverses are restricted linearly, and the means not at all."""
        if not all(isinstance(x.op, Inverse) or isinstance(x, Variable) for x in self.sigma):
            return False
        others = [
            x
            for x in self.outputs.all
            if not isinstance(x, Constant) and not isinstance(x.op, Inverse)
        ]
        if not all(isinstance(x, Variable) for x in others) or len(set(others)) < len(others):
            return False
        free = self.layout.has(variables(*others))
        if np.count_nonzero(free) < sum(v.count for v in variables(*others)):
            return False
        inverses = [sigma.args[0] for sigma in self.sigma if sigma.op]
        tied = [*inverses, *self._equations, *self._inequalities]
        return not any_of(free & self.layout.has(variables(*tied))) and Program(tied).linear

    @cached_property
    def dense_cost(self) -> float:
        """Operations in one factorisation of the information; infinite if it would not fit."""
        q, cells = self.size, self.moments.size
        fits = q * max(cells, q) <= limits.DERIVATIVES / 2
        return q * cells * (4.0 * self.p + q) + q**3 if fits else np.inf

    def split(self, joined: Array) -> Moments:
        shape, (mu, sigma, beta) = (*joined.shape[:-1], self.k, self.p), self._parts
        return Moments(
            joined[..., mu].reshape(shape),
            joined[..., sigma].reshape((*shape, self.p)),
            joined[..., beta] if self.outputs.beta else None,
        )

    def units(self, sd: Array) -> Array:
        """The unit of each of the moments, where the variables have these standard deviations."""
        beta = None
        if self.outputs.beta:
            beta = np.broadcast_to(self.outputs.beta_unit, (*sd.shape[:-2], self.outputs.beta.size))
        return Moments(sd, outer(sd), beta).flat()

    @cached_property
    def has_free_matrices(self) -> bool:
        """Whether every distinct cell of every group's matrix is an unrestricted parameter."""
        cells = self.layout.count([v for v in self.anchors if v.role == "sigma"]) > 0
        return bool(cells.sum() == self.k * self.p * (self.p + 1) // 2) and not self.constrained

    @cached_property
    def free_means(self) -> Array | None:
        """k x p: where the means are in theta, if each is a parameter that does nothing else."""
        if not all(isinstance(mu, Variable) and mu.is_moment for mu in self.mu):
            return None
        places = self.layout.places(variables(*self.mu))
        others = *self.outputs.all[self.k :], *self._equations, *self._inequalities
        free = self.layout.has(variables(*self.mu)) & ~self.layout.has(variables(*others))
        return places.reshape(self.k, -1) if np.count_nonzero(free) == self.k * self.p else None

    def read_anchors(self, target: Moments) -> Array:
        """The parameters that can be read off some moments, with zero for the loose ones."""
        theta = self.layout.read({v: _read_off(v, target) for v in self.anchors})[0]
        return theta + np.zeros((*target.mu.shape[:-2], 1))

    def at(self, theta: Array) -> "Point":
        """The last point is kept, since each stage of a fit starts where another ended."""
        if theta.size > _KEPT * self.size:
            return Point(self, theta)
        key, (last_key, point) = (theta.shape, theta.tobytes()), self._last
        if point is None or key != last_key:
            self._last = key, (point := Point(self, theta.copy()))
        return point

    def within_bounds(self, theta: Array, scale: Array) -> "Point":
        return self.at(self.bounds.met(theta, scale) if self.has_inequalities else theta)


def _read_off(anchor: Variable, target: Moments) -> Array:
    if anchor.role == "beta":
        assert target.beta is not None
        return target.beta.reshape(*target.beta.shape[:-1], *anchor.stored)
    mu, sigma = target.mu[..., anchor.group, :], target.sigma[..., anchor.group, :, :]
    if anchor.role in ("mu", "sigma"):
        return mu[..., None] if anchor.role == "mu" else sigma
    sd = np.sqrt(diagonal(sigma))
    if anchor.role == "log_sd":
        return np.log(sd)[..., None]
    cor = sigma / outer(sd)
    return cor if anchor.role == "cor" else Inverse().value(cor) / outer(sd)


class Point:
    """A model at one theta, or at a batch of them, with its derivatives there.

    `m` has the `moments` in one vector.
    """

    _gradient: tuple[Evaluation, Array] | None = None

    def __init__(self, model: Model, theta: Array) -> None:
        self.model, self.theta, self.batch = model, theta, theta.shape[:-1]
        self.values = model.moments.evaluate(theta)
        self.m = model.moments.joined(self.values, theta)
        self.moments = model.split(self.m)
        self.h_values, self.h = {}, theta[..., :0]
        if model.constrained:
            self.h_values = model.constraints.evaluate(theta)
            self.h = model.constraints.joined(self.h_values, theta)

    def of_draw(self, draw: int) -> "Point":
        """One of a batch."""
        one = object.__new__(Point)
        one.model, one.batch = self.model, ()
        one.theta, one.m, one.h = self.theta[draw], self.m[draw], self.h[draw]
        one.values, one.h_values = (
            {node: x[draw] if x.ndim > 2 else x for node, x in values.items()}
            for values in (self.values, self.h_values)
        )
        one.moments = self.moments.of_draws(draw)
        return one

    @property
    def finite(self) -> Array:
        finite = every(np.isfinite(self.m))
        return finite & every(np.isfinite(self.h)) if self.model.constrained else finite

    @property
    def violation(self) -> Array:
        """h, but zero for an inequality that holds."""
        return np.where(self.model.is_equation, self.h, self.h.clip(0))

    def value(self, variable: Variable) -> Array:
        if (known := self.values.get(variable)) is not None:
            return known
        return self.model.layout.spread(self.theta, [variable])[variable]

    def forward(self, directions: Array) -> Moments:
        """The change in the moments along each direction."""
        return self.model.split(self.model.moments.forward(self.values, directions))

    def reverse(self, gradient: Moments) -> Array:
        """A gradient in the moments as one in theta."""
        return self.model.moments.reverse(self.values, gradient.flat())

    def gradient(self, here: Evaluation) -> Array:
        """Of an objective that was evaluated here. The last is kept."""
        if self._gradient is None or self._gradient[0] is not here:
            self._gradient = here, self.reverse(here.score)
        return self._gradient[1]

    def slopes(self, which: Array) -> Array:
        """batch x parameters x moments: the derivatives of m in some of the parameters."""
        return self.model.moments.slopes(self.values, self.batch, which)

    def h_forward(self, directions: Array) -> Array:
        return self.model.constraints.forward(self.h_values, directions)

    @cached_property
    def h_jacobian(self) -> Array:
        if not self.model.constrained:
            return np.zeros((*self.batch, 0, self.model.size))
        return self.model.constraints.jacobian(self.h_values, self.batch)
