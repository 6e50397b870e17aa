"""From a dense design to the sparse, well-scaled problem that the simplex sees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from sortedeffects.arrays import Indices, Mask, Matrix, Vector
from sortedeffects.solvers.quantile.kernel import Problem, Sparse

#: A column is collinear when earlier ones leave less than this share of its norm, as in R's lm.
COLLINEAR = 1e-7
#: Past this condition number the columns are made orthogonal, at the price of their zeros.
ILL_CONDITIONED = 1e5
#: The jitter's size, as a share of a typical residual.
JITTER = 1e-8
_BLOCK_CELLS = 1 << 19


def _blocks(rows: int, columns: int) -> list[slice]:
    step = max(_BLOCK_CELLS // max(columns, 1), 4 * columns)
    return [slice(start, start + step) for start in range(0, max(rows, 1), step)]


def distinct_rows(
    design: Matrix, outcome: Vector
) -> tuple[sparse.csr_array, Vector, Indices, Vector]:
    """The distinct rows and their outcomes, which of them each row is, and a uniform for each.

    Both the order and the uniforms come from a hash of the rows, so that no result depends on the
    order of the data. Rows with equally many non-zeros are adjacent, which makes loops predictable.
    """
    blocks = _blocks(*design.shape)
    hashes, counts = np.zeros(len(outcome), np.uint64), np.count_nonzero(design, axis=1)
    for block in blocks:
        for column in (*design[block].T, outcome[block]):
            mixed = hashes[block] ^ (column + 0.0).view(np.uint64)
            mixed = (mixed ^ mixed >> 32) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
            hashes[block] = (mixed ^ mixed >> 29) * np.uint64(0xBF58476D1CE4E5B9)
    order = np.argsort((counts.astype(np.uint64) << 48) | (hashes >> 16), kind="stable")
    repeats = np.flatnonzero(np.diff(hashes[order]) == 0) + 1
    new = np.ones(len(order), bool)
    for block in _blocks(len(repeats), design.shape[1]):
        this, last = order[repeats[block]], order[repeats[block] - 1]
        new[repeats[block]] = (design[this] != design[last]).any(axis=1) | (
            outcome[this] != outcome[last]
        )
    which = np.empty_like(order)
    which[order] = np.cumsum(new) - 1
    first = order[new]
    parts = [sparse.csr_array(design[first[b]]) for b in _blocks(len(first), design.shape[1])]
    uniforms = (hashes[first] >> 11) / 2.0**53
    return sparse.vstack(parts, format="csr"), outcome[first], which, uniforms


def _triangle(rows: sparse.csr_array, weights: Vector) -> Matrix:
    """R of the QR decomposition of sqrt(W) X, block by block."""
    triangle = np.zeros((rows.shape[1], rows.shape[1]))
    for block in _blocks(*rows.shape):
        scaled = np.sqrt(weights[block])[:, None] * rows[block].toarray()
        triangle = np.linalg.qr(np.vstack([triangle, scaled]), mode="r")
    return triangle


def _independent(triangle: Matrix) -> tuple[Mask, Matrix]:
    """The columns that earlier ones do not span, and their triangle."""
    kept = np.ones(triangle.shape[1], bool)
    floor = COLLINEAR * np.linalg.norm(triangle, axis=0)
    while (spanned := np.flatnonzero(np.abs(np.diag(triangle)) <= floor[kept])).size:
        kept[np.flatnonzero(kept)[spanned[0]]] = False
        triangle = np.linalg.qr(np.delete(triangle, spanned[0], axis=1), mode="r")
    return kept, triangle


def compressed(rows: sparse.csr_array) -> Sparse:
    places = rows.indices.astype(np.int32, copy=False).view(np.uint32)
    return Sparse(rows.indptr.astype(np.uint64), places, rows.data)


@dataclass(frozen=True)
class Sample:
    """Rows in working columns: the design's independent columns, scaled and recombined."""

    rows: sparse.csr_array
    outcome: Vector
    uniforms: Vector
    #: Which of the design's columns are independent.
    kept: Mask
    #: Takes working coefficients to those of the design.
    to_design: Matrix
    gram: Matrix
    axes: Matrix
    reach: Vector
    least_squares: Vector
    #: The size of a typical least-squares residual.
    spread: float

    @classmethod
    def of(
        cls, rows: sparse.csr_array, outcome: Vector, uniforms: Vector, weights: Vector
    ) -> Sample:
        kept, triangle = _independent(_triangle(rows, weights))
        # Powers of 2 scale without rounding.
        change = np.diag(2.0 ** -np.round(np.log2(np.linalg.norm(triangle, axis=0))))
        if kept.any() and np.linalg.cond(triangle @ change) > ILL_CONDITIONED:
            change = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        to_design = np.zeros((len(kept), kept.sum()))
        to_design[kept] = change
        rows = rows @ sparse.csr_array(to_design)
        triangle = triangle @ change
        axes = np.ascontiguousarray(np.linalg.inv(triangle).T)
        reach = np.concatenate(
            [np.linalg.norm(rows[block] @ axes.T, axis=1) for block in _blocks(*rows.shape)]
        )
        least_squares = axes.T @ (axes @ (rows.T @ (weights * outcome)))
        misses = np.abs(outcome - rows @ least_squares)[weights > 0]
        spread = max(np.median(misses), 1e-8 * np.median(np.abs(outcome))) or 1.0
        return cls(
            rows,
            outcome,
            uniforms,
            kept,
            to_design,
            triangle.T @ triangle,
            axes,
            reach,
            least_squares,
            float(spread),
        )

    def problem(self, weights: Vector) -> Problem:
        """The rows that matter under ``weights``."""
        live = np.flatnonzero((weights > 0) & (self.reach > 0))
        rows = self.rows if len(live) == len(weights) else self.rows[live]
        weights, uniforms = weights[live], self.uniforms[live]
        return Problem(
            rows=compressed(rows),
            outcome=self.outcome[live],
            weights=weights,
            jitter=JITTER * self.spread * (uniforms - 0.5),
            tilt=(weights * (0.5 + uniforms)) @ rows,
            mass=weights @ abs(rows),
            gram=self.gram,
            axes=self.axes,
            reach=self.reach[live],
        )
