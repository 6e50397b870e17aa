import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compat.comparison import Comparison, Verdict, close, equal

NUMBERS = st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=8)


@given(NUMBERS, st.data())
def test_the_gap_is_the_largest_difference_wherever_it_is(numbers, data):
    moved = np.array(numbers)
    moved[data.draw(st.integers(0, len(numbers) - 1))] += 0.5
    assert close("x", moved, numbers, 0.51).verdict is Verdict.PASS
    assert close("x", moved, numbers, 0.49).verdict is Verdict.MISMATCH


@pytest.mark.parametrize(
    ("ours", "r"),
    [
        ([np.nan], [1.0]),
        ([1.0], [np.nan]),
        ([np.inf], [-np.inf]),
        ([1.0], [np.inf]),
        ([1.0, 1.0], [1.0]),
        ([[1.0], [1.0]], [1.0, 1.0]),
        ([], [1.0]),
        (None, [np.nan]),
        ([np.nan], None),
        (pd.Series([1.0], ["a"]), pd.Series([1.0], ["b"])),
        (pd.DataFrame({"a": [1.0]}), pd.DataFrame({"b": [1.0]})),
    ],
)
@pytest.mark.parametrize("relative", [False, True])
def test_no_tolerance_hides_a_different_shape_label_or_missing_cell(ours, r, relative):
    comparison = close("x", ours, r, 1e300, relative=relative)
    assert comparison.verdict is Verdict.MISMATCH
    assert comparison.detail


def test_missing_and_infinite_cells_in_the_same_places_agree():
    cells = [np.nan, np.inf, -np.inf, 0.0]
    assert close("x", cells, cells, 0.0, scale=0.0).gap == 0


def test_a_relative_gap_is_absolute_below_its_scale():
    assert close("x", [101.0], [100.0], 0, relative=True).gap == pytest.approx(0.01)
    assert close("x", [0.02], [0.01], 0, relative=True).gap == pytest.approx(0.01)
    assert close("x", [0.02], [0.01], 0, relative=True, scale=1e-9).gap == pytest.approx(1)


def test_equal_counts_the_entries_that_differ():
    assert equal("x", ["a", None, "c"], ["a", np.nan, "c"]).verdict is Verdict.PASS
    assert equal("x", ["a", None, "c"], ["b", "b", "c"]).gap == 2
    assert equal("x", ["a"], ["a", "a"]).verdict is Verdict.MISMATCH


def test_a_gap_that_is_not_a_number_mismatches():
    assert Comparison("x", np.nan, 1.0).verdict is Verdict.MISMATCH


def test_a_known_fault_shows_only_where_there_is_a_gap():
    assert close("x", 1, 1, 0).excused_by("ties").verdict is Verdict.PASS
    assert close("x", 1, 2, 0).excused_by("ties").verdict is Verdict.KNOWN_FAULT
