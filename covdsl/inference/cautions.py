"""What a fit's summary warns of."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np

from covdsl.algebra.expression import Variable, variables
from covdsl.arrays import all_of, diagonal, outer, seeded
from covdsl.constraints.hypothesis import names_in
from covdsl.constraints.mistakes import groups_of
from covdsl.errors import CovdslError, NoMaximum
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.iterative import IterativeTangent
from covdsl.inference.maximum import Maximum
from covdsl.inference.variance import Variance, inverse_form
from covdsl.likelihood.moments import Moments
from covdsl.optimise.equations import Target, matches, solve
from covdsl.optimise.points import scattered
from covdsl.words import listed

RIVAL = 1.92  # half the 95% point of chi-square on 1 df
_FEW_NAMES = 4  # a second solution is looked for among so many scalars at most
_OUTSIDE = 1e-8  # of the information in a change: less outside the hypothesis is rounding
_NEGATIVE = 1e-4  # an eigenvalue of a correlation matrix: one nearer zero is on the boundary
_LEVEL = 1e-4  # standard units: what a long step changes along a level ridge
_OTHER = 1e-4  # of an estimate and its standard error: a second solution differs by more


def cautions(fit: Maximum) -> list[str]:
    solution = fit.result.solution
    messages = [*fit.result.faults, *solution.warnings]
    if len(solution.other_maxima) and (gap := fit.loglik - max(solution.other_maxima)) < RIVAL:
        messages.append(
            f"Another maximum is nearly as likely (lower by {gap:.2g} in log-likelihood), so the"
            " standard errors understate the doubt about the estimates."
        )
    messages += [*_negative_variances(fit), *_indefinite(fit), *_other_solutions(fit)]
    each = any(node.name.endswith("_i") for node in names_in(fit.system.hypothesis.statements))
    if each and fit.data.k == 1 and not fit.df:
        messages.append(f"_i has nothing to compare: {groups_of(fit.data)}.")
    if fit.boundary.singular:
        messages.append(
            "The fit is on a boundary of the hypothesis, where chi-square does not hold. The"
            ' standard errors hold it there; confint\'s "profile" does not.'
        )
        messages += _undetermined(fit)
    try:
        fit.ceiling  # noqa: B018
    except NoMaximum as cause:
        messages.append(f"T{cause.message[1:]}.")
    return messages


def never_observed(fit: Maximum) -> Iterator[str]:
    seen = diagonal(fit.statistics.observed)
    for group in (i for i in range(fit.data.k) if not all_of(seen[i])):
        mu, sigma = fit.identified([fit.system.mu[group], fit.system.sigma[group]])
        if open_ := [
            name
            for name, known in zip(
                fit.data.variables, seen[group] | (mu & sigma.diagonal()), strict=True
            )
            if not known
        ]:
            yield (
                f"{listed(open_)} is never observed in {fit.data.group_name(group)}, and the"
                " hypothesis does not determine both its mean and its variance there."
            )


def _negative_variances(fit: Maximum) -> list[str]:
    """A free diagonal matrix beside a factor is meant to hold the unique variances."""
    model = fit.model
    if model.linear or all(
        v.role != "factor" and len(v.shape) != 1
        for v in fit.system.names.values()
        if isinstance(v, Variable)
    ):
        return []
    on_diagonal = np.eye(fit.data.p, dtype=bool)
    return [
        f"{name} has a negative element, which for a variance is a Heywood case; to forbid that,"
        f" add diag({name}) >= 0."
        for name, value in fit.system.names.items()
        if isinstance(value, Variable)
        and value.shape
        and np.array_equal(value.cells >= 0, on_diagonal)
        and 0 < (Variance(fit, [value]).estimates < 0).sum() < fit.data.p / 2
    ]


def _indefinite(fit: Maximum) -> Iterator[str]:
    """A symmetric matrix that is smaller than Sigma is meant for factors or random effects."""
    for name, value in fit.system.names.items():
        size = len(value.shape) == 2 and value.shape[0] == value.shape[1] and value.shape[0]
        if not 1 < size < fit.data.p or not variables(value):
            continue
        matrix = Variance(fit, [value]).estimates.reshape(size, size)
        if np.array_equal(matrix, matrix.T) and matrix.diagonal().max() > 0:
            sd = np.sqrt(abs(matrix.diagonal()).clip(1e-300))
            if np.linalg.eigvalsh(matrix / outer(sd))[0] < -_NEGATIVE:
                yield (
                    f"{name} has a negative eigenvalue, so it is no covariance matrix; to forbid"
                    f" that, write {name} ~ psd(size = {size})."
                )


def _undetermined(fit: Maximum) -> list[str]:
    """The scalars that can move along a lost direction, and leave the moments as they are."""
    lost, scalars = fit.boundary.lost, fit.problem.reduction.scalars
    if lost is None or not scalars:
        return []
    # At a general point, such a step changes the average moment by its own size.
    moved = fit.point.theta + fit.model.moments.size * np.r_[lost, -lost]
    own = Variance(fit, list(scalars.values()))
    level = moved[matches(fit.model.at(moved), fit.moments, _LEVEL)]
    changes = (own.function(level) != own.estimates).any(axis=0) & np.isfinite(own.estimates)
    if not (names := list(compress(scalars, changes & np.isnan(own.errors())))):
        return []
    return [f"There the data do not determine {listed(names)}: other values give the same fit."]


def _other_solutions(fit: Maximum) -> list[str]:
    """Values of the scalars, other than by sign, that give the very same moments."""
    model, scalars = fit.model, fit.problem.reduction.scalars
    unknown = model.loose & ~model.additive_parameters
    if not scalars or not 0 < unknown.sum() <= _FEW_NAMES or model.size > 500 or fit.boundary:
        return []
    if (model.linear_parameters | ~model.loose).all():
        return []
    own, sd = Variance(fit, list(scalars.values())), fit.moments.sd
    starts = scattered(model, fit.moments, seeded(), 8)
    points = solve(starts, model.loose, sd, Target(fit.moments), 1e-2, iterations=25)
    for values in own.function(points.theta[matches(points, fit.moments, 1e-10)]):
        least = _OTHER * (abs(values) + own.errors())
        if (abs(abs(values) - abs(own.estimates)) > least).any():
            pairs = zip(scalars, values, abs(values - own.estimates) > least, strict=True)
            other = ", ".join(f"{name} = {value:.5g}" for name, value, shown in pairs if shown)
            return [f"The estimates are not unique: {other} gives the same fit."]
    return []


def about_units(fit: Maximum) -> list[str]:
    """Correlations say nothing of a hypothesis that depends on the units. It is refused if the
    data are known to be correlations, and warned of if they look like them."""
    data = fit.data
    if data.has_units and not _look_like_correlations(fit):
        return []
    if not _depends_on_units(fit):
        if data.has_units or not fit.system.names:
            return []
        return [
            "The data are correlations. The test is right, but the standard errors of quantities"
            " that have units treat them as covariances."
        ]
    written = fit.system.hypothesis.line()
    form = re.sub(
        r"(?<!cor\()\b(Sigma|Σ)(_?\d+|_i|\$(`[^`]*`|[\w.]+))?(?![\w.])", r"cor(\g<0>)", written
    )
    if data.has_units:
        return [
            "Every variance is 1, so these look like correlations, and this hypothesis depends on"
            f" the units. For correlations it is {form}."
        ]
    raise CovdslError(
        "this hypothesis depends on the units, but the data are correlations with no standard"
        f" deviations; give sd, or state it for the correlations: {form}"
    )


def _depends_on_units(fit: Maximum) -> bool:
    """Whether a small change of each variable's unit in each group leads out of the hypothesis."""
    (mu, sigma), tangent = fit.moments, fit.result.tangent
    growth = seeded().uniform(0.5, 1.5, mu.shape)
    change = Moments(0 * mu, sigma * (growth[:, None] + growth[..., None]))
    pull = fit.here.information(change)
    whole, gradient = pull.flat() @ change.flat(), fit.point.reverse(pull)
    if isinstance(tangent, DenseTangent):
        along = ((tangent.covariance_root() @ gradient) ** 2).sum()
    else:
        along = inverse_form(IterativeTangent(fit.point, fit.here), gradient[None], False).item()
    return bool(along < (1 - _OUTSIDE) * whole)


def _look_like_correlations(fit: Maximum) -> bool:
    statistics, data = fit.statistics, fit.data
    if data.p == 1 or not statistics.plain:
        return False
    variances = diagonal(statistics.cov) * statistics.n[:, None]
    if not all_of(abs(variances - variances[:, :1]) < 2e-6 * variances):
        return False
    divisors = np.array([data.n, data.df])[..., None]
    ones = (abs(variances / divisors - 1) < 1e-6).all(axis=(1, 2)).any()
    return bool(ones and np.triu(statistics.cov, 1).any())
