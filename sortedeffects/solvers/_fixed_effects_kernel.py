"""The compiled loops over the groups of the largest set of fixed effects.

``others`` is rows x sets, and numbers the levels of all the other sets in one sequence.
"""

import numba
import numpy as np

from sortedeffects.arrays import Indices, Matrix, Vector

#: The groups that hold several levels of another set: where each starts, then its rows' weights
#: and their other levels. No other group says anything about those levels' effects.
Links = tuple[Indices, Vector, Indices]


@numba.njit(cache=True, nogil=True)
def demean(
    values: Matrix,
    weights: Vector,
    order: Indices,
    starts: Indices,
    others: Indices,
    levels: int,
    scaled: Matrix,
) -> tuple[Matrix, Matrix, Vector, Links]:
    """With M the removal of group means and D the other dummies: sqrt(W) M V, D'WMV, diag D'WMD.

    Group g has the rows ``order[starts[g]:starts[g + 1]]``. Rows of weight 0 are left out.
    ``scaled`` is room for the first result, with the shape of ``values``.
    """
    n, width = values.shape
    target = np.zeros((levels, width))
    diagonal, share, members = np.zeros(levels), np.zeros(levels), np.zeros(levels, np.intp)
    link_starts, link_weights = np.zeros(len(starts), np.intp), np.empty(len(scaled))
    link_levels = np.empty((len(scaled), others.shape[1]), np.intp)
    rows, mean = np.empty(n, np.intp), np.empty(width)
    done = groups = 0
    for group in range(len(starts) - 1):
        size, mass = 0, 0.0
        for place in range(starts[group], starts[group + 1]):
            rows[size] = order[place]
            size += weights[order[place]] != 0
        mean[:] = 0
        for i in rows[:size]:
            weight = weights[i]
            mass += weight
            for j in range(width):
                mean[j] += weight * values[i, j]
        mean /= mass if size else 1.0
        for i in rows[:size]:
            root = np.sqrt(weights[i])
            for j in range(width):
                scaled[done, j] = root * (values[i, j] - mean[j])
            for s in range(others.shape[1]):
                level = others[i, s]
                share[level] += weights[i]
                members[level] += 1
                for j in range(width):
                    target[level, j] += root * scaled[done, j]
            done += 1

        linked, end = False, link_starts[groups]
        for i in rows[:size]:
            link_weights[end] = weights[i]
            for s in range(others.shape[1]):
                level = link_levels[end, s] = others[i, s]
                if 0 < members[level] < size:
                    diagonal[level] += share[level] * (1 - share[level] / mass)
                    linked = True
                share[level], members[level] = 0.0, 0
            end += 1
        if linked:
            groups += 1
            link_starts[groups] = end
    return scaled[:done], target, diagonal, (link_starts[: groups + 1], link_weights, link_levels)


@numba.njit(cache=True, nogil=True)
def schur_product(links: Links, effects: Matrix) -> Matrix:
    """D'WMD times ``effects``."""
    starts, weights, levels = links
    width, sets = effects.shape[1], levels.shape[1]
    product, mean = np.zeros_like(effects), np.empty(width)
    for group in range(len(starts) - 1):
        mass = 0.0
        mean[:] = 0
        for i in range(starts[group], starts[group + 1]):
            weight = weights[i]
            mass += weight
            for s in range(sets):
                level = levels[i, s]
                for j in range(width):
                    mean[j] += weight * effects[level, j]
        mean /= mass * sets
        for i in range(starts[group], starts[group + 1]):
            weight = weights[i]
            for s in range(sets):
                for t in range(sets):
                    level, other = levels[i, s], levels[i, t]
                    for j in range(width):
                        product[level, j] += weight * (effects[other, j] - mean[j])
    return product
