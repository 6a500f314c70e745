"""Climbing for samples that were drawn from a fit, whose maxima lie near it."""

from dataclasses import dataclass

import numpy as np

from covdsl.arrays import Array, seeded
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Point
from covdsl.geometry.tangent import Tangent
from covdsl.likelihood.objectives import Objective
from covdsl.optimise.ascent import AFFORDABLE, Ascent, ascend, matrices_vary_most, tangent_at
from covdsl.optimise.boundary import Boundary
from covdsl.optimise.metric import Metric
from covdsl.optimise.points import nearby

_ENOUGH = 1e-6  # a slope: a draw needs only its LR
_ROUNDS = 10  # a draw that takes more is creeping towards a supremum, and has all but reached it


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A `point` at or beside the fit, and the expected information there, for every draw."""

    point: Point
    metric: Metric

    @classmethod
    def at(cls, fit: Point, objective: Objective) -> "WarmStart":
        """`objective` is that of the data."""
        boundary = Boundary.at(Tangent(fit, objective.at(fit.moments)), None)
        if boundary.singular:  # where a draw that wants to leave would find a saddle
            fit = nearby(fit, seeded(), radius=objective.statistics.n.sum() ** -0.5)
        tangent = tangent_at(fit, objective.at(fit.moments), AFFORDABLE)
        metric = Metric.of(tangent)
        if isinstance(tangent, DenseTangent) and not tangent.here.whitening_is_exact:
            metric = Metric(metric.units, tangent.standardiser(observed=False) @ tangent.root)
        return cls(fit, metric)

    def ascend(
        self, draws: Objective, starts: Array | None = None, rounds: int = _ROUNDS
    ) -> Ascent:
        model, statistics = self.point.model, draws.statistics
        if starts is None and matrices_vary_most(model, statistics):
            starts = np.where(model.loose, self.point.theta, model.read_anchors(statistics.rough))
            return ascend(draws, model, starts, _ENOUGH, rounds=rounds)
        if starts is None:
            starts = np.tile(self.point.theta, (statistics.draws or 1, 1))
        return ascend(draws, model, starts, _ENOUGH, self.metric, rounds)
