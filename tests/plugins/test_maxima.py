"""The general solver's search, against an independent one."""

import numpy as np
import pandas as pd
import pytest

import covdsl
import rivals
from covdsl_crowther import search
from reference import data, lr

# On each of these the first climb ends on a lower maximum.
PROBLEMS = [(rivals.behrens_fisher, 96), *((rivals.unrelated_regressions, s) for s in (6, 156))]


@pytest.mark.parametrize(("family", "seed"), PROBLEMS)
def test_the_highest_of_several_maxima_is_found_and_the_others_reported(family, seed):
    spec, groups, profile, start = family(np.random.default_rng(seed))
    fit = covdsl.fit(spec, covdsl.samples(groups))
    assert lr(fit) == pytest.approx(rivals.minima(profile, start, 20)[0][0], abs=1e-5)
    assert max(fit.details["other_maxima"]) < fit.loglik
    assert f"best of {fit.details['starts']} starts; other maxima" in str(fit.summary())


@pytest.mark.parametrize("seed", [75, 373])
def test_a_narrow_maximum_that_fits_a_near_collinearity_is_found(seed):
    spec, (rows,), profile, _ = rivals.unrelated_regressions(np.random.default_rng(seed))
    # With these slopes, some combination of the residuals is the sample's narrowest.
    x, y = np.split(np.linalg.eigh(np.cov(rows.T))[1][:, 0], 2)
    assert covdsl.fit(spec, covdsl.samples(rows)).lrtest().statistic <= profile(-x / y)[0]


@pytest.mark.parametrize("seed", [6, 81, 109, 152])
def test_regressions_have_the_same_maximum_when_the_regressors_are_covariates(seed):
    _, (rows,), profile, start = rivals.unrelated_regressions(np.random.default_rng(seed))
    names = list("abcdef"[: rows.shape[1]])
    sample = covdsl.samples(pd.DataFrame(rows, columns=names), covariates=names[: len(names) // 2])
    found = covdsl.fit("Beta ~ diagonal", sample).lrtest().statistic
    assert found == pytest.approx(rivals.minima(profile, start, 60)[0][0], abs=1e-4)


def test_means_that_fit_badly_set_off_a_search_with_missing_values_too():
    spec, groups, *_ = rivals.behrens_fisher(np.random.default_rng(96))
    whole = covdsl.fit(spec, covdsl.samples(groups))
    # A variable that is independent of the rest adds the same to LR at every maximum.
    noise = [np.r_[np.nan, np.random.default_rng(0).normal(size=len(x) - 1)] for x in groups]
    p, sample = (
        whole.data.p,
        covdsl.samples(list(map(np.column_stack, zip(groups, noise, strict=True)))),
    )
    wider = covdsl.fit(f"mu_i[1:{p}] = mu1[1:{p}]; Sigma_i[1:{p}, {p + 1}] = 0", sample)
    assert wider.mu[:, :p] == pytest.approx(whole.mu, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_psd_matrix_reaches_zero_in_a_few_steps(seed):
    """Twins whose likeness is too much in their genes to leave any for a common environment."""
    random = np.random.default_rng(seed)
    a, e = np.array([[4, 3], [3, 3]]), np.array([[1, 0.3], [0.3, 1]])
    covs = [np.kron([[1, r], [r, 1]], a) + np.kron(np.eye(2), e) for r in (1, 0.2)]
    twins = covdsl.samples([random.multivariate_normal(np.zeros(4), x, 400) for x in covs])
    spec = """A ~ symmetric(size = 2); E ~ symmetric(size = 2); V := A + C + E
        Sigma_i = rbind(cbind(V, r_i*A + C), cbind(r_i*A + C, V)); """
    fit, without = (
        covdsl.fit(spec + c, twins, constants={"r": [1, 0.5]})
        for c in ("C ~ psd(size = 2)", "C := 0*A")
    )
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-8)
    assert not fit.details["other_maxima"]
    assert fit.details["starts"] <= 6


def test_the_search_is_the_same_every_time():
    first, second = (covdsl.fit("Sigma ~ toeplitz", data("toeplitz_two_maxima")) for _ in "12")
    assert first.details == second.details
    assert first.details["other_maxima"]


def test_a_good_fit_makes_one_start_and_a_close_linear_one_is_proved_global():
    rows = np.random.default_rng(0).normal(size=(2, 400, 3))
    linear = covdsl.fit("Sigma1 ~ toeplitz", covdsl.samples(list(rows)))
    curved = covdsl.fit("cor(Sigma1) = cor(Sigma2)", linear.data)
    assert linear.details["starts"] == curved.details["starts"] == 1
    assert "is proved global" in str(linear)
    assert "not proved global" in str(curved)


def test_small_groups_that_share_a_matrix_are_searched_as_one_sample():
    random = np.random.default_rng(1)
    rows = random.multivariate_normal(np.zeros(4), 0.6 ** abs(np.arange(4) - np.c_[:4]), (30, 6))
    rows *= np.exp(random.normal(size=(30, 1, 1)) / 3)
    fit = covdsl.fit("Sigma_i = Sigma; Sigma ~ ar1(rho)", covdsl.samples(list(rows)))
    centred = np.vstack(rows - rows.mean(axis=1, keepdims=True))
    assert fit.details["starts"] == 1
    assert fit.loglik == pytest.approx(covdsl.fit("Sigma ~ ar1", covdsl.samples(centred)).loglik)


def test_a_maximum_that_an_unfinished_climb_has_passed_is_not_returned(monkeypatch):
    spec, groups, *_ = rivals.unrelated_regressions(np.random.default_rng(6))
    sample, real = covdsl.samples(groups), search.ascend
    highest = covdsl.fit(spec, sample).loglik

    def never_ends_on_top(*args, **options):
        ascent = real(*args, **options)
        ascent.converged[ascent.value > highest - 1e-3] = False
        return ascent

    monkeypatch.setattr(search, "ascend", never_ends_on_top)
    with pytest.raises(covdsl.CovdslError, match="did not converge"):
        covdsl.fit(spec, sample)
