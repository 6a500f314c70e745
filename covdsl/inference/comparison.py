"""A fit against a larger one or the unrestricted model: all that the tests between them share."""

from dataclasses import field

import numpy as np

from covdsl.algebra.expression import variables
from covdsl.arrays import Array, seeded
from covdsl.constraints.equations import parts_of, sides_of
from covdsl.constraints.inequalities import elements
from covdsl.errors import CovdslError
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Model, Point
from covdsl.geometry.tangent import Tangent
from covdsl.inference.chibar import binding_counts, mixture_tail
from covdsl.inference.maximum import Maximum
from covdsl.inference.results import Test
from covdsl.likelihood.moments import Moments
from covdsl.linalg import is_regular
from covdsl.optimise.boundary import Boundary
from covdsl.optimise.points import general_points
from covdsl.optimise.tolerances import LEVEL
from covdsl.records import cached_property, record
from covdsl.solvers.estimator import Estimator

_MOVES = 1e-6  # of its standard error: an inequality that moves less along a hypothesis is fixed


@record
class Comparison:
    """`larger` is None for the unrestricted model."""

    smaller: Maximum
    larger: Maximum | None = None
    tests: dict[str, Test] = field(default_factory=dict)  # those worth keeping, by method

    @property
    def df(self) -> int:
        return self.smaller.df - (self.larger.df if self.larger else 0)

    @cached_property
    def statistic(self) -> float:
        """LR."""
        smaller = self.smaller
        if self.larger is None and np.isfinite(
            ceiling := smaller.problem.objective(smaller.statistics).ceiling.sum()
        ):
            gain = float(ceiling) - smaller.loglik
        else:
            gain = self.other.loglik + self.coding - smaller.loglik
        return 2 * gain if gain > LEVEL else 0.0

    @property
    def other(self) -> Maximum:
        return self.larger or self.smaller.unrestricted

    @property
    def coding(self) -> float:
        """What puts the larger's REML on the smaller's scale, if their means differ in coding."""
        if self.smaller.system.likelihood != "reml":
            return 0.0
        return (self.other.problem.mean_model.log_det - self.smaller.problem.mean_model.log_det) / 2

    @cached_property
    def null(self) -> Maximum:
        """The fit that samples are drawn from: the least favourable, where every inequality binds.

        One that the larger hypothesis has too is not on trial, and binding it would favour the
        smaller. Where there is no such point, or none positive definite, it is the smaller fit.
        """
        fit = self.smaller
        if not fit.model.has_inequalities or fit.boundary.binding[tested := self._tested].all():
            return fit
        bound = [*fit.estimator.equations, *elements(fit.problem.reduction, tested)]
        try:
            estimator = Estimator(fit.system, fit.statistics, bound)
            if not any(_may_be_definite(plan.problem.model) for plan in estimator.plans):
                return fit
            null = Maximum(estimator, estimator.solve(fit.statistics))
        except CovdslError:
            return fit
        # The larger may have the same inequality in other words.
        return fit if self._binding_in_larger(null) > self._binding_in_larger(fit) else null

    @property
    def _tested(self) -> Array:
        """Among the smaller's constraints, the inequalities that the larger does not repeat."""
        reduction, tested = self.smaller.problem.reduction, ~self.smaller.model.is_equation
        shared = {eq.text for eq in self.larger.system.equations} if self.larger else set()
        parts = reduction.bounded.constraints.parts(tested)[len(reduction.equations) :]
        for inequality, part in zip(reduction.inequalities, parts, strict=True):
            part[...] = inequality.text not in shared
        return tested

    def _binding_in_larger(self, fit: Maximum) -> int:
        """How many of the larger's inequalities bind at a fit's moments."""
        larger = self.larger
        if not larger or not larger.model.has_inequalities:
            return 0
        if (point := larger.problem.point_with(fit.moments)) is None:
            return 0
        return int((Tangent(point, fit.here).binding & ~larger.model.is_equation).sum())

    @cached_property
    def origin(self) -> Point:
        """The smaller hypothesis's point at the null."""
        if self.null is self.smaller:
            return self.smaller.point
        return self.smaller.problem.point_with(self.null.moments) or self.smaller.point

    @cached_property
    def meeting(self) -> Point | None:
        """The larger hypothesis's point at the null."""
        return self.larger.problem.point_with(self.null.moments) if self.larger else None

    @cached_property
    def _larger_boundary(self) -> Boundary | None:
        if self.larger is None or self.meeting is None:
            return None
        return Boundary.at(Tangent(self.meeting, self.null.here), self.larger.problem.meaning.rank)

    @cached_property
    def is_singular(self) -> bool:
        """Whether either hypothesis loses rank at the null, or they meet on different branches."""
        boundary = self._larger_boundary
        if self.larger and (boundary is None or boundary.singular):
            return True
        both = boundary and self._own_binding.any() and boundary.binding.any()
        return self.smaller.boundary.singular or bool(both)

    @cached_property
    def _own_binding(self) -> Array:
        if not self.smaller.model.has_inequalities:
            return np.zeros(0, bool)
        return Tangent(self.origin, self.null.here).binding & ~self.smaller.model.is_equation

    @property
    def is_one_sided(self) -> bool:
        """Whether an inequality binds at the null."""
        boundary = (
            self._larger_boundary if self.larger and self.larger.model.has_inequalities else None
        )
        return bool(self._own_binding.any() or (boundary and boundary.binding.any()))

    @property
    def is_regular(self) -> bool:
        return not (self.is_singular or self.is_one_sided)

    @property
    def is_testable(self) -> bool:
        """On 0 df, LR can be positive only because of a boundary."""
        return self.df > 0 or not self.is_regular

    def tail(self, statistic: float) -> float:
        """The large-sample p-value: chi-square, or chi-bar-square where inequalities bind."""
        if not self.is_one_sided:
            return mixture_tail(statistic, np.ones(1), np.array([self.df])) if self.df else np.nan
        return mixture_tail(statistic, *self.mixture)

    @cached_property
    def mixture(self) -> tuple[Array, Array]:
        """The weights and degrees of freedom of chi-bar-square.

        Each of the smaller's inequalities that binds in a sample adds a degree of freedom, and
        each of the larger's takes one away.
        """
        if self._own_binding.any():
            weights = binding_counts(self._covariance(self.origin, self._own_binding))
            return weights, self.df + np.arange(len(weights))
        assert self.meeting and self._larger_boundary is not None
        weights = binding_counts(self._covariance(self.meeting, self._larger_boundary.binding))
        return weights, (self.df - np.arange(len(weights))).clip(0)

    def _covariance(self, point: Point, binding: Array) -> Array:
        """Of the estimates of some inequalities' sides, if they were not imposed."""
        owner = self.smaller if point.model is self.smaller.model else self.other
        free = owner.problem.reduction.model.at(point.theta)
        root = DenseTangent(free, self.null.here).covariance_root()
        rows = point.h_jacobian[binding]
        changes = rows @ root.T
        spread = np.linalg.norm(changes, axis=1)
        changes = changes[spread > _MOVES * (abs(rows) @ np.linalg.norm(root, axis=0))]
        return changes @ changes.T

    @cached_property
    def means_alone(self) -> bool:
        """Whether the smaller hypothesis adds nothing about the covariance matrices."""
        fits = filter(None, [self.smaller, self.larger])
        if self.is_one_sided and any(map(bounds_matrices, fits)):
            return False
        own = _restrictions_of_matrices(self.smaller)
        return own is not None and own == (
            _restrictions_of_matrices(self.larger) if self.larger else 0
        )


def bounds_matrices(fit: Maximum) -> bool:
    """Whether an inequality is tied to a covariance matrix."""
    equations = fit.system.equations
    tied = {v for part in parts_of(equations) if part.groups("sigma") for v in part.unknowns}
    return not tied.isdisjoint(variables(*sides_of([x for x in equations if x.is_inequality])))


def _restrictions_of_matrices(fit: Maximum) -> int | None:
    p, count = fit.data.p, 0
    for constraint in (c for c in fit.problem.constraints if c.matrices):
        if constraint.dimension is None:
            return None
        count += p * len(constraint.means) + p * (p + 1) // 2 * len(constraint.matrices)
        count -= constraint.dimension
    return count


def _may_be_definite(model: Model) -> bool:
    """Not if its matrices are singular at random points, as L L' is."""
    moments: Moments = model.at(general_points(model, seeded(), 2)).moments
    squares = np.nan_to_num(moments.sigma @ moments.sigma)
    return not len(squares) or bool(is_regular(squares).all(axis=-1).any())
