"""Inputs that SortedEffects mishandles, and rarer options. R checks us on an equivalent input."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from compat.analyses.call import Call
from compat.analyses.cases import case
from compat.suites import Case
from sortedeffects import datasets

PACKAGES = ("SortedEffects",)


def _workers() -> pd.DataFrame:
    table = datasets.wages().iloc[::200]
    random, n = np.random.RandomState(2), len(table)
    return table.assign(
        age=table["age"] + random.randint(0, 365, n) / 365,
        tenure=np.where(random.uniform(size=n) < 0.05, np.nan, random.randint(0, 999, n) / 50),
        weight=np.where(random.uniform(size=n) < 0.02, np.nan, random.randint(1, 99, n) / 7),
        woman=table["female"] == 1,
        sector=random.choice(["trade", "Public", "industry"], n),
        grade=pd.cut(table["education"], [0, 12, 20], labels=["school", "college"]),
        shift=random.randint(1, 4, n),
        rare=(random.uniform(size=n) < 0.02).astype(int),
        older=table["age"] > 35,
        coastal=table["region"] != "Midwest",
    )


_BASE = {"fm": "lnw ~ female * (age + education)", "var": "female", "b": 8}
_NUMBERS = ["age", "education"]
_QR = {"method": "QR", "taus": (0.3137, 0.7071)}
_FEW_POINTS = {"interest": "dist", "range_cb": (0.25, 0.5, 0.75)}


def _categorical(term: str, var: str, *compare: Any) -> dict[str, Any]:
    return {"fm": f"lnw ~ {term} * age", "var": var, "var_type": "categorical", "compare": compare}


CALLS: dict[str, tuple[str, dict[str, Any]]] = {
    "missing regressor": ("spe", {"fm": "lnw ~ female * tenure"}),
    "missing weight": ("subpop", {"samp_weight": "weight", "subgroup": "older"}),
    "missing characteristic": ("ca", {"t": ["age", "tenure"]}),
    "logical var": ("spe", {"fm": "lnw ~ woman * age", "var": "woman"}),
    "factor var": ("ca", {"fm": "lnw ~ gender * age", "var": "gender", "t": ["gender"]}),
    "factor outcome": ("spe", {"fm": "grade ~ female * age"}),
    "numeric categorical var": ("spe", _categorical("factor(shift)", "shift", 3, 1)),
    "one percentile": ("spe", {"us": 0.5}),
    "one name in t": ("ca", {"t": "age"}),
    "one numeric beside factors": ("ca", {"t": ["age", "region"], "cl": "diff"}),
    "factors alone with subgroup": ("ca", {"t": ["region", "grade"], "subgroup": "older"}),
    "cat with one numeric": ("ca", {"t": ["age", "region", "grade"], "cat": ["region", "grade"]}),
    "cat with equal levels": (
        "ca",
        {"t": [*_NUMBERS, "gender", "grade"], "cat": ["gender", "grade"], "cl": "diff"},
    ),
    "cat with some factors": (
        "ca",
        {"t": [*_NUMBERS, "region", "grade"], "cat": "region", "cl": "diff"},
    ),
    "level outside the subgroup": ("ca", {"t": [*_NUMBERS, "region"], "subgroup": "coastal"}),
    "cat with a level outside the subgroup": (
        "ca",
        {"t": ["region", "grade"], "cat": ["region", "grade"], "subgroup": "coastal", "cl": "diff"},
    ),
    "constant in the subgroup": ("ca", {"t": ["age", "woman", "gender"], "subgroup": "woman"}),
    "rare characteristic": ("ca", {"t": ["age", "rare"]}),
    "QR with subgroup": ("ca", {**_QR, "t": _NUMBERS, "subgroup": "older"}),
    "one tau with subgroup": ("subpop", {**_QR, "taus": 0.5071, "subgroup": "older"}),
    "distribution of a factor": ("ca", {**_FEW_POINTS, "t": ["age", "grade"]}),
    "equal effects": ("ca", {"fm": "lnw ~ female + age", "t": _NUMBERS}),
    "one threshold in all draws": ("subpop", {"fm": "lnw ~ female * education", "u": 0.25}),
    "text var": ("spe", _categorical("sector", "sector", "trade", "Public")),
    "ordered factor and bases": ("spe", {"fm": "lnw ~ female * (grade + ns(age, 3))"}),
    "collinear terms": ("spe", {"fm": "lnw ~ female * poly(age, 2) + age + gender"}),
    "summary of var": (
        "spe",
        {"fm": "lnw ~ female * I((age - mean(age))^2)", "var": "age", "var_type": "continuous"},
    ),
    "dot": ("spe", {"fm": "lnw ~ female * .", "columns": ["lnw", "female", "age", "region"]}),
    "no effect on some": ("spe", {"fm": "lnw ~ age + I(female * (age > 45))"}),
    "default t": ("ca", {"fm": "lnw ~ female * age"}),
    "every point": ("ca", {"interest": "dist", "t": ["education", "shift"], "range_cb": None}),
    "corrected spe": ("spe", {"r_compat": False}),
    "corrected ca": ("ca", {"t": _NUMBERS, "cl": "diff", "r_compat": False}),
}


def cases() -> Iterator[Case]:
    data = _workers()
    for name, (function, arguments) in CALLS.items():
        given = {**_BASE, **arguments}
        given["data"] = data[given.pop("columns", data.columns)]
        yield case(name, Call(function, given))
