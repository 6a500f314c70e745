"""The linear spaces that constraints span, found from their examples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covdsl.plugin import Array, Constraint, EqualMeans, KnownMeans, Moments, Pattern
from covdsl_families.pooling import triangle

_LARGEST = 500  # dimensions; each takes an example, and the cost is their cube
_SPARE = 3  # examples beyond the dimension, which would leave the span of a curved family
_NOISE, _SIGNAL = 1e-11, 1e-8  # a singular value between these shares of the largest is in doubt
_ALIGNED = 1e-7  # the rounding that is left in a basis whose least singular value is the above
_UNRESTRICTED = 1e-12  # a squared length, for each variable, that is only rounding


class Means(NamedTuple):
    """The k x p means `origin` plus any combination of the orthonormal `basis`, d x k x p."""

    origin: Array
    basis: Array


class Nesting(NamedTuple):
    """Orthogonal matrices for which column j of rows' M columns is free in its first `free[j]`.

    The rest of it is zero, and `free` rises.
    """

    rows: Array
    columns: Array
    free: Array


def span(vectors: Array, dimension: int, size: float = 0.0) -> Array | None:
    """So many orthonormal rows that span these, if that is clearly their rank."""
    _, values, axes = np.linalg.svd(vectors, full_matrices=False)
    values = values / max(values[0], size)
    clear = (values[:dimension] > _SIGNAL).all() and (values[dimension:] < _NOISE).all()
    return axes[:dimension] if clear else None


def by_pool(
    constraints: Sequence[Constraint], pools: Sequence[Sequence[int]]
) -> list[list[Constraint]] | None:
    """Those on the groups of each pool, unless one of them reaches beyond a pool."""
    within = [[c for c in constraints if set(c.groups) <= set(pool)] for pool in pools]
    return within if sum(map(len, within)) >= len(constraints) else None


def mean_space(constraints: Sequence[Constraint], groups: Sequence[int], p: int) -> Means | None:
    """What constraints on the means of these groups leave, if that is linear."""
    origin, free = np.zeros((len(groups), p)), np.ones(len(groups), bool)
    bases: list[Array] = []
    for constraint in constraints:
        if (own := _own_means(constraint, p)) is None:
            return None
        rows = [groups.index(group) for group in constraint.groups]
        bases.append(np.zeros((len(own.basis), *origin.shape)))
        origin[rows], bases[-1][:, rows], free[rows] = own.origin, own.basis, False
    bases.append(np.kron(np.eye(len(groups))[free], np.eye(p)).reshape(-1, *origin.shape))
    return Means(origin, np.concatenate(bases))


def _own_means(constraint: Constraint, p: int) -> Means | None:
    k, dimension = len(constraint.groups), constraint.dimension
    if isinstance(constraint, KnownMeans):
        return Means(constraint.values, np.zeros((0, k, p)))
    if isinstance(constraint, EqualMeans):
        return Means(np.zeros((k, p)), np.eye(p)[:, None].repeat(k, axis=1) / np.sqrt(k))
    if constraint.matrices or not dimension or dimension > _LARGEST:
        return None
    if not (examples := constraint.examples(dimension + _SPARE)):
        return None
    points = np.array([example.mu.ravel() for example in examples])
    if (axes := span(points[1:] - points[0], dimension, abs(points).max())) is None:
        return None
    # The point nearest to zero, without the rounding that would tell in small units.
    origin = points[0] - points[0] @ axes.T @ axes
    origin[abs(origin) < _NOISE * abs(points).max()] = 0

    def contains(moments: Moments) -> bool:
        gap, size = moments.mu.ravel() - origin, abs(moments.mu).max() + abs(origin).max()
        return bool(abs(gap - gap @ axes.T @ axes).max() <= _ALIGNED * size)

    if not constraint.is_family(dimension, contains):
        return None
    return Means(origin.reshape(k, p), axes.reshape(-1, k, p))


def nesting(basis: Array) -> Nesting | None:
    """For a sum of spaces A_j Theta_j X_j' in which the X_j are nested, and the A_j then are too.

    `basis` is orthonormal, or the projection of such a basis onto a part of its span.
    """
    rows = np.linalg.eigh(np.tensordot(basis, basis, ([0, 2], [0, 2])))[1][:, ::-1]
    counts, columns = np.linalg.eigh(np.tensordot(basis, basis, ([0, 1], [0, 1])))
    free = counts.round().astype(int)
    outside = (rows.T @ basis @ columns)[:, np.arange(len(rows))[:, None] >= free]
    nested = (abs(outside) < _ALIGNED).all() and (abs(counts - free) < _ALIGNED).all()
    return Nesting(rows, columns, free) if nested else None


def matrix_space(constraint: Constraint, p: int) -> Array | None:
    """Orthonormal rows that span its first matrix, if they are as few as its dimension."""
    dimension = constraint.dimension or 0
    if dimension * triangle(p) > _LARGEST**2:
        return None
    if isinstance(constraint, Pattern):
        points = (constraint.cells.ravel() == np.arange(dimension)[:, None]).astype(float)
    else:
        points = np.array([x.sigma[0].ravel() for x in constraint.examples(dimension + _SPARE)])
    return span(points, dimension) if len(points) else None


def margin(constraint: Constraint, p: int) -> Array | None:
    """Orthonormal rows C, as few as can be, if all that it says is linear in C Sigma C'.

    It says tr(M Sigma) = 0 for some orthonormal M, and C spans the sum of their squares. They are
    too many to form, but with a basis of the hypothesis their squares add to (p + 1)/2 I.
    """
    dimension = constraint.dimension or 0
    # A combination that is left free has p dimensions of its own.
    if not p < dimension < triangle(p) or (basis := matrix_space(constraint, p)) is None:
        return None
    rows = basis.reshape(-1, p)
    values, vectors = np.linalg.eigh((p + 1) / 2 * np.eye(p) - rows.T @ rows)
    return vectors.T[values > _UNRESTRICTED * p]
