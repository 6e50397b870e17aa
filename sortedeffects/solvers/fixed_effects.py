"""Projection on one or more sets of dummies, without building them.

The largest set is removed exactly, by group means. What the other sets add solves the Schur
complement of the normal equations, by preconditioned conjugate gradients. That system is singular
but consistent, so empty levels and disconnected groups of levels need no special care.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sortedeffects.arrays import Indices, Matrix, Vector
from sortedeffects.errors import SolverError
from sortedeffects.solvers.collinear import TOLERANCE

#: Iteration stops when a column's gradient is this small beside the column.
_TOLERANCE = 1e-12
#: The error in a sum of squares is the square of that in the effects, so it can stop sooner.
_SQUARES_TOLERANCE = 1e-8


class _Crossing:
    """A'WB for two matrices of dummies, each given as sets x rows of column numbers."""

    def __init__(self, left: Indices, right: Indices) -> None:
        self._shape = height, width = int(left.max()) + 1, int(right.max()) + 1
        keys = left[:, None].astype(np.int64) * width + right
        cells, cell = np.unique(keys.ravel(), return_inverse=True)
        row = np.broadcast_to(np.arange(left.shape[1]), keys.shape).ravel()
        self._totals = sparse.csr_array((np.ones(len(row)), (cell, row)))
        starts = np.searchsorted(cells, np.arange(height + 1) * width)
        self._pattern = sparse.csr_array((np.ones(len(cells)), cells % width, starts), self._shape)

    def __call__(self, weights: Vector) -> sparse.csr_array:
        pattern = self._pattern
        parts = (self._totals @ weights, pattern.indices.copy(), pattern.indptr.copy())
        crossed = sparse.csr_array(parts, self._shape)
        crossed.eliminate_zeros()
        return crossed


class FixedEffects:
    """Sets of fixed effects. Each array of ``codes`` numbers the levels of one set from 0."""

    def __init__(self, codes: Sequence[Indices]) -> None:
        self.codes = tuple(codes)
        self.levels = [int(set_.max()) + 1 for set_ in codes]
        self._largest = int(np.argmax(self.levels))
        self._rest = [i for i in range(len(codes)) if i != self._largest]
        self._starts = np.cumsum([0, *(self.levels[i] for i in self._rest)])
        self._first = codes[self._largest][None]
        if self._rest:
            self._others = np.stack([codes[i] for i in self._rest]) + self._starts[:-1, None]
            self._between = _Crossing(self._first, self._others)
            self._among = _Crossing(self._others, self._others)

    def estimate(self, values: Matrix, weights: Vector) -> list[Matrix]:
        """For each set, levels x columns: a weighted least-squares fit of each column.

        With several sets, only sums of effects within a connected group of levels are determined.
        """
        mass, means = self._means(values, weights)
        if not self._rest:
            return [means]
        sizes = weights @ values**2
        _, others, converged = self._solve(values, weights, mass, means, _TOLERANCE**2 * sizes)
        if not converged:
            raise SolverError(
                "The fixed effects did not converge: their levels are too weakly connected. "
                "Absorb fewer sets, or keep the largest connected group of levels."
            )
        effects = np.split(others, self._starts[1:-1])
        first = means - _reciprocal(mass)[:, None] * (self._between(weights) @ others)
        effects.insert(self._largest, first)
        return effects

    def residuals(self, values: Matrix, weights: Vector) -> Matrix:
        """What the fixed effects leave of each column."""
        # Removing the means first makes the tolerance relative to what varies within groups.
        within = values - self._means(values, weights)[1][self._first[0]]
        if self._rest:
            for effects, codes in zip(self.estimate(within, weights), self.codes, strict=True):
                within -= effects[codes]
        return within

    def sweep(self, design: Matrix, weights: Vector, norms: Vector | None = None) -> Matrix:
        """The ``residuals`` of a design, with exact zeros in the columns that are absorbed.

        Those are the columns of which next to nothing is left, beside their variation or, if they
        are given, beside ``norms``.
        """
        within = self.residuals(design, weights)
        if norms is None:
            mean = weights @ design / weights.sum()
            norms = _norms(design - mean, weights) + 1e-6 * np.abs(mean) * np.sqrt(weights.sum())
        within[:, _norms(within, weights) <= TOLERANCE * norms] = 0
        return within

    def explained(self, values: Matrix, weights: Vector, sizes: Vector) -> tuple[Matrix, bool]:
        """The part of V'WV that the fixed effects explain, and whether its solver converged.

        ``sizes`` is the diagonal of V'WV.
        """
        mass, means = self._means(values, weights)
        squares = (means.T * mass) @ means
        if not self._rest:
            return squares, True
        more, _, converged = self._solve(
            values, weights, mass, means, _SQUARES_TOLERANCE**2 * sizes
        )
        return squares + more, converged

    def connected_groups(self, one: int, other: int) -> tuple[int, Indices]:
        """How many groups the rows link the levels of two sets into, and each level's group."""
        size = self.levels[one] + self.levels[other]
        ends = (self.codes[one], self.codes[other] + self.levels[one])
        links = sparse.coo_array((np.ones(len(ends[0])), ends), (size, size))
        return csgraph.connected_components(links, directed=False)

    def rank(self) -> int:
        """The number of independent dummies: exact for one or two sets, else an upper bound.

        A set loses a level to each group that it forms with an earlier set (Abowd, Creecy and
        Kramarz 2002).
        """
        redundant = (
            max(self.connected_groups(earlier, later)[0] for earlier in range(later))
            for later in range(1, len(self.codes))
        )
        return sum(self.levels) - sum(redundant)

    def _means(self, values: Matrix, weights: Vector) -> tuple[Vector, Matrix]:
        mass = np.bincount(self._first[0], weights)
        return mass, _sums(self._first, weights, values, len(mass)) * _reciprocal(mass)[:, None]

    def _solve(
        self, values: Matrix, weights: Vector, mass: Vector, means: Matrix, enough: Vector
    ) -> tuple[Matrix, Matrix, bool]:
        """The smaller sets: the squares that they explain, their effects, and convergence."""
        between, among = self._between(weights), self._among(weights)
        target = _sums(self._others, weights, values, among.shape[0]) - between.T @ means
        between.data *= np.repeat(np.sqrt(_reciprocal(mass)), np.diff(between.indptr))
        totals = among.diagonal()
        diagonal = totals - np.bincount(between.indices, between.data**2, len(totals))
        # A level that the largest set already spans has nothing left to estimate.
        diagonal[diagonal < 1e-12 * totals] = 0
        back = between.T
        effects, left_over, converged = _conjugate_gradients(
            lambda x: among @ x - back @ (between @ x), _reciprocal(diagonal), target, enough
        )
        # This form, 2 b'x - x'Ax, is wrong only by the square of the error in x.
        squares = effects.T @ (target + left_over)
        return (squares + squares.T) / 2, effects, converged


def _sums(codes: Indices, weights: Vector, values: Matrix, levels: int) -> Matrix:
    """The weighted sum of the rows of ``values`` at each level of each set."""
    sets, rows = codes.shape
    parts = (np.repeat(weights, sets), codes.T.ravel(), np.arange(0, sets * rows + 1, sets))
    return sparse.csc_array(parts, (levels, rows)) @ values


def _norms(values: Matrix, weights: Vector) -> Vector:
    return np.sqrt(np.einsum("i,ij,ij->j", weights, values, values))


def _reciprocal(values: Vector) -> Vector:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _conjugate_gradients(
    times: Callable[[Matrix], Matrix], preconditioner: Vector, target: Matrix, enough: Vector
) -> tuple[Matrix, Matrix, bool]:
    """Solve A x = b for all columns of b in step. Returns x, b - A x, and whether all converged."""
    solution, residual = np.zeros_like(target), target.copy()
    direction, previous = np.zeros_like(target), np.zeros(target.shape[1])
    # Exact arithmetic would need one step for each unknown.
    for _ in range(100 + 4 * len(target)):
        gradient = preconditioner[:, None] * residual
        size = np.einsum("ij,ij->j", residual, gradient)
        active = size > enough
        if not active.any():
            return solution, residual, True
        direction = gradient + active * size * _reciprocal(previous) * direction
        moved = times(direction)
        step = active * size * _reciprocal(np.einsum("ij,ij->j", direction, moved))
        solution += step * direction
        residual -= step * moved
        previous = size
    return solution, residual, False
