"""Values, arithmetic, indices, fields and calls."""

import numpy as np
import pytest

import covdsl
from covdsl.generics import to_text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("-1:2", [-1, 0, 1, 2]),
        ("2*1:3", [2, 4, 6]),
        ("3:1", [3, 2, 1]),
        ("c(1, 2:3, [4])", [1, 2, 3, 4]),
        ("c(M)", [1, 3, 2, 4]),
        ("[1, NA] + 1", [2, np.nan]),
        ("M*M", [[1, 4], [9, 16]]),
        ("M %*% M", [[7, 10], [15, 22]]),
        ("[1, 1] %*% M %*% [1, 1]", 10),
        ("[[1, 2]] %x% M", [[1, 2, 2, 4], [3, 4, 6, 8]]),
        ("t(M)", [[1, 3], [2, 4]]),
        ("diag(2)", [[1, 0], [0, 1]]),
        ("sqrt([4, 9])", [2, 3]),
        ("sum(x)", 60),
        ("([M, M]*2)[2, 1, ]", [2, 4]),
        ("1 +\n  2", 3),
        ("[1,  # the first\n  2]", [1, 2]),
        ("x[2]", 20),
        ("x[2:3]", [20, 30]),
        ("x[[3, 1]]", [30, 10]),
        ("x[-1]", [20, 30]),
        ("M[2, 1]", 3),
        ("M[1, ]", [1, 2]),
        ("M[, 1]", [1, 3]),
        ("M[2:1, ]", [[3, 4], [1, 2]]),
        ("[M, 2*M][2]", [[2, 4], [6, 8]]),
        ("list(a = 1, b = x)$b[3]", 30),
        ('c(a = 1, b = 2)["b"]', 2),
        ("f$data$n", [45, 55]),
        ("c <- 2; c(c, c)", [2, 2]),
        ("`a b` <- 2; `a b` + 1", 3),
    ],
)
def test_numbers(script, text, expected):
    np.testing.assert_array_equal(np.array(script(text)), np.array(expected, float), strict=False)
    assert np.shape(script(text)) == np.shape(expected)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("TRUE", "TRUE"),
        ("NA", "NA"),
        ("0*-1", "0"),
        ("1:3", "1 2 3"),
        ("'a # b; c'", "a # b; c"),
        ('c("a", ["b", "c"])[3]', "c"),
        ("f$solver", "crowther"),
        ("f$data$labels[2]", "none"),
        ("ls()", "M f homes x"),
    ],
)
def test_how_values_print(script, text, shown):
    assert to_text(script(text)) == shown


def test_only_what_is_not_assigned_is_printed(script):
    assert script.printed("a <- 1; a + 1\nb <- print(3); print(b + 1)") == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "in_python"),
    [
        ("f$loglik", lambda f: f.loglik),
        ("f$sigma[2, 1, 2]", lambda f: f.sigma[1, 0, 1]),
        ("fitted(f)$mu[2, 1]", lambda f: f.mu[1, 0]),
        ("coef(f)$c", lambda f: f.coef()["c"]),
        ('coef(f)["ratio"]', lambda f: f.coef()["ratio"]),
        ("(coef(f)/se(f))[1]", lambda f: f.coef()["c"] / f.se()["c"]),
        ('vcov(f)["c", "c"]', lambda f: np.asarray(f.vcov())[0, 0]),
        ('confint(f, level = 0.9)["c"][2]', lambda f: f.confint(level=0.9)["c"][1]),
        ('confint(level = 0.9, f)["c", 1]', lambda f: f.confint(level=0.9)["c"][0]),
        ('confint(fit = f, "c")["c", 1]', lambda f: f.confint("c")["c"][0]),
        ("lrtest(f)$pvalue", lambda f: f.lrtest().pvalue),
        ("-2*logLik(f)", lambda f: -2 * f.loglik),
        (
            'lrtest(f, "bootstrap", draws = 20, seed = 3)$pvalue',
            lambda f: f.lrtest("bootstrap", draws=20, seed=3).pvalue,
        ),
        (
            "anova(f, fit({ Sigma2 = c*Sigma1 }, homes))$tests[1]$statistic",
            lambda f: covdsl.anova(f, covdsl.fit("Sigma2 = c*Sigma1", f.data)).tests[0].statistic,
        ),
    ],
)
def test_results_are_those_of_python(script, text, in_python):
    assert script(text) == in_python(script("f"))


def test_names_pick_several_estimates(script):
    assert list(script('coef(f)[["ratio", "c"]]')) == ["ratio", "c"]


def test_rows_with_missing_values_by_group(script):
    data = script("samples(list(b = [[1, 2], [2, NA], [4, 3]], a = [[0, 1], [1, 3]]))")
    assert dict(zip(data.labels, data.n, strict=True)) == {"a": 2, "b": 3}
    assert not data.complete


def test_missing_values_that_arithmetic_makes_are_warned_of(script):
    with pytest.warns(covdsl.CovdslWarning, match="more NAs"):
        script("log([-1, NA, 2])")


def test_a_table_is_indexed_by_row_and_column(script):
    script.printed('k <- contrast(fit({ Sigma1 = Sigma2 }, homes), "mu1 - mu2")')
    assert script('k["off_peak", "estimate"]') == pytest.approx(556.6 - 355.0)
    assert script('k$estimate["on_peak"]') == pytest.approx(204.4 - 130.0)
    assert script('k[, "df"]') == script("k$df") == pytest.approx({"on_peak": 98, "off_peak": 98})
    assert script('to_frame(k)[1, ]["se"]') == script("k$se[1]")
    assert script('anova(f)[2, "df"]') == 4
    assert "[row, column]" in str(script.error('k["on_peak"]'))
    assert "pvalue" in str(script.error('k[1, "pvalu"]'))
