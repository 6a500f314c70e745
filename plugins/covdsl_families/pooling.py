"""From the fit of one matrix to the fit of a problem.

Groups that share a matrix are pooled, and each such matrix is fitted alone. The means may be free,
given, or equal in groups that share a matrix, since their estimates then do not depend on it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from covdsl.plugin import (
    Array,
    Claim,
    Constraint,
    Decline,
    EqualMeans,
    KnownMeans,
    Moments,
    Objective,
    Problem,
    Solution,
    Statistics,
    diagonal,
    outer,
)

ROUNDING = 1e-9  # of an example, as a share of its size; they meet their equations to 1e-12

# From a p x p sample matrix, or a batch of them, to a Solution with a matrix of the same shape.
# Its `other_maxima` say by how much -2 log L / n is greater there.
MatrixFit: TypeAlias = Callable[[Array], Solution]


def claim_matrices(
    problem: Problem,
    recognise: Callable[[Constraint], MatrixFit | None],
    needs: str,
    why: str,
    more: Sequence[Constraint] = (),
) -> Claim | Decline:
    """A claim if `recognise` has a fit for every constraint on matrices, and for any `more`."""
    if not problem.complete:
        return Decline("needs complete data")
    means = [c for c in problem.constraints if c.means]
    matrices = [c for c in problem.constraints if not c.means] + list(more)
    if not all(_is_pooled(constraint, matrices) for constraint in means):
        return Decline("needs means that are free, given, or equal under one matrix")
    fits = []
    for constraint in matrices:
        if constraint.dimension and (fit := recognise(constraint)):
            fits.append((list(constraint.groups), fit))
        else:
            break
    if not fits or len(fits) < len(matrices):
        return Decline(f"needs {needs}, and no more")
    return Claim.batched(partial(_solve, means, fits), why)


def is_shared(constraint: Constraint, dimension: int, contains: Callable[[Array], bool]) -> bool:
    """Whether its groups have one matrix, from the family of this dimension and these members."""

    def accepts(moments: Moments) -> bool:
        first, *others = moments.sigma
        gaps = (standardised(other - first, first) for other in others)
        return all(map(is_zero, gaps)) and contains(first)

    return constraint.is_family(dimension, accepts)


def standardised(matrix: Array, like: Array | None = None) -> Array:
    return matrix / outer(np.sqrt(abs(diagonal(matrix if like is None else like))))


def is_zero(x: Array) -> bool:
    return bool((abs(x) < ROUNDING).all())


def triangle(p: int) -> int:
    return p * (p + 1) // 2


def pooled(cov: Array, n: Array) -> Array:
    return np.einsum("...kij,k->...ij", cov, n / n.sum())


def _is_pooled(constraint: Constraint, matrices: Sequence[Constraint]) -> bool:
    if isinstance(constraint, EqualMeans):
        return any(set(constraint.groups) <= set(other.groups) for other in matrices)
    return isinstance(constraint, KnownMeans)


def _solve(
    means: Sequence[Constraint], fits: Sequence[tuple[list[int], MatrixFit]], statistics: Statistics
) -> Solution:
    """For one sample, or a batch of them."""
    n, mu = statistics.n, statistics.mean.copy()
    for constraint in means:
        groups = list(constraint.groups)
        if isinstance(constraint, KnownMeans):
            mu[..., groups, :] = constraint.values
        else:
            mu[..., groups, :] = np.average(mu[..., groups, :], -2, n[groups], keepdims=True)
    sigma, parts, losses = statistics.about(mu), [], []
    for groups, fit in fits:
        parts.append(part := fit(pooled(sigma[..., groups, :, :], n[groups])))
        sigma[..., groups, :, :] = part.sigma[..., None, :, :]
        losses += [n[groups].sum() * excess / 2 for excess in part.other_maxima]
    top = Objective(statistics).at(Moments(mu, sigma)).value if losses else 0.0
    others = [float(top - loss) for loss in sorted(losses)]
    starts = max(part.starts for part in parts)
    return Solution(
        sigma,
        mu,
        is_global=all(part.is_global for part in parts),
        starts=starts,
        other_maxima=others,
        details={"starts": starts, "other_maxima": others} if starts > 1 else {},
        guesses=[guess for part in parts for guess in part.guesses],
    )
