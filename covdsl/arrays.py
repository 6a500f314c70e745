"""Array helpers that work over any leading batch axes."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# The flags of a single point, which serve wherever those of a batch do.
YES, NO = cast(Array, np.True_), cast(Array, np.False_)
CANCELLED = 1e-14  # of the terms of an expression: the error of a few dozen operations
_WHOLE = 180  # cells, of which picking out the distinct half costs more than it saves
_REUSED = 1_000_000  # elements of an array, up to which its memory is kept for the next
_SMALL = 200  # rows of a matrix that is worth keeping

# Decorates an entry point. Inside, NaN marks a point outside the domain and is checked for.
quietly = np.errstate(all="ignore")

# glibc gives freed memory back at once until it has seen a larger block freed. Fetching it again
# for each array of derivatives would take a tenth of a fit with 150 parameters.
np.empty(_REUSED)


def seeded(seed: int = 0) -> np.random.Generator:
    """Random numbers that are the same in every run."""
    return np.random.Generator(np.random.SFC64(_Seed(seed)))  # type: ignore[arg-type]


class _Seed(ISeedSequence):
    """numpy's own, with its state kept: that is most of the cost of a generator."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return _state(self.seed, n_words, dtype)


@lru_cache
def _state(seed: int, words: int, dtype: Any) -> Array:
    return np.random.SeedSequence(seed).generate_state(words, dtype)


def any_of(mask: Array) -> bool:
    """`any` over a whole array of booleans, at a tenth of numpy's cost for a small one."""
    return 1 in mask.tobytes() if mask.ndim else bool(mask)


def all_of(mask: Array) -> bool:
    return 0 not in mask.tobytes() if mask.ndim else bool(mask)


def either(mask: Array, chosen: Any, otherwise: Any) -> Array:
    """For each point of a batch, all that one array has for it or all that the other has."""
    if not mask.ndim:
        return chosen if mask else otherwise
    if all_of(mask) or not any_of(mask):
        return chosen if all_of(mask) else otherwise
    return np.where(mask.T, np.transpose(chosen), np.transpose(otherwise)).T


def finite(x: Array) -> Array:
    """With zeros in place of NaN and infinities."""
    return x if all_of(good := np.isfinite(x)) else np.where(good, x, 0.0)


@lru_cache(maxsize=16)
def _small_identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def identity(size: int) -> Array:
    """Not to be written to."""
    return _small_identity(size) if size < _SMALL else np.eye(size)


def distinct_cells(symmetric: Array) -> Array:
    """The groups' matrices with the same inner products: each triangle in a row, if that pays."""
    if prod(symmetric.shape[-3:]) <= _WHOLE:
        return symmetric
    places, weights = _upper_triangle(symmetric.shape[-1])
    cells = flat(symmetric).take(places, -1)
    return np.multiply(cells, weights, out=cells)


def cell_products(a: Array, b: Array) -> Array:
    """p^2 x p^2: each cell of a times each of b, summed over some pairs of symmetric matrices."""
    if (size := a.shape[-1]) ** 2 <= _WHOLE:
        return flat(a).mT @ flat(b)
    places, whole = _upper_triangle(size)[0].ravel(), symmetric_cells(size).ravel()
    products = flat(a).take(places, -1).mT @ flat(b).take(places, -1)
    return products.take(whole, -1).take(whole, -2)


@lru_cache(maxsize=4)
def _upper_triangle(size: int) -> tuple[Array, Array]:
    """Its places in the matrix, and weights that keep a symmetric one's length."""
    rows, columns = np.triu_indices(size)
    return (rows * size + columns)[None], np.where(rows == columns, 1.0, 2**0.5)


@lru_cache(maxsize=4)
def symmetric_cells(size: int) -> Array:
    """Numbers the upper triangle row by row, and mirrors it."""
    i = np.arange(size)
    upper = (i * size - i * (i + 1) // 2)[:, None] + i
    cells = np.minimum(upper, upper.T)
    cells.flags.writeable = False
    return cells


def ahead(rows: Array) -> Array:
    """Swaps the axis of a batch with that of its rows. Derivatives take the rows first."""
    return rows.swapaxes(0, -2)


def diagonal(x: Array) -> Array:
    return x.diagonal(0, -2, -1)


def outer(x: Array, y: Array | None = None) -> Array:
    return x[..., :, None] * (x if y is None else y)[..., None, :]


def combined(weights: Array, rows: Array) -> Array:
    """The weighted sum of some rows."""
    return (weights[..., None, :] @ rows)[..., 0, :]


def symmetrised(x: Array) -> Array:
    return (x + x.mT) / 2


def flat(x: Array, last: int = 2) -> Array:
    """The array with its last axes joined into one."""
    if x.ndim == last:
        return x.ravel()
    if x.size:
        return x.reshape(x.shape[:-last] + (-1,))  # noqa: RUF005  (the quicker, and called most)
    return x.reshape(*x.shape[:-last], prod(x.shape[-last:]))


def side_by_side(parts: Sequence[Array], batch: tuple[int, ...] | None = None) -> Array:
    """Joined along the last axis, with the other axes broadcast: at least to any `batch`."""
    batch = parts[0].shape[:-1] if batch is None else batch
    for part in parts:
        if part.shape[:-1] != batch:
            return _broadcast_side_by_side(parts, batch)
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts, -1) if parts else np.zeros((*batch, 0))


def cells_of(matrices: Sequence[Array], batch: tuple[int, ...] = ()) -> Array:
    """Each matrix row by row, and all of them side by side."""
    for matrix in matrices:
        if matrix.ndim > 2:
            break
    else:
        if matrices and not batch:
            return np.concatenate(matrices, None)
    return side_by_side(list(map(flat, matrices)), batch if batch or not matrices else None)


def _broadcast_side_by_side(parts: Sequence[Array], batch: tuple[int, ...]) -> Array:
    ends = [0]
    for part in parts:
        ends.append(ends[-1] + part.shape[-1])
        if part.ndim > 1 and part.shape[:-1] != batch:
            batch = np.broadcast_shapes(batch, part.shape[:-1]) if batch else part.shape[:-1]
    joined = np.empty((*batch, ends[-1]), np.result_type(*parts))
    for part, start, end in zip(parts, ends, ends[1:], strict=False):
        joined[..., start:end] = part
    return joined


def scatter_add(values: Array, index: Array, size: int) -> Array:
    """Sum the last axis of values into `size` bins: the transpose of `x[..., index]`."""
    if values.ndim == 1 and values.dtype == float and len(values):
        return np.bincount(index, values, size)
    if values.dtype.kind == "c":
        return scatter_add(values.real, index, size) + 1j * scatter_add(values.imag, index, size)
    if not values.size:
        return np.zeros((*values.shape[:-1], size))
    count = prod(batch := values.shape[:-1])
    bins = (index + size * np.arange(count)[:, None]).ravel()
    return np.bincount(bins, values.ravel(), count * size).reshape(*batch, size)


def connected(size: int, first: Array, second: Array) -> Array:
    """For each of `size` items, the lowest item that the pairs (first, second) join it to."""
    root = np.arange(size)
    while any_of(root[first] != root[second]):
        low, high = np.minimum(root[first], root[second]), np.maximum(root[first], root[second])
        np.minimum.at(root, high, low)
        while any_of(root[root] != root):
            root = root[root]
    return root


def axes(which: Array) -> Array:
    """The rows of the identity that a mask marks."""
    (chosen,) = which.nonzero()
    rows = np.zeros((len(chosen), len(which)))
    rows[np.arange(len(chosen)), chosen] = 1
    return rows


def every(x: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """`all` along an axis, as an array to a type checker."""
    if x.ndim == 1:
        return YES if all_of(x) else NO
    return np.logical_and.reduce(x, axis)
