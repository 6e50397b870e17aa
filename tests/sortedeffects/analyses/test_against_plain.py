"""With r_compat=False, each analysis equals the published algorithm written plainly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sortedeffects import ca, partial_effects, spe, subpop
from tests.sortedeffects import plain

pytestmark = pytest.mark.filterwarnings("ignore::sortedeffects.AnalysisWarning")

B, US = 70, np.array([0.1, 0.35, 0.5, 0.9])
SETTINGS = [
    {},
    {"method": "logit", "samp_weight": "weight", "seed": -3},
    {"method": "probit", "boot_type": "weighted", "subgroup": "chosen"},
    {"cluster": "firm", "samp_weight": "weight", "subgroup": "chosen"},
    {"cluster": "firm", "boot_type": "weighted"},
]
each_setting = pytest.mark.parametrize("settings", SETTINGS, ids=lambda s: "-".join(s) or "plain")


def run(function, data, settings, **own):
    fm = plain.FORMULA.replace("y", "hit") if "method" in settings else plain.FORMULA
    return function(fm, data, var="d", b=B, r_compat=False, **settings, **own)


@each_setting
@pytest.mark.parametrize("bc", [True, False])
def test_sorted_and_average_effects(people, settings, bc):
    def statistic(effect, weights, _):
        return np.append(plain.quantile(effect, weights, US), np.average(effect, weights=weights))

    estimates, draws = plain.bootstrap(statistic, people, B, **settings)
    result = run(spe, people, settings, us=US, alpha=0.2, bc=bc)
    for part, table in (slice(-1), result.summary()), (slice(-1, None), result.summary("average")):
        estimate, drawn = estimates[part], draws[:, part]
        se = plain.standard_errors(drawn)
        margin = np.quantile(plain.largest_scores(estimate, drawn), 0.8) * se
        centre = np.sort(2 * estimate - drawn.mean(axis=0) if bc else estimate)
        expected = [centre, se, np.sort(centre - margin), np.sort(centre + margin)]
        assert_allclose(table.iloc[:, [0, 1, -2, -1]].T, expected, atol=2e-5)
    table = result.summary()
    assert_allclose(table["80% PUB"], table["Est"] + norm.ppf(0.9) * table["SE"])


@each_setting
def test_differences_in_means_and_their_p_values(people, settings):
    def statistic(effect, weights, rows):
        traits = np.column_stack([rows.w, rows.weight, pd.get_dummies(rows.city)])
        most, least = (
            np.average(traits[inside], axis=0, weights=weights[inside])
            for inside in plain.groups(effect, weights, 0.2)
        )
        return most - least

    estimate, draws = plain.bootstrap(statistic, people, B, **settings)
    se, corrected = plain.standard_errors(draws), 2 * estimate - draws.mean(axis=0)
    t = np.abs(corrected) / se
    result = run(ca, people, settings, t=["city", "weight", "w"], u=0.2, cl="diff", cat="city")
    assert result.vars == ("w", "weight", "city_b", "city_a", "city_c")
    assert_allclose([result.est, result.bse], [corrected, se], atol=1e-9)
    assert_allclose(result.pointwise_p, 2 * norm.sf(t), atol=1e-9)
    largest = plain.largest_scores(estimate, draws)
    assert_allclose(result.joint_p, np.mean(largest[:, None] > t, axis=0))
    within_city = plain.largest_scores(estimate[2:], draws[:, 2:])
    expected = [*result.pointwise_p[:2], *np.mean(within_city[:, None] > t[2:], axis=0)]
    assert_allclose(result.p_cat, expected)


@each_setting
def test_distribution_functions_and_their_bands(people, settings):
    sampling = people.weight / people.weight.mean() if "samp_weight" in settings else np.ones(300)
    units = people.chosen.to_numpy() | ("subgroup" not in settings)
    points = plain.quantile(people.weight.to_numpy(), np.asarray(sampling) * units, [0.3, 0.5, 0.7])

    def statistic(effect, weights, rows):
        below = rows.weight.to_numpy()[:, None] <= points
        groups = plain.groups(effect, weights, 0.25)
        return np.hstack([np.average(below[g], axis=0, weights=weights[g]) for g in groups])

    estimate, draws = plain.bootstrap(statistic, people, B, **settings)
    margin = np.quantile(plain.largest_scores(estimate, draws), 0.9) * plain.standard_errors(draws)
    result = run(
        ca, people, settings, t="weight", u=0.25, interest="dist", range_cb=[0.3, 0.5, 0.7]
    )
    assert_allclose(result.sortvar["weight"], points)
    for end, shift in ("", 0), ("_low", -margin), ("_up", margin):
        expected = np.sort(np.clip(2 * estimate - draws.mean(axis=0) + shift, 0, 1).reshape(2, 3))
        found = [result.infresults["weight"][group + end] for group in ("most", "least")]
        assert_allclose(found, expected, atol=1e-9)


@each_setting
def test_confidence_sets(people, settings, recwarn):
    def outward_gaps(effect, weights, _):
        most, least = plain.quantile(effect, weights, [0.8, 0.2])
        return np.array([most - effect, effect - least])

    gaps, draws = plain.bootstrap(outward_gaps, people, B, **settings)
    result = run(subpop, people, settings, u=0.2)
    for g, (in_set, members) in enumerate(
        [(result.cs_most, result.most), (result.cs_least, result.least)]
    ):
        gap, se = gaps[g], plain.standard_errors(draws[:, g])
        reaches = [(gap / se)[drawn <= 0].max(initial=0) for drawn in draws[:, g]]
        critical = np.quantile(reaches, 0.9)
        if any("vary no more than" in str(warning.message) for warning in recwarn):
            nearest = np.abs(gap).argmin()
            errors = (draws[:, g, nearest] - gap[nearest]) / se[nearest]
            critical = max(critical, np.quantile(errors, 0.9))
        assert_array_equal(in_set, gap / se <= critical + 1e-6)
        rows = people[people.chosen] if "subgroup" in settings else people
        pd.testing.assert_frame_equal(members, rows[gap <= 0])


def test_a_derivative_and_a_contrast_of_levels_follow_their_closed_forms(people):
    fit = partial_effects("y ~ w * x + I(x^2)", people, var_type="continuous", var="x", b=2)
    beta = fit.model.coefficients
    slope = beta["x"] + beta["w:x"] * people.w + 2 * beta["I(x^2)"] * people.x
    assert_allclose(fit.unit_effects, slope, atol=1e-9)

    fit = partial_effects("y ~ city * x", people, "ols", "categorical", "city", ("c", "a"), b=2)
    beta = fit.model.coefficients
    gap = beta["citya"] - beta["cityc"] + (beta["citya:x"] - beta["cityc:x"]) * people.x
    assert_allclose(fit.unit_effects, gap, atol=1e-12)


@pytest.mark.parametrize("r_compat", [True, False])
def test_one_bootstrap_serves_all_three_analyses(people, r_compat):
    call = {"fm": plain.FORMULA, "data": people, "var": "d", "b": B, "r_compat": r_compat}
    shared = partial_effects(**call)
    assert shared.spe(us=US).to_json() == spe(**call, us=US).to_json()
    assert shared.ca(t="city").to_json() == ca(**call, t="city").to_json()
    assert shared.subpop(u=0.3).to_json() == subpop(**call, u=0.3).to_json()
