"""The compiled loop behind the Gram matrices of large designs."""

import numba
import numpy as np

from sortedeffects.arrays import Matrix

#: Draws that share one pass over the rows; a constant, so that the compiler vectorises over them.
LANES = 8


@numba.njit(cache=True, nogil=True)
def add_grams(design: Matrix, weights: Matrix, packed: Matrix) -> None:
    """Add sum_i w_i x_i x_i' for up to LANES draws to ``packed`` (lower triangle x LANES).

    Zeros of the design are skipped, so a row costs the square of its non-zeros.
    """
    n_rows, n_columns = design.shape
    columns = np.empty(n_columns, dtype=np.uint64)
    values = np.empty(n_columns)
    lane = np.zeros(LANES)
    for i in range(n_rows):
        count = 0
        for j in range(n_columns):
            columns[count], values[count] = j, design[i, j]
            count += design[i, j] != 0.0
        for draw in range(len(weights)):
            lane[draw] = weights[draw, i]
        # Scalars, unlike array cells, cannot alias the output, so they stay in one register.
        w = (lane[0], lane[1], lane[2], lane[3], lane[4], lane[5], lane[6], lane[7])
        for a in range(count):
            first = columns[a] * (columns[a] + np.uint64(1)) >> np.uint64(1)
            value = values[a]
            for b in range(a + 1):
                product = value * values[b]
                cell = first + columns[b]
                for draw in range(LANES):
                    packed[cell, draw] += product * w[draw]
