"""The most and the least affected units, and the characteristics in which they are compared."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sortedeffects import arguments
from sortedeffects.arrays import Indices, Mask, Matrix, Vector
from sortedeffects.effects import tie_width
from sortedeffects.errors import InputError, listing
from sortedeffects.formula import as_factor
from sortedeffects.io.frames import column

GROUPS = ("most", "least")


def check_share(u: Any) -> float:
    share = arguments.probability(u, "u")
    if share > 0.5:
        raise InputError(
            f"u={u!r} is the share of units in each of the two groups, so it is at most 0.5. "
            f"Did you mean u={1 - share:.10g}?"
        )
    return share


def membership(effects: Matrix, thresholds: Vector, resolution: float) -> tuple[Mask, Mask]:
    """Which effects are among the most, and among the least affected. Ties with a threshold are."""
    (most, least), (above, below) = thresholds, tie_width(thresholds, resolution)
    return effects >= most - above, effects <= least + below


def members(inside: Mask) -> tuple[Indices, Vector]:
    """The units in a group, each with the number of taus at which it is there."""
    if len(inside) == 1:
        units = np.flatnonzero(inside[0])
        return units, np.ones(len(units))
    counts = inside.sum(axis=0)
    units = np.flatnonzero(counts)
    return units, counts[units].astype(float)


def chosen_columns(t: Any, data: pd.DataFrame) -> tuple[str, ...]:
    """The columns that ``t`` names, or marks with 1, in the data's order."""
    if t is None or t is ...:
        return tuple(data.columns[:2])
    marks = [] if isinstance(t, str) or not np.iterable(t) else list(t)
    if marks and not any(isinstance(mark, str) for mark in marks):
        if len(marks) != data.shape[1] or not pd.Series(marks, dtype=object).isin([0, 1]).all():
            raise InputError(
                f"t must name columns, or hold a 0 or 1 for each of the {data.shape[1]} columns."
            )
        if not any(marks):
            raise InputError("t marks no column.")
        return tuple(data.columns[np.array(marks, dtype=bool)])
    named = {column(data, name, "t").name for name in arguments.names(marks or t, "t")}
    return tuple(name for name in data.columns if name in named)


def is_factor(values: pd.Series) -> bool:
    return not types.is_numeric_dtype(values.infer_objects())


@dataclass(frozen=True)
class Characteristics:
    """The units' numeric columns, then a 0-or-1 column, kept as codes, for each factor's levels."""

    labels: tuple[str, ...]
    #: units x numeric columns.
    numbers: Matrix
    #: units x factors. The levels of all factors are numbered in one sequence from 0.
    codes: Indices
    #: For each factor, its places among the labels.
    factors: dict[str, slice]

    @classmethod
    def of(cls, data: pd.DataFrame, units: Indices, names: tuple[str, ...]) -> Characteristics:
        labels = [name for name in names if not is_factor(data[name])]
        numbers = np.empty((len(units), len(labels)))
        for j, name in enumerate(labels):
            numbers[:, j] = data[name].to_numpy(dtype=float, na_value=np.nan)[units]
            _require_complete(name, data.index[units[~np.isfinite(numbers[:, j])]])
        factors = {name: slice(0) for name in names if name not in labels}
        codes = np.empty((len(units), len(factors)), dtype=np.intp)
        for j, name in enumerate(factors):
            factor = as_factor(data[name])
            _require_complete(name, data.index[units[factor.codes[units] < 0]])
            codes[:, j] = factor.codes[units].astype(np.intp) + len(labels) - numbers.shape[1]
            factors[name] = slice(len(labels), len(labels) + len(factor.categories))
            labels += (f"{name}_{level}" for level in factor.categories)
        if repeated := sorted(set(pd.Index(labels)[pd.Index(labels).duplicated()])):
            raise InputError(
                f"Two rows of the table would be called {listing(repeated)}: a level is labelled "
                "name_level. Rename a column."
            )
        return cls(tuple(labels), numbers, codes, factors)

    def means(self, units: Indices, weights: Vector) -> Vector:
        n_levels = len(self.labels) - self.numbers.shape[1]
        sums = weights @ self.numbers.take(units, axis=0)
        if n_levels:
            sums = np.append(sums, tally(self.codes, units, weights, n_levels))
        return sums / weights.sum()

    def mean_and_sd(self, weights: Vector) -> tuple[Vector, Vector]:
        """Over all units."""
        means = self.means(np.arange(len(weights)), weights)
        variances = np.maximum(means * (1 - means), 0)
        for j, values in enumerate(self.numbers.T):
            varies = np.ptp(values) > 0
            variances[j] = np.average((values - means[j]) ** 2, weights=weights) if varies else 0
        return means, np.sqrt(variances)

    def values(self, label: str) -> Vector:
        place, n_numbers = self.labels.index(label), self.numbers.shape[1]
        if place < n_numbers:
            return self.numbers[:, place]
        return (self.codes == place - n_numbers).any(axis=1).astype(float)


def tally(codes: Indices, units: Indices, weights: Vector, n_codes: int) -> Vector:
    """The units' total weight under each code, in any column of ``codes``."""
    return np.bincount(codes.take(units, axis=0).ravel(), weights.repeat(codes.shape[1]), n_codes)


def _require_complete(name: str, rows: pd.Index) -> None:
    if len(rows):
        raise InputError(
            f"t names {name!r}, which is missing or infinite in row {listing(rows)}. The model was "
            "fitted with those rows. Drop them from data first, or call ca(), which drops them."
        )
