"""``spe``, ``ca`` and ``subpop`` against SortedEffects: for each, every pair of settings."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from compat.analyses.call import Call
from compat.analyses.cases import case, users_cases
from compat.suites import Case
from compat.suites._pairwise import Settings, pairwise
from sortedeffects import datasets

PACKAGES = ("SortedEffects",)
CROSS_CHECKS = {name: functools.partial(users_cases, name) for name in ("spe", "ca", "subpop")}

_SHARED = {
    "method": ("ols", "logit", "probit", "QR"),
    "var_type": ("binary", "continuous", "categorical"),
    "boot_type": ("nonpar", "weighted"),
    "samp_weight": (None, "weight"),
    "subgroup": (None, "chosen"),
}
_BC = {"bc": (True, False)}

#: For each kind of result: the function, and the settings that vary.
MATRIX: dict[str, tuple[str, dict[str, tuple[Any, ...]]]] = {
    "spe": ("spe", _SHARED | _BC),
    "ca moments": ("ca", _SHARED | _BC | {"cl": ("both", "diff"), "cat": (False, True)}),
    "ca distributions": ("ca", _SHARED | _BC | {"interest": ("dist",)}),
    "subpop": ("subpop", _SHARED),
}

_ROWS, _DRAWS = 800, 20
# No count of rows times one of these is a whole number, which would leave several solutions.
_TAUS = (0.2137, 0.5071, 0.8093)


def _with_weights(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(weight=np.random.RandomState(1).randint(100, 1000, len(table)) / 3)


def mortgage() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Applications, and what the calls on them say."""
    table = datasets.mortgage().head(_ROWS)
    table = table.assign(
        credit=pd.cut(table["ccred"], [0, 1, 2, 6], labels=["good", "fair", "poor"], ordered=False),
        home=pd.Categorical.from_codes(table["condo"], ["house", "condo"]),
        chosen=table["single"] == 0,
    )
    return _with_weights(table), {
        "fm": "deny ~ black + p_irat + I(p_irat^2) + credit + loan_val",
        "var": {"binary": "black", "continuous": "p_irat", "categorical": "credit"},
        "compare": ("poor", "fair"),
        "numbers": ["hse_inc", "ccred"],
        "factors": ["credit", "home"],
    }


def wages() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Workers from all four regions, and what the calls on them say."""
    table = datasets.wages().iloc[::75].head(_ROWS)
    return _with_weights(table.assign(chosen=table["age"] > 32)), {
        "fm": "lnw ~ (female + region) * (age + education) + I(age^2)",
        "var": {"binary": "female", "continuous": "age", "categorical": "region"},
        "compare": ("West", "Midwest"),
        "numbers": ["earnings", "education"],
        "factors": ["gender", "region"],
    }


def settings_of(kind: str) -> list[Settings]:
    """What R is known to get wrong is left to the suite ``analysis_faults``."""
    function, options = MATRIX[kind]

    def allowed(s: Settings) -> bool:
        misaligned = function == "ca" and s["method"] == "QR" and s["subgroup"]
        return not misaligned and not (s.get("cat") and s["cl"] == "both")

    return pairwise(options, allowed)


def calls() -> Iterator[tuple[str, Call]]:
    tables = dict.fromkeys(("ols", "QR"), wages()) | dict.fromkeys(("logit", "probit"), mortgage())
    for kind, (function, _) in MATRIX.items():
        for number, settings in enumerate(settings_of(kind)):
            data, model = tables[settings["method"]]
            arguments = settings | {
                "fm": model["fm"],
                "data": data,
                "var": model["var"][settings["var_type"]],
                "compare": model["compare"] if settings["var_type"] == "categorical" else None,
                "taus": _TAUS,
                "b": _DRAWS // 2 if settings["method"] == "QR" else _DRAWS,  # R's rq is slow
                "seed": number + 1,
                "alpha": (0.1, 0.05, 0.2)[number % 3],
            }
            if function != "spe":
                arguments["u"] = (0.1, 0.25)[number % 2]
            if kind == "ca moments":
                arguments["t"] = model["numbers"] + model["factors"]
                arguments["cat"] = model["factors"] if settings["cat"] else None
            if kind == "ca distributions":
                arguments |= {"t": model["numbers"], "range_cb": np.arange(1, 10) / 10}
            name = ", ".join(
                f"{key}={value}" for key, value in settings.items() if value is not None
            )
            yield f"{kind}: {name}", Call(function, arguments)


def cases() -> Iterator[Case]:
    return itertools.starmap(case, calls())
