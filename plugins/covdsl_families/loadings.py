"""Recognising a factor model, and the bounds that it puts on the unique variances."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from covdsl.plugin import (
    Array,
    Constraint,
    General,
    Model,
    Moments,
    Problem,
    diagonal,
    seeded,
)
from covdsl_families.pooling import is_shared, is_zero, standardised, triangle

_RANK = 1e-7  # an eigenvalue of an example's common part is zero below this


class Bounds(NamedTuple):
    """Each variance's own lower bound or minus infinity, and whether one may then be negative."""

    lower: Array
    may_be_negative: Callable[[int], bool]

    @classmethod
    def of(cls, problem: Problem, constraint: Constraint, r: int) -> "Bounds":
        lower = _lower_bounds(problem.model, constraint.groups[0])
        return cls(lower, cache(partial(_reaches_negative, problem, constraint, r)))


def factors(problem: Problem, constraint: Constraint) -> int:
    """How many it has, or 0 if it is no factor model with free loadings."""
    p, dimension = problem.p, constraint.dimension or 0
    r = next((r for r in range(1, p) if dimension == p * (r + 1) - triangle(r - 1)), 0)
    if not r or dimension > triangle(p):
        return 0
    if _unique_variances(problem.model, constraint.groups[0], r) is not None:
        return r * (dimension == triangle(p) or is_shared(constraint, dimension, lambda _: True))
    return r * (p > 2 * r and is_shared(constraint, dimension, partial(_has_factors, r)))


def given_variances(problem: Problem, constraint: Constraint) -> tuple[int, Array] | None:
    """The number of factors and the unique variances, if only the loadings are free."""
    p, dimension = problem.p, constraint.dimension or 0
    if not (r := next((r for r in range(1, p) if dimension == p * r - triangle(r - 1)), 0)):
        return None
    if any(name.stored != (p, r) for name in problem.model.names):  # one could turn their sign
        return None
    if (psi := _unique_variances(problem.model, constraint.groups[0], r)) is None or psi.min() <= 0:
        return None
    fixed = is_shared(constraint, dimension, lambda sigma: _has_rank(sigma - np.diag(psi), r))
    return (r, psi) if fixed else None


def is_triangular(problem: Problem, r: int) -> bool:
    """Whether the loadings are declared with zeros that fix their rotation."""
    return any(v.count < v.size for v in problem.model.names if v.stored == (problem.p, r))


def saturated(problem: Problem) -> list[Constraint]:
    """A model with no degrees of freedom is no constraint, yet a sample can lie beyond it."""
    if problem.k > 1 or problem.model.linear or any(c.matrices for c in problem.constraints):
        return []
    return [General((0,), matrices=(0,), dimension=triangle(problem.p))]


def _unique_variances(model: Model, group: int, r: int) -> Array | None:
    """At a random point, if its free p x r matrices add one of rank r to a diagonal one."""
    loadings = model.layout.has(name for name in model.names if name.stored == (model.p, r))
    if not loadings.any():
        return None
    theta = seeded().standard_normal(model.size)
    whole, psi = model.at(np.array([theta, theta * ~loadings])).moments.sigma[:, group]
    if not np.isfinite([whole, psi]).all() or not is_zero(psi - np.diag(diagonal(psi))):
        return None
    return diagonal(psi) if _has_rank(whole - psi, r) else None


def _has_factors(r: int, sigma: Array) -> bool:
    """However it is spelt. With p > 2r, a minor of size r + 1 can hold just one diagonal cell."""
    cor, i = standardised(sigma), np.arange(p := len(sigma))[:, None]
    rows, columns = (i + 1 + np.arange(r)) % p, (i + 1 + r + np.arange(r)) % p
    try:
        weights = np.linalg.solve(cor[rows[..., None], columns[:, None]], cor[i, rows, None])
    except np.linalg.LinAlgError:  # free loadings leave no minor singular
        return False
    psi = 1 - np.vecdot(cor[i, columns], weights[..., 0])
    return bool(np.isfinite(psi).all()) and _has_rank(cor - np.diag(psi), r)


def _has_rank(common: Array, r: int) -> bool:
    values = np.linalg.eigvalsh(common)
    return bool(abs(values[:-r]).max() < _RANK < values[-r])


def _lower_bounds(model: Model, group: int) -> Array:
    """What is left of each variance that only bounded names add to, with those at their bounds."""
    if not model.has_inequalities:
        return np.full(model.p, -np.inf)
    bounded = model.additive_parameters & np.isfinite(model.bounds.lower)
    least = model.at(np.where(bounded, model.bounds.lower, 0.0))
    rise, other = diagonal(least.forward(1.0 * np.array([bounded, ~bounded])).sigma[:, group])
    return np.where((rise > 0) & (other == 0), diagonal(least.moments.sigma[group]), -np.inf)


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
