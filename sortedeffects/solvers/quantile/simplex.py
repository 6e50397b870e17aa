"""Simplex steps among the rows near the fit, while the others keep their side.

The method is Barrodale and Roberts's (1973), as in Koenker and d'Orey (1987): a step may pass
many vertices. The edge is the steepest one, as in Forrest and Goldfarb (1992).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sortedeffects.arrays import Indices, Vector
from sortedeffects.solvers.quantile.kernel import (
    PLACEHOLDER,
    Problem,
    Sparse,
    Vertex,
    add,
    add_line,
    dot,
    kernel,
    line_dot,
)

#: The rounding error of a dual value, as a share of the absolute terms that it sums.
DUAL_ROUNDING = 1e-14
#: A row that moves by less than this share of what it could is parallel to the edge.
PARALLEL = 1e-11


class Band(NamedTuple):
    """The rows that may change side."""

    rows: Indices
    columns: Sparse
    residuals: Vector
    sides: Vector


@kernel
def dual_excess(problem: Problem, vertex: Vertex, tau: float, k: int, dual: float) -> float:
    """How far constraint k's dual value lies outside [w (tau - 1), w tau].

    This is the rate at which the objective falls along its edge (Koenker 2005, Theorem 2.1).
    """
    row = vertex.basis[k]
    weight = 0.0 if row == PLACEHOLDER else problem.weights[row]
    return max(dual - weight * tau, weight * (tau - 1) - dual)


@kernel
def dual_rounding(problem: Problem, vertex: Vertex, tau: float, k: int) -> float:
    terms = 0.0
    for j in range(len(problem.mass)):
        terms += abs(vertex.edges[k, j]) * problem.mass[j]
    return DUAL_ROUNDING * tau * (1 - tau) * terms


@kernel
def _steepest_edge(problem: Problem, vertex: Vertex, tau: float, duals: Vector) -> int:
    """The constraint to release, or -1 at the optimum. Placeholders leave even at no gain."""
    best, steepest = -1, 0.0
    for k in range(len(duals)):
        excess = dual_excess(problem, vertex, tau, k, duals[k])
        steepness = excess * abs(excess) / vertex.lengths[k]
        if vertex.basis[k] == PLACEHOLDER:
            if best < 0 or steepness > steepest:
                best, steepest = k, steepness
        elif steepness > steepest and excess > dual_rounding(problem, vertex, tau, k):
            best, steepest = k, steepness
    return best


@kernel
def _line_search(
    problem: Problem,
    band: Band,
    moves: Vector,
    slope: float,
    length: float,
    heap: Indices,
    steps: Vector,
) -> int:
    """Find the rows that the fit meets before the objective stops falling: a weighted quantile.

    Each row met takes w |move| off the slope. ``heap`` holds the nearest rows that use up the
    slope, with the farthest on top. Returns their number, or 0 if the whole band is not enough.
    """
    count, used, horizon = 0, 0.0, 1e300
    for i in range(len(moves)):
        move = band.sides[i] * moves[i]
        distance = abs(band.residuals[i])
        if move * horizon <= distance or move <= PARALLEL * length * problem.reach[band.rows[i]]:
            continue
        step = distance / move
        used += problem.weights[band.rows[i]] * move
        at = count
        count += 1
        while at > 0 and steps[(at - 1) >> 1] < step:
            heap[at], steps[at] = heap[(at - 1) >> 1], steps[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at], steps[at] = i, step
        while count > 1:
            top = problem.weights[band.rows[heap[0]]] * abs(moves[heap[0]])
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
def _exchange(
    problem: Problem, vertex: Vertex, k: int, row: int, image: Vector, duals: Vector
) -> None:
    """Make ``row`` constraint k, and update edges, lengths and duals. ``image`` is G edge k."""
    edges, lengths = vertex.edges, vertex.lengths
    pivot = line_dot(problem.rows, row, edges[k])
    for j in range(len(duals)):
        if j == k:
            continue
        ratio = line_dot(problem.rows, row, edges[j]) / pivot
        overlap, dual = 0.0, 0.0
        for c in range(len(duals)):
            overlap += edges[j, c] * image[c]
            edges[j, c] -= ratio * edges[k, c]
            dual -= edges[j, c] * vertex.gradient[c]
        duals[j] = dual
        # The floor keeps a length positive when its terms cancel.
        lengths[j] = max(
            lengths[j] - 2 * ratio * overlap + ratio**2 * lengths[k], 1e-8 * lengths[j]
        )
    for c in range(len(duals)):
        edges[k, c] /= pivot
    lengths[k] /= pivot**2
    duals[k] = -dot(edges[k], vertex.gradient)
    vertex.basis[k] = row


@kernel
def _move_to_side(
    problem: Problem, vertex: Vertex, band: Band, tau: float, i: int, side: float
) -> None:
    row, old = band.rows[i], band.sides[i]
    change = (tau - (side < 0)) * abs(side) - (tau - (old < 0)) * abs(old)
    add_line(vertex.gradient, problem.weights[row] * change, problem.rows, row)
    band.sides[i] = vertex.sides[row] = side


@kernel
def descend(problem: Problem, vertex: Vertex, band: Band, tau: float) -> bool:
    """Step to the optimum of the band. False if it has none, or is not reached in good time."""
    p, size = len(vertex.basis), len(band.rows)
    duals, image, in_band = np.empty(p), np.empty(p), np.empty(p, np.int64)
    moves, steps, heap = np.empty(size), np.empty(size), np.empty(size, np.int64)
    for k in range(p):
        duals[k] = -dot(vertex.edges[k], vertex.gradient)
    for i in range(size):
        if band.sides[i] == 0:
            for k in range(p):
                if vertex.basis[k] == band.rows[i]:
                    in_band[k] = i

    for _ in range(200 + 50 * p):
        k = _steepest_edge(problem, vertex, tau, duals)
        if k < 0:
            return True
        # A dual value above its bound means that the row belongs above the fit.
        side = 1.0 if duals[k] > 0 else -1.0
        edge = vertex.edges[k]
        for i in range(size):
            moves[i] = 0.0
        for j in range(p):
            image[j] = dot(problem.gram[j], edge)
            if edge[j] != 0:
                add_line(moves, -side * edge[j], band.columns, j)
        vertex.lengths[k] = dot(image, edge)

        slope = dual_excess(problem, vertex, tau, k, duals[k])
        met = _line_search(problem, band, moves, slope, np.sqrt(vertex.lengths[k]), heap, steps)
        if met == 0:
            return False
        add(vertex.coefficients, -side * steps[0], edge)
        add(band.residuals, -steps[0], moves)
        for at in range(1, met):
            _move_to_side(problem, vertex, band, tau, heap[at], -band.sides[heap[at]])
        if vertex.basis[k] != PLACEHOLDER:
            _move_to_side(problem, vertex, band, tau, in_band[k], side)
        in_band[k] = heap[0]
        band.residuals[heap[0]] = 0.0
        _move_to_side(problem, vertex, band, tau, heap[0], 0.0)
        _exchange(problem, vertex, k, band.rows[heap[0]], image, duals)
    return False
