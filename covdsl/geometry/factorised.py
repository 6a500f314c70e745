"""The information of a small model, at a point or at a batch, formed and factorised."""

import numpy as np

from covdsl.arrays import Array, ahead, all_of, every, finite, flat, outer
from covdsl.geometry.tangent import Tangent
from covdsl.linalg import Span, cholesky, span, unit_rows, unit_span
from covdsl.records import cached_property

_LARGE = 3e6  # operations in a factorisation, from which it pays to leave the free means out


class FactorisedTangent(Tangent):
    """`root` is R, with R'R the inverse of the information.

    The constraints are added to the information, which changes nothing along them. A direction
    that moves neither the moments nor h is not `visible`, and has the length of an ordinary one.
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
