"""Calls on which R's SortedEffects stops or errs are right here, in both modes."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sortedeffects import partial_effects
from tests.sortedeffects import plain

pytestmark = pytest.mark.filterwarnings("ignore::sortedeffects.AnalysisWarning")


@pytest.fixture(params=[True, False], ids=["as R", "corrected"])
def fit(request, people):
    return partial(partial_effects, data=people, var="d", b=40, r_compat=request.param)


def test_quantile_regression_with_a_subgroup_gives_its_own_rows_means(fit, people):
    effects = fit(plain.FORMULA, method="QR", taus=[0.25, 0.5, 0.75], subgroup="chosen")
    stacked = effects.tidy().join(people, on="row")
    most, least = plain.groups(stacked.effect.to_numpy(), np.ones(len(stacked)), 0.1)
    expected = [stacked[group][name].mean() for group in (most, least) for name in ("x", "chosen")]
    assert_allclose(effects.ca(t=["x", "chosen"], bc=False).est, expected)


def test_one_name_or_one_percentile_gives_its_row_of_the_longer_table(fit):
    effects = fit(plain.FORMULA)
    alone, among = effects.ca(t="w").summary(), effects.ca(t=["x", "w"]).summary()
    pd.testing.assert_frame_equal(alone, among.loc[["w"]])
    alone, among = effects.spe(us=0.5).summary(), effects.spe().summary()
    pd.testing.assert_frame_equal(alone.iloc[:, :4], among.loc[["0.5"]].iloc[:, :4])


@pytest.mark.parametrize("cl", ["diff", "both"])
def test_each_factor_in_cat_gets_the_p_values_that_it_would_get_alone(fit, cl):
    effects = fit(plain.FORMULA)
    result = effects.ca(t=["w", "city", "shift"], cat=["shift", "city"], cl=cl)
    assert result.vars[:2] == ("w", "city_b")
    table = result.tidy()
    for name in "city", "shift":
        rows = table[table.variable.str.startswith(name)]
        alone = effects.ca(t=name, cat=name, cl=cl)
        assert_allclose(rows.p_category, alone.p_cat)
        if cl == "diff":
            assert_allclose(rows.p_category, alone.joint_p)
        assert (rows.p_category <= rows.p_joint).all()
    numeric = table[table.variable == "w"]
    assert_allclose(numeric.p_category, numeric.p_pointwise)


def test_effects_equal_but_for_rounding_are_tied(fit, people):
    people["x"] += 1e3
    sets = fit("y ~ d * city + x").subpop(u=0.1)
    for group in sets.most, sets.least:
        (level,) = group.city.unique()
        assert_array_equal(group.index, people.index[people.city == level])


def test_a_factor_has_a_distribution_for_each_level(fit):
    effects = fit(plain.FORMULA)
    shares = effects.ca(t="city", bc=False).summary()["Most"]
    result = effects.ca(t="city", interest="dist", bc=False, range_cb=None)
    for label, share in shares.items():
        assert_allclose(result.infresults[label]["most"], [1 - share, 1])


def test_a_threshold_without_spread_still_gives_a_set_that_reaches_past_the_group(fit, people):
    # Level 2 holds 22% of the rows, so in some draws the top fifth reaches into level 1.
    people["x"] = np.repeat([0, 1, 2], [134, 100, 66])
    people["y"] = people.d * people.x + people.w / 10
    sets = fit("y ~ d * x", b=200).subpop(u=0.2)
    assert_array_equal(sets.most.index, people.index[people.x == 2])
    assert_array_equal(sets.cs_most, people.x >= 1)
    assert_array_equal(sets.cs_least, people.x == 0)


def test_a_level_that_no_unit_has_gets_no_row(fit, people):
    assert fit(plain.FORMULA, subgroup=people.city != "a").ca(t="city").vars == ("city_b", "city_c")


def test_the_log_of_a_skewed_variable_has_its_derivative(fit, people):
    people["income"] = np.geomspace(100, 2e6, len(people))
    effects = fit("y ~ log(income) + x", var="income", var_type="continuous")
    slope = effects.model.coefficients["log(income)"] / people.income
    assert_allclose(effects.unit_effects, slope, rtol=0.02)


def test_taus_are_sorted_and_count_once_as_in_r(fit):
    def sets(taus):
        return fit(plain.FORMULA, method="QR", taus=taus).subpop().to_json()

    assert sets([0.7, 0.3, 0.3]) == sets([0.3, 0.7])


def test_an_outlying_outcome_leaves_quantile_effects_alone(fit, people):
    def table(outlier):
        data = people.assign(y=people.y.mask(people.index == 0, outlier))
        return fit(plain.FORMULA, data=data, method="QR", taus=[0.4, 0.6]).spe().summary()

    assert_allclose(table(1e14), table(1e3), atol=1e-8)
