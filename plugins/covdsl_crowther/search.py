"""The highest maximum: one climb where that is enough, and a seeded search where it may not be."""

from dataclasses import dataclass
from math import isclose

import numpy as np

from covdsl.plugin import (
    DISTINCT,
    Array,
    Ascent,
    NoMaximum,
    Problem,
    Solution,
    Statistics,
    ascend,
    collapsed,
    first_start,
    has_several_maxima_by_form,
    random_starts,
    runaways,
    seeded,
)
from covdsl_crowther.evidence import POOR, is_global, is_gross, is_tiny, misfit

_FEW, _MANY, _MOST = 6, 48, 240  # starts on a suspicion, on evidence, and on both kinds of it
_WORK = 4e8  # operations in one step of all the starts of a search
_PROMPT = 5  # rounds: a first climb that needs more began with bad names, and others may not
_RIVAL = 5.0  # log-likelihood: a maximum this little lower would be a fair estimate too
_RIDGE = 0.05  # and a climb that does not end is this near only on a level ridge
_CURVED = 4.0  # a nonlinearity at which standard errors say little; ordinary fits are below 2
_NOISE = 1.0  # log-likelihood: a value with so much rounding error says nothing
_ROUGH = 1e-5  # a slope that is enough to tell maxima apart


@dataclass(frozen=True, eq=False)
class Climb:
    theta: Array
    loglik: float
    trace: list[float]  # the log-likelihood after each step
    nonlinearity: float

    def ties_with(self, other: "Climb") -> bool:
        return isclose(self.loglik, other.loglik, rel_tol=1e-11, abs_tol=DISTINCT)


def solve(problem: Problem, statistics: Statistics) -> Solution:
    search = Search(problem, statistics)
    while count := search.more_starts():
        search.climb_from_random(count)
    return search.solution()


class Search:
    """`maxima` has the distinct ones met so far, and `unfinished` the climbs that did not end."""

    def __init__(self, problem: Problem, statistics: Statistics) -> None:
        self.problem, self.model, self.statistics = problem, problem.model, statistics
        self.objective, self._random = problem.objective(statistics), seeded()
        self.maxima: list[Climb] = []
        self.unfinished: list[Climb] = []
        self.singular: list[Climb] = []
        self.first = first_start(self.model, statistics, self._random)
        self.starts = 1
        if self.model.linear:
            self._climb(self.first.theta)
        else:
            start = self.first.theta[None]
            self._record(ascend(self.objective, self.model, start, rounds=_PROMPT), 0)
        self._first_value = self.highest if self.maxima else np.inf

    @property
    def highest(self) -> float:
        return self.maxima[0].loglik if self.maxima else -np.inf

    @property
    def proved(self) -> bool:
        return bool(self.maxima and is_global(self.model, self.objective, self.highest))

    def more_starts(self) -> int:
        """How many the evidence calls for, beyond those made."""
        model = self.model
        free = model.linear and model.size == model.distinct_moments and not model.constrained
        if self.proved or (self.maxima and (self.problem.tentative or free)) or not model.size:
            return 0
        poorness, doubled, disagree = np.inf, False, self._disagree()
        if self.maxima:
            here = self.objective.at(model.at(self.maxima[0].theta).moments)
            poorness = float(misfit(model, self.objective, here))
            # In a tiny sample, half the misfit makes as many maxima.
            doubled = poorness > POOR and is_tiny(model, here)
        gross, wanted = is_gross(model, poorness * (1 + doubled)), 1
        if poorness >= POOR or has_several_maxima_by_form(model) or self._is_weak(self.maxima[0]):
            wanted = _FEW
        if self.maxima and (disagree or gross or (poorness > 0 and len(self.maxima) > 1)):
            wanted = _MOST if gross and (disagree or self.statistics.collinear) else _MANY
        affordable = max(3, int(_WORK / self._step_cost))
        return max(0, min(wanted, affordable) - self.starts)

    def _is_weak(self, climb: Climb) -> bool:
        """Whether the data say so little of some name that a distant value may do as well."""
        held = (
            self.model.has_inequalities
            and not self.model.regular
            and self.model.bounds.inward(climb.theta).any()
        )
        return bool(held or climb.nonlinearity > _CURVED or self._runaways(climb))

    def _disagree(self) -> bool:
        """Whether the first climb was passed, or another is not far below the best.

        One that crawls just below it shows a ridge to infinity, with other signs beyond.
        """
        if self._leader() or self.highest > self._first_value + DISTINCT:
            return True
        if any(self.highest - x.loglik < _RIDGE for x in self.unfinished):
            return True
        gaps = (self.highest - x.loglik for x in self.maxima[1:])
        return any(
            gap < _RIVAL or gap < (self.objective.ceiling.sum() - self.highest) / 2 for gap in gaps
        )

    @property
    def _step_cost(self) -> float:
        model, patterns = self.model, self.statistics.patterns or ()
        gaps = sum(len(group.count) for group in patterns)
        unfactorised = np.inf if model.loose.any() else 1e3 * model.k * model.p**3
        return min(model.dense_cost, unfactorised) + gaps * model.p**4 + 1

    def climb_from_random(self, count: int) -> None:
        self.starts += count
        starts = random_starts(self.first, self.statistics, self._random, count)
        if self.starts == 1 + count and self.unfinished:
            starts = np.vstack([self.unfinished.pop().theta, starts])
        if not len(starts):
            return
        quorum = _FEW / 2 if self.starts <= _FEW else np.inf
        ascent = ascend(
            self.objective, self.model, starts, _ROUGH, rival=self.highest, quorum=quorum
        )
        seen = [x.loglik for x in self.maxima]
        for i in np.argsort(-np.nan_to_num(ascent.value, nan=-np.inf)):
            if not ascent.converged[i]:
                self._record(ascent, i)
            elif not any(-DISTINCT < x - ascent.value[i] < 100 * _ROUGH for x in seen):
                seen.append(ascent.value[i])
                self._climb(ascent.theta[i])  # it may have stopped short of a known maximum

    def _climb(self, start: Array) -> None:
        self._record(ascend(self.objective, self.model, start[None]), 0)

    def _record(self, ascent: Ascent, i: int) -> None:
        climb = Climb(ascent.theta[i], float(ascent.value[i]), ascent.trace, ascent.nonlinearity[i])
        if not np.isfinite(climb.loglik):
            return
        if ascent.unbounded[i] or self._is_nearly_singular(climb, bool(ascent.converged[i])):
            self.singular.append(climb)
            # With missing values the likelihood often has spikes; a proper maximum is preferred.
            if self.statistics.complete:
                raise self._unbounded(climb)
        elif not ascent.converged[i]:
            if climb.loglik < self.highest or self._is_accurate(climb):
                self.unfinished.append(climb)
        elif not any(map(climb.ties_with, self.maxima)):
            self.maxima = sorted([*self.maxima, climb], key=lambda x: -x.loglik)

    def _is_accurate(self, climb: Climb) -> bool:
        """Far enough out, rounding alone can make the likelihood seem to pass every maximum."""
        here = self.objective.at(self.model.at(climb.theta).moments)
        return bool(here.noise < _NOISE and abs(here.value - climb.loglik) < _NOISE)

    def _is_nearly_singular(self, climb: Climb, converged: bool) -> bool:
        if self.statistics.bounded or (converged and not self.statistics.plain):
            return False
        return bool(self._collapsed(climb).any())

    def _collapsed(self, climb: Climb) -> Array:
        return collapsed(self.objective, self.model.at(climb.theta).moments)

    def _unbounded(self, climb: Climb) -> NoMaximum:
        return NoMaximum(
            "the likelihood is unbounded, or has no maximum: it rises as the matrix of group"
            f" {self._collapsed(climb).argmax() + 1} becomes singular"
        )

    def _runaways(self, climb: Climb, factor: float = 1e4) -> list[str]:
        return runaways(self.model.at(climb.theta), self.first, factor)

    def _leader(self) -> Climb | None:
        """The highest climb that did not end, if it has passed every maximum."""
        ahead = [x for x in self.unfinished if x.loglik > self.highest + DISTINCT]
        return max(ahead, key=lambda x: x.loglik, default=None)

    def solution(self) -> Solution:
        """The highest maximum, unless a climb that did not end has passed it."""
        if (leader := self._leader()) and not self._runaways(leader, 10):
            self.unfinished.remove(leader)
            self._climb(leader.theta)
        growing = self._runaways(leader, 10) if (leader := self._leader()) else []
        # With missing values, a climb that does not end is most often on a spike.
        if not self.maxima or (leader and not growing and self.statistics.complete):
            raise self._failure(leader, growing)
        best = self.maxima[0]
        lower = [x.loglik for x in self.maxima[1:] if not self._runaways(x)]
        details: dict[str, object] = {"iterations": len(best.trace), "trace": best.trace}
        details |= {"starts": self.starts, "other_maxima": lower}
        warnings = [
            f"The likelihood is highest as {name} grows without limit: it has no finite estimate."
            for name in self._runaways(best)
        ] or [
            f"This maximum is local: the likelihood is higher as {name} grows without limit."
            for name in growing
        ]
        mu, sigma = moments = self.model.at(best.theta).moments
        return Solution(
            sigma,
            mu,
            self.proved,
            self.starts,
            lower,
            details,
            (),
            warnings,
            best.theta,
            beta=moments.beta,
        )

    def _failure(self, leader: Climb | None, growing: list[str]) -> NoMaximum:
        if self.singular:
            return self._unbounded(self.singular[0])
        message = f"scoring and Newton steps did not converge, in the best of {self.starts} starts"
        if growing:
            message += f"; {growing[0]} keeps growing, and may have no finite estimate"
        elif leader and np.linalg.cond(self.model.at(leader.theta).moments.sigma).max() > 1e7:
            message += "; the fitted matrices would be nearly singular"
        return NoMaximum(message)
