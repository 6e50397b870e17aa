"""Fits along a grid of taus: guess, set aside the distant rows, descend, and verify.

Setting rows aside is due to Portnoy and Koenker (1997); guessing from the neighbouring tau and
from the full sample, to Chernozhukov, Fernández-Val and Melly (2022).
"""

from __future__ import annotations

import numpy as np

from sortedeffects.arrays import Indices, Mask, Matrix, Vector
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
from sortedeffects.solvers.quantile.simplex import Band, descend, dual_excess, dual_rounding

#: The rounding error of a residual, as a share of the absolute terms that it sums.
RESIDUAL_ROUNDING = 4e-16
#: The tilt of the gradient, as a change of tau in shares of tau (1 - tau).
TILT = 1e-9
MOST_ROUNDS = 60


@kernel
def _release(problem: Problem, vertex: Vertex) -> None:
    """Replace the basis by placeholders, at the same coefficients."""
    for k in range(len(vertex.basis)):
        if vertex.basis[k] != PLACEHOLDER:
            vertex.sides[vertex.basis[k]] = 1.0
        vertex.basis[k] = PLACEHOLDER
        vertex.lengths[k] = 1.0
        for j in range(len(vertex.basis)):
            vertex.edges[k, j] = problem.axes[k, j]


@kernel
def _interpolate(problem: Problem, vertex: Vertex, targets: Vector, coefficients: Vector) -> None:
    """Move ``coefficients`` until they fit the basis rows' ``targets``, by iterative refinement."""
    for _ in range(3):
        for k, row in enumerate(vertex.basis):
            if row != PLACEHOLDER:
                miss = targets[row] - line_dot(problem.rows, row, coefficients)
                add(coefficients, miss, vertex.edges[k])


@kernel
def _fit_rounding(problem: Problem, vertex: Vertex) -> float:
    """A bound on the coefficients' rounding error, as a length in the metric G."""
    rows, total = problem.rows, 0.0
    for k, row in enumerate(vertex.basis):
        if row != PLACEHOLDER:
            terms = abs(problem.outcome[row])
            for at in range(rows.starts[row], rows.starts[row + 1]):
                terms += abs(rows.values[at] * vertex.coefficients[rows.places[at]])
            total += terms * np.sqrt(vertex.lengths[k])
    return RESIDUAL_ROUNDING * total


@kernel
def _scan(problem: Problem, vertex: Vertex, tau: float, residuals: Vector, wrong: Mask) -> int:
    """Compute every residual and the gradient afresh; mark and count the rows on the wrong side.

    A residual within rounding of 0 is set to 0, and its row may be on either side.
    """
    rounding, count = _fit_rounding(problem, vertex), 0
    for j in range(len(vertex.gradient)):
        vertex.gradient[j] = 0.0
    for row in range(len(residuals)):
        residual = problem.outcome[row] - line_dot(problem.rows, row, vertex.coefficients)
        residual = 0.0 if abs(residual) <= rounding * problem.reach[row] else residual
        residuals[row] = residual
        side = vertex.sides[row]
        if side == 0:
            wrong[row] = residual != 0
        else:
            wrong[row] = not side * residual >= 0
            vertex.sides[row] = side = -side if wrong[row] else side
            add_line(vertex.gradient, problem.weights[row] * (tau - (side < 0)), problem.rows, row)
        count += wrong[row]
    return count


@kernel
def _duals_in_bounds(problem: Problem, vertex: Vertex, tau: float) -> bool:
    """Whether dual values within their bounds balance the gradient, to rounding."""
    p = len(vertex.basis)
    duals, imbalance = np.zeros(p), np.zeros(p)
    add(imbalance, 1.0, vertex.gradient)
    for _ in range(3):
        for k in range(p):
            change = -dot(vertex.edges[k], imbalance)
            duals[k] += change
            add_line(imbalance, change, problem.rows, vertex.basis[k])
    for k in range(p):
        excess = max(dual_excess(problem, vertex, tau, k, duals[k]), 0.0)
        excess += abs(dot(vertex.edges[k], imbalance))
        if not excess <= 4 * dual_rounding(problem, vertex, tau, k):
            return False
    return True


@kernel
def _nearest(problem: Problem, vertex: Vertex, residuals: Vector, size: int) -> Indices:
    """The basis, and ``size`` rows or a few more that the shortest steps would reach."""
    n = len(residuals)
    distances = np.empty(n)
    for row in range(n):
        distances[row] = abs(residuals[row] * vertex.sides[row]) / problem.reach[row]
    # Non-negative floats sort as their bits do, so this bisects on a logarithmic scale.
    bits = distances.view(np.int64)
    low, high, count = -1, np.iinfo(np.int64).max - 1, n
    while count > 1.05 * size and high - low > 1:
        middle, within = low + (high - low) // 2, 0
        for row in range(n):
            within += bits[row] <= middle
        if within < size:
            low = middle
        else:
            high, count = middle, within
    rows, count = np.empty(count, np.int64), 0
    for row in range(n):
        if bits[row] <= high:
            rows[count] = row
            count += 1
    return rows[:count]


@kernel
def _transpose(matrix: Sparse, lines: Indices, width: int) -> Sparse:
    starts = np.zeros(width + 2, np.uint64)
    for line in lines:
        for at in range(matrix.starts[line], matrix.starts[line + 1]):
            starts[matrix.places[at] + 2] += 1
    for j in range(2, width + 2):
        starts[j] += starts[j - 1]
    places, values = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for i, line in enumerate(lines):
        for at in range(matrix.starts[line], matrix.starts[line + 1]):
            slot = starts[matrix.places[at] + 1]
            starts[matrix.places[at] + 1] += 1
            places[slot], values[slot] = i, matrix.values[at]
    return Sparse(starts, places, values)


@kernel
def _band(
    problem: Problem, vertex: Vertex, tau: float, residuals: Vector, rows: Indices, shake: float
) -> Band:
    """The band of ``rows``, with ``shake`` times the jitter added to their outcomes."""
    p = len(vertex.basis)
    shift = np.zeros(p)
    _interpolate(problem, vertex, problem.jitter, shift)
    shaken, sides = np.zeros(len(rows)), np.zeros(len(rows))
    for i, row in enumerate(rows):
        if vertex.sides[row] != 0:
            jitter = problem.jitter[row] - line_dot(problem.rows, row, shift)
            shaken[i] = residuals[row] + shake * jitter
            if shaken[i] * vertex.sides[row] < 0:
                vertex.sides[row] *= -1
                weight = vertex.sides[row] * problem.weights[row]
                add_line(vertex.gradient, weight, problem.rows, row)
            sides[i] = vertex.sides[row]
    return Band(rows, _transpose(problem.rows, rows, p), shaken, sides)


@kernel
def _solve(problem: Problem, tau: float, coefficients: Vector, size: int) -> bool:
    """Move ``coefficients`` from a guess to the optimum; False if none could be verified."""
    n, p = len(problem.outcome), len(coefficients)
    basis, sides = np.empty(p, np.int64), np.empty(n)
    for k in range(p):
        basis[k] = PLACEHOLDER
    for row in range(n):
        sides[row] = 1.0
    vertex = Vertex(coefficients, basis, np.empty((p, p)), np.empty(p), sides, np.empty(p))
    residuals, wrong = np.empty(n), np.empty(n, np.bool_)
    _release(problem, vertex)
    _scan(problem, vertex, tau, residuals, wrong)
    shake, setbacks = 1.0, 0
    for _ in range(MOST_ROUNDS):
        rows = _nearest(problem, vertex, residuals, size)
        band = _band(problem, vertex, tau, residuals, rows, shake)
        add(vertex.gradient, -shake * TILT * tau * (1 - tau), problem.tilt)
        optimal = descend(problem, vertex, band, tau)
        if optimal:
            for j in range(p):
                coefficients[j] = 0.0
        _interpolate(problem, vertex, problem.outcome, coefficients)
        misplaced = _scan(problem, vertex, tau, residuals, wrong)
        if optimal and misplaced == 0 and _duals_in_bounds(problem, vertex, tau):
            return True
        for row in rows:
            misplaced -= wrong[row]
        if misplaced > 0 or (not optimal and len(rows) < n):
            size = min(n, size + size // 2 + 1)
        else:
            # The band was wide enough: the tie-breakers or rounding were in the way.
            setbacks += 1
            shake = 0.03 ** (setbacks % 5)
            if setbacks % 3 == 0:
                _release(problem, vertex)
                _scan(problem, vertex, tau, residuals, wrong)
    return False


@kernel
def solve_path(
    problem: Problem,
    taus: Vector,
    guesses: Matrix,
    carry: Vector,
    sizes: Indices,
    error: Vector,
    fits: Matrix,
) -> bool:
    """Fill ``fits``, tau by tau, and say whether all were verified.

    Fit t starts at ``guesses[t]`` plus ``carry[t]`` times the ``error`` of the guess before it,
    with a band of ``sizes[t]`` rows.
    """
    verified = True
    for t in range(len(taus)):
        for j in range(len(error)):
            fits[t, j] = guesses[t, j] + carry[t] * error[j]
        solved = _solve(problem, taus[t], fits[t], sizes[t])
        verified &= solved
        for j in range(len(error)):
            error[j] = fits[t, j] - guesses[t, j] if solved else 0.0
    return verified


@kernel
def weighted_gram(rows: Sparse, weights: Vector, width: int) -> Matrix:
    """X'WX."""
    gram = np.zeros((width, width))
    for row in range(len(weights)):
        for at in range(rows.starts[row], rows.starts[row + 1]):
            add_line(gram[rows.places[at]], weights[row] * rows.values[at], rows, row)
    return gram
