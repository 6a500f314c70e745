"""The covariance of estimates: equations (3) and (4) of Strydom and Crowther (2012)."""

from collections.abc import Sequence

import numpy as np

from covdsl import limits
from covdsl.algebra.expression import Expr
from covdsl.arrays import Array, outer
from covdsl.errors import CovdslError, choice
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.function import Function
from covdsl.geometry.iterative import IterativeTangent
from covdsl.inference.maximum import Maximum
from covdsl.inference.robust import dense_tangent, row_scores
from covdsl.likelihood.normal import Evaluation
from covdsl.records import cached_property

METHODS = ("expected", "observed", "robust", "sample")
_ACCURACY = 1e-7  # of conjugate gradients; a variance is then right to about its square
_HELD = 1e-4  # of its terms: a quantity that moves less along a lost direction does not need it
_CANCELLED = 1e-11  # of its terms: an estimate or a standard error below this is rounding


def iterative_cost(fit: Maximum) -> float:
    """Operations for the variance of one quantity by conjugate gradients."""
    p = fit.data.p
    rows = 0 if fit.statistics.plain else sum(len(y) for y in fit.statistics.stack.y)
    return 40 * (8.0 * fit.data.k * p**3 + 30.0 * rows * p**2 + 2e6)


def dense_cost(fit: Maximum) -> float:
    """Operations for the covariance of all the parameters."""
    rows = 0 if fit.statistics.plain else sum(len(y) for y in fit.statistics.stack.y)
    p = fit.data.p
    return fit.model.dense_cost + rows * p**2 * min(2.0 * p**2, 40.0 * fit.model.size)


def cost(fit: Maximum, quantities: int) -> float:
    return min(dense_cost(fit), quantities * iterative_cost(fit))


def inverse_form(tangent: IterativeTangent, gradients: Array, observed: bool) -> Array:
    """G V G' for the rows of G, without forming V."""
    solutions = [tangent.solve(gradient, observed, _ACCURACY) for gradient in gradients]
    if not all(accurate for _, accurate in solutions):
        raise CovdslError("the information is too near singular to invert at this size")
    return np.array([row for row, _ in solutions]).reshape(gradients.shape) @ gradients.T


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.vecdot(columns.T, columns.T))


class Variance:
    """Of some expressions' elements, in one vector. What is not identified is NaN.

    Whatever is on a boundary is held there.
    """

    def __init__(
        self, fit: Maximum, expressions: Sequence[Expr], method: str | None = None
    ) -> None:
        # Under REML the expected gives the means the errors that SAS and nlme print.
        expected = fit.statistics.complete or fit.system.likelihood == "reml"
        default = "expected" if expected else "observed"
        self.fit, self.method = (
            fit,
            choice("method", default if method is None else method, METHODS),
        )
        self.function = fit.problem.reduction.function(expressions)
        self.values = self.function.evaluate(fit.point.theta)
        self.identified = fit.rank.identifies(self.function)

    @property
    def estimates(self) -> Array:
        joined = self.function.joined(self.values, self.fit.point.theta)
        if self.fit.model.has_inequalities:  # what is held at zero is there only to rounding
            terms = self.function.forward(self.values, self.fit.rank.scales.parameters, sizes=True)
            joined = np.where(abs(joined) < _CANCELLED * terms, 0.0, joined)
        return np.where(self.identified, joined, np.nan)

    @cached_property
    def _estimable(self) -> Array:
        """What has a standard error: not a name that is where it changes nothing."""
        estimable = np.isfinite(self.estimates)
        if (boundary := self.fit.boundary).lost is not None and boundary.scale is not None:
            drift = abs(self.function.forward(self.values, boundary.lost)).max(axis=0)
            estimable &= ~(drift > _HELD * self.function.forward(self.values, boundary.scale, True))
        return estimable

    @cached_property
    def _here(self) -> Evaluation:
        return self.fit.sample if self.method == "sample" else self.fit.here

    @property
    def _observed(self) -> bool:
        missing = not self.fit.statistics.complete
        return self.method == "observed" or (self.method == "sample" and missing)

    @cached_property
    def _root(self) -> Array | None:
        """R with R'R the covariance matrix, or None if conjugate gradients are cheaper."""
        fit, size = self.fit, self.function.size
        cheaper = min(size * iterative_cost(fit), 1e15)
        if dense_cost(fit) > cheaper and not isinstance(fit.result.tangent, DenseTangent):
            limits.require(cost(fit, size), limits.WORK, "operations for these standard errors")
            if self.method != "robust":
                return None
        tangent = dense_tangent(fit, self._here)
        root = tangent.covariance_root(self._observed, bending=self.method != "sample")
        if self.method == "robust":
            spread = sum(scores.T @ scores for scores in row_scores(fit, tangent))
            values, vectors = np.linalg.eigh(spread)
            root = (vectors * np.sqrt(values.clip(0))).T @ root
        if 3 * size < len(root) and self.function.program.steps:
            changes = root @ self.function.jacobian(self.values).T
        else:
            changes = self.function.forward(self.values, root)
        if not self.function.program.steps and not tangent.restricted:
            return changes
        # A quantity that the hypothesis fixes has terms that cancel, and no variance.
        spread = _lengths(root)
        if tangent.restricted:
            spread = spread + _lengths(tangent.root * tangent.visible[:, None])
        terms = self.function.forward(self.values, spread, sizes=True)
        return changes * ~(_lengths(changes) < _CANCELLED * terms)

    def covariance(self) -> Array:
        limits.require(self.function.size**2, limits.DERIVATIVES, "covariances")
        if self._root is not None:
            matrix = self._root.T @ self._root
        else:
            # One at a time, so that a quantity that overflows spoils no other.
            theta = self.fit.point.theta
            each = (Function(self.function.layout, [x]) for x in self.function.outputs)
            gradients = np.vstack([one.jacobian(one.evaluate(theta)) for one in each])
            gradients = np.where(self._estimable[:, None], gradients, 0.0)
            tangent = IterativeTangent(self.fit.point, self._here, self.fit.boundary.held)
            matrix = inverse_form(tangent, gradients, self._observed)
        return np.where(outer(self._estimable), matrix, np.nan)

    def errors(self) -> Array:
        if self._root is None:
            return np.sqrt(self.covariance().diagonal().clip(0))
        return np.where(self._estimable, _lengths(self._root), np.nan)
