"""Exact derivatives against central differences."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import covdsl
from covdsl.algebra.expression import variables
from covdsl.arrays import cell_products, distinct_cells, flat, symmetrised
from covdsl.geometry.function import Function, Layout
from covdsl.geometry.model import Model
from covdsl.inference.fit import compiled
from covdsl.likelihood.moments import Moments
from covdsl.likelihood.objectives import Objective
from covdsl.likelihood.statistics import Statistics
from covdsl.optimise.points import draw
from reference import random_rows
from specs import expressions

ROWS = random_rows(1, [40, 50], 3)
STEP = 1e-6


def difference(function, theta, direction):
    return (function(theta + STEP * direction) - function(theta - STEP * direction)) / (2 * STEP)


def assert_close(exact, approximate, size):
    assert abs(exact - approximate).max() <= 1e-6 * (1 + abs(exact).max() + abs(size).max())


@settings(max_examples=150)
@given(expressions)
def test_first_and_second_derivatives_of_any_expression(text):
    system, _ = compiled(f"x := {text}", covdsl.samples(ROWS), "normal", None)
    output, random = system.quantities["x"], np.random.default_rng(0)
    layout = Layout.separate(variables(*system.mu, *system.sigma, output))
    theta = draw(Model(layout, system.outputs), random, 1).theta[0]
    f = Function(layout, [output])
    direction, weights = random.normal(size=layout.size), random.normal(size=f.size)

    def value(at):
        return f.joined(f.evaluate(at), at)

    def gradient(at):
        return f.reverse(f.evaluate(at), weights)

    with np.errstate(all="ignore"):  # differences say nothing of a power of a determinant
        assume(abs(value(theta)).max() < 1e30)
    slope = difference(value, theta, direction)
    assert_close(f.forward(f.evaluate(theta), direction), slope, value(theta))
    assert_close(gradient(theta) @ direction, weights @ slope, value(theta))
    bend = difference(gradient, theta, direction)
    assert_close(f.curvature(theta, weights, direction) + 0 * bend, bend, gradient(theta))


def test_score_and_information_with_missing_values():
    random = np.random.default_rng(0)
    gappy = [np.where(random.random(x.shape) < 0.2, np.nan, x) for x in ROWS]
    for rows in (ROWS, [x[~np.isnan(x).all(axis=1)] for x in gappy]):
        statistics = Statistics.of(covdsl.samples(rows), "normal")
        noise = random.normal(size=(2, 3, 3))
        change = Moments(random.normal(size=(2, 3)), noise + noise.mT)

        def at(t, statistics=statistics, change=change):
            mu, sigma = statistics.mean + 0.3, statistics.cov + np.eye(3)
            return Objective(statistics).at(Moments(mu + t * change.mu, sigma + t * change.sigma))

        slope = difference(lambda t, at=at: at(t).value, 0, 1)
        assert_close(at(0).score.flat() @ change.flat(), slope, at(0).value / 100)
        bend = difference(lambda t, at=at: at(t).score.flat(), 0, 1)
        assert_close(at(0).information(change, observed=True).flat(), -bend, np.zeros(1))


@pytest.mark.parametrize("observed", [False, True])
def test_the_information_of_reml_is_the_same_for_one_change_as_among_many(observed):
    """One goes by the rows, and many by the whole matrix."""
    random = np.random.default_rng(0)
    rows = np.where(random.random((2, 30, 7)) < 0.1, np.nan, random.normal(size=(2, 30, 7)))
    spec = "mu_i = a_i + b*(1:7); Sigma_i ~ ar1"
    here = covdsl.fit(spec, covdsl.samples(list(rows)), likelihood="reml").maximum.here
    sigma = random.normal(size=(9, 2, 7, 7))
    changes = Moments(random.normal(size=(9, 2, 7)), sigma + sigma.mT)
    one = here.information(changes.of_draws(0), observed).flat()
    assert one == pytest.approx(here.information(changes, observed).flat()[0])


def test_the_halves_of_large_matrices_give_the_products_of_the_whole():
    a, b = symmetrised(np.random.default_rng(0).normal(size=(2, 3, 5, 14, 14)))
    assert cell_products(a, b) == pytest.approx(flat(a).mT @ flat(b))
    assert np.vecdot(*map(distinct_cells, (a, b)))[..., 0] == pytest.approx((a * b).sum((-1, -2)))
