"""The chi-bar-square distribution, of LR where inequalities bind (Kudo 1963; Shapiro 1988).

It is a mixture of chi-squares. A weight is the chance that so many inequalities bind when a normal
vector is projected onto their cone. For each set of them, that is the chance that its multipliers
are positive times the chance that the others then hold, and both are orthant probabilities.
"""

from itertools import product

import numpy as np
from scipy.special import chdtrc

from covdsl.arrays import Array, diagonal, outer, seeded
from covdsl.linalg import is_regular
from covdsl.optimise.tolerances import GAIN
from covdsl.optimise.update import multipliers

_EXACT = 7  # inequalities; an orthant of more takes a triple integral
_NODES = 24  # of Gauss and Legendre's rule, for about six digits
_REPEATED = 1e-9  # an eigenvalue of their correlations that is only rounding
_WORK = 2e8  # operations in the projections that estimate the weights otherwise


def mixture_tail(statistic: float, weights: Array, df: Array) -> float:
    if statistic <= GAIN and (df == 0).any():
        return 1.0
    return float(weights[df > 0] @ chdtrc(df[df > 0], statistic))


def binding_counts(covariance: Array) -> Array:
    """The chances that 0, 1, ... of the inequalities bind, given the covariance of their sides."""
    m, cor = len(covariance), _correlation(covariance)
    if m > _EXACT or (m and not is_regular(cor)):
        return _by_simulation(cor)
    weights = np.zeros(m + 1)
    for inside in np.array(list(product([False, True], repeat=m)), bool):
        across, inverse = cor[~inside][:, inside], np.linalg.inv(cor[inside][:, inside])
        rest = cor[~inside][:, ~inside] - across @ inverse @ across.T
        weights[inside.sum()] += orthant(_correlation(inverse)) * orthant(_correlation(rest))
    return weights


def _correlation(covariance: Array) -> Array:
    return covariance / outer(np.sqrt(diagonal(covariance)))


def orthant(cor: Array) -> Array:
    """The chance that normal variables with these correlations are all positive.

    By Plackett's identity, its derivative in one correlation is a bivariate density at zero times
    the orthant of the others given those two. That is integrated along t*cor, from independence.
    """
    m = cor.shape[-1]
    j, i = np.tri(m, k=-1, dtype=bool).nonzero()
    if m <= 3:
        return 2.0**-m + np.arcsin(cor[..., i, j].clip(-1, 1)).sum(axis=-1) / (2 ** (m - 1) * np.pi)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    t = 1 - ((1 - nodes) / 2) ** 2  # dense near 1, where a high correlation makes a peak
    weights = weights * (1 - nodes) / 2
    path = np.eye(m) + t[:, None, None] * (cor - np.eye(m))[..., None, :, :]
    total = np.full(cor.shape[:-2], 2.0**-m)
    for pair in zip(i, j, strict=True):
        both = (np.arange(m)[:, None] == pair).any(axis=1)
        across = path[..., ~both, :][..., both]
        given = path[..., ~both, :][..., ~both] - across @ np.linalg.solve(
            path[..., both, :][..., both], across.mT
        )
        rho = cor[..., pair[0], pair[1], None]
        density = rho / (2 * np.pi * np.sqrt(1 - (t * rho) ** 2))
        total += (density * orthant(_correlation(given))) @ weights
    return total


def _by_simulation(cor: Array) -> Array:
    m = len(cor)
    values, vectors = np.linalg.eigh(cor)
    draws = int(np.clip(_WORK / m**3, 500, 50_000))
    sides = seeded().standard_normal((draws, m)) @ (vectors * np.sqrt(values.clip(0))).T
    counts = []
    for some in np.array_split(np.vstack([sides, -sides]), 1 + draws * m * m // 1_000_000):
        binding = multipliers(np.broadcast_to(cor, (len(some), m, m)), some, np.zeros(m, bool)) > 0
        if values[0] > _REPEATED:
            counts.append(binding.sum(axis=-1))
        else:  # inequalities that repeat others add no degree of freedom
            counts.append(np.linalg.matrix_rank(cor * outer(binding), _REPEATED, hermitian=True))
    return np.bincount(np.concatenate(counts), minlength=m + 1) / (2 * draws)
