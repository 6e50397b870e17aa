"""Checks on single numbers that a user gives."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from sortedeffects.errors import InputError


def number(value: Any, name: str, low: float, high: float, *, strict: bool = False) -> float:
    """A number from ``low`` to ``high``, the ends excluded if ``strict``."""
    given = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (low < given < high if strict else low <= given <= high):
        span = f"above {low:g} and below {high:g}" if strict else f"from {low:g} to {high:g}"
        raise InputError(f"{name}={value!r} must be a number {span}.")
    return given


def whole(value: Any, name: str, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        raise InputError(f"{name}={value!r} must be a whole number from {low} to {high:,}.")
    return int(value)


def pair(value: Any, name: str, low: int, high: tuple[int, int]) -> tuple[int, int]:
    """A whole number for each group."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"{name}={value!r} must give a number for each group, such as (2, 2).")
    return whole(value[0], f"{name}[0]", low, high[0]), whole(value[1], f"{name}[1]", low, high[1])
