"""The normal log-likelihood of rows with missing values or covariates.

A row has residuals e, and K is the inverse of the part of Sigma that it observes, padded with
zeros. With a = K e, and sums over the rows and over the observations,

    value        -1/2 (sum log 2 pi |Sigma observed| + sum e'a)
    score        X'a   and   1/2 (sum a a' - sum K)
    information  (X db, dSigma) -> X'c  and  sum sym(c a') - 1/2 sum K dSigma K,

where c = K (X db + dSigma a), and X is the design of the means. The expected information has
a = 0 and the opposite sign on its last term.

K is not formed. With P the inverse of Sigma, K = P - P C P, where C is the covariance of the
missing values given the others: the inverse of a block of P as large as they are many.
"""

from collections.abc import Iterator

import numpy as np

from covdsl import limits
from covdsl.arrays import (
    Array,
    cell_products,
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
from covdsl.linalg import inverse_root, triangular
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

    def times(self, rows: Array) -> Array:
        """K times each row, whatever stands in the places of its missing values."""
        product = rows @ self.whole
        if not self._gaps:
            return product
        cells = flat(product)
        correction = np.zeros(cells.shape)
        for gaps, conditional in zip(self._gaps, self._conditional, strict=True):
            own, missing = conditional.take(gaps.pattern, -1), cells.take(gaps.places, -1)
            correction[..., gaps.places] = np.einsum("...ijr,...jr->...ir", own, missing)
        # In place, since a new large array costs more than its arithmetic.
        correction = correction.reshape(product.shape)
        return np.matmul(np.subtract(rows, correction, out=correction), self.whole, out=product)

    @cached_property
    def _lost(self) -> Array:
        """P times the sum of C."""
        return self.whole @ self._summed(self._conditional)

    @cached_property
    def total(self) -> Array:
        """The sum of K over the observations."""
        return self.design.counts[0] * self.whole - self._lost @ self.whole

    def around(self, change: Array) -> Array:
        """The sum of K dSigma K over the observations."""
        middle = self.whole @ change @ self.whole
        total = self.design.counts[0] * middle - 2 * symmetrised(self._lost @ middle)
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
    pivots = []
    for j in range(blocks.shape[-2]):
        row = blocks[..., j, :, :].copy()
        pivots.append(pivot := row[..., j, :])
        scaled = row / pivot[..., None, :]
        blocks -= row[..., :, None, :] * scaled[..., None, :, :]
        blocks[..., j, :, :] = blocks[..., :, j, :] = scaled
        blocks[..., j, j, :] = -1 / pivot
    return -blocks, np.log(pivots).sum(axis=0)


class IncompleteLikelihood(Evaluation):
    """`precisions`, `residuals` and `a` have an entry for each group."""

    whitening_is_exact = False

    def __init__(self, statistics: Statistics, moments: Moments) -> None:
        super().__init__(statistics, moments)
        self.stack = stack = statistics.stack
        self.precisions, self.residuals, self.a, values = [], [], [], []
        whole = self.inverse_root.mT @ self.inverse_root
        log_det = -2 * np.add.reduce(np.log(diagonal(self.inverse_root)), -1)
        for i, (design, y) in enumerate(zip(stack.designs, stack.y, strict=True)):
            precisions = Precisions(design, whole[..., i, :, :], log_det[..., i])
            e = y - stack.means(i, moments)
            e *= design.seen
            a = precisions.times(e)
            distance = np.vecdot(flat(a), flat(e))
            values.append(design.counts[1] * LOG_2PI + precisions.log_det + distance)
            self.precisions.append(precisions)
            self.residuals.append(e)
            self.a.append(a)
        self.by_group = by_group(values, 0) / -2
        self.value = np.add.reduce(self.by_group, -1)
        self._matrices: dict[tuple[int, bool], Array] = {}

    @cached_property
    def noise(self) -> Array:
        inflation = np.add.reduce(flat((self.inverse_root * self.sd[..., None, :]) ** 2), -1)
        means = np.vecdot(abs(self.score.mu), abs(self.moments.mu))
        return 10 * ROUNDING * (abs(self.by_group) + self.statistics.n * inflation + means).sum(-1)

    def _gathered(self, rows: list[Array], matrices: list[Array]) -> Moments:
        """X' times each group's rows, beside half the symmetric part of some matrices."""
        designs, beta = self.stack.designs, None
        mu = [design.weight @ a for design, a in zip(designs, rows, strict=True)]
        if self.moments.beta is not None:
            parts = zip(designs, rows, self.stack.regressors, strict=True)
            beta = np.add.reduce([flat(a * design.seen) @ flat(x).T for design, a, x in parts])
        return Moments(by_group(mu, 1), symmetrised(by_group(matrices, 2)) / 2, beta)

    def estimation_products(self, group: int, rows: Array) -> Array | float:
        """What estimating the means adds to a a' for some rows of a group: nothing, but in REML."""
        return 0.0

    @cached_property
    def score(self) -> Moments:
        pairs = zip(self.a, self.precisions, strict=True)
        return self._gathered(self.a, [a.mT @ a - k.total for a, k in pairs])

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
        return self._gathered(rows, matrices)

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

    def whiten(self, change: Moments) -> Array:
        white = super().whiten(change)
        if change.beta is None:
            return white
        return np.concatenate([white, (self._beta_root @ change.beta[..., None])[..., 0]], axis=-1)

    @cached_property
    def _beta_root(self) -> Array:
        """R with R'R the information on Beta alone, if no values were missing."""
        parts = [
            flat((x * design.seen) @ self.inverse_root[..., i, None, :, :].mT)
            for i, (x, design) in enumerate(
                zip(self.stack.regressors, self.stack.designs, strict=True)
            )
        ]
        return triangular(np.concatenate(parts, axis=-1).mT)
