"""Factor analysis: Sigma = L L' + Psi, with free loadings on r factors and Psi diagonal.

The search keeps the variances at or above zero. A maximum with one at zero (a Heywood case) is
climbed further if the hypothesis lets it be negative. There can be several maxima, most of them
Heywood cases, so there are a few starts, and many if those show any sign of it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from covdsl.plugin import (
    Array,
    Claim,
    Constraint,
    Decline,
    Moments,
    NoMaximum,
    Problem,
    Solution,
    diagonal,
    is_regular,
    outer,
)
from covdsl_families.pooling import MatrixFit, claim_matrices, is_shared, standardised, triangle
from covdsl_families.uniquenesses import RUNAWAY, Maxima, climb, spectrum, variances

ABOUT = "factor analysis, with variances that are free or bounded at zero"

_FEW, _MANY = 4, 60  # starts
_MOST_WORK = 3e7  # starts times r p^3, which makes fewer of them for large problems
_ROUGH, _FINE = 1e-9, 1e-14  # the gain in LR / n at which a climb takes its last step
_DISTINCT = 1e-6  # maxima whose LR / n differ by less are the same
_RANK = 1e-7  # an eigenvalue of an example's common part is zero below this

MayBeNegative: TypeAlias = Callable[[int], bool]


def claim(problem: Problem) -> Claim | Decline:
    why = "factor analysis, by Newton's method on the variances"
    answer = claim_matrices(problem, partial(_recognise, problem), "free common factors", why)
    if isinstance(answer, Claim):
        # Examples of symmetric(rank = r) can all be nonnegative by chance.
        if any(name.role == "signs" for name in problem.model.names):
            return Decline("needs a common part that is nonnegative definite")
        pools = (list(c.matrices) for c in problem.constraints if c.matrices)
        if not all(is_regular(problem.statistics.cov[pool].sum(axis=0)) for pool in pools):
            return Decline("needs a sample matrix of full rank")
    return answer


def _recognise(problem: Problem, constraint: Constraint) -> MatrixFit | None:
    p = problem.p
    for r in range(1, p):
        dimension = p * (r + 1) - triangle(r - 1)
        if constraint.dimension == dimension < triangle(p) and is_shared(
            constraint, dimension, partial(_has_factors, r)
        ):
            may_be_negative = cache(partial(_reaches_negative, problem, constraint, r))
            return partial(_solve, r, problem.tentative, may_be_negative)
    return None


def _has_factors(r: int, sigma: Array) -> bool:
    if not is_regular(cor := standardised(sigma)):
        return False
    for psi in _candidates(r, cor):
        values = np.linalg.eigvalsh(cor - np.diag(psi))
        if abs(values[:-r]).max() < _RANK < values[-r]:
            return True
    return False


def _candidates(r: int, cor: Array) -> Iterator[Array]:
    """Variances that would leave a matrix of rank r, if any do."""
    if (p := len(cor)) > 2 * r:  # then a minor of size r + 1 can hold just one diagonal cell
        i = np.arange(p)[:, None]
        rows, columns = (i + 1 + np.arange(r)) % p, (i + 1 + r + np.arange(r)) % p
        with suppress(np.linalg.LinAlgError):  # free loadings leave no minor singular
            weights = np.linalg.solve(cor[rows[..., None], columns[:, None]], cor[i, rows, None])
            yield 1 - np.vecdot(cor[i, columns], weights[..., 0])
        return
    root, unit = _whitening(cor[None])
    for starts in np.split(_starts(p, r, _MANY), [1, _FEW]):
        maxima = _climbs(root, starts, r, _FINE)
        yield maxima.x[maxima.value.argmin()] * unit[0] ** 2


def _reaches_negative(problem: Problem, constraint: Constraint, r: int, variable: int) -> bool:
    """Whether the hypothesis has a point at which this variable's variance is below zero."""
    k, p = problem.k, problem.p
    mu, sigma = np.zeros((k, p)), np.tile(np.eye(p), (k, 1, 1))
    loadings = np.random.default_rng(0).standard_normal((p, r))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    for other in problem.constraints:
        if other.means:
            mu[list(other.groups)] = other.examples()[0].mu
        elif other is not constraint:
            sigma[list(other.groups)] = other.examples()[0].sigma
    psi = np.diag(1.0 * (np.arange(p) != variable))
    psi[variable, variable] = -0.5 / np.linalg.inv(loadings @ loadings.T + psi)[variable, variable]
    sigma[list(constraint.groups)] = loadings @ loadings.T + psi
    return problem.reaches(Moments(mu, sigma), [loadings, psi])


def _solve(r: int, tentative: bool, may_be_negative: MayBeNegative, cov: Array) -> Solution:
    """For one sample, or a batch of them."""
    if not is_regular(cov).all():
        raise NoMaximum("the factor solver needs a sample matrix of full rank")
    p = cov.shape[-1]
    root, unit = _whitening(cov.reshape(-1, p, p))
    if cov.ndim == 2:
        x, starts, others = _search(root, r, tentative, may_be_negative)
    else:
        maxima = _climbs(root, _starts(p, r, 1), r)
        x, starts, others = _released(root, maxima, r, may_be_negative)[0].x, 1, []
    values, vectors, _ = spectrum(root, x, r)
    common = vectors[..., :r] * np.sqrt((1 - values[:, None, :r]).clip(0))
    loadings = (unit[..., None] * np.linalg.solve(root, common)).reshape(*cov.shape[:-1], r)
    psi = ((variances(x) * unit**2)[..., None] * np.eye(p)).reshape(cov.shape)
    sigma = loadings @ loadings.mT + psi
    return Solution(sigma, starts=starts, other_maxima=others, guesses=[loadings, psi])


def _whitening(cov: Array) -> tuple[Array, Array]:
    """The `root` of each matrix in units of its partial standard deviations, and those."""
    sd = np.sqrt(diagonal(cov))
    root = np.linalg.inv(np.linalg.cholesky(cov / outer(sd)))
    lengths = np.linalg.norm(root, axis=-2)
    return root / lengths[:, None], sd / lengths


def _search(
    root: Array, r: int, tentative: bool, may_be_negative: MayBeNegative
) -> tuple[Array, int, list[float]]:
    """The best variances, the number of starts, and how much worse the other maxima are."""
    p = root.shape[-1]
    starts = _starts(p, r, 1 if tentative else int(np.clip(_MOST_WORK / (r * p**3), 2, _MANY)))
    maxima = _climbs(root, starts[:_FEW], r)
    if len(starts) > _FEW and _in_doubt(maxima):
        more = _climbs(root, starts[_FEW:], r)
        maxima = Maxima(*map(np.concatenate, zip(maxima, more, strict=True)))
    count, order = len(maxima.value), np.argsort(maxima.value)
    distinct = order[np.diff(maxima.value[order], prepend=-np.inf) > _DISTINCT]
    maxima, floor = _released(root, Maxima(*(x[distinct] for x in maxima)), r, may_be_negative)
    best = climb(root, maxima.x[[maxima.value.argmin()]], r, floor, _FINE)
    if best.x.min() <= RUNAWAY:
        raise NoMaximum(
            f"the likelihood rises as the unique variance of variable {best.x.argmin() + 1} falls"
            " without limit; to bound the variances at zero, add diag(Psi) >= 0"
        )
    if not best.converged.all():
        raise NoMaximum("Newton's method did not converge on the unique variances")
    reached = maxima.converged & (maxima.x > RUNAWAY).all(axis=-1)
    excess = np.sort(maxima.value[reached]) - best.value[0]
    return best.x, count, excess[np.diff(excess, prepend=0) > _DISTINCT].tolist()


def _in_doubt(maxima: Maxima) -> bool:
    """Whether the best is a Heywood case, or was missed by more than one start."""
    best = maxima.value.argmin()
    missed = maxima.value > maxima.value[best] + _DISTINCT
    return bool(maxima.x[best].min() <= 0 or missed.sum() > 1)


def _starts(p: int, r: int, count: int) -> Array:
    """Jöreskog's, then random ones in which up to r variables are each all but a factor."""
    random = np.random.default_rng(0)
    starts = random.uniform(0.5, 1, (count, p))
    places = random.random((count, p)).argsort(axis=1)
    starts[places <= np.arange(count)[:, None] % r] = 0.05
    starts[0] = 1 - r / (2 * p)
    return starts


def _climbs(root: Array, starts: Array, r: int, tolerance: float = _ROUGH) -> Maxima:
    """From many starts for one sample, or from one start for many."""
    starts = np.broadcast_to(starts, (max(len(root), len(starts)), root.shape[-1]))
    return climb(root, starts, r, 0.0, tolerance, far=True)


def _released(
    root: Array, maxima: Maxima, r: int, may_be_negative: MayBeNegative
) -> tuple[Maxima, float]:
    """With those at zero climbed further, if they may be; and the floor of the variances."""
    held, variables = np.nonzero(maxima.x <= 0)
    if not len(held) or not may_be_negative(int(variables[0])):
        return maxima, 0.0
    held = np.unique(held)
    further = climb(root if len(root) == 1 else root[held], maxima.x[held], r, RUNAWAY, _ROUGH)
    for whole, part in zip(maxima, further, strict=True):
        whole[held] = part
    return maxima, RUNAWAY
