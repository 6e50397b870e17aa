"""Speed of the mixed logit and of the minimax rule.

``python -m benchmarks.detection [minimax] [scaling] [glmer]``. Times are CPU seconds on one core.
"""

from __future__ import annotations

from benchmarks import harness  # isort: skip

import io
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ebaudit import AnalysisWarning, datasets
from ebaudit.detection import TwoTypeLogit, mixed_logit

COLUMNS = ("job", "group", "callback", ("first", "second"))
TABLE_V = TwoTypeLogit(-4.93, 4.99, 4.05, -1.59, quality_sd=0.553)

_GLMER = """
data <- read.csv(file("stdin"))
data$penalty <- -(data$group == "second")
covariates <- grep("^x", names(data), value = TRUE)
data[covariates] <- scale(data[covariates], scale = FALSE)
formula <- reformulate(c("penalty", covariates, "(1 | job)"), "callback")
invisible(loadNamespace("lme4"))
for (nodes in c(100, 50, 25, 10, 1)) {
  time <- system.time(fit <- suppressWarnings(lme4::glmer(formula, data, binomial, nAGQ = nodes)))
  estimates <- append(lme4::fixef(fit), lme4::getME(fit, "theta"), after = 1)
  cat(nodes, time[1] + time[2], format(estimates, digits = 12), "\\n")
}
"""


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median CPU time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def experiment(jobs: int, covariates: int, two_types: bool) -> pd.DataFrame:
    """Table V's population, with continuous covariates so that no two jobs are alike."""
    random = np.random.default_rng(1)
    alpha0, sigma, beta0, share = (
        (-4.93, 4.99, 4.05, 0.169) if two_types else (-4.71, 4.74, 0.456, 1)
    )
    job, second = np.arange(jobs).repeat(4), np.tile([False, False, True, True], jobs)
    x = random.normal(size=(4 * jobs, covariates))
    odds = random.normal(alpha0, sigma, jobs)[job] + x.sum(axis=1) * 0.553 / covariates**0.5
    odds -= beta0 * (random.random(jobs) < share)[job] * second
    table = pd.DataFrame(x).add_prefix("x")
    called = 1 * (random.random(4 * jobs) < expit(odds))
    return table.assign(job=job, group=np.where(second, "second", "first"), callback=called)


def fit(table: pd.DataFrame, form: str) -> Any:
    covariates = [name for name in table if name.startswith("x")]
    return mixed_logit(table, *COLUMNS, covariates=covariates, form=form, progress=False)


def glmer() -> None:
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R with lme4.")
    real = datasets.bertrand_mullainathan()
    names = {"job_ad_id": "job", "received_callback": "callback", "race": "group"}
    names |= {"years_experience": "x0", "honors": "x1"}
    real = real[list(names)].rename(columns=names)
    problems = {
        "Bertrand-Mullainathan": real.replace({"group": {"white": "first", "black": "second"}}),
        "Table V, 2,305 jobs": experiment(2305, 2, two_types=False),
    }
    rows = []
    for name, table in problems.items():
        command = ["Rscript", "-e", _GLMER]
        done = subprocess.run(
            command, input=table.to_csv(), stdout=subprocess.PIPE, text=True, check=True
        )
        runs = np.loadtxt(io.StringIO(done.stdout))
        seconds, ours = timed(partial(fit, table, "constant"), 3)
        reference = runs[0, 2:]
        rows.append([name, "ours", seconds, np.abs(ours.coefficients - reference).max(), 1.0])
        for nodes, theirs, *estimates in runs:
            gap = np.abs(estimates - reference).max()
            rows.append([name, f"glmer, nAGQ = {nodes:g}", theirs, gap, theirs / seconds])
    harness.print_table(["Data", "Fit", "Seconds", "Gap to nAGQ = 100", "Times ours"], rows)


def scaling() -> None:
    rows = []
    for form in ("constant", "two_type"):
        tables = [experiment(jobs, 4, form != "constant") for jobs in (2_500, 25_000)]
        small, large = (timed(partial(fit, table, form))[0] for table in tables)
        rows.append([form, small, large, large / small])
    harness.print_table(["Form", "10,000 applications", "100,000", "Ratio"], rows)


def minimax() -> None:
    cases: dict[str, dict[str, Any]] = {
        "every rule, K = 30": {"step": 0},
        "default curve, K = 30": {},
        "K = 20": {"grid": 20, "step": 1},
        "K = 45": {"grid": 45, "step": 1},
        "monotone=False": {"monotone": False, "step": 1},
    }
    rows = []
    for name, options in cases.items():
        seconds, risk = timed(partial(TABLE_V.risk, (5, 5), progress=False, **options))
        curve = risk.tidy()
        answer = risk.minimax.threshold, 1000 * curve.maximum_risk.min()
        rows.append([name, len(curve), *answer, seconds, harness.peak_gigabytes()])
    header = ["Case", "Rules", "Minimax threshold", "Maximum risk at 1,000 jobs", "Seconds"]
    harness.print_table([*header, "Peak GB so far"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", AnalysisWarning)
    parts = {part.__name__: part for part in (minimax, scaling, glmer)}
    for name in sys.argv[1:] or parts:
        parts[name]()
