"""The generics that read estimates off a fit."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from covdsl import generics
from covdsl.algebra.build import select, stacked
from covdsl.algebra.expression import Expr, variables
from covdsl.arrays import Array, outer
from covdsl.errors import CovdslError
from covdsl.inference.fit import Fit
from covdsl.inference.fit import fit as fit_hypothesis
from covdsl.inference.maximum import Maximum
from covdsl.inference.nesting import require_comparable
from covdsl.inference.results import GroupMoments, LogLik, Named, NamedMatrix
from covdsl.inference.variance import Variance
from covdsl.likelihood.samples import Samples
from covdsl.records import record
from covdsl.report.blocks import Table
from covdsl.report.text import is_number
from covdsl.syntax.parser import parse
from covdsl.syntax.tree import Call, Chain, Index, Node, Vector


@record
class Quantities:
    """Expressions, and a name for each of their elements."""

    names: list[str]
    expressions: list[Expr]

    def __add__(self, other: "Quantities") -> "Quantities":
        return Quantities(self.names + other.names, self.expressions + other.expressions)

    def element(self, index: int) -> Expr:
        return select(stacked(self.expressions), np.array(index))

    def some(self, indices: list[int]) -> "Quantities":
        picked = [select(stacked(self.expressions), np.array(indices))] if indices else []
        return Quantities([self.names[i] for i in indices], picked)


def _element_names(name: str, shape: Sequence[int]) -> list[str]:
    places = product(*(map(str, range(1, length + 1)) for length in shape))
    return [f"{name}[{','.join(at)}]" for at in places] if shape else [name]


def named(values: dict[str, Expr]) -> Quantities:
    names = [label for name, value in values.items() for label in _element_names(name, value.shape)]
    return Quantities(names, list(values.values()))


def labelled(fit: Maximum, text: str, value: Expr) -> list[str]:
    """Names for the elements of an expression: the variables' or covariates', where they apply."""
    if value is fit.system.beta:
        return betas(fit, "{}").names
    (top,) = parse(text)
    joins = isinstance(top, Vector) or (isinstance(top, Call) and top.function.name == "c")
    if joins and len(set(top.children)) == len(top.children) == value.size:
        return [item.span.text for item in top.children]
    whole = not any(
        isinstance(node, Index | Vector | Call | Chain) and _rearranges(node) for node in top.walk()
    )
    if whole and value.shape == (fit.data.p,) and any(v.role == "mu" for v in variables(value)):
        return list(fit.data.variables)
    return _element_names(text.strip(), ()) if not value.shape else _element_names("", value.shape)


def _rearranges(node: Node) -> bool:
    return not isinstance(node, Chain) or node.operators[0] in ("%*%", "%x%")


def own_names(fit: Maximum) -> dict[str, Expr]:
    return fit.problem.reduction.scalars | fit.system.quantities


def betas(fit: Maximum, form: str = "Beta[{}]") -> Quantities:
    """The coefficients of the covariates, if there are any."""
    if fit.system.beta is None or fit.data.covariates is None:
        return Quantities([], [])
    axes = [fit.data.covariates.names, fit.data.variables][: len(fit.system.beta.shape)]
    quote = '"{}"' if "[" in form else "{}"
    names = [form.format(", ".join(map(quote.format, at))) for at in product(*axes)]
    return Quantities(names, [fit.system.beta])


def coefficients(fit: Maximum) -> Quantities:
    """The free scalars and := quantities, or else the distinct moments; then any of Beta."""
    if names := own_names(fit):
        return named(names) + betas(fit)
    system, (rows, columns) = fit.system, np.tri(fit.data.p, dtype=bool).T.nonzero()
    means = named({f"mu{i}": mu for i, mu in enumerate(system.mu, 1) if system.has_means})
    cells = list(zip((rows + 1).tolist(), (columns + 1).tolist(), strict=True))
    labels = [f"Sigma{group + 1}[{i},{j}]" for group in range(fit.data.k) for i, j in cells]
    upper = [select(sigma, rows * fit.data.p + columns) for sigma in system.sigma]
    return means + Quantities(labels, upper) + betas(fit)


def expression_in(fit: Maximum, text: Any) -> Expr:
    if not isinstance(text, str):
        raise CovdslError('an expression is given as one text, such as "Sigma1" or "c(a, b - a)"')
    match parse(text, "<expression>"):
        case [node] if not node.span.text.startswith("?"):
            return fit.system.evaluated(node)
    raise CovdslError(f'expected one expression, such as "cor(Sigma1)[1, 2]", not "{text}"')


def confidence_level(level: Any) -> float:
    if not is_number(level) or not 0 < level < 1:
        raise CovdslError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def _shaped(fit: Maximum, expression: Any, method: str | None, what: str) -> Any:
    quantities = coefficients(fit) if expression is None else None
    expressions = quantities.expressions if quantities else [expression_in(fit, expression)]
    variance = Variance(fit, expressions, method)
    values = variance.estimates if what == "Estimate" else variance.errors()
    if quantities:
        return Named(zip(quantities.names, values.tolist(), strict=True), [what])
    shaped = values.reshape(expressions[0].shape)
    return shaped if shaped.shape else float(shaped)


@generics.coef.register(Fit)
def coef(fit: Fit, expression: str | None = None) -> Any:
    return _shaped(fit.maximum, expression, None, "Estimate")


@generics.se.register(Fit)
def se(fit: Fit, expression: str | None = None, method: str | None = None) -> Any:
    return _shaped(fit.maximum, expression, method, "Std. Error")


@generics.vcov.register(Fit)
def vcov(fit: Fit, method: str | None = None) -> NamedMatrix:
    quantities = coefficients(fit.maximum)
    matrix = Variance(fit.maximum, quantities.expressions, method).covariance().view(NamedMatrix)
    matrix.names = tuple(quantities.names)
    return matrix


def _group_moments(fit: Fit, mu: Array | None, sigma: Array) -> GroupMoments:
    return GroupMoments(mu, sigma, fit.data.labels, fit.data.variables)


@generics.fitted.register(Fit)
def fitted(fit: Fit) -> GroupMoments:
    return _group_moments(fit, fit.mu, fit.sigma)


@generics.summary.register(Samples)
def sample_moments(data: Samples) -> GroupMoments:
    """The means and the unbiased covariances; with missing values, the unrestricted fit."""
    if not data.complete or data.covariates:
        return fitted(fit_hypothesis("", data))
    mean = np.array([group.mean[0] for group in data.groups])
    cov = np.array([group.scatter[0] / df for group, df in zip(data.groups, data.df, strict=True)])
    return GroupMoments(mean if data.has_means else None, cov, data.labels, data.variables)


@generics.residuals.register(Fit)
def residuals(fit: Fit) -> GroupMoments:
    statistics = fit.maximum.statistics
    mu, sigma = (
        (statistics.mean, statistics.cov)
        if statistics.plain and fit.likelihood != "reml"
        else fit.maximum.sample.moments
    )
    observed = statistics.observed
    mu = np.where(observed.any(axis=-1), mu, np.nan)
    return _group_moments(
        fit, None if fit.mu is None else mu - fit.mu, np.where(observed, sigma, np.nan) - fit.sigma
    )


def standardised_residuals(fit: Fit) -> Array:
    """Residual covariances over the standard error that a sample covariance has under the fit."""
    pairs = np.array([group.available()[0] for group in fit.data.groups])
    pairs = pairs * (fit.maximum.statistics.n / fit.data.n)[:, None, None]  # df, under Wishart
    variances = outer(fit.sigma.diagonal(axis1=1, axis2=2)) + fit.sigma**2
    return residuals(fit).sigma / np.sqrt(variances / np.where(pairs > 0, pairs, np.nan))


@generics.nobs.register(Fit)
def nobs(fit: Fit) -> int:
    return sum(fit.data.n)


@generics.logLik.register(Fit)
def log_likelihood(fit: Fit) -> LogLik:
    value = LogLik(fit.loglik)
    free_means = 0 if fit.maximum.system.has_means else fit.data.k * fit.data.p
    value.df, value.nobs = fit.maximum.rank.dimension() + free_means, nobs(fit)
    return value


def aic(fit: Fit) -> float:
    return -2 * fit.loglik + 2 * log_likelihood(fit).df


def bic(fit: Fit) -> float:
    return -2 * fit.loglik + float(np.log(nobs(fit))) * log_likelihood(fit).df


def _criterion(name: str, value: Any, fits: Sequence[Fit]) -> Any:
    if len(fits) == 1:
        return value(fits[0])
    require_comparable(fits)
    rows = [(fit.hypothesis.line(), log_likelihood(fit).df, value(fit)) for fit in fits]
    return Table("", ("", "Parameters", name), rows)


generics.AIC.register(Fit)(lambda fit, *others: _criterion("AIC", aic, (fit, *others)))
generics.BIC.register(Fit)(lambda fit, *others: _criterion("BIC", bic, (fit, *others)))


@generics.update.register(Fit)
def update(
    fit: Fit,
    hypothesis: Any = None,
    data: Any = None,
    solver: str | None = None,
    likelihood: str | None = None,
    constants: Any = None,
) -> Fit:
    combined = fit.hypothesis if hypothesis is None else fit.hypothesis + hypothesis
    data = fit.data if data is None else data
    # A solver that was asked for stays, unless the hypothesis is no longer the one it claimed.
    solver = solver or (fit.maximum.estimator.requested if hypothesis is None else None)
    return fit_hypothesis(combined, data, solver, likelihood or fit.likelihood, constants)
