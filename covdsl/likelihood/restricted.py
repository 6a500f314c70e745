"""The restricted likelihood (REML), for means that are linear in r free coefficients.

    -2 log L = (N - r) log 2 pi + log |V| + e'V^-1 e + log |X'V^-1 X|

It is the normal likelihood with a term in the matrices alone, so maximising it over the means too
gives their generalised least squares estimates. In coordinates where X'V^-1 X is the identity,
that term acts as if each column of X were one more set of residuals, and takes 1/2 tr(P_a P_b)
from the observed information and adds it to the expected, where P_a = X'V^-1 V_a V^-1 X.
"""

import numpy as np

from covdsl.arrays import Array, diagonal, flat, symmetrised
from covdsl.likelihood.incomplete import IncompleteLikelihood, by_group
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import LOG_2PI
from covdsl.likelihood.stack import Stack
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import independent_rows, inverse_root, triangular
from covdsl.records import cached_property, record

_ALIASED = 1e-10  # of a column of X: less than this outside the span of the others is nothing


@record
class MeanModel:
    """An orthonormal `basis` of the changes in the means, and log |X'X| for the user's own X.

    `directions` are those changes in theta.
    """

    basis: Moments
    directions: Array
    log_det: float

    @classmethod
    def of(cls, columns: Moments, directions: Array, stack: Stack) -> "MeanModel":
        """From the change with each free name. Aliased ones are left out, as in SAS."""
        parts = [stack.means(i, columns) * d.seen for i, d in enumerate(stack.designs)]
        x = np.concatenate([flat(part) for part in parts], axis=-1)
        kept = independent_rows(x / np.linalg.norm(x, axis=1, keepdims=True), _ALIASED)
        root = triangular(x[kept].T)
        weights = np.linalg.inv(root).T
        mu = np.tensordot(weights, columns.mu[kept], 1)
        beta = None if columns.beta is None else weights @ columns.beta[kept]
        log_det = 2 * np.log(abs(diagonal(root))).sum()
        return cls(
            Moments(mu, columns.sigma[kept], beta), weights @ directions[kept], float(log_det)
        )

    @property
    def rank(self) -> int:
        return len(self.basis.mu)


class RestrictedLikelihood(IncompleteLikelihood):
    """`weighted` is V^-1 X for each group (r x rows x p), with X'V^-1 X the identity.

    `root` takes the mean model's basis to those columns of X.
    """

    def __init__(self, statistics: Statistics, moments: Moments, means: MeanModel) -> None:
        super().__init__(statistics, moments)
        self.means, batch = means, [1] * self.value.ndim
        weighted, information = [], np.zeros(())
        for i, k in enumerate(self.precisions):
            x = self.stack.means(i, means.basis) * k.design.seen
            product = k.times(x.reshape(len(x), *batch, *x.shape[1:])).swapaxes(0, -3)
            weighted.append(product)
            information = information + flat(product) @ flat(x).T
        self.root = inverse_root(information)
        self.weighted: list[Array] = [(self.root @ flat(b)).reshape(b.shape) for b in weighted]
        log_det = means.log_det - 2 * np.log(diagonal(self.root)).sum(axis=-1)
        self.value = self.value + (means.rank * LOG_2PI - log_det) / 2

    def estimation_products(self, group: int, rows: Array) -> Array:
        b = self.weighted[group][..., rows, :].swapaxes(-2, -3)
        return b.mT @ b

    @cached_property
    def score(self) -> Moments:
        mu, sigma = normal = super().score
        rows = [b.reshape((*b.shape[:-3], -1, self.sd.shape[-1])) for b in self.weighted]
        return Moments(mu, sigma + by_group([b.mT @ b for b in rows], 2) / 2, normal.beta)

    @cached_property
    def slopes(self) -> Array:
        """(k p p) x (r r): a change in the matrices times this is its P_a."""
        parts = []
        for b in self.weighted:
            batch, (r, rows, p) = b.shape[:-3], list(b.shape[-3:])
            columns = np.moveaxis(b, -3, -1).reshape(*batch, rows, p * r)
            pairs = (columns.mT @ columns).reshape(*batch, p, r, p, r).swapaxes(-2, -3)
            parts.append(pairs.reshape(*batch, p * p, r * r))
        return np.concatenate(parts, axis=-2)

    def _by_rows(self, change: Moments, observed: bool) -> Moments:
        mu, sigma = normal = super()._by_rows(change, observed)
        products = []
        for i, (k, b) in enumerate(zip(self.precisions, self.weighted, strict=True)):
            own, columns = change.sigma[..., i, :, :], np.moveaxis(b, -3, 0)
            products.append(sum((k.times(x @ own).mT @ x for x in columns), 0 * own))
        added = symmetrised(by_group(products, 2))
        return Moments(mu, sigma + (added if observed else -added), normal.beta)

    def information(self, change: Moments, observed: bool = False) -> Moments:
        mu, sigma = product = super().information(change, observed)
        p_a = flat(change.sigma, 3)[..., None, :] @ self.slopes
        shared = symmetrised((p_a @ self.slopes.mT).reshape(sigma.shape))
        return Moments(mu, sigma + (-shared if observed else shared) / 2, product.beta)
