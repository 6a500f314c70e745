"""Families that the core has no name for, each recognised by its dimension and its members."""

from covdsl.plugin import GammaProduct, Problem, Solver, hookimpl
from covdsl_families import balanced, factor, graphical, growth, mauchly, separable
from covdsl_families.distributions import null_distribution


@hookimpl
def covdsl_solvers() -> list[Solver]:
    return [
        Solver("graphical", graphical.claim, graphical.ABOUT, order=140),
        Solver("separable", separable.claim, separable.ABOUT, order=150),
        Solver("factor", factor.claim, factor.ABOUT, order=160, handles={"inequalities"}),
        Solver("growth", growth.claim, growth.ABOUT, order=170, handles={"reml"}),
        Solver("mauchly", mauchly.claim, mauchly.ABOUT, order=180),
        Solver("balanced", balanced.claim, balanced.ABOUT, order=190, handles={"reml"}),
    ]


@hookimpl
def covdsl_bartlett(problem: Problem) -> float | None:
    return mauchly.bartlett(problem)


@hookimpl
def covdsl_null_distribution(problem: Problem) -> GammaProduct | None:
    return null_distribution(problem)
