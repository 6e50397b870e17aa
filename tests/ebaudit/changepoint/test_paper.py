"""The tables of Freidlin and Gastwirth (2000)."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from ebaudit import InputError
from ebaudit.changepoint import binomial, court_case, hypergeometric

CUSUMS = ("ST1", "ST2", "ST1+ST2")
JOE = {"majority": "male_hires", "periods": "season", "data": court_case("joes_stone_crab")}


@pytest.fixture(scope="module")
def settled():
    return binomial("female_hires", "hires", 0.0343, periods="year", data=court_case("settled"))


@pytest.fixture(scope="module")
def valentino():
    return hypergeometric(
        "female_promotions",
        majority="male_promotions",
        minority_applicants="female_employees",
        majority_applicants="male_employees",
        periods="period",
        strata="grade",
        data=court_case("valentino"),
    )


def test_table_1(settled):
    table = settled.by_period()
    assert table.expected.round(2).tolist() == [14.71, 2.95, 3.57, 6.17, 3.98, 2.50]
    assert table.cusum.round(2).tolist() == [-12.71, -15.66, -19.23, -25.41, -24.38, -12.89]
    assert table.cusum_after.round(2).tolist() == [-0.17, 2.78, 6.34, 12.52, 11.50, 0]


def test_table_2(settled):
    assert [f"{settled.bounds[name]:.1e}" for name in CUSUMS] == ["7.7e-08", "1.8e-10", "7.9e-13"]
    exact = [settled.p_values[name] for name in CUSUMS]
    assert exact == approx([7.648e-8, 1.812e-10, 7.871e-13], rel=1e-3, abs=0)
    assert settled.p_values["LR"] < 1e-4
    z = (21 - 988 * 0.0343) / math.sqrt(988 * 0.0343 * 0.9657)
    assert settled.p_values["Z"] == approx(stats.norm.cdf(z)) == approx(0.0121, abs=5e-5)


def test_the_settled_case_changed_at_the_end_of_1994(settled):
    assert settled.change_after == 1994
    assert f"{settled.by_period().p_value_to_date[3]:.1e}" == "3.3e-10"


def test_table_4(valentino):
    table = valentino.by_period()
    assert table.observed.tolist() == [17, 12, 21, 34, 20]
    # The paper prints 20.32 for the third period, which its own Table 3 does not give.
    assert table.expected.tolist() == approx([34.11, 21.16, 20.44, 33.23, 21.66], abs=0.005)
    assert table.p_value.tolist() == approx([0.0006, 0.020, 0.885, 0.869, 0.674], abs=0.007)


def test_valentino_changed_in_january_1976(valentino):
    assert [valentino.p_values[name] for name in CUSUMS] == approx(
        [0.002, 0.011, 0.002], abs=0.0011
    )
    # From a plain forward pass over the lowest and the current CUSUM.
    exact = [0.00238402, 0.0102141, 0.00304218]
    assert [valentino.p_values[name] for name in CUSUMS] == approx(exact, rel=1e-5)
    assert valentino.p_values["LR"] < 0.001
    assert valentino.change_after == "1975-1976"
    strata = valentino.by_stratum()
    assert strata.iloc[-1].idxmin() == "17-19"
    assert strata.sum(axis=1).tolist() == approx(valentino.by_period().cusum.tolist())


def test_table_6_hypergeometric():
    result = hypergeometric(
        "female_hires",
        minority_applicants="female_applicants",
        majority_applicants="male_applicants",
        **JOE,
    )
    # The paper simulated 10,000 times, so its values have a standard error of 0.0025 or more.
    assert [result.p_values[name] for name in CUSUMS] == approx([0.062, 0.163, 0.063], abs=0.0075)
    # From a plain forward pass over the lowest and the current CUSUM.
    exact = [0.06809721, 0.16315876, 0.0682289]
    assert [result.p_values[name] for name in CUSUMS] == approx(exact, rel=1e-6)
    assert result.p_values["LR"] < 0.025
    assert result.lowest_share is None


def test_table_6_binomial():
    result = binomial("female_hires", share=0.319, **JOE)
    assert [f"{result.bounds[name]:.1e}" for name in CUSUMS] == ["1.7e-13", "9.5e-11", "1.8e-13"]
    exact = [result.p_values[name] for name in CUSUMS]
    assert exact == approx([1.697e-13, 9.513e-11, 1.775e-13], rel=1e-3, abs=0)
    assert max(result.p_values["LR"], result.p_values["Z"]) < 1e-4
    assert result.change_after == "1990-1991"


@pytest.mark.parametrize(("seasons", "printed"), [(10, 0.065), (5, 0.035)])
def test_the_lowest_shares_are_the_papers_on_its_grid(seasons, printed):
    options = JOE | {"data": JOE["data"].head(seasons)}
    lowest = binomial("female_hires", share=0.319, **options).lowest_share
    assert np.ceil(lowest / 0.005) * 0.005 == approx(printed)


def test_an_unknown_case_is_refused_with_a_hint():
    with pytest.raises(InputError, match="Did you mean 'valentino'"):
        court_case("Valentine")
