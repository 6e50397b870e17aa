"""A user's table as a pandas DataFrame, and its columns by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sortedeffects.errors import InputError, did_you_mean, listing


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas, polars or Arrow table, or a mapping of columns, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{argument} is not a table: {error}.") from error
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    else:
        raise InputError(
            f"{argument} must be a pandas, polars or Arrow table, not {type(data).__name__}. "
            "read_table(path) reads a file."
        )
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"{argument} has several columns named {listing(repeated)}. Rename them.")
    return frame


def column(frame: pd.DataFrame, name: object, argument: str) -> pd.Series:
    """The column that the argument called ``argument`` names."""
    if not isinstance(name, str) or name not in frame.columns:
        hint = (
            did_you_mean(name, frame.columns) or f" Its columns are {listing(frame.columns, 20)}."
        )
        raise InputError(f"{argument}={name!r} is not a column of data.{hint}")
    return frame[name]
