"""Recognising constraints by meaning.

The equations are split into parts that share no unknown. A part is of a known family if random
points of it all lie in the family and the two have the same dimension. Spelling plays no role,
and one more restriction lowers the dimension, so that the part is left as `General`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from covdsl.algebra.expression import Variable, variables
from covdsl.arrays import Array, diagonal
from covdsl.constraints import objects
from covdsl.constraints.equations import Part
from covdsl.constraints.hints import Recognised, is_constant, with_axes, with_factor
from covdsl.constraints.objects import Constraint
from covdsl.constraints.reduction import Reduction
from covdsl.geometry.model import Point
from covdsl.geometry.rank import Rank
from covdsl.likelihood.moments import Moments


def recognise(
    part: Part,
    reduction: Reduction,
    points: Sequence[Point],
    rank: Rank | None,
    sampler: Callable[[int], list[Moments]],
) -> Recognised | None:
    """What a part says, or None if it restricts nothing. `rank` is that at the first point."""
    means, matrices = (part.groups(role) for role in ("mu", "sigma"))
    general, p = objects.General(tuple(sorted({*means, *matrices}))), reduction.model.p
    describe = partial(replace, statements=part.statements, means=means, matrices=matrices)
    if rank is None or any(unknown.role == "beta" for unknown in part.unknowns):
        return Recognised(describe(general))
    unknowns = variables(*reduction.resolved(part.unknowns))
    dimension = rank.dimension(reduction.model.layout.has(unknowns))
    describe = partial(describe, dimension=dimension, sampler=sampler)
    candidates: Iterator[Recognised] = iter(())
    if not matrices:
        candidates = map(Recognised, _of_means(means, dimension, points[0].moments))
    elif not means:
        candidates = _of_matrices(matrices, dimension, points, unknowns)
    for found in candidates:
        if all(found.constraint.holds(point.moments) for point in points):
            return replace(found, constraint=describe(found.constraint))
    unrestricted = p * len(means) + _triangle(p) * len(matrices)
    return None if dimension == unrestricted else Recognised(describe(general))


def _triangle(p: int) -> int:
    return p * (p + 1) // 2


def _of_means(groups: tuple[int, ...], dimension: int, moments: Moments) -> Iterator[Constraint]:
    if dimension == 0:
        yield objects.KnownMeans(groups, moments.mu[list(groups)])
    if dimension == moments.mu.shape[1] and len(groups) > 1:
        yield objects.EqualMeans(groups)


def _of_matrices(
    groups: tuple[int, ...], dimension: int, points: Sequence[Point], unknowns: list[Variable]
) -> Iterator[Recognised]:
    """The families that have this dimension."""
    sigma = points[0].moments.sigma.take(groups, 0)
    k, p, _ = sigma.shape
    extra = dimension - _triangle(p)
    if 0 < dimension < _triangle(p) and (cells := _classes(sigma[0])).max() + 1 == dimension:
        yield Recognised(objects.Pattern(groups, cells))
    if dimension == 0 or (dimension == 1 and extra < 0):
        yield Recognised(objects.Known(groups, sigma, scaled=dimension == 1))
    if k > 1 and extra == 0:
        yield Recognised(objects.Equal(groups))
    if k == 1 or p == 1:
        return
    if extra == k - 1:
        yield Recognised(objects.Proportional(groups))
    if p == 2 and dimension == 2 * k + 1:
        yield Recognised(objects.CommonRatio(groups, *_ratio_weights(groups, points[:3], unknowns)))
    if extra == (k - 1) * p:
        yield with_axes(objects.CommonEigenvectors(groups), points[0], unknowns)
    for r in range(1, p + 1) if k == 2 else ():
        if (scaled := extra - _triangle(p) + _triangle(p - r)) in (0, 1):
            family = objects.LowRankDifference(groups, r, bool(scaled), False)
            found = with_factor(family, points, unknowns)
            nonnegative = getattr(found.constraint, "nonnegative", False)
            if extra < _triangle(p) or (nonnegative and not scaled):
                yield found


def _classes(matrix: Array) -> Array:
    """A number for each distinct value, and -1 for zeros."""
    values = matrix.ravel()
    order, tolerance = values.argsort(), 1e-11 * min(map(abs, diagonal(matrix).tolist()))
    rising = values[order := order[abs(values[order]) > tolerance]]
    cells = np.zeros(len(values), int)
    cells[order[1:]] = (rising[1:] - rising[:-1] > tolerance).cumsum()
    cells[order] += 1
    return cells.reshape(matrix.shape) - 1


def _ratio_weights(
    groups: tuple[int, ...], points: Sequence[Point], unknowns: list[Variable]
) -> tuple[float, float]:
    """The a and b that fit best, scaled so that the ratio is the user's scalar if there is one."""
    sigma = np.array([point.moments.sigma[list(groups)] for point in points])
    top, variances = sigma[..., 0, 1:], diagonal(sigma)
    crossed = top[:, :1] * variances - top * variances[:, :1]
    weights = np.linalg.svd(crossed.reshape(-1, 2), full_matrices=False)[2][-1]
    weights = weights * (abs(weights) > 1e-11)
    weights /= weights[np.flatnonzero(weights)[0]]
    ratios = top[:, 0, 0] / (variances[:, 0] @ weights)
    for scalar in (v for v in unknowns if not v.shape):
        multiples = ratios / [point.value(scalar).item() for point in points]
        if is_constant(multiples):
            weights *= multiples[0]
            break
    a, b = (float(f"{weight + 0.0:.11g}") for weight in weights)
    return a, b
