"""The rows near the fit. Setting the others aside is due to Portnoy and Koenker (1997)."""

from __future__ import annotations

import math

from sortedeffects.solvers.quantile.kernel import add_line, fill, kernel, line_dot
from sortedeffects.solvers.quantile.state import Band, Problem, Vertex
from sortedeffects.solvers.quantile.verify import interpolate


@kernel
def choose_rows(vertex: Vertex, band: Band, wanted: int) -> int:
    """List the basis and about ``wanted`` rows, the nearest for their leeway; return the number."""
    n, distances = len(vertex.sides), band.steps
    for row in range(n):
        distances[row] = abs(vertex.residuals[row] * vertex.sides[row]) / vertex.leeway[row]
    low, high, count = 1e-150, 1e150, n
    while count > 1.1 * wanted and high > 1.001 * low:
        middle, within = math.sqrt(low * high), 0
        for row in range(n):
            within += distances[row] <= middle
        if within < wanted:
            low = middle
        else:
            high, count = middle, within
    size = 0
    for row in range(n):
        if distances[row] <= high or count == n:
            band.rows[size] = row
            size += 1
    return size


@kernel
def gather(problem: Problem, vertex: Vertex, band: Band, size: int, shake: float) -> None:
    """Copy the chosen rows into the band, with ``shake`` times the jitter on their outcomes."""
    rows, (starts, places, values) = problem.rows, band.columns
    for j in range(len(starts)):
        starts[j] = 0
    for i in range(size):
        for at in range(rows.starts[band.rows[i]], rows.starts[band.rows[i] + 1]):
            starts[rows.places[at] + 2] += 1
    for j in range(2, len(starts)):
        starts[j] += starts[j - 1]

    shift = vertex.scratch
    fill(shift, 0.0)
    interpolate(rows, vertex.basis, vertex.edges, problem.jitter, shift)
    for i in range(size):
        row = band.rows[i]
        for at in range(rows.starts[row], rows.starts[row + 1]):
            slot = starts[rows.places[at] + 1]
            starts[rows.places[at] + 1] += 1
            places[slot], values[slot] = i, rows.values[at]
        side = vertex.sides[row]
        residual = vertex.residuals[row] + shake * (
            problem.jitter[row] - line_dot(rows, row, shift)
        )
        if side == 0:
            residual = 0.0
            for k in range(len(shift)):
                if vertex.basis[k] == row:
                    band.basis[k] = i
        elif side * residual < 0:
            vertex.sides[row] = side = -side
            add_line(vertex.gradient, side * problem.weights[row], rows, row)
        band.residuals[i], band.sides[i] = residual, side
