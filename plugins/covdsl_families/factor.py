"""Factor analysis: Sigma = L L' + Psi, with free loadings on r factors and Psi diagonal.

The search keeps the variances at or above zero, or any bound of their own. A maximum with one at
zero (a Heywood case) is climbed further if the hypothesis lets it be negative. There can be several
maxima, most of them Heywood cases, so there are a few starts, and many on signs of more.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from covdsl.plugin import (
    Array,
    Claim,
    Constraint,
    Decline,
    NoMaximum,
    Problem,
    Solution,
    diagonal,
    is_regular,
    outer,
)
from covdsl_families import heywood
from covdsl_families.loadings import Bounds, factors, given_variances, is_triangular, saturated
from covdsl_families.pooling import MatrixFit, claim_matrices
from covdsl_families.uniquenesses import (
    RUNAWAY,
    Maxima,
    climb,
    position,
    spectrum,
    variances,
)

ABOUT = "factor analysis, with variances that are free, bounded below or given"

_FEW, _MANY = 5, 60  # starts
_MOST_WORK = 3e7  # starts times r p^3, which makes fewer of them for large problems
_ROUGH, _FINE = 1e-9, 1e-14  # the gain in LR / n at which a climb takes its last step


def claim(problem: Problem) -> Claim | Decline:
    def recognise(constraint: Constraint) -> MatrixFit | None:
        if r := factors(problem, constraint):
            bounds = Bounds.of(problem, constraint, r)
            return partial(_solve, r, is_triangular(problem, r), problem.tentative, bounds)
        if given := given_variances(problem, constraint):
            return partial(_solve_given, *given, is_triangular(problem, given[0]))
        return None

    why, more = "factor analysis, by Newton's method on the variances", saturated(problem)
    answer = claim_matrices(problem, recognise, "free common factors", why, more)
    if isinstance(answer, Claim):
        # Examples of symmetric(rank = r) can all be nonnegative by chance.
        if any(name.role == "signs" for name in problem.model.names):
            return Decline("needs a common part that is nonnegative definite")
        pools = (list(c.matrices) for c in (*problem.constraints, *more) if c.matrices)
        if not all(is_regular(problem.statistics.cov[pool].sum(axis=0)) for pool in pools):
            return Decline("needs a sample matrix of full rank")
    return answer


def _solve(r: int, triangular: bool, tentative: bool, bounds: Bounds, cov: Array) -> Solution:
    """For one sample, or a batch of them."""
    p, (root, unit) = cov.shape[-1], _whitening(cov)
    scaled = bounds._replace(lower=bounds.lower / unit**2)
    if cov.ndim == 2:
        x, starts, others = _search(root, r, tentative, scaled)
    else:
        maxima = _climbs(root, heywood.first_start(p, r), r, scaled.lower.clip(0))
        x, starts, others = _released(root, maxima, r, scaled).x, 1, []
    psi = np.where(x > position(scaled.lower), variances(x) * unit**2, bounds.lower)
    solution = _solve_given(r, psi, triangular, cov, (root, unit))
    return replace(solution, is_global=False, starts=starts, other_maxima=others)


def _solve_given(
    r: int, psi: Array, triangular: bool, cov: Array, whitening: tuple[Array, Array] | None = None
) -> Solution:
    """The best loadings for these unique variances."""
    p = cov.shape[-1]
    root, unit = whitening or _whitening(cov)
    values, vectors, _ = spectrum(root, position(psi / unit**2), r)
    common = np.linalg.solve(root, vectors[..., :r] * np.sqrt((1 - values[:, None, :r]).clip(0)))
    if triangular:
        common = np.linalg.qr(common.mT)[1].mT
    loadings = (unit[..., None] * common).reshape(*cov.shape[:-1], r)
    unique = np.broadcast_to(psi[..., None] * np.eye(p), root.shape).reshape(cov.shape)
    return Solution(loadings @ loadings.mT + unique, is_global=True, guesses=[loadings, unique])


def _whitening(cov: Array) -> tuple[Array, Array]:
    """The `root` of each matrix in units of its partial standard deviations, and those."""
    if not is_regular(cov := cov.reshape(-1, *cov.shape[-2:])).all():
        raise NoMaximum("the factor solver needs a sample matrix of full rank")
    sd = np.sqrt(diagonal(cov))
    root = np.linalg.inv(np.linalg.cholesky(cov / outer(sd)))
    lengths = np.linalg.norm(root, axis=-2)
    return root / lengths[:, None], sd / lengths


def _search(root: Array, r: int, tentative: bool, bounds: Bounds) -> tuple[Array, int, list[float]]:
    """The best variances, the number of starts, and how much worse the other maxima are."""
    p = root.shape[-1]
    most = 1 if tentative else int(np.clip(_MOST_WORK / (r * p**3), 2, _MANY))
    floor, starts = bounds.lower.clip(0), heywood.first_start(p, r)
    if most > 1:
        starts = np.vstack([starts, heywood.likeliest(root, r, floor)[: min(most, _FEW) - 1]])
    maxima = _climbs(root, starts, r, floor)
    if most > _FEW and heywood.in_doubt(maxima, floor[0]):
        more = heywood.more_starts(root, r, most - _FEW)
        maxima = _climbs(root, np.vstack([maxima.x, more]), r, floor)
        while most == _MANY and len(likelier := heywood.exchanges(root, maxima, r, floor)):
            maxima = _climbs(root, np.vstack([maxima.x, likelier]), r, floor)
    count, order = len(maxima.value), np.argsort(maxima.value)
    distinct = order[np.diff(maxima.value[order], prepend=-np.inf) > heywood.DISTINCT]
    maxima = _released(root, Maxima(*(x[distinct] for x in maxima)), r, bounds)
    best = Maxima(*(x[[maxima.value.argmin()]] for x in maxima))
    if best.x.min() <= RUNAWAY:
        raise NoMaximum(
            f"the likelihood rises as the unique variance of variable {best.x.argmin() + 1} falls"
            " without limit; to bound the variances at zero, add diag(Psi) >= 0"
        )
    if not best.converged.all():
        raise NoMaximum("Newton's method did not converge on the unique variances")
    reached = maxima.converged & (maxima.x > RUNAWAY).all(axis=-1)
    excess = np.sort(maxima.value[reached]) - best.value[0]
    return best.x, count, excess[np.diff(excess, prepend=0) > heywood.DISTINCT].tolist()


def _tolerance(root: Array) -> float:
    """A draw needs only its LR."""
    return _FINE if len(root) == 1 else _ROUGH


def _climbs(root: Array, starts: Array, r: int, floor: Array) -> Maxima:
    """From many starts for one sample, or from one start for many."""
    return climb(root, np.maximum(starts, floor), r, floor, _tolerance(root), far=True)


def _released(root: Array, maxima: Maxima, r: int, bounds: Bounds) -> Maxima:
    """With those at zero climbed further, if they may be."""
    held, variables = np.nonzero((maxima.x <= 0) & (bounds.lower < 0))
    free = variables[np.isinf(bounds.lower[0, variables])]
    if not len(held) or (len(free) and not bounds.may_be_negative(int(free[0]))):
        return maxima
    held, floor = np.unique(held), np.maximum(position(bounds.lower), RUNAWAY)
    own = held if len(root) > 1 else [0]
    further = climb(root[own], maxima.x[held], r, floor[own], _tolerance(root))
    for whole, part in zip(maxima, further, strict=True):
        whole[held] = part
    return maxima
