"""Inequalities one element at a time, and those that together amount to an equation."""

import numpy as np

from covdsl.arrays import Array, finite, seeded
from covdsl.constraints.equations import Equation
from covdsl.constraints.reduction import Reduction, element_of
from covdsl.geometry.scales import Scales
from covdsl.geometry.tangent import binding_at
from covdsl.linalg import unit_rows
from covdsl.optimise.points import general_points
from covdsl.words import as_index

_OPPOSED = 1e-7  # normals of length 1 whose positive combination is this short cancel


def elements(reduction: Reduction, which: Array) -> list[Equation]:
    """As equations, the inequalities among the bounded model's constraints that are marked."""
    model = reduction.bounded
    marked = model.constraints.parts(which)[len(reduction.equations) :]
    equations = []
    for inequality, part in zip(reduction.inequalities, marked, strict=True):
        if part.all() and inequality.cells is None:
            equations.append(Equation(inequality.left, inequality.right, inequality.statement))
        else:
            equations += [element_of(inequality, i) for i in np.flatnonzero(part).tolist()]
    return equations


def implied_equations(reduction: Reduction) -> list[Equation]:
    """Those such as a <= b <= a, which leave no room: their normals cancel where they bind."""
    model = reduction.bounded
    if (~model.is_equation).sum() < 2 or model.bounds.with_room == len(model.is_equation):
        return []
    if not len(thetas := general_points(model, seeded(), 1)):
        return []
    point = model.at(thetas[0])
    scales = Scales(point, point.moments.sd)
    across = scales.h_span(point, model.is_equation)[1]
    normals = finite(scales.h_slopes(point))
    normals -= normals @ across.T @ across
    which = binding_at(scales) & ~model.is_equation & (np.linalg.norm(normals, axis=1) > _OPPOSED)
    normals = unit_rows(normals[which])[0]
    if len(normals) < 2 or np.linalg.matrix_rank(normals, _OPPOSED) == len(normals):
        return []
    from scipy.optimize import nnls

    system = np.vstack([normals.T, np.ones(len(normals))])
    weights, distance = nnls(system, np.eye(len(system))[-1])
    which[which] = (weights > np.sqrt(_OPPOSED)) & (distance < _OPPOSED)
    return elements(reduction, which)


def binding_names(reduction: Reduction, which: Array) -> list[str]:
    """The marked inequalities as the user wrote them, with the group and elements if need be."""
    marked = reduction.bounded.constraints.parts(which)[len(reduction.equations) :]
    names = []
    for inequality, part in zip(reduction.inequalities, marked, strict=True):
        if part.any():
            cells = np.flatnonzero(part) if inequality.cells is None else inequality.cells[part]
            shape = max(inequality.left.shape, inequality.right.shape, key=np.prod)
            labels = reduction.system.samples.variables if shape == (reduction.model.p,) else None
            at = [
                ",".join(as_index(labels[i]) if labels else str(i + 1) for i in place)
                for place in zip(*np.unravel_index(cells, shape or (1,)), strict=True)
            ]
            names.append(inequality.text + f", at {'; '.join(at)}" * bool(np.prod(shape) > 1))
    return names
