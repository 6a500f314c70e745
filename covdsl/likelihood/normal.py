"""The normal log-likelihood of complete data, and its derivatives in the moments.

A group has weight n, mean x and covariance S. With K the inverse of Sigma, a = K (x - mu) and
W = K S K + a a', it contributes

    value        -n/2 (p log 2 pi + log |Sigma| + tr K S + a' (x - mu))
    score        n a   and   n/2 (W - K)
    information  (dmu, dSigma) -> n K (dmu + dSigma a)  and  n sym(K dSigma (W - K/2) + K dmu a')

The expected information is the last with a = 0 and W = K. No p^2 x p^2 matrix is needed.
"""

import numpy as np

from covdsl.arrays import Array, combined, diagonal, distinct_cells, flat, outer, symmetrised
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import inverse_root
from covdsl.records import cached_property

LOG_2PI = float(np.log(2 * np.pi))
ROUNDING = 1e-15  # a few units in the last place, relative to the terms of a sum


class Evaluation:
    """An objective at some moments, or at a batch of them.

    value: NaN outside the objective's domain. `by_group` has its parts.
    noise: how much of the value is rounding error.
    score: the gradient in the moments.
    whitening_is_exact: whether `whiten` gives the expected information itself.
    """

    value: Array
    by_group: Array
    whitening_is_exact = True

    def __init__(self, statistics: Statistics, moments: Moments) -> None:
        self.statistics, self.moments = statistics, moments
        self.inverse_root = inverse_root(moments.sigma)

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(diagonal(self.moments.sigma))

    @cached_property
    def noise(self) -> Array:
        raise NotImplementedError

    @cached_property
    def score(self) -> Moments:
        raise NotImplementedError

    def information(self, change: Moments, observed: bool = False) -> Moments:
        """The expected or observed information times a change."""
        raise NotImplementedError

    def with_free_means(self) -> Moments:
        """After a scoring step in every mean and coefficient, as if no values were missing."""
        mu, sigma = self.moments
        step = combined(self.score.mu / self.statistics.n[:, None], sigma)
        return Moments(mu + step, sigma, self.moments.beta)

    def whiten(self, change: Moments) -> Array:
        """A vector whose squared length is the information in a change, with nothing missing."""
        left, right = self._whiteners
        mu, sigma = left @ change.mu[..., None], left @ change.sigma @ right
        return np.concatenate([flat(mu, 3), flat(distinct_cells(sigma), 3)], axis=-1)

    @cached_property
    def _whiteners(self) -> tuple[Array, Array]:
        root = np.sqrt(self.statistics.n)[:, None, None] * self.inverse_root
        return root, self.inverse_root.mT * 0.5**0.5


class CompleteLikelihood(Evaluation):
    def __init__(self, statistics: Statistics, moments: Moments) -> None:
        super().__init__(statistics, moments)
        root, self._gap = self.inverse_root, statistics.mean - moments.mu
        self._precision = root.mT @ root
        self._a = (self._precision @ self._gap[..., None])[..., 0]
        # Each variable's share of p log 2 pi + log |Sigma| + tr K S + a' (x - mu).
        terms = np.vecdot(self._precision, statistics.cov) + self._a * self._gap
        self._terms = terms - np.log(diagonal(root) ** 2 / (2 * np.pi))
        self.value = np.add.reduce(statistics.n @ self._terms, -1) / -2

    @cached_property
    def by_group(self) -> Array:  # type: ignore[override]
        return self.statistics.n / -2 * np.add.reduce(self._terms, -1)

    @cached_property
    def noise(self) -> Array:
        terms = np.vecdot(abs(flat(self._precision)), abs(flat(self.statistics.cov)))
        terms += np.vecdot(abs(self._a), abs(self.moments.mu))
        return ROUNDING * np.add.reduce(abs(self.by_group) + self.statistics.n * terms, -1)

    @cached_property
    def _excess(self) -> Array:
        """W - K. Subtracting first keeps it accurate when Sigma is near singular."""
        misfit = outer(self._gap) + self.statistics.cov
        misfit -= self.moments.sigma
        return self._precision @ misfit @ self._precision

    @cached_property
    def score(self) -> Moments:
        n = self.statistics.n[:, None]
        return Moments(n * self._a, n[..., None] / 4 * (self._excess + self._excess.mT))

    def information(self, change: Moments, observed: bool = False) -> Moments:
        weighted, half = self.statistics.n[:, None, None] * self._precision, self._precision / 2
        mu, sigma = weighted @ change.mu[..., None], weighted @ change.sigma
        if not observed:
            return Moments(mu[..., 0], sigma @ half)
        a = self._a[..., None]
        cross = mu * a.mT
        return Moments((mu + sigma @ a)[..., 0], symmetrised(sigma @ (half + self._excess) + cross))
