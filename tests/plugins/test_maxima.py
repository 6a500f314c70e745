"""The general solver's search, against an independent one."""

import numpy as np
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
