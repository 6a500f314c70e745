"""One choice among parameters that give the same moments.

A scalar whose sign is open is positive. Orthonormal axes are in order of falling variance
under the average fitted matrix, and a column whose sign is open has its largest element positive.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from covdsl.algebra.expression import Variable
from covdsl.arrays import Array, all_of, any_of, axes
from covdsl.geometry.model import Point
from covdsl.optimise.equations import Target, matches, solve

Turn: TypeAlias = Callable[[Array], Array]

_SAME = 1e-10  # standard units by which another choice may change the moments


def conventional(point: Point) -> Point:
    names = [] if point.model.linear else point.model.names
    for name in (name for name in names if name.role == "orthogonal"):
        for turn in (np.asarray, np.transpose):  # the axes may be its columns or its rows
            point = _signed(_sorted(point, name, turn), name, turn)
    scalars = {name for name in names if name.size == 1 and name.role != "factor"}
    for name in names:
        if name not in scalars and (name.role == "factor" or len(name.shape) < 2):
            point = _signed(point, name, np.asarray)
    return _with_positive(point, point.model.layout.has(scalars)) if scalars else point


def _with_positive(point: Point, scalars: Array) -> Point:
    """All are tried together first, since the sign of most is not open."""
    model = point.model
    if not any_of(negative := scalars & ~model.additive_parameters & (point.theta < 0)):
        return point
    signs = 1 - 2 * axes(negative)
    for own in signs[matches(model.at(signs * point.theta), point.moments, _SAME)]:
        if matches(trial := model.at(own * point.theta), point.moments, _SAME):
            point = trial
    return point


def _sorted(point: Point, name: Variable, turn: Turn) -> Point:
    if len(axes := turn(point.value(name))) != point.model.p:
        return point
    variances = (axes.T @ point.moments.sigma.mean(axis=0) @ axes).diagonal()
    return _adopted(point, name, turn(axes[:, np.argsort(-variances)]), adjust=True)


def _signed(point: Point, name: Variable, turn: Turn) -> Point:
    """All the columns at once, or else one at a time."""
    if all_of((value := turn(point.value(name))) >= 0):
        return point
    negative = value[abs(value).argmax(axis=0), np.arange(value.shape[1])] < 0
    adjust = name.role in ("orthogonal", "factor")
    flipped = _adopted(point, name, turn(value * np.where(negative, -1, 1)), adjust)
    for column in np.flatnonzero(negative) if flipped is point and len(negative) > 1 else ():
        signs = np.where(np.arange(len(negative)) == column, -1, 1)
        flipped = _adopted(flipped, name, turn(turn(flipped.value(name)) * signs), adjust=False)
    return flipped


def _adopted(point: Point, name: Variable, value: Array, adjust: bool) -> Point:
    """The point with this value, if it has the same moments when other names may `adjust`."""
    model, layout = point.model, point.model.layout
    if np.array_equal(value, point.value(name)):
        return point
    theta, own = layout.read({name: value})
    trial = model.at(np.where(own, theta, point.theta))
    if adjust:
        trial = solve(trial, model.loose & ~own, point.moments.sd, Target(point.moments), 0.1)
    return trial if matches(trial, point.moments, _SAME) else point
