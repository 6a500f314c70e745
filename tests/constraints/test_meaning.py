"""What hypotheses mean: their fit and df do not depend on how they are written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import covdsl
from covdsl import fit
from reference import lr, random_cov

_RANDOM = np.random.default_rng(3)
_ROWS = _RANDOM.multivariate_normal([3, 3, 3], np.eye(3) + 0.5, (2, 80))
PAIR = covdsl.samples({"control": _ROWS[0], "dose 2": _ROWS[1]}, variables=["a", "b", "c"])
ONE = covdsl.moments(n=90, cov=random_cov(_RANDOM, 4), mean=[1, 2, 3, 4])

EQUATIONS = [
    ("Sigma2", "c*Sigma1"),
    ("mu2", "sqrt(c)*mu1"),
    ("mu1", "mu2"),
    ("cor(Sigma1)", "cor(Sigma2)"),
    ("Sigma1[1, 2]", "Sigma1[2, 3]"),
    ("tr(Sigma1)", "4"),
    ("det(Sigma1)", "det(Sigma2)"),
    ("inv(Sigma2)[1, 3]", "0"),
    ("mu1[1]*mu1[2]", "mu2[3]^2"),
]
SPELLINGS = ["{1} = {0}", "{0} - ({1}) = 0", "3*({0}) = 3*({1})", "{0} + 1 = {1} + 1"]
SPELLINGS += ["{0} = {1}; {1} = {0}", "{0} = {1} = {0}", "-({0}) = -({1}); {0} = {1}"]


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(EQUATIONS), min_size=1, max_size=3, unique=True),
    st.lists(st.sampled_from(SPELLINGS), min_size=3, max_size=3),
)
def test_respelling_or_repeating_changes_neither_fit_nor_df(equations, spellings):
    plain = fit("; ".join("{} = {}".format(*sides) for sides in equations), PAIR)
    respelt = [form.format(*sides) for form, sides in zip(spellings, equations, strict=False)]
    other = fit("; ".join(reversed(respelt)), PAIR)
    assert other.df == plain.df
    assert other.loglik == pytest.approx(plain.loglik, abs=1e-7)
    np.testing.assert_allclose(other.sigma, plain.sigma, atol=1e-5)


@pytest.mark.parametrize(
    ("sample", "plain", "other"),
    [
        (PAIR, "mu1 = mu2", "μ1 = mu_2"),
        (PAIR, "mu2 = 3", "mu$`dose 2` = [3, 3, 3]"),
        (PAIR, "Sigma1[1, 2:3] = 0", 'Sigma$control["a", ["b", "c"]] = 0'),
        (PAIR, "Sigma2 = sigma2*Sigma1", "Sigma2 = t*t(Sigma1)"),
        (PAIR, "cor(Sigma1) = cor(Sigma2)", "cor(Sigma_i) = R; R ~ correlation"),
        (PAIR, "mu1 = mu2", "mu_i = m; m ~ vector"),
        (PAIR, "mu2 = mu1 + [d, 2*d, e]", "(mu2 - mu1)[-3] = ([1, 2, 5]*d)[-3]"),
        (PAIR, "Sigma2[1, ] = c*Sigma1[1, ] + 1", "(Sigma2 - c*Sigma1 - 1)[, 1] = 0"),
        (PAIR, "mu1[2] = 2", "(mu1 + mu2 - mu2 + [1, 2, 3])[2] = 4"),
        (ONE, "Sigma ~ toeplitz", "Sigma[1:3, 1:3] = Sigma[2:4, 2:4]"),
        (ONE, "Sigma ~ circular", "Sigma = Sigma[[2, 3, 4, 1], [2, 3, 4, 1]]"),
        (ONE, "Sigma ~ banded(2)", "Sigma[4, 1] = 0"),
        (ONE, "Sigma ~ ar1", "Sigma ~ toeplitz; inv(Sigma) ~ banded(1)"),
        (
            ONE,
            "Sigma = I %x% A; A ~ symmetric(size = 2)",
            "Sigma ~ block_compound(2); Sigma[1:2, 3:4] = 0",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_two_ways_to_say_one_thing(sample, plain, other):
    first, second = fit(plain, sample), fit(other, sample)
    assert (first.df, lr(first)) == (second.df, pytest.approx(lr(second), abs=1e-7))


def test_constants_and_their_elements_by_group():
    by_group = fit("Sigma_i = c_i*Sigma", PAIR, constants={"c": [1, 2]})
    assert lr(by_group) == pytest.approx(lr(fit("Sigma2 = 2*Sigma1", PAIR)))
    text = str(covdsl.hypothesis("Sigma1 = v*S + G; G ~ psd(rank = 1)", {"S": np.eye(3)}))
    assert text.endswith("# constants: S (3 x 3 matrix)\n# free: v (scalar), G (p x p psd)")


def test_a_hypothesis_that_restricts_nothing_has_no_p_value():
    test = fit("Sigma1[1, 2] = c*Sigma1[1, 1]", PAIR).lrtest()
    assert (test.df, test.statistic) == (0, pytest.approx(0, abs=1e-9))
    assert np.isnan(test.pvalue)


def test_what_is_not_identified_is_never_a_number():
    result = fit("Sigma2 = a*b*Sigma1; product := a*b", PAIR)
    c = fit("Sigma2 = c*Sigma1", PAIR).coef()["c"]
    assert result.coef() == pytest.approx({"a": np.nan, "b": np.nan, "product": c}, nan_ok=True)
    assert (result.df, str(result.summary()).count("not identified")) == (5, 2)


def test_a_factor_in_the_inverse_is_a_factor_in_the_matrix():
    loadings = np.array([0.9, 0.8, 0.7, 0.6, 0.5])
    cov = np.outer(loadings, loadings) + np.eye(5) / 2
    rows = np.random.default_rng(0).multivariate_normal([9] * 5, cov, 90)
    names, sample = "l ~ vector; D ~ diagonal; ", covdsl.samples(rows)
    inverse = fit(names + "inv(Sigma) = D - l %*% t(l)", sample)
    assert lr(inverse) == pytest.approx(lr(fit(names + "Sigma = D + l %*% t(l)", sample)))


@pytest.mark.parametrize(
    "spec",
    [
        "v ~ vector; Psi ~ diagonal; Sigma = phi*v %*% t(v) + Psi; v[1] = 1",
        "Sigma[1, 1] = 1/w; Sigma[2, 2] = 1/w",
        "v ~ vector; diag(Sigma) = exp(v); v[1] = v[2]",
    ],
)
def test_names_find_their_units(spec):
    random = np.random.default_rng(2)
    rows = 0.8 * random.normal(size=(300, 1)) + 0.6 * random.normal(size=(300, 4))
    plain, large = (fit(spec, covdsl.samples(x)) for x in (rows, 1e4 * rows + 1e6))
    assert (large.df, lr(large), large.warnings) == (plain.df, pytest.approx(lr(plain)), [])


@pytest.mark.parametrize("product", ["B %*% diag(l) %*% t(B)", "t(B) %*% diag(l) %*% B"])
def test_axes_are_in_order_of_falling_variance(product):
    result = fit(f"B ~ orthogonal; l ~ vector; Sigma = {product}", ONE)
    assert result.coef("l") == pytest.approx(np.linalg.eigvalsh(result.sigma[0])[::-1])


@pytest.mark.parametrize("zeros", ["K * Sigma = 0", "Sigma * (-2*K) = 0"])
def test_a_mask_of_numbers_sets_cells_to_zero(zeros):
    sample, mask = ONE, {"K": 1 - np.kron(np.eye(2), np.ones((2, 2)))}
    masked = covdsl.fit(zeros, sample, constants=mask)
    blocks = covdsl.fit("Sigma[1:2, 3:4] = 0", sample)
    assert (masked.df, masked.loglik) == (4, pytest.approx(blocks.loglik))
    assert "0 equations" in str(covdsl.explain(zeros, sample, constants=mask))


def test_a_parameter_that_many_groups_share_is_drawn_at_its_full_size():
    sample = covdsl.samples(list(_RANDOM.normal(size=(30, 20, 5))))
    (constraint,) = fit("cor(Sigma_i) = cor(Sigma1)", sample).maximum.problem.constraints
    assert type(constraint).__name__ == "General"
    assert abs(constraint.examples()[0].sigma).min() > 0.01
