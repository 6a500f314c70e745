"""The tangent of a small model, at a point or at a batch, with its information factorised."""

import numpy as np

from covdsl.arrays import (
    Array,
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
from covdsl.geometry.model import Point
from covdsl.geometry.tangent import Tangent
from covdsl.linalg import Span, cholesky, eigh, inverse_root, span, unit_rows, unit_span
from covdsl.records import cached_property

FLAT = 1e-7  # curvature below this, beside the expected information, is none
_LARGE = 3e6  # operations in a factorisation, from which it pays to leave the free means out


def ahead(rows: Array) -> Array:
    """Swaps the axis of a batch with that of its rows. Derivatives take the rows first."""
    return rows.swapaxes(0, -2)


class DenseTangent(Tangent):
    """Every set of directions has one row for each parameter, so that a batch has one shape.

    `root` is R, with R'R the inverse of the information. The constraints are added to the
    information, which changes nothing along them. A direction that moves neither the moments nor
    h is not `visible`, and has the length of an ordinary one.

    `frame` is F, with F'F the covariance of theta: R without what is fixed or invisible.
    """

    @cached_property
    def _means(self) -> Array | None:
        """The places of free means that are left out of the factorisation: their V is Sigma/n."""
        large = self.model.dense_cost > _LARGE and self.held is None
        return self.model.free_means if large else None

    @cached_property
    def _factorised(self) -> Array:
        which = np.ones(self.model.size, bool)
        if self._means is not None:
            which[self._means] = False
        return which

    def _for_all(self, factorised: Array, means: Array | bool) -> Array:
        """A value for each parameter."""
        if self._means is None:
            return factorised
        values = np.empty(self.point.theta.shape, factorised.dtype)
        values[..., self._factorised], values[..., self._means] = factorised, means
        return values

    @cached_property
    def _slopes_and_scale(self) -> tuple[Array, Array]:
        """The moments' slopes, and the change in each parameter that its row is for."""
        which = self._factorised
        if self.restricted:
            return self.scales.m_slopes(which), self.scales.parameters[..., which]
        return self.scales.unit_slopes(which)

    @property
    def _slopes(self) -> Array:
        return self._slopes_and_scale[0]

    @cached_property
    def effect(self) -> Array:
        slopes, scale = self._slopes_and_scale
        effect = (abs(slopes) @ (1 / self.scales.units)[..., None])[..., 0] / scale
        return self._for_all(effect, 1 / self.here.sd)

    @cached_property
    def _scale(self) -> Array:
        return self._for_all(self._slopes_and_scale[1], self.here.sd)[..., None, :]

    @cached_property
    def _whitened(self) -> Array:
        return ahead(self.here.whiten(self.model.split(ahead(self._slopes))))

    @cached_property
    def _factorisation(self) -> Span:
        rows, weight = self._whitened, self.here.statistics.total**0.5
        if self.restricted:
            rows = np.concatenate([rows, weight * self.across[..., self._factorised].mT], axis=-1)
        (combinations, visible), lengths = unit_span(rows, weight)
        return Span(combinations / lengths[..., None, :], visible)

    @cached_property
    def _span(self) -> Span:
        found = self._factorisation if self._means is None else self._with_means(self._means)
        return found if all_of(found.nonzero) else self._without_rotation(found)

    def _with_means(self, means: Array) -> Span:
        here, (own, visible) = self.here, self._factorisation
        combinations = np.zeros((*self.point.theta.shape, self.model.size))
        combinations[..., outer(self._factorised)] = flat(own)
        roots = cholesky(here.moments.sigma / outer(here.sd) / here.statistics.n[:, None, None])
        combinations[..., means[:, None, :], means[:, :, None]] = roots
        return Span(combinations, self._for_all(visible, True))

    def _without_rotation(self, found: Span) -> Span:
        """With the visible directions at right angles to the rest, where the columns of a factor
        F have one scale. Otherwise a step that shrinks F F' also turns F, and that far."""
        factors = [v for v in self.model.names if v.role == "factor" and v.count == v.size]
        if not (factors := [v for v in factors if v.stored[1] > 1]):
            return found
        (combinations, visible), weights = found, np.ones(self._scale.shape)
        for places in map(self.model.layout.index.__getitem__, factors):
            scale = self._scale[..., places]
            weights[..., places] = scale / scale.min(axis=-1, keepdims=True)
        rows = ~every(visible.reshape(-1, self.model.size), 0)
        null = unit_rows(combinations[..., rows, :] * ~visible[..., rows, None] * weights)[0]
        null = span(null).orthonormaliser @ null
        shares = combinations @ (null * weights).mT * visible[..., None]
        return Span(combinations - shares @ (null / weights), visible)

    @property
    def visible(self) -> Array:
        return self._span.nonzero

    @property
    def unseen(self) -> int:
        return int(np.count_nonzero(~self.visible))

    @property
    def weakest(self) -> float:
        """About the least singular value of the visible directions, where each has length 1."""
        lengths = np.sqrt(finite(np.vecdot(self._whitened, self._whitened)))[..., None, :]
        return 1 / float(abs(self._factorisation.orthonormaliser * lengths).max(initial=1.0))

    @cached_property
    def root(self) -> Array:
        return self._span.combinations * self._scale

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
