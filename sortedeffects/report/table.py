"""A table for people to read, as text, HTML or LaTeX."""

from __future__ import annotations

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sortedeffects.io import latex


def format_cell(value: object, digits: int) -> str:
    """A number to ``digits`` decimals, or with an exponent where those would hide it."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        if value != 0 and not 10.0**-digits <= abs(float(value)) < 1e9:
            return f"{value:.1e}"
        return f"{value + 0.0:.{digits}f}"
    return str(value)


@dataclass(frozen=True)
class Table:
    """A titled DataFrame. Its index is shown unless it only numbers the rows."""

    title: str
    frame: pd.DataFrame
    digits: int = 4

    def _layout(self) -> tuple[list[str], list[list[str]], str]:
        """The header, the formatted rows, and an "l" or "r" for each column."""
        frame, index = self.frame, self.frame.index
        header = [str(name) for name in frame.columns]
        columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
        cells = [[format_cell(value, self.digits) for value in values] for values in columns]
        alignment = "".join(map(_alignment, cells))
        if not isinstance(index, pd.RangeIndex) or index.name is not None:
            labels = [list(map(str, index.get_level_values(i))) for i in range(index.nlevels)]
            header = ["" if name is None else str(name) for name in index.names] + header
            cells, alignment = labels + cells, "l" * index.nlevels + alignment
        return header, [list(row) for row in zip(*cells, strict=True)], alignment

    def to_text(self) -> str:
        header, rows, alignment = self._layout()
        widths = [max(map(len, cells)) for cells in zip(header, *rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if side == "l" else cell.rjust(width)
                for cell, width, side in zip(row, widths, alignment, strict=True)
            ).rstrip()
            for row in [header, *rows]
        ]
        return "\n".join([self.title, *lines] if self.title else lines)

    def to_html(self) -> str:
        header, rows, alignment = self._layout()

        def line(tag: str, cells: list[str]) -> str:
            sides = ("left" if side == "l" else "right" for side in alignment)
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=True)
                )
            )

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        body = "\n".join(line("td", row) for row in rows)
        return f"<table>{caption}<thead>{line('th', header)}</thead><tbody>\n{body}</tbody></table>"

    def to_latex(self) -> str:
        comment = f"% {latex.escape(self.title)}\n" if self.title else ""
        return comment + latex.tabular(*self._layout())


def _alignment(cells: list[str]) -> str:
    """Right for a column of numbers, however they are dressed; left for words."""
    return "l" if any(cell[:1].isalpha() and cell != "inf" for cell in cells) else "r"
