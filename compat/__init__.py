"""The cross-check against R."""

from compat.cross import cross_check
from compat.report import Report
from compat.runner import check
from compat.session import RUnavailableError

__all__ = ["RUnavailableError", "Report", "check", "cross_check"]
