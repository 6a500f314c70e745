"""The constraint objects: what a hypothesis means, however it was spelt.

Each restricts the moments of its `groups` (counted from 0), and no two share a mean or a matrix.
A moment that none names is free. The hypothesis may reach only a part of an object's family, as
`(1 + k^2)*Sigma1` does; the core notices if a solution falls outside that part.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from covdsl.arrays import Array, all_of, diagonal, flat, outer, scatter_add
from covdsl.likelihood.moments import Moments
from covdsl.optimise.tolerances import MATCH
from covdsl.syntax.tree import Node


@dataclass(frozen=True, eq=False)
class Constraint:
    """`statements` are those that it came from, each with its `span`.

    `means` and `matrices` are the groups whose mean or matrix it restricts, and `dimension` is
    the number of free parameters that it leaves them, or None if that could not be found.
    """

    groups: tuple[int, ...]
    statements: tuple[Node, ...] = field(default=(), kw_only=True, repr=False)
    means: tuple[int, ...] = field(default=(), kw_only=True, repr=False)
    matrices: tuple[int, ...] = field(default=(), kw_only=True, repr=False)
    dimension: int | None = field(default=None, kw_only=True, repr=False)
    sampler: Callable[[int], list[Moments]] | None = field(default=None, kw_only=True, repr=False)

    families: list[Callable[[Moments], bool]] = field(default_factory=list, init=False, repr=False)

    def examples(self, count: int = 1) -> list[Moments]:
        """At least so many random points that satisfy it, as the moments of its own groups."""
        if self.dimension is None or self.sampler is None:
            return []
        return list(map(self._own, self.sampler(count)))

    def _own(self, moments: Moments) -> Moments:
        return Moments(moments.mu.take(self.groups, 0), moments.sigma.take(self.groups, 0))

    def is_family(self, dimension: int, contains: Callable[[Moments], bool]) -> bool:
        """Whether it means the family of this dimension whose members `contains` accepts."""
        examples = self.examples() if dimension == self.dimension else []
        if found := bool(examples) and all(map(contains, examples)):
            self.families.append(contains)
        return found

    def has_members(self, moments: Moments) -> bool:
        """Whether these moments of all groups belong to a family that it was found to be."""
        return any(contains(self._own(moments)) for contains in self.families)

    def holds(self, moments: Moments) -> bool:
        """Whether these moments of all groups belong to the family."""
        own = self._own(moments)
        return bool(self._holds(own.mu, own.sigma, own.sd))

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        raise NotImplementedError

    def _detail(self) -> str:
        return ""

    def __str__(self) -> str:
        groups = ", ".join(str(group + 1) for group in self.groups)
        return (
            f"{type(self).__name__}(group{'s' * (len(self.groups) > 1)} {groups}{self._detail()})"
        )


def _same(a: Array, b: Array | float, unit: Array | float) -> bool:
    return all_of(abs(a - b) <= MATCH * unit + 1e-14 * abs(a))


class General(Constraint):
    """Anything that is none of the others. It may restrict means, matrices or both."""

    def holds(self, moments: Moments) -> bool:
        return False  # only the equations themselves can tell


class EqualMeans(Constraint):
    """The groups have one mean vector."""

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return _same(mu, mu[0], sd)


@dataclass(frozen=True, eq=False)
class KnownMeans(Constraint):
    """The groups' means are the rows of `values`."""

    values: Array

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return _same(mu, self.values, sd)


@dataclass(frozen=True, eq=False)
class Known(Constraint):
    """The groups' matrices are `values`, times one free scalar if `scaled`."""

    values: Array
    scaled: bool = False

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        scale = sigma[0, 0, 0] / self.values[0, 0, 0] if self.scaled else 1.0
        return _same(sigma, scale * self.values, outer(sd))

    def _detail(self) -> str:
        return "; up to a multiple" * self.scaled


class Equal(Constraint):
    """The groups have one covariance matrix, which is otherwise free."""

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return _same(sigma, sigma[0], outer(sd))


@dataclass(frozen=True, eq=False)
class Pattern(Constraint):
    """The groups have one matrix, equal where `cells` is equal and zero where it is -1."""

    cells: Array

    def is_like(self, labels: Array) -> bool:
        """Whether this is the pattern of equal labels, with negative labels for zeros."""
        cells, labels = self.cells.ravel(), np.ravel(labels).clip(-1)
        if not np.array_equal(cells < 0, labels < 0):
            return False
        label_of = np.full(cells.max() + 2, -1)
        label_of[cells] = labels
        return bool((label_of[cells] == labels).all()) and len(set(label_of)) == len(label_of)

    def average(self, matrix: Array) -> Array:
        """A matrix, or a batch of them, with each cell replaced by the mean of its class."""
        classes = self.cells.ravel() + 1
        sizes = np.bincount(classes).clip(1)
        means = scatter_add(flat(matrix), classes, len(sizes)) / sizes
        means[..., 0] = 0
        return means[..., self.cells + 1]

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return _same(sigma, self.average(sigma[0]), outer(sd))

    def _detail(self) -> str:
        return f"; {self.cells.max() + 1} distinct elements, {np.triu(self.cells < 0).sum()} zeros"


class Proportional(Constraint):
    """The groups' matrices are free multiples of one free matrix."""

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return _same(sigma, sigma[:, :1, :1] / sigma[0, 0, 0] * sigma[0], outer(sd))


@dataclass(frozen=True, eq=False)
class LowRankDifference(Constraint):
    """Sigma[second] = Gamma + s*Sigma[first], where groups = (first, second).

    Gamma has at most this `rank`, and may have to be `nonnegative` definite. s is free if
    `scaled`, and otherwise 1.
    """

    rank: int
    scaled: bool
    nonnegative: bool

    def scale(self, pair: Array) -> float:
        """The s that two matrices have, or NaN if they have none."""
        unit = outer(np.sqrt(abs(diagonal(pair[0]))))
        roots = np.sort(np.linalg.eigvals(np.linalg.solve(*(pair / unit))).real)
        run = len(roots) - self.rank
        for first in range(1 if self.nonnegative else self.rank + 1):
            s = roots[first] if self.scaled else 1.0
            none_below = roots[first] > s - 1e-7 * abs(s)  # all there is to ask at full rank
            if none_below and _same(roots[first : first + run], s, 10 * abs(s)):
                return float(s)
        return np.nan

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        return not np.isnan(self.scale(sigma))

    def _detail(self) -> str:
        sign = "nonnegative" if self.nonnegative else "either sign"
        return f"; rank {self.rank}, {sign}" + ", free scale" * self.scaled


@dataclass(frozen=True, eq=False)
class CommonRatio(Constraint):
    """Two variables, with Sigma[1,2] / (a*Sigma[1,1] + b*Sigma[2,2]) the same in every group."""

    a: float
    b: float

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        top, bottom = sigma[:, 0, 1], diagonal(sigma) @ [self.a, self.b]
        crossed, unit = outer(top, bottom), outer(sd.prod(axis=1), sd**2 @ np.abs([self.a, self.b]))
        return _same(crossed, crossed.T, unit + unit.T)

    def _detail(self) -> str:
        return f"; a = {self.a:.6g}, b = {self.b:.6g}"


class CommonEigenvectors(Constraint):
    """The groups' matrices have the same principal axes."""

    def _holds(self, mu: Array, sigma: Array, sd: Array) -> bool:
        sigma = sigma / abs(sigma).max(axis=(1, 2), keepdims=True)
        products = sigma @ np.tensordot(np.sqrt(np.arange(1, len(sigma) + 1)), sigma, 1)
        return _same(products, products.mT, 1.0)
