"""Inequalities: the fit over the closed set, and the tests on either side of it."""

from itertools import product
from math import comb, factorial

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import covdsl
from covdsl import CovdslError
from covdsl.inference.chibar import binding_counts
from covdsl.plugin import Claim, Decline, Proportional, Solution, Solver, register, unregister
from reference import data, random_rows, shared_file

EQUAL, PROPORTIONAL = "Sigma_i = Sigma", "Sigma2 = c*Sigma1"
FACTORS = "L ~ lower(ncol = {}); Psi ~ diagonal; Sigma = L %*% t(L) + Psi"
HOMES = data("electricity")
# Months at which infants first walked (Zelazo, Zelazo and Kolb 1972).
MONTHS = [
    [9, 9.5, 9.75, 10, 13, 9.5],
    [11, 10, 10, 11.75, 10.5, 15],
    [11.5, 12, 9, 11.5, 13.25, 13],
    [13.25, 11.5, 12, 13.5, 11.5],
]


def columns(groups):
    return covdsl.samples([np.array(y, float)[:, None] for y in groups])


def rising(k):
    return f"{EQUAL}; " + " <= ".join(f"mu{i + 1}" for i in range(k))


def test_zelazos_infants():
    infants = columns(MONTHS)
    fits = covdsl.fit(f"{EQUAL}; mu_i = mu", infants), covdsl.fit(rising(4), infants)
    table = covdsl.anova(*fits)
    (test,), (auto,) = table.tests, table.auto
    assert test.statistic == approx(6.70127, abs=5e-6)
    assert test.pvalue == approx(0.01693, abs=5e-6)
    assert covdsl.anova(*fits, method="exact").tests[0].pvalue == approx(0.0261, abs=5e-5)
    assert auto.pvalue == approx(0.0261, abs=max(5e-5, 3 * (auto.error or 0)))
    assert "chi-bar-square" in str(table)
    assert "No inequality binds" in str(fits[1].summary())


def test_an_order_that_the_data_meet_has_a_p_value_of_one():
    fit = covdsl.fit("mu1 <= mu2 <= mu3 <= mu4", columns(MONTHS))
    test = fit.lrtest()
    assert (fit.df, test.statistic, test.pvalue) == approx((0, 0, 1), abs=1e-9)
    assert fit.autotest(draws=19).pvalue == 1


@pytest.mark.parametrize("seed", range(12))
def test_ordered_means_are_the_isotonic_regression(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(3, 12, 2 + seed % 7)
    groups = [random.normal(0.2 * i, size=n) for i, n in enumerate(sizes)]
    expected = optimize.isotonic_regression([y.mean() for y in groups], weights=sizes).x
    fit = covdsl.fit(rising(len(sizes)), columns(groups))
    assert fit.mu[:, 0] == approx(expected, abs=1e-6)
    assert fit.df == len(sizes) - 1  # it counts the equations


@pytest.mark.parametrize(
    ("equations", "sides"),
    [
        ("", [("mu1[1]", "mu2[1]"), ("mu1[2]", "mu2[2]"), ("mu1[3]", "mu2[3]")]),
        (EQUAL, [("0", "Sigma1[1, 2]"), ("0", "Sigma1[1, 3]"), ("Sigma1[2, 2]", "Sigma1[1, 1]")]),
        (PROPORTIONAL, [("1", "c"), ("cor(Sigma1)[1, 2]", "-0.1"), ("mu1[1]", "mu2[1]")]),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_the_best_over_every_set_of_binding_inequalities(equations, sides, seed):
    sample, feasible = covdsl.samples(random_rows(seed, [15, 20], 3)), []

    def fitted(relations):
        statements = [f"{a} {x} {b}" for (a, b), x in zip(sides, relations, strict=True) if x]
        return covdsl.fit("\n".join([equations, *statements]).strip() or "mu1 ~ vector", sample)

    for relations in product(("", "="), repeat=len(sides)):
        fit = fitted(relations)
        if all(fit.coef(f"{b} - {a}") > -1e-7 for a, b in sides):
            feasible.append(fit)
    best, fit = max(feasible, key=lambda fit: fit.loglik), fitted(["<="] * len(sides))
    assert fit.loglik == approx(best.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.sigma, best.sigma, atol=1e-5)
    assert fit.se("mu1") == approx(best.se("mu1"), rel=1e-4)


@pytest.mark.parametrize("text", ["c >= 2", "c > 2", "2 <= c", "2 < c < 5", "log(c) >= log(2)"])
def test_a_bound_that_binds_is_held_and_named(text):
    fit, fixed = (covdsl.fit(f"{PROPORTIONAL}; {x}", HOMES) for x in (text, "c = 2"))
    assert (fit.loglik, fit.df) == (approx(fixed.loglik), fixed.df - 1)
    assert (fit.coef()["c"], fit.se()["c"]) == approx((2, 0), abs=1e-8)
    assert len(fit.to_json()["binding"]) == 1
    assert "the standard errors hold them fixed" in str(fit.summary())


def test_both_tests_of_one_inequality_halve_chi_square():
    def fitted(more):
        return covdsl.fit(f"{PROPORTIONAL}; {more}", HOMES)

    one, below, above = fitted("c = 1"), fitted("c <= 1"), fitted("c >= 1")
    assert below.coef()["c"] < 1
    two_sided = covdsl.anova(one, fitted("")).tests[0].pvalue
    assert covdsl.anova(one, below).tests[0].pvalue == approx(two_sided / 2)
    assert covdsl.anova(one, above).tests[0].pvalue == 1
    test = above.lrtest()
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, [2, 3]).mean())


@pytest.mark.parametrize(
    "statements", [("c >= 2", "c <= 1"), ("c = 1", "c >= 2"), ("c <= a", "a <= 1", "c >= 3")]
)
def test_contradictions_are_refused_by_name(statements):
    with pytest.raises(CovdslError) as refusal:
        covdsl.fit("; ".join([PROPORTIONAL, *statements]), HOMES)
    assert all(text in str(refusal.value) for text in statements)


@pytest.mark.parametrize(
    ("inequalities", "equations"),
    [("mu1 <= mu2; mu2 <= mu1", "mu1 = mu2"), ("mu1 <= mu2 <= mu3 <= mu1", "mu1 = mu2 = mu3")],
)
def test_inequalities_that_leave_no_room_are_equations(inequalities, equations):
    found, expected = (
        covdsl.fit(f"{EQUAL}; {x}", columns(MONTHS)).lrtest() for x in (inequalities, equations)
    )
    assert found.brief == approx(expected.brief)


def test_an_arrow_is_not_taken_for_less_than_minus():
    with pytest.raises(CovdslError, match="space"):
        covdsl.fit("mu1[1]<-1", columns(MONTHS))


@pytest.mark.parametrize("k", range(2, 10))
def test_the_weights_of_a_simple_order_are_stirling_numbers(k):
    """With equal groups, the chance of l levels is |s(k, l)|/k!. From 9 they are simulated."""
    differences = np.diff(np.eye(k), axis=0)
    expected = np.poly(-np.arange(1, k)) / factorial(k)
    found = binding_counts(differences @ differences.T)
    assert found == approx(expected, abs=1e-6 if k < 9 else 0.005)


def test_the_weights_of_independent_and_of_repeated_inequalities():
    assert binding_counts(np.diag([1.0, 2, 3, 4, 5])) == approx([comb(5, i) / 32 for i in range(6)])
    assert binding_counts(np.ones((2, 2))) == approx([0.5, 0.5, 0], abs=0.005)


def test_a_profile_interval_stops_at_the_bound():
    free = covdsl.fit(PROPORTIONAL, HOMES).confint("c", method="profile")["c"]
    assert free[0] < 0.45 < covdsl.fit(PROPORTIONAL, HOMES).coef()["c"]
    bounded = covdsl.fit(f"{PROPORTIONAL}; c >= 0.45", HOMES).confint("c", method="profile")["c"]
    assert bounded == approx((0.45, free[1]), rel=1e-5)


def test_a_solver_that_does_not_know_inequalities_never_sees_one():
    free, seen = covdsl.fit(PROPORTIONAL, HOMES), []

    def claim(problem):
        seen.append(problem.model.has_inequalities or "inequalities" in problem.needs)
        if [type(x) for x in problem.constraints] != [Proportional]:
            return Decline("not proportional")
        return Claim(lambda statistics: Solution(free.sigma, is_global=True))

    name = register(Solver("old", claim))
    try:
        slack, tight = (covdsl.fit(f"{PROPORTIONAL}; c {x} 1", HOMES) for x in ("<=", ">="))
    finally:
        unregister(name)
    assert seen
    assert not any(seen)
    assert (slack.solver, slack.loglik) == ("old", approx(free.loglik))
    assert tight.loglik == approx(covdsl.fit(EQUAL, HOMES).loglik)
    assert not tight.warnings


@pytest.mark.parametrize(
    ("name", "factors", "objective", "df", "zeros"),
    [
        ("swiss", 2, 0.501714935458, 4, [3]),
        ("attitude", 2, 0.223436783466, 8, []),
        ("attitude", 3, 0.0865141257892, 3, [3]),
        ("state", 2, 0.992418038847, 13, [4]),
        ("mtcars", 3, 1.24596435807, 25, []),
    ],
)
def test_bounded_factor_models_match_or_beat_factanal(name, factors, objective, df, zeros):
    """R's objective is LR/n. It stops a uniqueness at 0.005, so it falls a little short there."""
    sample = covdsl.read(shared_file(f"{name}.csv", "real/data"))
    fit = covdsl.fit(f"{FACTORS.format(factors)}; diag(Psi) >= 0", sample)
    assert fit.df == df
    assert -0.01 * len(zeros) - 1e-6 < fit.lrtest().statistic / fit.nobs() - objective < 1e-6
    uniqueness = np.diag(fit.coef("Psi")) / np.diag(fit.sigma[0])
    assert np.flatnonzero(abs(uniqueness) < 1e-8).tolist() == zeros
    assert uniqueness.min() > -1e-8


def test_a_heywood_case_is_the_regression_on_that_variable():
    cor = np.array(
        [[1, 0.8, 0.7, 0.6], [0.8, 1, 0.4, 0.35], [0.7, 0.4, 1, 0.3], [0.6, 0.35, 0.3, 1]]
    )
    sample = covdsl.moments(n=100, cov=cor, divisor="n")
    fit = covdsl.fit(f"{FACTORS.format(1)}; diag(Psi) >= 0", sample)
    assert np.diag(fit.coef("Psi")) == approx(1 - cor[0] ** 2, abs=1e-6)
    assert "diag(Psi) >= 0" in " ".join(covdsl.fit(FACTORS.format(1), sample).warnings)


def test_an_interior_factor_model_keeps_its_usual_test():
    sample = covdsl.moments(n=50, cov=np.eye(5) + 1 + 0.3 * (np.eye(5, k=1) + np.eye(5, k=-1)))
    free, bounded = (covdsl.fit(FACTORS.format(1) + x, sample) for x in ("", "; diag(Psi) >= 0"))
    assert bounded.lrtest().brief == approx(free.lrtest().brief)


SLOPES = "Z := cbind(1, 0:4); Sigma = Z %*% G %*% t(Z) + v*I; "
BY_CORRELATION = {
    "sd": "G := [[s1^2, r*s1*s2], [r*s1*s2, s2^2]]; s1 >= 0; s2 >= 0; -1 <= r <= 1",
    "variance": "G := [[a, r*sqrt(a*b)], [r*sqrt(a*b), b]]; a >= 0; b >= 0; -1 <= r <= 1",
}


def random_intercepts(seed, unit=1.0):
    random = np.random.default_rng(seed)
    return covdsl.samples(unit * (random.normal(0, 2, (40, 1)) + random.normal(size=(40, 5))))


@pytest.mark.parametrize("form", BY_CORRELATION)
@pytest.mark.parametrize(("seed", "unit"), [(4, 1), (12, 1), (22, 1e-6), (26, 1e6)])
def test_a_correlation_is_not_lost_where_a_variance_reaches_zero(form, seed, unit):
    sample = random_intercepts(seed, unit)
    fit = covdsl.fit(SLOPES + BY_CORRELATION[form], sample)
    assert fit.loglik == approx(covdsl.fit(SLOPES + "G ~ psd(size = 2)", sample).loglik, abs=1e-6)
    assert abs(fit.coef("r")) <= 1


def test_draws_on_a_boundary_have_the_same_lr_however_it_is_written():
    sample, forms = random_intercepts(1), (BY_CORRELATION["sd"], "G ~ psd(size = 2)")
    null = covdsl.fit("Sigma = w + v*I", sample)
    first, second = (
        covdsl.anova(null, covdsl.fit(SLOPES + x, sample), method="bootstrap", draws=100, seed=1)
        .tests[0]
        .null
        for x in forms
    )
    assert len(first) == len(second) == 100
    assert np.isclose(first, second, atol=0.01).mean() > 0.95


@pytest.mark.parametrize("seed", [0, 2, 4, 18])
def test_a_weak_serial_part_beats_every_fixed_correlation(seed):
    spec = 'Sigma = w + v*I + u*rho^abs(outer(1:5, 1:5, "-")); u >= 0; v >= 0; w >= 0'
    sample, fixed = random_intercepts(seed), np.linspace(-0.9, 0.9, 6)
    best = max(covdsl.fit(spec, sample, constants={"rho": rho}).loglik for rho in fixed)
    assert covdsl.fit(f"{spec}; -0.9 <= rho <= 0.9", sample).loglik >= best - 1e-6


@pytest.mark.parametrize("larger", ["0.8*mu1 <= mu2 <= 1.25*mu1", "4*mu1 <= 5*mu2; mu2/5 <= mu1/4"])
def test_slack_inequalities_that_both_fits_have_leave_the_usual_test(larger):
    groups = np.random.default_rng(5).normal(100, 20, (2, 24))
    specs = "0.8*mu1 <= mu2 <= 1.25*mu1; mu1 = mu2", larger
    table = covdsl.anova(*(covdsl.fit(f"{EQUAL}; {spec}", columns(groups)) for spec in specs))
    assert table.tests[0].pvalue == approx(stats.chi2.sf(table.tests[0].statistic, 1))
    assert table.auto[0].pvalue == approx(stats.ttest_ind(*groups).pvalue, abs=0.06)


def test_only_the_inequalities_on_trial_are_bound():
    """The first mean is far below the rest, so this is the test of an order among three."""
    groups = [[1, 2, 3, 2.5], *MONTHS[:0:-1]]
    fits = (covdsl.fit(rising(k), columns(groups)) for k in (4, 2))
    alone = covdsl.fit(f"{EQUAL}; mu2 <= mu3 <= mu4", columns(groups))
    expected = covdsl.anova(alone, covdsl.fit(EQUAL, columns(groups))).tests[0].pvalue
    assert covdsl.anova(*fits).tests[0].pvalue == approx(expected) and expected < 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_a_nugget_is_not_told_from_a_serial_part_without_correlation(seed):
    lags = abs(np.subtract.outer(np.arange(4), np.arange(4)))
    rows = np.random.default_rng(seed).multivariate_normal(np.zeros(4), 2 * (-0.5) ** lags, 60)
    spec = "Sigma = v*I + s*r^D; s >= 0; r >= 0; total := v + s"
    fit = covdsl.fit(spec, covdsl.samples(rows), constants={"D": lags})
    variance = rows.var(axis=0).mean()
    assert (fit.coef("total"), fit.se("total")) == approx((variance, variance / 120**0.5), 1e-3)
    assert "the data do not determine" in str(fit.warnings)
    assert fit.coef("s") == 0 or np.isnan([fit.se("v"), fit.se("s")]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_square_at_zero_is_determined(seed):
    rows = np.random.default_rng(seed).normal(size=(12, 6)) @ np.linalg.cholesky(np.eye(6) - 0.12).T
    fit = covdsl.fit("Sigma = v^2*I + w^2; mu = m", covdsl.samples(rows), likelihood="reml")
    assert fit.coef("w^2") == approx(0, abs=1e-9)
    assert "do not determine" not in str(fit.warnings)


def test_a_random_intercept_is_nested_in_random_slopes_wherever_time_starts():
    random, times = np.random.default_rng(0), np.arange(6.0)
    rows = random.normal(size=(20, 8)) @ np.r_[np.eye(6), [np.ones(6), times / 2]]
    forms = "w + v*I; w >= 0", "Z %*% G %*% t(Z) + v*I; G ~ psd(size = 2)"

    def statistic(start):
        specs = (f"Z := cbind(1, {start} + 0:5); mu = Z %*% [a, b]; Sigma = {x}" for x in forms)
        fits = (covdsl.fit(spec, covdsl.samples(rows), likelihood="reml") for spec in specs)
        return covdsl.anova(*fits, method="chisq").tests[0].statistic

    assert statistic(50) == approx(statistic(0))
