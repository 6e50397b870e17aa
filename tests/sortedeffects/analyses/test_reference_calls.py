"""Calls of R's SortedEffects 1.7.0 on its own data, which the project may not carry."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.reference import reference_call
from tests.conftest import SHARED

pytestmark = pytest.mark.filterwarnings("ignore::sortedeffects.AnalysisWarning")

CASES = SHARED / "r-reference/cases.json"
NAMES = [case["name"] for case in json.loads(CASES.read_text())] if CASES.exists() else ["absent"]


def values(table, expected):
    assert (list(table.index), list(table.columns)) == (expected["rows"], expected["columns"])
    return table.to_numpy(), np.array(expected["values"], dtype=float)


def check_spe(result, expected, call):
    tolerance = 1e-5 if call.arguments.get("method") == "QR" else 1e-6
    for part in "sorted", "average":
        assert_allclose(*values(result.summary(part), expected[part]), rtol=0, atol=tolerance)


def check_moments(result, expected):
    ours, theirs = values(result.summary(), expected["summary"])
    for first in (0, 2) if result.type == "both" else (0,):
        se = theirs[:, first + 1]
        assert (np.abs(ours[:, first] - theirs[:, first]) <= 0.2 * se + 1e-12).all()
        assert_allclose(ours[:, first + 1], se, rtol=0.1, atol=1e-12)
    if result.type == "diff":
        assert_allclose(ours[:, 2:], theirs[:, 2:], rtol=0, atol=0.1)
    assert_allclose(result.joint_p, np.array(expected["joint_p"], dtype=float), rtol=0, atol=0.1)


def check_distributions(result, expected):
    for name, grid in expected["sortvar"].items():
        # Points that differ only by rounding count as one step.
        points = np.array(grid) + 1e-9
        for part, steps in expected["infresults"][name].items():
            ours = result.infresults[name][part][result.sortvar[name].searchsorted(points) - 1]
            theirs = np.array(steps)[np.searchsorted(grid, points) - 1]
            assert_allclose(ours, theirs, rtol=0, atol=0.02, err_msg=f"{name} {part}")


def check_ca(result, expected, _):
    (check_moments if "summary" in expected else check_distributions)(result, expected)


def check_subpop(result, expected, _):
    allowed = 0.005 * expected["n"]
    for group in "most", "least":
        in_set = getattr(result, f"cs_{group}")
        assert len(in_set) == expected["n"]
        assert len(np.setxor1d(np.flatnonzero(in_set), expected[f"cs_{group}"])) <= allowed
        assert abs(len(getattr(result, group)) - expected[f"n_{group}"]) <= allowed


@pytest.mark.parametrize("name", NAMES)
def test_a_call_gives_what_r_gave(name, shared):
    shared("r-reference/cases.json")
    call = reference_call(name)
    check = {"spe": check_spe, "ca": check_ca, "subpop": check_subpop}[call.function]
    check(call.run(), call.expected(), call)
