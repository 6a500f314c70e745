"""The tangent of a small model, at a point or at a batch: its covariance and its curvature."""

import numpy as np

from covdsl.arrays import (
    Array,
    ahead,
    all_of,
    any_of,
    diagonal,
    every,
    finite,
    flat,
    identity,
    outer,
    symmetrised,
)
from covdsl.geometry.factorised import FactorisedTangent
from covdsl.geometry.model import Point
from covdsl.linalg import eigh, inverse_root, span, unit_rows
from covdsl.records import cached_property

FLAT = 1e-7  # curvature below this, beside the expected information, is none


class DenseTangent(FactorisedTangent):
    """Every set of directions has one row for each parameter, so that a batch has one shape.

    `frame` is F, with F'F the covariance of theta: R without what is fixed or invisible.
    """

    @property
    def _identity(self) -> Array:
        return identity(self.model.size)

    @cached_property
    def _along(self) -> Array:
        """The projection onto the directions that keep what is fixed, where R is the identity."""
        if not self.restricted:
            return self._identity
        rows = unit_rows(self.across @ self._span.combinations.mT)[0]
        rows = span(rows).orthonormaliser @ rows
        return self._identity - rows.mT @ rows

    @cached_property
    def _free(self) -> Array:
        """The directions that keep what is fixed, visible or not, in the parameters' scales."""
        combinations = self._span.combinations
        return self._along @ combinations if self.restricted else combinations

    @cached_property
    def _seen(self) -> Array:
        return self._free if all_of(self.visible) else self._free * self.visible[..., None]

    @cached_property
    def frame(self) -> Array:
        return self._seen * self._scale

    @cached_property
    def changes(self) -> Array:
        """The change in the moments along each row of the frame."""
        if self._means is None:
            return self._seen @ self._slopes
        changes = self._seen[..., self._factorised] @ self._slopes
        changes[..., : self._means.size] = self.frame[..., self._means.ravel()]
        return changes

    def _information(self, observed: bool) -> Array:
        product = self.here.information(self.model.split(ahead(self.changes)), observed)
        return ahead(product.flat()) @ self.changes.mT

    @cached_property
    def _hessian(self) -> Array:
        """The observed information along the free directions, visible or not."""
        matrix = self._information(observed=True)
        if not self.model.linear:
            directions = self._free * self._scale
            matrix = matrix + ahead(self.bending(ahead(directions))) @ directions.mT
        return symmetrised(finite(matrix))

    def information(self, observed: bool, bending: bool = True) -> Array:
        """In the frame, and the identity in the directions that the frame lacks."""
        if not observed and self.here.whitening_is_exact:
            return np.broadcast_to(self._identity, self._free.shape)
        if observed and bending:
            matrix = self._hessian
        else:
            matrix = symmetrised(finite(self._information(observed)))
        if all_of(self.visible) and not self.restricted:
            return matrix
        return (matrix - self._along) * outer(self.visible) + self._identity

    def covariance_root(self, observed: bool = False, bending: bool = True) -> Array:
        """Rows R with R'R the covariance of theta, without directions that have no curvature."""
        if not observed and self.here.whitening_is_exact:
            return self.frame
        return self.standardiser(observed, bending) @ self.frame

    def standardiser(self, observed: bool, bending: bool = True) -> Array:
        """The inverse root of `information`, with zeros where that is not positive."""
        return _inverse_root(self.information(observed, bending), uphill=False)

    @cached_property
    def _newton_standardiser(self) -> Array:
        return _inverse_root(self.information(observed=True), uphill=True)

    def newton_root(self) -> Array:
        """As `root`, for the observed information with any negative curvature reversed."""
        return self._newton_standardiser @ self.root

    def nonlinearity(self) -> Array:
        """The moments' largest second difference over a standard error, in standard errors."""
        point, steps = self.point, ahead(self._newton_standardiser @ self.frame)
        above, below = Point(self.model, point.theta + np.array([steps, -steps])).m
        bends = self.here.whiten(self.model.split(above + below - 2 * point.m))
        return np.fmin(np.sqrt(np.maximum.reduce(np.vecdot(bends, bends))), np.inf)

    def upward_curve(self) -> Array:
        """A direction that shows a stationary point to be a saddle, or zeros if there is none."""
        matrix = self._hessian + self._identity - self._along if self.restricted else self._hessian
        unit = np.sqrt(np.maximum(abs(diagonal(matrix)), 1))
        matrix = matrix / outer(unit) + 100 * FLAT * self._identity
        direction = np.zeros(self.point.theta.shape)
        if any_of(saddle := ~every(np.isfinite(diagonal(inverse_root(matrix))))):
            lowest = eigh(matrix[saddle])[1][..., 0] / unit[saddle]
            direction[saddle] = (lowest[..., None, :] @ self._free[saddle])[..., 0, :]
        return direction * self._scale[..., 0, :]


def _inverse_root(information: Array, uphill: bool) -> Array:
    root = inverse_root(information)
    if any_of(doubtful := ~every(flat(abs(root) < FLAT**-0.25))):
        # On a boundary some curvatures are enormous, and would swamp the other eigenvalues.
        unit = np.sqrt(abs(diagonal(information[doubtful])).clip(1))
        values, vectors = eigh(information[doubtful] / outer(unit))
        values = abs(values).clip(FLAT) if uphill else np.where(values > FLAT, values, np.inf)
        root[doubtful] = vectors.mT / np.sqrt(values)[..., None] / unit[..., None, :]
    return root
