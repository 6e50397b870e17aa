"""Simplex steps among the rows near the fit, while the others keep their side.

The method is Barrodale and Roberts's (1973), as in Koenker and d'Orey (1987): a step may pass
many vertices. The edge is the steepest one, as in Forrest and Goldfarb (1992).
"""

from __future__ import annotations

import math

from sortedeffects.arrays import Vector
from sortedeffects.solvers.quantile.kernel import add, add_line, dot, fill, kernel, line_dot
from sortedeffects.solvers.quantile.state import PLACEHOLDER, Band, Problem, Vertex

#: The rounding error of a dual value, as a share of the absolute terms that it sums.
DUAL_ROUNDING = 1e-14
#: A row that moves by less than this share of what it could is parallel to the edge.
PARALLEL = 1e-11

UNLIMITED, TINY = 1e200, 1e-300

OPTIMAL, STALLED = -1, -2


@kernel
def dual_excess(dual: float, weight: float, tau: float) -> float:
    """How far a constraint's dual value lies outside [w (tau - 1), w tau].

    This is the rate at which the objective falls along its edge (Koenker 2005, Theorem 2.1).
    """
    return dual - weight * tau if dual > weight * (tau - 0.5) else weight * (tau - 1) - dual


@kernel
def dual_rounding(edge: Vector, mass: Vector, tau: float) -> float:
    terms = 0.0
    for j in range(len(mass)):
        terms += abs(edge[j]) * mass[j]
    return DUAL_ROUNDING * tau * (1 - tau) * terms


@kernel
def _line_search(
    band: Band, size: int, weights: Vector, reach: Vector, slope: float, length: float, limit: float
) -> int:
    """Find the rows that the fit meets before the objective stops falling: a weighted quantile.

    Each row met takes w |move| off the slope. The heap holds the nearest rows that use up the
    slope, with the farthest on top. Returns their number, or 0 if those within a distance of
    ``limit`` along the edge, whose ``length`` is given, are not enough.
    """
    heap, steps = band.heap, band.steps
    count, used, horizon = 0, 0.0, limit / length
    for i in range(size):
        move = band.sides[i] * band.moves[i]
        distance = abs(band.residuals[i])
        if move * horizon <= distance or move <= PARALLEL * length * reach[band.rows[i]]:
            continue
        step = distance / move
        used += weights[band.rows[i]] * move
        at = count
        count += 1
        while at > 0 and steps[(at - 1) >> 1] < step:
            heap[at], steps[at] = heap[(at - 1) >> 1], steps[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at], steps[at] = i, step
        while count > 1:
            top = weights[band.rows[heap[0]]] * abs(band.moves[heap[0]])
            if used - top < slope:
                break
            used -= top
            count -= 1
            at = 0
            while 2 * at + 1 < count:
                child = 2 * at + 1
                child += steps[child + 1] > steps[child]
                if steps[child] <= steps[count]:
                    break
                heap[at], steps[at] = heap[child], steps[child]
                at = child
            heap[at], steps[at] = heap[count], steps[count]
        if used >= slope:
            horizon = steps[0]
    return count if used >= slope else 0


@kernel
def descend(problem: Problem, vertex: Vertex, band: Band, size: int, tau: float) -> int:
    """Step to the optimum of the band.

    Returns OPTIMAL, STALLED, or the edge along which the objective falls past all of the band.
    """
    rows, weights, columns = problem.rows, problem.weights, band.columns
    basis, edges, lengths, duals = vertex.basis, vertex.edges, vertex.lengths, vertex.duals
    gradient, image, moves = vertex.gradient, vertex.scratch, band.moves[:size]
    p, limit = len(basis), UNLIMITED
    for k in range(p):
        duals[k] = -dot(edges[k], gradient)

    for _ in range(200 + 50 * p):
        # Placeholders leave even at no gain.
        k, steepest, slope = -1, 0.0, 0.0
        for j in range(p):
            waiting = basis[j] == PLACEHOLDER
            excess = dual_excess(duals[j], 0.0 if waiting else weights[basis[j]], tau)
            steepness = excess * abs(excess) / lengths[j] + (TINY if waiting else 0.0)
            if steepness > steepest and (
                waiting or excess > dual_rounding(edges[j], problem.mass, tau)
            ):
                k, steepest, slope = j, steepness, excess
        if k < 0:
            return OPTIMAL

        # A dual value above its bound means that the row belongs above the fit.
        side, edge = 1.0 if duals[k] > 0 else -1.0, edges[k]
        fill(moves, 0.0)
        for j in range(p):
            image[j] = dot(problem.gram[j], edge)
            if columns.starts[j + 1] - columns.starts[j] == size:
                add(moves, -side * edge[j], columns.values[columns.starts[j] :])
            elif edge[j] != 0:
                add_line(moves, -side * edge[j], columns, j)
        length = dot(image, edge)
        norm = math.sqrt(length)
        # Steps shorten as the optimum nears, and a search that ignores the distant rows is quick.
        met = _line_search(band, size, weights, problem.reach, slope, norm, limit)
        if met == 0 and limit < UNLIMITED:
            limit = UNLIMITED
            met = _line_search(band, size, weights, problem.reach, slope, norm, limit)
        if met == 0:
            if size < len(weights):
                return k
            # The loss cannot fall past all rows, so the slope is rounding: try the other way.
            duals[k] = -side * TINY
            continue
        limit = 1.5 * band.steps[0] * norm + (0.5 * limit if limit < UNLIMITED else 0.0)
        add(vertex.coefficients, -side * band.steps[0], edge)
        add(band.residuals[:size], -band.steps[0], moves)

        # The rows passed change side, the last row met enters the basis, and constraint k leaves.
        for at in range(met):
            i = band.heap[at]
            old = band.sides[i]
            change = -old if at else (old < 0) - tau
            band.sides[i] = vertex.sides[band.rows[i]] = -old if at else 0.0
            add_line(gradient, change * weights[band.rows[i]], rows, band.rows[i])
        if basis[k] != PLACEHOLDER:
            band.sides[band.basis[k]] = vertex.sides[basis[k]] = side
            add_line(gradient, (tau - (side < 0)) * weights[basis[k]], rows, basis[k])
        band.basis[k] = band.heap[0]
        band.residuals[band.heap[0]] = 0.0
        basis[k] = row = band.rows[band.heap[0]]

        # Every other edge sheds the multiple of edge k that would move the entering row.
        pivot = line_dot(rows, row, edge)
        for j in range(p):
            if j == k:
                continue
            other = edges[j]
            ratio = line_dot(rows, row, other) / pivot
            overlap, dual = 0.0, 0.0
            for c in range(p):
                overlap += other[c] * image[c]
                other[c] -= ratio * edge[c]
                dual -= other[c] * gradient[c]
            duals[j] = dual
            # The floor keeps a length positive when its terms cancel.
            updated, floor = lengths[j] + ratio * (ratio * length - 2 * overlap), 1e-8 * lengths[j]
            lengths[j] = updated if updated > floor else floor
        for c in range(p):
            edge[c] /= pivot
        lengths[k] = length / (pivot * pivot)
        duals[k] = -dot(edge, gradient)
    return STALLED
