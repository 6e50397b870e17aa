import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from ebaudit import InputError
from ebaudit.detection import TwoTypeLogit

models = st.builds(
    TwoTypeLogit,
    st.floats(-6, 2),
    st.floats(0, 8),
    st.floats(0.1, 8),
    st.floats(-3, 3),
    tau_alpha=st.floats(-0.5, 0.5),
    quality_sd=st.floats(0, 2),
)
designs = st.tuples(st.integers(1, 5), st.integers(1, 5))


def test_the_share_and_posteriors_of_table_v(plain, graded):
    assert plain.share == pytest.approx(0.1694, abs=5e-5)
    assert plain.posterior(sent=(2, 2), callbacks=(2, 0)) == pytest.approx(0.6402, abs=5e-5)
    assert graded.posterior((2, 2), (2, 0)) == pytest.approx(0.6206, abs=5e-5)
    assert graded.posterior((2, 2), (2, 0), quality="tilted") == pytest.approx(0.79, abs=5e-4)


def test_five_pairs_at_80_percent_detect_seven_percent(plain, graded):
    for model, detected, accused in [(plain, 0.0655, 0.00105), (graded, 0.0704, 0.00143)]:
        rule = model.tradeoff(sent=(5, 5)).at(0.8)
        assert rule.detected == pytest.approx(detected, abs=5e-5)
        assert rule.false_positive == pytest.approx(accused, abs=5e-6)


def test_tilted_quality_detects_eleven_percent_once_two_callbacks_count(graded):
    tilted = graded.tradeoff((5, 5), quality="tilted")
    assert tilted.at(0.8).detected == pytest.approx(0.076, abs=5e-4)
    assert tilted.at(0.8).false_positive == pytest.approx(0.0009, abs=5e-5)
    posterior = graded.posterior((5, 5), (2, 0), quality="tilted")
    assert posterior == pytest.approx(0.74, abs=5e-3)
    assert tilted.at(posterior).detected == pytest.approx(0.11, abs=5e-3)


@pytest.mark.parametrize("rate", ["false_positive", "false_discovery_rate"])
def test_a_cap_on_an_error_rate_gives_the_last_rule_under_it(graded, rate):
    tradeoff = graded.tradeoff((5, 5))
    curve = tradeoff.tidy()
    assert tradeoff.within(**{rate: 0.05}).detected == curve.detected[curve[rate] <= 0.05].max()


def test_error_rates_equal_a_sum_over_every_sequence_of_resumes_and_callbacks():
    model = TwoTypeLogit(-1, 2, 2.5, -0.5, tau_alpha=0.3, quality_sd=0.7)
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    alpha, weights = -1 + 2 * z, weights / weights.sum()
    second, rows = np.array([0, 0, 0, 1, 1]), []
    for quality in itertools.product([-0.7, 0.7], repeat=5):
        for calls in itertools.product([-1, 1], repeat=5):
            row = []
            for unfair, sign in [(0, -1), (1, 1)]:
                odds = alpha[:, None] + quality - 2.5 * unfair * second
                prior = weights * expit(sign * (-0.5 + 0.3 * alpha))
                row.append(prior @ expit(odds * calls).prod(axis=1) / 32)
            counts = [[calls[:3].count(side), calls[3:].count(side)] for side in (1, -1)]
            rows.append([*row, stats.hypergeom.sf(counts[0][0] - 1, 5, sum(counts[0]), 3)])
    fair, unfair, p_value = np.transpose(rows)
    tradeoff = model.tradeoff((3, 2))
    rules = {tradeoff.at(q): unfair / (fair + unfair) >= q for q in (0.2, 0.5, 0.8)}
    for rule, chosen in (rules | {tradeoff.classical(0.15): p_value <= 0.15}).items():
        assert rule.detected == pytest.approx(unfair[chosen].sum() / unfair.sum())
        assert rule.false_positive == pytest.approx(fair[chosen].sum() / fair.sum())
        discoveries = (fair + unfair)[chosen].sum()
        assert rule.false_discovery_rate == pytest.approx(fair[chosen].sum() / discoveries)


@given(models, designs, st.floats(0, 1))
def test_a_threshold_controls_the_false_discovery_rate(model, sent, threshold):
    rule = model.tradeoff(sent).at(threshold)
    assert rule.investigated == 0 or rule.false_discovery_rate <= 1 - threshold + 1e-9


@given(models, designs)
def test_the_mean_posterior_is_the_prior(model, sent):
    table = model.posteriors(sent).tidy()
    means = (table.probability * table.posterior).groupby(table.quality).sum()
    np.testing.assert_allclose(means, model.share, atol=1e-9)


@given(models, designs, st.floats(0.01, 0.5))
def test_the_classical_test_holds_its_level_and_never_beats_the_posterior(model, sent, level):
    tradeoff = model.tradeoff(sent)
    test, curve = tradeoff.classical(level), tradeoff.tidy()
    assert test.false_positive <= level + 1e-9
    best = np.interp(test.false_positive + 1e-12, [0, *curve.false_positive], [0, *curve.detected])
    assert test.detected <= best + 1e-9


def test_a_simulation_has_the_enumerated_frequencies(graded):
    table = graded.simulate(40_000, (2, 2), quality="tilted")
    calls = table.pivot_table("callback", "job", "group", "sum").value_counts().sort_index()
    expected = graded.posteriors((2, 2)).tidy().query("quality == 'low, high'").probability
    assert stats.chisquare(calls, 40_000 * expected.to_numpy()).pvalue > 0.01


@settings(max_examples=15)
@given(st.integers(50, 400), st.floats(1, 20), st.floats(0.05, 3))
def test_a_plan_equals_a_search_over_designs_thresholds_and_numbers_of_jobs(budget, most, wrong):
    model = TwoTypeLogit(-1, 1.5, 3, -1, quality_sd=0.5)
    best = 0
    for first, second, quality in itertools.product([1, 2, 3], [1, 2, 3], ["random", "tilted"]):
        if first + second <= 4:
            curve = model.tradeoff((first, second), quality=quality).tidy()
            jobs = np.arange(budget // (first + second) + 1)[:, None]
            found = jobs * model.share * curve.detected.to_numpy()
            accused = jobs * (1 - model.share) * curve.false_positive.to_numpy()
            best = max(best, found[(accused <= wrong) & (found + accused <= most)].max())
    limits = {"applications": budget, "investigations": most, "false_accusations": wrong}
    plan = model.plan(**limits, max_per_job=4)
    assert plan.detected == pytest.approx(best)
    rule = model.tradeoff(plan.sent, quality=plan.quality).at(plan.threshold)
    assert plan.jobs * model.share * rule.detected == pytest.approx(best)


def test_a_plan_for_a_fixed_number_of_jobs_says_that_a_larger_design_may_do_better(plain):
    plan = plain.plan(jobs=100, false_accusations=1, max_per_job=6)
    assert (plan.jobs, sum(plan.sent)) == (100, 6)
    assert "a larger may do better" in str(plan)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.posterior((2, 2), (3, 0)), r"callbacks\[0\]=3"),
        (lambda m: m.posterior(4, (1, 0)), "a number for each group"),
        (lambda m: m.tradeoff((31, 2)), "from 1 to 30"),
        (lambda m: m.tradeoff((2, 2), quality="tilted"), "resumes differ"),
        (lambda m: m.tradeoff((2, 2)).at(80), "threshold=80"),
        (lambda m: m.plan(false_accusations=1), "size of the study"),
        (lambda m: m.plan(jobs=10, max_per_job=2), "Lower the threshold"),
        (lambda m: m.plan(jobs=10, tilt="no"), "True or False"),
        (lambda m: m.risk((2, 2), cost=0.9, threshold=0.8), "not both"),
        (lambda m: m.risk((2, 2), cost=0.2), "cost=0.2"),
        (lambda m: m.risk((2, 2), observed=(5, 5)), "at most 4"),
        (lambda m: TwoTypeLogit(0, -1, 1, 0), "sigma=-1"),
        (lambda m: TwoTypeLogit(0, 1, float("nan"), 0), "beta0=nan"),
    ],
)
def test_bad_arguments_are_refused(plain, ask, message):
    with pytest.raises(InputError, match=message):
        ask(plain)
