"""Models as people write them: well-known analyses, and the ways in which such models go wrong."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import covdsl
from reference import ROOT, lr, random_rows, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::covdsl.CovdslWarning")

ANALYSES = {x["name"]: x for x in json.loads((ROOT / "tests" / "analyses.json").read_text())}
ON_A_BOUNDARY = {"twin_ace": "c"}


def analyse(name):
    case = ANALYSES[name]
    path = shared_file(case["data_csv"], "real/data")
    data = covdsl.read(path, group=case["group"], variables=case["variables"])
    return covdsl.fit(case["hypothesis"], data, constants=case["constants"])


@pytest.mark.parametrize("name", ANALYSES)
def test_a_well_known_analysis_matches_its_peer(name):
    """The peers stop early, which sets the tolerances."""
    fit, expect = analyse(name), ANALYSES[name]["expect"]
    assert (fit.loglik, fit.df) == (pytest.approx(expect["loglik"], rel=1e-5), expect["df"])
    if expect["lr"] is not None:
        assert lr(fit) == pytest.approx(expect["lr"], rel=1e-4, abs=1e-6)
    coef, se = fit.coef(), fit.se(method=ANALYSES[name].get("se_method"))
    for key, value in (expect["coef"] or {}).items():
        assert coef[key] == pytest.approx(value, rel=1e-3, abs=1e-6), key
    for key, value in (expect["se"] or {}).items():
        if key != ON_A_BOUNDARY.get(name):
            assert se[key] == pytest.approx(value, rel=1e-2), key


def test_the_peers_other_tests_match():
    """But for Mauchly's p-value, to which R adds a second term."""
    box = analyse("iris_box_m")
    for name, key, value in [
        ("hs_cfa_mlm", "robust_lr", analyse("hs_cfa_mlm").lrtest("robust").statistic),
        ("iris_box_m", "bartlett_lr", box.lrtest("bartlett").statistic),
        ("iris_manova", "lr_against_iris_box_m", lr(analyse("iris_manova")) - lr(box)),
    ]:
        assert value == pytest.approx(ANALYSES[name]["expect"][key], rel=1e-3), key


def gaps(times):
    return abs(np.subtract.outer(times, times))


def draw(seed, cov, n, mean=0):
    return mean + np.random.default_rng(seed).multivariate_normal(np.zeros(len(cov)), cov, n)


def scatter(rows):
    return np.cov(rows.T, bias=True)


def lr_of_a_multiple(rows, shape):
    """Of Sigma = v*shape, in closed form."""
    roots = linalg.eigvalsh(scatter(rows), shape)
    return len(rows) * (len(roots) * np.log(roots.mean()) - np.log(roots).sum())


def least(function, low, high):
    return optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


# Sizes and places


@pytest.mark.parametrize("unit", [1e-5, 1, 86400])
def test_a_range_in_any_unit(unit):
    D = gaps([0, 2, 3, 7, 11.0])
    rows = draw(1, 9 * np.exp(-((D / 4) ** 2)), 70)
    right = least(lambda r: lr_of_a_multiple(rows, np.exp(-((D / r) ** 2))), 2, 6)
    fit = covdsl.fit("Sigma = v*exp(-(D/r)^2)", covdsl.samples(rows), constants={"D": unit * D})
    assert (lr(fit), fit.df) == (pytest.approx(right.fun), 13)
    assert fit.coef()["r"] == pytest.approx(unit * right.x, rel=1e-4)


@pytest.mark.parametrize(("origin", "unit"), [(1990, 1), (-4e4, 365)])
def test_a_curve_at_any_origin(origin, unit):
    def curve(x, top, middle, width):
        return top / (1 + np.exp((middle - x) / width))

    x = np.arange(7.0)
    rows = draw(2, np.eye(7), 30, curve(x, 20, 3.5, 0.8))
    (top, middle, _), _ = optimize.curve_fit(curve, x, rows.mean(axis=0), [20, 3.5, 0.8])
    text = "mu = top/(1 + exp((middle - x)/width)); Sigma = v*I"
    fit = covdsl.fit(text, covdsl.samples(rows), constants={"x": origin + unit * x})
    assert fit.df == 31
    assert fit.coef()["top"] == pytest.approx(top, rel=1e-5)
    assert (fit.coef()["middle"] - origin) / unit == pytest.approx(middle, rel=1e-5)


# Branches


@pytest.mark.parametrize("reference", [1, 4])
@pytest.mark.parametrize(
    ("means", "rank"),
    [
        ("d ~ vector; mu_i = mu{} + k_i*d", 1),
        ("B ~ matrix(ncol = 2); mu_i = mu{} + B %*% [a_i, b_i]", 2),
    ],
)
def test_means_on_a_line_or_a_plane_leave_the_smallest_canonical_roots(means, rank, reference):
    groups = random_rows(3, [30, 25, 40, 35], 4)
    data, within = covdsl.samples(groups), sum(len(x) * scatter(x) for x in groups) / 130
    roots = linalg.eigvalsh(scatter(np.vstack(groups)), within)
    common = covdsl.fit("Sigma_i = Sigma", data)
    fit = common.update(means.format(reference))
    assert lr(fit) - lr(common) == pytest.approx(130 * np.log(roots[:-rank]).sum())
    assert fit.df - common.df == (4 - rank) * (3 - rank)


@pytest.mark.parametrize(("first", "second"), [(0.2, 0.45), (0.45, 0.2)])
def test_a_product_of_zero_takes_the_better_factor(first, second):
    data = covdsl.moments(n=90, cov=[[1, first, 0.1], [first, 1, second], [0.1, second, 1]])
    fit = covdsl.fit("Sigma[1, 2]*Sigma[2, 3] = 0", data)
    assert (lr(fit), fit.df) == (pytest.approx(-90 * np.log(1 - 0.2**2)), 1)


# Boundaries

TWINS = covdsl.moments(n=[300, 250], cov=[[[2, 1.4], [1.4, 2]], [[2, 0.55], [0.55, 2]]])
AE = "Sigma_i = a^2*[[1, r_i], [r_i, 1]] + e^2*I"


def twins(text):
    return covdsl.fit(text, TWINS, constants={"r": [1, 0.5]})


@pytest.mark.parametrize("method", ["expected", "observed"])
def test_a_square_at_zero_leaves_the_other_errors_as_they_are_without_it(method):
    full, without = twins(f"{AE} + c^2"), twins(AE)
    assert full.coef()["c"] == pytest.approx(0, abs=1e-4)
    assert warns(full, "boundary")
    for name in "ae":
        assert full.se(method=method)[name] == pytest.approx(without.se(method=method)[name], 1e-4)


def test_anova_sees_a_boundary_in_either_order():
    fits = twins(AE), twins(f"{AE} + d^2*[[1, r_i^2], [r_i^2, 1]]")
    for order in permutations(fits):
        table = covdsl.anova(*order)
        assert (table.fits[0], table.tests[0].df) == (fits[0], 1)
        assert warns(table, "boundary")


def test_anova_finds_nesting_on_equal_df_in_either_order():
    fits = twins(f"{AE} + c^2"), twins(f"{AE} + c")
    for order in permutations(fits):
        table = covdsl.anova(*order)
        assert table.fits[0] is fits[0]
        assert table.tests[0].statistic == pytest.approx(lr(fits[0]) - lr(fits[1]))


# Naming a vector or a matrix

FOUR = covdsl.samples(
    draw(4, 0.5 + np.diag([1, 2, 1, 3]) + np.kron(np.eye(2), np.ones((2, 2))), 90)
)


@pytest.mark.parametrize("sign", ["=", ":="])
@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("w", "[1, a, b, c]", "Psi ~ diagonal; Sigma = v*{0} %*% t({0}) + Psi"),
        ("X", "cbind(1, 0:3)", "mu = {0} %*% [a, b]"),
        ("s", "sd(Sigma)", "{0}[1] = {0}[2]"),
        ("K", "inv(Sigma)", "{0}[1, 3:4] = 0"),
        ("D", "diag([a, b, a, b])", "Sigma = {0} + c"),
        ("W", "[1, a, b, c] %*% t([1, a, b, c])", "Sigma = v*{0} + e*I"),
        ("A", "[[a, b], [b, c]]", "Sigma = I %x% {0}"),
        ("A", "[[a, b], [b, c]]", "Sigma = rbind(cbind({0}, r*{0}), cbind(r*{0}, {0}))"),
    ],
)
def test_a_name_stands_for_its_vector_or_matrix(name, value, text, sign):
    named = covdsl.fit(f"{name} {sign} {value}; {text.format(name)}", FOUR)
    inline = covdsl.fit(text.format(f"({value})"), FOUR)
    assert (lr(named), named.df) == (pytest.approx(lr(inline)), inline.df)


@pytest.mark.parametrize("text", ["mu = m", "diag(Sigma) = v"])
def test_a_scalar_is_still_repeated(text):
    assert covdsl.fit(text, FOUR).df == 3


# Refusals


def test_groups_smaller_than_p_are_fitted_where_the_hypothesis_bounds_them():
    D = gaps(np.arange(9.0))
    groups = [draw(seed, 50 * np.exp(-D / 200) + np.eye(9), n) for seed, n in enumerate([6, 4, 5])]
    rows = np.vstack([x - x.mean(axis=0) for x in groups])
    right = least(lambda r: lr_of_a_multiple(rows, np.exp(-((D / r) ** 2))), 0.5, 3)
    fit = covdsl.fit("Sigma_i = v*exp(-(D/r)^2)", covdsl.samples(groups), constants={"D": D})
    assert fit.coef()["r"] == pytest.approx(right.x, rel=1e-4)


def test_what_a_group_never_observes_is_not_identified_and_the_rest_is_fitted():
    first, second = draw(5, np.eye(3), 40), draw(6, np.eye(3), 50)
    first[:, 0] = second[:, 2] = np.nan
    fit = covdsl.fit("Sigma_i = v*I", covdsl.samples([first, second]))
    assert np.isnan(fit.mu).tolist() == [[True, False, False], [False, False, True]]
    squares = 40 * first[:, 1:].var(axis=0).sum() + 50 * second[:, :2].var(axis=0).sum()
    assert fit.coef()["v"] == pytest.approx(squares / 180)


@pytest.mark.parametrize(
    ("text", "n", "words"),
    [
        ("mu = 0", 3, "unbounded"),
        ("Sigma[1, 1] = -a^2 - 1", 30, "positive definite"),
        ("cor(Sigma)[1, 2] = 1 + exp(a)", 30, "positive definite"),
    ],
)
def test_a_true_refusal_stays(text, n, words):
    with pytest.raises(covdsl.CovdslError, match=words):
        covdsl.fit(text, covdsl.samples(draw(7, np.eye(4), n)))


# Another question than the one meant


def visits(times):
    rows = draw(8, 0.8 ** gaps(times), 60)
    long = pd.DataFrame(rows, columns=times).melt(ignore_index=False).reset_index()
    return rows, covdsl.samples(long, id="index", time="variable", value="value")


@pytest.mark.parametrize("text", ["Sigma ~ ar1", "Sigma ~ toeplitz", "cor(Sigma) ~ ar1(rho)"])
def test_lags_on_uneven_visits_get_a_warning(text):
    assert warns(covdsl.fit(text, visits([0, 1, 2, 6])[1]), "not evenly spaced")
    assert not covdsl.fit(text, visits([0, 2, 4, 6])[1]).warnings


def test_ar1_takes_the_times():
    rows, data = visits([0, 1, 2, 6])
    right = least(lambda rho: lr_of_a_multiple(rows, rho ** gaps([0, 1, 2, 6])), 0.1, 0.99)
    fit = covdsl.fit("Sigma ~ ar1(rho, times = [0, 1, 2, 6])", data)
    assert (lr(fit), fit.coef()["rho"]) == pytest.approx((right.fun, right.x), rel=1e-5)
    assert (fit.df, list(fit.warnings)) == (8, [])


CORRELATIONS = [[[1, 0.7], [0.7, 1]], [[1, 0.4], [0.4, 1]]]


def test_correlations_given_as_covariances_get_a_warning():
    data = covdsl.moments(n=[60, 80], cov=CORRELATIONS)
    assert warns(covdsl.fit("Sigma1 = Sigma2", data), "cor(Sigma1) = cor(Sigma2)")
    assert not covdsl.fit("cor(Sigma1) = cor(Sigma2)", data).warnings


def test_correlations_alone_answer_only_what_does_not_depend_on_the_units():
    data = covdsl.moments(n=[60, 80], cor=CORRELATIONS)
    with pytest.raises(covdsl.CovdslError, match=r"cor\(Sigma1\) = cor\(Sigma2\)"):
        covdsl.fit("Sigma1 = Sigma2", data)
    in_units = covdsl.moments(n=[60, 80], cor=CORRELATIONS, sd=[[1, 30], [0.2, 5]])
    for text in ("cor(Sigma1) = cor(Sigma2)", "Sigma_i ~ diagonal"):
        assert lr(covdsl.fit(text, data)) == pytest.approx(lr(covdsl.fit(text, in_units)))


def test_pi_is_a_free_name_and_says_so():
    assert warns(covdsl.fit("mu[2] = pi/4", FOUR), "pi is a free name")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cor(Sigma) ~ ar1(rho)", "depends on how the equations are written"),
        ("Sigma - v*I ~ psd(rank = 1)", "least distance"),
    ],
)
def test_walds_test_says_which_form_it_has(text, words):
    assert words in " ".join(str(covdsl.fit(text, FOUR).waldtest()).split())


def test_walds_test_of_linear_equations_needs_no_note():
    assert covdsl.fit("Sigma ~ toeplitz", FOUR).waldtest().note is None


@pytest.mark.parametrize("seed", range(12))
def test_reversed_indicators_need_no_search(seed):
    """Turning a variable round changes only the sign of its loading."""
    random = np.random.default_rng(seed)
    loadings = random.uniform(0.4, 0.9, 8)
    factors = random.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 400).repeat(4, axis=1)
    rows = factors * loadings + random.normal(size=(400, 8)) * np.sqrt(1 - loadings**2)
    spec = (
        "L := [[1,0],[a,0],[b,0],[c,0],[0,1],[0,d],[0,e],[0,f]]; Phi ~ symmetric(size = 2);"
        " Psi ~ diagonal; Sigma = L %*% Phi %*% t(L) + Psi"
    )
    signs = random.choice([-1, 1], 8)
    plain, turned = (covdsl.fit(spec, covdsl.samples([x])) for x in (rows, rows * signs))
    assert turned.loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert turned.coef()["a"] == pytest.approx(plain.coef()["a"] * signs[0] * signs[1], rel=1e-6)
    assert turned.details["starts"] == plain.details["starts"] == 1


def growth_rows(seed):
    random, times = np.random.default_rng(seed), np.arange(4.0)
    return [
        2
        + 0.5 * times
        + random.normal(size=(60, 4))
        + random.normal(size=(60, 2)) @ [times**0, times / 2]
        for _ in range(2)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_rounding_far_away_is_no_higher_likelihood(seed):
    data = covdsl.samples(growth_rows(seed))
    spec = "t := 0:3; Sigma_i = {}*I + {} + {}*outer(t, t); mu_i = m_i*t + k"
    logs = covdsl.fit(spec.format("exp(e_i)", "exp(a)", "exp(b)"), data)
    assert logs.loglik == pytest.approx(covdsl.fit(spec.format("e_i", "a", "b"), data).loglik)
    assert not any("without limit" in warning for warning in logs.warnings)
