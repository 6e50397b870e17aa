"""Logit, probit and Poisson by iteratively reweighted least squares, many draws at once."""

from __future__ import annotations

import numpy as np

from sortedeffects.arrays import Array, Mask, Matrix, Vector
from sortedeffects.solvers.base import Refits
from sortedeffects.solvers.collinear import qr_solution
from sortedeffects.solvers.families import Family
from sortedeffects.solvers.normal_equations import NormalEquations

# R's glm.control, and the tolerance of the QR step inside its glm.fit.
_TOLERANCE = 1e-8
_MOST_STEPS = 25
_QR_TOLERANCE = 1e-11

#: A draw that Newton's method has not settled by now is separated or astray, and starts afresh.
_MOST_WARM_STEPS = 6
#: Rows go through in chunks of this many cells, which stay in the processor's cache.
_CHUNK_CELLS = 1 << 15


class GeneralisedLinear:
    """A GLM on a design of full rank, whose ``triangular_factor`` is ``factor``.

    R stops iterating early enough for its path to show in the sixth digit of a probit, and in a
    separated fit. Those follow R's path from R's start. Under a canonical link every path ends at
    the same point, so draws start from the full-sample fit.
    """

    def __init__(
        self,
        family: Family,
        design: Matrix,
        outcome: Vector,
        weights: Vector,
        factor: Matrix,
        offset: Vector | None = None,
    ) -> None:
        self._family, self._outcome, self._offset = family, outcome, offset
        self._equations = NormalEquations(design, factor)
        self.coefficients, converged, _ = self._from_cold(weights[None, :])
        self.converged = bool(converged[0])
        index = self._index(self.coefficients, slice(None))[0]
        self._deviance = weights @ family.deviance(outcome, family.mean(index))
        #: The columns along which the likelihood rises for ever, so that no finite fit is best.
        self.separating = self._separating_columns(weights)

    def refit(self, weights: Matrix) -> Refits:
        coefficients = np.repeat(self.coefficients, len(weights), axis=0)
        converged = np.zeros(len(weights), dtype=bool)
        lost = np.zeros(coefficients.shape, dtype=bool)
        if self._family.canonical and self.converged and not self.separating.any():
            active, previous = np.arange(len(weights)), np.full(len(weights), np.inf)
            for _ in range(_MOST_WARM_STEPS):
                block = weights if len(active) == len(weights) else weights[active]
                coefficients[active], lost[active], gain, _ = self._step(
                    coefficients[active], block
                )
                # The Newton decrement is the fall in deviance that R's test would see.
                converged[active] = np.abs(gain) < _TOLERANCE * (self._deviance + 0.1)
                going = ~converged[active] & (gain < previous)
                active, previous = active[going], gain[going]
                if not len(active):
                    break
        if (cold := np.flatnonzero(~converged)).size:
            coefficients[cold], converged[cold], lost[cold] = self._from_cold(weights[cold])
        return Refits(coefficients[:, None, :], converged, lost)

    def _from_cold(self, weights: Matrix) -> tuple[Matrix, Mask, Mask]:
        """R's glm.fit: the coefficients, whether they converged, and the lost columns."""
        zeros = np.zeros((len(weights), self._equations.design.shape[1]))
        coefficients, lost, _, previous = self._step(zeros, weights, first=True, deviance=True)
        converged = np.zeros(len(weights), dtype=bool)
        active = np.arange(len(weights))
        for taken in range(1, _MOST_STEPS + 1):
            block = weights if len(active) == len(weights) else weights[active]
            stepped, lost_now, _, deviance = self._step(coefficients[active], block, deviance=True)
            converged[active] = np.abs(deviance - previous) < _TOLERANCE * (np.abs(deviance) + 0.1)
            going = ~converged[active]
            if taken == _MOST_STEPS or not going.any():
                break
            active, previous = active[going], deviance[going]
            coefficients[active], lost[active] = stepped[going], lost_now[going]
        return coefficients, converged, lost

    def _index(self, coefficients: Matrix, rows: slice) -> Array:
        index = coefficients @ self._equations.design[rows].T
        return index if self._offset is None else index + self._offset[rows]

    def _working(
        self, start: Matrix, weights: Matrix, rows: slice, first: bool
    ) -> tuple[Array, Array, Array]:
        """The means, weighted working residuals and working weights of a chunk of rows."""
        family, outcome, index = self._family, self._outcome[rows], self._index(start, rows)
        at = family.starting_index(outcome, weights) if first else index
        mean = family.mean(at)
        score, information = family.score_and_information(outcome, at, mean)
        if first:
            score = score + information * (at - index)
        return mean, weights * score, weights * information

    def _step(
        self, start: Matrix, weights: Matrix, *, first: bool = False, deviance: bool = False
    ) -> tuple[Matrix, Mask, Vector, Vector]:
        """One scoring step: new coefficients, lost columns, decrement, and the deviance before."""
        equations = self._equations
        packed, scores, deviances = np.zeros(1), np.zeros_like(start), np.zeros(len(start))
        step = max(_CHUNK_CELLS // len(start), 1)
        for row in range(0, weights.shape[1], step):
            rows = slice(row, row + step)
            mean, score, information = self._working(start, weights[:, rows], rows, first)
            packed = packed + equations.gram.packed(information, rows)
            scores += score @ equations.basis[rows]
            if deviance:
                each = self._family.deviance(self._outcome[rows], mean)
                deviances += np.einsum("ij,ij->i", weights[:, rows], each)

        def by_qr(draw: int) -> tuple[Vector, Mask]:
            _, score, information = self._working(
                start[[draw]], weights[[draw]], slice(None), first
            )
            residual = score[0] / np.where(information[0] > 0, information[0], 1.0)
            response = equations.design @ start[draw] + residual
            return qr_solution(equations.design, response, information[0], _QR_TOLERANCE)

        return (*equations.solve(start, equations.gram.unpack(packed), scores, by_qr), deviances)

    def _separating_columns(self, weights: Vector) -> Mask:
        """At a true maximum further steps vanish; under separation each moves the index by O(1)."""
        design, before = self._equations.design, self.coefficients
        for _ in range(2):
            before = self._step(before, weights[None, :])[0]
        step = (self._step(before, weights[None, :])[0] - before)[0]
        moved = np.abs(design @ step)[weights > 0].max()
        reach = np.abs(step) * np.maximum(design.max(axis=0), -design.min(axis=0))
        return (reach > 0.05 * reach.max()) & (moved > 0.02)
