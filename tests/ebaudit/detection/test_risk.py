import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit, logit
from scipy.stats import binom

from ebaudit import InputError
from ebaudit.detection import TwoTypeLogit


def test_the_papers_bayes_threshold_of_80_percent_moves_to_83(graded):
    risk = graded.risk((5, 5), threshold=0.8, step=0.1)
    assert risk.minimax.threshold == pytest.approx(0.83, abs=0.005)
    assert graded.bayes_threshold(risk.cost) == pytest.approx(0.8)
    curve, costs = risk.tidy(), risk.by_cost().set_index("bayes_threshold").minimax_threshold
    assert curve.is_bayes[curve.bayes_risk.idxmin()]
    # The paper finds that a lenient standard moves much further.
    assert costs[0.4] > 0.6


def appendix_e(model, sent, threshold, cost, size, monotone):
    """The whole linear program, written out as in the paper, with the model's jobs added."""
    pairs = [
        ((s - 1) / size + (k - s) ** 2 / (size * (1 + size - s)), (s - 1) / size)
        for k in range(1, size + 1)
        for s in range(1, k + 1)
    ]
    jobs = [
        (high, low)
        for high, low in itertools.product(pairs, repeat=2)
        if not monotone or (high[0] >= low[0] and high[1] >= low[1])
    ]
    nodes = model._mixture.nodes(4, model.quality_sd)
    shares = np.append(nodes.fair, nodes.discriminating)
    odds = np.add.outer([model.quality_sd, -model.quality_sd], [0, 0])
    own = [expit(a + odds - [0, beta]) for beta in (0, model.beta0) for a in nodes.alpha]
    rates = np.concatenate([jobs, np.array(own)[shares > 1e-14]])
    shares = np.append(np.zeros(len(jobs)), shares[shares > 1e-14])
    first, second = rates[..., 0], rates[..., 1]
    with np.errstate(invalid="ignore"):
        payoff = expit(np.where(first > second, logit(first) - logit(second), 0).mean(axis=1))

    chance = np.zeros(len(rates))
    groups = np.repeat([0, 1], sent)
    for levels in itertools.product([0, 1], repeat=len(groups)):
        high = tuple(np.bincount(groups, 1 - np.array(levels)))
        for calls in itertools.product([0, 1], repeat=len(groups)):
            pattern = tuple(np.bincount(groups, calls))
            if model.posterior(sent, pattern, quality=high) >= threshold - 1e-10:
                each = rates[:, levels, groups]
                chance += np.where(calls, each, 1 - each).prod(axis=1) / 2 ** len(groups)
    cells = np.array(
        [
            binom.pmf(a, 2, first[:, x]) * binom.pmf(b, 2, second[:, y])
            for x, y, a, b in itertools.product([0, 1], [0, 1], range(3), range(3))
        ]
    )
    return -linprog(chance * (payoff - cost), A_eq=cells, b_eq=cells @ shares).fun


@pytest.mark.parametrize("monotone", [True, False])
def test_maximum_risk_equals_the_linear_program_written_out(monotone):
    model = TwoTypeLogit(-0.5, 1.5, 2, -0.5, quality_sd=0.6)
    risk = model.risk((2, 1), threshold=0.6, grid=9, step=0, monotone=monotone)
    curve = risk.tidy()
    for row in curve.iloc[[1, 7, 18, -1]].itertuples():
        expected = appendix_e(model, (2, 1), row.threshold, risk.cost, 9, monotone)
        assert row.maximum_risk == pytest.approx(expected, abs=2e-6)
        assert row.maximum_risk > row.bayes_risk + 1e-5


@settings(max_examples=12)
@given(
    st.builds(
        TwoTypeLogit,
        st.floats(-6, 1),
        st.floats(0, 6),
        st.floats(0.5, 8),
        st.floats(-2, 2),
        quality_sd=st.sampled_from([0, 0.3, 1]),
    ),
    st.floats(0.1, 0.9),
)
def test_the_search_finds_the_best_of_all_rules_and_the_model_is_never_worst(model, threshold):
    whole = model.risk((3, 2), threshold=threshold, grid=8, step=0).tidy()
    assert (whole.maximum_risk >= whole.bayes_risk - 1e-6).all()
    assert whole.maximum_risk[whole.is_minimax].item() <= whole.maximum_risk.min() + 2e-6
    assert whole.bayes_risk[whole.is_bayes].item() <= whole.bayes_risk.min() + 1e-12


def test_knowing_more_moments_lowers_the_maximum_risk(plain):
    few, more, most = (plain.risk((5, 5), observed=(n, n), step=0).tidy() for n in (1, 2, 4))
    assert (few.maximum_risk >= more.maximum_risk - 1e-6).all()
    assert (more.maximum_risk >= most.maximum_risk - 1e-6).all()
    assert most.maximum_risk.min() < more.maximum_risk.min() < few.maximum_risk.min()


def test_a_cost_above_any_payoff_investigates_no_one(plain):
    risk = plain.risk((5, 5), cost=1)
    assert risk.bayes.investigated == risk.minimax.investigated == 0
    assert "investigates no one" in str(risk)


def test_the_curve_has_the_rule_of_each_multiple_of_the_step(graded):
    curve, tradeoff = graded.risk((3, 3), grid=5, step=0.125).tidy(), graded.tradeoff((3, 3))
    assert {tradeoff.at(q / 8).detected for q in range(9)} <= set(curve.detected)
    assert len(curve) <= 11


def test_a_curve_of_too_many_rules_is_refused(graded):
    with pytest.raises(InputError, match="larger step"):
        graded.risk((14, 14), step=0)
