"""The studentised score test, which allows for any tails.

Take each row's score at the fit, in coordinates where the information of complete data is the
identity: for a complete row of a group of n, with z = Sigma^(-1/2) (x - mu), that is
(z, (z z' - I)/sqrt(2))/sqrt(n). Take out its part along the hypothesis, and against a larger
hypothesis keep only the part along that. Call the results u_1 ... u_N. Then

    T = |sum u_a|^2                           is the usual score statistic,
    m = sum |u_a|^2                           its mean under the hypothesis,
    v = 2 sum over a != b of (u_a . u_b)^2    its variance,

and T d/m is referred to chi-square on d = 2 m^2/v, kept between 1 and df. With missing values the
part along the hypothesis is found from the observed information, which holds under dropout that
depends on earlier values.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc

from covdsl import limits
from covdsl.arrays import Array, ahead, flat, outer, symmetrised
from covdsl.errors import CovdslError
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.model import Point
from covdsl.inference.comparison import Comparison
from covdsl.inference.draws import Sampler
from covdsl.inference.simulation import refitted
from covdsl.likelihood.incomplete import IncompleteLikelihood
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.normal import Evaluation
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.stack import Stack
from covdsl.likelihood.statistics import Statistics
from covdsl.linalg import cholesky, span, unit_rows
from covdsl.optimise.equations import Target, matches, solve
from covdsl.records import record
from covdsl.solvers.plan import Log

_BLOCK = 1_000_000  # elements of the rows' scores that are held at once


class Coordinates:
    """The distinct moments, scaled so that complete data have unit information in each."""

    def __init__(self, here: Evaluation, has_means: bool) -> None:
        self.inverse, self.root = here.inverse_root, cholesky(here.moments.sigma)
        self.n, self.has_means, p = here.statistics.n, has_means, self.root.shape[-1]
        self.i, self.j = np.triu_indices(p)
        self.weight = np.where(self.i == self.j, np.sqrt(0.5), 1.0)
        self.width = len(self.i) + p * has_means  # of one group
        self.beta_unit = np.zeros(0)
        if here.moments.beta is not None:
            self.beta_unit = here.statistics.beta_unit / np.sqrt(self.n.sum())
        self.size = len(self.n) * self.width + len(self.beta_unit)

    def of_group(self, z: Array, products: Array) -> Array:
        """From a whitened vector, and the upper triangle of a whitened matrix."""
        cells = products * self.weight
        return np.concatenate([z, cells], axis=-1) if self.has_means else cells

    def _joined(self, mu: Array, sigma: Array, size: Array, beta: Array | None) -> Array:
        groups = flat(self.of_group(mu, sigma[..., self.i, self.j]) * size[:, None])
        return groups if beta is None else np.concatenate([groups, beta], axis=-1)

    def of_change(self, change: Moments) -> Array:
        mu = (self.inverse @ change.mu[..., None])[..., 0]
        sigma = self.inverse @ change.sigma @ self.inverse.mT
        beta = None if change.beta is None else change.beta / self.beta_unit
        return self._joined(mu, sigma, np.sqrt(self.n), beta)

    def of_gradient(self, gradient: Moments) -> Array:
        mu = (gradient.mu[..., None, :] @ self.root)[..., 0, :]
        sigma = 2 * self.root.mT @ gradient.sigma @ self.root
        beta = None if gradient.beta is None else gradient.beta * self.beta_unit
        return self._joined(mu, sigma, 1 / np.sqrt(self.n), beta)


def _row_scores(
    rows: Stack, moments: Moments, axes: Coordinates, statistics: Statistics
) -> Iterator[tuple[Array, Array]]:
    """Some rows' scores at a time, and the coordinates that they have."""
    shared = np.arange(axes.size - len(axes.beta_unit), axes.size)
    if statistics.patterns is not None or statistics.covariates is not None:
        here = IncompleteLikelihood(
            Statistics(statistics.n, moments.mu[0].copy(), moments.sigma[0].copy(), drawn=rows),
            moments,
        )
    for group, y in enumerate(rows.y):
        places = np.r_[group * axes.width + np.arange(axes.width), shared]
        root, weight = axes.root[:, group], axes.n[group] ** -0.5
        if statistics.patterns is None and statistics.covariates is None:
            centre = (
                moments.mu[:, group, None] if axes.has_means else y.mean(axis=-2, keepdims=True)
            )
            unit = (axes.i == axes.j) * axes.n[group] / y.shape[-2]
            for some in np.array_split(
                y - centre, 1 + y.size * axes.size // y.shape[-1] // (8 * _BLOCK), axis=-2
            ):
                z = some @ axes.inverse[:, group].mT
                yield weight * axes.of_group(z, z[..., axes.i] * z[..., axes.j] - unit), places
            continue
        for some, k in here.precisions[group].by_row():
            a = here.a[group][:, some]
            z, seen = a @ root, root[:, None].mT @ k @ root[:, None]
            scores = weight * axes.of_group(z, (outer(z) - seen)[..., axes.i, axes.j])
            if len(shared):
                x = here.design_of(group, some)[..., a.shape[-1] :]
                scores = np.concatenate(
                    [scores, (a[..., None, :] @ x)[..., 0, :] * axes.beta_unit], -1
                )
            yield scores, places


def _information(here: Evaluation, change: Moments) -> Moments:
    """With missing values the observed, less its terms in the score: that of the natural
    parameters. Those terms have mean zero, but would make the test liberal under heavy tails."""
    if here.statistics.complete:
        return here.information(change)
    whole, score = here.information(change, observed=True), here.score
    precision = here.inverse_root.mT @ here.inverse_root
    in_mu, in_sigma = (precision @ change.mu[..., None])[..., 0], precision @ change.sigma
    mu = (in_sigma @ score.mu[..., None])[..., 0]
    sigma = symmetrised(2 * in_sigma @ score.sigma + outer(in_mu, score.mu))
    return Moments(whole.mu - mu, whole.sigma - sigma, whole.beta)


def studentised(
    point: Point, larger: Point | None, objective: Objective, rows: Stack, df: int
) -> tuple[Array, Array]:
    """T d/m and d, for a batch of fits to a batch of rows."""
    model, here = point.model, objective.at(point.moments)
    axes = Coordinates(here, model.has_means)
    changes = model.split(ahead(DenseTangent(point, here).changes))
    along = response = ahead(axes.of_change(changes))
    if not here.whitening_is_exact:
        response = ahead(axes.of_gradient(_information(here, changes)))
        matrix = response @ along.mT
        response = np.linalg.solve(matrix + 1e-10 * np.eye(model.size), response)
    keep = None
    if larger is not None:
        keep = ahead(axes.of_change(larger.model.split(ahead(DenseTangent(larger, here).changes))))
        if not here.whitening_is_exact:
            keep = unit_rows(keep, zero=1e-8)[0]
            keep = span(keep).orthonormaliser @ keep
    total, lengths, spread, kept = np.zeros(()), [], np.zeros(()), []
    many_rows = here.statistics.n.sum() > (axes.size if keep is None else keep.shape[-2])
    for scores, places in _row_scores(rows, point.moments, axes, objective.statistics):
        u = -(scores @ along[..., places].mT) @ response
        u[..., places] += scores
        u = u if keep is None else u @ keep.mT
        total = total + u.sum(axis=-2)
        lengths.append(np.vecdot(u, u))
        if many_rows:
            spread = spread + u.mT @ u
        else:
            kept.append(u)
    if not many_rows:
        spread = (u := np.concatenate(kept, axis=-2)) @ u.mT
    squares = np.concatenate(lengths, axis=-1)
    mean = squares.sum(axis=-1)
    variance = 2 * (np.vecdot(flat(spread), flat(spread)) - np.vecdot(squares, squares))
    d = np.where(variance > 0, 2 * mean**2 / variance, df).clip(1, df)
    return np.vecdot(total, total) * d / mean, d


def work(pair: Comparison) -> float:
    """Operations in one statistic."""
    fit, model = pair.smaller, pair.smaller.model
    rows, size = fit.statistics.n.sum(), model.distinct_moments
    products = rows * size * (2.0 * model.size + min(rows, size)) + 2 * model.dense_cost
    if not fit.statistics.plain:
        products += rows * model.p**3 * (model.p + 4)
    if pair.larger:
        products += 4 * pair.larger.model.dense_cost + rows * size * pair.larger.model.size
    # A product of matrices runs several times as fast as other arithmetic.
    total = products / 4 + rows * size * (60 if fit.statistics.plain else 600)
    return float(total)


@record
class StudentisedScore:
    """Called, it gives minus the log of the large-sample p-value in normal samples from the fit."""

    pair: Comparison
    sampler: Sampler

    @cached_property
    def observed(self) -> tuple[float, float]:
        pair, fit = self.pair, self.pair.smaller
        if fit.data.rows is None:
            raise CovdslError(f"the studentised test needs raw rows, but {fit.data.why_no_rows}")
        if not pair.is_regular:
            raise CovdslError('the studentised test does not hold on a boundary; use "bootstrap"')
        limits.require(work(pair), limits.WORK, "operations for the studentised test")
        rows = self.sampler.observations
        rows = rows.with_responses([y[None] for y in rows.y])
        point = fit.model.at(fit.point.theta[None])
        larger = pair.meeting and pair.meeting.model.at(pair.meeting.theta[None])
        objective = fit.problem.objective(fit.statistics)
        statistic, d = (float(x[0]) for x in studentised(point, larger, objective, rows, pair.df))
        if not np.isfinite(statistic):
            raise CovdslError(
                'the studentised test cannot be formed for these data; use "bootstrap"'
            )
        return statistic, d

    def __call__(self, draws: int, random: Generator, log: Log) -> Array:
        fit, rows = self.pair.smaller, self.sampler.rows(draws, random)
        batch, values = self.sampler.summarised(rows), np.full(draws, np.nan)
        refits = refitted(fit.branches, batch, log)
        best = np.nan_to_num([branch.loglik for branch in refits], nan=-np.inf).argmax(axis=0)
        size = fit.model.distinct_moments * (fit.statistics.n.sum() + 4 * fit.model.size)
        for i, (result, branch) in enumerate(zip(fit.branches, refits, strict=True)):
            (own,) = np.nonzero((best == i) & np.isfinite(branch.loglik))
            for some in np.array_split(own, 1 + int(len(own) * size // _BLOCK)):
                if len(some):
                    problem = result.plan.problem
                    point = problem.model.at(branch.theta[some])
                    objective = problem.objective(batch[some])
                    found = studentised(
                        point, self._larger(point), objective, rows[some], self.pair.df
                    )
                    values[some] = surprise(*found)
        return values

    def _larger(self, smaller: Point) -> Point | None:
        """The larger hypothesis at the same moments, or else at the data's fit."""
        if (meeting := self.pair.meeting) is None:
            return None
        model, target = meeting.model, smaller.moments
        point = model.at(np.where(model.loose, meeting.theta, model.read_anchors(target)))
        point = solve(point, model.loose, target.sd, Target(target), iterations=12)
        return model.at(np.where(matches(point, target, 1e-4)[:, None], point.theta, meeting.theta))


def surprise(statistic: Array | float, d: Array | float) -> Array:
    """Rises as the p-value falls, also beyond the smallest number."""
    tail = chdtrc(d, statistic)
    return np.where(tail > 1e-300, -np.log(tail), np.maximum(700, np.divide(statistic, 2)))
