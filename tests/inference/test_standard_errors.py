"""Standard errors and the score test, against finite differences and textbook formulas."""

import numpy as np
import pytest
from scipy import stats

import covdsl
from covdsl.inference import variance
from reference import data, random_rows

NAMES = "m := mu1; a := Sigma1[1, 1]; b := Sigma1[1, 2]; d := Sigma1[2, 2]"
SPELLINGS = [
    "Sigma2 = c*Sigma1; mu2 = sqrt(c)*mu1",
    "Sigma2/c - Sigma1 = 0; mu2/sqrt(c) - mu1 = 0",
]
ORDER = ["c", "m[1]", "m[2]", "a", "b", "d"]


def moments(theta):
    c, m1, m2, a, b, d = theta
    return [(s**0.5 * np.array([m1, m2]), s * np.array([[a, b], [b, d]])) for s in (1, c)]


def slopes(function, x, h=1e-4):
    return np.array([(function(x + e) - function(x - e)) / (2 * h) for e in h * np.eye(len(x))])


def densities(rows, mu, sigma):
    """Of each row's observed values; only the second can be missing."""
    first = stats.norm.logpdf(rows[:, 0], mu[0], sigma[0, 0] ** 0.5)
    mean = mu[1] + sigma[0, 1] / sigma[0, 0] * (rows[:, 0] - mu[0])
    sd = (sigma[1, 1] - sigma[0, 1] ** 2 / sigma[0, 0]) ** 0.5
    return first + np.nan_to_num(stats.norm.logpdf(rows[:, 1], mean, sd))


def observed_information(groups, theta):
    def loglik(x):
        return sum(densities(rows, *at).sum() for rows, at in zip(groups, moments(x), strict=True))

    return -slopes(lambda x: slopes(loglik, x), theta)


def sandwich(groups, theta, sigmas):
    """The information with V at these matrices, and the spread of the rows' scores."""
    bread = meat = 0
    for i, (rows, sigma) in enumerate(zip(groups, sigmas, strict=True)):
        d_mu, d_sigma = (slopes(lambda x, i=i, j=j: moments(x)[i][j], theta) for j in (0, 1))
        for seen in ([0, 1], [0]):
            part = rows[np.isfinite(rows).sum(axis=1) == len(seen)][:, seen] - np.nanmean(
                rows[:, seen], axis=0
            )
            inverse = np.linalg.inv(sigma[np.ix_(seen, seen)])
            mu, change = d_mu[:, seen], inverse @ d_sigma[:, seen][:, :, seen]
            each = mu @ inverse @ mu.T + np.einsum("aij,bji", change, change) / 2
            bread = bread + len(part) * each
            if len(part):
                quadratic = np.einsum("ni,aij,nj->na", part, change @ inverse, part)
                scores = part @ inverse @ mu.T + quadratic / 2
                meat = meat + len(part) * np.cov(scores.T, bias=True)
    return bread, meat


def reference(method, groups, theta):
    if method == "observed":
        return np.linalg.inv(observed_information(groups, theta))
    sigmas = [sigma for _, sigma in moments(theta)]
    if method == "sample":
        sigmas = [np.cov(rows.T, bias=True) for rows in groups]
    bread, meat = sandwich(groups, theta, sigmas)
    inverse = np.linalg.inv(bread)
    return inverse @ meat @ inverse if method == "robust" else inverse


def check(text, groups, method, meaning):
    fit = covdsl.fit(f"{text}; {NAMES}", covdsl.samples(groups))
    coef, se, vcov = fit.coef(), fit.se(method=method), fit.vcov(method=method)
    expected = reference(meaning, groups, np.array([coef[name] for name in ORDER]))
    errors = np.sqrt(expected.diagonal())
    assert [se[name] for name in ORDER] == pytest.approx(errors, rel=1e-5)
    found = np.array([[vcov[row, column] for column in ORDER] for row in ORDER])
    assert abs((found - expected) / np.outer(errors, errors)).max() < 1e-5


@pytest.fixture(params=["dense", "iterative"])
def _either_way(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(variance, "iterative_cost", lambda fit: 0.0)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("text", SPELLINGS)
@pytest.mark.parametrize("method", ["expected", "observed", "robust", "sample", None])
def test_complete_data(text, method):
    check(text, random_rows(1, [25, 40], 2), method, method or "expected")


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("method", ["expected", "observed", None])
def test_missing_values(method):
    groups = random_rows(1, [25, 40], 2)
    groups[0][:8, 1] = groups[1][:15, 1] = np.nan
    check(SPELLINGS[0], groups, method, method or "observed")


def test_observed_errors_under_a_curved_constraint_are_those_of_its_parameters():
    samples = covdsl.samples(random_rows(2, [30], 2))
    texts = "det(Sigma) = 1", "Sigma[2, 2] = (1 + Sigma[1, 2]^2)/Sigma[1, 1]"
    first, second = (covdsl.fit(text, samples).se("Sigma", "observed") for text in texts)
    assert first == pytest.approx(second, rel=1e-6)


@pytest.mark.parametrize(("likelihood", "n"), [("normal", 20), ("wishart", 19)])
def test_a_correlation_has_the_textbook_error(likelihood, n):
    fit = covdsl.fit("r := cor(Sigma)[1, 2]", data("height_weight"), likelihood=likelihood)
    assert fit.se()["r"] == pytest.approx((1 - fit.coef()["r"] ** 2) / n**0.5)


@pytest.mark.parametrize("method", ["expected", "observed"])
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("spec", ["Sigma_i ~ ar1(rho)", "det(Sigma_i) = v", "Sigma_i = I"])
def test_leaving_free_means_out_of_the_factorisation_changes_nothing(
    monkeypatch, spec, missing, method
):
    random = np.random.default_rng(0)
    rows = random.normal(size=(3, 60, 4)) + random.normal(size=(3, 60, 1)) / 2
    sample = covdsl.samples(list(np.where(random.random(rows.shape) < missing, np.nan, rows)))
    errors = []
    for large in (0, np.inf):
        monkeypatch.setattr("covdsl.geometry.factorised._LARGE", large)
        fit = covdsl.fit(f"{spec}; x := mu1*sd(Sigma2) - mu3", sample, "crowther")
        errors.append(list(fit.se(method=method).values()))
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_an_unknown_method_is_refused():
    with pytest.raises(covdsl.CovdslError, match="method"):
        covdsl.fit("Sigma ~ diagonal", data("intro")).se(method="sandwich")


def test_the_score_test_of_independence_sums_squared_correlations():
    (rows,) = random_rows(1, [30], 4)
    test = covdsl.fit("Sigma ~ diagonal", covdsl.samples(rows)).scoretest()
    statistic = 30 * (np.triu(np.corrcoef(rows.T), 1) ** 2).sum()
    assert (test.statistic, test.df) == (pytest.approx(statistic), 6)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 6))


def test_the_score_test_of_sphericity_is_johns():
    (rows,) = random_rows(2, [30], 4)
    gap = (s := np.cov(rows.T)) / (np.trace(s) / 4) - np.eye(4)
    test = covdsl.fit("Sigma ~ spherical", covdsl.samples(rows)).scoretest()
    assert test.statistic == pytest.approx(30 / 2 * (gap**2).sum())


def test_the_score_test_of_equal_matrices_is_nagaos():
    groups, df = random_rows(3, [10, 15, 20], 3), np.array([9, 14, 19])
    s = np.array([np.cov(rows.T) for rows in groups])
    gaps = s @ np.linalg.inv(np.average(s, axis=0, weights=df)) - np.eye(3)
    test = covdsl.fit("Sigma_i = Sigma", covdsl.samples(groups), likelihood="wishart").scoretest()
    assert test.statistic == pytest.approx(df @ np.einsum("kij,kji->k", gaps, gaps) / 2)


def test_the_score_test_of_a_mean_takes_the_matrix_about_that_mean():
    (rows,) = random_rows(4, [12], 3)
    mean, about = rows.mean(axis=0), rows.T @ rows / 12
    test = covdsl.fit("mu = 0", covdsl.samples(rows)).scoretest()
    assert test.statistic == pytest.approx(12 * mean @ np.linalg.solve(about, mean))
