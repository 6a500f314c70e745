"""Data with missing values or covariates, as the fewest rows that have their sums of products.

A pattern of n observations becomes one row for its mean, with weight sqrt(n), and at most as many
rows as it has columns for its scatter. That is a rotation of the observations, so the rows are
independent and normal like them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from covdsl.arrays import Array, diagonal, flat, outer, scatter_add
from covdsl.likelihood.covariates import Covariates
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.patterns import Patterns
from covdsl.linalg import triangular
from covdsl.records import cached_property, record

_CALLS = 15_000  # operations on missing blocks that cost as much as the calls for one more size
_BATCH = 30  # points, about, that share those calls in a search or a simulation
_ALIKE = 1.3  # sizes within this factor always go together


@record
class Gaps:
    """The patterns of a group that lack about as many variables, m at most, and their rows.

    A pattern that lacks fewer is filled up with a variable that it has, and is not `real` there.
    """

    cells: Array  # m x m x patterns: the places of the missing block in a p x p matrix
    real: Array  # in the same shape
    filling: Array  # the identity where they are not real
    absent: Array  # m x patterns
    count: Array  # observations with each pattern
    rows: Array
    pattern: Array  # of each of those rows
    places: Array  # m x rows: those of the missing values among all the group's rows


@record
class Design:
    """All that is fixed about the rows of one group."""

    observed: Array  # patterns x p
    count: Array  # observations with each pattern
    pattern: Array  # of each row
    weight: Array  # the root of the number of observations that a row is the mean of, or 0
    x: Array  # rows x columns of covariates; of a mean row, their mean

    @cached_property
    def seen(self) -> Array:
        """rows x p: what a row's residual is multiplied by, which is zero where it is missing."""
        return self.observed[self.pattern] * np.where(self.weight > 0, self.weight, 1.0)[:, None]

    @cached_property
    def is_mean(self) -> Array:
        """rows x p: ones in the rows that have a mean."""
        return (self.weight[:, None] > 0) * np.ones(self.observed.shape[1])

    @cached_property
    def counts(self) -> tuple[float, float]:
        """Of observations, and of values."""
        return float(self.count.sum()), float(self.count @ self.observed.sum(axis=1))

    def gaps(self, points: int) -> list[Gaps]:
        """In the sizes that suit a batch of so many points."""
        return self._for_one if points == 1 else self._for_many

    @cached_property
    def _for_one(self) -> list[Gaps]:
        return self._in_sizes(_CALLS)

    @cached_property
    def _for_many(self) -> list[Gaps]:
        return self._in_sizes(_CALLS / _BATCH)

    def _in_sizes(self, waste: float) -> list[Gaps]:
        """A pattern joins those that lack more, unless filling it up wastes too much."""
        lacking, p, found = (~self.observed).sum(axis=1), self.observed.shape[1], []
        counts, size, m = np.bincount(lacking).tolist(), np.zeros(p + 1, int), 0
        for fewer in range(len(counts) - 1, 0, -1):
            if not m or (_ALIKE * fewer < m and counts[fewer] * (m**3 - fewer**3) > waste):
                m = fewer
            size[fewer] = m
        size = size[lacking]
        for m in sorted({*size.tolist()} - {0}):
            (patterns,), (rows,) = np.nonzero(size == m), np.nonzero(size[self.pattern] == m)
            order = np.argsort(self.observed[patterns], axis=1, kind="stable").T
            real = np.arange(m)[:, None] < lacking[patterns]
            absent = np.where(real, order[:m], order[-1])
            own = np.searchsorted(patterns, self.pattern[rows])
            cells, places = absent[:, None] * p + absent, rows * p + absent[:, own]
            real, count = 1.0 * (real[:, None] & real), 1.0 * self.count[patterns]
            filling = np.eye(m)[..., None] * (1 - real)
            found.append(Gaps(cells, real, filling, absent, count, rows, own, places))
        return found


@record
class Stack:
    """Each group's `design`, and its responses `y` (rows x p), which may have an axis of draws."""

    designs: tuple[Design, ...]
    y: tuple[Array, ...]
    covariates: Covariates | None

    @classmethod
    def of(cls, p: int, groups: Sequence[Patterns], covariates: Covariates | None) -> "Stack":
        designs, y = [], []
        for group in covariates.groups if covariates else groups:
            pattern, rows = scatter_rows(group.scatter, group.count, group.mean.shape[1])
            rows = np.vstack([group.mean, rows])
            weight = np.concatenate([np.sqrt(group.count), np.zeros(len(pattern))])
            pattern = np.concatenate([np.arange(len(group.count)), pattern])
            designs.append(Design(group.observed[:, :p], group.count, pattern, weight, rows[:, p:]))
            y.append(rows[:, :p])
        return cls(tuple(designs), tuple(y), covariates)

    @classmethod
    def of_observations(cls, rows: Sequence[Array], covariates: Covariates | None) -> "Stack":
        """With one row for each observation. NaN is missing."""
        designs = []
        for i, y in enumerate(rows):
            packed = np.ascontiguousarray(np.packbits(np.isnan(y), axis=1))
            keys = packed.view(f"V{packed.shape[1]}")[:, 0]
            _, first, pattern, count = np.unique(keys, True, True, True)
            x = covariates.rows[i] if covariates and covariates.rows else y[:, :0]
            designs.append(Design(~np.isnan(y[first]), count, pattern, np.ones(len(y)), x))
        return cls(tuple(designs), tuple(np.nan_to_num(y) for y in rows), covariates)

    def with_responses(self, y: Sequence[Array]) -> "Stack":
        other = replace(self, y=tuple(y))
        vars(other)["regressors"] = self.regressors  # they are the same, and slow to make
        return other

    def __getitem__(self, draws: int | Array) -> "Stack":
        return self.with_responses([y[draws] for y in self.y])

    @cached_property
    def regressors(self) -> list[Array]:
        """For each group, coefficients x rows x p: the change in the means with each of Beta."""
        if (covariates := self.covariates) is None:
            return []
        found, p = [], self.designs[0].observed.shape[1]
        size = int(np.prod(covariates.shape))
        for design, centre in zip(self.designs, covariates.centre, strict=True):
            cells = design.x[:, covariates.column] - (design.weight > 0)[:, None] * centre
            joined = scatter_add(cells, covariates.coefficient * p + covariates.variable, size * p)
            found.append(np.ascontiguousarray(joined.reshape(-1, size, p).swapaxes(0, 1)))
        return found

    def means(self, group: int, moments: Moments) -> Array:
        """The expected value of each row of a group."""
        mu, is_mean = moments.mu[..., group, None, :], self.designs[group].is_mean
        means = mu.repeat(len(is_mean), axis=-2)
        means *= is_mean
        if moments.beta is None:
            return means
        return means + (moments.beta @ flat(self.regressors[group])).reshape(means.shape)

    def residuals(self, group: int, moments: Moments) -> Array:
        """Of each row of a group, with zeros for the missing values."""
        residuals = self.y[group] - self.means(group, moments)
        residuals *= self.designs[group].seen
        return residuals

    @cached_property
    def counts(self) -> Array:
        """Of observations in each group."""
        return np.array([design.counts[0] for design in self.designs])

    def products(self, change: Moments) -> Array:
        """k x p x p: what a change in the means adds to each group's mean products."""
        rows = (self.means(i, change) * design.seen for i, design in enumerate(self.designs))
        return np.stack([x.mT @ x for x in rows], axis=-3) / self.counts[:, None, None]

    def beta_root(self, inverse_root: Array) -> Array:
        """R with R'R the information on Beta alone, if no values were missing."""
        parts = [
            flat((x * design.seen) @ inverse_root[..., i, None, :, :].mT)
            for i, (x, design) in enumerate(zip(self.regressors, self.designs, strict=True))
        ]
        return triangular(np.concatenate(parts, axis=-1).mT)

    def patterns(self, group: int) -> Patterns:
        """The statistics of a group's responses and covariates together."""
        design = self.designs[group]
        present = np.c_[design.observed, np.ones((len(design.count), design.x.shape[1]), bool)]
        rows = np.c_[self.y[group], design.x] * present[design.pattern]
        mean = np.zeros(present.shape)
        np.add.at(mean, design.pattern, design.weight[:, None] ** 2 * rows)
        mean /= design.count[:, None]
        is_mean = design.weight[:, None] > 0
        gaps = np.where(is_mean, design.weight[:, None] * (rows - mean[design.pattern]), rows)
        scatter = np.zeros((*present.shape, present.shape[1]))
        np.add.at(scatter, design.pattern, outer(gaps))
        return Patterns(present, design.count, mean, scatter)


def scatter_rows(scatter: Array, count: Array, most: int) -> tuple[Array, Array]:
    """Rows with these sums of products, min(count - 1, most) for each, and whose each row is."""
    (several,) = np.nonzero(count > 1)
    sd = np.sqrt(diagonal(scatter)[several])
    values, vectors = np.linalg.eigh(scatter[several] / outer(np.where(sd > 0, sd, 1.0)))
    roots = np.zeros((len(sd), most, p := sd.shape[1]))
    roots[:, :p] = (vectors * np.sqrt(values.clip(0))[:, None, :]).mT[:, ::-1] * sd[:, None, :]
    which, row = np.nonzero(np.arange(most) < count[several, None] - 1)
    return several[which], roots[which, row]
