import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from statsmodels.stats import contingency_tables

from ebaudit import AnalysisWarning, InputError, power

THREE = np.array([[0.15, 0.10, 0.10], [0.05, 0.15, 0.10], [0.05, 0.05, 0.25]])
FOUR_ARMS = {"1111": 0.1, "1100": 0.15, "1010": 0.1, "0101": 0.1, "0011": 0.05, "0000": 0.5}


def p_value(first, second, version, sides):
    """For a gap in the first arm's favour, if one-sided."""
    total = first + second
    if sides == 2:
        return 2 * p_value(max(first, second), min(first, second), version, 1)
    if not total:
        return 1
    if version in ("exact", "mid-p"):
        ways = sum(math.comb(total, k) for k in range(second + 1))
        return (ways - (version == "mid-p") * math.comb(total, second) / 2) / 2**total
    return math.erfc((first - second - (version == "corrected")) / math.sqrt(2 * total)) / 2


def enumerated_power(p10, p01, n, version="exact", sides=2, alpha=0.05):
    return sum(
        math.comb(n, b) * math.comb(n - b, c) * p10**b * p01**c * (1 - p10 - p01) ** (n - b - c)
        for b in range(n + 1)
        for c in range(n + 1 - b)
        if p_value(b, c, version, sides) <= alpha
    )


@given(
    st.integers(1, 20),
    st.integers(0, 9),
    st.integers(1, 30),
    st.sampled_from(["exact", "mid-p", "corrected", "chi-square"]),
    st.sampled_from([1, 2]),
    st.sampled_from([0.05, 0.001, 1 / 32, 0.3]),
)
def test_exact_power_equals_enumeration(first, second, n, version, sides, alpha):
    assume(second < first <= 20 - second)
    options = {"n": n, "alpha": alpha, "method": "exact", "version": version}
    options["alternative"] = ["one-sided", "two-sided"][sides - 1]
    expected = enumerated_power(first / 20, second / 20, n, version, sides, alpha)
    assert power.mcnemar(first / 20, second / 20, **options).power == approx(expected, abs=1e-12)
    assert power.mcnemar(second / 20, first / 20, **options).power == approx(expected, abs=1e-12)


@pytest.mark.parametrize(("p10", "p01"), [(0.7, 0.3), (0.3, 0.05), (0.25, 0), (1, 0), (0.6, 0.1)])
def test_the_exact_size_is_the_first_that_reaches_the_power(p10, p01):
    first = next(n for n in itertools.count(1) if enumerated_power(p10, p01, n) >= 0.8)
    assert power.mcnemar(p10, p01, power=0.8, method="exact").n == first


def test_a_later_dip_in_exact_power_is_reported():
    last_dip = max(n for n in range(45, 65) if enumerated_power(0.7, 0.3, n) < 0.8)
    assert f"until {last_dip + 1} jobs" in str(power.mcnemar(0.7, 0.3, power=0.8, method="exact"))


@pytest.mark.parametrize("method", ["formula", "exact"])
@pytest.mark.parametrize("known", [{"p01": 0.08}, {"p10": 0.3}])
def test_the_smallest_gap_has_just_the_power(method, known):
    plan = power.mcnemar(**known, n=200, power=0.9, method=method)
    assert plan.gap > 0 and plan.power >= 0.9
    assert power.mcnemar(plan.p10, plan.p01, n=200, method=method).power == approx(0.9)
    assert power.mcnemar(plan.p10, plan.p01, power=0.9 - 1e-9, method=method).n == 200


def test_a_loose_formula_warns():
    with pytest.warns(AnalysisWarning, match="formula is loose"):
        plan = power.mcnemar(0.1, 0, power=0.8)
    # The chi-square needs four discordant jobs, all one way.
    assert plan.actual_power == approx(stats.binom.sf(3, plan.n, 0.1))


def test_a_table_of_shares_stands_for_p10_and_p01():
    plan = power.mcnemar([[0.2, 0.1], [0.05, 0.65]], power=0.8, alternative="one-sided")
    assert plan.n == 357


def rejections(plan, shares, p_value_of, studies=1500):
    draws = np.random.RandomState(1).multinomial(plan.n, np.ravel(shares), studies)
    return np.mean([p_value_of(counts) <= 0.05 for counts in draws])


@pytest.mark.parametrize("method", ["formula", "simulation"])
@pytest.mark.parametrize(
    ("size", "reference"), [(power.bowker, "symmetry"), (power.stuart_maxwell, "homogeneity")]
)
def test_statsmodels_rejects_as_often_as_promised_with_three_outcomes(size, reference, method):
    def p_value_of(counts):
        table = contingency_tables.SquareTable(counts.reshape(3, 3), shift_zeros=False)
        return getattr(table, reference)().pvalue

    plan = size(THREE, power=0.8, method=method, draws=5000)
    assert rejections(plan, THREE, p_value_of) == approx(0.8, abs=0.035)


def test_statsmodels_rejects_as_often_as_promised_with_four_arms():
    called = np.array([list(map(int, pattern)) for pattern in FOUR_ARMS])
    plan = power.cochran_q(FOUR_ARMS, power=0.8, method="simulation", draws=5000)

    def p_value_of(counts):
        return contingency_tables.cochrans_q(called.repeat(counts, axis=0)).pvalue

    assert rejections(plan, list(FOUR_ARMS.values()), p_value_of) == approx(0.8, abs=0.035)
    assert plan.applications == 4 * plan.n
    fewer = power.cochran_q(FOUR_ARMS, n=plan.n - 1, method="simulation", draws=5000)
    assert fewer.power < 0.8 <= plan.power


def test_with_two_arms_and_two_outcomes_all_tests_are_one():
    shares = [[0.2, 0.13], [0.09, 0.58]]
    plans = [power.bowker(shares, n=900), power.stuart_maxwell(shares, n=900)]
    plans.append(power.cochran_q({"11": 0.2, "10": 0.13, "01": 0.09, "00": 0.58}, n=900))
    exact = power.mcnemar(shares, n=900).actual_power
    for plan in plans:
        assert plan.power == approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 900 * 0.04**2 / 0.22))
        assert abs(plan.actual_power - exact) < 4 * plan.std_error


def test_a_cycle_is_a_gap_for_bowker_but_not_for_stuart_maxwell():
    cycle = [[0.2, 0.1, 0], [0, 0.2, 0.1], [0.1, 0, 0.3]]
    assert power.bowker(cycle, n=100).noncentrality == approx(0.3)
    with pytest.raises(InputError, match="same margins"):
        power.stuart_maxwell(cycle, power=0.8)


def test_a_huge_study_has_full_power():
    assert power.bowker(THREE, n=10**9, draws=100).power == 1
    assert power.mcnemar(0.1, 0.05, n=10**9).curve().formula.min() == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p01": 0.1}, "no gap to detect"),
        ({"p10": 0.1 + 0.2, "p01": 0.3}, "no gap to detect"),
        ({"p10": 0, "p01": 0, "power": None, "n": 50}, "no gap to detect"),
        ({"p10": 0.7, "p01": 0.4}, "more than 1"),
        ({"p10": 10}, "Write 10% as 0.1"),
        ({"p10": math.nan}, "p10=nan"),
        ({"p10": [[5, 1, 2]] * 3, "p01": None}, "2 x 2 table, and this one is 3 x 3"),
        ({"p10": [[0.2, 0.1], [0.05, 0.6]], "p01": None}, "must sum to 1"),
        ({"p10": [[60, 39], [27, 174]], "p01": None}, "as a pilot"),
        ({"p10": None}, "Give p10 and p01"),
        ({"p10": None, "p01": 0.45, "n": 20}, "No gap in the first arm's favour"),
        ({"p10": 0.050001}, "too small to detect"),
        ({"p10": 0.0501, "method": "exact"}, "limited to 200,000"),
        ({"n": 300}, "either power"),
        ({"power": None}, "either power"),
        ({"power": None, "n": 10.5}, "whole number"),
        ({"power": 80}, "Write 80% as 0.8"),
        ({"power": 0.04}, "above alpha"),
        ({"alpha": 0.95}, "alpha=0.95"),
        ({"alternative": "one.sided"}, "Did you mean 'one-sided'"),
        ({"version": "exact"}, "Add method='exact'"),
    ],
)
def test_mcnemar_refuses_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        power.mcnemar(**{"p10": 0.1, "p01": 0.05, "power": 0.8} | changes)


@pytest.mark.parametrize(
    ("size", "shares", "message"),
    [
        (power.bowker, THREE * 0.99, "sum to 0.99"),
        (power.bowker, (THREE + THREE.T) / 2, "symmetric"),
        (power.bowker, THREE[:2], "must be square"),
        (power.bowker, [[0.5, 0.5], [0]], "numbers only"),
        (power.stuart_maxwell, [[0.6, 0.5], [-0.1, 0]], "0 or more"),
        (power.cochran_q, {"10": 0.5, "01": 0.4}, "sum to 0.9"),
        (power.cochran_q, {"100": 0.2, "011": 0.2, "000": 0.6}, "no gap"),
        (power.cochran_q, {"10": 0.5, "011": 0.5}, "one digit for each"),
        (power.cochran_q, {110: 0.5, 100: 0.5}, "in quotes"),
        (power.cochran_q, {"12": 1}, "not a pattern"),
        (power.cochran_q, {"10": 0.5, (1, 0): 0.5}, "each pattern once"),
        (power.cochran_q, {}, "none"),
        (power.cochran_q, [0.5, 0.5], "by pattern"),
    ],
)
def test_bad_shares_are_refused(size, shares, message):
    with pytest.raises(InputError, match=message):
        size(shares, power=0.8)
