"""The Wald and score tests.

Wald's statistic is g' (G V G')^- g at the sample. It depends on how g is written, so it is built
from the user's equations and not from the reduced model. docs/methods.md has the rule.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from covdsl import generics, limits
from covdsl.algebra.build import select, stacked
from covdsl.algebra.expression import variables
from covdsl.arrays import Array, diagonal, seeded
from covdsl.constraints.equations import sides_of
from covdsl.constraints.reduction import Reduction, branches_of
from covdsl.errors import CovdslError, choice
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.function import Layout
from covdsl.geometry.iterative import IterativeTangent
from covdsl.geometry.model import Model, Point
from covdsl.geometry.scales import Scales
from covdsl.inference.chisquare import doubts
from covdsl.inference.fit import Fit
from covdsl.inference.maximum import Maximum
from covdsl.inference.ratio import compare, large_sample
from covdsl.inference.results import Test
from covdsl.inference.variance import dense_cost, inverse_form, iterative_cost
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.objectives import Distance
from covdsl.linalg import independent_rows
from covdsl.optimise.ascent import ascend
from covdsl.optimise.equations import feasible, solve
from covdsl.optimise.points import approach

_NEW = 1e-7  # of a scaled row of G: less than this outside the span of the others adds no rank
_AS_WRITTEN = "It depends on how the equations are written."
_BY_DISTANCE = "It is the least distance from the sample, as the equations could not be used."


@generics.waldtest.register(Fit)
def waldtest(fit: Fit) -> Test:
    pair, maximum = fit.against_unrestricted, fit.maximum
    sample, statistic, note = maximum.sample, None, None
    if not pair.is_testable:
        statistic = 0.0
    elif not _as_written(maximum).linear:
        statistic = None if _is_by_distance(maximum) else _from_equations(maximum, sample)
        note = _BY_DISTANCE if statistic is None else _AS_WRITTEN
    test = large_sample(
        "Wald", _least_distance(maximum, sample) if statistic is None else statistic, pair
    )
    return replace(test, note=note or test.note).checked_by(partial(doubts, pair))


def _is_by_distance(fit: Maximum) -> bool:
    """Ranks, orthogonality and inequalities cannot be solved for."""
    roles = {unknown.role for unknown in variables(*sides_of(fit.system.equations))}
    return not roles.isdisjoint(("factor", "orthogonal")) or bool(
        fit.problem.needs - {"covariates"}
    )


def wald_cost(fit: Maximum) -> float:
    """For linear equations the two ways agree, and the distance is the cheaper."""
    if _is_by_distance(fit) or (model := _as_written(fit)).linear:
        return min(dense_cost(fit), iterative_cost(fit))
    return 20.0 * model.size * model.constraints.size**2


def _as_written(fit: Maximum) -> Model:
    """Every moment and then every name as a parameter, and every equation as a constraint."""
    g, outputs = [eq.left - eq.right for eq in fit.system.equations], fit.system.outputs
    return Model(Layout.separate(variables(*outputs.all, *g)), outputs, g)


def _from_equations(fit: Maximum, sample: Evaluation) -> float | None:
    limits.require(wald_cost(fit), limits.WORK, "operations for the Wald test")
    model = _as_written(fit)
    unknowns = list(model.layout.index)
    fitted = fit.problem.reduction.function(unknowns)
    pairs = zip(unknowns, fitted.parts(fitted(fit.point.theta)), strict=True)
    at_fit = model.at(model.layout.read({v: value.reshape(v.stored) for v, value in pairs})[0])
    scales, observed = Scales(at_fit, at_fit.moments.sd), fit.statistics.observed
    # A moment that is never observed is one more free name.
    beta = None if fit.moments.beta is None else np.ones(len(fit.moments.beta))
    known = at_fit.reverse(Moments(1.0 * diagonal(observed), 1.0 * observed, beta)) > 0
    slopes = scales.h_slopes(at_fit)
    kept = independent_rows(slopes, _NEW)
    spent = kept[independent_rows(slopes[kept][:, ~known], _NEW)]
    if len(tested := np.setdiff1d(kept, spent)) != fit.df:
        return None
    theta = np.where(known, model.read_anchors(sample.moments), at_fit.theta)
    if len(spent):
        naming = Model(
            model.layout, model.outputs, [select(stacked(model.constraints.outputs), spent)]
        )
        solved = solve(naming.at(theta), ~known, sample.sd)
        if not feasible(solved, sample.sd):
            return None
        theta = solved.theta
    if not np.isfinite(rows := scales.h_slopes(point := model.at(theta))).all():
        return None
    through_names = rows[tested][:, ~known] @ np.linalg.pinv(rows[spent][:, ~known], 1e-10)
    gradients = (rows[tested] - through_names @ rows[spent]) * known / scales.parameters
    g = (point.h / scales.constraints)[tested]
    covariance = _covariance(
        fit, _unrestricted_point(fit, sample), sample, gradients[:, ~model.loose], True
    )
    unit = np.sqrt(diagonal(covariance))
    return float(g / unit @ np.linalg.lstsq(covariance / np.outer(unit, unit), g / unit, 1e-13)[0])


def _unrestricted_point(fit: Maximum, here: Evaluation) -> Point:
    (reduction,) = branches_of(fit.system, fit.unrestricting)
    assert isinstance(reduction, Reduction)
    model = (
        reduction.model
        if fit.unrestricting
        else Model(Layout.separate(variables(*fit.system.outputs.all)), fit.system.outputs)
    )
    return approach(model, here.moments, seeded(), progress=1e-4)


def _covariance(
    fit: Maximum, point: Point, here: Evaluation, gradients: Array, observed: bool
) -> Array:
    """G V G' in the unrestricted model, from the `observed` information if values are missing."""
    observed = observed and not fit.data.complete
    steps = 40 if here.whitening_is_exact else 1  # for complete data the preconditioner is exact
    if point.model.dense_cost > len(gradients) * iterative_cost(fit) / steps:
        return inverse_form(IterativeTangent(point, here), gradients, observed)
    root = DenseTangent(point, here).covariance_root(observed) @ gradients.T
    return root.T @ root


def _least_distance(fit: Maximum, sample: Evaluation) -> float:
    objective, distances = Distance(fit.statistics, sample), []
    for branch in fit.branches:
        point = branch.tangent.point
        ascent = ascend(objective, point.model, point.theta[None], 1e-11)
        distances += [-2 * float(ascent.value[0])] if ascent.converged[0] else []
    if not distances:
        raise CovdslError("the Wald test did not converge to the nearest point of the hypothesis")
    return min(distances)


@generics.scoretest.register(Fit)
def scoretest(
    fit: Fit, method: str = "chisq", draws: Any = None, seed: Any = None, jobs: Any = None
) -> Test:
    pair, maximum = fit.against_unrestricted, fit.maximum
    if choice("method", method, ("chisq", "studentised")) == "studentised":
        return compare(pair, method, draws, seed, jobs)
    point = _unrestricted_point(maximum, maximum.here)
    score = point.reverse(maximum.here.score)[None]
    statistic = _covariance(maximum, point, maximum.here, score, observed=False).item()
    return large_sample("Score", statistic, pair).checked_by(partial(doubts, pair))
