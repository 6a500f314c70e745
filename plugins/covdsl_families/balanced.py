"""Balanced variance components and random coefficients, in closed form (Szatrowski 1980).

The matrices form a linear space that holds the square of each of them, as Z G Z' + v I does, and
each of them maps the space of the means into itself. The means are then fitted by least squares,
and the matrix is the projection onto its space of the sample's matrix about those means. REML
equates the projection of the residuals' sums of products to its expected value, which gives the
estimates of the analysis of variance. Either likelihood is concave in the inverse of the matrix.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from covdsl.plugin import (
    Array,
    Claim,
    Constraint,
    Decline,
    NoMaximum,
    Problem,
    Solution,
    Statistics,
    is_regular,
    symmetrised,
)
from covdsl_families.pooling import ROUNDING, is_shared, pooled
from covdsl_families.spans import by_pool, matrix_space, mean_space

ABOUT = "balanced variance components and random coefficients, by ML or REML"

_OUTSIDE = 1e-12  # of an example's length; a space that is known less well would spoil the fit
_UNITS = 1e2  # standard deviations this far apart would magnify that error too much
_NO_DF = 1e-6  # degrees of freedom that are only rounding


class _Design(NamedTuple):
    """Of groups with one matrix. The rows of `means` and `matrices` are orthonormal.

    `means` is for the gaps from `origin` times the roots of n, and `estimator` takes the residuals'
    sums of products to the weights of the `matrices`. So many eigenvalues as `residual` must tie
    for the least.
    """

    groups: list[int]
    origin: Array
    means: Array
    matrices: Array
    estimator: Array
    residual: int


def claim(problem: Problem) -> Claim | Decline:
    if not problem.complete:
        return Decline("needs complete data")
    if all(name.shape for name in problem.model.names):
        return Decline("needs variance components that are free scalars")
    pools = [c for c in problem.constraints if c.matrices]
    means = [c for c in problem.constraints if not c.matrices]
    within = by_pool(means, [pool.groups for pool in pools])
    if sum(len(c.matrices) for c in pools) < problem.k or within is None:
        return Decline("needs restricted matrices, and one for groups whose means are related")
    designs = []
    for pool, constraints in zip(pools, within, strict=True):
        if pool.means or (matrices := _closed_space(pool, problem.p)) is None:
            return Decline("needs a space of matrices that holds their squares, as Z G Z' + v I")
        if not (design := _design(problem, pool, matrices, constraints)):
            return Decline("needs means that least squares fits whatever the matrix is")
        designs.append(design)
    if (sd := problem.statistics.sd).max() > _UNITS * sd.min():
        return Decline("needs variables in like units")
    # Names that are not linear are slower to recover from a draw's fit than to climb to.
    kind = Claim.batched if problem.model.linear else Claim
    return kind(partial(_solve, designs), "a balanced design, in closed form")


def _closed_space(constraint: Constraint, p: int) -> Array | None:
    """Orthonormal rows that span its matrices, if they span the squares too."""
    if not constraint.dimension or not (examples := constraint.examples()):
        return None
    # A residual variance is a repeated eigenvalue, which is far cheaper to see than the space.
    values = np.linalg.eigvalsh(example := examples[0].sigma[0])
    if not (values[1:] - values[:-1] < _OUTSIDE * values[-1]).any():
        return None
    if (basis := matrix_space(constraint, p)) is None or not _spans(basis, example @ example):
        return None
    return basis if is_shared(constraint, constraint.dimension, partial(_spans, basis)) else None


def _spans(basis: Array, vectors: Array) -> bool:
    rows = vectors.reshape(-1, basis.shape[1])
    return bool(np.linalg.norm(rows - rows @ basis.T @ basis) <= _OUTSIDE * np.linalg.norm(rows))


def _design(
    problem: Problem, pool: Constraint, matrices: Array, constraints: Sequence[Constraint]
) -> _Design | None:
    groups, p = list(pool.groups), problem.p
    if not (space := mean_space(constraints, groups, p)):
        return None
    n = problem.statistics.n[groups]
    means = np.linalg.qr((space.basis * np.sqrt(n)[:, None]).reshape(-1, len(n) * p).T)[0].T
    if not _spans(means, means.reshape(-1, p) @ (example := pool.examples()[0].sigma[0])):
        return None
    # The residuals' sums of products have the expected value df @ Sigma.
    fitted = means.reshape(-1, p) * ("reml" in problem.needs)
    df = n.sum() * np.eye(p) - fitted.T @ fitted
    expected = matrices @ (df @ matrices.reshape(-1, p, p)).reshape(-1, p * p).T
    if np.linalg.eigvalsh(expected)[0] < _NO_DF:
        return None
    # Components that are squares cannot be negative, and the core is slow to find that out.
    residual = 0 if problem.model.linear else _least_eigenvalues(example)
    estimator = np.linalg.solve(expected, matrices)
    return _Design(groups, space.origin, means, matrices, estimator, residual)


def _least_eigenvalues(sigma: Array) -> int:
    values = np.linalg.eigvalsh(sigma)
    return int(np.count_nonzero(values - values[0] < ROUNDING * values[-1]))


def _solve(designs: Sequence[_Design], statistics: Statistics) -> Solution:
    """For one sample, or a batch of them."""
    mu, sigma = statistics.mean.copy(), statistics.cov.copy()
    batch = mu.shape[:-2]
    for groups, origin, means, matrices, estimator, residual in designs:
        root = np.sqrt(n := statistics.n[groups])[:, None]
        gaps = root * (mu[..., groups, :] - origin)
        fitted = (gaps.reshape(*batch, -1) @ means.T @ means).reshape(gaps.shape)
        mu[..., groups, :] = origin + fitted / root
        sums = n.sum() * pooled(sigma[..., groups, :, :], n) + (gaps - fitted).mT @ (gaps - fitted)
        own = symmetrised((sums.reshape(*batch, -1) @ estimator.T @ matrices).reshape(sums.shape))
        if not batch and not is_regular(own):
            raise NoMaximum("the likelihood is unbounded: the estimate would be singular")
        if not batch and residual and _least_eigenvalues(own) < residual:
            raise NoMaximum("the closed form has a negative component; leave the solver open")
        sigma[..., groups, :, :] = own[..., None, :, :]
    return Solution(sigma, mu, is_global=True)
