"""From a formula's text to its design matrix, beside R: ``python -m benchmarks.formula``."""

from __future__ import annotations

from benchmarks import harness  # isort: skip

import json
import tracemalloc

import numpy as np
import pandas as pd

from compat import session
from sortedeffects.formula import parse
from sortedeffects.io.reader import read_table

CASES = {"mortgage_spe_logit": 200, "wage_spe_ols": 20}
LARGE = ("lnw ~ male * (educ + exp1)", "lnw ~ male + poly(exp1, 4)", "lnw ~ male + bs(exp1, 8)")

_R = """function(formula, data, repeats) median(replicate(repeats, {
  start <- Sys.time()
  model.matrix(as.formula(formula), data)
  as.numeric(Sys.time() - start, units = "secs")
}))"""


def _speed(formula: str, data: pd.DataFrame, repeats: int) -> list[object]:
    def design() -> np.ndarray:
        return parse(formula, data.columns).design(data).matrix

    ours = harness.seconds(design, repeats)
    r = float(session.call(_R, formula=formula, data=data, repeats=repeats)[0])
    return ["{:,} x {}".format(*design().shape), 1000 * ours, 1000 * r, r / ours]


def _memory(formula: str, data: pd.DataFrame) -> list[object]:
    basis = parse(formula, data.columns).design(data).basis
    new = data[list(basis.variables)].iloc[np.arange(1_000_000) % len(data)]
    tracemalloc.start()
    matrix, _ = basis.evaluate(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [formula, matrix.nbytes / 1e6, peak / 1e6]


def main() -> None:
    cases = {c["name"]: c for c in json.loads(harness.shared("r-reference/cases.json").read_text())}
    tables = {name: read_table(harness.shared(f"data/{cases[name]['data']}")) for name in CASES}
    wages = tables["wage_spe_ols"]
    wages["male"] = 1 - wages["female"]
    harness.print_table(
        ["Model", "Size", "Ours (ms)", "R (ms)", "Ratio"],
        [[name, *_speed(cases[name]["args"]["fm"], tables[name], n)] for name, n in CASES.items()],
    )
    harness.print_table(
        ["On 1,000,000 new rows", "Matrix (MB)", "Peak (MB)"], [_memory(f, wages) for f in LARGE]
    )


if __name__ == "__main__":
    main()
