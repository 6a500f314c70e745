"""Growth curves: means A Theta X' under one free matrix, by Khatri's closed form.

Combinations of the variables that are orthogonal to X have known means, and the others are
regressed on them. Repeating that fits any sum of such terms whose X are nested, such as parallel
profiles, parallel lines, or a polynomial of higher degree in one group. REML has the same
regressions, and divides each one's residuals by n less the number of its means.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from covdsl.plugin import (
    Array,
    Claim,
    Decline,
    Equal,
    NoMaximum,
    Problem,
    Solution,
    Statistics,
    is_regular,
)
from covdsl_families.pooling import pooled
from covdsl_families.spans import Nesting, by_pool, mean_space, nesting

ABOUT = "growth curves, parallel profiles and contrasts of means, under a free matrix"

_ROUNDING = 1e-13  # in a unit vector; it is removed, lest a variable in large units magnify it


class _Curves(NamedTuple):
    """Of groups with one matrix. The nesting is of means in units of sd / sqrt(n)."""

    groups: list[int]
    origin: Array
    sd: Array
    nested: Nesting


def claim(problem: Problem) -> Claim | Decline:
    if not problem.complete:
        return Decline("needs complete data")
    means = [c for c in problem.constraints if not isinstance(c, Equal)]
    reml = "reml" in problem.needs
    if not (means or reml) or any(constraint.matrices for constraint in means):
        return Decline("needs restricted means, and matrices that are free or equal")
    pools = [list(c.groups) for c in problem.constraints if isinstance(c, Equal)]
    pools += [[i] for i in range(problem.k) if not any(i in pool for pool in pools)]
    if (within := by_pool(means, pools)) is None:
        return Decline("needs one matrix for groups whose means are related")
    curves = []
    for pool, constraints in zip(pools, within, strict=True):
        space = mean_space(constraints, pool, problem.p)
        if not space or not (nested := nesting(space.basis)):
            return Decline("needs means that are linear in the same columns, or in nested ones")
        n, sd = problem.statistics.n[pool], problem.statistics.sd[pool].max(axis=0)
        rows, columns = _rescaled(nested.rows, np.sqrt(n)), _rescaled(nested.columns, sd)
        curves.append(_Curves(pool, space.origin, sd, Nesting(rows, columns, nested.free)))
    return Claim.batched(partial(_solve, curves, reml), "a growth curve, by Khatri's closed form")


def _rescaled(axes: Array, scale: Array) -> Array:
    """An orthogonal matrix whose leading columns span those of diag(scale) axes."""
    order = np.argsort(-scale)  # QR keeps small rows accurate if they come last
    scaled = scale[:, None] * np.where(abs(axes) > _ROUNDING, axes, 0)
    return np.linalg.qr(scaled[order])[0][np.argsort(order)]


def _solve(curves: Sequence[_Curves], reml: bool, statistics: Statistics) -> Solution:
    """For one sample, or a batch of them."""
    mu, sigma = statistics.mean.copy(), statistics.cov.copy()
    for groups, origin, sd, (rows, columns, free) in curves:
        n, axes = statistics.n[groups], columns / sd[:, None]
        within = n.sum() * pooled(sigma[..., groups, :, :], n)
        gaps = rows.T * np.sqrt(n) @ (mu[..., groups, :] - origin) @ axes
        residuals = _residuals(gaps, axes.T @ within @ axes, free) @ columns.T * sd
        mu[..., groups, :] -= rows @ residuals / np.sqrt(n)[:, None]
        total = (within + residuals.mT @ residuals) / n.sum()
        if total.ndim == 2 and not is_regular(total):
            raise NoMaximum("the likelihood is unbounded: the estimate would be singular")
        if reml:
            root = columns * sd[:, None] @ np.linalg.cholesky(axes.T @ total @ axes)
            total = root * (n.sum() / (n.sum() - free)) @ root.mT
        sigma[..., groups, :, :] = total[..., None, :, :]
    return Solution(sigma, mu, is_global=True)


def _residuals(gaps: Array, within: Array, free: Array) -> Array:
    """Where a mean is free, its residual is what the more restricted columns predict."""
    residuals = gaps.copy()
    for count in sorted(set(free.tolist()) - {0}):
        start, end = np.searchsorted(free, [count, count + 1])
        errors = within + gaps[..., count:, :].mT @ gaps[..., count:, :]
        if errors.ndim == 2 and not is_regular(errors[:end, :end]):
            raise NoMaximum("the likelihood is unbounded: the estimate would be singular")
        slopes = np.linalg.solve(errors[..., :start, :start], errors[..., :start, start:end])
        residuals[..., :count, start:end] = residuals[..., :count, :start] @ slopes
    return residuals
