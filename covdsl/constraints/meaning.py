"""What a hypothesis's equations mean, found at random points of it: dimension and families."""

import numpy as np

from covdsl.algebra.program import Values
from covdsl.arrays import Array, seeded
from covdsl.constraints.equations import Equation, parts_of
from covdsl.constraints.hints import Recognised
from covdsl.constraints.means import mean_model
from covdsl.constraints.objects import Constraint, General
from covdsl.constraints.recognition import recognise
from covdsl.constraints.reduction import Reduction
from covdsl.geometry.model import Point
from covdsl.geometry.rank import Rank, flat_equations
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.restricted import MeanModel
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.equations import restore
from covdsl.optimise.points import approach, general_points
from covdsl.records import cached_property

_MOST_WORK = 1e9  # in one step towards the constraints; larger problems are left as General
_MORE_POINTS = 6  # to meet another branch of equations that are not linear
_MANY_POINTS = 8  # a batch of these costs no more than a smaller one, and serves most requests


class Meaning:
    def __init__(self, reduction: Reduction, statistics: Statistics) -> None:
        self.reduction, self.model, self._statistics = reduction, reduction.model, statistics
        self._many: list[Moments] = []

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(found.constraint for found in self._recognised)

    @cached_property
    def mean_model(self) -> MeanModel:
        return mean_model(self.reduction.bounded, self._statistics)

    @property
    def has_hints(self) -> bool:
        return any(found.hint for found in self._recognised)

    def hints(self, moments: Moments) -> Values:
        """Values of free matrices that go with these moments."""
        hints = (found.hint(moments) for found in self._recognised if found.hint)
        return {variable: value for hint in hints for variable, value in hint.items()}

    @cached_property
    def branching(self) -> bool:
        """Whether the user's equations may have several branches, which a random point can miss."""
        written = any(not equation.intrinsic for equation in self.reduction.equations)
        return written and not self.model.linear_constraints

    @cached_property
    def rank(self) -> Rank | None:
        """The rank at a random point of the hypothesis, if one was found."""
        return Rank(self._points[0]) if self._points else None

    def flat_equation(self, at: Point | None = None) -> Equation | None:
        """One such as a sum of squares = 0, which restricts more than its rank would say.

        It must be flat at random points, and at one in the data's units, which tells zero from
        small: `at`, or else one near the data if that is found.
        """
        if not self.branching or (self._too_large and not at) or not self._flat_at_random.any():
            return None
        if not (points := [self.model.at(at.theta)] if at else self._near_data):
            return None
        parts = self.model.constraints.parts(self._flat_at_random & flat_equations(*points))
        pairs = zip(self.reduction.equations, parts, strict=True)
        return next((equation for equation, part in pairs if part.any()), None)

    @cached_property
    def _flat_at_random(self) -> Array:
        flat = np.ones(self.model.constraints.size, bool)
        for point in self._points:
            flat &= flat.any() and flat_equations(point)
        return flat

    @property
    def _too_large(self) -> bool:
        sizes = self.model.size, self.model.constraints.size
        return self.branching and max(sizes) * min(sizes) ** 2 > _MOST_WORK

    @cached_property
    def _near_data(self) -> list[Point]:
        start = approach(self.model, self._statistics.rough, seeded())
        point, met = restore(start, self._statistics.sd)
        return [point] if met else []

    @cached_property
    def _points(self) -> list[Point]:
        return self._drawn(3 if self.model.p == 2 else 2, seed=0)

    def _drawn(self, count: int, seed: int) -> list[Point]:
        thetas = self._thetas(count, seed)
        return list(map(self.model.at(thetas).of_draw, range(len(thetas))))

    def _thetas(self, count: int, seed: int) -> Array:
        """So many random points, or none."""
        found = () if self._too_large else general_points(self.model, seeded(seed), count)
        return np.array(found) if len(found) == count else np.zeros((0, self.model.size))

    def _examples(self, count: int) -> list[Moments]:
        if count <= len(self._points):
            return [point.moments for point in self._points + self._more]
        if count > len(self._many):
            thetas = self._thetas(max(count, _MANY_POINTS), seed=2)
            self._many = list(map(self.model.at(thetas).moments.of_draws, range(len(thetas))))
        return self._many[:count]

    @cached_property
    def _more(self) -> list[Point]:
        """More points, and one near the data, would show another branch."""
        return [*self._drawn(_MORE_POINTS, seed=1), *self._near_data] if self.branching else []

    @cached_property
    def _recognised(self) -> list[Recognised]:
        found = self._recognise(self._points)
        if self.branching and not all(one and type(one.constraint) is General for one in found):
            found = self._recognise(self._points + self._more)
        return [one for one in found if one]

    def _recognise(self, points: list[Point]) -> list[Recognised | None]:
        equations = [eq for eq in self.reduction.written if not eq.is_inequality]
        system = self.reduction.system
        return [
            recognise(part, self.reduction, points, self.rank, self._examples)
            for part in (system.parts if equations == system.equations else parts_of(equations))
            if part.restricts_moments
        ]
