"""Tests that a job's callbacks are independent trials, which bounds and posteriors assume."""

from ebaudit.independence.analysis import check
from ebaudit.independence.result import Independence

__all__ = ["Independence", "check"]
