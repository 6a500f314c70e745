"""The solvers of covdsl_families, against R 4 and against the general solver."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import covdsl
from covdsl.plugin import Decline, NoMaximum
from covdsl.testing import check_solver, random_samples
from reference import data, lr, random_rows

MARKS = data("marks")
CYCLE = "inv(Sigma)[1, 3:4] = 0; inv(Sigma)[2, 4:5] = 0; inv(Sigma)[3, 5] = 0"
KRONECKER = "A ~ symmetric(size = 2); B ~ symmetric(size = 3); Sigma = A %x% B"
HUYNH_FELDT = "a ~ vector; Sigma = v*I + a %*% t([1, 1, 1, 1, 1]) + [1, 1, 1, 1, 1] %*% t(a)"
FREE = "L ~ matrix(ncol = {}); Psi ~ diagonal; Sigma = L %*% t(L) + Psi"
BOUNDED = "L ~ matrix(ncol = {}); s ~ vector; Sigma = L %*% t(L) + diag(s^2)"


def correlations(n, columns, sd=1):
    p = round((1 + np.sqrt(1 + 8 * len(columns))) / 2)
    upper = np.zeros((p, p))
    upper[np.triu_indices(p, 1)] = columns
    return covdsl.moments(n=n, cov=sd**2 * (upper + upper.T + np.eye(p)))


# Of R's swiss, to three places.
SWISS = correlations(47, sd=2, columns=[
    0.353, -0.646, -0.664, 0.464, 0.417, -0.687, -0.64, 0.401, -0.061, 0.698, -0.573, -0.114,
    -0.154, -0.099, 0.175,
])  # fmt: skip


def solved(solver, spec, sample, **options):
    fit = covdsl.fit(spec, sample, **options)
    assert fit.solver == solver
    return fit


def with_factors(k, p, r):
    def draw(seed):
        random = np.random.default_rng(seed)
        loadings = np.linalg.qr(random.normal(size=(p, r)))[0].T * 2
        return covdsl.samples(
            [random.normal(size=(900, r + p)) @ np.r_[loadings, np.eye(p)] for _ in range(k)]
        )

    return draw


@pytest.mark.parametrize(
    ("solver", "spec", "k", "p"),
    [
        ("graphical", "inv(Sigma) ~ banded(1); mu = 0", 1, 4),
        ("graphical", f"Sigma_i = Sigma; mu1 = mu2; {CYCLE}", 2, 5),
        ("graphical", "inv(Sigma1)[1, 2] = 0; inv(Sigma3)[2, 3] = 0", 3, 3),
        ("separable", KRONECKER, 1, 6),
        ("separable", "A_i ~ symmetric(size=2); B_i ~ psd(size=2); Sigma_i = A_i %x% B_i", 2, 4),
        ("growth", "Sigma_i = Sigma; mu_i = a_i + b_i*[1, 2, 4, 8]", 2, 4),
        ("growth", "Sigma_i = Sigma; mu_i = a_i + b*[1, 2, 4, 8]", 3, 4),
        ("growth", "Sigma_i = Sigma; mu2 = mu1 + c; mu3 = mu1 + d", 3, 3),
        ("growth", "Sigma1 = Sigma2; mu1[1] - mu1[2] = 1; mu3 = m", 3, 3),
        ("mauchly", HUYNH_FELDT, 1, 5),
        ("mauchly", "Sigma_i = Sigma; Sigma[1:2, 1:2] = v*[[2, 1], [1, 3]]", 2, 4),
    ],
)
def test_passes_the_checks(solver, spec, k, p):
    check_solver(solver, spec, k, p, trials=1)


@pytest.mark.parametrize(
    ("spec", "k", "p", "r"),
    [
        (BOUNDED.format(1), 1, 4, 1),
        ("Sigma_i = Sigma; G ~ psd(rank = 2); Psi ~ diagonal; Sigma = G + Psi", 2, 7, 2),
    ],
)
def test_factor_passes_the_checks(spec, k, p, r):
    check_solver("factor", spec, data=with_factors(k, p, r), trials=1)


@pytest.mark.parametrize(
    ("spec", "k", "p"),
    [
        ("Sigma ~ banded(1)", 1, 4),
        ("inv(Sigma)[1, 2] = 0.1", 1, 3),
        ("inv(Sigma1)[1, 2] = 0; Sigma2 = 2*Sigma1", 2, 3),
        ("inv(Sigma_i)[1, 2] = 0; mu1 = mu2", 2, 3),
        (f"{KRONECKER} + I", 1, 6),
        ("G ~ symmetric(rank = 1); Psi ~ diagonal; Sigma = G + Psi", 1, 6),
        ("l ~ vector; Psi ~ diagonal; Sigma = Psi + l %*% t(l) + 0.1", 1, 5),
        ("l ~ vector; Sigma = c*l %*% t(l) + I", 1, 4),
        ("l ~ vector; Sigma = I - c*l %*% t(l)", 1, 4),
        ("mu = a*exp(b*[1, 2, 3])", 1, 3),
        ("mu_i = a_i + b*[1, 2, 3]", 2, 3),
        ("Sigma_i = Sigma; mu1[1] = 0; mu2[2] = 0", 2, 2),
        ("Sigma[1, 2:3] = 0; Sigma[1, 1] = Sigma[2, 2]; Sigma[3, 3:4] = Sigma[4, 4]", 1, 4),
    ],
)
def test_declines_what_only_looks_alike(spec, k, p):
    answers = covdsl.explain(spec, random_samples(k, p)).answers
    for name in ("graphical", "separable", "factor", "growth", "mauchly"):
        assert isinstance(answers[name], Decline)
        assert answers[name].reason.startswith("needs")


def test_graphs_agree_with_ggm():
    butterfly = solved("graphical", "inv(Sigma)[1:2, 4:5] = 0", MARKS)
    assert (lr(butterfly), butterfly.sigma[0, 0, 3]) == approx((0.895711999718, 99.737789392584))
    cycle = solved("graphical", CYCLE, MARKS)
    assert (lr(cycle), cycle.sigma[0, 0, 2]) == approx((20.2716531232, 71.6677547852))


@pytest.mark.parametrize("n", [6, 60])
def test_a_long_cycle_keeps_the_sample_on_its_edges_with_few_rows_or_many(n):
    (rows,), p = random_rows(3, [n], 12), 12
    spec = "; ".join(f"inv(Sigma)[{i}, {i + 2}:{p - (i == 1)}] = 0" for i in range(1, p - 1))
    sigma, i = solved("graphical", spec, covdsl.samples(rows)).sigma[0], np.arange(p)
    for j in (i, i - 1):
        assert sigma[i, j] == approx(np.cov(rows.T, ddof=0)[i, j])


@pytest.mark.parametrize(
    ("solver", "spec", "p"), [("graphical", CYCLE, 5), ("separable", KRONECKER, 6)]
)
def test_too_few_rows_have_no_maximum(solver, spec, p):
    with pytest.raises(NoMaximum):
        covdsl.fit(spec, covdsl.samples(random_rows(0, [2], p)), solver)


def test_a_separable_sample_is_its_own_fit():
    cov = np.kron([[1e6, -500], [-500, 1]], [[2, 1, 0], [1, 3, 1], [0, 1, 1]])
    fit = solved("separable", KRONECKER, covdsl.moments(n=30, cov=cov), likelihood="wishart")
    assert fit.sigma[0] == approx(cov, abs=1e-7)


def test_one_factor_agrees_with_factanal():
    fit = solved("factor", FREE.format(1) + "; u := diag(Psi)/diag(Sigma)", MARKS)
    assert lr(fit) == approx(9.08135597257)
    expected = [0.641264, 0.554655, 0.158426, 0.403421, 0.476308]
    assert [fit.coef()[f"u[{i}]"] for i in range(1, 6)] == approx(expected, abs=1e-5)


def test_a_heywood_case_agrees_with_factanal_and_tells_of_the_other_maximum():
    fit = solved("factor", BOUNDED.format(2), SWISS)
    assert lr(fit) == approx(47 * 0.504393146008, abs=1e-5)
    (other,) = fit.details["other_maxima"]
    assert 0.5 < fit.loglik - other < 2
    assert "best of 26 starts" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(("seed", "variable"), [(88, 6), (351, 3)])
def test_a_weak_factor_is_not_preferred_to_a_likelier_heywood_case(seed, variable):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(80, 1)) * random.uniform(0.5, 1, 9) + random.normal(size=(80, 9))
    fit = solved("factor", BOUNDED.format(2), covdsl.samples(rows))
    # With that variable as one factor, the other is a factor of the partial covariances.
    cov, j = np.cov(rows.T), variable - 1
    partial = np.delete(np.delete(cov - np.outer(cov[j], cov[j]) / cov[j, j], j, 0), j, 1)
    rest = covdsl.fit(FREE.format(1), covdsl.moments(n=80, cov=partial), "crowther")
    assert lr(fit) == approx(lr(rest))


@pytest.mark.parametrize("seed", range(9, 14))
def test_no_set_of_variables_makes_likelier_factors_for_nearly_collinear_data(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(150, 9)) @ (np.eye(9) + random.normal(size=(9, 9)) / 3)
    rows[:, 0] = random.normal(size=150) / 10 - rows[:, 1:].sum(axis=1)
    cov = np.cov(rows.T)

    def given(factors):
        """The others are then independent."""
        block = cov[np.ix_(factors, factors)]
        left = np.diag(cov - cov[:, factors] @ np.linalg.solve(block, cov[factors, :]))
        return np.log(np.delete(left, factors).prod() * np.linalg.det(block) / np.linalg.det(cov))

    fit = solved("factor", BOUNDED.format(3), covdsl.samples(rows))
    assert lr(fit) <= 150 * min(map(given, combinations(range(9), 3))) + 1e-6


@pytest.mark.parametrize(("lower", "objective"), [(0.05, 0.516437764296), (0.3, 0.722068710945)])
@pytest.mark.parametrize(
    "spec",
    [
        FREE.format(2) + "; diag(Psi) >= b",
        "L ~ matrix(ncol = 2); u ~ vector; Sigma = L %*% t(L) + diag(2*u + b); u >= 0",
    ],
)
def test_any_lower_bound_agrees_with_factanal(spec, lower, objective):
    """With control = list(lower = , nstart = 50)."""
    fit = solved("factor", spec, SWISS, constants={"b": lower * 4 * 46 / 47})
    assert 2 * (covdsl.fit("", SWISS).loglik - fit.loglik) == approx(47 * objective, abs=1e-5)


def test_a_free_variance_may_be_negative_or_have_no_best_value():
    loadings = np.array([1.1, 0.6, 0.5, 0.4])
    cov = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    sample = covdsl.moments(n=50, cov=cov)
    assert lr(solved("factor", FREE.format(1), sample)) == approx(0, abs=1e-9)
    # With the first variable as the factor, the others are independent given it.
    bounded, star = solved("factor", BOUNDED.format(1), sample), "inv(Sigma)[2:4, 2:4] ~ diagonal"
    assert lr(bounded) == approx(lr(covdsl.fit(star, sample)))
    with pytest.raises(NoMaximum, match="falls without limit"):
        covdsl.fit(FREE.format(2), SWISS, "factor")


def test_many_factors_are_recognised():
    answers = covdsl.explain(FREE.format(4), random_samples(1, 8)).answers
    assert not isinstance(answers["factor"], Decline)


def test_a_growth_curve_agrees_with_gls():
    fit = solved("growth", "mu = a + b*(1:5) + c*(1:5)^2", MARKS)
    assert fit.loglik == approx(-1701.20911501, abs=1e-6)
    assert fit.coef() == approx({"a": 28.422434, "b": 15.003053, "c": -2.473284}, rel=1e-4)


def test_given_elements_of_a_mean_do_not_depend_on_units():
    (rows,) = random_rows(1, [30], 4)
    fits = [
        solved("growth", "mu[[1, 3]] = 0", covdsl.samples(rows * unit))
        for unit in (1, [1e-7, 1e7, 1e6, 1])
    ]
    assert lr(fits[1]) == approx(lr(fits[0]))


@pytest.mark.parametrize(
    ("spec", "left_out", "criterion"),
    [
        (HUYNH_FELDT, 1, 0.510004342618),
        ("C %*% Sigma %*% t(C) ~ spherical", 1, 0.510004342618),
        ("C %*% Sigma %*% t(C) = v*I", 2, 0.741339689031),
    ],
)
def test_contrasts_agree_with_mauchly_test(spec, left_out, criterion):
    axes = np.linalg.qr(np.vander(np.arange(5.0), increasing=True))[0].T[left_out:]
    fit, q = solved("mauchly", spec, MARKS, constants={"C": axes} if "C" in spec else {}), len(axes)
    assert lr(fit) == approx(-88 * np.log(criterion))
    corrected = (87 - (2 * q**2 + q + 2) / (6 * q)) * -np.log(criterion)
    assert fit.lrtest("bartlett").statistic == approx(corrected)


def test_a_saturated_factor_model_beyond_its_bounds_agrees_with_factanal():
    """The example on factanal's help page, to three places, with its bound."""
    cor = [
        0.939, 0.513, 0.432, 0.466, 0.409, 0.412, 0.408, 0.436, 0.433, 0.877, 0.513, 0.432, 0.432,
        0.432, 0.947,
    ]  # fmt: skip
    sample = correlations(18, cor, sd=2 * np.sqrt(18 / 17))
    fit = solved("factor", FREE.format(3) + "; diag(Psi) >= 0.02", sample)
    assert 2 * (covdsl.fit("", sample).loglik - fit.loglik) == approx(18 * 0.4693231491, abs=1e-4)


SLOPES = "Z := cbind(1, [0, 1, 2, 4, 7]); G ~ symmetric(size = 2); Sigma_i = Z %*% G %*% t(Z) + v*I"
NESTED = "Sigma_i = w_i + u_i*(diag(2) %x% matrix(1, 3, 3)) + v_i*I"


@pytest.mark.parametrize("likelihood", ["normal", "reml"])
@pytest.mark.parametrize(
    ("solver", "spec", "p"),
    [
        ("balanced", f"{SLOPES}; mu_i = Z %*% [a_i, b_i]", 5),
        ("balanced", f"{SLOPES}; mu_i = Z %*% [a, b] + [3, 0, 0, 1, 0]", 5),
        ("balanced", f"{NESTED}; mu1 = m + rep([0, d], each = 3)", 6),
        ("balanced", "Sigma_i = w + v*I; mu_i = a_i + b*[1, 2, 5]", 3),
        ("growth", "Sigma_i = Sigma; mu_i = a_i + b*[1, 2, 4, 8]", 4),
        ("growth", "mu1 = m", 3),
    ],
)
def test_closed_forms_with_means_pass_the_checks(solver, spec, p, likelihood):
    check_solver(solver, spec, 2, p, likelihood=likelihood, trials=1)


@pytest.mark.parametrize(
    "spec",
    [
        f"{SLOPES}; mu_i = a_i + b*Z[, 2]",
        f"{SLOPES}; mu_i = m",
        SLOPES.replace("symmetric", "diagonal"),
        SLOPES.replace("v*I", "v_i*I"),
        "l ~ vector; Sigma_i = l %*% t(l) + v*I",
        "Sigma_i = Sigma; Sigma ~ circular",
    ],
)
def test_balanced_declines_what_has_no_closed_form_or_no_components(spec):
    answer = covdsl.explain(spec, random_samples(2, 5)).answers["balanced"]
    assert isinstance(answer, Decline)
    assert answer.reason.startswith("needs")


@pytest.mark.parametrize("form", ["w + v*I; w >= 0", "s^2 + v*I; w := s^2"])
def test_variance_components_agree_with_lme(form):
    """Travel times in six rails (Devore 2000), as in the Rail data of nlme."""
    times = [55, 53, 54, 26, 37, 32, 78, 91, 85, 92, 100, 96, 49, 51, 50, 80, 85, 83]
    sample = covdsl.samples(np.reshape(times, (6, 3)))
    fit = solved("balanced", f"mu = m; Sigma = {form}", sample, likelihood="reml")
    assert fit.loglik == approx(-61.0885004)
    assert (fit.coef("w"), fit.coef("v")) == approx((615.31111, 16.16667), rel=1e-6)


@pytest.mark.parametrize("form", ["w + v*I; w >= 0", "s^2 + v*I"])
def test_a_component_that_would_be_negative_is_left_at_zero(form):
    rows = np.random.default_rng(0).normal(size=(30, 4))
    sample = covdsl.samples(rows - 0.8 * rows.mean(axis=1, keepdims=True))
    fit = solved("crowther", f"mu = m; Sigma = {form}", sample)
    assert fit.loglik == approx(covdsl.fit("mu = m; Sigma ~ spherical", sample).loglik)
    assert "failed" not in str(fit.warnings)


def test_a_slope_that_the_names_cannot_reach_is_no_fault_of_the_solver():
    (rows,) = random_rows(0, [30], 4)
    fit = solved("crowther", "mu = a + b^2*(1:4)", covdsl.samples(rows - 9 * np.arange(4)))
    assert "failed" not in str(fit.warnings)


def test_given_unique_variances_pass_the_checks():
    spec = "L ~ lower(ncol = 2); Sigma_i = L %*% t(L) + diag([0.5, 0.2, 1, 0.7, 0.4])"
    check_solver("factor", spec, data=with_factors(2, 5, 2), trials=1)
