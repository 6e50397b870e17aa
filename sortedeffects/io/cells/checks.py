"""Files that store their own types. Nothing in them changes but what ``missing`` names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from sortedeffects.io.cells import labels
from sortedeffects.io.cells.numbers import Numerals
from sortedeffects.io.cells.words import stray_words
from sortedeffects.io.frames import as_frame
from sortedeffects.io.options import Reading, quoted


def without_missing(values: pd.Series, marks: Sequence[str]) -> pd.Series:
    """The column without the values that the option ``missing`` names. -99 covers -99.0."""
    if not marks or values.dtype.kind in "bM":
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(values.cat.categories.intersection(marks))
    codes = pd.to_numeric(list(marks), errors="coerce") if values.dtype.kind in "iuf" else marks
    return values.mask(values.isin(codes))


def checked(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Note the string columns that look like numbers, or that spell a label in several ways."""
    frame = as_frame(frame, "The file")
    if marks := reading.options.missing:
        for name in frame.columns:
            frame[name] = without_missing(frame[name], marks)
    for name, values in frame.items():
        is_text = pd.api.types.infer_dtype(values, skipna=True) == "string"
        if not is_text or not reading.needed(name):
            continue
        codes, distinct = pd.factorize(values)
        words = pa.array(distinct.to_numpy(object), pa.large_string())
        counts = np.bincount(codes[codes >= 0], minlength=len(words))
        numerals = Numerals.of(words)
        if numerals and _hold_numbers(numerals, counts):
            odd = int(numerals.either.argmin())
            reading.notes.append(
                f"Column {name!r} is stored as text, so it counts as labels, though it holds "
                f"numbers: row {(codes == odd).argmax() + 1} has {quoted(distinct[odd])}. "
                "If they are quantities, convert the column and save the file again."
            )
        elif groups := labels.variants(words):
            reading.notes.append(labels.kept_apart(name, groups))
    return frame


def _hold_numbers(numerals: Numerals, counts: np.ndarray) -> bool:
    """Whole numbers alone are likely to be codes, which are text on purpose."""
    if numerals.either.all():
        return numerals.evidence(counts) is not None
    return stray_words(numerals.either, counts)
