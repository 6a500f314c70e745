"""Points to climb from, which satisfy the hypothesis and are positive definite."""

import numpy as np
from numpy.random import Generator

from covdsl.arrays import Array, any_of, combined, diagonal, every, finite, outer, side_by_side
from covdsl.errors import Infeasible
from covdsl.geometry.model import Model, Point
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.objectives import Objective, Padded
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import cholesky, eigh, inverse_root, is_regular
from covdsl.optimise.ascent import CHEAP, ascend
from covdsl.optimise.equations import Target, restore, solve
from covdsl.optimise.points import approach, scattered
from covdsl.records import cached_property

_ATTEMPTS = 16  # random starts before a hypothesis is called infeasible
_PADDINGS = 40  # each a quarter as far outside the cone as the last
_MANY = 20  # starts, beside which one that takes a climb of its own is cheap
_WIDEST = 1e4  # times the sample's variance: such directions have no say in a projection
_REWEIGHTINGS, _WIDENINGS = 3, 4  # enough to cross a valley; more would end in one place


def first_start(model: Model, statistics: Statistics, random: Generator) -> Point:
    """Near the sample if possible, or else wherever one is found."""
    rough, sd = statistics.rough, statistics.sd
    # A nudge breaks any symmetry of the data that would lead the climb to a saddle.
    nudge = rough.sigma @ (random.standard_normal(sd.shape) / sd)[..., None]
    target = Moments(rough.mu, rough.sigma + 1e-3 / model.p * nudge * nudge.mT, rough.beta)
    point = approach(model, target, random)
    if any_of(abs(gap := rough.mu - point.moments.mu) > 3 * sd):  # far means widen the matrices
        target = Moments(point.moments.mu, target.sigma + outer(gap), rough.beta)
        point = approach(model, target, random)
    point, met = restore(point, sd)
    if met and _is_definite(point):
        return point
    if met and model.linear and model.dense_cost <= CHEAP:  # the weights may be all that was wrong
        weighted = Target(target, _Weights(statistics, target).whiten)
        everything = np.ones(model.size, bool)
        other, other_met = restore(solve(point, everything, sd, weighted, 0.1, 1), sd)
        if other_met and _is_definite(other):
            return other
    variances = target.sigma * np.eye(model.p)
    simpler, simpler_met = restore(
        approach(model, Moments(target.mu, variances, rough.beta), random), sd
    )
    if simpler_met and _is_definite(simpler):
        return simpler
    if met and (inside := _into_cone(point, statistics)):
        return inside
    points, feasible = _projections(model, statistics, random, _ATTEMPTS)
    for theta in points.theta[feasible & _is_definite(points)]:
        return model.at(theta)
    for theta in points.theta[feasible][: 3 * (not (met and model.linear))]:
        if inside := _into_cone(model.at(theta), statistics):
            return inside
    if met or feasible.any():
        raise Infeasible("it was met only outside the positive definite matrices")
    raise Infeasible(f"it could not be met from {_ATTEMPTS + 2} starts")


def random_starts(first: Point, statistics: Statistics, random: Generator, count: int) -> Array:
    """Up to so many more, widened or drawn back towards the first until positive definite."""
    model = first.model
    point, met = _projections(model, statistics, random, count)
    point = model.at(np.where(point.finite[:, None], point.theta, first.theta))
    theta, valid = point.theta.copy(), met & _is_definite(point)
    for _ in range(_WIDENINGS if model.dense_cost < 10 * CHEAP else 0):
        if len(rows := np.flatnonzero(~valid)):
            point, met = _widened(model.at(theta[rows]), statistics)
            theta[rows], valid[rows] = point.theta, met & _is_definite(point)
    for share in (0.1, 0.2, 0.3, 0.5, 0.5, 0.5, 0.7, 0.7):
        if not len(rows := np.flatnonzero(~valid)):
            break
        point, met = restore(
            model.at(theta[rows] + share * (first.theta - theta[rows])), statistics.sd
        )
        theta[rows], valid[rows] = point.theta, met & _is_definite(point)
    narrow = count >= _MANY and statistics.collinear and _narrow_start(first, statistics, random)
    return np.vstack([theta[valid], narrow.theta]) if narrow else theta[valid]


def _narrow_start(first: Point, statistics: Statistics, random: Generator) -> Point | None:
    """With the names that keep the sample's narrowest direction, and the best anchors for those.

    A projection would rather make a free block singular than move the names far, and a climb
    leaves those names at once unless the rest already suits them.
    """
    model, rough, sd = first.model, statistics.rough, statistics.sd
    mixed = model.loose.any() and not model.loose.all()
    if not mixed or model.constrained or model.linear or model.dense_cost > CHEAP:
        return None
    everything, other = np.ones(model.size, bool), scattered(model, rough, random, 1).of_draw(0)
    which = model.loose | every(first.slopes(everything) == other.slopes(everything))
    wide = Moments(rough.mu, rough.sigma + _WIDEST * _without_narrowest(rough.sigma, sd))
    start = model.at(np.where(model.loose, first.theta, model.read_anchors(rough)))
    theta = solve(start, which, sd, Target(rough, _Weights(statistics, wide).whiten)).theta
    held = Model(model.layout.holding(model.loose, theta), model.outputs)
    point = held.at(theta[~model.loose])
    if not point.finite or not (inside := _into_cone(point, statistics)):
        return None
    theta = theta.copy()
    theta[~model.loose] = ascend(Objective(statistics), held, inside.theta[None], 1e-3).theta[0]
    return model.at(theta)


def _widened(point: Point, statistics: Statistics) -> tuple[Point, Array]:
    """Projected from matrices that cover its own, with the names that give it its shape held."""
    model, (mu, sigma) = point.model, point.moments
    about = statistics.rough.sigma + _widening(statistics, point.moments)
    wider = Moments(mu, _covering(finite(sigma), about, 2.0), point.moments.beta)
    which, whiten = ~model.loose | model.additive_parameters, _Weights(statistics, wider).whiten
    return restore(solve(point, which, statistics.sd, Target(wider, whiten), 0.1, 1), statistics.sd)


def _widening(statistics: Statistics, moments: Moments) -> Array:
    """What the sample's matrices gain when they are taken about these means."""
    gap = statistics.rough.less(moments)
    return finite(outer(gap.mu) if gap.beta is None else statistics.stack.products(gap))


def _is_definite(point: Point) -> Array:
    return every(is_regular(point.moments.sigma))


def _projections(
    model: Model, statistics: Statistics, random: Generator, count: int
) -> tuple[Point, Array]:
    """The sample projected onto the hypothesis from random names, under random weights V.

    Under a poor fit each maximum widens the sample's matrices in some directions and fits the
    others closely, and narrow curved valleys lie between. So V is that of the sample widened in
    random directions or, if it is collinear, in all but its narrowest, and then, as in the
    papers' outer iteration, that of the last projection. Half the time the sample is replaced by
    one with random correlations, and its own variances or their mean.
    """
    rough, sd = statistics.rough, statistics.sd
    k, p = sd.shape
    noise = random.standard_normal((count, k, p, p + 2))
    spread = (
        cholesky(rough.sigma) @ noise[..., :2] * np.exp(random.uniform(-2, 3, (count, k, 1, 2)))
    )
    widened = np.where(
        (random.random((count, 1, 1, 1)) < 0.5) | (not statistics.collinear),
        spread @ spread.mT,
        _without_narrowest(rough.sigma, sd) * np.exp(random.uniform(2, 8, (count, 1, 1, 1))),
    )
    units = np.where(random.random((count, 1, 1)) < 0.7, np.sqrt((sd**2).mean()), sd)
    unrelated = outer(units) * (noise @ noise.mT) / (p + 2)
    others = random.random((count, 1, 1, 1)) < 0.5
    sample = np.where(others, unrelated, rough.sigma)
    weights = np.where(others, unrelated, rough.sigma + widened)
    betas = None if rough.beta is None else np.tile(rough.beta, (count, 1))
    point = scattered(model, rough, random, count)
    if not point.finite.all():  # the sample is outside the domain, as a negative mean is for a log
        means = (abs(rough.mu) + sd) * random.choice([1, 1, 1, -1], (count, k, p))
        anchors = model.read_anchors(Moments(means, weights, betas))
        point = model.at(np.where(point.finite[:, None] | model.loose, point.theta, anchors))
    which = model.loose | (model.dense_cost < 10 * CHEAP)
    target = Moments(np.tile(rough.mu, (count, 1, 1)), sample, betas)
    if not which.all():  # too large to project, so its anchors are read from the weights
        anchors = model.read_anchors(Moments(target.mu, weights, betas))
        point = model.at(np.where(which, point.theta, anchors))
    stops = random.integers(1 - model.loose.any(), _REWEIGHTINGS + 1, count)
    theta = point.theta.copy()
    for iteration in range(stops.max()):
        going = stops > iteration
        point, own, covering = model.at(theta[going]), target.of_draws(going), weights[going]
        if iteration:
            about = own.sigma + _widening(statistics, point.moments)
            own, covering = (
                Moments(own.mu, about, own.beta),
                _covering(finite(point.moments.sigma), about),
            )
        whiten = _Weights(statistics, Moments(rough.mu, covering)).whiten
        theta[going] = solve(
            point, which, sd, Target(own, whiten), 0.1, 1 if model.linear else 2
        ).theta
    return restore(model.at(theta), sd)


def _without_narrowest(cov: Array, sd: Array) -> Array:
    values, vectors = np.linalg.eigh(cov / outer(sd))
    return cov - values[:, :1, None] * outer(sd * vectors[..., 0])


class _Weights(Evaluation):
    def whiten(self, change: Moments) -> Array:
        white = super().whiten(change)
        if change.beta is not None:
            white = side_by_side([white, combined(change.beta, self._beta_root.mT)])
        return white / np.sqrt(self.statistics.total)

    @cached_property
    def _beta_root(self) -> Array:
        return self.statistics.stack.beta_root(finite(self.inverse_root))


def _covering(sigma: Array, data: Array, margin: float = 1.0) -> Array:
    """As far from the data's matrices as sigma is in each direction, but never narrower."""
    inverse = finite(inverse_root(data))
    values, vectors = eigh(inverse @ sigma @ inverse.mT)
    axes = cholesky(data) @ vectors
    return axes * (1 + np.maximum(values - 1, margin * (1 - values)))[..., None, :] @ axes.mT


def _into_cone(point: Point, statistics: Statistics) -> Point | None:
    """Fit Sigma + shift*D, which the likelihood keeps positive definite, while the shift falls."""
    model, rough = point.model, statistics.rough
    sd = np.maximum(statistics.sd, np.sqrt(abs(diagonal(point.moments.sigma))))
    variances, shift = outer(sd) * np.eye(model.p), np.inf
    for _ in range(_PADDINGS):
        if _is_definite(point):
            return point
        needed = -np.linalg.eigvalsh(point.moments.sigma / outer(sd)).min()
        if shift - needed < 1e-6 * shift or not model.size:
            break
        shift = needed + min(shift - needed, 1 + 4 * needed) / 4
        padded = Statistics(statistics.n, rough.mu.copy(), rough.sigma + shift * variances)
        objective = Padded(padded, shift * variances)
        ascent = ascend(objective, model, point.theta[None], 1e-3, rounds=2)
        if not np.isfinite(ascent.value[0]):
            break
        point = model.at(ascent.theta[0])
    return None
