"""The constant form of the mixed logit against ``lme4::glmer`` with adaptive quadrature."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from compat.suites import Case, Comparison, close
from ebaudit import datasets
from ebaudit.detection import mixed_logit

PACKAGES = ("lme4",)

# glmer searches without derivatives, and its errors come from second differences of the deviance.
# Even 100 nodes leave its likelihood inexact at a large sigma, so R also integrates each job.
_FIT = """function(data, covariates, nodes) {
  data$penalty <- -(data$group == "second")
  for (name in covariates) data[[name]] <- data[[name]] - mean(data[[name]])
  formula <- reformulate(c("penalty", unlist(covariates), "(1 | job)"), "callback")
  control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-12)
  fit <- lme4::glmer(formula, data, binomial, control, nAGQ = nodes)
  sigma <- unname(lme4::getME(fit, "theta"))
  index <- predict(fit, re.form = NA)
  job <- function(rows) {
    chance <- function(z) {
      odds <- (2 * data$callback[rows] - 1) * outer(index[rows], sigma * z, "+")
      exp(colSums(plogis(odds, log.p = TRUE))) * dnorm(z)
    }
    log(integrate(chance, -10, 10, rel.tol = 1e-10, abs.tol = 0)$value)
  }
  list(
    fixed = unname(lme4::fixef(fit)), sigma = sigma, log_likelihood = as.numeric(logLik(fit)),
    errors = unname(sqrt(diag(as.matrix(vcov(fit))))),
    integrated = sum(sapply(split(seq_along(index), data$job), job))
  )
}"""


def _compare(data: pd.DataFrame, covariates: list[str], r: dict[str, Any]) -> Iterator[Comparison]:
    columns = ("job", "group", "callback", ("first", "second"))
    fit = mixed_logit(data, *columns, covariates=covariates, form="constant")
    errors = np.sqrt(np.diag(fit.vcov(type="hessian")))[fit.coefficients.index != "sigma"]
    yield close("coefficients", fit.coefficients.drop("sigma"), r["fixed"], 1e-4)
    yield close("sigma", fit.coefficients["sigma"], r["sigma"], 1e-4)
    yield close("standard errors", errors, r["errors"], 1e-3, relative=True, scale=0)
    value, per_job = fit.log_likelihood, {"scale": data.job.nunique(), "unit": "per job"}
    yield close("log likelihood", value, r["log_likelihood"], 1e-6, **per_job)
    yield close("log likelihood by integrate()", value, r["integrated"], 1e-6)


def _simulated(sizes: list[int], alpha0: float, sigma: float) -> pd.DataFrame:
    random = np.random.RandomState(1)
    job = np.repeat(np.arange(len(sizes)), sizes)
    second, quality = random.rand(len(job)) < 0.5, random.randn(len(job)).round(1)
    odds = random.normal(alpha0, sigma, len(sizes))[job] - 0.456 * second + 0.553 * quality
    callback = (random.rand(len(job)) < expit(odds)).astype(int)
    group = np.where(second, "second", "first")
    return pd.DataFrame({"job": job, "group": group, "callback": callback, "quality": quality})


def cases() -> Iterator[Case]:
    real = datasets.bertrand_mullainathan()
    real = pd.DataFrame(
        {
            "job": real.job_ad_id,
            "group": np.where(real.race == "black", "second", "first"),
            "callback": real.received_callback,
            "honors": real.honors,
        }
    )
    problems = {
        "Bertrand and Mullainathan": (real, ["honors"], 100),
        "Table V, column 1": (_simulated([4] * 400, -4.71, 4.74), ["quality"], 100),
        "1 to 12 applications": (_simulated(list(range(1, 13)) * 15, -1, 1.5), [], 25),
    }
    for name, (data, covariates, nodes) in problems.items():
        inputs = {"data": data, "covariates": covariates, "nodes": nodes}
        yield Case(name, _FIT, inputs, functools.partial(_compare, data, covariates))
