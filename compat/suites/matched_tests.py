"""The tests of matched audits and of hiring by period, against R's stats and coin."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from compat.suites import Case, Comparison, close, equal
from ebaudit import changepoint, datasets, power

PACKAGES = ("coin",)

_TOLERANCE = 1e-9
_COLUMNS: dict[str, Any] = {"job": "job", "group": "arm", "callback": "outcome"}
_ALTERNATIVES = ("two-sided", "greater", "less")
_RESAMPLES = 50_000

_MCNEMAR = """function(table) {
  tests <- lapply(c(FALSE, TRUE), function(correct) mcnemar.test(table, correct = correct))
  exact <- function(side) binom.test(table[1, 2], table[1, 2] + table[2, 1], alternative = side)
  list(
    statistics = unname(sapply(tests, `[[`, "statistic")),
    p_values = sapply(tests, `[[`, "p.value"),
    exact = sapply(c("two.sided", "greater", "less"), function(side) exact(side)$p.value)
  )
}"""

_BOWKER = """function(table) {
  test <- mcnemar.test(table)
  list(statistic = unname(test$statistic), df = unname(test$parameter), p_value = test$p.value)
}"""

# With two arms this is the Stuart-Maxwell test, and with two outcomes Cochran's Q.
_COIN = """function(data, resamples) {
  data[] <- lapply(data, factor)
  test <- function(...) coin::mh_test(outcome ~ arm | job, data, ...)
  set.seed(1)
  shuffled <- test(distribution = coin::approximate(nresample = resamples))
  list(
    statistic = coin::statistic(test()), df = test()@statistic@df,
    p_value = as.numeric(coin::pvalue(test())), shuffled = as.numeric(coin::pvalue(shuffled))
  )
}"""

_COIN_EXACT = """function(data) {
  data[] <- lapply(data, factor)
  as.numeric(coin::pvalue(coin::mh_test(outcome ~ arm | job, data, distribution = "exact")))
}"""

_JOBS_AS_STRATA = """function(data) {
  counts <- table(data$arm, factor(data$outcome, 1:0), data$job)
  test <- function(...) mantelhaen.test(counts, ...)
  sides <- c("two.sided", "greater", "less")
  p <- function(...) unname(sapply(sides, function(side) test(alternative = side, ...)$p.value))
  list(
    statistics = unname(c(test(correct = FALSE)$statistic, test()$statistic)),
    odds_ratio = unname(test()$estimate),
    `chi-square` = p(correct = FALSE), corrected = p(), exact = p(exact = TRUE)
  )
}"""

_BY_PERIOD = """function(data) {
  test <- function(rows, ...) mantelhaen.test(array(with(rows, rbind(
    female_promotions, male_promotions,
    female_employees - female_promotions, male_employees - male_promotions
  )), c(2, 2, nrow(rows))), correct = FALSE, ...)
  each <- function(name, ...) unname(sapply(split(data, data$period), function(rows) {
    test(rows, ...)[[name]]
  }))
  list(
    statistic = each("statistic"), p_value = each("p.value"), exact = each("p.value", exact = TRUE),
    pooled = test(data, alternative = "less")$p.value,
    pooled_exact = test(data, alternative = "less", exact = TRUE)$p.value
  )
}"""

_UNMATCHED = """function(rates) {
  ceiling(power.prop.test(p1 = rates[1], p2 = rates[2], power = 0.8, tol = 1e-9)$n)
}"""


def _statistic(output: str, ours: Any, r: Any) -> Comparison:
    return close(output, ours, np.asarray(r), _TOLERANCE, relative=True)


def _p_value(output: str, ours: Any, r: Any) -> Comparison:
    return close(output, ours, np.asarray(r), _TOLERANCE, relative=True, scale=1e-200)


def _mcnemar(table: Any, r: Any) -> Iterator[Comparison]:
    verdicts = [power.mcnemar_test(table, alternative=side) for side in _ALTERNATIVES]
    p_values = [verdicts[0].p_values[version] for version in ("chi-square", "corrected")]
    yield _statistic("McNemar statistic", list(verdicts[0].statistics.values()), r["statistics"])
    yield _p_value("McNemar p-value", p_values, r["p_values"])
    yield _p_value("McNemar exact p-value", [verdict.p_value for verdict in verdicts], r["exact"])


def _chi_square(name: str, verdict: power.Verdict, r: Any) -> Iterator[Comparison]:
    yield _statistic(f"{name} statistic", verdict.statistic, r["statistic"])
    yield equal(f"{name} d.f.", verdict.df, r["df"])
    # coin subtracts from 1, so its small p-values have few digits.
    yield close(f"{name} p-value", verdict.p_values["chi-square"], r["p_value"], 1e-12)


def _bowker(table: Any, r: Any) -> Iterator[Comparison]:
    yield from _chi_square("Bowker", power.bowker_test(table), r)


def _coin(data: pd.DataFrame, r: Any) -> Iterator[Comparison]:
    two_arms = data.arm.nunique() == 2
    name = "Stuart-Maxwell" if two_arms else "Cochran's Q"
    verdict = (power.stuart_maxwell_test if two_arms else power.cochran_q_test)(data, **_COLUMNS)
    yield from _chi_square(name, verdict, r)
    p = verdict.p_value
    error = np.hypot(np.sqrt((p * (1 - p) + 1 / _RESAMPLES) / _RESAMPLES), verdict.std_error or 0)
    output = f"{name} exact p-value, against resampling"
    yield close(output, p, r["shuffled"], 4, scale=error, unit="standard errors")


def _coin_exact(data: pd.DataFrame, r: Any) -> Iterator[Comparison]:
    for test in (power.mcnemar_test, power.stuart_maxwell_test, power.cochran_q_test):
        yield _p_value("exact p-value of two arms", test(data, **_COLUMNS).p_value, r)


def _jobs_as_strata(data: pd.DataFrame, r: Any) -> Iterator[Comparison]:
    verdicts = [
        power.mantel_haenszel_test(data, **_COLUMNS, groups=sorted(set(data.arm)), alternative=side)
        for side in _ALTERNATIVES
    ]
    name = "Mantel-Haenszel"
    yield _statistic(f"{name} statistic", list(verdicts[0].statistics.values()), r["statistics"])
    yield _statistic(f"{name} odds ratio", verdicts[0].odds_ratio, r["odds_ratio"])
    for version in ("chi-square", "corrected", "exact"):
        ours = [verdict.p_values[version] for verdict in verdicts]
        yield _p_value(f"{name} {version} p-value", ours, r[version])


def _by_period(data: pd.DataFrame, r: Any) -> Iterator[Comparison]:
    result = changepoint.hypergeometric(
        "female_promotions",
        majority="male_promotions",
        minority_applicants="female_employees",
        majority_applicants="male_employees",
        periods="period",
        strata="grade",
        data=data,
    )
    periods, name = result.by_period(), "Mantel-Haenszel by period"
    yield _statistic(f"{name}, statistic", periods.z**2, r["statistic"])
    yield _p_value(f"{name}, p-value", periods.p_value, r["p_value"])
    yield _p_value(f"{name}, exact p-value", periods.exact_p_value, r["exact"])
    yield _p_value("pooled Z p-value", result.p_values["Z"], r["pooled"])
    yield _p_value("pooled exact p-value", periods.p_value_to_date.iloc[-1], r["pooled_exact"])


def _unmatched(rates: Any, r: Any) -> Iterator[Comparison]:
    shares = np.outer([rates[0], 1 - rates[0]], [rates[1], 1 - rates[1]])
    yield equal("unmatched jobs", power.compare_designs(shares).jobs["unmatched"], 2 * r)


def _audit(rng: np.random.RandomState, jobs: int, arms: int, outcomes: int) -> pd.DataFrame:
    """One row an application. Jobs differ, and the later arms fare a little worse."""
    merit = rng.normal(size=(jobs, 1)) + rng.normal(size=(jobs, arms)) - np.linspace(0, 0.4, arms)
    outcome = np.digitize(merit, np.linspace(-1.5, 1.5, outcomes + 1)[1:-1])
    job, arm = np.indices(outcome.shape)
    return pd.DataFrame({"job": job.ravel(), "arm": arm.ravel(), "outcome": outcome.ravel()})


def _promotions(rng: np.random.RandomState) -> pd.DataFrame:
    table = pd.DataFrame({"period": np.repeat(range(2001, 2007), 3), "grade": list("abc") * 6})
    for sex, most, rate in (("female", 30, 0.2), ("male", 90, 0.27)):
        table[f"{sex}_employees"] = rng.randint(2, most, len(table))
        table[f"{sex}_promotions"] = rng.binomial(table[f"{sex}_employees"], rate)
    return table


def _case(name: str, r: str, compare: Any, **inputs: Any) -> Case:
    return Case(name, r, inputs, functools.partial(compare, next(iter(inputs.values()))))


def cases() -> Iterator[Case]:
    rng = np.random.RandomState(8)
    tables = [[[60, 39], [27, 174]], [[4, 7], [7, 2]], [[0, 1], [0, 0]], [[9, 300], [2, 50]]]
    for table in [*np.array(tables), *rng.randint(1, 40, (6, 2, 2))]:
        yield _case(f"McNemar {table.tolist()}", _MCNEMAR, _mcnemar, table=table)
    for size in (3, 4, 5, 7):
        table = rng.randint(1, 12, (size, size))
        yield _case(f"Bowker, {size} outcomes", _BOWKER, _bowker, table=table)
    for shape in [
        (25, 2, 3),
        (200, 2, 3),
        (60, 2, 4),
        (90, 2, 6),
        (15, 3, 2),
        (150, 3, 2),
        (40, 4, 2),
        (30, 7, 2),
    ]:
        name, data = "{} jobs, {} arms, {} outcomes".format(*shape), _audit(rng, *shape)
        yield _case(name, _COIN, _coin, data=data, resamples=_RESAMPLES)
    for jobs in (20, 120):
        yield _case(f"{jobs} pairs", _COIN_EXACT, _coin_exact, data=_audit(rng, jobs, 2, 2))
    for jobs, sent in [(12, 2), (80, 2), (40, 5)]:
        data = _audit(rng, jobs, sent, 2).assign(arm=lambda rows: rows.arm % 2)
        yield _case(f"{jobs} jobs of {sent} as strata", _JOBS_AS_STRATA, _jobs_as_strata, data=data)
    data = datasets.bertrand_mullainathan()[["job_ad_id", "race", "received_callback"]]
    data = data.set_axis(list(_COLUMNS.values()), axis=1)
    yield _case("Bertrand and Mullainathan", _JOBS_AS_STRATA, _jobs_as_strata, data=data)
    yield _case("Valentino", _BY_PERIOD, _by_period, data=changepoint.court_case("valentino"))
    for number in range(3):
        yield _case(f"promotions {number}", _BY_PERIOD, _by_period, data=_promotions(rng))
    for rates in np.array([[0.33, 0.29], [0.0965, 0.0645]]):
        yield _case(f"unmatched {rates.tolist()}", _UNMATCHED, _unmatched, rates=rates)
