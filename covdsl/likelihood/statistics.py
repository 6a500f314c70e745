"""The statistics that a likelihood depends on, which are all that a solver sees of the data."""

from dataclasses import dataclass, field, replace

import numpy as np

from covdsl.arrays import Array, all_of, diagonal, flat, outer
from covdsl.errors import CovdslError, choice
from covdsl.likelihood.covariates import Covariates
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.patterns import Patterns
from covdsl.likelihood.samples import Samples
from covdsl.likelihood.stack import Stack
from covdsl.linalg import cholesky, is_regular, least_squares
from covdsl.records import cached_property

LIKELIHOODS = ("normal", "wishart", "reml")
_SAME = 1e-9  # standard units within which two sets of statistics differ only by rounding
_COLLINEAR = 0.01  # the least eigenvalue of the correlations


@dataclass(frozen=True, eq=False)
class Statistics:
    """Each group's weight n, mean (k x p) and covariance S with divisor n (k x p x p).

    Under the Wishart likelihood n is the degrees of freedom. Means that play no part are zero.
    With missing values `patterns` holds the data, with covariates `covariates` does, and `mean`
    and `cov` are then only rough guides. In a batch of draws, `mean` and `cov` have a leading
    axis, or else the rows that were `drawn` have.
    """

    n: Array
    mean: Array
    cov: Array
    patterns: tuple[Patterns, ...] | None = None
    covariates: Covariates | None = None
    drawn: Stack | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for array in (self.n, self.mean, self.cov):
            array.flags.writeable = False  # a solver's answer is checked against them

    @classmethod
    def of(cls, samples: Samples, likelihood: str) -> "Statistics":
        if choice("likelihood", likelihood, LIKELIHOODS) != "wishart":
            if likelihood == "reml":
                _require_rows_behind(samples)
            return cls.of_groups(samples.groups, samples.covariates)
        if not samples.complete:
            raise CovdslError('the Wishart likelihood takes no missing values; use "normal"')
        if samples.covariates:
            raise CovdslError('the Wishart likelihood takes no covariates; use "reml"')
        df = np.array(samples.df, float)
        if df.min() <= 0:
            group = samples.group_name(int(df.argmin()))
            raise CovdslError(f"{group} has no degrees of freedom for the Wishart likelihood")
        scatter = np.array([group.scatter[0] for group in samples.groups])
        return cls(df, np.zeros((samples.k, samples.p)), scatter / df[:, None, None])

    @classmethod
    def of_groups(
        cls, groups: tuple[Patterns, ...], covariates: Covariates | None = None
    ) -> "Statistics":
        n = np.array([group.n for group in groups], float)
        _, mean, cov = map(np.array, zip(*(group.available() for group in groups), strict=True))
        complete = all(group.complete for group in groups)
        return cls(n, mean, cov, None if complete else groups, covariates)

    @cached_property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.n.sum())

    @property
    def complete(self) -> bool:
        return self.patterns is None

    @property
    def plain(self) -> bool:
        """Whether `mean` and `cov` are sufficient."""
        return self.patterns is None and self.covariates is None and self.drawn is None

    @property
    def draws(self) -> int | None:
        """The size of the batch, if this is one."""
        if self.drawn is not None:
            return len(self.drawn.y[0])
        return len(self.cov) if self.cov.ndim > 3 else None

    def about(self, mu: Array) -> Array:
        """Each group's covariance about the means mu."""
        return self.cov + outer(self.mean - mu)

    def same_as(self, other: "Statistics") -> bool:
        """Whether two are of the same responses, but for rounding."""
        if self.cov.shape != other.cov.shape or self.complete != other.complete:
            return False
        gaps = (
            self.n - other.n,
            (self.mean - other.mean) / (self.sd + 1e-5 * abs(self.mean)),
            (self.cov - other.cov) / outer(self.sd),
        )
        return all(abs(gap).max() < _SAME for gap in gaps)

    def __getitem__(self, draws: int | Array) -> "Statistics":
        if self.drawn is None:
            return Statistics(self.n, self.mean[draws], self.cov[draws])
        stack = self.drawn[draws]
        if np.ndim(draws):
            return replace(self, drawn=stack)
        joined = tuple(map(stack.patterns, range(len(self.n))))
        covariates = self.covariates and replace(self.covariates, groups=joined)
        return Statistics.of_groups(
            tuple(responses(x, self.cov.shape[-1]) for x in joined), covariates
        )

    @cached_property
    def stack(self) -> Stack:
        if self.drawn is not None:
            return self.drawn
        if self.patterns is not None or self.covariates is not None:
            groups = self.patterns or ()
            return Stack.of(self.cov.shape[-1], groups, self.covariates)
        everything = np.ones((1, self.cov.shape[-1]), bool)
        parts = zip(self.n[:, None], self.mean[:, None], self.cov[:, None], strict=True)
        groups = tuple(Patterns(everything, n, mean, n * cov) for n, mean, cov in parts)
        return Stack.of(self.cov.shape[-1], groups, None)

    @cached_property
    def observed(self) -> Array:
        """k x p x p: whether two variables are ever seen together."""
        if self.patterns is None:
            return np.ones(self.cov.shape[-3:], bool)
        return np.array([(1.0 * x.observed).T @ x.observed > 0 for x in self.patterns])

    @cached_property
    def regular(self) -> Array:
        """For each group, whether its covariance matrix is positive definite."""
        return is_regular(self.cov)

    @cached_property
    def sd(self) -> Array:
        """k x p: the units of each variable, borrowed from other groups where it does not vary."""
        if all_of((variance := diagonal(self.cov)) > 0):
            return np.sqrt(variance)
        largest = variance.max(axis=-2, keepdims=True)
        return np.sqrt(np.where(variance > 0, variance, np.where(largest > 0, largest, 1.0)))

    @cached_property
    def bounded(self) -> bool:
        """Whether the likelihood is sure to have an upper bound, under any hypothesis."""
        if not self.complete or self.covariates is None:
            return self.complete and all_of(np.isfinite(self.sample_logliks))
        return all(all_of(is_regular(group.scatter)) for group in self.covariates.groups)

    @cached_property
    def sample_logliks(self) -> Array:
        """Each group's likelihood at its own moments, which for plain data is the maximum."""
        log_det = 2 * np.log(diagonal(cholesky(self.cov))).sum(axis=-1)
        p = self.cov.shape[-1]
        return np.where(
            self.regular, -self.n / 2 * (p * np.log(2 * np.pi * np.e) + log_det), np.nan
        )

    @cached_property
    def sample_loglik(self) -> Array:
        """The unrestricted maximum of plain data, and otherwise NaN."""
        return self.sample_logliks.sum(axis=-1) * (1.0 if self.plain else np.nan)

    @cached_property
    def rough(self) -> Moments:
        """Moments near the sample's, with matrices that are positive definite."""
        if self.covariates is not None:
            return self._adjusted()
        cov, regular = self.cov, self.regular
        while not all_of(regular):
            variances = outer(self.sd) * np.eye(cov.shape[-1])
            cov = np.where(regular[..., None, None], cov, 0.7 * cov + 0.3 * variances)
            regular = is_regular(cov)
        if self.complete:
            return Moments(self.mean.copy(), cov)
        seen = diagonal(self.observed)
        elsewhere = (self.mean * seen).sum(axis=-2, keepdims=True) / seen.sum(axis=0).clip(1)
        return Moments(np.where(seen, self.mean, elsewhere), cov)

    @property
    def collinear(self) -> bool:
        """If so, a maximum that fits the near collinearity lies in a basin that few starts find."""
        return bool(np.linalg.eigvalsh(self.rough.sigma / outer(self.sd)).min() < _COLLINEAR)

    @cached_property
    def beta_unit(self) -> Array:
        """For each of Beta, a change that moves the means by about one standard deviation."""
        stack = self.stack
        parts = zip(stack.regressors, stack.designs, self.sd, strict=True)
        squares = sum(((x * d.seen / sd) ** 2).sum(axis=(1, 2)) for x, d, sd in parts)
        return np.sqrt(self.n.sum() / squares)

    def _adjusted(self) -> Moments:
        """Beta by least squares within the groups, and the moments of what it leaves."""
        stack, slopes, values = self.stack, [], []
        for x, y, design, sd in zip(stack.regressors, stack.y, stack.designs, self.sd, strict=True):
            ones = design.seen * (design.weight > 0)[:, None]
            ones = ones / np.linalg.norm(ones, axis=0).clip(1)
            both = np.concatenate([x, y[None]]) * design.seen / sd
            both = flat(both - ones * (ones * both).sum(axis=1, keepdims=True))
            slopes.append(both[:-1] * self.beta_unit[:, None])
            values.append(both[-1])
        beta = self.beta_unit * least_squares(np.hstack(slopes), np.concatenate(values))
        mu, sigma = self.adjusted_by(beta).rough
        return Moments(mu, sigma, beta)

    def adjusted_by(self, beta: Array) -> "Statistics":
        """The statistics of the responses less the covariates' part of their means."""
        stack, p = self.stack, self.cov.shape[-1]
        pairs = zip(stack.y, stack.regressors, strict=True)
        left = replace(stack, y=tuple(y - np.tensordot(beta, x, 1) for y, x in pairs))
        return Statistics.of_groups(
            tuple(responses(left.patterns(i), p) for i in range(len(self.n)))
        )


def _require_rows_behind(samples: Samples) -> None:
    if not samples.has_means or any(
        df != n - 1 for df, n in zip(samples.df, samples.n, strict=True)
    ):
        raise CovdslError(
            'REML needs the means, and matrices on n - 1 degrees of freedom; use "wishart",'
            " which is the same where the means are free"
        )


def responses(joined: Patterns, p: int) -> Patterns:
    """The part of some statistics that belongs to the first p columns."""
    return Patterns(
        joined.observed[:, :p], joined.count, joined.mean[:, :p], joined.scatter[:, :p, :p]
    )
