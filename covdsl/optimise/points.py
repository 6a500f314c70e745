"""Points of a model: in general position, or near given moments."""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from covdsl.algebra import operations as ops
from covdsl.algebra.expression import Variable, variables
from covdsl.algebra.program import Values
from covdsl.arrays import Array, all_of, any_of, diagonal, outer, seeded
from covdsl.geometry.model import Model, Point
from covdsl.geometry.scales import Scales
from covdsl.likelihood.moments import Moments
from covdsl.linalg import is_regular
from covdsl.optimise.equations import Target, matches, misfit, restore, solve, solve_linear
from covdsl.optimise.sizes import Sizes
from covdsl.optimise.tolerances import EXACT

_CANDIDATES = 64  # places that are tried for names under a function
_FINALISTS = 6  # of those, the best are improved before one is chosen
_WIDE, _NARROW = 1.5, 0.3  # the spread of the logs of random sizes, in a search and otherwise
_MODEST = 0.2  # a loading starts small, so that the pinned ones and the data decide its sign
_ROUGH = 0.2  # for a start: the least share that a step gains, and standard units that are near
_NEARBY = 0.6  # standard units that one step of a walk may move the moments

sizes_of = lru_cache(maxsize=2)(Sizes)  # each keeps its model, which may be large


def _drawn(model: Model, random: Generator, count: int) -> Array:
    """Parameters of size 1, with well-conditioned matrices."""
    layout = model.layout
    sizes = random.uniform(0.3, 0.9, (count, layout.end))
    theta, signed = sizes.copy(), np.copysign(sizes, random.random(sizes.shape) - 0.5)
    for variable, index in layout.index.items():  # several may share a parameter
        rows, columns = variable.stored
        if variable.role == "orthogonal":
            theta[:, index] = np.linalg.qr(random.standard_normal((count, rows, columns)))[0]
        elif variable.role in ("factor", "signs"):
            theta[:, index] = signed.take(index, 1) / rows**0.5
        elif rows == columns > 1:
            theta[:, index] = signed.take(index, 1) / rows
            theta[:, diagonal(index)] = sizes.take(diagonal(index), 1) / 0.3
    return theta[:, : layout.size]


def draw(model: Model, random: Generator, count: int) -> Point:
    """Random points that have nothing to do with the data, at which every name has an effect."""
    sizes = sizes_of(model)
    if not sizes.arguments:
        return sizes.with_effect(model.at(_drawn(model, random, count)))
    point = model.at(sizes.placed(_drawn(model, random, 16 * count), random, _NARROW))
    valid = 1 * point.finite + is_regular(point.moments.sigma).all(axis=-1)
    return sizes.with_effect(model.at(point.theta[np.argsort(-valid, kind="stable")[:count]]))


def general_points(model: Model, random: Generator, count: int) -> Array:
    """Random parameters that meet the constraints; fewer than asked if they are hard to find."""
    point = draw(model, random, count + 2 * model.constrained)
    if not model.constrained:
        return point.theta[point.finite]
    point, met = restore(point, point.moments.sd)
    return point.theta[met][:count]


def approach(
    model: Model,
    target: Moments,
    random: Generator,
    known: Values | None = None,
    progress: float = _ROUGH,
) -> Point:
    """A point near the target: read off what can be, guess the rest and improve the guess.

    `known` has the values of some names, or good guesses at them.
    """
    anchors = model.read_anchors(target)
    if not any_of(model.loose):
        return model.at(anchors)
    sizes, sd, wanted = sizes_of(model), target.sd, Target(target)
    known = {v: value for v, value in (known or {}).items() if v in model.layout.index}
    if model.has_separate_names or all_of(model.additive_parameters | ~model.loose):
        return solve(model.at(anchors), model.loose, sd, wanted, progress, 1 + 2 * (progress < 0.1))
    count = _CANDIDATES if sizes.arguments else 1
    if not sizes.under_functions:
        wanted = Target(target, within=_ROUGH) if progress >= _ROUGH else _exactly(model, target)
    values, given = model.layout.read(known) if known else (anchors, np.zeros(model.size, bool))
    if all_of(given[model.loose]):
        point = model.at(np.where(model.loose, values, anchors))
        if matches(point, target, EXACT):
            return point
    theta = np.where(model.loose, _guesses(model, target, random, count), anchors)
    held = model.loose & (
        given | model.layout.has(v for v in model.names if v.role == "orthogonal")
    )
    theta = sizes.placed(theta, random, _WIDE)
    point = model.at(theta if count > 1 else theta[0])
    if not all_of(given[model.loose]):
        point = sizes.with_effect(sizes.in_units(point, sd))
    if known:
        point = model.at(np.where(given & model.loose, values, point.theta))
    if count > 1:
        point = solve_linear(point, model.loose & model.linear_parameters, sd, wanted)
        point = model.at(_best(point, wanted, _FINALISTS))
    if any_of(held):
        point = solve(point, model.loose & ~held, sd, wanted, progress)
    if sizes.under_functions:
        point = solve(point, model.loose, sd, wanted, progress / 10)
    point = model.at(_best(point, wanted, 1)[0]) if count > 1 else point
    if sizes.under_functions:
        return point
    additive = model.additive_parameters
    variances = model.loose & model.linear_parameters & ~additive
    gently = progress >= _ROUGH
    if any_of(additive & model.loose) and any_of(variances) and (gently or not any_of(held)):
        # A factor's variance rises steadily to its value, but overshoots zero on the way down.
        point, gently = model.at(np.where(variances, _MODEST, 1) * point.theta), True
    return solve(point, model.loose, sd, wanted, progress, gently=gently)


def _best(point: Point, target: Target, count: int) -> Array:
    """The nearest to a target, those with positive definite matrices first."""
    singular = ~is_regular(point.moments.sigma).all(axis=-1)
    order = np.lexsort([misfit(point, target.moments.sd, target), singular])
    return point.theta[order[:count]]


def _guesses(model: Model, target: Moments, random: Generator, count: int) -> Array:
    """Values of size 1, and for a free matrix of p rows the target's principal axes."""
    theta = abs(drawn := _drawn(model, random, count))
    matrices = [v for v in model.names if v.role != "factor" and v.stored[1] > 1]
    theta = np.where(in_matrix := model.layout.has(matrices), drawn, theta)
    modest = sizes_of(model).scalable & ~model.linear_parameters & ~in_matrix
    theta[:, modest] *= _MODEST
    axes: Values = {v: _axes(v, target, random) for v in model.names if _is_free_matrix(model, v)}
    if not axes:
        return theta
    values, given = model.layout.read(axes)
    return np.where(given, values, theta)


def _is_free_matrix(model: Model, name: Variable) -> bool:
    if name.role not in ("factor", "orthogonal") or name.stored[0] != model.p:
        return False
    return not model.layout.spread(np.zeros(model.size), [name])[name].any()  # none is pinned


def _axes(name: Variable, target: Moments, random: Generator) -> Array:
    cov = target.sigma.mean(axis=0)
    if name.role == "orthogonal":
        return np.linalg.eigh(cov)[1][:, ::-1]
    vectors = np.linalg.eigh(cov / outer(np.sqrt(diagonal(cov))))[1][:, ::-1]
    # Noise keeps it off saddle points.
    noise = 0.1 * random.standard_normal(name.stored) / np.sqrt(len(cov))
    return 0.8 * vectors[:, np.arange(name.stored[1]) % len(cov)] + noise


def scattered(model: Model, target: Moments, random: Generator, count: int) -> Point:
    """A batch with the target's anchors and random names of the right sizes and either sign."""
    sizes, anchors = sizes_of(model), model.read_anchors(target)
    theta = np.where(model.loose, _drawn(model, random, count), anchors)
    ratios = model.layout.has(v for v in model.names if v.role == "ratio" and v.size == 1)
    theta = np.where(ratios & model.loose, np.tanh(random.standard_normal(theta.shape)), theta)
    point = model.at(sizes.placed(theta, random, _WIDE))
    point = sizes.with_effect(sizes.in_units(point, target.sd))
    factors = random.standard_cauchy(theta.shape)
    factors = np.where(random.random((count, 1)) < 0.5, factors, abs(factors))
    blocks = model.layout.has(v for v in model.names if v.count > max(v.stored))  # random already
    varied = sizes.scalable & ~model.additive_parameters & ~blocks
    return model.at(np.where(varied, factors * point.theta, point.theta))


def reaching(model: Model, target: Moments, random: Generator, known: Values) -> Point | None:
    """A point that has exactly these moments, if one is found."""
    if matches(point := approach(model, target, random, known, progress=1e-4), target):
        return point
    if not model.loose.any() or model.linear:
        return None
    starts = scattered(model, target, random, 7)
    point = solve(starts, model.loose, target.sd, _exactly(model, target))
    return next((model.at(theta) for theta in point.theta[matches(point, target)]), None)


def _exactly(model: Model, target: Moments) -> Target:
    """Names under a function may crawl along a valley, and still arrive."""
    return Target(target, all_or_nothing=not sizes_of(model).under_functions)


def nearby(point: Point, random: Generator, radius: float = _NEARBY) -> Point:
    """A general point of the same surface, a short random walk away.

    The first steps may do no more than leave a boundary, where some scales are infinite.
    """
    model = point.model
    for _ in range(3):
        scales = Scales(point, sd := point.moments.sd)
        step = scales.parameters * random.uniform(-0.6, 0.6, model.size)
        for _ in range(60):
            trial = model.at(point.theta + step)
            distance = abs((trial.m - point.m) / scales.units).max()
            if distance < radius:
                trial, met = restore(trial, sd)
                if met and is_regular(trial.moments.sigma).all():
                    point = trial
                    break
            step *= np.clip(np.nan_to_num(np.sqrt(radius / distance) / 2), 1e-2, 0.5)
    return point


@lru_cache(maxsize=1)
def neighbour(point: Point) -> Point:
    """The same point `nearby` each time. A fit's rank and its boundary both need one."""
    return nearby(point, seeded())


def has_several_maxima_by_form(model: Model) -> bool:
    """Whether it has names under a function or in a sum that divides, names in a nonlinear
    equation such as an eigenvector's, or axes to choose, whatever the data are."""
    if model.linear:
        return False
    divisors = [x.args[1] for x in model.moments.program.steps if isinstance(x.op, ops.Divide)]
    inside = variables(*(x for x in divisors if isinstance(x.op, ops.Sum)))
    inside += [] if model.linear_constraints else model.constraints.variables
    if sizes_of(model).under_functions or any(not v.is_moment for v in inside):
        return True
    axes = (v for v in model.names if v.role == "orthogonal" or v.stored[1] > 1)
    return any(_is_free_matrix(model, v) and model.layout.count([v]).sum() == v.size for v in axes)


def runaways(point: Point, start: Point, factor: float) -> list[str]:
    """The free names that have grown without limit, so that this is no true maximum."""
    model = point.model
    far = model.loose & (abs(point.theta) > factor * (abs(start.theta) + 1))
    if not any_of(far):
        return []
    # One that is merely in large units has an effect in proportion to its size.
    effect = abs(point.theta) * Scales(point, point.moments.sd).effect
    far &= ~(abs(np.log(effect)) < np.log(factor) / 2)
    return [name.name for name in model.names if any_of(far & model.layout.has([name]))]
