"""A logit with 20 columns and 500 draws, and all three analyses, at 100,000 and 1,000,000 rows.

Run ``python -m benchmarks.large``. Each size has a process of its own, for its peak memory.
"""

from __future__ import annotations

from benchmarks.harness import in_turn, peak_gigabytes, print_table  # isort: skip

import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd

from sortedeffects import partial_effects

COVARIATES = [f"x{j}" for j in range(18)]


def table(n_rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(n_rows, len(COVARIATES))), columns=COVARIATES)
    data["d"] = random.binomial(1, 0.4, n_rows)
    index = data[COVARIATES] @ np.linspace(-0.4, 0.4, len(COVARIATES)) + 0.6 * data["d"] - 1
    return data.assign(y=(index + random.logistic(size=n_rows) > 0).astype(int))


def analyse(data: pd.DataFrame, b: int, cores: int) -> None:
    effects = partial_effects("y ~ .", data, "logit", var="d", b=b, ncores=cores)
    effects.spe(), effects.ca(t=COVARIATES), effects.subpop()


def measure(n_rows: int) -> tuple[float, float, float]:
    """Seconds on one core and on two, and peak gigabytes, after a job that loads the code."""
    warnings.simplefilter("ignore")
    analyse(table(100_000), 100, 2)
    data = table(n_rows)
    one, two = in_turn([partial(analyse, data, 500, cores) for cores in (1, 2)], 3)
    return one, two, peak_gigabytes()


def main() -> None:
    results = {}
    for n_rows in 100_000, 1_000_000:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            results[n_rows] = pool.apply(measure, (n_rows,))
    rows = [
        [f"{n_rows:,}", one, one / results[100_000][0], two, one / two, peak]
        for n_rows, (one, two, peak) in results.items()
    ]
    header = ["Rows", "One core, s", "Over 100,000 rows", "Two cores, s", "Speed-up", "Peak GB"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
