"""A folded model against the same model taken operation by operation."""

import numpy as np
import pytest

import covdsl
from covdsl.algebra.build import select
from covdsl.algebra.expression import Variable
from covdsl.algebra.functions import exp
from covdsl.constraints.reduction import branches_of
from covdsl.geometry.folding import Affine, folded
from covdsl.geometry.function import Function, Layout
from covdsl.inference.fit import compiled
from covdsl.optimise.points import draw
from reference import random_rows

DATA = covdsl.samples(random_rows(3, [60, 50, 70], 3))
CONSTANTS = {"Z": np.c_[np.ones(3), [0.1, 0.7, 1.3]], "r": [1, 0.5, 0.25]}
MEANS = "mu_i = Z %*% [a_i, b]; "
FOLDED = [
    MEANS + "G ~ symmetric(size = 2); Sigma_i = Z %*% G %*% t(Z) + v*I",
    MEANS + "G ~ psd(size = 2); Sigma_i = Z %*% G %*% t(Z) + exp(v)*I",
    MEANS + "Sigma_i = u^2*(r_i + (1 - r_i)*I) + e^2*I + w*(0.1*3*I) - w*(0.3*I)",
    "mu_i = a_i + b_i*[0, 1, 3]; Sigma_i ~ ar1(rho)",
]


def model_of(spec):
    used = {
        name: value
        for name, value in CONSTANTS.items()
        if f"{name} %*%" in spec or f"{name}_i" in spec
    }
    system, _ = compiled(spec, DATA, "normal", used)
    return next(branches_of(system, system.equations)).model


def is_folded(function):
    return any(isinstance(node.op, Affine) for node in function.program.steps)


@pytest.mark.parametrize("count", [None, 4])
@pytest.mark.parametrize("spec", FOLDED)
def test_values_and_derivatives_are_the_same(spec, count):
    model, random = model_of(spec), np.random.default_rng(0)
    assert is_folded(model.moments)
    theta = draw(model, random, 4).theta[slice(None) if count else 0]
    direction, batch = random.random(theta.shape), theta.shape[:-1]
    weights, which = random.random((*batch, model.moments.size)), np.arange(model.size) % 3 > 0

    def results(function):
        values = function.evaluate(theta)
        yield function(theta)
        for sizes in (False, True):
            yield function.forward(values, direction, sizes)
            yield function.reverse(values, weights, sizes)
        for _ in range(2):  # the second time uses what the first kept
            yield function.slopes(values, batch, which)
        yield function.curvature(theta, weights, direction)

    plain = Function(model.layout, model.outputs.all)
    for ours, theirs in zip(results(model.moments), results(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-13, strict=True)


def test_equal_cells_are_equal_to_the_last_digit():
    model = model_of(FOLDED[0])
    sigma = draw(model, np.random.default_rng(1), 7).moments.sigma
    assert (sigma == sigma[:, :1]).all()


@pytest.mark.parametrize("subject", ["mu1", "mu1[2]"])
def test_a_name_whose_terms_cancel_has_no_dimension(subject):
    plain = covdsl.fit(f"{subject} = 0", DATA)
    cancelled = covdsl.fit(f"{subject} = 0.1*3*w - 0.3*w", DATA)
    assert (cancelled.df, cancelled.loglik) == (plain.df, pytest.approx(plain.loglik))
    assert np.isnan(cancelled.coef()["w"])


def test_a_cell_with_no_value_that_is_left_out_spoils_nothing():
    x = Variable("x", (2,))
    first = np.array([[1.0, 0.0]])
    outputs = [select(1 / x, np.array([0]))]
    for _ in range(5):
        outputs.append(2 * outputs[-1] + first @ x)
    with np.errstate(all="ignore"):
        values = folded(Layout.separate([x]), outputs)(np.array([0.5, 0.0]))
    assert values.tolist() == [2, 4.5, 9.5, 19.5, 39.5, 79.5]


def test_a_slope_that_is_only_rounding_is_not_magnified():
    x = Variable("x", (2,))
    large, small = exp(select(x, np.array(0))), select(x, np.array(1))
    outputs = [0.1 * large + 0.2 * large - 0.3 * large + small, 2 * large]
    function = folded(Layout.separate([x]), outputs)
    assert is_folded(function)
    assert function(np.array([42.0, 1.5]))[0] == 1.5
