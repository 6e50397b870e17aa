"""The models under an analysis: each method's outcome, solver and regression table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sortedeffects import arguments
from sortedeffects.arrays import Mask, Vector
from sortedeffects.errors import InputError, listing, warn
from sortedeffects.formula import Design, Formula
from sortedeffects.outcome import family_outcome, numeric_outcome
from sortedeffects.sample import Sample
from sortedeffects.solvers.base import Solver
from sortedeffects.solvers.collinear import independent_columns, triangular_factor
from sortedeffects.solvers.families import FAMILIES
from sortedeffects.solvers.glm import GeneralisedLinear
from sortedeffects.solvers.least_squares import LeastSquares

_TITLES = {
    "ols": "Least squares",
    "logit": "Logit",
    "probit": "Probit",
    "QR": "Quantile regression",
    "poisson": "Poisson",
    "2sls": "Two-stage least squares",
}
METHODS = tuple(_TITLES)


@dataclass(frozen=True)
class Model:
    """A checked choice of model. Results store it."""

    formula: str
    method: str
    #: The quantiles of a quantile regression, or else None.
    taus: Vector | None
    #: The columns whose fixed effects are absorbed.
    absorb: tuple[str, ...]

    @property
    def family(self) -> str | None:
        """The family that maps the index to a prediction; None for a linear model."""
        return self.method if self.method in FAMILIES else None

    @property
    def has_instruments(self) -> bool:
        return self.method == "2sls"

    @property
    def n_vectors(self) -> int:
        return 1 if self.taus is None else len(self.taus)

    def describe(self) -> str:
        detail = "" if self.taus is None else f" at {len(self.taus)} quantiles"
        if self.absorb:
            detail += f" with fixed effects for {', '.join(self.absorb)}"
        return f"{_TITLES[self.method]}{detail}: {' '.join(self.formula.split())}"


def check_model(formula: str, method: Any, taus: Any, absorb: Any) -> Model:
    method = arguments.choice(method, "method", METHODS)
    absorbed = () if absorb is None else arguments.names(absorb, "absorb")
    if absorbed and method != "ols":
        raise InputError(f"absorb is for method='ols', not {method!r}.")
    quantiles = arguments.probabilities(taus, "taus") if method == "QR" else None
    return Model(formula, method, quantiles, absorbed)


@dataclass(frozen=True)
class Fitted:
    """The full-sample fit. Its solver's coefficients belong to the ``kept`` columns."""

    solver: Solver
    kept: Mask
    #: The largest size of the outcome, which sets the rounding error of a prediction.
    outcome_size: float


def fit_model(model: Model, formula: Formula, design: Design, sample: Sample) -> Fitted:
    """Fit on all rows. The caller reports the columns that are not kept."""
    assert design.response is not None
    weights = sample.unit_weights()
    if model.family is None:
        outcome = numeric_outcome(design.response)
    else:
        outcome = family_outcome(design.response, model.family)
    size = float(np.abs(outcome).max())

    matrix, factor = design.matrix, triangular_factor(design.matrix, weights)
    kept = independent_columns(factor)
    _require_enough_rows(int(np.count_nonzero(weights)), int(kept.sum()))
    if not kept.all():
        matrix, factor = matrix[:, kept], np.linalg.qr(factor[:, kept], "r")

    if model.family is not None:
        glm = GeneralisedLinear(
            FAMILIES[model.family], matrix, outcome, weights, factor, design.offset
        )
        _warn_of_trouble(glm, np.array(design.names)[kept])
        return Fitted(glm, kept, size)
    if design.offset is not None:
        outcome = outcome - design.offset
    if model.taus is not None:
        from sortedeffects.solvers.quantile import QuantileRegression

        return Fitted(QuantileRegression(matrix, outcome, weights, model.taus), kept, size)
    return Fitted(LeastSquares(matrix, outcome, weights, factor), kept, size)


def regression(model: Model, sample: Sample) -> Any:
    """The model as ``sortedeffects.regression`` reports it."""
    raise NotImplementedError


def _require_enough_rows(n_rows: int, n_columns: int) -> None:
    if not n_columns:
        raise InputError("Every column of the formula is 0, so there is nothing to fit.")
    if n_rows <= n_columns:
        raise InputError(
            f"The formula has as many independent columns as data has rows ({n_rows:,}), so it "
            "fits perfectly and nothing can be inferred. Use fewer terms or more rows."
        )


def _warn_of_trouble(fit: GeneralisedLinear, names: Any) -> None:
    if fit.separating.any():
        warn(
            f"Separation: {listing(names[fit.separating])} predicts the outcome perfectly in some "
            "rows, so the coefficients have no finite estimate, and the effects of those rows "
            "and their bands are unreliable. Merge or drop the terms concerned."
        )
    elif not fit.converged:
        warn("The model did not converge in 25 steps, so its effects may be inaccurate.")
