"""A Problem: a hypothesis compiled for some data, as solvers see it."""

from collections.abc import Sequence

import numpy as np

from covdsl.algebra.program import Values
from covdsl.arrays import Array, all_of, every, finite, seeded
from covdsl.constraints.meaning import Meaning
from covdsl.constraints.objects import Constraint
from covdsl.geometry.model import Model, Point
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.objectives import Objective, Restricted
from covdsl.likelihood.restricted import MeanModel
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.points import reaching
from covdsl.records import cached_property


class Problem:
    """What a solver is asked.

    constraints: the constraint objects, to `match` on. They describe the equations alone.
    k, p: the numbers of groups and variables.
    statistics: the user's data. A claim may be solved for other data of the same sizes.
    df: the degrees of freedom of each group's scatter.
    complete: whether no values are missing.
    likelihood: "normal", "wishart" or "reml".
    needs: which of "covariates", "reml" and "inequalities" a solver must handle to be asked.
    model: the hypothesis as parameters and constraints, for solvers that iterate.
    tentative: whether any maximum will do, because the answer is checked by a full fit later.
    """

    def __init__(
        self,
        meaning: Meaning,
        statistics: Statistics,
        tentative: bool = False,
        bounded: bool = True,
    ) -> None:
        self.meaning, self.statistics, self.tentative = meaning, statistics, tentative
        self.reduction, self.system = meaning.reduction, meaning.reduction.system
        self.model: Model = self.reduction.bounded if bounded else self.reduction.model
        self.k, self.p, self.likelihood = self.model.k, self.model.p, self.system.likelihood
        self.complete, self.df = statistics.complete, self.system.samples.df
        features = {
            "covariates": statistics.covariates is not None,
            "reml": self.likelihood == "reml",
            "inequalities": self.model.has_inequalities,
        }
        self.needs = frozenset(name for name, present in features.items() if present)
        if "reml" in self.needs:
            self.mean_model  # noqa: B018  (it raises if REML cannot take the hypothesis)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return self.meaning.constraints

    @property
    def mean_model(self) -> MeanModel:
        return self.meaning.mean_model

    def objective(self, statistics: Statistics) -> Objective:
        """What is to be maximised, for the user's statistics or any of the same sizes."""
        return self._own_objective if statistics is self.statistics else self._objective(statistics)

    @cached_property
    def _own_objective(self) -> Objective:
        return self._objective(self.statistics)

    def _objective(self, statistics: Statistics) -> Objective:
        if self.likelihood == "reml":
            return Restricted(statistics, self.mean_model)
        return Objective(statistics)

    def reaches(self, moments: Moments, guesses: Sequence[Array] = ()) -> bool:
        """Whether some values of the free names give these moments."""
        return self.point_with(moments, guesses) is not None

    def point_with(self, moments: Moments, guesses: Sequence[Array] = ()) -> Point | None:
        known = self.meaning.hints(moments) | self.named(guesses)
        return reaching(self.model, moments, seeded(), known)

    def named(self, guesses: Sequence[Array], batch: int = 0) -> Values:
        """Each guess as the value of the first free matrix or vector that has its pattern."""
        known: Values = {}
        for guess in map(np.asarray, guesses):
            for name in (v for v in self.model.names if v not in known and v.shape):
                if guess.shape[batch:] == name.shape and _suits(guess, name.cells):
                    known[name] = guess.reshape(*guess.shape[:batch], *name.stored)
                    break
        return known


def _suits(guess: Array, cells: Array) -> bool:
    """Whether it has the zeros of a pattern, and no others."""
    zeros = every(finite(guess).reshape(-1, *cells.shape) == 0, 0)
    free = zeros[cells >= 0]
    return all_of(zeros[cells < 0]) and 2 * int(np.count_nonzero(free)) <= len(free)
