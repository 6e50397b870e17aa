"""How results are shown, in both packages. Nothing here knows about a particular analysis."""

from sortedeffects.report.result import Display, Figure, Result
from sortedeffects.report.table import Table

__all__ = ["Display", "Figure", "Result", "Table"]
