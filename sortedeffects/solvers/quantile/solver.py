"""Quantile regression of a sample, and of its bootstrap draws."""

from __future__ import annotations

import numpy as np

from sortedeffects.arrays import Matrix, Vector
from sortedeffects.errors import SolverError
from sortedeffects.solvers.base import Refits
from sortedeffects.solvers.quantile.kernel import Problem
from sortedeffects.solvers.quantile.path import solve_path, weighted_gram
from sortedeffects.solvers.quantile.sample import Sample, distinct_rows


class QuantileRegression:
    def __init__(self, design: Matrix, outcome: Vector, weights: Vector, taus: Vector) -> None:
        design, outcome = np.asarray(design, float), np.asarray(outcome, float)
        self._taus, self._order = np.unique(np.asarray(taus, float), return_inverse=True)
        self._rows, outcome, self._which, uniforms = distinct_rows(design, outcome)
        merged = self._merged(weights)
        self._sample = Sample.of(self._rows, outcome, uniforms, merged)
        self._fits, verified = _from_scratch(self._sample, merged, self._taus)
        if not verified:
            raise SolverError("The quantile regression did not reach a verified optimum.")
        self.coefficients = self._fits[self._order] @ self._sample.to_design.T

    def _merged(self, weights: Vector) -> Vector:
        return np.bincount(self._which, weights / np.mean(weights))

    def refit(self, weights: Matrix) -> Refits:
        coefficients = np.empty((len(weights), *self.coefficients.shape))
        converged = np.empty(len(weights), bool)
        lost = np.empty((len(weights), self.coefficients.shape[1]), bool)
        for draw, row in enumerate(weights):
            merged, sample = self._merged(row), self._sample
            problem = sample.problem(merged)
            if _keeps_rank(problem):
                fits, converged[draw] = _follow(problem, self._taus, self._fits)
            else:
                sample = Sample.of(self._rows, sample.outcome, sample.uniforms, merged)
                fits, converged[draw] = _from_scratch(sample, merged, self._taus)
            coefficients[draw] = fits[self._order] @ sample.to_design.T
            lost[draw] = ~sample.kept
        return Refits(coefficients, converged, lost)


def _keeps_rank(problem: Problem) -> bool:
    gram = weighted_gram(problem.rows, problem.weights, len(problem.axes))
    return bool((np.linalg.eigvalsh(problem.axes @ gram @ problem.axes.T) > 1e-4).all())


def _from_scratch(sample: Sample, weights: Vector, taus: Vector) -> tuple[Matrix, bool]:
    residuals = sample.outcome - sample.rows @ sample.least_squares
    shifts = np.quantile(residuals, taus, weights=weights, method="inverted_cdf")
    constant = sample.axes.T @ (sample.axes @ (weights @ sample.rows))
    guesses = sample.least_squares + np.outer(shifts, constant)
    return _follow(sample.problem(weights), taus, guesses)


def _follow(problem: Problem, taus: Vector, guesses: Matrix) -> tuple[Matrix, bool]:
    n, p = len(problem.outcome), len(problem.axes)
    before = np.concatenate([[0.0], taus[:-1]])
    carry = (1 - taus) / (1 - before)
    variance = (taus - before) * carry
    sizes = (8 * np.sqrt(n * p * variance) + 4 * p + 20).astype(np.int64)
    fits, error = np.empty_like(guesses), np.zeros(p)
    return fits, solve_path(problem, taus, guesses, carry, sizes, error, fits)
