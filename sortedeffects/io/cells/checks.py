"""Warnings about text in files that store their own types, which is never changed."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa

from sortedeffects.io.cells import labels
from sortedeffects.io.cells.columns import stray_words
from sortedeffects.io.cells.numbers import Numerals
from sortedeffects.io.options import Reading, quoted


def check_text(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Note the string columns that look like numbers, or that spell a label in several ways."""
    for name, values in frame.items():
        is_text = pd.api.types.infer_dtype(values, skipna=True) == "string"
        if not is_text or not reading.needed(name):
            continue
        codes, distinct = pd.factorize(values)
        words = pa.array(distinct.to_numpy(object), pa.large_string())
        counts = np.bincount(codes[codes >= 0], minlength=len(words))
        numerals = Numerals.of(words)
        if numerals and not numerals.either.all() and stray_words(numerals.either, counts):
            stray = int(numerals.either.argmin())
            reading.notes.append(
                f"Column {name!r} is stored as text, so it counts as labels, though it holds "
                f"numbers: row {(codes == stray).argmax() + 1} has {quoted(distinct[stray])}. "
                "If they are quantities, convert the column and save the file again."
            )
        elif groups := labels.variants(words):
            reading.notes.append(labels.kept_apart(name, groups))
    return frame
