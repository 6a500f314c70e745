"""Fits that are averages of the sample moments.

Groups that share a mean or a matrix are pooled. Each pattern here contains its inverses, so the
estimate is the average of the pooled matrix over the cells that are equal (Szatrowski 1980).
"""

from collections.abc import Sequence

import numpy as np

from covdsl.plugin import (
    Array,
    Constraint,
    Equal,
    EqualMeans,
    Known,
    KnownMeans,
    NoMaximum,
    Pattern,
    Solution,
    Statistics,
    is_regular,
)


def solve(constraints: Sequence[Constraint], statistics: Statistics) -> Solution:
    """For one sample, or a batch of them."""
    n, mu = statistics.n, statistics.mean.copy()
    for constraint in constraints:
        groups = list(constraint.groups)
        if isinstance(constraint, KnownMeans):
            mu[..., groups, :] = constraint.values
        elif isinstance(constraint, EqualMeans):
            origin = mu[..., groups[:1], :]
            shares = n[None, groups] / sum(n[groups])
            mu[..., groups, :] = origin + shares @ (mu[..., groups, :] - origin)
    sigma = statistics.about(mu)
    for constraint in constraints:
        groups = list(constraint.groups)
        if isinstance(constraint, Known | Equal | Pattern):
            sigma[..., groups, :, :] = _matrices(constraint, sigma[..., groups, :, :], n[groups])
    if sigma.ndim == 3 and not is_regular(sigma).all():
        raise NoMaximum("the likelihood is unbounded: the estimate would be singular")
    return Solution(sigma, mu, is_global=True)


def _matrices(constraint: Known | Equal | Pattern, cov: Array, n: Array) -> Array:
    if not isinstance(constraint, Known):
        pooled = ((n / sum(n))[:, None, None] * cov).sum(axis=-3, keepdims=True)
        return constraint.average(pooled) if isinstance(constraint, Pattern) else pooled
    if not constraint.scaled:
        return constraint.values
    ratios = np.trace(np.linalg.solve(constraint.values, cov), axis1=-2, axis2=-1) / cov.shape[-1]
    return np.average(ratios, -1, n)[..., None, None, None] * constraint.values


def name_of(constraint: Constraint) -> str | None:
    """What the textbooks call it, if it has a closed form."""
    match constraint:
        case Equal():
            return "equal matrices"
        case EqualMeans():
            return "equal means"
        case KnownMeans():
            return "a given mean"
        case Known(scaled=False, values=values) if is_regular(values).all():
            return "a given matrix"
        case Known(scaled=True, values=values) if is_regular(values / values[0, 0, 0]).all():
            return "a multiple of a given matrix"
        case Pattern():
            return _pattern_name(constraint)
    return None


def shares_matrix(constraint: Constraint, constraints: Sequence[Constraint]) -> bool:
    """Whether groups that share a mean also share a matrix, so that their means are just pooled."""
    return not isinstance(constraint, EqualMeans) or any(
        set(constraint.groups) <= set(other.groups)
        and (
            isinstance(other, Equal | Pattern)
            or (isinstance(other, Known) and (other.values == other.values[0]).all())
        )
        for other in constraints
    )


def _pattern_name(pattern: Pattern) -> str | None:
    p = len(pattern.cells)
    i, j = np.ogrid[:p, :p]
    if pattern.is_like(-abs(i - j)):
        return "sphericity"
    if sizes := block_sizes(pattern):
        return "independent variables" if len(sizes) == p else "independent blocks"
    distinct = pattern.cells.max() + 1
    for size in (size for size in range(1, p) if p % size == 0 and size * (size + 1) == distinct):
        low, high = np.minimum(i % size, j % size), np.maximum(i % size, j % size)
        labels = 2 * (low * size + high) + (i // size != j // size)
        if pattern.is_like(labels):
            return "compound symmetry" if size == 1 else "block compound symmetry"
    return None


def block_sizes(pattern: Pattern) -> list[int]:
    """The sizes of the independent blocks, in any order of variables, if that is all it says."""
    free = pattern.cells >= 0
    block = free.argmax(axis=1)
    sizes = [size for size in np.bincount(block).tolist() if size]
    distinct = sum(size * (size + 1) // 2 for size in sizes)
    is_blocked = (free == (block[:, None] == block)).all()
    return sizes if is_blocked and pattern.cells.max() + 1 == distinct else []
