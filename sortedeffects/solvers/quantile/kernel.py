"""The data that the compiled loops share, and how they are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba

from sortedeffects.arrays import Indices, Matrix, Vector

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache the code where a folder is writable."""
    # Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


class Sparse(NamedTuple):
    """A compressed matrix: line i is ``values[starts[i]:starts[i + 1]]`` at those ``places``.

    The indices are unsigned, which spares the loops a test for negative ones.
    """

    starts: Indices
    places: Indices
    values: Vector


class Problem(NamedTuple):
    """Distinct rows of positive weight, in columns of full rank."""

    rows: Sparse
    outcome: Vector
    weights: Vector
    #: A small pseudo-random change of each outcome, which breaks ties between residuals.
    jitter: Vector
    #: A weighted sum of the rows. A small multiple, added to the gradient, breaks ties between
    #: solutions in favour of the lowest fit.
    tilt: Vector
    #: The weighted sum of each column's absolute values: the scale of the gradient's rounding.
    mass: Vector
    #: G = X'WX of the full sample, the metric in which a change of coefficients is measured.
    gram: Matrix
    #: Rows orthonormal in that metric.
    axes: Matrix
    #: sqrt(x' G^-1 x): how far a row's fit can move in a step of unit length.
    reach: Vector


class Vertex(NamedTuple):
    """A point where p constraints hold: fitted rows, or placeholders that have yet to leave."""

    coefficients: Vector
    #: The row that each constraint fits exactly, or PLACEHOLDER.
    basis: Indices
    #: Row k moves the fit of constraint k by 1 and keeps the others: the basis's inverse.
    edges: Matrix
    #: The squared length of each edge in the metric G.
    lengths: Vector
    #: The side of the fit that each row is on: 1 above, -1 below, 0 in the basis.
    sides: Vector
    #: The sum of w (tau - 1[below]) x over the rows outside the basis.
    gradient: Vector


#: A constraint of weight 0. A basis of these lets the simplex start from any coefficients.
PLACEHOLDER = -1


@kernel
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def add(target: Vector, factor: float, source: Vector) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel
def line_dot(matrix: Sparse, line: int, vector: Vector) -> float:
    total = 0.0
    for at in range(matrix.starts[line], matrix.starts[line + 1]):
        total += matrix.values[at] * vector[matrix.places[at]]
    return total


@kernel
def add_line(target: Vector, factor: float, matrix: Sparse, line: int) -> None:
    for at in range(matrix.starts[line], matrix.starts[line + 1]):
        target[matrix.places[at]] += factor * matrix.values[at]
