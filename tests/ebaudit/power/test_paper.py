"""The tables of Vuolo, Uggen and Lageson (2015)."""

import numpy as np
import pytest
from pytest import approx

from ebaudit import power

# For each p01, from p10 = p01 + 0.05 upwards. The paper has 1,347 for the 1,357 of its formula.
TABLE_4 = {
    0.05: [357, 113, 60, 39, 28, 22, 18, 15, 13, 11, 10, 9, 8, 7, 7, 6, 6, 5],
    0.10: [610, 179, 90, 57, 40, 30, 24, 20, 17, 14, 13, 11, 10, 9, 8, 8],
    0.15: [860, 243, 119, 73, 51, 38, 30, 24, 20, 17, 15, 13, 12, 11],
    0.20: [1109, 305, 148, 90, 61, 45, 35, 29, 24, 20, 18, 15],
    0.25: [1357, 368, 176, 106, 72, 53, 41, 33, 27, 23],
    0.30: [1605, 430, 204, 122, 82, 60, 46, 37],
    0.35: [1852, 492, 232, 137, 92, 67],
    0.40: [2100, 555, 259, 153],
    0.45: [2348, 617],
}
# In hundredths; the rest of each column is 100. The paper has 74 for the first, which is 0.7347.
TABLE_5 = {
    0.05: [73, 99],
    0.10: [54, 95],
    0.15: [43, 87, 99],
    0.20: [36, 79, 97],
    0.25: [32, 73, 95],
    0.30: [28, 67, 92, 99],
    0.35: [26, 62, 88, 98],
    0.40: [24, 57, 85, 97],
    0.45: [22, 53],
}
PATTERNS = ("111", "110", "101", "011", "100", "010", "001", "000")


def three_outcomes(above, below):
    table = np.zeros((3, 3))
    table[np.triu_indices(3, 1)], table.T[np.triu_indices(3, 1)] = above, below
    table[2, 2] = 1 - table.sum()
    return table


def test_table_4():
    table = power.mcnemar_table(power=0.8, alternative="one-sided").summary()
    assert {p01: sizes.dropna().tolist() for p01, sizes in table.items()} == TABLE_4


def test_table_5():
    table = power.mcnemar_table(n=300, alternative="one-sided").summary()
    for p01, printed in TABLE_5.items():
        column = (100 * table[p01].dropna()).round().tolist()
        assert column == printed + [100] * (len(column) - len(printed))


@pytest.mark.parametrize(("p01", "printed"), [(0.05, 0.1055), (0.15, 0.2390)])
def test_the_smallest_gaps_are_the_papers_on_its_grid(p01, printed):
    plan = power.mcnemar(p01=p01, n=300, power=0.8, alternative="one-sided")
    assert np.ceil(plan.p10 / 0.0005) * 0.0005 == approx(printed)


@pytest.mark.parametrize(("only_first", "only_second", "printed"), [(49, 27, 0.82), (39, 20, 0.81)])
def test_small_shifts_in_table_6_give_enough_power(only_first, only_second, printed):
    plan = power.mcnemar(only_first / 300, only_second / 300, n=300, alternative="one-sided")
    assert plan.power == approx(printed, abs=0.01)


def test_table_6():
    verdict = power.mcnemar_test([[60, 39], [27, 174]], alternative="one-sided")
    assert round(verdict.statistics["corrected"], 3) == 1.833
    assert round(verdict.p_values["corrected"], 3) == 0.088
    assert round(verdict.odds_ratio, 2) == 1.44
    assert verdict.statistic == approx(12**2 / 66)


@pytest.mark.parametrize(
    ("above", "below", "jobs"),
    [
        ([0.13] * 3, [0.18] * 3, 451),
        ([0.10] * 3, [0.05] * 3, 219),
        ([0.20, 0.10, 0.10], [0.15, 0.05, 0.05], 270),
        ([0.30, 0.10, 0.10], [0.25, 0.05, 0.05], 288),
    ],
)
def test_the_papers_stuart_maxwell_sizes_are_bowkers(above, below, jobs):
    table = three_outcomes(above, below)
    plan = power.bowker(table, power=0.8)
    assert (plan.n, plan.applications, plan.df) == (jobs, 2 * jobs, 3)
    assert plan.actual_power == approx(0.8, abs=0.015)
    curve = power.size_curves({"line": table}).summary()["line"]
    assert curve.iloc[0] == jobs
    assert curve.loc[below[0] :].is_monotonic_decreasing
    assert curve.index[-1] == approx(above[0] + table[2, 2])


@pytest.mark.parametrize(
    ("shares", "printed", "jobs", "simulated"),
    [
        ([0.05, 0.13, 0.08, 0.02, 0.18, 0.03, 0.01, 0.50], 103, 35, 0.856),
        ([0.08, 0.16, 0.10, 0.05, 0.21, 0.06, 0.04, 0.30], 145, 48, 0.820),
        ([0.05, 0.12, 0.08, 0.06, 0.12, 0.04, 0.03, 0.50], 372, 124, 0.800),
    ],
)
def test_table_9_counts_applications(shares, printed, jobs, simulated):
    patterns = dict(zip(PATTERNS, shares, strict=True))
    plan = power.cochran_q(patterns, power=0.8)
    assert (plan.paper_applications, plan.n, plan.applications) == (printed, jobs, 3 * jobs)
    assert plan.actual_power == approx(simulated, abs=0.01)
    assert power.cochran_q(patterns, n=printed).actual_power > 0.99
