"""The reference calls of R's SortedEffects in ../shared, for tests and benchmarks."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import sortedeffects

_SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class ReferenceCall:
    name: str
    function: str
    data: pd.DataFrame
    #: As Python takes them, without ``data``. Weights and subgroups are vectors.
    arguments: dict[str, Any]

    def run(self, **changes: Any) -> Any:
        return getattr(sortedeffects, self.function)(data=self.data, **self.arguments | changes)

    def expected(self) -> dict[str, Any]:
        return json.loads((_SHARED / f"r-reference/expected/{self.name}.json").read_text())


@functools.cache
def _table(name: str) -> pd.DataFrame:
    data = sortedeffects.read_table(_SHARED / "data" / name)
    return data.assign(male=1 - data["female"]) if "female" in data else data


def reference_call(name: str) -> ReferenceCall:
    cases = json.loads((_SHARED / "r-reference/cases.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    data, arguments = _table(case["data"]).iloc[: case.get("head")], case["args"]
    if "samp_weight" in arguments:
        arguments["samp_weight"] = data[arguments["samp_weight"]].to_numpy()
    if "subgroup" in arguments:
        ((column, value),) = arguments["subgroup"].items()
        arguments["subgroup"] = (data[column] == value).to_numpy()
    return ReferenceCall(name, case["fn"], data, arguments)
