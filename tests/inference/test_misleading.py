"""Requests whose plain answer would mislead."""

import pickle

import numpy as np
import pandas as pd
import pytest

import covdsl
from reference import data, random_rows

PAIR = covdsl.samples(random_rows(1, [40, 50], 3))


@pytest.mark.parametrize(
    "spec",
    [
        "sum((mu1 - mu2)^2) = 0",
        "sqrt(sum((mu1 - mu2)^2)) = 0",
        "det(cor(Sigma1)) = 1",
        "t(mu1 - mu2) %*% inv(Sigma1) %*% (mu1 - mu2) = 0",
        "mu1 = mu2; Sigma1[1, 2]^2 + Sigma1[1, 3]^2 = 0",
    ],
)
def test_an_equation_that_hides_its_degrees_of_freedom_is_refused(spec):
    with pytest.raises(covdsl.CovdslError, match="cannot be counted") as caught:
        covdsl.fit(spec, PAIR)
    assert caught.value.span.text == spec.split("; ")[-1]


def test_a_small_distance_in_small_units_is_not_taken_for_zero():
    tiny = covdsl.samples([1e-7 * rows for rows in PAIR.rows])
    small = covdsl.fit("sum((mu1 - mu2)^2) = 1e-14", tiny).lrtest()
    plain = covdsl.fit("sum((mu1 - mu2)^2) = 1", PAIR).lrtest()
    assert (small.df, small.statistic) == (1, pytest.approx(plain.statistic))


def test_boxs_m_warns_where_its_correction_fails():
    def warnings(sample):
        return covdsl.fit("Sigma_i = Sigma", sample).lrtest("bartlett").warnings

    assert "textbook correction" in warnings(data("dogs"))[0]
    assert not warnings(covdsl.moments(n=[12, 12], cov=[np.eye(3), 2 * np.eye(3)]))


def test_a_negative_unique_variance_is_pointed_out_and_can_be_forbidden():
    cov = [[1, 0.8, 0.7, 0.5], [0.8, 1, 0.45, 0.35], [0.7, 0.45, 1, 0.3], [0.5, 0.35, 0.3, 1]]
    sample, factor = covdsl.moments(n=200, cov=cov), "L ~ matrix(ncol = 1); Sigma = L %*% t(L) + "
    free = covdsl.fit(factor + "Psi; Psi ~ diagonal", sample)
    bounded = covdsl.fit(factor + "diag(s^2); s ~ vector", sample)
    assert "Heywood" in free.warnings[0]
    assert "boundary" in bounded.warnings[0]
    # With no unique variance, the first variable is the factor.
    assert bounded.coef("L")[:, 0] == pytest.approx(np.array(cov[0]) * (199 / 200) ** 0.5, 1e-5)


def test_a_forgotten_group_is_pointed_out(tmp_path):
    (path := tmp_path / "d.csv").write_text("group,x\n1,4.1\n1,3.2\n2,5.5\n2,6.4\n")
    with pytest.warns(covdsl.CovdslWarning, match="give it as group"):
        sample = covdsl.read(path)
    assert any("_i has nothing" in w for w in covdsl.fit("Sigma_i = c_i*Sigma1", sample).warnings)


def test_a_label_given_for_a_column_does_not_make_its_row_the_header(tmp_path):
    (path := tmp_path / "d.csv").write_text("arm,x,y\nT,4.1,2.2\nT,3.2,1.1\nP,5.5,3\nP,6.4,2\n")
    with pytest.raises(covdsl.CovdslError, match='no column "T" among arm, x, y'):
        covdsl.read(path, group="T")


def test_an_undeclared_name_that_no_scalar_could_be_is_a_matrix():
    named, plain = (covdsl.fit(x, PAIR) for x in ("cor(Sigma_i) = R", "cor(Sigma1) = cor(Sigma2)"))
    assert (named.df, named.loglik) == (plain.df, pytest.approx(plain.loglik))
    assert named.coef("R") == pytest.approx(plain.coef("cor(Sigma1)"), abs=1e-6)


@pytest.mark.parametrize("spec", ["Sigma1 = Sigma2", "Sigma1 = c*Sigma2", "mu1 = exp(d)*mu2"])
def test_a_fit_can_be_sent_to_another_process(spec):
    fit = covdsl.fit(spec, PAIR)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_what_an_r_user_would_try():
    fit = covdsl.fit("Sigma_i = c_i*Sigma1", PAIR)
    assert fit.confint(2) == {"c2": fit.confint()["c2"]}
    assert fit.hypothesis.explain(PAIR).constraints[0].groups == (0, 1)
    assert PAIR.summary().sigma[1] == pytest.approx(np.cov(PAIR.rows[1].T))
    with pytest.raises(covdsl.CovdslError, match="use anova"):
        covdsl.lrtest(fit, fit)
    with pytest.raises(covdsl.CovdslError, match="did you mean method"):
        covdsl.anova(fit, test="Chisq")


def test_a_second_solution_for_a_scalar_is_pointed_out():
    fit = covdsl.fit("Sigma2 = (c - 1)^2*Sigma1", PAIR)
    assert f"c = {2 - fit.coef()['c']:.5g} gives the same fit" in fit.warnings[0]
    assert not covdsl.fit("Sigma2 = c^2*Sigma1", PAIR).warnings


def test_a_scalar_that_runs_off_to_no_effect_is_on_a_boundary():
    fit = covdsl.fit("Sigma2 = (20 + exp(c))*Sigma1", PAIR)
    assert any("boundary" in warning for warning in fit.warnings)
    assert not fit.se()["c"] < 1e6


def test_a_bound_that_is_never_reached_is_no_estimate():
    # The likelihood rises as c falls to 0 exactly when n2/N = rank/p, here 3/15 = 2/10.
    with pytest.raises(covdsl.CovdslError, match=r"no maximum|did not converge"):
        covdsl.fit("Sigma2 = c*Sigma1", covdsl.samples(random_rows(0, [12, 3], 10)))


def test_the_degrees_of_freedom_stay_nominal_where_a_name_runs_off():
    cov = [[1, -0.3], [-0.3, 1]]
    fit = covdsl.fit("Sigma_i[1, 2] = exp(b)", covdsl.moments(n=[30, 30], cov=[cov, cov]))
    assert (fit.df, "boundary" in fit.warnings[0]) == (1, True)


def test_a_quantity_on_the_means_does_not_cost_the_textbook_factor():
    plain, more = (covdsl.fit("Sigma1 = Sigma2" + x, PAIR) for x in ("", "; d := mu1 - mu2"))
    assert more.lrtest("bartlett").statistic == plain.lrtest("bartlett").statistic


def trial():
    random, weeks = np.random.default_rng(0), [1, 2, 4, 8]
    columns = {"id": np.arange(30).repeat(4), "week": weeks * 30, "y": random.normal(size=120)}
    columns |= {"arm": ["drug"] * 60 + ["none"] * 60, "base": random.normal(size=30).repeat(4)}
    return covdsl.samples(
        pd.DataFrame(columns), group="arm", id="id", time="week", value="y", covariates="base"
    )


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        (
            "mu_i = a_i + b_i*week",
            r"not the column of times. For those, add week := \[1, 2, 4, 8\]",
        ),
        ("none <= drug", r"none <= drug restricts nothing.* Did you mean mu\$none\?"),
        ("base = 0", r'base = 0 restricts nothing.* Did you mean Beta\["base"\]\?'),
        ("Sigma_i = Z %*% G %*% t(Z) + v*I", "taken as a free scalar: Z, G"),
    ],
)
def test_a_name_that_was_not_meant_to_be_free_gets_a_warning(spec, warning):
    with pytest.warns(covdsl.CovdslWarning, match=warning):
        covdsl.fit(spec, trial())


def test_a_declared_matrix_of_one_cell_gets_no_warning():
    spec = "G ~ psd(size = 1); Z := matrix(1, 4, 1); Sigma_i = Z %*% G %*% t(Z) + v*I"
    assert "free scalar" not in " ".join(covdsl.fit(spec, trial()).warnings)


def test_a_visit_that_is_a_number_is_not_printed_as_a_position():
    fit = covdsl.fit("Sigma_i = Sigma", trial())
    (line,) = (x.split() for x in str(fit.summary()).splitlines() if 'mu2["4"]' in x)
    assert float(line[1]) == pytest.approx(fit.coef('mu2["4"]'), abs=1e-3)
    assert "mu2[4]" not in str(fit.summary())
