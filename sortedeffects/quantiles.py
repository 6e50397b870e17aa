"""Weighted quantiles as Hmisc's ``wtd.quantile`` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sortedeffects.arrays import Array, Indices, Matrix, Vector

#: A running sum that misses a whole number by this share of the total has reached it.
_ROUNDING = 1e-11
#: Past this many values, only those near a wanted quantile are sorted.
_SORT_ALL = 1 << 13


@dataclass(frozen=True)
class Weighting:
    """Frequency weights, ``scale`` times ``weights``. The scale enters only the interpolation."""

    weights: Vector
    scale: float = 1.0


def weighted_quantile(values: Array, weights: Vector, probabilities: Vector) -> Vector:
    """With whole weights, the type 7 quantiles of the values repeated that often.

    Examples
    --------
    >>> weighted_quantile(np.array([1.0, 2.0, 4.0]), np.array([2.0, 0.0, 2.0]), np.array([0.5]))
    array([2.5])
    """
    return weighted_quantiles(values, [Weighting(weights)], probabilities)[0]


def weighted_quantiles(
    values: Array, weightings: Sequence[Weighting], probabilities: Vector
) -> Matrix:
    """weightings x probabilities, from one sort. NaN under a weighting that is 0 throughout.

    ``values`` may stack several rows, each of which takes the same weights.
    """
    low, high, fraction = brackets(values, weightings, probabilities)
    return low + fraction * (high - low)


def brackets(values: Array, weightings: Sequence[Weighting], probabilities: Vector) -> Array:
    """3 x weightings x probabilities: the values either side of each quantile, and its place."""
    flat = values.ravel()
    repeats = len(flat) // values.shape[-1]
    # Weightings that differ only in scale share their running sums.
    stacked = {id(w.weights): w.weights for w in weightings}
    totals = {key: repeats * weights.sum() for key, weights in stacked.items()}
    if repeats > 1:
        stacked = {key: np.tile(weights, repeats) for key, weights in stacked.items()}
    lookups = [_lookups(totals[id(w.weights)], w.scale, probabilities) for w in weightings]

    if len(flat) > _SORT_ALL:
        order, sums = _sort_near(flat, stacked, np.concatenate([at for at, _ in lookups]))
    else:
        order = flat.argsort()
        sums = {key: weights.take(order).cumsum() for key, weights in stacked.items()}

    found = np.full((3, len(weightings), len(probabilities)), np.nan)
    for i, (weighting, (at, fraction)) in enumerate(zip(weightings, lookups, strict=True)):
        if len(at):
            places = order.take(sums[id(weighting.weights)].searchsorted(at), mode="clip")
            found[:2, i], found[2, i] = flat.take(places).reshape(2, -1), fraction
    return found


def _lookups(total: float, scale: float, probabilities: Vector) -> tuple[Vector, Vector]:
    """The running sums at which to read the lower, then the upper values, and the mix of them."""
    if not total > 0:
        return np.zeros(0), np.zeros(0)
    whole, fraction = np.divmod(1 + (scale * total - 1) * probabilities, 1)
    low = np.maximum(whole, 1)
    at = np.minimum(np.concatenate([low, low + 1]) / scale, total)
    return at - _ROUNDING * total, fraction


def _sort_near(
    values: Vector, weightings: dict[int, Vector], at: Vector
) -> tuple[Indices, dict[int, Vector]]:
    """The order and running sums of only those values whose bin holds one of the sums ``at``."""
    n_bins = min(len(values) // 4, 1 << 15)
    lowest = values.min()
    scaled = values - lowest
    scaled *= (n_bins - 1) / max(scaled.max(), 1e-290)
    bins = scaled.astype(np.intp)
    masses = {key: np.bincount(bins, weights, n_bins) for key, weights in weightings.items()}
    wanted = np.zeros(n_bins, dtype=bool)
    # Sums by bin round differently from sums by value, so a near miss takes both bins.
    either_side = np.concatenate([at * (1 - 1e-9), at, at * (1 + 1e-9)])
    for mass in masses.values():
        wanted.put(mass.cumsum().searchsorted(either_side), True, mode="clip")
    near = np.flatnonzero(wanted.take(bins))
    order = near.take(values.take(near).argsort())
    bins = bins.take(order)
    return order, {
        key: weights.take(order).cumsum() + np.where(wanted, 0.0, masses[key]).cumsum().take(bins)
        for key, weights in weightings.items()
    }
