"""When one maximum is enough: where it is proved global, or where nothing suggests another."""

import numpy as np

from covdsl.plugin import Array, Evaluation, Model, Objective

POOR = 0.5  # LR for each observation; two means have two maxima from about log 2
GROSS = 0.25  # the same for each restriction: the fit must then widen some matrix many times over
_NARROWEST = 0.1  # of the fitted variance: a sample that is singular counts as this narrow
_SINGULAR = 1e-12  # and any other as no narrower than rounding can show
_ROWS = 5  # for each variable and matrix, below which a sample is small
_FEWEST_ROWS = 3  # and tiny: its least eigenvalue is then a fifth of the truth's
_SPARSE = 0.1  # LR for each observed value, which chance alone gives in such a sample


def is_global(model: Model, objective: Objective, loglik: Array | float) -> Array:
    """Whether a stationary point with this likelihood must be the global maximum.

    The likelihood is concave in (mu, Sigma) wherever Sigma < 2S (Zwiernik, Uhler and Richards
    2017), and outside that convex set LR exceeds n (log 2 - 1/2). It is concave everywhere in
    the inverses of the matrices, if the means are free or known.
    """
    lr = 2 * (objective.ceiling.sum(axis=-1) - loglik)
    close = lr < (np.log(2) - 0.5) * objective.statistics.n.min()
    return (model.linear & close) | (np.isfinite(lr) & model.linear_in_inverses)


def misfit(model: Model, objective: Objective, here: Evaluation) -> Array:
    """The worst matrix's LR for each observation, beyond what chance gives.

    Where the samples are small for their variables, chance alone makes several maxima, and it is
    at least POOR. Groups that all have one matrix count as one sample, however they differ.
    """
    n, df = objective.statistics.n, restrictions(model)
    lr, rows = 2 * (objective.ceiling - here.by_group), n.sum()
    if pooled := _matrices(here) < model.k:
        n, df = np.array([rows]), max(1, df - (model.k - 1) * model.p * (model.p + 1) // 2)
    if pooled or not np.isfinite(lr).all():
        lr = _completed_lr(objective, here, pooled)
    total, chance = lr.sum(axis=-1), df * (1 + model.p / (2 * min(n))) + 2 * (2 * df) ** 0.5
    excess = (lr / n).max(axis=-1) * (1 - chance / total)
    sparse = (total > _SPARSE * rows * model.p) & (rows < _ROWS * model.p * len(n))
    return np.maximum(excess, POOR * sparse)


def _completed_lr(objective: Objective, here: Evaluation, pooled: bool) -> Array:
    """What free means gain, and then a free matrix, in the data as the fit completes them."""
    n, there = objective.statistics.n, objective.at(here.with_free_means())
    root = np.linalg.cholesky(np.where(np.isfinite(sigma := here.moments.sigma), sigma, 0))
    gain, spread = there.by_group - here.by_group, 2 * root.mT @ there.score.sigma @ root
    if pooled:
        n, gain, spread = (x.sum(i, keepdims=True) for x, i in ((n, 0), (gain, -1), (spread, -3)))
    spread[~np.isfinite(spread)] = 0
    narrowest = _SINGULAR if objective.statistics.bounded else _NARROWEST
    ratios = (1 + np.linalg.eigvalsh(spread) / n[:, None]).clip(narrowest)
    return 2 * gain + n * (ratios - 1 - np.log(ratios)).sum(axis=-1)


def _matrices(here: Evaluation) -> int:
    """One if the groups all have the same, and otherwise one for each."""
    sigma = here.moments.sigma
    return 1 if (sigma == sigma[..., :1, :, :])[np.isfinite(sigma)].all() else sigma.shape[-3]


def is_tiny(model: Model, here: Evaluation) -> bool:
    return here.statistics.total < _FEWEST_ROWS * model.p * _matrices(here)


def restrictions(model: Model) -> int:
    """Roughly the degrees of freedom: it counts the constraints."""
    return max(1, model.distinct_moments - model.size + len(model.is_equation))


def is_gross(model: Model, poorness: Array | float) -> Array:
    return np.asarray(poorness > max(POOR, GROSS * restrictions(model) / model.k))
