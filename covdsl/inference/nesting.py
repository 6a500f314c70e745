"""Whether fits can be compared, and which is a special case of which."""

from collections.abc import Sequence
from itertools import groupby, pairwise, permutations
from typing import Any

import numpy as np

from covdsl.arrays import Array, flat, seeded
from covdsl.errors import CovdslError
from covdsl.inference.fit import Fit
from covdsl.inference.maximum import Maximum
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.ascent import ascend
from covdsl.optimise.points import nearby

_PERFECT = 1e-6  # log-likelihood lost on 1,000 rows by a fit that has their very moments
_MOST_TIES = 5  # fits with one df whose every order is tried


def require_comparable(fits: Sequence[Any]) -> None:
    for other in fits:
        if not isinstance(other, Fit):
            raise CovdslError(
                f"only fits can be compared, not {type(other).__name__}; name other arguments"
            )
        if other.likelihood != fits[0].likelihood:
            names = {"wishart": "Wishart", "reml": "REML", "normal": "normal"}
            both = sorted((names[fit.likelihood] for fit in (fits[0], other)), key=str.lower)
            raise CovdslError(f"these fits have different likelihoods, {' and '.join(both)}")
        if not fits[0].maximum.statistics.same_as(other.maximum.statistics):
            raise CovdslError("these fits are to different data")
        if other.likelihood == "reml" and not _same_means(fits[0].maximum, other.maximum):
            raise CovdslError(
                "these REML fits have different models for the means, so their likelihoods cannot"
                ' be compared; test the means with contrast(), or fit with likelihood = "normal"'
            )


def _same_covariates(first: Maximum, second: Maximum) -> bool:
    a, b = first.data.covariates, second.data.covariates
    if a is None or b is None:
        return a is b
    return a.names == b.names and np.allclose(a.centre, b.centre, 1e-9, 0)


def _same_means(first: Maximum, second: Maximum) -> bool:
    a, b = first.problem.mean_model, second.problem.mean_model
    if a.rank != b.rank or not _same_covariates(first, second):
        return False
    stack, overlap = first.statistics.stack, np.zeros(())
    for i, design in enumerate(stack.designs):
        x, y = (flat(stack.means(i, means.basis) * design.seen) for means in (a, b))
        overlap = overlap + x @ y.T
    return bool(abs((overlap**2).sum() - a.rank) < 1e-6)


def in_nested_order(fits: Sequence[Fit]) -> list[Fit]:
    """From the most restricted to the least."""
    if not all(_same_covariates(fits[0].maximum, fit.maximum) for fit in fits):
        raise CovdslError(
            "these fits have different covariates; read the data once with all of them, and write"
            ' the smaller hypothesis as Beta["name"] = 0'
        )
    known: dict[tuple[int, int], bool] = {}

    def is_nested(smaller: Fit, larger: Fit) -> bool:
        if (key := (id(smaller), id(larger))) not in known:
            known[key] = _is_special_case(smaller.maximum, larger.maximum)
        return known[key]

    ordered: list[Fit] = []
    for _, run in groupby(sorted(fits, key=lambda x: (-x.df, x.loglik)), lambda x: x.df):
        tied = tuple(run)
        orders = permutations(tied) if 1 < len(tied) <= _MOST_TIES else ()
        ordered += next((x for x in orders if all(is_nested(*y) for y in pairwise(x))), tied)
    for smaller, larger in pairwise(ordered):
        inner, outer = (f"{{ {fit.hypothesis.line()} }}" for fit in (smaller, larger))
        if not is_nested(smaller, larger):
            raise CovdslError(
                f"the hypotheses are not nested: {inner} is not a special case of {outer};"
                " compare them with AIC()"
            )
    return ordered


def _is_special_case(smaller: Maximum, larger: Maximum) -> bool:
    """Whether the larger has the smaller's fit, and general points of each of its branches."""
    random, points = seeded(), [smaller.point]
    points += [nearby(branch.tangent.point, random) for branch in smaller.branches for _ in "12"]
    if smaller.model.has_inequalities or not smaller.model.regular:
        points += [nearby(nearby(point, random), random) for point in points[1:]]
    return all(_has(larger, point.moments) for point in points)


def _has(fit: Maximum, moments: Moments) -> bool:
    if any(plan.problem.reaches(moments) for plan in fit.estimator.plans):
        return True
    if "covariates" in fit.problem.needs or fit.model.linear:
        return False
    # The names may be hard to recover, and yet it fits a sample with those moments perfectly.
    sample = Statistics(np.full(fit.data.k, 1e3), moments.mu.copy(), moments.sigma.copy())
    objective = Objective(sample)

    def is_perfect(theta: Array) -> bool:
        here = objective.at(fit.model.at(theta).moments)
        return bool(sample.sample_loglik - here.value < _PERFECT + 10 * here.noise)

    if is_perfect(ascend(objective, fit.model, fit.point.theta[None]).theta[0]):
        return True
    if "reml" in fit.problem.needs:  # its solvers maximise another likelihood
        return False
    try:
        return is_perfect(fit.estimator.solve(sample)[0].tangent.point.theta)
    except CovdslError:
        return False
