"""Where to look for the maxima of a factor model. Most are Heywood cases, with variances at zero.

Variances and `root` are as in `uniquenesses`, for one sample.
"""

from itertools import combinations
from math import comb

import numpy as np

from covdsl.plugin import Array, diagonal, outer, seeded
from covdsl_families.uniquenesses import Maxima, discrepancy

_TRIED = 60  # variables, each at the cost of one set of eigenvalues
DISTINCT = 1e-6  # maxima whose LR / n differ by less are the same
_WIDE = 2.0  # partial variances; a unique variance that is larger shows a gross misfit


def in_doubt(maxima: Maxima, floor: Array) -> bool:
    """On two signs: variances at their floor in the best, or starts that missed it. A variance far
    above its partial variance is enough alone, since no model that fits has one."""
    best = maxima.value.argmin()
    missed = maxima.value > maxima.value[best] + DISTINCT
    signs = (maxima.x[best] <= floor).sum() + missed.sum()
    return bool(signs > 1 or maxima.x[best].max() > _WIDE)


def first_start(p: int, r: int) -> Array:
    """Jöreskog's."""
    return np.full((1, p), 1 - r / (2 * p))


def likeliest(root: Array, r: int, floor: Array) -> Array:
    """The first start with one variance at its floor, in order of likelihood."""
    # Of many variables, only those that the others predict best are tried.
    p, tried = root.shape[-1], np.argsort(-_totals(root))[:_TRIED]
    starts = np.maximum(floor, first_start(p, r) * (1 - np.eye(p)[tried]))
    return starts[np.argsort(discrepancy(root, starts, r))]


def more_starts(root: Array, r: int, most: int) -> Array:
    """With each set of up to r variables all but factors, or random sets if there are too many."""
    p, random, sizes = root.shape[-1], seeded(), range(1, r + 1)
    if sum(comb(p, size) for size in sizes) > most:
        chosen = random.random((most, p)).argsort(axis=1) <= np.arange(most)[:, None] % r
    else:
        sets = (some for size in sizes for some in combinations(range(p), size))
        chosen = np.array([[i in some for i in range(p)] for some in sets])
    # In a poor fit to nearly collinear data, a unique variance can be most of the total.
    scale = _totals(root) ** random.random((len(chosen), 1))
    return np.where(chosen, 0.05, scale * random.uniform(0.5, 1, chosen.shape))


def exchanges(root: Array, maxima: Maxima, r: int, floor: Array) -> Array:
    """Points likelier than the best, with one of its variables at the floor exchanged for another.

    The rest have their variances given those, which is the maximum where r are at zero.
    """
    p, held = root.shape[-1], maxima.x[maxima.value.argmin()] <= floor[0]
    out, into = (np.eye(p, dtype=bool)[i] for i in np.nonzero(outer(held, ~held)))
    rest = ~held & ~into | out
    precisions = np.where(outer(rest), root[0].T @ root[0], np.eye(p))
    starts = np.maximum(floor, rest * diagonal(np.linalg.inv(precisions)))
    return starts[discrepancy(root, starts, r) < maxima.value.min() - DISTINCT]


def _totals(root: Array) -> Array:
    """The variables' variances, in units of their partial variances."""
    return diagonal(np.linalg.inv(root[0].T @ root[0]))
