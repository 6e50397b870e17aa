"""One reader for every table file."""

from __future__ import annotations

import pandas as pd

from sortedeffects.errors import InputError
from sortedeffects.io.files import PathLike


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a CSV file."""
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
