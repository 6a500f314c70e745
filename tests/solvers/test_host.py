"""Plugins that work, and plugins that go wrong."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import covdsl
from covdsl.dispatch import COMMANDS, GENERICS
from covdsl.plugin import Claim, Fit, Generic, Solution, Solver, hookimpl, register, unregister
from covdsl.solvers.host import Host, host
from covdsl.testing import check_solver
from reference import ROOT, data

HOMES, SPEC = data("electricity"), "Sigma2 = c*Sigma1"
RIGHT = covdsl.fit(SPEC, HOMES)


@pytest.fixture
def add():
    names = []
    yield lambda plugin: names.append(register(plugin))
    for name in names:
        unregister(name)


def answering(solve):
    return Solver("mine", lambda problem: Claim(solve))


def test_the_order_is_explicit_with_the_general_solver_last(add):
    add(replace(answering(None), order=1e9))
    names = [solver.name for solver in host().solvers if solver.name != "circular"]
    families = ["graphical", "separable", "factor", "growth", "mauchly", "balanced"]
    assert names == ["classical", "rao", "flury", "dahiya", *families, "mine", "crowther"]


def test_a_solver_gives_moments_and_the_core_does_the_rest(add):
    add(answering(lambda statistics: Solution(RIGHT.sigma, details={"mine": 1})))
    result = covdsl.fit(SPEC, HOMES)
    assert (result.solver, result.details) == ("mine", {"mine": 1})
    assert result.se() == pytest.approx(RIGHT.se())


def overwrite(statistics):
    statistics.cov[1] = statistics.cov[0]


@pytest.mark.parametrize(
    ("solver", "fault"),
    [
        (Solver("mine", lambda problem: 1 / 0), "ZeroDivisionError"),
        (Solver("mine", lambda problem: True), "not a Claim"),
        (answering(lambda statistics: sys.exit()), "SystemExit"),
        (answering(overwrite), "read-only"),
        (answering(lambda statistics: RIGHT.sigma), "not a Solution"),
        (answering(lambda statistics: Solution(RIGHT.sigma[0])), "shapes"),
        (answering(lambda statistics: Solution(np.nan * RIGHT.sigma)), "not finite"),
        (answering(lambda statistics: Solution(statistics.cov)), "does not satisfy"),
        (answering(lambda statistics: Solution(1.001 * RIGHT.sigma)), "not a maximum"),
        (answering(lambda statistics: Solution(RIGHT.sigma, RIGHT.mu + 1)), "not a maximum"),
    ],
)
def test_a_faulty_solver_is_named_and_passed_over(add, solver, fault):
    add(solver)
    with pytest.warns(covdsl.CovdslWarning, match=f"mine failed.*{fault}"):
        result = covdsl.fit(SPEC, HOMES)
    assert (result.solver, result.loglik) == ("rao", RIGHT.loglik)
    with pytest.raises(covdsl.CovdslError, match=fault):
        covdsl.fit(SPEC, HOMES, "mine")
    with pytest.raises(AssertionError, match="mine"):
        check_solver("mine", SPEC, data=lambda seed: HOMES)


def test_a_faulty_batch_is_named_and_its_draws_are_fitted_another_way(add):
    def solve(statistics):
        return RIGHT.maximum.result.claim.solve(statistics)

    add(Solver("mine", lambda problem: Claim(solve, solve_batch=lambda draws, source: 1 / 0)))
    result = covdsl.fit(SPEC, HOMES)
    with pytest.warns(covdsl.CovdslWarning, match="mine failed on a batch.*ZeroDivisionError"):
        test = result.lrtest("bootstrap", draws=30, seed=1)
    assert result.solver == "mine"
    assert "mine failed on a batch" in str(test)
    assert test.null == pytest.approx(RIGHT.lrtest("bootstrap", draws=30, seed=1).null)


def test_a_boundary_point_that_should_be_left_is_refused(add):
    add(answering(lambda statistics: Solution(covdsl.fit(equal, HOMES, "classical").sigma)))
    equal = "Sigma1 = Sigma2"
    with pytest.raises(covdsl.CovdslError, match="not a maximum"):
        covdsl.fit("Sigma1 - Sigma2 ~ psd(rank = 1)", HOMES, "mine")


def test_a_name_in_use_stays_with_its_owner(add):
    class Thief:
        @hookimpl
        def covdsl_solvers(self):
            return [Solver("rao", lambda problem: 1 / 0)]

        @hookimpl
        def covdsl_functions(self):
            return {"sqrt": lambda x: x}

    with pytest.warns(covdsl.CovdslWarning, match="has that name") as caught:
        add(Thief())
    assert len(caught) == 2
    result = covdsl.fit(SPEC + "; two := sqrt(4)", HOMES)
    assert (result.solver, result.coef()["two"]) == ("rao", 2)


def offering(kind, offers):
    return type("Plugin", (), {f"covdsl_{kind}s": hookimpl(lambda: offers)})


@pytest.mark.filterwarnings("error")
def test_a_name_that_is_not_reserved_goes_to_the_plugin_and_comes_back():
    own = host().vocabulary.structures["lower"]
    name = register(offering("structure", {"lower": host().vocabulary.structures["spherical"]}))
    try:
        assert covdsl.fit("Sigma1 ~ lower", HOMES).df == 2
        with pytest.warns(covdsl.CovdslWarning, match="has that name"):
            unregister(register(offering("structure", {"lower": own}), "second"))
    finally:
        unregister(name)
    assert host().vocabulary.structures["lower"] is own


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["command", "function"])
def test_a_new_command_gives_way(kind, monkeypatch):
    def novel(fit):
        """A generic of one name, declared by covdsl and by a plugin."""

    monkeypatch.setitem(GENERICS, "novel", None)
    own, theirs = Generic(novel), Generic(novel)
    theirs.register(Fit)(lambda fit: "theirs")
    monkeypatch.setitem(COMMANDS, "novel", own)
    (fresh := Host()).add(offering(kind, {"novel": theirs}), "theirs")
    assert {**fresh.vocabulary.functions, **fresh.commands}["novel"] is theirs
    assert kind == "function" or RIGHT.novel() == "theirs"
    fresh.remove("theirs")
    assert fresh.commands["novel"] is GENERICS["novel"] is own


@pytest.mark.filterwarnings("error")
def test_a_new_solver_of_covdsls_own_plugins_gives_way(monkeypatch):
    own, theirs = answering(None), answering(None)
    entry = SimpleNamespace(name="covdsl", value="new", load=lambda: offering("solver", [own]))
    entry = type("Entry", (), vars(entry) | {"dist": entry})
    monkeypatch.setattr("covdsl.solvers.host.entry_points", lambda group: [entry])
    (fresh := Host()).discover()
    fresh.add(offering("solver", [theirs]), "theirs")
    assert fresh.solver("mine") is theirs
    fresh.remove("theirs")
    assert (fresh.solver("mine"), fresh.package["solver", "mine"]) == (own, "new")


@pytest.mark.parametrize(
    ("first", "second", "asked"),
    [({}, {}, 2), ({"tryfirst": True}, {}, 1), ({}, {"trylast": True}, 1)],
)
def test_bartlett_hooks_are_asked_in_pluggys_order(first, second, asked):
    fresh = Host()
    fresh.add(type("A", (), {"covdsl_bartlett": hookimpl(**first)(lambda problem: 1)}), "first")
    fresh.add(type("B", (), {"covdsl_bartlett": hookimpl(**second)(lambda problem: 2)}), "second")
    assert fresh.bartlett(None) == fresh.manager.hook.covdsl_bartlett(problem=None)[0] == asked


def test_a_misspelt_hook_is_refused_and_leaves_nothing_behind():
    class Misspelt:
        @hookimpl
        def covdsl_solver(self):
            return []

    with pytest.raises(covdsl.CovdslError, match="covdsl_solver"):
        register(Misspelt())
    assert not host().manager.has_plugin("Misspelt")


def test_a_plugin_that_fails_on_import_is_named_and_the_rest_load(tmp_path, monkeypatch):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[covdsl]\nbroken = broken_plugin\n")
    (tmp_path / "broken_plugin.py").write_text("import not_installed_anywhere\n")
    monkeypatch.syspath_prepend(tmp_path)
    fresh = Host()
    with pytest.warns(covdsl.CovdslWarning, match="broken.*not_installed_anywhere"):
        fresh.discover()
    assert fresh.solvers == host().solvers


def test_the_example_package_installs_and_passes_the_checks(tmp_path):
    source = shutil.copytree(ROOT / "examples" / "covdsl-circular", tmp_path / "source")
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "pip", *install, source], check=True)
    program = """if True:
        import covdsl, covdsl.testing as testing
        testing.check_solver("circular", "Sigma ~ circular", p=5, trials=2)
        print(covdsl.fit("Sigma ~ circular", testing.random_samples(1, 6)).solver)
    """
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.strip() == "circular"
