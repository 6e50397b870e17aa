"""Terms and a table to the columns of R's ``model.matrix``."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sortedeffects.arrays import Indices, Matrix, Vector
from sortedeffects.errors import InputError
from sortedeffects.formula.bases import polynomial_contrasts
from sortedeffects.formula.evaluator import Evaluator, Memory
from sortedeffects.formula.syntax import Name, Node, deparse
from sortedeffects.formula.terms import Side
from sortedeffects.formula.values import Columns, Labels, Numbers, Value, categorical

MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
# R's contr.poly stops at the same number.
MAX_ORDERED_LEVELS = 95


@dataclass(frozen=True)
class _Coding:
    """How one variable enters one term. Numbers have no ``levels``."""

    variable: Node
    suffixes: tuple[str, ...]
    levels: tuple[str, ...] = ()
    polynomial: bool = False

    def column(self, data: NDArray[Any], j: int) -> NDArray[Any]:
        """The j-th column, from a factor's codes or from a matrix of numbers."""
        if not self.levels:
            return data[:, j]
        if self.polynomial:
            return polynomial_contrasts(len(self.levels))[data, j]
        return data == j + len(self.levels) - len(self.suffixes)


def _coding(variable: Node, value: Value, contrasts: bool) -> _Coding:
    if isinstance(value, Columns):
        return _Coding(variable, value.suffixes)
    if isinstance(value, Numbers):
        return _Coding(variable, ("",))
    levels = value.levels
    if not contrasts or value.kind != "ordered":
        return _Coding(variable, levels[contrasts:], levels)
    if len(levels) > MAX_ORDERED_LEVELS:
        raise InputError(
            f"{deparse(variable)} is ordered and has {len(levels):,} levels. The limit for "
            f"polynomial contrasts is {MAX_ORDERED_LEVELS}. Write factor(x, ordered = FALSE)."
        )
    degrees = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, len(levels))))
    return _Coding(variable, degrees[: len(levels) - 1], levels, polynomial=True)


def _regressor(value: Value) -> Value:
    """A logical enters as a factor that always has both its levels."""
    if isinstance(value, Numbers) and value.kind == "logical":
        return Labels(value.data.astype(np.int8), ("FALSE", "TRUE"))
    return value


@dataclass(frozen=True, eq=False)
class Layout:
    """The coding of each variable in each term, which fixes the columns before any is built."""

    intercept: bool
    labels: tuple[str, ...]
    codings: tuple[tuple[_Coding, ...], ...]

    @property
    def widths(self) -> list[int]:
        return [math.prod(len(c.suffixes) for c in term) if term else 0 for term in self.codings]

    @property
    def n_columns(self) -> int:
        return self.intercept + sum(self.widths)

    def names(self) -> tuple[str, ...]:
        names = ["(Intercept)"] * self.intercept
        for term in filter(None, self.codings):
            parts = [[deparse(c.variable) + suffix for suffix in c.suffixes] for c in term]
            names += (":".join(name[::-1]) for name in itertools.product(*parts[::-1]))
        return tuple(names)

    def matrix(self, evaluator: Evaluator, values: dict[Node, Value]) -> Matrix:
        """Each column is a product of one column for each variable, the first varying fastest."""
        n_rows = len(evaluator.data)
        check_size(n_rows, self.n_columns)
        matrix = np.empty((n_rows, self.n_columns), order="F")
        matrix[:, : self.intercept] = 1
        columns = iter(matrix.T[self.intercept :])
        arrays: dict[Node, NDArray[Any]] = {}
        with np.errstate(all="ignore"):
            for label, term in zip(self.labels, self.codings, strict=True):
                for c in term:
                    if c.variable not in arrays:
                        arrays[c.variable] = _array(evaluator, c, values[c.variable])
                parts = [(c, arrays[c.variable]) for c in term[::-1]]
                may_overflow = sum(not c.levels for c in term) > 1
                for choice in itertools.product(*(range(len(c.suffixes)) for c, _ in parts)):
                    if not choice:
                        continue
                    column = next(columns)
                    factors = [c.column(x, j) for (c, x), j in zip(parts, choice, strict=True)]
                    column[:] = factors.pop()
                    while factors:
                        column *= factors.pop()
                    if may_overflow:
                        evaluator.require_finite(column, label)
        return matrix


def _array(evaluator: Evaluator, coding: _Coding, value: Value) -> NDArray[Any]:
    if isinstance(value, Labels):
        return value.conformed(coding.levels, deparse(coding.variable)).data
    if isinstance(value, Numbers):
        return value.data[:, None]
    matrix = value.build()
    evaluator.require_finite(matrix, deparse(coding.variable))
    return matrix


def check_size(n_rows: int, n_columns: int) -> None:
    """Refuse a matrix that is too large, before it is allocated."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The formula needs {n_columns:,} columns of {n_rows:,} rows. The limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Is an identifier, or a number "
            "stored as text, being used as a factor?"
        )


def lay_out(
    side: Side, response: Node | None, evaluator: Evaluator, values: dict[Node, Value] | None = None
) -> Layout:
    """Code the terms on the observed data. The variables' values go into ``values``, if given."""
    if not len(evaluator.data):
        raise InputError("data has no rows.")
    options: dict[Node, tuple[_Coding, _Coding]] = {}
    terms = [() if term.variables == (response,) else term.variables for term in side.terms]
    for node in dict.fromkeys(itertools.chain(*terms)):
        value = evaluator.variable(node)
        if isinstance(value, Labels):
            value = value.with_levels(value.used_levels())
            if len(value.levels) == 1:
                raise InputError(
                    f"{deparse(node)} has only one level, {value.levels[0]!r}, so it has no "
                    "effect to estimate. Take it out of the formula."
                )
        value = _regressor(value)
        options[node] = _coding(node, value, False), _coding(node, value, True)
        if values is not None:
            values[node] = value

    # Without an intercept, the first factor of the formula stands in for it, with all its levels.
    has_constant = side.intercept
    codings = []
    for term, variables in zip(side.terms, terms, strict=True):
        chosen = []
        for node, contrasts in zip(variables, term.contrasts, strict=False):
            if options[node][0].levels and not has_constant:
                contrasts, has_constant = False, True
            chosen.append(options[node][contrasts])
        codings.append(tuple(chosen))
    return Layout(side.intercept, tuple(term.label for term in side.terms), tuple(codings))


@dataclass(frozen=True, eq=False)
class Basis:
    """What it takes to make a design's columns on other data. It holds no rows.

    Attributes
    ----------
    names
        The names of the columns.
    variables
        The columns of data that ``evaluate`` reads.
    """

    names: tuple[str, ...]
    variables: tuple[str, ...]
    _layout: Layout = field(repr=False)
    _offsets: tuple[Node, ...] = field(repr=False)
    _memory: Memory = field(repr=False)

    def evaluate(self, data: pd.DataFrame) -> tuple[Matrix, Vector | None]:
        """The matrix and the offset, with the observed data's levels, knots and summaries."""
        evaluator = Evaluator(data, self._memory)
        nodes = dict.fromkeys(coding.variable for term in self._layout.codings for coding in term)
        values = {node: _regressor(evaluator.variable(node)) for node in nodes}
        return self._layout.matrix(evaluator, values), _offset(evaluator, self._offsets)


@dataclass(frozen=True, eq=False)
class Design:
    """A formula on a table.

    Attributes
    ----------
    matrix
        The columns of R's ``model.matrix``, collinear ones included, in column-major order.
    assign
        For each column, the number of its term in ``term_labels`` from 1; 0 is the intercept.
    response
        The left side as floats, booleans or a categorical; ``None`` for instruments.
    offset
        The sum of the ``offset()`` terms, if there are any.
    """

    matrix: Matrix
    names: tuple[str, ...]
    assign: Indices
    term_labels: tuple[str, ...]
    intercept: bool
    response: pd.Series | None
    offset: Vector | None
    basis: Basis


def build(
    side: Side, response: Node | None, predictors: tuple[str, ...], data: pd.DataFrame
) -> Design:
    """The design of a right side and a response on the observed data."""
    check_size(len(data), len(side.variables))
    evaluator = Evaluator(data, {})
    values: dict[Node, Value] = {}
    layout = lay_out(side, response, evaluator, values)
    outcome = None if response is None else _response(Evaluator(data, {}), response)
    offset = _offset(evaluator, side.offsets)
    matrix = layout.matrix(evaluator, values)
    names = layout.names()
    assign = np.repeat(np.arange(len(layout.labels) + 1), [side.intercept, *layout.widths])
    basis = Basis(names, predictors, layout, side.offsets, evaluator.memory)
    return Design(matrix, names, assign, layout.labels, side.intercept, outcome, offset, basis)


def _offset(evaluator: Evaluator, nodes: tuple[Node, ...]) -> Vector | None:
    total = None
    for node in nodes:
        value = evaluator.variable(node)
        assert isinstance(value, Numbers)
        total = value.floats + (0 if total is None else total)
    return total


def _response(evaluator: Evaluator, node: Node) -> pd.Series:
    value = evaluator.variable(node)
    name = node.name if isinstance(node, Name) else deparse(node)
    if isinstance(value, Columns):
        raise InputError(f"The outcome {name} has several columns. It must have one.")
    if isinstance(value, Labels):
        return pd.Series(categorical(value), evaluator.data.index, name=name)
    dtype = bool if value.kind == "logical" else np.float64
    return pd.Series(value.data.astype(dtype), evaluator.data.index, name=name, copy=False)
