"""Well-known analyses beside the R packages that they come from: see docs/performance.md.

    python tests/benchmarks/analyses.py [fits] [further] [draws]

analyses.R and further.R run them and write their data; timing.R names the Debian packages needed.
Every figure is a ratio within this run, with one BLAS thread. A missed target gives status 1.
"""

import gc
import json
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

from speed import HERE, header, missed, row, seconds  # first, since it sets the threads

# isort: split
import numpy as np

import covdsl

TURNS = 3  # the two sides take turns, and each keeps its best
DRAWS, SUMMARY = 1000, 667  # eighs: three seconds and two, where one takes 3 ms


def in_r(folder, script="analyses.R"):
    command = ["Rscript", "-e", "for (f in commandArgs(TRUE)) source(f)", HERE / "timing.R"]
    subprocess.run([*command, HERE / script], cwd=folder, check=True, capture_output=True)
    return json.loads((folder / "cases.json").read_text())


def data_of(case, folder):
    return covdsl.read(folder / case["data_csv"], group=case["group"], variables=case["variables"])


def analyse(case, data):
    """From the text of the hypothesis to the fit, LR and standard errors."""
    likelihood = case.get("likelihood", "normal")
    fit = covdsl.fit(case["hypothesis"], data, None, likelihood, case["constants"])
    fit.se(method=case.get("se_method"))
    if case["expect"]["lr"] is not None:
        fit.lrtest()
    return fit


def least_of_three(task):
    """Seconds of the processor, as analyses.R times the peers."""
    return min(timeit.repeat(task, gc.enable, time.process_time, repeat=3, number=1))


def fits(folder, script="analyses.R"):
    theirs, ours = {}, {}
    for _ in range(TURNS):
        for case in (cases := in_r(folder, script)):
            name, task = case["name"], partial(analyse, case, data_of(case, folder))
            theirs[name] = min(theirs.get(name, np.inf), case["peer_seconds"])
            ours[name] = min(ours.get(name, np.inf), least_of_three(task))
    header("analysis", "peer", "solver", "peer (ms)", "covdsl (ms)", "ratio")
    for case in cases:
        name, fit = case["name"], analyse(case, data_of(case, folder))
        matches = abs(fit.loglik / case["expect"]["loglik"] - 1) < 1e-5
        times = f"{1e3 * theirs[name]:.0f}", f"{1e3 * ours[name]:.1f}"
        cells = case["peer"].split()[0].rstrip(","), fit.solver, *times
        ratio = f"{theirs[name] / ours[name]:.1f}"
        row(name, *cells, ratio, holds=matches and ours[name] < theirs[name] + 0.025)
    mean = np.exp(np.mean([np.log(theirs[name] / ours[name]) for name in ours]))
    row("geometric mean", "", "", "", "", f"{mean:.1f}", holds=mean >= 3)


def further(folder):
    fits(folder, "further.R")


def draws(folder):
    matrix = np.cov(np.random.default_rng(0).normal(size=(200, 400)))
    header("analysis", "2,000 draws (eighs)", "summary (eighs)")
    for case in in_r(folder):
        data = data_of(case, folder)
        if data.p <= 12 and case["expect"]["lr"]:
            bootstrap = partial(analyse(case, data).lrtest, "bootstrap", draws=2000, seed=1)
            unit = seconds(partial(np.linalg.eigh, matrix), 0.1)
            cost = seconds(bootstrap, 0) / unit
            summary = seconds(lambda: str(analyse(case, data).summary()), 0) / unit  # noqa: B023
            holds = cost <= DRAWS and summary <= SUMMARY
            row(case["name"], f"{cost:.0f}", f"{summary:.0f}", holds=holds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", covdsl.CovdslWarning)
    parts = {part.__name__: part for part in (fits, further, draws)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))
    sys.exit(bool(missed))
