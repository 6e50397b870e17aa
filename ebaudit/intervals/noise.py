"""The sampling error of the frequencies, in units that make it white noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ebaudit.mixture.cells import Cells
from ebaudit.mixture.fitted import LEAST_COUNT
from sortedeffects.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Noise:
    """For the true distribution, ``rows @ moments`` has mean zero and identity covariance."""

    #: The cells' probabilities, for variances only.
    probabilities: Vector
    #: The cells in use. That of no callbacks is not, since the others determine it.
    kept: Mask
    #: The symmetric inverse root of their covariance.
    whitening: Matrix
    #: An orthonormal basis of the whitened errors that a change in the moments can explain.
    basis: Matrix
    rows: Matrix

    @classmethod
    def of(cls, cells: Cells, counts: Vector | Indices, dropped: Mask | None = None) -> Noise:
        """The noise if ``counts`` were the expected ones. No cell is taken to be known exactly."""
        kept = np.ones(len(counts), bool) if dropped is None else ~dropped
        counts = np.maximum(counts, LEAST_COUNT * kept)
        probabilities = counts / cells.totals(counts)
        kept[cells.origins] = False
        p, design = probabilities[kept], cells.design[kept]
        covariance = (np.diag(p) - (design[:, None] == design) * np.outer(p, p)) / cells.sizes[kept]
        variances, axes = np.linalg.eigh(covariance)
        whitening = (axes / np.sqrt(variances)) @ axes.T
        errors = cells.matrix[kept]
        errors[:, -1] -= cells.frequencies[kept]
        rank = np.linalg.matrix_rank(errors[:, :-1])
        basis = np.linalg.svd(whitening @ errors[:, :-1], full_matrices=False)[0][:, :rank]
        return cls(probabilities, kept, whitening, basis, basis.T @ whitening @ errors)
