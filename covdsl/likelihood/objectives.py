"""What a fit can maximise. Each objective gives an `Evaluation` at any moments."""

from dataclasses import dataclass, replace

import numpy as np

from covdsl.arrays import Array, flat
from covdsl.likelihood.incomplete import IncompleteLikelihood
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import ROUNDING, CompleteLikelihood, Evaluation
from covdsl.likelihood.restricted import MeanModel, RestrictedLikelihood
from covdsl.likelihood.statistics import Statistics
from covdsl.records import cached_property


@dataclass(frozen=True, eq=False)
class Objective:
    """The normal likelihood, which with degrees of freedom as the weights is the Wishart's."""

    statistics: Statistics

    def at(self, moments: Moments) -> Evaluation:
        """The last evaluation is kept, as a model keeps its last point."""
        last, here = vars(self).get("_last", (None, None))
        if moments is not last:
            vars(self)["_last"] = moments, (here := self._evaluate(moments))
        return here

    def _evaluate(self, moments: Moments) -> Evaluation:
        kind = CompleteLikelihood if self.statistics.plain else IncompleteLikelihood
        return kind(self.statistics, moments)

    def of_draws(self, draws: Array) -> "Objective":
        """For some of a batch of draws. One sample serves a whole batch of starts."""
        if self.statistics.draws is None:
            return self
        return replace(self, statistics=self.statistics[draws])

    @cached_property
    def ceiling(self) -> Array:
        """Each group's unrestricted maximum where that has a closed form, and otherwise NaN."""
        statistics = self.statistics
        return statistics.sample_logliks if statistics.plain else np.full(len(statistics.n), np.nan)


@dataclass(frozen=True, eq=False)
class Restricted(Objective):
    """REML."""

    means: MeanModel

    def _evaluate(self, moments: Moments) -> Evaluation:
        return RestrictedLikelihood(self.statistics, moments, self.means)

    @cached_property
    def ceiling(self) -> Array:
        return np.full(len(self.statistics.n), np.nan)


@dataclass(frozen=True, eq=False)
class Padded(Objective):
    """The likelihood of Sigma + padding, which is finite some way outside the cone."""

    padding: Array

    def _evaluate(self, moments: Moments) -> Evaluation:
        padded = Moments(moments.mu, moments.sigma + self.padding, moments.beta)
        return _WithoutBeta(self.statistics, padded)


class _WithoutBeta(CompleteLikelihood):
    """Indifferent to the coefficients of any covariates."""

    @cached_property
    def score(self) -> Moments:
        return _with_zeros(super().score, self.moments.beta)

    def information(self, change: Moments, observed: bool = False) -> Moments:
        return _with_zeros(super().information(change, observed), change.beta)


def _with_zeros(moments: Moments, beta: Array | None) -> Moments:
    return Moments(moments.mu, moments.sigma, None if beta is None else np.zeros(beta.shape))


@dataclass(frozen=True, eq=False)
class Distance(Objective):
    """Wald's: minus half the squared distance from the sample, in the information there."""

    sample: Evaluation

    def _evaluate(self, moments: Moments) -> Evaluation:
        return _DistanceFrom(self.sample, moments)


class _DistanceFrom(Evaluation):
    def __init__(self, sample: Evaluation, moments: Moments) -> None:
        super().__init__(sample.statistics, sample.moments)
        self._sample, self._gap = sample, sample.moments.less(moments)
        self.whitening_is_exact = sample.whitening_is_exact
        self.value = np.vecdot(self.score.flat(), self._gap.flat()) / -2

    @cached_property
    def score(self) -> Moments:
        return self.information(self._gap)

    @cached_property
    def noise(self) -> Array:
        terms = abs(self.score.flat()) @ abs(self._sample.moments.flat())
        return 10 * ROUNDING * (terms + abs(flat(self.score.sigma * self._gap.sigma, 3)).sum(-1))

    def information(self, change: Moments, observed: bool = False) -> Moments:
        return self._sample.information(change, observed=not self._sample.statistics.complete)

    def whiten(self, change: Moments) -> Array:
        return self._sample.whiten(change)
