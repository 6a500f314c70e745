"""Factorisations of batches of matrices. A failure is NaN, and spoils no other matrix."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from covdsl.arrays import Array, all_of, any_of, diagonal, every, finite, identity, outer

SINGULAR = 1e-12  # a variable with less of its variance left by the others is their combination
ZERO = 1e-11  # a singular value, where rows have their natural lengths of about 1
_CLEAR = 1e-4  # singular values above this survive squaring with half their digits
_SHORT = 1e-3  # a row shorter than this is judged as if it had this length
_HUGE = 1e100  # its square, summed, is still a number
_FEW = 5  # matrices, for which a call of LAPACK each is quicker than one of numpy
_MANY = 40  # rows, from which eigenvectors cost several times as much as pivoting


def cholesky(x: Array) -> Array:
    """Lower Cholesky factors, NaN for each matrix that is not positive definite."""
    try:
        return np.linalg.cholesky(x)
    except np.linalg.LinAlgError:
        p = x.shape[-1]
    if x.size <= p**3:
        found = (dpotrf(one, lower=True) for one in x.reshape(-1, p, p))
        return np.reshape([root * np.nan if failed else root for root, failed in found], x.shape)
    root = np.zeros_like(x)  # many small matrices: a column of all of them at a time
    for j in range(p):
        column = x[..., j:, j] - np.vecdot(root[..., j:, :j], root[..., j, None, :j])
        root[..., j:, j] = column / np.sqrt(column[..., :1])
    return np.where(np.isnan(root[..., -1:, -1:]), np.nan, root)


def is_regular(cov: Array) -> Array:
    """Whether each matrix is positive definite beyond rounding, whatever its units."""
    p = cov.shape[-1]
    if 0 < cov.size <= _FEW * p * p:
        regular = [_is_regular(matrix) for matrix in cov.reshape(-1, p, p)]
        return np.array(regular).reshape(cov.shape[:-2])
    with np.errstate(all="ignore"):
        return every(diagonal(cholesky(cov)) ** 2 > SINGULAR * diagonal(cov))


def _is_regular(cov: Array) -> bool:
    root, failed = dpotrf(cov.T)
    return not failed and all_of(root.diagonal() ** 2 > SINGULAR * cov.diagonal())


def _inverse_root(sigma: Array) -> Array:
    root, failed = dpotrf(sigma.T)
    return root * np.nan if failed else dtrtri(root)[0].T


def inverse_root(sigma: Array) -> Array:
    """The inverses of the Cholesky factors, NaN where there is none."""
    p = sigma.shape[-1]
    if not sigma.size:
        return sigma
    if sigma.size == p * p:
        return _inverse_root(sigma.reshape(p, p)).reshape(sigma.shape)
    matrices = sigma.reshape(-1, p, p)
    inverse = np.zeros(matrices.shape)
    if len(matrices) <= 4 * p or p > 24:  # one call of LAPACK for each is then the quicker
        for i in range(len(matrices)):
            inverse[i] = _inverse_root(matrices[i])
    else:  # many small matrices: substitute forward, a row of all of them at a time
        roots = cholesky(matrices)
        for i in range(p):
            inverse[:, i, :i] = -np.einsum("nj,njk->nk", roots[:, i, :i], inverse[:, :i, :i])
            inverse[:, i, i] = 1
            inverse[:, i] /= roots[:, i, i, None]
    return inverse.reshape(sigma.shape)


def triangular(x: Array) -> Array:
    """R of the QR factorisation, whose columns have the inner products of x's."""
    return np.asarray(np.linalg.qr(x, "r"))


class Span(NamedTuple):
    """Combinations of some rows. Those that are `nonzero` are orthonormal, and the rest vanish."""

    combinations: Array
    nonzero: Array

    @property
    def orthonormaliser(self) -> Array:
        """With zeros for the combinations that vanish."""
        if all_of(self.nonzero):
            return self.combinations
        return self.combinations * self.nonzero[..., None]

    @property
    def null(self) -> Array:
        """With zeros for the combinations that do not vanish. The rest are orthonormal."""
        return self.combinations * ~self.nonzero[..., None]


def eigh(matrices: Array) -> tuple[Array, Array]:
    """As numpy's, but one matrix that has overflowed does not fail the whole batch."""
    if not all_of(abs(matrices) <= _HUGE):
        matrices = finite(matrices).clip(-_HUGE, _HUGE)
    return np.linalg.eigh(matrices)


def span(rows: Array, zero: Array | float = ZERO) -> Span:
    """The span of some rows, by the cheapest factorisation that can tell its dimension."""
    rows, gram = _gram(rows)
    return _span(rows, gram, identity(1), zero)


def unit_span(
    rows: Array, natural: float = 1.0, shortest: Array | float = 0.0, zero: Array | float = ZERO
) -> tuple[Span, Array]:
    """That of the `unit_rows`, and their lengths, without the cost of forming them."""
    rows, gram = _gram(rows)
    lengths = _lengths(diagonal(gram), natural, shortest)
    return _span(rows, gram / outer(lengths), lengths[..., None, :], zero), lengths


def _gram(rows: Array) -> tuple[Array, Array]:
    gram = rows @ rows.mT
    if all_of(np.isfinite(diagonal(gram))):
        return rows, gram
    return (rows := finite(rows)), rows @ rows.mT


def _span(rows: Array, gram: Array, lengths: Array, zero: Array | float) -> Span:
    """Of the rows divided by their lengths, whose inner products are `gram`."""
    most = 1 / _CLEAR / np.sqrt(np.maximum(diagonal(gram), _SHORT**2))
    combinations = inverse_root(gram)
    if all_of(clear := abs(combinations) < most[..., None, :]):
        return Span(combinations, diagonal(clear))
    if gram.ndim == 2 and len(gram) > _MANY and (known := _by_pivots(gram, most)):
        null = known.combinations[~known.nonzero] / lengths @ rows
        if all_of(np.vecdot(null, null) < zero**2):
            return known
    rows = rows / lengths.mT
    squares, vectors = eigh(gram)
    combinations, values = vectors.mT, np.sqrt(abs(squares))
    largest = values[..., -1:].clip(1.0)
    few = int((values < 100 * _CLEAR * largest).sum(axis=-1).max())  # these lose digits as squares
    values[..., :few] = np.linalg.norm(combinations[..., :few, :] @ rows, axis=-1)
    if ((values > zero * largest) & (values < _CLEAR * largest)).any():
        # Squaring has lost these, so they are found from the rows themselves.
        vectors, found, _ = np.linalg.svd(triangular(rows.mT).mT)
        combinations, values = vectors.mT, np.zeros(values.shape)
        values[..., : found.shape[-1]] = found
    nonzero = values > zero * largest
    return Span(combinations / np.where(nonzero, values, 1.0)[..., None], nonzero)


def _by_pivots(gram: Array, most: Array) -> Span | None:
    """By Cholesky's method with pivoting, if each row that it counts is clearly new."""
    root, order, rank, _ = dpstrf(gram.T, _CLEAR**2)
    root[rank:, rank:] = identity(len(gram) - rank)
    inverse = np.tril(dtrtri(root, overwrite_c=True)[0].T).take(order.argsort(), 1)
    null = np.linalg.qr(inverse[rank:].T)[0].T
    inverse[:rank] -= inverse[:rank] @ null.T @ null
    inverse[rank:] = null
    clear = all_of(abs(inverse[:rank]) < most)
    return Span(inverse, np.arange(len(gram)) < rank) if clear else None


def unit_rows(rows: Array, natural: float = 1.0, zero: Array | float = 0.0) -> tuple[Array, Array]:
    """The rows with length 1, and their lengths. One that is zero keeps a `natural` length."""
    lengths = _lengths(np.vecdot(rows, rows), natural, zero)
    return rows / lengths[..., None], lengths


def _lengths(squares: Array, natural: float, zero: Array | float) -> Array:
    lengths = np.sqrt(squares)
    return lengths if all_of(nonzero := lengths > zero) else np.where(nonzero, lengths, natural)


def least_squares(
    rows: Array, target: Array, damping: Array | None = None, zero: float = ZERO
) -> Array:
    """The shortest weights w that bring w @ rows nearest to the target.

    `damping` adds sum(damping * w^2) to the distance. With more rows than columns, the system is
    solved from its smaller side, where the largest damping serves for all.
    """
    rows, (count, width) = finite(rows), rows.shape[-2:]
    system = rows if count <= width else rows.mT
    if damping is not None and any_of(damping > 0):
        ridge = damping if count <= width else damping.max(axis=-1, keepdims=True)
        ridge = np.sqrt(ridge)[..., None] * identity(min(count, width))
        system = np.concatenate([system, ridge], axis=-1)
    root, target = span(system, zero).orthonormaliser, target[..., None]
    if count <= width:
        return (root.mT @ (root @ rows @ target))[..., 0]
    return (rows @ root.mT @ (root @ target))[..., 0]


def independent_rows(rows: Array, zero: float) -> Array:
    """The rows, in order, that are not combinations of those before."""
    basis = np.zeros((min(rows.shape), rows.shape[1]))
    chosen: list[int] = []
    for i, row in enumerate(finite(rows)):
        known = basis[: len(chosen)]
        for _ in range(2):  # twice is enough for orthogonality to rounding
            row = row - known @ row @ known
        if (length := np.linalg.norm(row)) > zero and len(chosen) < len(basis):
            basis[len(chosen)] = row / length
            chosen.append(i)
    return np.array(chosen, int)
