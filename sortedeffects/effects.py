"""The fit and the bootstrap that all three analyses share."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sortedeffects.arrays import Indices, Mask, Matrix, Vector
from sortedeffects.contrast import Change, Contrast, build_contrast, plan_change
from sortedeffects.errors import InputError, listing, warn
from sortedeffects.formula import Basis, Formula
from sortedeffects.memory import require_memory
from sortedeffects.models import Model, fit_model, require_identified
from sortedeffects.request import Request
from sortedeffects.resampling.bootstrap import Bootstrap, bootstrap
from sortedeffects.resampling.checkpoint import Checkpoint
from sortedeffects.resampling.runner import one_blas_thread
from sortedeffects.resampling.scheme import Scheme, block_size
from sortedeffects.sample import Sample, check_sample

#: Effects that agree to this share of their size are equal but for rounding.
_TIED = 1e-10
#: The rounding error of a prediction, as a share of the outcome's size.
_PREDICTION_ERROR = 64 * float(np.finfo(float).eps)
_ROWS_TO_CHECK_STEP = 2000


@dataclass(frozen=True)
class Effects:
    """A fitted model with its draws. The units are the rows of the subgroup, or else all rows."""

    model: Model
    #: The columns of data that the formula names, outcome first.
    model_columns: tuple[str, ...]
    change: Change
    sample: Sample
    r_compat: bool
    contrast: Contrast
    #: vectors x columns. Only quantile regression has more than one vector, one for each tau.
    coefficients: Matrix
    bootstrap: Bootstrap
    #: The rounding error of an effect near 0.
    resolution: float

    @property
    def units(self) -> Indices:
        return _units(self.sample)

    def estimates(self) -> Matrix:
        """vectors x units."""
        with one_blas_thread():
            return self.contrast.effects(self.coefficients)

    def facts(self) -> tuple[str, ...]:
        scheme = self.bootstrap.scheme
        kind = "weighted" if scheme.exponential else "nonparametric"
        return (
            self.model.describe(),
            self.sample.describe(),
            f"{scheme.n_draws:,} {kind} bootstrap draws, seed {scheme.seed}, "
            f"r_compat={self.r_compat}",
        )

    def settings(self) -> dict[str, Any]:
        scheme = self.bootstrap.scheme
        return {
            "fm": self.model.formula,
            "method": self.model.method,
            "taus": None if self.model.taus is None else self.model.taus.tolist(),
            "absorb": list(self.model.absorb),
            "var": self.change.name,
            "effect": self.change.description,
            "b": scheme.n_draws,
            "seed": scheme.seed,
            "boot_type": "weighted" if scheme.exponential else "nonpar",
            "r_compat": self.r_compat,
            "rows": len(self.sample.data),
            "rows_dropped": int((~self.sample.kept).sum()),
            "units": self.contrast.n_units,
            "weighted": self.sample.weights is not None,
            "clusters": self.sample.n_clusters or None,
        }


def tie_width(effect: Any, resolution: float) -> Any:
    """How far from ``effect`` another may lie and still be tied with it."""
    return _TIED * np.abs(effect) + resolution


def estimate_effects(request: Request, also_complete: tuple[str, ...] = ()) -> Effects:
    """Fit and bootstrap, on the rows that are complete in the model and in ``also_complete``."""
    model, formula = request.model, request.formula
    variables = (*formula.variables, *model.absorb)
    sample = check_sample(
        request.data,
        (*variables, *also_complete),
        weights=request.weights,
        subgroup=request.subgroup,
        cluster=request.cluster,
    )
    change = plan_change(sample.data[request.var], request.var_type, request.compare)
    scheme = Scheme(
        request.exponential,
        request.seed,
        request.n_draws,
        block_size(len(sample.data), model.n_vectors),
        sample.unit_weights(),
        sample.clusters,
    )
    task_bytes = _require_memory(model, formula, sample, scheme)

    with one_blas_thread():
        design = formula.design(sample.data)
        basis, checkpoint = design.basis, None
        if request.checkpoint is not None:
            job = _describe_job(model, change, sample, scheme, basis, variables)
            checkpoint = Checkpoint(request.checkpoint, job)
        fitted = fit_model(model, formula, design, sample)
        del design
        contrast, moves = build_contrast(
            basis, sample.data, _units(sample), change, fitted.kept, model.family
        )
        names = np.array(basis.names)
        require_identified(model, fitted, change.name, names, moves)
        _check_columns(change.name, names, fitted.kept, moves, contrast, model)
        coefficients = fitted.solver.coefficients
        resolution = _PREDICTION_ERROR * fitted.outcome_size / contrast.width
        _warn_if_all_equal(contrast.effects(coefficients), resolution, change.name)
        if change.step:
            _check_step(basis, sample, change, fitted.kept, model, coefficients, resolution)
        draws = bootstrap(fitted.solver, scheme, request.runner, checkpoint, task_bytes)
    _warn_of_draws(draws, names[fitted.kept])
    return Effects(
        model,
        formula.variables,
        change,
        sample,
        request.r_compat,
        contrast,
        coefficients,
        draws,
        resolution,
    )


def _units(sample: Sample) -> Indices:
    if sample.subgroup is None:
        return np.arange(len(sample.data))
    return np.flatnonzero(sample.subgroup)


def _require_memory(model: Model, formula: Formula, sample: Sample, scheme: Scheme) -> int:
    """Refuse a job that cannot fit. Returns the bytes that one block of draws takes."""
    n, k, b = len(sample.data), model.n_vectors, scheme.n_draws
    p = formula.n_columns(sample.data)
    if formula.instruments is not None:
        p += formula.instruments.n_columns(sample.data)
    task = 8 * min(scheme.block_size, b) * (3 * n + 5 * p * p)
    # Four designs are alive at once, and an analysis takes some ten arrays of all the effects.
    whole = 8 * (4 * n * p + 2 * b * k * p + 10 * k * len(_units(sample))) + task
    taus = f", {k:,} taus" if k > 1 else ""
    require_memory(
        whole,
        f"This job ({n:,} rows, {p:,} columns{taus}, {b:,} draws)",
        "Make it smaller, or use a larger machine. With least squares, absorb= takes a factor of "
        "many levels without making its columns.",
    )
    return task


def _describe_job(
    model: Model,
    change: Change,
    sample: Sample,
    scheme: Scheme,
    basis: Basis,
    variables: tuple[str, ...],
) -> dict[str, object]:
    """All that a checkpoint must share with this call, under the names that the user knows."""

    def digest(values: Any) -> str | None:
        if values is None:
            return None
        hashes = pd.util.hash_pandas_object(pd.DataFrame(values), index=False)
        return hashlib.sha256(hashes.to_numpy().astype("<u8").tobytes()).hexdigest()

    # A factor's order of levels is not among its values, but decides how it is coded.
    used = sample.data[list(dict.fromkeys(variables))]
    levels = [digest(used[name].cat.categories) for name in used.select_dtypes("category")]
    return {
        "fm": [*basis.names, "".join(model.formula.split())],
        "data": [digest(used), *levels],
        "method": model.method,
        "taus": digest(model.taus),
        "absorb": model.absorb,
        "var": change.description,
        "subgroup": digest(sample.subgroup),
        "samp_weight": digest(sample.weights),
        "cluster": digest(sample.clusters),
        "b": scheme.n_draws,
        "seed": scheme.seed,
        "boot_type": scheme.exponential,
        "block size": scheme.block_size,
    }


def _check_columns(
    var: str, names: Any, kept: Mask, moves: Mask, contrast: Contrast, model: Model
) -> None:
    cause = "the fixed effects or earlier columns" if model.absorb else "earlier columns"
    if not len(contrast.columns) and contrast.offset_movement is None:
        if not moves.any():
            raise InputError(
                f"Changing var={var!r} changes no term of the formula for these rows, so it has "
                "no effect to estimate."
            )
        raise InputError(
            f"The effect of var={var!r} cannot be estimated: {listing(names[moves])} is collinear "
            f"with {cause}."
        )
    dropped = ~kept
    if model.absorb:
        dropped &= names != "(Intercept)"
    if dropped.any():
        message = f"Dropped as collinear with {cause}: {listing(names[dropped], 20)}."
        if (dropped & moves).any():
            message += (
                f" The effect of {var} depends on {listing(names[dropped & moves])}, so for some "
                "rows it rests on taking that coefficient as 0, not on the data."
            )
        warn(message)


def _warn_if_all_equal(effects: Matrix, resolution: float, var: str) -> None:
    if np.ptp(effects) <= tie_width(effects.flat[0], resolution):
        warn(
            f"The effects are all equal ({effects.flat[0]:.6g}), so 'most affected' and 'least "
            f"affected' mean nothing. To let the effect vary, interact {var} with other terms, "
            f"as in {var} * (x + z)."
        )


def _check_step(
    basis: Basis,
    sample: Sample,
    change: Change,
    kept: Mask,
    model: Model,
    coefficients: Matrix,
    resolution: float,
) -> None:
    """Warn where R's step, which grows with the variable's largest value, is not a small one."""
    units = _units(sample)
    order = sample.data[change.name].to_numpy(dtype=float)[units].argsort()
    spaced = np.linspace(0, len(units) - 1, min(len(units), _ROWS_TO_CHECK_STEP)).astype(int)
    whole, half = (
        build_contrast(basis, sample.data, np.sort(units[order[spaced]]), c, kept, model.family)[
            0
        ].effects(coefficients)
        for c in (change, replace(change, step=change.step / 2))
    )
    gap = np.abs(whole - half) - 4 * resolution
    if (rough := gap > 0.01 * np.maximum(np.abs(half), np.abs(half).mean())).any():
        warn(
            f"The derivative in {change.name} is inexact for about {rough.mean():.1%} of the "
            f"rows: halving its step of {change.step:.3g} changes their effects by over 1%. The "
            "step grows with the largest value, so rescale the variable or look for outliers; a "
            "term that jumps has no derivative."
        )


def _warn_of_draws(draws: Bootstrap, names: Any) -> None:
    refits, n_draws = draws.refits, draws.scheme.n_draws
    fitted = np.isfinite(refits.coefficients).all(axis=(1, 2))
    if count := np.count_nonzero(~refits.converged & fitted):
        warn(
            f"{count} of {n_draws} bootstrap draws did not converge, most often because a rare "
            "group is separated in them. They are kept, as in R."
        )
    lost: Vector = refits.lost[fitted]
    if count := np.count_nonzero(lost.any(axis=1)):
        warn(
            f"{count} of {n_draws} bootstrap draws lose a rare level, and with it the column "
            f"{listing(names[lost.any(axis=0)])}. As in R, they take its coefficient as 0. Merge "
            "rare levels, or use boot_type='weighted', which keeps every row."
        )
