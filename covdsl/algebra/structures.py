"""The structures that can stand after `~`.

A structure builds the general object of its kind from new unknowns. On a new name that object
is the name's meaning; on anything else, `x ~ structure` is the equation x = that object.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from covdsl import limits
from covdsl.algebra.build import transpose, whole
from covdsl.algebra.expression import Constant, Expr, Shape, Variable, describe
from covdsl.algebra.functions import diag
from covdsl.arrays import Array, symmetric_cells
from covdsl.errors import CovdslError

Size: TypeAlias = Expr | None
Structure: TypeAlias = Callable[..., Expr]


@dataclass
class Subject:
    """What stands before `~`: an expression of some shape, or a new name, which has none yet."""

    name: str
    shape: Shape | None
    p: int
    conditions: list[tuple[Expr, Expr]] = field(default_factory=list)
    by_lags: bool = False  # whether the structure took its rows to be evenly spaced

    def length(self, given: Size, axis: int, what: str) -> int:
        if given is None:
            return self.p if self.shape is None else (*self.shape, 1, 1)[axis]
        length = whole(given, what, least=1)
        limits.require(length, limits.VARIABLES, "rows or columns in a matrix")
        return length

    def size(self, given: Size = None) -> int:
        """The size of a square structure: as given, or the subject's, or else p."""
        if self.shape is not None and self.length(None, 0, "") != self.length(None, 1, ""):
            raise CovdslError(
                f"this structure is square, but {self.name} is {describe(self.shape)}"
            )
        return self.length(given, 0, "size")

    def lags(self, size: Size = None) -> Array:
        """|i - j|, for a structure in which that is a distance."""
        self.by_lags = True
        return _lags(self.size(size))

    def pattern(self, labels: Array) -> Expr:
        """The free matrix that is equal where the labels are equal, and zero where they are < 0."""
        labels = np.maximum(labels, -1)
        present = np.zeros(int(labels.max()) + 2, bool)
        present[labels] = True
        numbers = present.cumsum() - 1
        numbers[-1] = -1
        return Variable(self.name, labels.shape, numbers[labels])

    def free(self, shape: Shape = (), role: str = "free") -> Expr:
        """A new unknown of this shape."""
        return Variable(self.name, shape, role=role)

    def require(self, left: Expr, right: Expr) -> None:
        """An equation that the structure's unknowns must satisfy."""
        self.conditions.append((left, right))


def vector(subject: Subject, size: Size = None) -> Expr:
    """A free vector, of length p unless `size` is given."""
    return subject.free((subject.length(size, 0, "size"),))


def matrix(subject: Subject, nrow: Size = None, ncol: Size = None) -> Expr:
    """A free matrix; a size that is not given is p."""
    shape = subject.length(nrow, 0, "nrow"), subject.length(ncol, 1, "ncol")
    return subject.free(shape, "factor")


def lower(subject: Subject, nrow: Size = None, ncol: Size = None, size: Size = None) -> Expr:
    """Zero above the diagonal, as a Cholesky factor is. It is square unless `ncol` is given."""
    if size is not None and (nrow is not None or ncol is not None):
        raise CovdslError("give size, or nrow and ncol, but not both")
    nrow = nrow or size
    shape = subject.length(nrow, 0, "nrow"), subject.length(ncol or nrow, 1, "ncol")
    free = np.tri(*shape, dtype=bool)
    cells = np.where(free, free.cumsum().reshape(shape) - 1, -1)
    return Variable(subject.name, shape, cells, "factor")


def symmetric(subject: Subject, size: Size = None, rank: Size = None) -> Expr:
    """A symmetric matrix, of at most this rank if one is given."""
    n = subject.size(size)
    if (r := _rank(rank, n)) == n:
        return subject.pattern(symmetric_cells(n))
    if r == 0:
        return Constant(np.zeros((n, n)))
    factor = subject.free((n, r), "factor")
    return factor @ diag(subject.free((r,), "signs")) @ transpose(factor)


def psd(subject: Subject, rank: Size = None, size: Size = None) -> Expr:
    """A nonnegative definite matrix, of at most this rank if one is given."""
    n = subject.size(size)
    if (r := _rank(rank, n)) == 0:
        return Constant(np.zeros((n, n)))
    factor = subject.free((n, r), "factor")
    return factor @ transpose(factor)


def orthogonal(subject: Subject, size: Size = None) -> Expr:
    """A square matrix with orthonormal columns."""
    n = subject.size(size)
    columns = subject.free((n, n), "orthogonal")
    subject.require(transpose(columns) @ columns, Constant(np.eye(n)))
    return columns


def correlation(subject: Subject, size: Size = None) -> Expr:
    """A symmetric matrix with ones on the diagonal."""
    cells = symmetric_cells(subject.size(size))
    result = Variable(subject.name, cells.shape, cells, "ratio")
    subject.require(diag(result), Constant(1.0))
    return result


def diagonal(subject: Subject, size: Size = None) -> Expr:
    """Zero off the diagonal."""
    return banded(subject, Constant(0), size)


def banded(subject: Subject, w: Expr, size: Size = None) -> Expr:
    """Zero where |i - j| > w."""
    rows, columns = (subject.length(size, axis, "size") for axis in (0, 1))
    i, j = np.arange(rows)[:, None], np.arange(columns)
    inside = abs(i - j) <= whole(w, "the width of a band", least=0)
    return subject.pattern(np.where(inside, i * columns + j, -1))


def spherical(subject: Subject, size: Size = None) -> Expr:
    """A multiple of the identity."""
    return subject.pattern(-_lags(subject.size(size)))


def compound(subject: Subject, size: Size = None) -> Expr:
    """One value on the diagonal and one off it."""
    return subject.pattern(_lags(subject.size(size)).clip(max=1))


def toeplitz(subject: Subject, size: Size = None) -> Expr:
    """One value for each lag |i - j|."""
    return subject.pattern(subject.lags(size))


def circular(subject: Subject, size: Size = None) -> Expr:
    """One value for each distance round a circle."""
    lags = subject.lags(size)
    return subject.pattern(np.minimum(lags, len(lags) - lags))


def block_compound(subject: Subject, b: Expr, size: Size = None) -> Expr:
    """b x b blocks: a symmetric A in each on the diagonal, a symmetric B in each off it."""
    n, blocks = subject.size(size), whole(b, "the number of blocks", least=1)
    if n % blocks:
        raise CovdslError(f"a {n} x {n} matrix does not divide into {blocks} x {blocks} blocks")
    block = symmetric_cells(n // blocks)
    off_diagonal = np.kron(_lags(blocks).clip(max=1), np.full_like(block, block.size))
    return subject.pattern(np.tile(block, (blocks, blocks)) + off_diagonal)


def ar1(
    subject: Subject, rho: Expr | None = None, size: Size = None, times: Expr | None = None
) -> Expr:
    """v*rho^|i - j|. Name rho to estimate it, or to share it between groups.

    times: those of the rows, if they are not evenly spaced. rho is then for one unit of time.
    """
    if rho is not None and rho.size > 1:
        raise CovdslError(f"rho must be a scalar, not {describe(rho.shape)}")
    rho = Variable(f"rho of {subject.name}", ()) if rho is None else rho
    if isinstance(rho, Variable) and rho.role == "free":
        rho.role = "ratio"
    variance = Variable(f"variance of {subject.name}", ())
    return variance * rho ** (subject.lags(size) if times is None else _gaps(subject, size, times))


def _gaps(subject: Subject, size: Size, times: Expr) -> Array:
    rows = times.size if subject.shape is None and size is None else subject.size(size)
    if not isinstance(times, Constant) or times.size != rows or min(times.stored) > 1:
        raise CovdslError(f"times must be a vector of {rows} numbers, one for each row")
    if len(np.unique(times.value)) < rows:
        raise CovdslError("two of the times are the same, which would make the matrix singular")
    return abs(times.value.ravel()[:, None] - times.value.ravel())


def _lags(size: int) -> Array:
    return abs(np.arange(size)[:, None] - np.arange(size))


def _rank(rank: Size, size: int) -> int:
    value = size if rank is None else whole(rank, "rank", least=0)
    if value > size:
        raise CovdslError(f"the rank of a {size} x {size} matrix is at most {size}, not {value}")
    return value


STRUCTURES: dict[str, Structure] = {
    s.__name__: s
    for s in (
        *(vector, matrix, lower, symmetric, psd, orthogonal, correlation, diagonal, banded),
        *(spherical, compound, toeplitz, circular, block_compound, ar1),
    )
}
