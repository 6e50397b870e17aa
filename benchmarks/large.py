"""A logit with 20 columns and 500 draws, and all three analyses, at 100,000 and 1,000,000 rows.

Run ``python -m benchmarks.large``. Each job has a process of its own, for its peak memory.
"""

from __future__ import annotations

from benchmarks.harness import peak_gigabytes, print_table, seconds  # isort: skip

import multiprocessing
import warnings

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


def measure(n_rows: int, cores: int) -> tuple[float, float]:
    """Seconds and peak gigabytes, after a short job that loads the code."""
    warnings.simplefilter("ignore")
    analyse(table(100_000), 8, cores)
    data = table(n_rows)
    return seconds(lambda: analyse(data, 500, cores)), peak_gigabytes()


def main() -> None:
    results = {}
    for job in (100_000, 1), (100_000, 2), (1_000_000, 1), (1_000_000, 2):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            results[job] = pool.apply(measure, job)
    rows = [
        [f"{n:,}", cores, time, peak, time / results[100_000, cores][0], results[n, 1][0] / time]
        for (n, cores), (time, peak) in results.items()
    ]
    header = ["Rows", "Cores", "Seconds", "Peak GB", "Over 100,000 rows", "Speed-up of the cores"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
