"""The sufficient statistics of one group: moments for each pattern of missing values."""

from dataclasses import dataclass

import numpy as np

from covdsl.arrays import Array, outer
from covdsl.records import cached_property


@dataclass(frozen=True, eq=False)
class Patterns:
    """One entry a pattern. `mean` and `scatter` are zero where `observed` is false."""

    observed: Array  # patterns x p, true where the variable is present
    count: Array  # rows with the pattern
    mean: Array  # patterns x p
    scatter: Array  # patterns x p x p, sums of products about the pattern's mean

    @classmethod
    def of(cls, rows: Array) -> "Patterns":
        """From at least one row, with NaN for missing and no row empty."""
        present = ~np.isnan(rows)
        if present.all():
            # Shifting by a row keeps a constant column's variance exactly zero.
            shifted = rows - rows[0]
            mean = shifted.mean(axis=0)
            shifted -= mean
            scatter = shifted.T @ shifted
            return cls(present[:1], np.array([len(rows)]), (rows[0] + mean)[None], scatter[None])
        order, starts = _runs(present)
        rows = np.where(present, rows, 0.0)[order]
        count = np.diff(starts, append=len(rows))
        shifted = rows - np.repeat(rows[starts], count, axis=0)
        mean = np.add.reduceat(shifted, starts) / count[:, None]
        shifted -= np.repeat(mean, count, axis=0)
        scatter = np.zeros((len(starts), rows.shape[1], rows.shape[1]))
        for pattern in np.flatnonzero(count > 1):
            block = shifted[starts[pattern] : starts[pattern] + count[pattern]]
            np.dot(block.T, block, out=scatter[pattern])
        return cls(present[order[starts]], count, rows[starts] + mean, scatter)

    def __add__(self, other: "Patterns") -> "Patterns":
        """The statistics of both sets of rows, merged about their means to stay accurate."""
        observed = np.concatenate([self.observed, other.observed])
        order, starts = _runs(observed)
        count = np.concatenate([self.count, other.count])[order]
        mean = np.concatenate([self.mean, other.mean])[order]
        scatter = np.concatenate([self.scatter, other.scatter])[order]
        parts = np.diff(starts, append=len(order))
        total = np.add.reduceat(count, starts)
        gap = mean - np.repeat(mean[starts], parts, axis=0)
        shift = np.add.reduceat(count[:, None] * gap, starts) / total[:, None]
        gap -= np.repeat(shift, parts, axis=0)
        scatter = np.add.reduceat(scatter + count[:, None, None] * outer(gap), starts)
        return Patterns(observed[order[starts]], total, mean[starts] + shift, scatter)

    @cached_property
    def n(self) -> int:
        return int(self.count.sum())

    @cached_property
    def complete(self) -> bool:
        return bool(self.observed.all())

    def available(self) -> tuple[Array, Array, Array]:
        """For each pair of variables the rows that have both, then mean and covariance from them.

        The covariance has divisor n, and is zero where there are no rows.
        """
        if self.complete:
            return np.full(self.scatter.shape[1:], self.n), self.mean[0], self.scatter[0] / self.n
        weight = self.count[:, None] * self.observed
        pairs = weight.T @ self.observed
        origin = self.mean[self.observed.argmax(axis=0), np.arange(len(pairs))]
        mean = origin + (weight * (self.mean - origin)).sum(axis=0) / pairs.diagonal().clip(1)
        gap = (self.mean - mean) * self.observed
        return pairs, mean, (self.scatter.sum(axis=0) + (weight * gap).T @ gap) / pairs.clip(1)


def _runs(present: Array) -> tuple[Array, Array]:
    """An order that brings equal rows together, and where each run of them starts."""
    packed = np.packbits(~present, axis=1)
    order = np.lexsort(packed.T[::-1])
    packed = packed[order]
    return order, np.flatnonzero(np.r_[True, (packed[1:] != packed[:-1]).any(axis=1)])
