"""Coverage of the mixed logit's intervals, and the size and power of the independence tests.

``python -m benchmarks.detection_coverage [intervals] [tests]``
"""

from __future__ import annotations

from benchmarks import harness  # isort: skip

import sys
import warnings
from dataclasses import asdict, replace

import pandas as pd

from benchmarks.detection import COLUMNS, TABLE_V
from ebaudit import AnalysisWarning, SolverError
from ebaudit.detection import TwoTypeLogit, mixed_logit
from ebaudit.independence import check

# The three columns of Table V. A tau0 of 20 gives the penalty to all jobs but two in a billion.
POPULATIONS = {
    "constant": TwoTypeLogit(-4.71, 4.74, 0.456, 20, quality_sd=0.553),
    "two_type": TABLE_V,
    "selection": replace(TABLE_V, sigma=4.98, tau0=-1.56, tau_alpha=-0.005),
}


def intervals(count: int = 200) -> None:
    """Experiments of the paper's size: 2,305 jobs with 2 + 2 applications."""
    header = ["Form", "Term", "Truth", "Median", "Coverage", "Boundary or not identified", "Failed"]
    for form, model in POPULATIONS.items():
        truth, tables = {**asdict(model), "psi[quality]": 0.553, "share": model.share}, []
        for seed in range(count):
            table = model.simulate(2305, (2, 2), seed=seed)
            try:
                fit = mixed_logit(table, *COLUMNS, covariates="quality", form=form, progress=False)
                tables.append(fit.tidy())
            except SolverError as error:
                print(f"{form}, seed {seed}: {error}", file=sys.stderr)
        rows = []
        for term, fits in pd.concat(tables).groupby("term", sort=False):
            # A fit that failed, or gave no interval, counts as a miss.
            covered = ((fits.conf_low <= truth[term]) & (truth[term] <= fits.conf_high)).sum()
            irregular = (fits.status != "estimated").sum()
            summary = [fits.estimate.median(), covered / count, irregular, count - len(fits)]
            rows.append([form, term, truth[term], *summary])
        harness.print_table(header, rows)


def _rejections(count: int, stopping: float) -> pd.Series:
    """At 5%, with 800 jobs of 4 + 4, of which a share stop after their first callback."""
    p_values = []
    for seed in range(count):
        table = TABLE_V.simulate(800, (4, 4), seed=seed)
        later = table.groupby("job").callback.cumsum() > 1
        table.loc[later & (table.job <= 800 * stopping), "callback"] = 0
        result = check(table, *COLUMNS, covariates="quality", order="order", draws=199, seed=seed)
        main = result.tidy().query("main").set_index("test")
        tests = main.exact_p_value.fillna(main.p_value).to_dict()
        p_values.append(tests | {"all, by Bonferroni": result.p_value})
    return (pd.DataFrame(p_values) <= 0.05).mean()


def tests() -> None:
    columns = {
        "Independent": _rejections(500, 0),
        "A tenth stop": _rejections(50, 0.1),
        "A quarter stop": _rejections(50, 0.25),
        "All stop": _rejections(50, 1),
    }
    harness.print_table(["Test", *columns], list(pd.DataFrame(columns).itertuples()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", AnalysisWarning)
    parts = {part.__name__: part for part in (intervals, tests)}
    for name in sys.argv[1:] or parts:
        parts[name]()
