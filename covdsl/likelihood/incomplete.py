"""The normal log-likelihood of rows with missing values or covariates.

A row has residuals e, and K is the inverse of the part of Sigma that it observes, padded with
zeros. With a = K e, and sums over the rows and over the observations,

    value        -1/2 (sum log 2 pi |Sigma observed| + sum e'a)
    score        X'a   and   1/2 (sum a a' - sum K)
    information  (X db, dSigma) -> X'c  and  sum sym(c a') - 1/2 sum K dSigma K,

where c = K (X db + dSigma a), and X is the design of the means. The expected information has
a = 0 and the opposite sign on its last term.

K is not formed. With P the inverse of Sigma, K = P - P C P, where C is the covariance of the
missing values given the others: the inverse of a block of P as large as they are many. As in
the EM algorithm, a = P f for the row f that is completed by regression.
"""

from collections.abc import Iterator

import numpy as np

from covdsl import limits
from covdsl.arrays import (
    Array,
    cell_products,
    combined,
    diagonal,
    every,
    flat,
    outer,
    scatter_add,
    symmetrised,
)
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import LOG_2PI, ROUNDING, Evaluation
from covdsl.likelihood.stack import Design, Gaps
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import inverse_root, span, unit_rows
from covdsl.records import cached_property

_FEW = 12  # matrices for which a call of LAPACK each is quicker than sweeping them together
_BLOCK = 2_000_000  # elements in an array with a p x p matrix for each row


class Precisions:
    """The matrices K of one group's rows, from P and log |Sigma|."""

    def __init__(self, design: Design, whole: Array, log_det: Array) -> None:
        self.design, self.whole = design, whole
        self.log_det = design.counts[0] * log_det
        self._gaps, self._conditional = design.gaps(log_det.size), []
        for gaps in self._gaps:
            inverse, log_det = _inverse(_blocks(whole, gaps) * gaps.real + gaps.filling)
            self._conditional.append(inverse * gaps.real)
            self.log_det = self.log_det + log_det @ gaps.count

    def _summed(self, blocks: list[Array]) -> Array:
        """The sum over the observations of blocks, each in its place in a p x p matrix."""
        p = self.whole.shape[-1]
        pairs = zip(blocks, self._gaps, strict=True)
        sums = [
            scatter_add(flat(x * gaps.count, 3), gaps.cells.ravel(), p * p) for x, gaps in pairs
        ]
        total = sum(sums[1:], sums[0]) if sums else np.zeros(p * p)
        return total.reshape(*total.shape[:-1], p, p)

    def completed(self, rows: Array) -> Array:
        """With each missing value, whatever it was, replaced by its regression on the others."""
        if not self._gaps:
            return rows
        cells = flat(product := rows @ self.whole)
        excess = [
            np.einsum("...ijr,...jr->...ir", c.take(gaps.pattern, -1), cells.take(gaps.places, -1))
            for gaps, c in zip(self._gaps, self._conditional, strict=True)
        ]
        product[...] = rows  # a new large array would cost more than its arithmetic
        for gaps, own in zip(self._gaps, excess, strict=True):
            cells[..., gaps.places] = cells.take(gaps.places, -1) - own
        return product

    def times(self, rows: Array) -> Array:
        """K times each row."""
        return self.completed(rows) @ self.whole

    @cached_property
    def unexplained(self) -> Array:
        """The sum of C over the observations."""
        return self._summed(self._conditional)

    def around(self, change: Array) -> Array:
        """The sum of K dSigma K over the observations."""
        middle, lost = self.whole @ change @ self.whole, self.whole @ self.unexplained
        total = self.design.counts[0] * middle - 2 * symmetrised(lost @ middle)
        inner = [
            np.einsum("...ikr,...klr->...ilr", np.einsum("...ijr,...jkr->...ikr", c, block), c)
            for c, gaps in zip(self._conditional, self._gaps, strict=True)
            for block in [_blocks(middle, gaps)]
        ]
        return total + self.whole @ self._summed(inner) @ self.whole

    def by_row(self) -> Iterator[tuple[Array, Array]]:
        """Some rows and their matrices K (rows x p x p), a few at a time."""
        design, whole = self.design, self.whole[..., None, :, :]
        most = max(1, _BLOCK // self.whole.size)
        (complete,) = np.nonzero(every(design.observed)[design.pattern])
        for start in range(0, len(complete), most):
            rows = complete[start : start + most]
            yield rows, np.broadcast_to(whole, (*whole.shape[:-3], len(rows), *whole.shape[-2:]))
        for gaps, conditional in zip(self._gaps, self._conditional, strict=True):
            for start in range(0, len(gaps.rows), most):
                own = gaps.pattern[start : start + most]
                side = self.whole.take(gaps.absent.T[own], axis=-2)
                middle = conditional.take(own, axis=-1).swapaxes(-1, -3)
                yield gaps.rows[start : start + most], whole - side.mT @ (middle @ side)


def by_group(parts: list[Array], trailing: int) -> Array:
    """Each group's array, along a new axis that stands before so many last ones."""
    new_axis = (..., None, *[slice(None)] * trailing)
    if len(parts) == 1:
        return parts[0][new_axis]
    return np.concatenate([part[new_axis] for part in parts], axis=-1 - trailing)


def _blocks(matrix: Array, gaps: Gaps) -> Array:
    """m x m x patterns: the patterns come last, since m is small."""
    return flat(matrix).take(gaps.cells, -1)


def _inverse(blocks: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of m x m x patterns, by sweeping each pivot in turn."""
    if blocks.shape[-2] == 1:
        return 1 / blocks, np.log(blocks[..., 0, 0, :])
    if blocks.shape[-2] > 2 and blocks[..., 0, 0, :].size < _FEW:
        root = inverse_root(blocks.swapaxes(-1, -3))
        return (root.mT @ root).swapaxes(-1, -3), -2 * np.log(diagonal(root)).sum(axis=-1)
    # With the batch beside the patterns, each operation is one long loop.
    batch = range(blocks.ndim - 3)
    swept, pivots = blocks.transpose(-3, -2, *batch, -1).copy(), []
    for j in range(len(swept)):
        row = swept[j].copy()
        pivots.append(pivot := row[j])
        swept -= row[:, None] * (scaled := row / pivot)
        swept[j] = swept[:, j] = scaled
        swept[j, j] = -1 / pivot
    inverses = np.negative(swept.transpose(*(i + 2 for i in batch), 0, 1, -1), order="C")
    return inverses, np.log(pivots).sum(axis=0)


class IncompleteLikelihood(Evaluation):
    """`precisions` and `a` have an entry for each group."""

    whitening_is_exact = False

    def __init__(self, statistics: Statistics, moments: Moments) -> None:
        super().__init__(statistics, moments)
        self.stack = stack = statistics.stack
        self.precisions, self._completed, self._products, values = [], [], [], []
        self._whole = whole = self.inverse_root.mT @ self.inverse_root
        log_det = -2 * np.add.reduce(np.log(diagonal(self.inverse_root)), -1)
        for i, design in enumerate(stack.designs):
            self.precisions.append(k := Precisions(design, whole[..., i, :, :], log_det[..., i]))
            self._completed.append(f := k.completed(stack.residuals(i, moments)))
            self._products.append(products := f.mT @ f)
            distance = np.vecdot(flat(k.whole), flat(products))
            values.append(design.counts[1] * LOG_2PI + k.log_det + distance)
        self.by_group = by_group(values, 0) / -2
        self.value = np.add.reduce(self.by_group, -1)
        self._matrices: dict[tuple[int, bool], Array] = {}

    @cached_property
    def noise(self) -> Array:
        inflation = np.add.reduce(flat((self.inverse_root * self.sd[..., None, :]) ** 2), -1)
        means = np.vecdot(abs(self.score.mu), abs(self.moments.mu))
        return 10 * ROUNDING * (abs(self.by_group) + self.statistics.n * inflation + means).sum(-1)

    @cached_property
    def a(self) -> list[Array]:
        return [f @ k.whole for f, k in zip(self._completed, self.precisions, strict=True)]

    def _on_mu(self, rows: list[Array]) -> Array:
        """X' times each group's rows, for its own mean."""
        return by_group([d.weight @ x for d, x in zip(self.stack.designs, rows, strict=True)], 1)

    def _on_beta(self, rows: list[Array]) -> Array:
        parts = zip(self.stack.designs, rows, self.stack.regressors, strict=True)
        return np.add.reduce([flat(a * design.seen) @ flat(x).T for design, a, x in parts])

    def estimation_products(self, group: int, rows: Array) -> Array | float:
        """What estimating the means adds to a a' for some rows of a group: nothing, but in REML."""
        return 0.0

    @cached_property
    def score(self) -> Moments:
        whole, pairs = self._whole, zip(self._products, self.precisions, strict=True)
        expected = by_group([products + k.unexplained for products, k in pairs], 2)
        excess = expected - self.stack.counts[:, None, None] * self.moments.sigma
        return Moments(
            combined(self._on_mu(self._completed), whole),
            symmetrised(whole @ excess @ whole) / 2,
            None if self.moments.beta is None else self._on_beta(self.a),
        )

    def information(self, change: Moments, observed: bool = False) -> Moments:
        p = change.mu.shape[-1]
        if change.mu.size // self.moments.mu.size > p**2 / 20:  # then p^4 for each row pays
            return self._by_matrices(change, observed)
        return self._by_rows(change, observed)

    def _by_rows(self, change: Moments, observed: bool) -> Moments:
        rows, matrices = [], []
        for i, (k, a) in enumerate(zip(self.precisions, self.a, strict=True)):
            sigma, shift = change.sigma[..., i, :, :], self.stack.means(i, change) * k.design.seen
            rows.append(c := k.times(shift + a @ sigma if observed else shift))
            matrices.append(2 * c.mT @ a - k.around(sigma) if observed else k.around(sigma))
        beta = None if self.moments.beta is None else self._on_beta(rows)
        return Moments(self._on_mu(rows), symmetrised(by_group(matrices, 2)) / 2, beta)

    def _by_matrices(self, change: Moments, observed: bool) -> Moments:
        k, p = change.mu.shape[-2:]
        shared = [] if change.beta is None else [change.beta]
        products = []
        for i in range(k):
            joined = [flat(change.sigma[..., i, :, :]), change.mu[..., i, :], *shared]
            matrix = self.information_matrix(i, observed)
            rows = np.concatenate(joined, axis=-1).reshape(-1, *matrix.shape[:-1])
            product = (rows.swapaxes(0, -2) @ matrix).swapaxes(0, -2)
            products.append(product.reshape(*change.mu.shape[:-2], -1))
        both = by_group(products, 1)
        sigma, means = both[..., : p * p].reshape(change.sigma.shape), both[..., p * p :]
        beta = means[..., p:].sum(axis=-2) if shared else None
        return Moments(means[..., :p], symmetrised(sigma), beta)

    def design_of(self, group: int, rows: Array) -> Array:
        """rows x p x coefficients: X for the group's own mean and then for Beta."""
        design, p = self.stack.designs[group], self.sd.shape[-1]
        x = design.weight[rows, None, None] * np.eye(p)
        if self.moments.beta is None:
            return x
        slopes = self.stack.regressors[group][:, rows] * design.seen[rows]
        return np.concatenate([x, slopes.transpose(1, 2, 0)], axis=-1)

    def information_matrix(self, group: int, observed: bool) -> Array:
        """A group's information on its Sigma cell by cell, its mean and Beta."""
        if (group, observed) not in self._matrices:
            limits.require(self.sd.shape[-1] ** 4, 4 * limits.DERIVATIVES, "second derivatives")
            blocks = (
                self._part_of_matrix(group, *some, observed)
                for some in self.precisions[group].by_row()
            )
            self._matrices[group, observed] = sum(blocks, np.zeros(()))
        return self._matrices[group, observed]

    def _part_of_matrix(self, group: int, rows: Array, k: Array, observed: bool) -> Array:
        (*batch, _, _, p), x = k.shape, self.design_of(group, rows)
        half = self.stack.designs[group].weight[rows, None, None] ** 2 / 2 * k
        a = self.a[group][..., rows, :] * observed
        right = half - self.estimation_products(group, rows)
        right = outer(a) - right if observed else right
        square = cell_products(k, right).reshape(*batch, p, p, p, p).swapaxes(-2, -3)
        kx = k @ x
        means = x.reshape(-1, x.shape[-1]).T @ kx.reshape(*batch, -1, x.shape[-1])
        cross = (a.mT @ flat(kx)).reshape(*batch, p * p, -1)
        top = np.concatenate([square.reshape(*batch, p * p, p * p), cross], axis=-1)
        return np.concatenate([top, np.concatenate([cross.mT, means], axis=-1)], axis=-2)

    def with_free_means(self) -> Moments:
        mu, sigma = moments = super().with_free_means()
        if (score := self.score.beta) is None:
            return moments
        rows, lengths = unit_rows(self._beta_root.mT)
        root = span(rows).orthonormaliser / lengths[..., None, :]
        return Moments(mu, sigma, moments.beta + combined(combined(score, root.mT), root))

    def whiten(self, change: Moments) -> Array:
        white = super().whiten(change)
        if change.beta is None:
            return white
        return np.concatenate([white, (self._beta_root @ change.beta[..., None])[..., 0]], axis=-1)

    @cached_property
    def _beta_root(self) -> Array:
        return self.stack.beta_root(self.inverse_root)
