"""The type of each column of cells.

A column of plain numbers is cast at once. Any other is reduced to its distinct words, and each
rule then runs once for a word, not once for a row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sortedeffects.arrays import Mask
from sortedeffects.errors import InputError, listing
from sortedeffects.io.cells import dates, labels, numbers
from sortedeffects.io.cells.layout import Grid, trimmed
from sortedeffects.io.options import Reading, option, quoted


class _Doubt(InputError):
    """A column cannot be typed without the user's word."""


def typed_frame(grid: Grid, reading: Reading) -> pd.DataFrame:
    grid = trimmed(grid, reading)
    index = _row_names(grid)
    names = [name or f"V{j + 1}" for j, name in enumerate(grid.names)][index is not None :]
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()].unique()
        raise InputError(
            f"The file has several columns named {listing(repeated)}. Rename them. If the header "
            "is further down, give the number of lines above it with skip (--skip)."
        )
    text, numeric = reading.named("text", names), reading.named("numeric", names)
    columns = [
        _Column(name, cells, grid, reading, name in text, name in numeric)
        for name, cells in zip(names, grid.columns[index is not None :], strict=True)
    ]
    marks = {column.decimal_evidence for column in columns} - {None}
    if len(marks) > 1 and reading.options.decimal is None:
        examples = [next(c.name for c in columns if c.decimal_evidence == mark) for mark in ".,"]
        reading.notes.append(
            "Column {!r} was read with decimal points, but {!r} with decimal commas.".format(
                *examples
            )
        )
    typed, doubts = {}, []
    for column in columns:
        try:
            typed[column.name] = column.typed(marks.copy().pop() if len(marks) == 1 else None)
        except _Doubt as doubt:
            if reading.needed(column.name):
                doubts.append((column.name, doubt))
            else:
                reading.notes.append(f"{doubt} It was kept as text.")
                typed[column.name] = column.present.to_pandas()
    if doubts:
        others = listing(name for name, _ in doubts[1:])
        raise InputError(f"{doubts[0][1]}" + f" Also in doubt: {others}." * bool(others))
    frame = pd.DataFrame(typed, copy=False)
    return frame if index is None else frame.set_axis(index)


def _row_names(grid: Grid) -> pd.Index | None:
    """The index that R and pandas write as a first column without a name."""
    if len(grid.names) < 2 or grid.names[0] not in ("", "Unnamed: 0") or not len(grid.lines):
        return None
    whole = numbers.plain_numbers(grid.columns[0])
    is_whole = whole is not None and whole.type == pa.int64()
    index = pd.Index((whole if is_whole else grid.columns[0]).to_pandas())
    if is_whole and index[0] in (0, 1) and (np.diff(index) == 1).all():
        return pd.RangeIndex(len(index))
    # Stacked pandas tables repeat their row numbers.
    return index if index.is_unique or (is_whole and index[0] == 0) else None


def stray_words(is_number: Mask, counts: np.ndarray) -> bool:
    """Whether words among numbers are mistakes, rather than numbers among labels."""
    mostly = counts[is_number].sum() >= counts[~is_number].sum()
    return bool(mostly or is_number.sum() > 2 * (~is_number).sum())


@dataclass(frozen=True)
class _Words:
    """A column as its distinct words, and for each row a position among them or null."""

    words: pa.Array
    codes: pa.Array

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes.drop_null().to_numpy(), minlength=len(self.words))

    def spread(self, values: Any) -> Any:
        """One value for each word, as one for each row."""
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.take(self.codes).to_pandas()
        rows = values.take(self.codes.fill_null(-1).to_numpy(), allow_fill=True)
        return (
            rows.to_numpy(bool) if rows.dtype == "boolean" and not self.codes.null_count else rows
        )


@dataclass(frozen=True)
class _Column:
    name: str
    cells: pa.ChunkedArray
    grid: Grid
    reading: Reading
    as_text: bool
    as_numbers: bool

    def _without_missing(self, cells: Any) -> Any:
        marks = {"", *self.reading.options.missing, *(() if self.as_text else labels.MISSING)}
        missing = pc.is_in(cells, pa.array([mark.strip() for mark in marks]))
        return pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells

    @cached_property
    def present(self) -> pa.ChunkedArray:
        """The cells without padding, and null where they are missing."""
        return self._without_missing(pc.utf8_trim_whitespace(self.cells))

    @cached_property
    def _plain(self) -> pa.ChunkedArray | None:
        """The column if it is all plain numbers, and none of them could mean something else."""
        if self.as_text:
            return None
        values = numbers.plain_numbers(self.present)
        if values is None or values.type == pa.int64():
            return values
        points = pc.match_substring_regex(self.present[:1000], _ONLY_POINT)
        return values if pc.any(points).as_py() and self.reading.options.decimal != "," else None

    @cached_property
    def _distinct(self) -> _Words:
        encoded = self.present.cast(pa.large_string()).combine_chunks().dictionary_encode()
        words = labels.composed(encoded.dictionary)
        if words is encoded.dictionary:
            return _Words(words, encoded.indices)
        again = words.dictionary_encode()
        return _Words(again.dictionary, again.indices.take(encoded.indices))

    @cached_property
    def _numerals(self) -> numbers.Numerals | None:
        """The words as numbers, if the column is meant to hold numbers."""
        if self.as_text or self._plain is not None:
            return None
        found = numbers.Numerals.of(self._distinct.words)
        if found and (self.as_numbers or stray_words(found.either, self._distinct.counts)):
            return found
        return None

    @cached_property
    def decimal_evidence(self) -> str | None:
        if self._plain is not None:
            return "." if self._plain.type == pa.float64() else None
        return self._numerals.evidence(self._distinct.counts) if self._numerals else None

    def typed(self, file_mark: str | None) -> Any:
        """The column's values. ``file_mark`` is the decimal mark that other columns show."""
        if self.as_text:
            return self.present.to_pandas()
        if self._plain is not None:
            return self._numbers(self.present, self._plain)
        if self._numerals is not None:
            return self._dressed_numbers(self._numerals, file_mark)
        column = self._distinct
        if self.as_numbers:
            raise self._stray(np.ones(len(column.words), dtype=bool), "numbers")
        values = labels.as_binary(column.words)
        if values is None:
            values = self._dates()
        if values is None:
            values, note = labels.merged(self.name, column.words, column.counts)
            self.reading.notes.extend([note] if note else [])
        return column.spread(values)

    def _numbers(self, cells: pa.ChunkedArray, values: pa.ChunkedArray) -> Any:
        code = None if self.as_numbers else numbers.first_code(cells, values)
        if code is None:
            array = values.to_numpy()
            return self._without_missing_codes(array if array.flags.writeable else array.copy())
        if self.reading.needed(self.name):
            self.reading.notes.append(
                f"Column {self.name!r} was kept as text, since a number would not preserve "
                f"{quoted(code)}. To read numbers, set {option('numeric', self.name)}."
            )
        return self.present.to_pandas()

    def _without_missing_codes(self, values: np.ndarray) -> np.ndarray:
        """With -99 given as missing, -99.0 is missing too."""
        codes = pd.to_numeric(list(self.reading.options.missing), errors="coerce")
        missing = np.isin(values, codes) if len(codes) else np.False_
        return np.where(missing, np.nan, values) if missing.any() else values

    def _dressed_numbers(self, numerals: numbers.Numerals, file_mark: str | None) -> Any:
        if not numerals.either.all():
            raise self._stray(~numerals.either, "numbers")
        mark = self.reading.options.decimal or self.decimal_evidence or file_mark
        mark = mark or self._presumed_mark(numerals)
        if not numerals.valid[mark].all():
            raise self._stray(~numerals.valid[mark], f"numbers with the decimal mark {mark!r}")
        if numerals.unit == "%":
            self.reading.notes.append(f"Column {self.name!r} is in per cent: 5% was read as 0.05.")
        cells = pa.chunked_array([numerals.normalised(mark).take(self._distinct.codes)])
        return self._numbers(cells, numbers.plain_numbers(cells))

    def _presumed_mark(self, numerals: numbers.Numerals) -> str:
        """The decimal mark where no cell in the file shows it."""
        unclear = numerals.two_ways()
        if not unclear.any():
            return "."
        word, place = self._first(unclear)
        doubt = f"Column {self.name!r} has {word!r} in {place}"
        if "," not in word and self.grid.delimiter != ";":
            return "."
        if self.grid.delimiter == ",":
            self.reading.notes.append(
                f"{doubt}, where the comma was read as a thousands separator. If it is a decimal "
                f"comma, set {option('decimal', ',')}."
            )
            return "."
        raise _Doubt(
            f"{doubt}, and nothing shows whether that has decimals or thousands. Name the "
            f"decimal mark: {option('decimal', ',')} or {option('decimal', '.')}."
        )

    def _dates(self) -> Any:
        column = self._distinct
        if (quarters := dates.quarters(column.words)) is not None:
            return quarters
        if not stray_words(numbers.matches(column.words, dates.ROUGHLY), column.counts):
            return None
        if (moments := dates.iso(column.words)) is not None:
            return moments
        words = column.words.to_pylist()
        if dates.are_seasons(words):
            return None
        given = self.reading.options.date_order
        readings = [
            np.array([dates.parse(word, order) for word in words], dtype="datetime64[us]")
            for order in ([given] if given else ["dmy", "mdy"])
        ]
        best = min(readings, key=lambda moments: np.isnat(moments).sum())
        if np.isnat(best).any():
            if stray_words(~np.isnat(best), column.counts):
                raise self._stray(np.isnat(best), "dates")
            return None
        if not np.isnat(readings).any() and (readings[0] != readings[-1]).any():
            word, place = self._first(readings[0] != readings[-1])
            raise _Doubt(
                f"Column {self.name!r} has {word!r} in {place}, and no date shows whether the day "
                f"or the month is first. Set {option('date_order', 'dmy')} or "
                f"{option('date_order', 'mdy')}."
            )
        return pa.array(best)

    def _first(self, chosen: Mask) -> tuple[str, str]:
        """The earliest of the chosen words, and where it is."""
        position = int(chosen.argmax())
        row = pc.index(self._distinct.codes, position).as_py()
        return self._distinct.words[position].as_py(), self.grid.place(row)

    def _stray(self, strays: Mask, kind: str) -> _Doubt:
        word, place = self._first(strays)
        more = self._distinct.counts[strays].sum() - 1
        message = (
            f"Column {self.name!r} holds {kind}, but {place} has {quoted(word)}"
            f"{f', and {more:,} more cells do not fit' if more else ''}. Correct it, or set "
            f"{option('missing', word[:60])} if it means missing, or {option('text', self.name)} "
            "if the column holds labels."
        )
        if place == self.grid.place(0) and not more:
            message += (
                " If that row holds units, delete it; if it is the header, set "
                f"{option('skip', int(self.grid.lines[0]) - 1)}."
            )
        return _Doubt(message)


# A number whose point cannot separate thousands, as that of 1.234 could.
_ONLY_POINT = r"\.(\d{0,2}|\d{4,})([eE].*)?$|\.\d+[eE]|^[-+]?(0|\d{4,})?\."
