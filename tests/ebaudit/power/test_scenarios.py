import itertools
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from statsmodels.stats.proportion import samplesize_proportions_2indep_onetail

from ebaudit import InputError, power

TABLE_9 = {"111": 0.05, "110": 0.12, "101": 0.08, "011": 0.06}
TABLE_9 |= {"100": 0.12, "010": 0.04, "001": 0.03, "000": 0.5}


def test_the_unmatched_size_is_that_for_two_proportions():
    sizes = power.compare_designs([[0.20, 0.13], [0.09, 0.58]])
    each = math.ceil(samplesize_proportions_2indep_onetail(0.04, 0.29, 0.8))
    assert sizes.jobs["unmatched"] == sizes.applications["unmatched"] == 2 * each
    assert sizes.applications["matched"] == 2 * power.mcnemar(0.13, 0.09, power=0.8).n


def test_matching_costs_applications_when_callbacks_exclude_each_other():
    sizes = power.compare_designs([[0, 0.33], [0.29, 0.38]])
    assert sizes.applications["matched"] > sizes.applications["unmatched"]
    assert "more applications" in str(sizes)


def test_an_unmatched_study_of_three_arms_has_the_promised_power():
    each = power.compare_designs(TABLE_9).jobs["unmatched"] // 3
    calls = np.random.RandomState(1).binomial(each, [0.37, 0.27, 0.22], (20_000, 3))
    rate = calls.mean(axis=1) / each
    pearson = 3 * calls.var(axis=1) / (each * rate * (1 - rate))
    assert (stats.chi2.sf(pearson, 2) <= 0.05).mean() == approx(0.8, abs=0.015)


@pytest.mark.parametrize("rates", [(0.33, 0.29), (0.6, 0.8), (0.3, 0.1)])
def test_the_range_from_margins_holds_every_table_with_those_margins(rates):
    jobs = power.from_margins(rates, method="exact").jobs
    both = np.linspace(max(sum(rates) - 1, 0), min(rates), 5)
    sizes = [
        power.mcnemar(*np.round(np.array(rates) - p, 12), power=0.8, method="exact").n for p in both
    ]
    assert (min(sizes), max(sizes)) == (jobs["most concordant"], jobs["least concordant"])
    assert min(sizes) < jobs["independent"] < max(sizes)


def test_margins_do_not_trust_the_formula_where_it_is_loose():
    rows = power.from_margins([0.33, 0.29]).tidy()
    assert rows.method.tolist() == ["exact", "formula", "formula"]
    assert rows.jobs[0] == next(n for n in itertools.count(1) if stats.binom.sf(3, n, 0.04) >= 0.8)


@pytest.mark.filterwarnings("ignore:The formula is loose")
@pytest.mark.parametrize("rates", [(0.44, 0.23, 0.16), (0.7, 0.6, 0.55, 0.5)])
def test_the_range_for_several_arms_is_that_of_a_linear_program(rates):
    called = np.array(list(itertools.product([0, 1], repeat=len(rates))))
    disagreements = called.sum(axis=1) * (1 - called).sum(axis=1)
    margins = {"A_eq": np.vstack([called.T, np.ones(len(called))]), "b_eq": [*rates, 1]}
    shares = {
        "most concordant": optimize.linprog(disagreements, **margins).x,
        "independent": np.where(called, rates, np.subtract(1, rates)).prod(axis=1),
        "least concordant": optimize.linprog(-disagreements, **margins).x,
    }
    assert power.from_margins(rates).jobs == {
        name: power.cochran_q(dict(zip(map(tuple, called), p, strict=True)), power=0.8, draws=100).n
        for name, p in shares.items()
    }


def test_a_pilots_sizes_are_those_of_draws_from_its_posterior():
    sizes = power.from_pilot([[20, 18], [6, 56]])
    p10, p01, _ = np.random.RandomState(1).dirichlet([18.5, 6.5, 76.5], 200_000).T
    total, z = p10 + p01, stats.norm.ppf([0.975, 0.8])
    needed = (z[0] * total**0.5 + z[1] * (4 * p10 * p01 / total) ** 0.5) ** 2 / (p10 - p01) ** 2
    ends = np.quantile(np.where(p10 > p01, needed, 1e18), [0.1, 0.9])
    # The formula is loose at the lower end, so the exact size there is a little larger.
    assert [sizes.jobs["lower"], sizes.jobs["upper"]] == approx(ends, abs=5)
    assert sizes.jobs["estimate"] == power.mcnemar(0.18, 0.06, power=0.8).n

    rng = np.random.RandomState(2)
    discordant = rng.binomial(sizes.jobs["assured"], total)
    lead = 2 * rng.binomial(discordant, p10 / total) - discordant
    assert (lead > z[0] * discordant**0.5).mean() == approx(0.8, abs=0.01)


def test_a_pilot_with_an_empty_cell_is_not_sized_by_the_loose_formula():
    sizes = power.from_pilot([[10_000, 5_000], [0, 35_000]]).jobs
    jobs = sizes["estimate"]
    assert sizes["assured"] == approx(jobs, abs=1)
    assert stats.binom.sf(3, jobs, 0.1) >= 0.8 > stats.binom.sf(3, jobs - 1, 0.1)


def test_a_weak_pilot_sets_no_upper_limit():
    sizes = power.from_pilot([[20, 13], [9, 58]])
    assert sizes.jobs["upper"] == sizes.jobs["assured"] == math.inf
    assert "cannot rule out" in str(sizes) and '"jobs": null' in sizes.to_json()


def test_a_pilots_interval_for_three_arms_inverts_the_noncentral_chi_square():
    counts = {pattern: round(200 * share) for pattern, share in TABLE_9.items()}
    jobs, observed = power.from_pilot(counts).jobs, power.cochran_q_test(counts).statistic
    assert jobs["estimate"] == 124
    # 9.635 is the noncentrality for a power of 0.8 on 2 degrees of freedom.
    tails = stats.ncx2.cdf(observed, 2, 9.635 * 200 / np.array([jobs["lower"], jobs["upper"]]))
    assert tails == approx([0.1, 0.9], abs=0.01)


def test_a_pilot_can_be_one_row_an_application():
    pairs = [(1, 1)] * 20 + [(1, 0)] * 18 + [(0, 1)] * 6 + [(0, 0)] * 56
    rows = pd.DataFrame(pairs).reset_index().melt("index")
    sizes = power.from_pilot(rows, job="index", group="variable", callback="value")
    assert sizes.jobs == power.from_pilot([[20, 18], [6, 56]]).jobs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power.from_pilot([[5, 3], [3, 5]]), "no gap"),
        (lambda: power.from_pilot([[5, 0], [0, 5]]), "no gap"),
        (lambda: power.from_pilot([[0.2, 0.1], [0.05, 0.65]]), "not shares"),
        (lambda: power.from_pilot([[5, 1, 2]] * 3), "give test="),
        (lambda: power.from_pilot([[5, 1, 2]] * 3, test="mcnemar"), "2 x 2"),
        (lambda: power.from_margins([0.3, 0.3]), "no gap"),
        (lambda: power.from_margins([33, 29]), "Write 33%"),
        (lambda: power.from_margins(0.3), "must list"),
        (lambda: power.from_margins([0.3, 0.2, 0.1], alternative="one-sided"), "Only McNemar"),
        (lambda: power.from_margins([0.3, 0.2, 0.1], method="exact"), "method='formula'"),
        (lambda: power.mcnemar_table(power=0.8, p10=[0.1], p01=[0.2]), "no pair"),
        (lambda: power.size_curves({"A": [[0.5, 0.2], [0.1, 0.2]]}, cell=(1, 1)), "another column"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
